import numpy as np
import pytest
from scipy import integrate, sparse
from scipy.sparse.linalg import spsolve

from singlq import (
    InputError,
    ManyArcsWarning,
    NoArcError,
    Problem,
    angle,
    arc,
    optimality,
    regulator,
)
from tests.oracles import slicot, small_weight
from tests.oracles.problems import integer_problem, needs_shared, plant, rescaled

DOUBLE_INTEGRATOR = Problem([[0, 1], [0, 0]], [0, 1], np.eye(2))


def gaussian_problem(seed, weighted):
    """Five states and two controls, of which `weighted` have a cost and a cross term."""
    random = np.random.default_rng(seed)
    A, B, C, D = (random.standard_normal(shape) for shape in ((5, 5), (5, 2), (4, 5), (4, 2)))
    return Problem.from_output(A, B, C, D * (np.arange(2) < weighted))


def riccati(problem, epsilon=0.0):
    P, K = small_weight.riccati(problem, epsilon)
    return P, -K


def assert_is_a_trajectory(problem, found):
    """The samples obey the dynamics, and their running cost adds up to the cost."""
    t, x, u = found.t.values, found.x.values, found.u.values
    moved = integrate.cumulative_simpson(x @ problem.A.T + u @ problem.B.T, x=t, axis=0, initial=0)
    np.testing.assert_allclose(x - x[0], moved, atol=1e-5 * (1 + np.abs(x).max()))
    running = ((x @ problem.Q / 2 + u @ problem.N.T) * x).sum(1) + (u @ problem.R * u).sum(1) / 2
    assert integrate.simpson(running, x=t) == pytest.approx(float(found.cost), rel=1e-4, abs=1e-6)


def transcription(problem, x0, x1, horizon, intervals):
    """The states and cost of the midpoint rule's quadratic programme."""
    n, m, h = problem.n, problem.m, horizon / intervals
    before, after = (sparse.eye_array(intervals, intervals + 1, k=k) for k in (0, 1))
    middle, each = sparse.kron((before + after) / 2, np.eye(n)), sparse.eye_array(intervals)
    cross = middle.T @ sparse.kron(each, problem.N)
    states = middle.T @ sparse.kron(each, problem.Q) @ middle
    hessian = h * sparse.block_array([[states, cross], [cross.T, sparse.kron(each, problem.R)]])
    steps = sparse.kron(after - before, np.eye(n)) - h * sparse.kron(each, problem.A) @ middle
    ends = sparse.kron(sparse.eye_array(intervals + 1, format="csr")[[0, intervals]], np.eye(n))
    rows = sparse.block_array([[steps, -h * sparse.kron(each, problem.B)], [ends, None]])
    system = sparse.block_array([[hessian, rows.T], [rows, None]], format="csc")
    solution = spsolve(system, np.concatenate([np.zeros(system.shape[0] - 2 * n), x0, x1]))
    unknowns = solution[: (intervals + 1) * n + intervals * m]
    return unknowns[: (intervals + 1) * n].reshape(-1, n), unknowns @ hessian @ unknowns / 2


def test_the_double_integrator():
    found = regulator(DOUBLE_INTEGRATOR)
    assert angle(found.constraints, [[1, 1]]) < 1e-14
    assert found.gain @ [1, -1] == pytest.approx([1])
    assert found.eigenvalues == pytest.approx([-1])
    path = arc(DOUBLE_INTEGRATOR, [3, -3])
    assert float(path.cost) == pytest.approx(4.5)
    np.testing.assert_allclose(path.x, 3 * np.outer(np.exp(-path.t), [1, -1]))
    np.testing.assert_allclose(path.u[:, 0], path.x[:, 0])
    assert (path.verdict, path.attrs["unique"], path.reliable) == ("minimum", 1, 1)


def test_a_state_off_the_line_needs_an_impulse_or_is_moved():
    with pytest.raises(NoArcError, match="impulse") as caught:
        arc(DOUBLE_INTEGRATOR, [1, 0])
    assert caught.value.distance == pytest.approx(0.5**0.5)
    path = arc(DOUBLE_INTEGRATOR, [1, 0], nearest=True)
    assert (*path.x[0].values, path.moved) == pytest.approx((0.5, -0.5, 0.5**0.5))
    with pytest.raises(NoArcError):
        arc(DOUBLE_INTEGRATOR, [1, 0], [0, 0], 1.0)


