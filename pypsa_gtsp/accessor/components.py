"""The methods of `n.gtsp` that edit and list components."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import pypsa

from pypsa_gtsp.components import editing, moving, reserve_offers
from pypsa_gtsp.components.kinds import kind_named


class ComponentMethods:
    _n: pypsa.Network

    def add(self, kind: str, name: Any, **attrs: Any) -> None:
        """Add one component or many, as `n.add` does.

        Parameters
        ----------
        kind
            "Bid", "Transaction", "Hub", "FTR" or another kind of the manual.
        name
            One name, or a list of names.
        **attrs
            For each attribute a scalar, a list or a Series by name. An attribute that can vary over time also
            takes a Series or DataFrame by snapshot.

        Raises
        ------
        InputError
            The message names the components that are wrong. The network is left as it was.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.clear().transactions.charge.item()
        600.0
        """
        editing.add(self._n, kind, name, attrs)

    def add_reserve_offers(
        self, reserve: str, units: Any = None, carriers: Any = None, mw: Any = math.inf, price: Any = 0.0
    ) -> None:
        """Add one `ReserveOffer` for each of many units, named "<unit> <reserve>".

        Parameters
        ----------
        reserve
            The name of a `Reserve`.
        units
            Generators, storage units, bids, or links that have exactly one port on a grid bus. By default,
            every generator and storage unit at the reserve's buses, except load shedding (the carriers "load
            shedding" and "load").
        carriers
            Keep only the units of these carriers.
        mw, price
            A number, a list or a Series by unit, or a Series or DataFrame by snapshot.

        Raises
        ------
        InputError
            If a unit cannot provide the reserve, or no unit is selected. The network is left as it was.

        Examples
        --------
        >>> n.gtsp.add("Reserve", "spin", mw=50)
        >>> n.gtsp.add_reserve_offers("spin", price=2)
        >>> n.gtsp.clear().reserves.price.item()
        2.0
        """
        reserve_offers.add_reserve_offers(self._n, reserve, units, carriers, mw=mw, price=price)

    def update(self, kind: str, name: Any, *, scenario: str | None = None, **attrs: Any) -> None:
        """Change attributes of existing components, given as for `add`. None restores a default.

        With `scenario`, the change applies to that scenario only. This works for attributes that can vary
        over time.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.update("Transaction", "deal", price=25)
        """
        editing.update(self._n, kind, name, attrs, scenario)

    def remove(self, kind: str, name: Any) -> None:
        """Remove one component or many. A component cannot be removed while another refers to it.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.remove("Transaction", "deal")
        """
        editing.remove(self._n, kind, name)

    def remap(self, busmap: pd.Series | Mapping[str, str], onto: pypsa.Network | None = None) -> None:
        """Point the components at new bus names, as after a clustering.

        Parameters
        ----------
        busmap
            The new name of each bus. A bus that it leaves out keeps its name.
        onto
            A clustered network into which the components and their series are copied. They replace any
            components there with the same names. This network is not changed.

        Raises
        ------
        InputError
            If a new name is unknown, or a component refers to a branch that now joins different buses.
            Nothing is changed in that case.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.remap({"A": "B", "B": "A"})
        """
        moving.remap(self._n, busmap, onto)

    def table(self, kind: str, *, scenario: str | None = None) -> pd.DataFrame:
        """Return a copy of the table of one kind of component, with a row for each.

        A value is NaN where a time series replaces it. For a network with scenarios, the table is that of the
        first scenario, unless `scenario` names another.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.table("Transaction").price.to_dict()
        {'deal': 50.0}
        """
        return editing.stored_rows(self._n, kind_named(kind), scenario).static

    def series(self, kind: str, attr: str, *, scenario: str | None = None) -> pd.DataFrame:
        """Return a time-varying attribute by snapshot and name, with static values filled in.

        Examples
        --------
        >>> n.gtsp.add("Transaction", "deal", source="A", sink="B", mw=20, price=50)
        >>> n.gtsp.series("Transaction", "mw").deal.tolist()
        [20.0]
        """
        return editing.series(self._n, kind, attr, scenario)
