import pickle
import re
import warnings
from types import SimpleNamespace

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
    UnreliableWarning,
    arc,
    lqe,
    lqr,
    reduce,
    regulator,
    solve,
)
from singlq.core.control.design import replaces_arcs
from singlq.core.control.margin import gain_margin
from tests.oracles import precise, problems, small_weight

pytestmark = pytest.mark.filterwarnings("error::singlq.UnreliableWarning")
norm = np.linalg.norm
MOTOR = Problem([[0, 1, 0], [0, -1, 1], [0, -1, -2]], [0, 0, 1], np.diag([16, 0, 1]))
SYSTEM = control.ss(MOTOR.A, MOTOR.B, [1, 0, 0], 0)
STIFF_MOTOR = Problem([[0, 1, 0], [0, -1, 1], [0, 0, -1000]], [0, 0, 1000], np.diag([1, 0, 0]))
ROD = Problem.from_output(np.eye(10, k=1) + np.eye(10, k=-1) - 2 * np.eye(10), *np.eye(10)[[0, -1]])


def is_stable(problem, K, *factors):
    return all(linalg.eigvals(problem.A - k * problem.B @ K).real.max() < 0 for k in factors)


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
        assert_same(lqe(*arguments, method="scipy"), control.lqe(*arguments))
    arguments, options = (system, W[:5, :5], R), {"integral_action": C[:1], "method": "scipy"}
    assert_same(lqr(*arguments, **options), control.lqr(*arguments, **options))


def test_a_cross_covariance_is_nn_by_name_or_as_a_matrix():
    A, G, C, NN = MOTOR.A, np.eye(3, 2), np.eye(1, 3), np.array([[0.5], [-0.3]])
    P = linalg.solve_continuous_are(A.T, C.T, G @ G.T, 2, s=G @ NN)
    system, plain = control.ss(A, G, C, 0), (A, G, C, np.eye(2), 2)
    for found in lqe(*plain, NN), lqe(*plain, NN=NN), lqe(system, np.eye(2), 2, NN):
        assert pytest.approx((P @ C.T + G @ NN) / 2) == found.L


