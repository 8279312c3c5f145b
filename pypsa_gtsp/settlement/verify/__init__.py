"""Check a result against the five identities, from the inputs and the result alone."""

import pandas as pd

from pypsa_gtsp.settlement.verify import money, physics, prices
from pypsa_gtsp.settlement.verify.audit import Audit

TOLERANCE = 1e-6

IDENTITIES = {
    "1 flows balance and keep their limits": physics.check_flows,
    "2 congestion rent is the branches' rent": money.check_rent,
    "3 price differences follow from shadow prices": prices.check_price_differences,
    "4 trades run where they are worth their price": prices.check_trades,
    "5 welfare is the sum of its shares": money.check_welfare,
}


def check_identities(audit: Audit, detail: bool) -> pd.DataFrame:
    checks = {
        (identity, name): residual
        for identity, check in IDENTITIES.items()
        for name, residual in check(audit)
    }
    residuals = pd.Series(checks).rename_axis(["identity", "check"])
    if not detail:
        residuals = residuals.groupby("identity").max(skipna=False)
    return pd.DataFrame({"residual": residuals, "ok": residuals <= TOLERANCE})
