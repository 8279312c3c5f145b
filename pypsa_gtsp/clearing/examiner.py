"""A way to ask more of a clearing's models than a result keeps."""

from collections.abc import Sequence
from typing import Any

from pypsa_gtsp.clearing.problem import Engine, Problem
from pypsa_gtsp.settlement import Nodes
from pypsa_gtsp.solve import Solution


class Examiner:
    """Is given each window's model, wherever that is solved. This one asks nothing."""

    def solve(self, problem: Problem, engine: Engine) -> Solution:
        return problem.solve(engine=engine)

    def examine(self, problem: Problem, solution: Solution, nodes: Nodes) -> Sequence[Any]:
        """Return the window's findings."""
        return ()
