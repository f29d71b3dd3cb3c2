import numpy as np
import pytest
from scipy import linalg

from singlq import InputError, angle, solve
from tests.oracles.problems import integer_problem, rescaled, sparse_rod


@pytest.mark.parametrize("theta", [0, 1e-15, 1e-8, 0.3, 1.5, np.pi / 2 - 1e-9])
def test_the_angle_of_a_known_rotation(theta):
    turned = [[1, 0, 0, 0], [0, np.cos(theta), np.sin(theta), 0]]
    assert angle(np.eye(2, 4), turned) == pytest.approx(theta, rel=1e-12, abs=1e-30)


@pytest.mark.parametrize("rows", [(1, 1), (2, 5), (5, 2), (6, 7), (7, 7)])
def test_the_angle_agrees_with_scipy_over_the_smaller_dimension(rows):
    first, second = (np.random.default_rng(k).standard_normal((r, 8)) for k, r in enumerate(rows))
    assert angle(first, second) == pytest.approx(linalg.subspace_angles(first.T, second.T).max())


@pytest.mark.parametrize("count", [4, 10, 40])
@pytest.mark.parametrize("largest", [0, 1e-6, 0.8])
def test_the_largest_angle_is_found_however_close_the_others_are(count, largest):
    turn = np.linalg.qr(np.random.default_rng(count).standard_normal((count, count)))[0]
    for ratio in 1 - np.append(np.logspace(-12, 0, 49), 0):
        thetas = largest * np.append(1, np.full(count - 1, ratio))
        turned = turn @ np.hstack([np.diag(np.cos(thetas)), np.diag(np.sin(thetas))])
        assert angle(np.eye(count, 2 * count), turned) == pytest.approx(largest, rel=1e-13, abs=0)


def test_dependent_rows_do_not_count():
    assert angle([[1, 0, 0], [2, 0, 0], [0, 0, 0]], [[1, 1, 0]]) == pytest.approx(np.pi / 4)


def test_different_widths_are_refused():
    with pytest.raises(InputError, match="2 and 3 columns"):
        angle([[1, 0]], [[1, 0, 0]])


@pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
@pytest.mark.parametrize("method", ["staircase", "exact", "paper"])
def test_the_basis_is_an_orthonormal_null_space(method):
    for seed in range(60):
        problem = integer_problem(seed)
        found = solve(rescaled(problem, seed) if method == "staircase" else problem, method)
        width = 2 * problem.n + problem.m
        assert found.constraints.shape == (found.codim, width)
        np.testing.assert_allclose(
            found.basis.T @ found.basis, np.eye(width - found.codim), atol=1e-13
        )
        np.testing.assert_allclose(found.constraints @ found.basis, 0, atol=1e-13)


def test_a_basis_too_large_to_hold_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        solve(sparse_rod(20_000)).basis  # noqa: B018
