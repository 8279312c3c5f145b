"""The ways in which one number changes a market."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pypsa
import xarray as xr

from pypsa_gtsp import _internals
from pypsa_gtsp.components import editing, storage
from pypsa_gtsp.components.kinds import KINDS
from pypsa_gtsp.components.values import Number, Text, as_list
from pypsa_gtsp.errors import InputError, listing, require_choice, suggestion
from pypsa_gtsp.market import NOMINAL, Market, System
from pypsa_gtsp.market.checks import check_network
from pypsa_gtsp.market.system import NO_LOAD_COST

_PYPSA_COMPONENTS = (*NOMINAL, "Load", "Carrier", "GlobalConstraint")


def edited(market: Market, edit: Callable[[pypsa.Network], None], check: bool = True) -> Market:
    """Return the market of an edited copy of the network. `check` is for edits to PyPSA's own components."""
    system = market.system
    with _internals.quiet():
        work = _internals.working_copy(system.n)
        edit(work)
        if check:
            check_network(work, system.weighs_periods)
    return Market(
        System(work, system.positions, system.weighs_periods),
        market.rules,
        market.earlier,
        market.uplift_periods,
    )


class Variation:
    """This one changes nothing."""

    changes_pypsa_model: ClassVar[bool] = False

    def edit(self, n: pypsa.Network, value: float) -> None:
        """Change a working copy, as a user would before clearing it."""

    def applied(self, market: Market, value: float) -> Market:
        return edited(market, lambda n: self.edit(n, value), self.changes_pypsa_model)

    def viewed(self, market: Market, value: float) -> Market:
        """The market at a valid value, on the same grid. It serves one model, and cannot be split."""
        return market

    def stacked(self, market: Market, values: xr.DataArray) -> Market | None:
        """The market at many values, to settle them at once, or None if they must be settled apart."""
        return None


@dataclass(frozen=True)
class AttributeVariation(Variation):
    """Gives one attribute of some components the value."""

    kind: str
    names: tuple[str, ...]
    attribute: str
    allowed: Number
    unit: str


class KindAttribute(AttributeVariation):
    """Sets an attribute of some rows of a kind."""

    def edit(self, n: pypsa.Network, value: float) -> None:
        editing.update(n, self.kind, list(self.names), {self.attribute: value})

    def viewed(self, market: Market, value: float | xr.DataArray) -> Market:
        old = market[self.kind][self.attribute]
        new = xr.where(old["name"].isin(self.names), value, old).transpose(..., *old.dims)
        return market.with_values(self.kind, **{self.attribute: new})

    def stacked(self, market: Market, values: xr.DataArray) -> Market | None:
        # Only what may vary by snapshot is always read in a way that allows for more dimensions.
        return self.viewed(market, values) if KINDS[self.kind].attribute(self.attribute).varying else None


class PypsaAttribute(AttributeVariation):
    """Sets an attribute of some of PyPSA's own components, in every snapshot and scenario."""

    changes_pypsa_model = True

    def edit(self, n: pypsa.Network, value: float) -> None:
        c, key = n.c[self.kind], self.attribute
        is_whole = pd.api.types.is_integer_dtype(c.static[key]) and value % 1 == 0
        chosen = c.static.index.get_level_values("name").isin(self.names)
        c.static[key] = np.where(chosen, int(value) if is_whole else value, c.static[key])
        if key in c.dynamic and len((series := c.dynamic[key]).columns):
            c.dynamic[key] = series.loc[:, ~series.columns.get_level_values("name").isin(self.names)]

    def viewed(self, market: Market, value: float) -> Market:
        changed = self.applied(market, value)
        # The factors of a grid are kept with it, and take long to find again.
        changed.system.grid = market.system.grid
        return changed


class Volume(Variation):
    """Multiplies the request of every transaction, block by block, and leaves its prices alone."""

    def edit(self, n: pypsa.Network, value: float) -> None:
        blocks = editing.stored_rows(n, KINDS["Transaction"]).static.blocks
        stepped, plain = blocks.dropna(), blocks.index[blocks.isna()]
        if len(stepped):
            editing.update(n, "Transaction", stepped.index, {"blocks": _scaled(stepped, value)})
        for scenario in storage.scenarios(n) if len(plain) else ():
            mw = editing.series(n, "Transaction", "mw", scenario)[plain]
            editing.update(n, "Transaction", plain, {"mw": mw * value}, scenario)

    def viewed(self, market: Market, value: float) -> Market:
        rows = market["Transaction"]
        blocks = rows.blocks.copy(data=_scaled(pd.Series(rows.blocks.to_numpy()), value).to_numpy())
        return market.with_values("Transaction", mw=rows.mw * value, blocks=blocks)

    def stacked(self, market: Market, values: xr.DataArray) -> Market | None:
        rows = market["Transaction"]
        if rows.blocks.notnull().any():
            return None
        return market.with_values("Transaction", mw=values * rows.mw)


def attribute_variation(market: Market, kind: str, name: Any, attribute: str) -> AttributeVariation:
    """Check that an attribute of these components can be swept, and say how."""
    require_choice("kind", kind, [*KINDS, *_PYPSA_COMPONENTS])
    names = _known_names(market.system, kind, name)
    if kind in KINDS:
        schema = KINDS[kind].attributes
        require_choice("attr", attribute, [key for key in schema if isinstance(schema[key].type, Number)])
        allowed = schema[attribute].type
        assert isinstance(allowed, Number)
        return KindAttribute(kind, names, attribute, allowed, schema[attribute].unit)

    c = market.system.n.c[kind]
    is_number = c.defaults["type"].str.contains("float|int|static") & (c.defaults.status != "Output")
    require_choice(
        "attr", attribute, c.static.columns.intersection([*c.defaults.index[is_number], NO_LOAD_COST])
    )
    curves = c.piecewise.get(attribute, pd.DataFrame()).columns
    if len(curves) and len(curved := curves.unique("name").intersection(names)):
        raise InputError(
            f"{kind} {listing(map(repr, curved))}: {attribute} is a piecewise curve, not a number."
        )
    is_count = c.defaults["type"].get(attribute) == "int"
    unit = c.defaults.unit.get(attribute)
    allowed = _Count() if is_count else Number(may_be_infinite=True)
    return PypsaAttribute(kind, names, attribute, allowed, unit if isinstance(unit, str) else "1")


class _Count(Number):
    def parse(self, value: Any) -> float:
        if (count := super().parse(value)) % 1:
            raise ValueError("is not a whole number")
        return count


def _known_names(system: System, kind: str, name: Any) -> tuple[str, ...]:
    known = (
        storage.own_constraints(system.n).index.unique("name")
        if kind == "GlobalConstraint"
        else system.names(kind)
    )
    try:
        names = [Text().parse(each) for each in as_list(name)]
    except ValueError:
        raise InputError(f"{kind}: {name!r} is not a name or a list of names.") from None
    if not names:
        raise InputError(f"{kind}: the list of names is empty.")
    if unknown := [each for each in names if each not in known]:
        hint = suggestion(unknown[0], known) if len(unknown) == 1 else ""
        raise InputError(f"{kind} {', '.join(map(repr, unknown))}: no such component.{hint}")
    return tuple(dict.fromkeys(names))


def _scaled(blocks: pd.Series, factor: float) -> pd.Series:
    return blocks.map(lambda steps: steps and [(mw * factor, price) for mw, price in steps]).astype(object)
