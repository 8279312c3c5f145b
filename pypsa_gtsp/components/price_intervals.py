"""The lengths of time for which day-ahead markets set a price."""

import numpy as np
import pandas as pd

HOUR, QUARTER_HOUR = pd.Timedelta(hours=1), pd.Timedelta(minutes=15)
ALLOWED_STEPS = "prices must be by the hour, half hour or quarter hour"


def between_steps(times: pd.DatetimeIndex, step: pd.Timedelta) -> np.ndarray:
    """Which times are no whole number of steps from the earliest."""
    return np.asarray((times - times.min()) % step != pd.Timedelta(0))


def step_of(times: pd.DatetimeIndex, longest: pd.Timedelta = HOUR) -> pd.Timedelta:
    """The longest step that reaches all these times, or a quarter hour if none does."""
    steps = (step for step in (HOUR, HOUR / 2) if step <= longest)
    return next((step for step in steps if not between_steps(times, step).any()), QUARTER_HOUR)
