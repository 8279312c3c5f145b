"""The groups of keyword options that methods share. `MarketAccessor.clear` describes each option."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypedDict

import pandas as pd
import pypsa


class SecurityOptions(TypedDict, total=False):
    outages: Any
    outage_rating: float
    monitored: Sequence[Any] | None
    skip_unsupported: bool
    min_kv: float | None
    penalty: float | None


class SolverOptions(TypedDict, total=False):
    """Any other option of the solver can be passed along with these."""

    engine: str
    solver_name: str | None
    solver_options: Mapping[str, Any] | None
    time_limit: float
    mip_rel_gap: float
    extra_functionality: Callable[[pypsa.Network, pd.Index], Any] | None


class StudyOptions(SecurityOptions, SolverOptions, total=False):
    snapshots: Any
    window: int | None
    overlap: int
    cyclic: str | None
    partitions: int
    warm_up: int | None
    workers: int | None
    commitment: Any
    uplift_period: int | None
    pricing: str
    client: Any
    reference_bus: str | Sequence[str] | None
    ftr_price: str
    transmission_losses: bool | int | Mapping[str, Any]
    multi_investment_periods: bool


class ClearingOptions(StudyOptions, total=False):
    mode: str