def test_a_scalar_sixth_argument_is_the_bandwidth_and_warns_if_it_could_be_nn():
    with pytest.warns(UserWarning, match="Write NN=0.5") as caught:
        assert pytest.approx(2**0.5 - 1) == lqe(-1, 1, 1, 1, 1, 0.5).L.item()
    assert caught[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert lqe(-1, 1, 1, 1, 0, 30).bandwidth == 30
        assert pytest.approx(3**0.5 - 1) == lqe(-1, 1, 1, 1, 1, NN=0.5).L.item()


def test_a_system_with_a_mass_matrix():
    E = np.array([[2, 0.1, 0], [0, 3, 0], [0.7, 0, 1]])
    system = SimpleNamespace(A=E @ MOTOR.A, B=E @ MOTOR.B, C=SYSTEM.C, D=0, E=E)
    assert_same(lqr(system, MOTOR.Q, 0), lqr(MOTOR))
    assert_same(lqr(Problem(system, MOTOR.Q)), lqr(MOTOR))
    assert_same(lqe(system, 1, 1), lqe(SYSTEM, 1, 1))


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
    warnings.filterwarnings("ignore", ".*loop is fragile")
    for seed in range(50):
        problem = problems.integer_plant(seed)
        if problems.is_stabilisable(problem):
            problem = problems.rescaled(problem, seed) if seed % 2 else problem
            gains, found = lqr(problem, design="arcs"), regulator(problem)
            V, size = found.basis, 1e-12 + norm(gains.achieved)
            true = precise.cost_of_gain(problem, gains.K)
            assert norm(true - gains.achieved) < 1e-7 * size, seed
            assert norm(V.T @ (true - gains.S) @ V) < 1e-7 * size, seed
            assert gains.attained == (V.shape[1] == problem.n), seed
            true = precise.cost_of_gain(problem, -found.gain)
            assert norm(V.T @ (true - found.cost_matrix) @ V) < 1e-7 * (1e-12 + norm(true)), seed


@pytest.mark.parametrize(("design", "seeds", "factor"), [("arcs", 100, 5), ("riccati", 40, 1.5)])
def test_what_is_achieved_tends_to_the_least_cost(design, seeds, factor):
    warnings.filterwarnings("ignore", ".*loop is fragile")
    tried = 0
    for seed in range(seeds):
        problem = problems.integer_plant(seed)
        if problems.is_stabilisable(problem) and (speed := lqr(problem, design="arcs").bandwidth):
            slow, fast = (lqr(problem, bandwidth=speed * k, design=design) for k in (1, 10))
            if design == "arcs" or np.linalg.matrix_rank(problem.R) < problem.m:
                assert 0 < fast.extra_cost < slow.extra_cost / factor, seed
                tried += 1
    assert tried >= 0.3 * seeds


def test_the_riccati_design_is_optimal_for_a_small_weight_and_has_its_poles_at_the_bandwidth():
    K, S, E = gains = lqr(MOTOR, bandwidth=500, design="riccati")
    epsilon = 16 / K[0, 0] ** 2  # the return difference of the integrator, at ω = 0
    assert pytest.approx(control.lqr(MOTOR.A, MOTOR.B, MOTOR.Q, epsilon)[0]) == K
    assert pytest.approx(lqr(MOTOR).S) == S
    assert E[0] == pytest.approx(-500, rel=0.05)
    assert gains.achieved == pytest.approx(precise.cost_of_gain(MOTOR, K))
    dual = lqe(MOTOR.A.T, np.eye(3), MOTOR.B.T, MOTOR.Q, 0, bandwidth=500, design="riccati")
    assert (dual.design, dual.L) == ("riccati", pytest.approx(K.T))
    assert dual.gain_margin == gains.gain_margin == (0, np.inf)


def test_the_gain_margin_has_its_closed_form():
    # s³ + k(3s² + 3s + 1) is stable for k > 1/9.
    chain = lqr(np.eye(3, k=1), [0, 0, 1], np.diag([1, 0, 0]), 0, bandwidth=1)
    assert chain.gain_margin == pytest.approx((1 / 9, np.inf), rel=1e-6)
    # 1 − k(1 + √2) < 0.
    assert lqr(1, 1, 1, 1).gain_margin == pytest.approx((2**0.5 - 1, np.inf), rel=1e-6)


def test_the_gain_margin_finds_a_narrow_band_of_unstable_factors():
    # The loop s³ + (1 + k)s² + (1 + k)s + (a + bk) is unstable just for k from 3 to 3.01.
    a, b = 1 - 3 * 3.01, 2 + 3 + 3.01
    A, B = np.array([[0, 1, 0], [0, 0, 1], [-a, -1, -1]]), np.eye(3)[:, 2:]
    assert gain_margin(A, B, np.array([[b, 1, 1]]) * 2) == pytest.approx((-a / b / 2, 1.5))


def test_a_fragile_gain_is_replaced_or_warns():
    gains = lqr(STIFF_MOTOR, bandwidth=10)
    assert (gains.design, gains.bandwidth, gains.gain_margin) == ("riccati", 10, (0, np.inf))
    with pytest.warns(UnreliableWarning, match="fragile.* above 1.02"):
        forced = lqr(STIFF_MOTOR, bandwidth=10, design="arcs")
    high = forced.gain_margin[1]
    assert is_stable(STIFF_MOTOR, forced.K, high * 0.9999)
    assert not is_stable(STIFF_MOTOR, forced.K, high * 1.0001)


def test_a_huge_gain_is_replaced_or_warns():
    gains = lqr(ROD)
    assert (gains.design, norm(gains.K) < 1e7) == ("riccati", True)
    assert pytest.approx(gains.K) == lqr(ROD, bandwidth=gains.bandwidth, design="riccati").K
    with pytest.warns(UnreliableWarning, match="swamp"):
        lqr(ROD, design="arcs")
    assert [replaces_arcs(p) for p in (ROD, MOTOR, MOTOR.replace(R=1))] == [True, False, False]


def test_a_weak_actuator_beside_a_strong_one_gets_no_huge_gain():
    problem = Problem(MOTOR.A, MOTOR.B @ [[1, 1e-5]], MOTOR.Q)
    gains = lqr(problem)
    assert (gains.design, norm(gains.K) < 2 * norm(lqr(MOTOR).K)) == ("riccati", True)
    assert gains.extra_cost <= lqr(problem, design="arcs").extra_cost
    assert pytest.approx(gains.K) == lqr(problem, bandwidth=gains.bandwidth, design="riccati").K


@problems.needs_shared
@pytest.mark.filterwarnings("ignore::scipy.linalg.LinAlgWarning", "ignore::RuntimeWarning")
def test_gains_of_published_plants_have_a_margin_and_are_not_needlessly_large():
    beaten = []
    for name, problem in problems.singular_without_cross_weight().items():
        if problem.n <= 20:
            try:
                ours = small_weight.measure(problem, lqr(problem).K)
            except NoLeastCostError:  # two are not stabilisable
                continue
            assert ours.has_margin, name
            theirs = small_weight.smallest_gain(problem, ours.cost)
            beaten.append(bool(theirs and theirs.size < ours.size / 10))
    assert len(beaten) > 90
    assert np.mean(beaten) <= 0.02


@pytest.mark.parametrize("first", [0.3333333333, 0.3333333334])
@pytest.mark.parametrize("last", [0.1666666666, 0.1666666667])
def test_the_last_typed_digit_does_not_spoil_the_gain(first, last):
    problem = Problem.from_output(np.diag([-1, -2, -4]), np.ones(3), [first, -0.5, last])
    K = lqr(problem).K
    idle, cost = (precise.cost_of_gain(problem, gain).trace() for gain in (0 * K, K))
    assert cost < idle / 2
    assert norm(K) < 1e4


def test_a_regular_weight_gets_its_optimal_gain_however_small_its_margin():
    problem = Problem.from_output(10, 1, 10.5, 1)  # u = −10.5x costs nothing
    for design in None, "arcs", "riccati":
        gains = lqr(problem, design=design)
        assert (gains.K.item(), *gains.gain_margin) == pytest.approx((10.5, 10 / 10.5, np.inf))


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_output(np.diag([-1, -2]), [1, 1], [1, -1 + 1e-13]),
        Problem.from_output([[-1, 1], [-1, -1]], [0, 1], [1, 1e-17]),
    ],
)
def test_a_doubt_advises_nothing_that_lqr_lacks(problem):
    with pytest.warns(UnreliableWarning, match="method 'exact'"):
        solve(problem)
    with pytest.warns(UnreliableWarning, match="zero") as caught:
        lqr(problem)
    assert not re.search("tol|method", str(caught[0].message))


