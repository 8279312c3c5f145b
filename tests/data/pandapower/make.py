"""Write the nets of this folder, and pandapower's results for them in expected.json.

pandapower cannot share an environment with PyPSA. Run this in one of its own:

    python -m venv pp && pp/bin/pip install pandapower && pp/bin/python make.py
"""

import json
from pathlib import Path

import pandapower as pp

SIDES = ("hv", "mv", "lv")
TIGHT = {f"PDIPM_{name}": 1e-9 for name in ("GRADTOL", "COMPTOL", "COSTTOL")}


def line(net, start, end, km, ka=2.0, **more):
    more = {"max_loading_percent": 100} | more
    return pp.create_line_from_parameters(net, start, end, km, 0.05, 0.3, 10, ka, **more)


def trafo(net, hv, lv, mva, **more):
    plate = {"vn_hv_kv": 225, "vn_lv_kv": 115, "vkr_percent": 0.4, "vk_percent": 12, "i0_percent": 0.8}
    more = {"pfe_kw": 90, "tap_neutral": 1, "max_loading_percent": 100} | plate | more
    return pp.create_transformer_from_parameters(net, hv, lv, mva, **more)


def trafo3w(net, buses, **more):
    plate = (222, 112, 21, 150, 100, 60, 11, 9, 13, 0.3, 0.25, 0.35, 60, 0.6)
    tap = {"tap_neutral": 0, "tap_step_percent": 1.5, "tap_changer_type": "Ratio", "max_loading_percent": 100}
    return pp.create_transformer3w_from_parameters(net, *buses, *plate, **tap | more)


def gen(net, bus, mw, most, price, **cost):
    index = pp.create_gen(net, bus, mw, min_p_mw=0, max_p_mw=most, min_q_mvar=0, max_q_mvar=0)
    pp.create_poly_cost(net, index, "gen", price, **cost)


def transformers():
    """Every kind of tap, each in a loop, so that a wrong impedance or shift moves the flows."""
    net = pp.create_empty_network(name="transformers", sn_mva=50)
    pp.create_buses(net, 6, [220, 220, 110, 110, 20, 20])
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0), "ext_grid", 10)
    for bus, price in ((2, 30), (3, 45), (5, 60)):
        gen(net, bus, 20, 400, price, cp2_eur_per_mw2=0.02, cp0_eur=7)
    pp.create_loads(net, [2, 3, 4, 5], [260, 300, 50, 40])
    for start, end, km in ((0, 1, 30), (2, 3, 20), (4, 5, 2)):
        line(net, start, end, km)
    ratio, ideal = {"tap_changer_type": "Ratio", "tap_step_percent": 1.5}, {"tap_changer_type": "Ideal"}
    trafo(net, 0, 2, 60, tap_side="hv", tap_pos=4, parallel=2, df=0.9, max_loading_percent=80, **ratio)
    trafo(net, 1, 3, 100, tap_side="lv", tap_pos=-3, tap_step_degree=60, shift_degree=1, **ratio)
    trafo(net, 1, 2, 100, tap_side="lv", tap_pos=3, tap_step_degree=0.5, **ideal)
    second = {"tap2_side": "lv", "tap2_pos": 2, "tap2_neutral": 0, "tap2_step_percent": 2}
    trafo(
        net,
        0,
        3,
        100,
        tap_side="hv",
        tap_pos=2,
        tap_step_percent=2,
        **ideal,
        tap2_changer_type="Ratio",
        **second,
    )
    trafo(net, 0, 3, 100, in_service=False)
    pp.create_switch(net, 3, trafo(net, 1, 3, 100), "t", closed=False)
    trafo3w(net, (0, 2, 4), tap_side="mv", tap_pos=3, shift_lv_degree=150)
    star = {"tap_at_star_point": True, "shift_lv_degree": 150}
    trafo3w(net, (1, 3, 5), tap_side="hv", tap_pos=-4, tap_step_degree=20, shift_mv_degree=1, **star)
    pp.create_switch(net, 4, trafo3w(net, (1, 2, 4), tap_side="mv", tap_pos=5, **star), "t3", closed=False)
    pp.create_impedance(net, 1, 3, 0.01, 0.2, 90)
    return net


