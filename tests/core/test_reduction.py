import numpy as np
import pytest
from scipy import linalg, optimize

from singlq import (
    InputError,
    NoArcError,
    Problem,
    UnreliableWarning,
    angle,
    arc,
    optimality,
    reduce,
    regulator,
)
from tests.oracles import slicot
from tests.oracles.problems import (
    CLEAR_PLANTS,
    integer_problem,
    needs_shared,
    plant,
    rescaled,
    rotated,
    sparse_rod,
)

norm = np.linalg.norm
DOUBLE_INTEGRATOR = Problem([[0, 1], [0, 0]], [0, 1], np.eye(2))


def assert_pontryagin(problem, r):
    H, G, C, D = slicot.hamiltonian_system(problem)
    z, u = np.split(r.basis, [len(H)])
    scale = norm(np.block([[H, G], [C, D]]))
    assert norm(z @ r.dynamics - H @ z - G @ u) <= 1e-8 * scale
    assert norm(C @ z + D @ u) <= 1e-8 * scale
    assert norm(z @ r.gauge) <= 1e-8
    assert r.gauge.shape == (r.basis.shape[1], r.structure.free_controls)
    np.testing.assert_allclose(r.gauge.T @ r.gauge, np.eye(r.gauge.shape[1]), atol=1e-8)
    rate = max(norm(r.dynamics), scale)
    for conserved, size in (r.hamiltonian, scale), (r.form, 1):
        assert norm(r.dynamics.T @ conserved + conserved @ r.dynamics) <= 1e-8 * size * rate
        assert norm(conserved @ r.gauge) <= 1e-8 * size
    undetermined = u - r.feedback @ z
    undetermined -= r.free_directions @ (r.free_directions.T @ undetermined)
    assert norm(undetermined) <= 1e-8 * (1 + norm(r.feedback))


def worst_mismatch(found, zeros):
    """The largest distance between matched eigenvalues, relative to their size."""
    assert len(found) == len(zeros)
    distances = np.abs(found[:, None] - zeros) / (
        1e-3 * np.abs(zeros).max(initial=0) + np.abs(zeros)
    )
    return distances[optimize.linear_sum_assignment(distances)].max(initial=0)


@pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
@pytest.mark.parametrize("change", [lambda problem, seed: problem, rotated, rescaled])
def test_random_flows_obey_pontryagin(change):
    for seed in range(200):
        problem = change(integer_problem(seed), seed)
        assert_pontryagin(problem, reduce(problem))


def test_the_exact_method_gives_the_same_system():
    for seed in range(60):
        exact, found = reduce(integer_problem(seed), "exact"), reduce(integer_problem(seed))
        assert_pontryagin(integer_problem(seed), exact)
        assert angle(exact.first_class, found.first_class) < 1e-9


@needs_shared
@pytest.mark.filterwarnings("ignore::singlq.UnreliableWarning")
@pytest.mark.parametrize("name", CLEAR_PLANTS)
def test_published_plants_obey_pontryagin_and_have_slicots_zeros(name):
    r = reduce(plant(name))
    assert_pontryagin(plant(name), r)
    if not r.gauge.size and slicot.codim(plant(name)) == r.structure.codim:
        zeros = slicot.invariant_zeros(plant(name))
        found, left, right = linalg.eig(r.dynamics, left=True)
        assert len(found) == len(zeros)
        # To first order, an eigenvalue moves by the error in the matrix times its condition number.
        allowed = 1e-12 * norm(r.dynamics) / np.abs(np.sum(left.conj() * right, axis=0))
        # True zeros come in pairs ±λ, which shows SLICOT's own error.
        its_error = np.abs(zeros[:, None] + zeros).min(axis=0, initial=np.inf)
        excess = np.abs(found[:, None] - zeros) > allowed[:, None] + 10 * its_error
        assert not excess[optimize.linear_sum_assignment(excess)].any()


