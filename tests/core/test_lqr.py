import pickle

import control
import numpy as np
import pytest
from scipy import linalg

from singlq import (
    InputError,
    ManyArcsWarning,
    NoLeastCostError,
    Problem,
    SinglqError,
    arc,
    lqe,
    lqr,
    reduce,
    regulator,
)
from tests.oracles import precise, problems

pytestmark = pytest.mark.filterwarnings("error::singlq.UnreliableWarning")
norm = np.linalg.norm
MOTOR = Problem([[0, 1, 0], [0, -1, 1], [0, -1, -2]], [0, 0, 1], np.diag([16, 0, 1]))
SYSTEM = control.ss(MOTOR.A, MOTOR.B, [1, 0, 0], 0)


def assert_same(found, expected):
    for ours, theirs in zip(found[:2], expected[:2], strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10)
    np.testing.assert_allclose(np.poly(found[2]), np.poly(expected[2]), rtol=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_regular_weights_give_the_answers_of_python_control(seed):
    random = np.random.default_rng(seed)
    A, B, C, F = (random.integers(-9, 10, shape) for shape in ((4, 4), (4, 2), (3, 4), (7, 6)))
    W, system = F.T @ F, control.ss(A, B, C, 0)
    Q, N, R = W[:4, :4], W[:4, 4:], W[4:, 4:]
    for arguments in (A, B, Q, R), (A, B, Q, R, N), (system, Q, R), (system, Q, R, N):
        assert_same(lqr(*arguments), control.lqr(*arguments))
    found = lqr(system, Q, R=R, N=N)
    assert_same(found, control.lqr(system, Q, R, N))
    assert (found.attained, found.bandwidth, found.reliable) == (True, None, True)
    assert found.achieved == pytest.approx(found.S)
    for arguments in (A, B, C, R, Q[:3, :3]), (system, R, Q[:3, :3]):
        assert_same(lqe(*arguments), control.lqe(*arguments))


def test_the_motor():
    K, S, E = gains = lqr(SYSTEM, MOTOR.Q, 0)
    assert pytest.approx(np.array([[12, 4, 0], [4, 2, 0], [0, 0, 0]])) == S
    assert np.poly(E) == pytest.approx(np.polymul([1, 20], [1, 3, 4]))
    assert (gains.attained, gains.bandwidth) == (False, pytest.approx(20))
    assert regulator(MOTOR).gain == pytest.approx(-K)
    assert regulator(reduce(MOTOR, "exact")).gain == pytest.approx(-K)
    assert regulator(reduce(MOTOR.replace(R=1e-12), tol=1e-8)).gain == pytest.approx(-K)
    assert "K=[[80., 41., 20.]]" in repr(pickle.loads(pickle.dumps(gains)))
    assert "smooth arcs from 2 of 3 dimensions" in repr(regulator(MOTOR))


@pytest.mark.filterwarnings("ignore::singlq.ManyArcsWarning")
def test_random_gains_stabilise_cost_what_they_say_and_are_optimal_on_the_arcs():
    for seed in range(50):
        problem = problems.integer_plant(seed)
        if problems.is_stabilisable(problem):
            problem = problems.rescaled(problem, seed) if seed % 2 else problem
            gains, found = lqr(problem), regulator(problem)
            V, size = found.basis, 1e-12 + norm(gains.achieved)
            true = precise.cost_of_gain(problem, gains.K)
            assert norm(true - gains.achieved) < 1e-7 * size, seed
            assert norm(V.T @ (true - gains.S) @ V) < 1e-7 * size, seed
            assert gains.attained == (V.shape[1] == problem.n), seed
            true = precise.cost_of_gain(problem, -found.gain)
            assert norm(V.T @ (true - found.cost_matrix) @ V) < 1e-7 * (1e-12 + norm(true)), seed


def test_what_is_achieved_tends_to_the_least_cost():
    tried = 0
    for seed in range(100):
        problem = problems.integer_plant(seed)
        if problems.is_stabilisable(problem) and not (default := lqr(problem)).attained:
            slow, fast = (lqr(problem, bandwidth=default.bandwidth * k) for k in (1, 10))
            excess = [np.trace(gains.achieved - gains.S) for gains in (slow, fast)]
            assert 0 < excess[1] < excess[0] / 5, seed
            tried += 1
    assert tried >= 30


def test_the_poles_that_stand_in_for_an_impulse_are_at_the_bandwidth():
    K, _, _ = lqr(np.eye(3, k=1), [0, 0, 1], np.diag([1, 0, 0]), 0, bandwidth=5)
    assert pytest.approx(np.array([[125, 75, 15]])) == K


def test_the_default_bandwidth_follows_the_unit_of_time():
    fast = lqr(1000 * MOTOR.A, 1000 * MOTOR.B, MOTOR.Q, 0)
    assert pytest.approx(lqr(MOTOR).K) == fast.K


def test_with_free_controls_the_regulator_is_the_limit_of_long_arcs():
    problem = Problem.from_output([[1, 0], [1, 2]], np.eye(2), [[1, 0], [0, 0]], [[0, 0], [1, 0]])
    with pytest.warns(ManyArcsWarning):
        gain, long = regulator(problem).gain, arc(problem, [1, -3], [0, 0], 40)
    assert gain @ [1, -3] == pytest.approx(long.u[0].values)


def test_a_filter_with_a_perfect_sensor():
    C, RN = np.array([[1, 0, 0], [0, 0, 1]]), np.diag([0, 2])
    L, P, E = found = lqe(MOTOR.A, MOTOR.B, C, 3, RN, bandwidth=50)
    noise = 3 * MOTOR.B @ MOTOR.B.T
    assert pytest.approx(precise.least_cost(Problem(MOTOR.A.T, C.T, noise, R=RN)), abs=1e-10) == P
    covariance = linalg.solve_continuous_lyapunov(MOTOR.A - L @ C, -noise - L @ RN @ L.T)
    assert found.achieved == pytest.approx(covariance)
    assert E.real.max() < 0


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: lqr(SYSTEM.sample(0.1), MOTOR.Q, 0), InputError, "solve_discrete_are"),
        (lambda: lqe(SYSTEM.sample(0.1), 1, 0), InputError, "solve_discrete_are"),
        (lambda: lqr(control.tf(1, [1, 1]), 1, 0), InputError, "transfer function"),
        (lambda: lqr(SYSTEM, MOTOR.Q), InputError, r"lqr\(system, Q, R"),
        (lambda: lqr(MOTOR.A, MOTOR.B, MOTOR.Q), InputError, "R is missing"),
        (lambda: lqr(MOTOR, R=1), InputError, "alone"),
        (lambda: lqr(MOTOR, bandwidth=0), InputError, "bandwidth"),
        (lambda: lqr(MOTOR, bandwidth=np.nan), InputError, "bandwidth"),
        (lambda: lqr(MOTOR, bandwidth=1e300), SinglqError, "another bandwidth"),
        (lambda: lqr(problems.sparse_rod(5000)), InputError, "limited to"),
        (lambda: lqe(SYSTEM, -1, 0), InputError, "QN is a covariance"),
        (lambda: lqe(MOTOR.A, MOTOR.B, [1, 0], 1, 0), InputError, "C must be"),
        (lambda: lqe(2, 1, 0, 1, 1), NoLeastCostError, "not detectable.* 2 is unseen by the sens"),
    ],
)
def test_refusals(call, error, message):
    with pytest.raises(error, match=message):
        call()
