"""E ẋ = Ax + Bu is divided out, and the answer is right or comes with a warning."""

import warnings
from fractions import Fraction

import numpy as np
import pytest
from scipy import sparse, stats

from singlq import InputError, UnreliableWarning, load, solve
from tests.io.files import PLANT, mat, quietly


def test_whole_numbers_are_divided_exactly(tmp_path):
    problem = quietly(mat(tmp_path, A=np.eye(2), B=[[3], [1]], C=[[0, 1]], E=[[3, 1], [1, 2]]))
    assert (
        problem.unrounded["A"].tolist() == (np.array([[2, -1], [-1, 3]]) * Fraction(1, 5)).tolist()
    )
    assert problem.B.tolist() == [[1], [0]]
    assert solve(problem).steps == solve(problem, "exact").steps == 5


def test_a_diagonal_mass_matrix_keeps_a_plant_sparse(tmp_path):
    masses = np.logspace(-9, 9, 5000)
    A, E = sparse.eye_array(5000, k=1), sparse.diags_array(masses)
    problem = quietly(mat(tmp_path, A=A, B=masses[:, None], Q=np.ones(5000), E=E))
    assert np.array_equal(problem.A.diagonal(1), 1 / masses[:-1])
    assert np.all(problem.B == 1)


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("digits", range(0, 13, 2))
def test_the_structure_is_right_or_doubted(tmp_path, rotated, digits):
    rng = np.random.default_rng(digits)
    for _ in range(5):
        # Five integrators lie between u and y, whatever the other entries are.
        A, B, C = np.triu(rng.uniform(1, 2, (5, 5)), -1), np.eye(5)[:, :1], np.eye(5)[-1:]
        T, U, V = stats.ortho_group.rvs(5, size=3, random_state=rng)
        A, B, C = (T @ A @ T.T, T @ B, C @ T.T) if rotated else (A, B, C)
        units = 10.0 ** rng.integers(-8, 8, (5, 1))
        E = units * (U @ np.diag(np.logspace(0, -digits, 5)) @ V)
        with warnings.catch_warnings(record=True, action="always") as caught:
            codim = solve(load(mat(tmp_path, A=E @ A, B=E @ B, C=C, E=E))).codim
        assert codim == 11 or any(each.category is UnreliableWarning for each in caught)
        assert digits > 0 or not caught
        assert digits < 6 or "condition number" in str(caught[0].message)


@pytest.mark.parametrize(
    "E",
    [
        np.diag([1, 0.1, 0]),
        np.ones((3, 3)),
        np.outer([0.1, 0.2, 0.7], [1, 3, 0.3]) + np.diag([0.1, 0, 0]),
    ],
)
def test_a_singular_one_is_refused(tmp_path, E):
    with pytest.raises(InputError, match=r"E is singular.*descriptor"):
        load(mat(tmp_path, **PLANT, E=E))
