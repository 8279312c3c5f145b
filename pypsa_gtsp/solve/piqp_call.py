"""One call of PIQP, here or in a process of its own. PIQP has no time limit, and hears no Ctrl-C.

That process runs this file as a script. It imports nothing of the package, so that it starts at once.
"""

import pickle
import subprocess
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import piqp

Answer = tuple[str, np.ndarray, np.ndarray, np.ndarray]
"""How PIQP ended, its point, and the duals of the equations and of the other rows."""


def solve(data: tuple[Any, ...], settings: Mapping[str, Any]) -> Answer:
    """`data` holds the arguments of PIQP's `setup`."""
    solver = piqp.SparseSolver()
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    solver.setup(*data)
    end, result = solver.solve(), solver.result
    return end.name, np.array(result.x), -result.y, result.z_l - result.z_u


def solve_apart(data: tuple[Any, ...], settings: Mapping[str, Any], seconds: float) -> Answer:
    """The process is killed when the time is up, or on Ctrl-C."""
    ended = subprocess.run(
        [sys.executable, "-P", __file__],
        # PIQP's log would mix with the answer.
        input=pickle.dumps((data, {**settings, "verbose": False})),
        capture_output=True,
        timeout=seconds if np.isfinite(seconds) else None,
        check=True,
    )
    return pickle.loads(ended.stdout)


if __name__ == "__main__":
    pickle.dump(solve(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
