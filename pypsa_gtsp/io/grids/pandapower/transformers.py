"""Transformers with two and three windings, as pandapower's T model gives them to a power flow."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from pypsa_gtsp.io.grids.pandapower.branches import between, loading
from pypsa_gtsp.io.grids.pandapower.sites import Sites
from pypsa_gtsp.io.grids.pandapower.tables import Elements

_SIDES = ("hv", "mv", "lv")


@dataclass(frozen=True)
class _Windings:
    """Pairs of windings, with impedance and admittance per unit of their own rating and voltages."""

    hv_kv: np.ndarray
    lv_kv: np.ndarray
    degrees: np.ndarray
    impedance: np.ndarray
    admittance: np.ndarray
    hv_share: tuple[np.ndarray | float, np.ndarray | float] = (0.5, 0.5)
    """Of the resistance and of the reactance."""

    def tapped(self, factor: np.ndarray, on_hv: np.ndarray, on_lv: np.ndarray) -> _Windings:
        """Multiply the voltage of one side by a complex factor."""
        hv, lv = np.where(on_hv, factor, 1), np.where(on_lv, factor, 1)
        degrees = self.degrees + np.angle(hv / lv, deg=True)
        return replace(self, hv_kv=self.hv_kv * abs(hv), lv_kv=self.lv_kv * abs(lv), degrees=degrees)

    def attributes(self, hv_bus_kv: np.ndarray, lv_bus_kv: np.ndarray) -> dict[str, np.ndarray]:
        hv_part = self.impedance.real * self.hv_share[0] + 1j * self.impedance.imag * self.hv_share[1]
        # The series element of the pi circuit that equals the T circuit.
        series = self.impedance + hv_part * (self.impedance - hv_part) * self.admittance
        to_bus = (self.lv_kv / lv_bus_kv) ** 2
        series, shunt = series * to_bus, np.nan_to_num(self.admittance * self.impedance / series) / to_bus
        ratio = (self.hv_kv / hv_bus_kv) / (self.lv_kv / lv_bus_kv)
        circuit = {"x": series.imag, "r": series.real, "g": shunt.real, "b": shunt.imag}
        return circuit | {"tap_ratio": ratio, "phase_shift": self.degrees}


def two_winding(sites: Sites) -> pd.DataFrame:
    trafo = sites.net["trafo"]
    mva, derating = _positive(trafo, "sn_mva"), _positive(trafo, "df", 1.0)
    windings = _Windings(
        _positive(trafo, "vn_hv_kv"),
        _positive(trafo, "vn_lv_kv"),
        trafo.numbers("shift_degree", 0.0),
        _short_circuit(trafo, ""),
        _magnetising(trafo, mva),
        (trafo.numbers("leakage_resistance_ratio_hv", 0.5), trafo.numbers("leakage_reactance_ratio_hv", 0.5)),
    )
    for tap in ("tap", "tap2"):
        side = trafo.texts(f"{tap}_side")
        windings = windings.tapped(_tap_factor(trafo, tap), side == "hv", side == "lv")
    rating = mva * _positive(trafo, "parallel", 1.0)
    table = between(sites, trafo, "hv_bus", "lv_bus", s_nom=rating, s_max_pu=loading(trafo) * derating)
    return table.assign(**windings.attributes(sites.kv[table.bus0], sites.kv[table.bus1]))


def three_winding(sites: Sites) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a transformer for each winding, and the buses of the star points, which follow the others."""
    trafo = sites.net["trafo3w"]
    mva = np.array([_positive(trafo, f"sn_{side}_mva") for side in _SIDES])
    # vk_hv is measured between hv and mv, vk_mv between mv and lv, and vk_lv between lv and hv.
    pairs = np.array([_short_circuit(trafo, f"_{side}") for side in _SIDES])
    pairs /= np.minimum(mva, np.roll(mva, -1, axis=0))
    arms = (pairs.sum(axis=0) / 2 - np.roll(pairs, -1, axis=0)) * mva
    star, hv_bus = len(sites.kv) + np.arange(len(trafo)), sites.end(trafo, "hv_bus")[0]
    at_star, factor = trafo.flags("tap_at_star_point"), _tap_factor(trafo, "tap")
    # pandapower moves a tap at the star point only if it has a tap_step_degree, even one of 0.
    factor = np.where(at_star, np.where(trafo.column("tap_step_degree").isna(), 1, 1 / factor), factor)
    loss_side = np.where(trafo.texts("loss_side") == "", "hv", trafo.texts("loss_side"))
    tables = []
    for side, arm, rating in zip(_SIDES, arms, mva, strict=True):
        bus, active = sites.end(trafo, f"{side}_bus")
        tapped, on_hv = trafo.texts("tap_side") == side, at_star != (side == "hv")
        windings = _Windings(
            _positive(trafo, "vn_hv_kv"),
            _positive(trafo, f"vn_{side}_kv"),
            trafo.numbers(f"shift_{side}_degree", 0.0),
            arm,
            _magnetising(trafo, rating) * (loss_side == side),
        ).tapped(factor, tapped & on_hv, tapped & ~on_hv)
        ends = {"bus0": bus, "bus1": star} if side == "hv" else {"bus0": star, "bus1": bus}
        limits = {"active": active, "s_nom": rating, "s_max_pu": loading(trafo)}
        columns = ends | limits | windings.attributes(sites.kv[hv_bus], sites.kv[bus])
        tables.append(pd.DataFrame(columns, sites.names("trafo3w") + f" {side}"))
    return pd.concat(tables), pd.DataFrame({"beside": hv_bus}, sites.names("trafo3w") + " star")


