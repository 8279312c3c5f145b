"""Print a Markdown table of the benchmarks whose suite or market holds one of the given words."""

from __future__ import annotations

import importlib
import os
import pkgutil
import sys

from benchmarks import suites
from benchmarks.markets import NETWORKS


def main(words: list[str]) -> None:
    print("| market | target | this package | baseline | measured | verdict |")
    print("| --- | --- | --- | --- | --- | --- |")
    for suite in pkgutil.iter_modules(suites.__path__):
        for benchmark in importlib.import_module(f"{suites.__name__}.{suite.name}").BENCHMARKS:
            if words and not any(word == suite.name or word in benchmark.market for word in words):
                continue
            if benchmark.needs_networks and NETWORKS not in os.environ:
                cells = ["", "", f"needs {NETWORKS}", "skipped"]
            else:
                outcome = benchmark.run()
                cells = [
                    outcome.ours,
                    outcome.baseline or "",
                    outcome.figure,
                    "met" if outcome.met else "**missed**",
                ]
            print(
                "| " + " | ".join(map(str, [benchmark.market, benchmark.target, *cells])) + " |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:])
