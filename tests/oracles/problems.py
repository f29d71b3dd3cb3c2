"""Random problems, changes of basis and units, and the published plants."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from flint import fmpz_mat
from scipy import sparse

from singlq import Problem
from tests.oracles import slicot

SHARED = Path(__file__).parents[3] / "shared"
needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference data is not in a folder 'shared' beside the checkout"
)


def integer_problem(seed, convex=None):
    """n ≤ 8 and m ≤ 4, sparse enough for long chains, gauge freedom and every rank of R."""
    random = np.random.default_rng(seed)
    n, m = random.integers(1, 9), random.integers(1, 5)

    def draw(rows, columns):
        density = random.choice([0.2, 0.4, 0.7, 1])
        return random.integers(-2, 3, (rows, columns)) * (random.random((rows, columns)) < density)

    A, B = draw(n, n), draw(n, m)
    if random.random() < 0.5 if convex is None else convex:
        outputs = random.integers(1, n + m + 1)
        C = draw(outputs, n)
        rank = random.integers(0, m + 1)
        D = draw(outputs, rank) @ draw(rank, m)
        return Problem(A, B, C.T @ C, N=C.T @ D, R=D.T @ D)
    Q, G = draw(n, n), draw(m, random.integers(0, m + 1))
    R = G * random.choice([-1, 1], G.shape[1]) @ G.T
    return Problem(A, B, Q + Q.T, N=draw(n, m) * random.integers(0, 2), R=R)


def in_basis(problem, T, T_inverse, E):
    """The problem in the variables of x = T x̃ and u = E ũ."""
    A, B = T_inverse @ problem.A @ T, T_inverse @ problem.B @ E
    if problem.C is not None:
        return Problem.from_output(A, B, problem.C @ T, problem.D @ E)
    Q, R = T.T @ problem.Q @ T, E.T @ problem.R @ E
    return Problem(A, B, (Q + Q.T) / 2, N=T.T @ problem.N @ E, R=(R + R.T) / 2)


def rotated(problem, seed):
    random = np.random.default_rng([seed, 1])
    T, E = (np.linalg.qr(random.standard_normal((k, k)))[0] for k in (problem.n, problem.m))
    return in_basis(problem, T, T.T, E)


def rescaled(problem, seed):
    """Every state and control in a unit from 10⁻³ to 10³."""
    random = np.random.default_rng([seed, 2])
    states, controls = (10.0 ** random.integers(-3, 4, k) for k in (problem.n, problem.m))
    return in_basis(problem, np.diag(states), np.diag(1 / states), np.diag(controls))


def gaussian_nilpotent(n, seed):
    """The third family with a Gaussian A. Its exact steps and codim are n."""
    A, B = np.random.default_rng([seed, n]).standard_normal((n, n)), np.ones((n, 1))
    return Problem(A, B, A + A.T, N=B)


def sparse_rod(n):
    """Heat along a rod, driven at two places. It has 3 steps and codim 6."""
    A = sparse.diags_array([1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    B = np.zeros((n, 2))
    B[n // 3, 0] = B[2 * n // 3, 1] = 1
    return Problem(A, B, sparse.eye_array(n, format="csr"))


def expected_plants():
    """The rows of expected.csv by plant, or none without the reference data."""
    if not SHARED.is_dir():
        return {}
    with (SHARED / "plants" / "expected.csv").open() as stream:
        return {row["plant"]: row for row in csv.DictReader(stream)}


def plant(name):
    with np.load(SHARED / "plants" / f"{name}.npz") as file:
        return Problem.from_output(file["A"], file["B"], file["C"])


def expected(name):
    row = expected_plants()[name]
    return int(row["steps"]), int(row["codim"])


PLANTS = list(expected_plants())
CLEAR_PLANTS = [name for name, row in expected_plants().items() if row["ambiguous"] == "no"]


def expected_compleib():
    """The rows of COMPleib's expected.csv by problem, or none without the reference data."""
    if not SHARED.is_dir():
        return {}
    with (SHARED / "compleib" / "expected.csv").open() as stream:
        return {row["name"]: row for row in csv.DictReader(stream)}


def compleib(name):
    """A problem, and its least cost where that is known."""
    with np.load(SHARED / "compleib" / f"{name}.npz") as file:
        return Problem.from_output(*(file[key] for key in "ABCD")), file.get("P")


def singular_without_cross_weight():
    """The published problems, by name, for which R + εI promises a gain margin."""
    every = {name: compleib(name)[0] for name in expected_compleib()}
    every |= {name: plant(name) for name in PLANTS}
    return {
        name: problem
        for name, problem in every.items()
        if np.linalg.matrix_rank(problem.D) < problem.m and not problem.N.any()
    }


def hard_cases():
    """Inputs that were once answered wrongly, by name, or none without the reference data."""
    return json.loads((SHARED / "hard" / "cases.json").read_text()) if SHARED.is_dir() else {}


def carex():
    """Each name with its problem, and its published solution if it has one."""
    for path in sorted(SHARED.glob("carex/*.npz")):
        with np.load(path) as file:
            yield path.stem, (Problem(**{key: file[key] for key in "ABQNR"}), file.get("X"))


