import numpy as np
import pytest
import scipy.sparse as sp

from pypsa_gtsp.solve import Program, optimality


def nearest_to_zero(row_lower, row_upper):
    """Minimise x^2 with x in each of some ranges."""
    rows = sp.csr_array(np.ones((len(row_lower), 1)))
    free = np.array([-np.inf]), np.array([np.inf])
    return Program(np.zeros(1), *free, rows, np.array(row_lower), np.array(row_upper), sp.csr_array([[2.0]]))


def test_huge_duals_do_not_excuse_a_broken_row():
    program = nearest_to_zero([3.0, -np.inf], [np.inf, 1.0])
    point = optimality.solution_at(program, np.array([2.0]), np.array([1e12 + 4, -1e12]))
    assert optimality.error(program, point) == pytest.approx(0.5)


def test_polish_makes_an_interior_point_exact():
    program = nearest_to_zero([3.0, -np.inf], [np.inf, 9.0])
    exact = optimality.polish(
        program, optimality.solution_at(program, np.array([3.001]), np.array([6.01, -1e-4]))
    )
    np.testing.assert_allclose([*exact.x, *exact.row_duals], [3, 6, 0], rtol=1e-13)
