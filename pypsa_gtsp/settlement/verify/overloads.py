"""What each identity asks of soft limits."""

import numpy as np

from pypsa_gtsp.settlement.verify.audit import AT_BOUND, SKIPPED, Audit, Checks, breach, mismatch


def check_overloads(audit: Audit) -> Checks:
    """Identity 1."""
    overload = audit.overloads
    yield (
        "only soft limits are overloaded",
        breach(np.where(np.isinf(audit.market.penalty), np.abs(overload), -overload)),
    )


def check_penalty_prices(audit: Audit) -> Checks:
    """Identity 3: an element's shadow prices add up to at most its penalty; if overloaded, to all."""
    penalty, is_soft = audit.market.penalty, np.isfinite(audit.market.penalty) & audit.has_price
    if is_soft.any():
        surplus = np.where(is_soft, audit.worth - np.where(is_soft, penalty, 0.0), 0.0)
        # With losses, the cap on a loss can take a part of the penalty.
        is_paid = (audit.overloads > AT_BOUND) & (not audit.has_losses) & audit.prices_its_schedule
        yield (
            "shadow prices follow the penalty",
            breach(np.where(is_paid, np.abs(surplus), surplus), audit.worth),
        )
        if not audit.prices_its_schedule:
            yield "overloads are priced at the penalty", SKIPPED


def check_penalty_cost(audit: Audit) -> Checks:
    """Identity 5."""
    if audit.has("totals", "penalty_cost"):
        yield "penalty cost", mismatch(audit.get("totals", "penalty_cost"), penalty_cost(audit))


def penalty_cost(audit: Audit) -> np.ndarray:
    penalty = audit.market.penalty
    return (audit.overloads * audit.hours * np.where(np.isinf(penalty), 0.0, penalty)).sum(axis=-1)