def _positive(trafo: Elements, name: str, default: float | None = None) -> np.ndarray:
    values = trafo.numbers(name, default)
    trafo.refuse(values <= 0, f"{name} is not positive")
    return values


def _short_circuit(trafo: Elements, side: str) -> np.ndarray:
    whole, real = trafo.numbers(f"vk{side}_percent") / 100, trafo.numbers(f"vkr{side}_percent", 0.0) / 100
    trafo.refuse((abs(real) > abs(whole)) & trafo.in_service, f"vkr{side}_percent is above vk{side}_percent")
    return real + 1j * np.sign(whole) * np.sqrt(np.maximum(whole**2 - real**2, 0))


def _magnetising(trafo: Elements, mva: np.ndarray) -> np.ndarray:
    whole, real = trafo.numbers("i0_percent", 0.0) / 100, trafo.numbers("pfe_kw", 0.0) / 1000 / mva
    return real - 1j * np.sqrt(np.maximum(whole**2 - real**2, 0))


def _tap_factor(trafo: Elements, tap: str) -> np.ndarray:
    """Return the complex factor by which a tap changer multiplies the voltage of its side."""
    for column in (f"{tap}_dependency_table", f"{tap}_dependent_impedance"):
        trafo.refuse(trafo.flags(column) & trafo.in_service, f"{column} is not supported")
    steps = np.nan_to_num(trafo.numbers(f"{tap}_pos", np.nan) - trafo.numbers(f"{tap}_neutral", np.nan))
    rise = trafo.numbers(f"{tap}_step_percent", 0.0) / 100
    angle = np.radians(trafo.numbers(f"{tap}_step_degree", 0.0))
    kinds = trafo.texts(f"{tap}_changer_type")
    if f"{tap}_changer_type" not in trafo.table:  # before pandapower 3
        kinds = np.where(trafo.flags(f"{tap}_phase_shifter"), "Ideal", "Ratio")
    known = np.isin(kinds, ("", "Ratio", "Symmetrical", "Ideal"))
    trafo.refuse(~known & (steps != 0) & trafo.in_service, f"its {tap}_changer_type is not supported")
    ideal = kinds == "Ideal"
    trafo.refuse(
        ideal & (rise != 0) & (angle != 0), "an ideal phase shifter has steps in percent and degrees"
    )
    turn = np.exp(1j * np.where(angle != 0, steps * angle, 2 * np.arcsin(steps * rise / 2)))
    return np.select([ideal, kinds != ""], [turn, 1 + steps * rise * np.exp(1j * angle)], 1)
