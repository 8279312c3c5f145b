"""The snapshots and scenarios of a market, and their weights."""

from typing import Any

import numpy as np
import pypsa
import xarray as xr

from pypsa_gtsp.arrays import plain_labels
from pypsa_gtsp.market.sharing import shared_property


class Frames:
    """A *frame* is one snapshot of one scenario.

    Arrays have the dimensions (scenario, snapshot, name), without scenario where the network has none.
    With investment periods, `snapshot` holds each snapshot's position in the user's network.
    """

    def __init__(self, n: pypsa.Network, positions: np.ndarray, weighs_periods: bool) -> None:
        self.n, self.positions, self.weighs_periods = n, positions, weighs_periods
        self.shared: dict[str, Any] = {}
        """What is read from the network, whichever branches are taken out."""

    @shared_property
    def frames(self) -> xr.DataArray:
        """Zeros, with the dimensions and coordinates that every result shares."""
        n = self.n
        coords: dict[str, Any] = {}
        if n.has_scenarios:
            coords["scenario"] = n.scenarios.to_numpy(str)
            coords["probability"] = "scenario", n.scenario_weightings["weight"].to_numpy(float)
        if n.has_periods:
            coords["snapshot"] = self.positions
            for level in ("period", "timestep"):
                coords[level] = "snapshot", plain_labels(n.snapshots.get_level_values(level))
        else:
            coords["snapshot"] = plain_labels(n.snapshots)
        dims = [dim for dim in ("scenario", "snapshot") if dim in coords]
        return xr.DataArray(np.zeros([len(coords[dim]) for dim in dims]), coords, dims)

    @shared_property
    def hours(self) -> xr.DataArray:
        """What turns money per hour into a snapshot's money: its weighting times its period's."""
        return self.event_weight * self.n.snapshot_weightings["objective"].to_numpy(float)

    @property
    def snapshot_hours(self) -> np.ndarray:
        """The same by snapshot alone."""
        return np.atleast_2d(self.hours.to_numpy()).max(axis=0)

    @shared_property
    def event_weight(self) -> xr.DataArray:
        """What turns the cost of an event into money. Its snapshot's length is no matter."""
        weight = (self.probability > 0).astype(float)
        if self.weighs_periods:
            periods = self.n.snapshots.get_level_values("period")
            return weight * self.n.investment_period_weightings["objective"].loc[periods].to_numpy(float)
        return weight

    @shared_property
    def probability(self) -> xr.DataArray:
        return self.frames + self.frames.coords.get("probability", 1.0)

    @shared_property
    def weight(self) -> xr.DataArray:
        """The weight of each frame in the objective."""
        return self.hours * self.probability

    @shared_property
    def has_price(self) -> np.ndarray:
        """Which frames count in the objective. The others are dispatched, but have no prices."""
        return self.weight.to_numpy() > 0

    def describe_frame(self, frame: int) -> str:
        scenario, snapshot = divmod(frame, len(self.n.snapshots))
        where = f"snapshot {self.n.snapshots[snapshot : snapshot + 1].tolist()[0]}"
        return f"{where} of scenario {self.n.scenarios[scenario]!r}" if self.n.has_scenarios else where