@pytest.mark.parametrize("seed", range(30))
def test_a_regular_weight_gives_the_riccati_solution_in_any_units(seed):
    for problem in gaussian_problem(seed, 2), rescaled(gaussian_problem(seed, 2), seed):
        (P, K), found = riccati(problem), regulator(problem)
        np.testing.assert_allclose(found.cost_matrix, P, rtol=1e-6)
        np.testing.assert_allclose(found.gain, K, rtol=1e-6)
        assert found.cost(np.ones(5)) == pytest.approx(P.sum() / 2)


@needs_shared
@pytest.mark.parametrize("name", ["b767_flutter", "j100_jet_engine", "mor_building", "pendula_3"])
def test_published_plants_with_a_regular_weight(name):
    given = plant(name)
    problem = Problem(given.A, given.B, given.Q, R=np.eye(given.m))
    (P, K), found = riccati(problem), regulator(problem)
    assert np.linalg.norm(found.cost_matrix - P) < 1e-6 * np.linalg.norm(P)
    assert np.linalg.norm(found.gain - K) < 1e-6 * np.linalg.norm(K)


@pytest.mark.parametrize("weighted", [0, 1])
@pytest.mark.parametrize("seed", range(15))
def test_a_singular_weight_gives_the_limit_of_cheap_control(seed, weighted):
    problem = gaussian_problem(seed, weighted)
    found = regulator(problem)
    V = found.basis
    assert V.shape == (5, 3 + weighted)
    closed_loop = (problem.A + problem.B @ found.gain) @ V
    np.testing.assert_allclose(found.constraints @ closed_loop, 0, atol=1e-8)
    errors = []
    for epsilon in 1e-6, 1e-8:
        P, K = riccati(problem, epsilon)
        # After its boundary layer, the cheap loop moves along its slow modes.
        values, vectors = np.linalg.eig(problem.A + problem.B @ K)
        slow = vectors[:, np.argsort(np.abs(values))[: V.shape[1]]]
        pairs = (V.T @ P @ V, V.T @ found.cost_matrix @ V), (K @ slow, found.gain @ slow)
        errors.append(
            [np.linalg.norm(cheap - ours) / np.linalg.norm(ours) for cheap, ours in pairs]
        )
    assert max(errors[1]) < 1e-3
    assert np.all(np.array(errors[1]) < np.array(errors[0]) / 5)


