"""What the pricing rules add to the time of a day-ahead clearing."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from benchmarks.harness import Benchmark, Outcome, compare
from benchmarks.markets import rts_gmlc
from pypsa_gtsp.clearing.prices import PRICING_RULES

DAY = "2020-01-15"
GAP = 0.005


def priced_day(pricing: str) -> Callable[[], float]:
    """The call returns what the price stage adds to the rest, in CPU time.

    The search for the schedule is the same under each rule. Timing it twice would only add its noise.
    """
    n = rts_gmlc(DAY, DAY)
    rule, spent = PRICING_RULES[pricing], []

    def timed(*arguments: Any) -> Any:
        start = time.process_time()
        priced = rule(*arguments)
        spent.append(time.process_time() - start)
        return priced

    def clear() -> float:
        PRICING_RULES[pricing], start = timed, time.process_time()
        r = n.gtsp.clear(pricing=pricing, mip_rel_gap=GAP)
        if r.attrs.get("pricing_gap"):
            raise RuntimeError("The prices are not exact.")
        return sum(spent) / (time.process_time() - start - sum(spent))

    return clear


def adds_at_most(share: float, pricing: str) -> Outcome:
    (ours,) = compare((priced_day, pricing))
    clearing = replace(ours, seconds=ours.seconds / (1 + ours.value))
    return Outcome(ours, clearing, f"adds {ours.value:.0%}", ours.value <= share)


BENCHMARKS = [
    Benchmark(f"RTS-GMLC, 24 h, reserves, a gap of 0.5%: {words} prices", target, run, needs_networks=True)
    for words, target, run in (
        ("fast-start", "adds at most 30% to the clearing", partial(adds_at_most, 0.3, "fast_start")),
        ("convex-hull", "adds at most 10 times the clearing", partial(adds_at_most, 10, "convex_hull")),
    )
]
