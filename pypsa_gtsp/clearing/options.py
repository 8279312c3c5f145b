"""The options of `clear`, checked once and shared by every study."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from numbers import Integral, Real
from os import PathLike
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp.clearing.cluster import thread_count
from pypsa_gtsp.clearing.statuses import with_commitment
from pypsa_gtsp.clearing.unpriced import PRICINGS, refuse_unpriced_features
from pypsa_gtsp.components.kinds.security import PENALTY
from pypsa_gtsp.components.values import AMOUNT
from pypsa_gtsp.errors import InputError, require_choice, suggestion
from pypsa_gtsp.io.tables.monitored import read_monitored
from pypsa_gtsp.io.tables.table import Dialect
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.contingencies import security_rules
from pypsa_gtsp.market.cycles import with_open_cycles
from pypsa_gtsp.market.rules import SecurityRules
from pypsa_gtsp.market.sums import Periods
from pypsa_gtsp.market.surprises import warn_of_surprises
from pypsa_gtsp.model.allow_list import is_plain
from pypsa_gtsp.model.formulation import MODES
from pypsa_gtsp.settlement.ftrs import FTR_PRICES
from pypsa_gtsp.solve import SolverSettings
from pypsa_gtsp.solve.highs import is_highs_option

ENGINES = ("auto", "full", "lazy")

_MODEL_OPTIONS = (
    "multi_investment_periods",
    "transmission_losses",
    "linearized_unit_commitment",
    "include_objective_constant",
    "committable_big_m",
    "meshed_thresholds",
    "piecewise_options",
    "cycle_basis_method",
)


# These say how linopy stores a model or hands it over. An infeasible market is always explained.
_WITHOUT_EFFECT = (
    *("freeze_constraints", "sparse", "chunk", "compute_infeasibilities", "progress", "reformulate_sos"),
    *("explicit_coordinate_names", "set_names", "sanitize_zeros", "sanitize_infinities", "slice_size"),
)
_FILE_OPTIONS = ("keep_files", "problem_fn", "solution_fn", "basis_fn", "warmstart_fn", "remote")


@dataclass(frozen=True)
class Options:
    """See `MarketAccessor.clear`."""

    snapshots: Any = None
    mode: str = "gtsp"
    outages: Any = None
    outage_rating: float = 1.0
    monitored: Any = None
    skip_unsupported: bool = False
    min_kv: float | None = None
    penalty: float | None = None
    engine: str = "auto"
    window: int | None = None
    overlap: int = 0
    cyclic: str | None = None
    partitions: int = 1
    warm_up: int | None = None
    commitment: Any = None
    uplift_period: int | None = None
    pricing: str = "fixed"
    client: Any = None
    workers: int | None = None
    extra_functionality: Callable[..., Any] | None = None
    reference_bus: tuple[str, ...] = ()
    ftr_price: str = "congestion"
    assign_all_duals: bool = False
    solver: SolverSettings = field(default_factory=SolverSettings)
    model: Mapping[str, Any] = field(default_factory=dict)
    """The arguments of PyPSA's `create_model`."""

    @classmethod
    def parse(cls, **given: Any) -> Options:
        """Sort the keyword arguments of `clear`. As in PyPSA, those left over are the solver's."""
        own = [f.name for f in fields(cls) if f.name not in ("solver", "model")]
        model = {"include_objective_constant": False} | {
            k: given.pop(k) for k in _MODEL_OPTIONS if k in given
        }
        model = _model_kwargs(given.pop("model_kwargs", None)) | model
        chosen = {name: given.pop(name) for name in own if name in given}
        buses = chosen.get("reference_bus")
        buses = () if buses is None else buses if pd.api.types.is_list_like(buses) else [buses]
        chosen["reference_bus"] = tuple(map(str, buses))
        return cls(**chosen, solver=_solver_settings(given, [*own, *_MODEL_OPTIONS]), model=model)

    def __post_init__(self) -> None:
        require_choice("mode", self.mode, MODES)
        require_choice("engine", self.engine, ENGINES)
        require_choice("pricing", self.pricing, PRICINGS)
        require_choice("ftr_price", self.ftr_price, FTR_PRICES)
        for option in ("window", "uplift_period"):
            if (count := getattr(self, option)) is not None and not (
                isinstance(count, Integral) and int(count) > 0
            ):
                raise InputError(f"{option} is {count!r}, but must be a positive number of snapshots.")
        if not (isinstance(self.overlap, Integral) and int(self.overlap) >= 0):
            raise InputError(f"overlap is {self.overlap!r}, but must be a number of snapshots, 0 or more.")
        object.__setattr__(self, "window", self.window and int(self.window))
        object.__setattr__(self, "overlap", int(self.overlap))
        if self.cyclic is not None:
            require_choice("cyclic", self.cyclic, ("window",))
        if self.window is None and (self.overlap or self.cyclic):
            raise InputError(
                f"{'overlap' if self.overlap else 'cyclic'} goes with a window, but there is none. "
                "Pass window= too."
            )
        self._check_side_by_side()
        if not (isinstance(self.outage_rating, Real) and 0 < float(self.outage_rating) < float("inf")):
            raise InputError(f"outage_rating is {self.outage_rating!r}, but must be a positive factor.")
        for option, allowed in {"penalty": PENALTY, "min_kv": AMOUNT}.items():
            try:
                value = getattr(self, option)
                object.__setattr__(self, option, None if value is None else allowed.parse(value))
            except ValueError as error:
                raise InputError(f"{option} = {value!r} {error}.") from None
        if self.client is not None and not hasattr(self.client, "submit"):
            raise InputError(f"client is {self.client!r}, but must be a dask.distributed.Client.")
        if self.extra_functionality is not None and not callable(self.extra_functionality):
            raise InputError("extra_functionality must be a function of the network and its snapshots.")

    def _check_side_by_side(self) -> None:
        for option, least in {"workers": 1, "partitions": 1, "warm_up": 0}.items():
            if (value := getattr(self, option)) is None and option != "partitions":
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
                raise InputError(f"{option} is {value!r}, but must be a whole number, {least} or more.")
            object.__setattr__(self, option, int(value))
        if self.partitions > 1 and self.window is None:
            raise InputError("partitions goes with a window, but there is none. Pass window= too.")
        if self.warm_up is not None and self.window is None:
            raise InputError("warm_up goes with a window and partitions, but there is no window.")
        if self.workers is not None and self.client is not None:
            raise InputError("Give either workers, for this machine, or a client, but not both.")

    @property
    def worker_count(self) -> int:
        """How many windows can be solved at once."""
        return thread_count(self.client) if self.client else self.workers or 1

    def with_fixed_pricing(self, caller: str) -> Options:
        """For work that has no other rule."""
        if self.pricing != "fixed":
            raise InputError(f"{caller} takes only pricing='fixed', and not {self.pricing!r}.")
        return self

    def in_one_process(self) -> Options:
        return replace(self, client=None, workers=None)

    def builds_directly(self, market: Market) -> bool:
        """Whether PyPSA's builder can be spared. Only that writes the rows that a user may ask for."""
        return not (self.extra_functionality or self.assign_all_duals) and is_plain(market.system, self.model)

    def market_of(self, n: pypsa.Network) -> Market:
        """Check a network against these options, and return its market."""
        n = with_open_cycles(n) if self.cyclic else n
        market = Market.of(n, self.snapshots, bool(self.model.get("multi_investment_periods")))
        buses = market.system.buses
        for bus in self.reference_bus:
            if bus not in buses:
                raise InputError(f"reference_bus {bus!r} is not a known Bus.{suggestion(bus, buses)}")
        if self.uplift_period:
            market = replace(market, uplift_periods=Periods(market.system.positions, self.uplift_period))
        refuse_unpriced_features(market, self.pricing, self.model)
        warn_of_surprises(market := self.secured(market))
        return market if self.commitment is None else with_commitment(market, self.commitment)

    def secured(self, market: Market) -> Market:
        """Give a market the security rules of these options."""
        monitored = self.monitored
        if isinstance(monitored, PathLike):
            monitored = read_monitored(market.system.n, monitored, Dialect(), self.skip_unsupported)
        rules = security_rules(market, self.outages, self.outage_rating, monitored, self.min_kv, self.penalty)
        return self.in_mode(market.with_rules(rules))

    def in_mode(self, market: Market) -> Market:
        """Without limits there is nothing for an outage to break."""
        return market.with_rules(SecurityRules()) if self.mode == "unconstrained" else market