@pytest.mark.parametrize("weighted", [0, 1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_finite_arcs_match_a_direct_transcription(seed, weighted):
    problem = gaussian_problem(seed, weighted)
    x0, x1 = np.random.default_rng(seed).standard_normal((2, 5))
    found = arc(problem, x0, x1, 3.0, times=np.linspace(0, 3, 2001), nearest=weighted < 2)
    assert_is_a_trajectory(problem, found)
    states, cost = transcription(problem, found.x[0], found.x[-1], 3.0, 2000)
    assert cost == pytest.approx(float(found.cost), rel=1e-4)
    np.testing.assert_allclose(states, found.x, atol=2e-3 * np.abs(states).max())


@pytest.mark.parametrize("time_constants", [100, 1e6])
@pytest.mark.parametrize("weighted", [0, 1, 2])
def test_a_long_horizon_is_two_infinite_ones_back_to_back(weighted, time_constants):
    problem = gaussian_problem(0, weighted)
    leaving, arriving = regulator(problem), regulator(problem.replace(A=-problem.A, B=-problem.B))
    x0, x1 = leaving.basis.sum(axis=1), arriving.basis.sum(axis=1)
    found = arc(problem, x0, x1, time_constants / -leaving.eigenvalues.real.max())
    assert float(found.cost) == pytest.approx(leaving.cost(x0) + arriving.cost(x1), rel=1e-10)
    np.testing.assert_allclose(found.x[[0, 200, -1]], [x0, 0 * x0, x1], atol=1e-10)


@pytest.mark.parametrize("horizon", [0.01, 1, 1e4])
def test_modes_on_the_axis_have_finite_arcs_but_do_not_come_to_rest(horizon):
    least_energy = DOUBLE_INTEGRATOR.replace(Q=np.zeros((2, 2)), R=1)
    assert float(arc(least_energy, [1, 0], [0, 0], horizon).cost) == pytest.approx(6 / horizon**3)
    with pytest.raises(NoArcError):
        arc(least_energy, [1, 0])


def test_a_repeated_stable_mode_comes_to_rest():
    problem = Problem([[-1, 1, 0], [0, -1, 0], [0, 0, 0]], [0, 0, 1], np.diag([1, 1, 0]), R=1)
    assert angle(regulator(problem).constraints, [[0, 0, 1]]) < 1e-12


def test_an_unstabilisable_state_has_no_arc():
    with pytest.raises(NoArcError):
        arc(Problem(np.eye(2), [0, 1], np.eye(2), R=1), [1, 1])


def test_conjugate_points_have_many_arcs_or_none():
    oscillator = Problem(0, 1, -1, R=1)
    with pytest.warns(ManyArcsWarning, match="conjugate"):
        assert not arc(oscillator, 1, -1, np.pi).attrs["unique"]
    with pytest.raises(NoArcError):
        arc(oscillator, 1, 1, np.pi)
    assert arc(oscillator, 1, 1, 1.0).verdict == "undecided"


def test_free_controls_steer_at_no_cost():
    problem = Problem.from_output([[1, 0], [1, 2]], np.eye(2), [[1, 0], [0, 0]], [[0, 0], [1, 0]])
    alone = Problem(1, 1, 1, R=1)
    for ends, own in ((), ()), (([2, 5], 1.5), (2, 1.5)):
        with pytest.warns(ManyArcsWarning, match="free"):
            found = arc(problem, [1, -3], *ends)
        assert_is_a_trajectory(problem, found)
        assert float(found.cost) == pytest.approx(float(arc(alone, 1, *own).cost))
        np.testing.assert_allclose(
            found.x[[0, -1]], [[1, -3], ends[0] if ends else [0, 0]], atol=0.02
        )


@pytest.mark.filterwarnings("ignore::singlq.ManyArcsWarning", "ignore::singlq.UnreliableWarning")
def test_random_arcs_are_trajectories():
    doubted = 0
    for seed in range(170):
        problem = integer_problem(seed)
        x0, x1 = np.random.default_rng(seed).standard_normal((2, problem.n))
        found = arc(problem, x0, x1, 2.0, times=np.linspace(0, 2, 4001), nearest=True)
        if found.reliable:
            assert_is_a_trajectory(problem, found)
        doubted += not found.reliable
    assert doubted <= 0.03 * 170


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        (DOUBLE_INTEGRATOR, (True, True, (1,), "minimum")),
        (DOUBLE_INTEGRATOR.replace(Q=np.diag([1, 0])), (True, True, (2,), "minimum")),  # Fuller's
        (DOUBLE_INTEGRATOR.replace(Q=np.diag([-1, 0])), (False, False, (2,), "not a minimum")),
        (DOUBLE_INTEGRATOR.replace(Q=np.diag([-1e-20, 1])), (False, True, (1,), "undecided")),
        (DOUBLE_INTEGRATOR.replace(R=-1), (False, False, (0,), "not a minimum")),
        (
            Problem(np.eye(2), np.eye(2), np.eye(2), N=np.eye(2, k=1)),
            (False, False, (0.5, 0.5), "not a minimum"),
        ),
        (Problem(0, [1, 1], 1), (True, None, (), "minimum")),
    ],
)
def test_optimality(problem, expected):
    found = optimality(problem)
    assert (found.convex, found.legendre_clebsch, found.orders, found.verdict) == expected


def test_legendre_clebsch_is_the_sign_of_the_popov_function_at_high_frequency():
    outcomes = []
    for seed in range(600):
        problem = integer_problem(seed, convex=False)
        found = optimality(problem)
        if found.legendre_clebsch is not None and 0 < max(found.orders) <= 1:
            H, G, C, D = slicot.hamiltonian_system(problem)
            popov = -D - C @ np.linalg.solve(3e3j * np.eye(len(H)) - H, G)
            assert found.legendre_clebsch == (np.linalg.eigvalsh(popov).min() > 0), seed
            outcomes.append(found.legendre_clebsch)
    assert min(outcomes.count(True), outcomes.count(False)) >= 10


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"x0": [1, 2, 3]}, "x0 must have 2"),
        ({"x0": [np.nan, 0]}, "x0 contains NaN"),
        ({"x1": [0, 0]}, "both x1 and"),
        ({"terminal": np.eye(2)}, "give a finite horizon"),
        ({"x1": [0, 0], "horizon": 1, "terminal": np.eye(2)}, "no x1"),
        ({"horizon": 1, "terminal": np.eye(3)}, "terminal must be 2 × 2"),
        ({"horizon": 1, "terminal": -np.eye(2), "impulses": True}, "convex"),
        ({"x1": [0, 0], "horizon": -1}, "horizon must"),
        ({"times": [1, 0]}, "times must increase"),
        ({"x1": [0, 0], "horizon": 1, "times": [0, 2]}, "times must increase"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        arc(DOUBLE_INTEGRATOR, **{"x0": [0, 0]} | arguments)