@needs_shared
def test_a_gain_beyond_double_precision_is_flagged():
    with pytest.warns(UnreliableWarning, match="gain"):
        assert not reduce(plant("mor_heat")).reliable


def test_random_eigenvalues_are_slicots_zeros():
    random = np.random.default_rng(0)
    for _ in range(50):
        A, B, C, D = (random.standard_normal(shape) for shape in ((6, 6), (6, 2), (3, 6), (3, 2)))
        problem = Problem.from_output(A, B, C, D * [random.integers(2), 0])
        found = linalg.eigvals(reduce(problem).dynamics)
        assert worst_mismatch(found, slicot.invariant_zeros(problem)) < 1e-8


def test_the_hamiltonian_is_its_definition():
    for seed in range(50):
        problem = integer_problem(seed)
        r = reduce(problem)
        xi = np.random.default_rng(seed).standard_normal(len(r.dynamics))
        x, p, u = np.split(r.basis @ xi, [problem.n, 2 * problem.n])
        cost = x @ problem.Q @ x / 2 + x @ problem.N @ u + u @ problem.R @ u / 2
        value = p @ (problem.A @ x + problem.B @ u) - cost
        assert xi @ r.hamiltonian @ xi / 2 == pytest.approx(value, abs=1e-9)


def test_constraint_classes_and_the_dirac_bracket():
    with_first_class = 0
    for seed in range(200):
        problem = integer_problem(seed)
        r, J = reduce(problem), np.kron([[0, 1], [-1, 0]], np.eye(problem.n))
        first, second, bracket = r.first_class, r.second_class, r.dirac_bracket
        z = r.basis[: len(J)]
        assert len(first) + len(second) == len(J) - np.linalg.matrix_rank(z, 1e-10)
        assert norm(first @ J @ np.vstack([first, second]).T) < 1e-9
        assert np.linalg.matrix_rank(second @ J @ second.T, 1e-10) == len(second)
        correction = J @ second.T @ np.linalg.solve(second @ J @ second.T, second @ J)
        np.testing.assert_allclose(bracket, J - correction, atol=1e-8 * max(1, norm(bracket)))
        with_first_class += len(first) > 0
    assert with_first_class >= 10


def test_points_are_tested_projected_and_completed():
    r = reduce(DOUBLE_INTEGRATOR)  # p = (x₂, 0) and u = x₁
    assert r.complete([2, 3]) == pytest.approx([2, 3, 3, 0, 2])
    assert r.contains([2, 3, 3, 0, 2])
    assert not r.contains([2, 3, 3, 1e-6, 2])
    assert r.project([2, 0, 0, 5, 0]) == pytest.approx([1, 0, 0, 0, 1])
    assert r.distance([2, 0, 0, 5, 0]) == pytest.approx(27**0.5)
    with pytest.raises(InputError, match="w must have 5 entries"):
        r.project([1, 2])


def test_a_state_off_every_arc_needs_an_impulse():
    r = reduce(Problem.from_output([[0, 1], [0, 0]], [0, 1], [0, 1]))
    assert r.contains(r.complete([3, 4]))
    with pytest.raises(NoArcError, match="impulse") as caught:
        reduce(Problem.from_output([[0, 1], [0, 0]], [0, 1], [1, 0])).complete([3, 4])
    assert caught.value.distance == pytest.approx(5)


def test_doubt_carries_through():
    with pytest.warns(UnreliableWarning):
        r = reduce(DOUBLE_INTEGRATOR.replace(R=1e-8), tol=2e-8)
    assert not r.reliable
    with pytest.warns(UnreliableWarning):
        assert not regulator(r).reliable
    with pytest.warns(UnreliableWarning):
        assert optimality(r).verdict == "undecided"
    with pytest.warns(UnreliableWarning):
        assert not arc(r, [0, 0]).reliable


def test_refusals():
    with pytest.raises(InputError, match="limited to"):
        reduce(sparse_rod(5000))
    with pytest.raises(InputError, match="paper"):
        reduce(DOUBLE_INTEGRATOR, "paper")
