import numpy as np
import pytest
from scipy import sparse

from singlq import Problem, UnreliableWarning, angle, solve
from singlq.core.structure.staircase.method import solve_staircase
from tests.oracles.problems import (
    compleib,
    expected_compleib,
    integer_plant,
    needs_shared,
    rescaled,
    rotated,
    sparse_rod,
)


@pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
def test_random_plants_match_exact_arithmetic_in_any_basis_and_units():
    sure = 0
    for seed in range(150):
        problem = integer_plant(seed)
        exact = solve(problem, "exact")
        for found in map(solve, (problem, rotated(problem, seed), rescaled(problem, seed))):
            same = (found.codims, found.free_controls) == (exact.codims, exact.free_controls)
            assert same or not found.reliable, seed
            sure += found.reliable
        assert angle(solve(problem), exact) < 1e-9, seed
    assert sure >= 0.98 * 450


@needs_shared
def test_compleib_is_right_and_reliable():
    for name, row in expected_compleib().items():
        found = solve(compleib(name)[0])
        truth = [int(row[key]) for key in ("steps", "codim", "free_controls")]
        assert [found.steps, found.codim, found.free_controls, found.doubt] == [*truth, None], name


def test_an_ill_conditioned_first_markov_parameter_is_not_squared():
    C = np.array([[1, 1, 0], [1, 1 + 2.0**-30, 1]])
    problem = Problem.from_output([[0, 1, 0], [0, 0, 1], [1, 2, 3]], np.eye(3, 2), C)
    found = solve(problem)
    assert (found.codims, found.reliable) == (solve(problem, "exact").codims, True)
    assert solve(problem, tol=1e-12).codims == solve_staircase(problem, 1e-12).codims != (2, 4, 6)


def test_an_entry_at_rounding_level_that_decides_is_named():
    with pytest.warns(UnreliableWarning, match="entries of C"):
        solve(Problem.from_output([[0, 1], [-1, -1]], [0, 1], [1, 1e-17]))


def test_a_sparse_plant_stays_sparse():
    rod = sparse_rod(200_000)
    found = solve(Problem.from_output(rod.A, rod.B, sparse.eye_array(rod.n, format="csr")))
    assert found.codims == (2, 4, 6)
    assert angle(found, solve(rod)) < 1e-12
