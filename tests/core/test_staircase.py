import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from singlq import InputError, Problem, UnreliableWarning, angle, solve
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles import definition, slicot
from tests.oracles.problems import (
    CLEAR_PLANTS,
    expected,
    gaussian_nilpotent,
    in_basis,
    integer_problem,
    needs_shared,
    plant,
    rescaled,
    rotated,
    sparse_rod,
)

pytestmark = pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
seeds = st.integers(0, 2**32 - 1)


def test_random_problems_match_the_definition():
    right = reliable = 0
    for seed in range(300):
        problem = integer_problem(seed)
        codims, free, constraints = definition.chain(problem)
        for found in solve(problem), solve(rotated(problem, seed)):
            is_right = (found.codims, found.free_controls) == (codims, free)
            assert is_right or not found.reliable, seed
            right, reliable = right + is_right, reliable + found.reliable
        assert angle(solve(problem), constraints) < 1e-9, seed
    assert right >= 0.995 * 600
    assert reliable >= 0.98 * 600


def test_random_problems_match_slicot():
    for seed in range(100):
        problem = integer_problem(seed)
        # At its default tolerance SLICOT takes rounding for rank on a few of these.
        assert solve(problem).codim == slicot.codim(problem, tol=1e-10), seed


def assert_same_or_unsure(problem, changed):
    first, second = solve(problem), solve(changed)
    same = (first.codims, first.free_controls) == (second.codims, second.free_controls)
    assert same or not (first.reliable and second.reliable)


@given(seeds)
def test_the_basis_and_units_of_states_and_controls_do_not_matter(seed):
    problem = integer_problem(seed)
    assert_same_or_unsure(problem, rotated(problem, seed))
    assert_same_or_unsure(problem, rescaled(problem, seed))


@given(seeds, st.integers(-60, 60), st.integers(-60, 60))
def test_the_units_of_time_and_cost_do_not_matter(seed, time, cost):
    p, time, cost = integer_problem(seed), 10.0**time, 10.0**cost
    changed = Problem(time * p.A, time * p.B, cost * p.Q, N=cost * p.N, R=cost * p.R)
    assert solve(changed).codims == solve(p).codims


@given(seeds)
def test_state_feedback_does_not_matter(seed):
    p = integer_problem(seed)
    K = np.random.default_rng(seed).integers(-1, 2, (p.m, p.n))
    Q = p.Q + p.N @ K + K.T @ p.N.T + K.T @ p.R @ K
    assert_same_or_unsure(p, Problem(p.A + p.B @ K, p.B, Q, N=p.N + K.T @ p.R, R=p.R))


@given(seeds)
def test_results_are_in_the_users_units(seed):
    problem, random = integer_problem(seed), np.random.default_rng(seed)
    x, u = (10.0 ** random.integers(-2, 3, k) for k in (problem.n, problem.m))
    found = solve(in_basis(problem, np.diag(x), np.diag(1 / x), np.diag(u)))
    back = found.constraints / np.concatenate([x, 1 / x, u])
    assert not found.reliable or angle(back, definition.chain(problem)[2]) < 1e-6


@given(seeds)
def test_the_problem_is_left_unchanged(seed):
    problem = integer_problem(seed)
    for method in "staircase", "paper", "exact":
        assert solve(problem, method).basis is not None
    for name, matrix in integer_problem(seed).matrices.items():
        np.testing.assert_array_equal(problem.matrices[name], matrix)


@pytest.mark.parametrize("method", ["staircase", "exact"])
@pytest.mark.parametrize(
    ("problem", "codims", "free"),
    [
        (Problem(0, 0, 0), (), 1),
        (Problem(np.eye(2), np.zeros((2, 0)), np.eye(2)), (), 0),
        (Problem(1, 0, 1, R=1), (1,), 0),
        (Problem(1, 0, 1, N=1), (1,), 1),
        (Problem(0, [1, 1, 1], 1), (1, 2, 3), 2),
        (Problem(0, 1, -1), (1, 2, 3), 0),
    ],
)
def test_degenerate_shapes(problem, codims, free, method):
    found = solve(problem, method)
    assert (found.codims, found.free_controls, found.reliable) == (codims, free, True)


@pytest.mark.parametrize("size", [1e-150, 1e150])
def test_extreme_magnitudes(size):
    for seed in range(30):
        p = integer_problem(seed)
        assert solve(p.replace(A=size * p.A, B=size * p.B)).codims == solve(p).codims
        assert solve(p.replace(Q=size * p.Q, N=size * p.N, R=size * p.R)).codims == solve(p).codims


@pytest.mark.parametrize("n", [1, 2, 20, 300])
def test_nilpotent_takes_n_steps(n):
    found = solve(BUILTIN_FAMILIES["nilpotent"].instance(n, 0, "uniform")(0))
    assert (found.codims, found.reliable) == (tuple(range(1, n + 1)), True)
    assert angle(found, np.hstack([np.eye(n), -np.eye(n), np.zeros((n, 1))])) < 1e-13


@pytest.mark.parametrize("n", range(10, 201, 19))
def test_a_gaussian_chain_is_right_or_unsure(n):
    found = solve(gaussian_nilpotent(n, 0))
    assert (found.steps, found.codim) == (n, n) or not found.reliable


def test_a_sparse_problem_stays_sparse():
    problem = sparse_rod(200_000)  # dense, A alone would take 320 GB
    assert solve(problem).codims == (2, 4, 6)
    assert sparse.issparse(problem.A)


def test_tol_drops_a_small_weight_and_says_when_it_is_close():
    problem = Problem([[0, 1], [0, 0]], [0, 1], np.eye(2), R=1e-8)
    assert [solve(problem, tol=tol).steps for tol in (None, 1e-11, 1e-5)] == [1, 1, 3]
    with pytest.warns(UnreliableWarning, match="step 1.*another tol"):
        assert solve(problem, tol=2e-8).margin < 10


@pytest.mark.parametrize(
    "arguments", [{"tol": 0}, {"tol": -1}, {"tol": np.nan}, {"tol": "1"}, {"method": "stairs"}]
)
def test_bad_arguments(arguments):
    with pytest.raises(InputError, match=next(iter(arguments))):
        solve(Problem(0, 1, 1), **arguments)


@needs_shared
def test_published_plants():
    found = {name: solve(plant(name)) for name in CLEAR_PLANTS}
    assert {name: (s.steps, s.codim) for name, s in found.items()} == {
        name: expected(name) for name in CLEAR_PLANTS
    }
    assert sum(structure.reliable for structure in found.values()) >= 20
    assert not solve(plant("mor_cdplayer")).reliable


@needs_shared
def test_rescaled_plants():
    right = []
    for name in CLEAR_PLANTS:
        for seed in range(5):
            found = solve(rescaled(plant(name), seed))
            right.append((found.steps, found.codim) == expected(name))
            assert right[-1] or not found.reliable, (name, seed)
    assert np.mean(right) >= 0.95


def test_the_angle_stays_proportional_to_the_noise_as_it_nears_tol():
    """The quick pass takes the small δ and the tracked one the large; they must drop the same."""
    instance = BUILTIN_FAMILIES["rank_one_cost"].instance(30, 0, "uniform")
    truth = solve(instance(0.0))
    with pytest.warns(UnreliableWarning):
        slopes = [angle(solve(instance(d), tol=1e-6), truth) / d for d in (1e-11, 1e-9, 3e-8)]
    by_the_paper = angle(solve(instance(1e-9), "paper"), truth) / 1e-9
    assert slopes == pytest.approx([by_the_paper] * 3, rel=1e-3)
