"""Whose choice each column of a model is, and which rows are one participant's own limits."""

import re
from functools import cached_property

import numpy as np

from pypsa_gtsp.arrays import pick
from pypsa_gtsp.components.kinds import KINDS, TRADES
from pypsa_gtsp.market import Market
from pypsa_gtsp.market.reserves import ReserveOffers
from pypsa_gtsp.model.balance import BALANCE_ROWS
from pypsa_gtsp.model.hubs import HUB_ROWS
from pypsa_gtsp.model.limits import FLOWGATE_ROWS
from pypsa_gtsp.model.matrices import Matrices
from pypsa_gtsp.model.reserves import REQUIREMENT

GLOBAL_ROWS = r"GlobalConstraint-.*|Carrier-growth_limit|Bus-nom_.*"
MARKET_ROWS = f"{BALANCE_ROWS}|{HUB_ROWS}|{REQUIREMENT}|{GLOBAL_ROWS}"
"""The rows whose prices participants take as given."""

NETWORK, RESERVES = 0, 1
"""The numbers of the two owners that are no participants."""

_ASSETS = ("Generator", "StorageUnit", "Store", "Link", "Process")
# An offer of a branch does not choose the flow on it.
_OF_THE_GRID = r"gtsp-BranchOffer-(forward|reverse|angle)"


class Participants:
    """Numbers them after `NETWORK` and `RESERVES`. A unit owns its reserve offers."""

    def __init__(self, market: Market, matrices: Matrices) -> None:
        self._market, self._matrices, system = market, matrices, market.system
        self.labels = ["network", "reserves"]
        self.numbers: dict[str, np.ndarray] = {}
        """For each component or kind, the number of each of its names."""
        offers = (name for name, kind in KINDS.items() if kind.sells_transmission)
        for component in (*_ASSETS, *TRADES, *offers):
            names = system.names(component)
            is_apart = np.ones(len(names), dtype=bool)
            if component == "Link":
                is_apart = ~system.is_transmission | system.has_discrete_choice(component)
            self.numbers[component] = np.where(is_apart, len(self.labels) + np.cumsum(is_apart) - 1, NETWORK)
            self.labels += [f"{component}:{name}" for name in names[is_apart]]

    @cached_property
    def of_column(self) -> np.ndarray:
        """What belongs to nobody else is the network's."""
        matrices, system = self._matrices, self._market.system
        owners = np.full(len(matrices.program.cost) + 1, NETWORK)
        numbers = self.numbers | {
            "Reserve": np.full(len(system.names("Reserve")), RESERVES),
            "ReserveOffer": self._units_of_reserve_offers(),
        }
        for name, variable in matrices.m.variables.items():
            component = name.removeprefix("_sos_reform_").removeprefix("gtsp-").split("-")[0]
            if component in numbers and "name" in variable.dims and not re.fullmatch(_OF_THE_GRID, name):
                labels = variable.labels.transpose(..., "name")
                at = system.names(component).get_indexer(labels.indexes["name"])
                owners[matrices.columns_of(labels.to_numpy())] = np.r_[numbers[component], NETWORK][at]
        return owners[:-1]

    @cached_property
    def of_row(self) -> np.ndarray:
        """A row that joins several owners is the network's, and the `MARKET_ROWS` get -1."""
        matrix = self._matrices.program.matrix
        row, entries = (
            np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr)),
            self.of_column[matrix.indices],
        )
        owners = np.full(matrix.shape[0], NETWORK)
        owners[row] = entries
        owners[row[entries != owners[row]]] = NETWORK
        owners[self._matrices.rows_named(FLOWGATE_ROWS)] = NETWORK
        return np.where(self._matrices.rows_named(MARKET_ROWS), -1, owners)

    def _units_of_reserve_offers(self) -> np.ndarray:
        units = np.zeros(len(self._market.system.names("ReserveOffer")), dtype=int)
        if len(units):
            for component, positions in ReserveOffers(self._market).unit_positions.items():
                units += pick(self.numbers[component], positions).astype(int)
        return units
