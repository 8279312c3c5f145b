"""Check a result against the five identities, from the inputs and the result alone."""

from collections.abc import Sequence
from itertools import chain, zip_longest

import pandas as pd

from pypsa_gtsp.settlement.verify import money, physics, prices
from pypsa_gtsp.settlement.verify.audit import Audit, Checks

TOLERANCE = 1e-6

IDENTITIES = {
    "1 flows balance and keep their limits": physics.check_flows,
    "2 congestion rent is the branches' rent": money.check_rent,
    "3 price differences follow from shadow prices": prices.check_price_differences,
    "4 trades run where they are worth their price": prices.check_trades,
    "5 welfare is the sum of its shares": money.check_welfare,
}


def check_identities(audit: Audit, detail: bool, further: Sequence[Checks] = ()) -> pd.DataFrame:
    """`further` holds more checks for each identity in turn."""
    checks = {
        (identity, name): residual
        for (identity, check), more in zip_longest(IDENTITIES.items(), further)
        for name, residual in chain(check(audit), more or ())
    }
    residuals = pd.Series(checks).rename_axis(["identity", "check"])
    if not detail:
        residuals = residuals.groupby("identity").max(skipna=False)
    return pd.DataFrame({"residual": residuals, "ok": residuals <= TOLERANCE})
