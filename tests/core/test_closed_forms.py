import numpy as np
import pytest

from singlq import Problem, condition_estimates, constraint_blocks
from singlq.core.structure.paper import solve_paper
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles.problems import integer_problem


def test_theorem_2_gives_the_rows_of_the_recursion():
    problems = [integer_problem(seed) for seed in range(400)]
    problems = [problem.replace(R=0) for problem in problems if problem.m == 1]
    problems.append(BUILTIN_FAMILIES["nilpotent"].instance(8, 0, "uniform")(0))
    for problem in problems:
        for step, row in enumerate(solve_paper(problem, 1e-6).balanced_constraints, start=1):
            closed = np.hstack(constraint_blocks(problem, step))[0]
            assert np.array_equal(closed, row) or np.array_equal(closed, -row)  # the SVD's sign


def measured_and_estimated(problem, random, step):
    changes = {name: random.standard_normal(problem.matrices[name].shape) for name in "ABQN"}
    changes["Q"] += changes["Q"].T
    perturbed = problem.replace(**{k: problem.matrices[k] + 1e-9 * E for k, E in changes.items()})
    pairs = zip(constraint_blocks(problem, step), constraint_blocks(perturbed, step), strict=True)
    measured = [np.linalg.norm(new - old, 2) / np.linalg.norm(old, 2) for old, new in pairs]
    return np.array(measured), np.array(condition_estimates(problem, perturbed, step))


@pytest.mark.parametrize("step", [2, 3, 4])
def test_the_estimates_cover_measured_changes_of_generic_problems(step):
    random = np.random.default_rng(step)
    for _ in range(50):
        A, Q, B, N = random.standard_normal((4, 5, 5))
        measured, estimated = measured_and_estimated(Problem(A, B, Q + Q.T, N=N), random, step)
        assert np.all(measured <= estimated)


def test_the_estimates_fail_where_a_block_cancels():
    random = np.random.default_rng(0)
    N = np.eye(2) + 1e-6 * np.eye(2, k=1)  # ρ = BᵀN − NᵀB is nearly 0
    measured, estimated = measured_and_estimated(
        Problem(np.eye(2), np.eye(2), np.eye(2), N=N), random, 2
    )
    assert measured[2] > 1e4 * estimated[2]


def test_the_estimates_say_nothing_if_a_singular_matrix_is_perturbed():
    assert condition_estimates(Problem(0, 1, 1), Problem(1e-9, 1, 1), 2).beta == np.inf
