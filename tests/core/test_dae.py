import numpy as np
import pytest
from scipy import linalg

from singlq import InputError, dae_structure, solve
from tests.oracles import slicot
from tests.oracles.problems import integer_problem


def kronecker_form(finite=0, infinite=(), right=(), left=()):
    """E and F with the given sizes of blocks. `right` blocks have a free variable."""
    blocks = [(np.eye(finite), np.diag(np.arange(finite, dtype=float)))]
    blocks += [(np.eye(k, k=1), np.eye(k)) for k in infinite]
    blocks += [(np.eye(k, k + 1), np.eye(k, k + 1, 1)) for k in right]
    blocks += [(np.eye(k + 1, k), np.eye(k + 1, k, -1)) for k in left]
    return [linalg.block_diag(*matrices) for matrices in zip(*blocks, strict=True)]


@pytest.mark.parametrize(
    "form",
    [
        {"finite": 3},
        {"infinite": [1]},
        {"finite": 2, "infinite": [3, 1]},
        {"finite": 1, "infinite": [6, 6, 2]},
        {"right": [2, 1]},
        {"left": [3]},
        {"finite": 2, "infinite": [2], "right": [3], "left": [4, 1]},
    ],
)
def test_kronecker_forms_in_any_basis_and_units(form):
    """Theorem 1, and its extension: infinite and left blocks lose one variable a step."""
    E, F = kronecker_form(**form)
    sizes = [*form.get("infinite", []), *form.get("left", [])]
    codims = tuple(sum(min(k, size) for size in sizes) for k in range(1, max(sizes, default=0) + 1))
    random = np.random.default_rng(0)
    for _ in range(10):
        P, T = (np.linalg.qr(random.standard_normal((k, k)))[0] for k in E.shape)
        P, T = (
            (10.0 ** random.integers(-2, 3, len(P)) * P.T).T,
            T * 10.0 ** random.integers(-2, 3, len(T)),
        )
        for left, right in (np.eye(len(P)), np.eye(len(T))), (P, T):
            found = dae_structure(left @ E @ right, left @ F @ right)
            assert (found.codims, found.reliable) == (codims, True)
            image = linalg.orth(E @ right @ found.basis, 1e-10)
            moved = F @ right @ found.basis
            np.testing.assert_allclose(moved - image @ (image.T @ moved), 0, atol=1e-8)


def test_pontryagins_equations_are_such_an_equation():
    for seed in range(100):
        problem = integer_problem(seed)
        H, G, C, D = slicot.hamiltonian_system(problem)
        E = np.diag([1.0] * len(H) + [0.0] * problem.m)
        assert dae_structure(E, np.block([[H, G], [C, D]])).codims == solve(problem).codims


def test_zero_pencil_and_bad_shapes():
    assert dae_structure(np.zeros((2, 3)), np.zeros((2, 3))).basis.shape == (3, 3)
    with pytest.raises(InputError, match="F must be 2 × 2"):
        dae_structure(np.eye(2), np.eye(3))
