import tracemalloc

import numpy as np
import pytest
from scipy import sparse

from singlq import Problem, UnreliableWarning, solve
from singlq.core.structure.paper import solve_paper
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles.problems import integer_problem, rotated, sparse_rod
from tests.oracles.pseudocode import pseudocode


def assert_same_decisions(problem, tol):
    steps, phi = pseudocode(problem, tol)
    found = solve_paper(problem, tol)
    assert found.steps == steps
    np.testing.assert_array_equal(found.balanced_constraints, phi)


@pytest.mark.parametrize("tol", [1e-6, 0.03])
def test_it_agrees_with_the_pseudocode_on_random_problems(tol):
    for seed in range(300):
        assert_same_decisions(rotated(integer_problem(seed), seed), tol)
        assert_same_decisions(integer_problem(seed), tol)


@pytest.mark.parametrize("family", BUILTIN_FAMILIES)
@pytest.mark.parametrize("n", [2, 7, 20])
def test_it_agrees_with_the_pseudocode_where_the_families_break_down(family, n):
    instance = BUILTIN_FAMILIES[family].instance(n, 0, "uniform")
    for delta in np.logspace(-9, -2, 15):
        assert_same_decisions(instance(delta), 1e-6)


def test_its_smallest_wrong_answer_is_flagged():
    problem = Problem([[0]], [[1, 1]], [[2]], N=[[1, 0]], R=[[1, 0], [0, 0]])
    with pytest.warns(UnreliableWarning, match="differs at step 3"):
        found = solve(problem, "paper")
    assert (found.steps, found.codim, found.reliable) == (2, 3, False)
    assert solve(problem).codims == solve(problem, "exact").codims == (2, 3, 4)


def test_a_sparse_output_is_not_squared_into_a_dense_weight():
    rod = sparse_rod(20_000)
    problem = Problem.from_output(rod.A, rod.B[:, :1], sparse.csr_array(rod.B[:, :1].T))
    tracemalloc.start()
    found = solve_paper(problem, None)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found.codims == (1, 2, 3)
    assert peak < 100e6  # dense, Q would take 3.2 GB


def test_overflowing_powers_end_in_a_warning():
    A = 1e60 * np.eye(6, k=1)
    with pytest.warns(UnreliableWarning, match="outgrew"):
        solve(Problem(A, np.ones(6), A + A.T, N=np.ones(6)), "paper")