def elements():
    """Switches, service states, every injection and a DC line."""
    net = pp.create_empty_network(name="elements")
    names = ["North", "007", "NA", "Zürich", "Bar A", "Bar B", "Coupled", "Off", "Cut off", "Isle"]
    for position, name in enumerate(names):
        pp.create_bus(net, 110, name, index=10 + position, in_service=name != "Off", geodata=(position, 1))
    north, b, c, d, bar_a, bar_b, coupled, off, cut_off, isle = net.bus.index
    for bus, price in ((north, 10), (isle, 70)):
        index = pp.create_ext_grid(net, bus, min_p_mw=-50, max_p_mw=500)
        pp.create_poly_cost(net, index, "ext_grid", price)
    line(net, north, b, 20, 0.3, parallel=2, df=0.9, max_loading_percent=80)
    for start, end, km in (
        (north, c, 45),
        (b, c, 10),
        (c, d, 15),
        (b, bar_a, 12),
        (coupled, d, 9),
        (d, off, 5),
    ):
        line(net, start, end, km)
    line(net, north, d, 5, in_service=False)
    line(net, bar_a, bar_b, 1)
    for start, end in ((north, d), (d, cut_off)):
        pp.create_switch(net, end, line(net, start, end, 5), "l", closed=False)
    for start, end, more in (
        (bar_a, bar_b, {}),
        (bar_b, bar_a, {}),
        (bar_b, coupled, {"z_ohm": 2}),
        (north, bar_a, {"closed": False}),
    ):
        pp.create_switch(net, start, end, "b", **more)
    pp.create_loads(net, [b, d, bar_b, off, cut_off, isle], [90, 80, 40, 5, 6, 60], scaling=1.1)
    pp.create_load(net, c, 500, in_service=False)
    flexible = {"controllable": True, "min_q_mvar": 0, "max_q_mvar": 0}
    for create, kind, bus, lowest, price in (
        (pp.create_load, "load", c, 5, -80),
        (pp.create_sgen, "sgen", bar_b, 0, 12),
    ):
        pp.create_poly_cost(net, create(net, bus, 10, min_p_mw=lowest, max_p_mw=25, **flexible), kind, price)
    store = pp.create_storage(net, d, 3, 10, min_p_mw=-8, max_p_mw=8, **flexible)
    pp.create_poly_cost(net, store, "storage", -15)
    gen(net, c, 10, 300, 55)
    stepped = pp.create_gen(net, d, 30, min_p_mw=10, max_p_mw=200, min_q_mvar=0, max_q_mvar=0)
    pp.create_pwl_cost(net, stepped, "gen", [[10, 40, 20], [40, 200, 35]])
    pp.create_gen(net, b, 7, controllable=False)
    pp.create_sgen(net, c, 12, scaling=0.5)
    pp.create_storage(net, b, -2, 10)
    pp.create_motor(net, c, 3, 0.9, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, b, 2, 1, 0.5, 0)
    pp.create_xward(net, d, 1, 1, 0.25, 0, 0.1, 10, 1.0)
    pp.create_shunt(net, c, 5, 0.4, vn_kv=100, step=2, max_step=3)
    reactive = {f"{end}_q_{side}_mvar": 0 for end in ("min", "max") for side in ("from", "to")}
    pp.create_poly_cost(
        net, pp.create_dcline(net, c, isle, 20, 2, 0.5, 1, 1, max_p_mw=90, **reactive), "dcline", 1.5
    )
    return net


def reactive():
    """Every source of reactive power. The grid alone gives MW, so it alone covers the losses."""
    net = pp.create_empty_network(name="reactive", f_hz=60)
    pp.create_buses(net, 5, [220, 220, 110, 110, 20], min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_poly_cost(net, pp.create_ext_grid(net, 0, 1.03), "ext_grid", 10)
    line(net, 0, 1, 80, parallel=2, g_us_per_km=0.1)
    line(net, 2, 3, 20)
    trafo(net, 1, 2, 60, tap_side="hv", tap_pos=3, parallel=2, tap_changer_type="Ratio", tap_step_percent=1.5)
    trafo3w(net, (0, 3, 4), tap_side="mv", tap_pos=-2)
    pp.create_gen(net, 2, 0, 1.01, controllable=False)
    pp.create_loads(net, [3, 4], [70, 25], [30, 20], scaling=1.1)
    pp.create_sgen(net, 4, 0, 4, scaling=0.5)
    pp.create_storage(net, 3, 2, 10, q_mvar=1)
    pp.create_motor(net, 4, 3, 0.8, efficiency_percent=90, loading_percent=80)
    pp.create_ward(net, 1, 2, 5, 0, 7)
    pp.create_shunt(net, 3, -5, vn_kv=100, step=2, max_step=3)
    pp.create_shunt(net, 4, 50, in_service=False)
    return net


def flows(net):
    found = {f"line {k}": mw for k, mw in net.res_line.p_from_mw.items()}
    found |= {f"impedance {k}": mw for k, mw in net.res_impedance.p_from_mw.items()}
    found |= {f"trafo {k}": mw for k, mw in net.res_trafo.p_hv_mw.items()}
    for side, sign in zip(SIDES, (1, -1, -1), strict=True):
        found |= {f"trafo3w {k} {side}": sign * mw for k, mw in net.res_trafo3w[f"p_{side}_mw"].items()}
    return {name: round(mw, 8) if mw == mw else 0 for name, mw in found.items()}


def expected(net):
    pp.rundcpp(net, switch_rx_ratio=0.5)
    injections = {str(bus): round(-mw, 8) for bus, mw in net.res_bus.p_mw.dropna().items()}
    for dc, result in zip(net.dcline.itertuples(), net.res_dcline.itertuples(), strict=True):
        injections[str(dc.from_bus)] -= result.p_from_mw
        injections[str(dc.to_bus)] -= result.p_to_mw
    power_flow = {"injections": injections, "flows": flows(net)}
    pp.rundcopp(net, **TIGHT)
    prices = {
        str(bus): round(price, 8) for bus, price in net.res_bus.lam_p[net.res_bus.va_degree.notna()].items()
    }
    return {
        "power_flow": power_flow,
        "optimum": {"cost": net.res_cost, "prices": prices, "flows": flows(net)},
    }


def alternating(net):
    pp.runpp(net, tolerance_mva=1e-10, numba=False)
    return {"voltages": net.res_bus.vm_pu.round(9).tolist(), "losses": round(-net.res_bus.p_mw.sum(), 8)}


def main():
    results = {}
    for build in (transformers, elements, reactive):
        saved = json.loads(pp.to_json(build()))
        # The standard types and the empty tables are most of a file.
        saved["_object"] = {
            key: entry
            for key, entry in saved["_object"].items()
            if key != "std_types" and '"data":[]' not in str(entry) and not key.startswith("res_")
        }
        Path(__file__).with_name(f"{build.__name__}.json").write_text(json.dumps(saved, indent=1) + "\n")
        results[build.__name__] = (alternating if build is reactive else expected)(build())
    Path(__file__).with_name("expected.json").write_text(json.dumps(results, indent=1) + "\n")


if __name__ == "__main__":
    main()
