from types import SimpleNamespace

import linopy
import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_gtsp.solve import Program
from pypsa_gtsp.studies.segments import find_segments

VALUES = np.r_[np.arange(-20.0, 21.0), np.inf]
RULES = {
    "line": lambda value: 3 * value + 1,
    "maximum": lambda value: max(value, 7),
    "symmetric clip": lambda value: np.clip(value, -5, 5),
    "square": lambda value: value**2,
    "off at zero": lambda value: np.inf if value == 0 else value,
}


@pytest.mark.parametrize("name", RULES)
def test_every_value_gets_its_true_bound_and_at_most_one_model(name):
    built, matrices = [], SimpleNamespace(m=linopy.Model())

    def build(value):
        built.append(value)
        upper, none = np.array([RULES[name](value)], dtype=float), np.zeros(0)
        program = Program(np.ones(1), np.zeros(1), upper, sp.csr_array((0, 1)), none, none)
        wiring = SimpleNamespace(emergency_mw=none)
        return SimpleNamespace(program=program, is_lazy=True, matrices=matrices, wiring=wiring)

    stretches = list(find_segments(build, VALUES))
    bounds = [stretch.program_at(value).upper[0] for stretch in stretches for value in stretch.values]
    np.testing.assert_allclose(bounds, [RULES[name](value) for value in VALUES], atol=1e-12)
    assert len(built) == len(set(built))
    assert name != "line" or len(built) == 5