def _model_kwargs(given: Any) -> dict[str, Any]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"model_kwargs is {given!r}, but must be a dict.")
    given = pypsa.options.params.optimize.model_kwargs if given is None else given
    return {key: value for key, value in given.items() if key not in _WITHOUT_EFFECT}


def _solver_settings(given: dict[str, Any], known: list[str]) -> SolverSettings:
    defaults = pypsa.options.params.optimize
    name, options = given.pop("solver_name", None), given.pop("solver_options", None)
    if name is None and defaults.solver_name != "highs":
        name = defaults.solver_name
    if options is not None and not isinstance(options, Mapping):
        raise InputError(f"solver_options is {options!r}, but must be a dict.")
    options = dict(defaults.solver_options if options is None else options)
    given = {
        key: value
        for key, value in given.items()
        if key not in _WITHOUT_EFFECT and (key not in _FILE_OPTIONS or value)
    }
    known = [*known, "solver_name", "solver_options", "model_kwargs"]
    if name in (None, "highs"):
        # HiGHS is always reached directly, and is silent unless its log is asked for.
        given.pop("io_api", None)
        if log := given.pop("log_fn", None):
            given["log_file"] = str(log)
        taken = [key for key in given if is_highs_option(key)]
    else:
        taken = [key for key in given if name != "piqp" and not suggestion(key, known)]
    options |= {key: value for key in taken if (value := given.pop(key)) is not None}
    if name in (None, "highs") and (options.get("log_to_console") or options.get("log_file")):
        options.setdefault("output_flag", True)
    for key in given:
        if key in _FILE_OPTIONS:
            raise InputError(
                f"{key} has no meaning for HiGHS and PIQP, which are called directly and use no files."
            )
        hint = suggestion(key, known) or " Pass a solver's own options in solver_options."
        raise InputError(f"There is no option {key!r}.{hint}")
    return SolverSettings(name, options)