@problems.needs_shared
def test_hard_gains_are_about_as_good_as_the_best_for_a_small_weight():
    warnings.filterwarnings("ignore", ".*rounding errors change the least cost")
    for name, case in problems.hard_cases().items():
        if peer := case.get("a_gain_to_match"):
            problem = Problem.from_output(case["A"], case["B"], case["C"])
            K = lqr(problem, bandwidth=case["bandwidth"]).K
            assert is_stable(problem, K, *np.geomspace(0.55, 2, 20)), name
            assert precise.cost_of_gain(problem, K).trace() < 1.1 * peer["trace_cost"], name
            assert norm(K) < 5 * norm(peer["K"]), name


@problems.needs_shared
def test_the_hard_filter_takes_its_cross_covariance():
    case = problems.hard_cases()["lqe_cross_covariance_2"]
    found = lqe(*(case[key] for key in ("A", "G", "C", "QN", "RN")), NN=case["NN"])
    np.testing.assert_allclose(found.L, case["expected"])


@problems.needs_shared
@pytest.mark.parametrize(("name", "largest"), [("mor_heat", 1e11), ("j100_jet_engine", 1e7)])
def test_a_stable_plant_with_long_chains_gets_a_usable_gain(name, largest):
    problem = problems.plant(name)
    K = lqr(problem).K
    found, idle = (small_weight.measure(problem, gain) for gain in (K, 0 * K))
    assert found.has_margin
    assert found.size < largest
    assert found.cost < idle.cost / 2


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
        (lambda: lqr(SYSTEM, MOTOR.Q, N=[0, 0, 1]), InputError, r"lqr\(system, Q, R"),
        (lambda: lqe(SYSTEM, 1, NN=0.5), InputError, r"lqe\(system, QN, RN"),
        (lambda: lqe(-1, 1, 1, 1, 1, -0.5), InputError, "write NN=-0.5"),
        (lambda: lqe(-1, 1, 1, 1, 1, [[0.5]], NN=0.5), InputError, "twice"),
        (lambda: lqe(-1, 1, 1, 1, 1, NN=2), InputError, "NN is too large"),
        (lambda: lqr(MOTOR, method="schur"), InputError, "method must be"),
        (lambda: lqr(MOTOR, design="best"), InputError, "design must be 'arcs', 'riccati'"),
        (lambda: lqr(MOTOR, integral_action=[1, 0, 0]), InputError, "no weights for the integ"),
        (lambda: lqr(SYSTEM, MOTOR.Q, 0, integral_action=[1, 0, 0]), InputError, "Q must be 4 × 4"),
        (lambda: lqr(SYSTEM, np.eye(4), 0, integral_action=[1, 0]), InputError, "integral_action"),
        (lambda: lqr(SimpleNamespace(A=1, B=1, C=1, D=0, E=0), 1, 1), InputError, "E is singular"),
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