def integer_plant(seed):
    """As `integer_problem`, but with the cost given by C and D."""
    random = np.random.default_rng([seed, 3])
    n, m = random.integers(1, 8), random.integers(1, 4)
    outputs, rank = random.integers(1, n + m + 1), random.integers(0, m + 1)

    def draw(*shape):
        return random.integers(-2, 3, shape) * (random.random(shape) < random.choice([0.3, 0.6, 1]))

    D = draw(outputs, rank) @ draw(rank, m)
    return Problem.from_output(draw(n, n), draw(n, m), draw(outputs, n), D)


def is_stabilisable(problem):
    """For small integer matrices, whose controllable subspace is found exactly."""
    powers = [np.linalg.matrix_power(problem.A, k) @ problem.B for k in range(problem.n)]
    kernel, count = fmpz_mat(np.hstack(powers).T.astype(int).tolist()).nullspace()
    stuck = np.linalg.qr(np.array(kernel.tolist(), dtype=float)[:, :count])[0]
    return bool(np.all(np.linalg.eigvals(stuck.T @ problem.A @ stuck).real < -1e-2))


def with_weights(problem):
    return Problem(problem.A, problem.B, problem.Q, N=problem.N, R=problem.R)


def made_indefinite(problem, X):
    """The cost plus d(½xᵀXx)/dt, which takes X from the least cost."""
    A, B = problem.A, problem.B
    return Problem(A, B, problem.Q + A.T @ X + X @ A, N=problem.N + X @ B, R=problem.R)


def changes_of_variables(problem, seed):
    """T, its inverse and E for `in_basis`: no change, a rotation, and units from 10⁻³ to 10³."""
    random, sizes = np.random.default_rng([seed, 4]), (problem.n, problem.m)
    T, E = (np.linalg.qr(random.standard_normal((k, k)))[0] for k in sizes)
    x, u = (10.0 ** random.integers(-3, 4, k) for k in sizes)
    same = np.eye(problem.n), np.eye(problem.n), np.eye(problem.m)
    return same, (T, T.T, E), (np.diag(x), np.diag(1 / x), np.diag(u))


def plant_with_growth(seed):
    """An integer plant with an unstable mode or zero that the cost does not see, and the fastest
    rate at which one grows. Every third plant is square, and has such a zero by chance."""
    random = np.random.default_rng([seed, 5])
    while seed % 3 == 0:
        n, m = random.integers(2, 6), random.integers(1, 3)
        A, B, C = (random.integers(-3, 4, shape) for shape in ((n, n), (n, m), (m, n)))
        if abs(np.linalg.det(C @ B)) > 0.5:
            zeros = np.linalg.eigvals(A - B @ np.linalg.solve(C @ B, C @ A))
            if zeros.real.max() > 0.1:
                return Problem.from_output(A, B, C), zeros.real.max()
    seen, rate = integer_plant(seed), random.integers(1, 4)
    while seen.n > 4:
        seen = integer_plant(random.integers(2**32))
    unseen = rate * np.array([[1, 2], [-2, 1]]) if random.random() < 0.3 else np.array([[rate]])
    k, n = len(unseen), seen.n + len(unseen)
    A = np.block([[seen.A, np.zeros((seen.n, k))], [random.integers(-1, 2, (k, seen.n)), unseen]])
    B = np.vstack([seen.B, random.integers(-2, 3, (k, seen.m))])
    problem = Problem.from_output(A, B, np.pad(seen.C, ((0, 0), (0, k))), seen.D)
    if seed % 3 == 1:  # an integer change of basis hides the mode without rounding
        T = np.eye(n) + np.tril(random.integers(-1, 2, (n, n)), -1).T
        problem = in_basis(problem, T, np.linalg.inv(T).round(), np.eye(seen.m))
    return problem, np.append(np.linalg.eigvals(A), slicot.invariant_zeros(problem)).real.max()


def with_rounding_entries(seed):
    """A plant with many zeros and a last state that only decays, and the same with some of the
    zeros of A, B and C replaced by entries from 10⁻¹⁸ to 10⁻¹⁵. Its CB is invertible."""
    random = np.random.default_rng([seed, 6])
    n, m = random.integers(2, 6), random.integers(1, 3)
    while True:
        A, B, C = (
            random.integers(-3, 4, shape) * (random.random(shape) < 0.8)
            for shape in ((n, n), (n, m), (m + seed % 2, n))
        )
        A, B, C = np.pad(A, (0, 1)), np.pad(B, ((0, 1), (0, 0))), np.pad(C, ((0, 0), (0, 1)))
        A[-1, -1] = -1
        if np.linalg.matrix_rank(C @ B) == m:
            break

    def noisy(M):
        entries = random.choice([-1, 0, 1], M.shape) * 10 ** random.uniform(-18, -15, M.shape)
        return np.where(M == 0, entries, M)

    return Problem.from_output(A, B, C), Problem.from_output(noisy(A), noisy(B), noisy(C))
