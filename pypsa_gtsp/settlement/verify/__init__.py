"""Check every variable of a result against the five identities, from the inputs and the result alone.

The arithmetic is this package's own. It shares only the inputs, the power flow and the names of the
result's variables with the code that it checks.
"""

from collections.abc import Sequence
from itertools import chain, zip_longest

import pandas as pd

from pypsa_gtsp.settlement.verify import (
    capacity,
    commitment,
    costs,
    dispatch,
    links,
    losses,
    money,
    physics,
    prices,
    reserves,
    storage,
    weights,
)
from pypsa_gtsp.settlement.verify.audit import SKIPPED, Audit, Checks

TOLERANCE = 1e-6

IDENTITIES = {
    "1 flows balance and keep their limits": (
        physics.check_flows,
        losses.check_losses,
        links.check_ports,
        dispatch.check_dispatch,
        commitment.check_statuses,
        storage.check_storage,
        capacity.check_capacities,
        reserves.check_reserves_held,
    ),
    "2 congestion rent is the branches' rent": (money.check_rent,),
    "3 price differences follow from shadow prices": (
        prices.check_price_differences,
        prices.check_other_prices,
        links.check_link_prices,
        reserves.check_reserve_prices,
        weights.check_weightless_prices,
    ),
    "4 trades run where they are worth their price": (
        prices.check_trades,
        dispatch.check_dispatch_prices,
        storage.check_waste,
        reserves.check_reserve_choices,
    ),
    "5 welfare is the sum of its shares": (
        money.check_welfare,
        costs.check_costs,
        reserves.check_reserve_money,
        capacity.check_capital_cost,
        weights.check_hours,
    ),
}


def check_identities(audit: Audit, detail: bool, further: Sequence[Checks] = ()) -> pd.DataFrame:
    """`further` holds more checks for each identity in turn."""
    checks = {
        (identity, name): residual
        for (identity, subjects), more in zip_longest(IDENTITIES.items(), further)
        for name, residual in chain(*(check(audit) for check in subjects), more or ())
    }
    residuals = pd.Series(checks).rename_axis(["identity", "check"])
    if not detail:
        residuals = residuals.groupby("identity").max(skipna=False)
    return pd.DataFrame({"residual": residuals, "ok": residuals <= TOLERANCE})


def with_skipped_checks(checks: pd.DataFrame, detail: bool) -> pd.DataFrame:
    """From a table with a row for each check. A skipped check is named, and fails nothing."""
    is_skipped = checks.residual == SKIPPED
    names = checks.index.get_level_values("check").to_series(checks.index).where(is_skipped, "")
    if detail:
        return checks.assign(residual=checks.residual.mask(is_skipped), skipped=names)
    residuals = checks.residual.groupby("identity").max(skipna=False).clip(lower=0)
    names = names.groupby("identity").agg(lambda own: "; ".join(filter(None, own)))
    return pd.DataFrame({"residual": residuals, "ok": residuals <= TOLERANCE, "skipped": names})
