import warnings

import numpy as np
import pytest
from scipy import linalg

from singlq import (
    NoArcError,
    NoLeastCostError,
    Problem,
    UnreliableWarning,
    arc,
    least_cost,
    lqr,
    reduce,
    regulator,
)
from tests.oracles import precise, problems
from tests.oracles.problems import compleib, needs_shared

pytestmark = pytest.mark.filterwarnings("error::singlq.UnreliableWarning")
norm = np.linalg.norm
DAMPED = Problem([[0, 1], [-1, -2]], [0, 1], np.eye(2))
UNBOUNDED = Problem([[-2, 3, 1], [-1, 0, 0], [0, 1, 0]], [-1, 0, 0], np.eye(3), N=[1, 1, 2], R=1)
PENDULUM = [[0, 1, 0, 0], [0, 0, -1, 0], [0, 0, 0, 1], [0, 0, 11, 0]], [0, 1, 0, -1]


def test_random_problems_match_high_precision_in_any_form_basis_and_units():
    tried = doubted = 0
    for seed in range(40):
        plant = problems.integer_plant(seed)
        if not problems.is_stabilisable(plant):
            with pytest.raises(NoLeastCostError, match="not stabilisable"):
                least_cost(plant)
            continue
        P, X = precise.least_cost(plant), np.random.default_rng(seed).integers(-2, 3, plant.A.shape)
        indefinite = problems.made_indefinite(plant, X + X.T)
        for form, truth in (plant, P), (problems.with_weights(plant), P), (indefinite, P - X - X.T):
            for T, inverse, E in problems.changes_of_variables(plant, seed):
                with warnings.catch_warnings(record=True, action="always") as caught:
                    found = inverse.T @ least_cost(problems.in_basis(form, T, inverse, E)) @ inverse
                assert caught or norm(found - truth) < 1e-8 * max(1, norm(truth)), seed
                tried, doubted = tried + 1, doubted + bool(caught)
    assert tried > 200
    assert doubted <= 0.02 * tried


def test_an_indefinite_cost_is_refused_just_if_its_popov_function_goes_negative():
    frequencies, outcomes = 1j * np.logspace(-2, 3, 400)[:, None, None], []
    for seed in range(120):
        p = problems.integer_problem(seed, convex=False)
        p = p.replace(Q=p.Q + seed % 7 * np.eye(p.n), R=p.R @ p.R)
        if problems.is_stabilisable(p):
            x = np.linalg.solve(frequencies * np.eye(p.n) - p.A, p.B[None])
            crossed = x.conj().mT @ p.N
            popov = x.conj().mT @ p.Q @ x + crossed + crossed.conj().mT + p.R
            lowest = np.linalg.eigvalsh(popov)[:, 0] / (1 + norm(popov, axis=(1, 2)))
            outcomes.append(lowest.min() > -1e-12)
            if outcomes[-1]:
                P = precise.least_cost(p)
                assert norm(least_cost(p) - P) < 1e-9 * max(1, norm(P)), seed
            else:
                with pytest.raises(NoLeastCostError, match="unbounded below"):
                    least_cost(p)
    assert min(outcomes.count(True), outcomes.count(False)) >= 10


@pytest.mark.parametrize(
    ("problem", "P"),
    [
        (DAMPED, [[1, 0], [0, 0]]),
        (Problem([[1]], [[1]], [[1e-14]], R=1), [[2]]),
        (Problem(0, 1, 0, R=1), [[0]]),  # an integrator that the cost ignores
        (Problem(1, [1, 1], 0, R=np.diag([1, 0])), [[0]]),  # a free control does the work
        (Problem(-1, np.zeros((1, 0)), 4), [[2]]),
        (Problem(-1, 1, -1, R=1), [[-1]]),  # bounded real, with the gain 1 at ω = 0
        (Problem(-1, 1, 0, N=1), [[-1]]),  # passive: the stored energy can be had back
        (Problem([[0, 1], [-1, 0]], [0, 1], np.zeros((2, 2)), N=[0, 1]), -np.eye(2)),  # lossless
        # The gain of s / (s² + s + 1) touches 1 at ω = 1.
        (Problem([[0, 1], [-1, -1]], [0, 1], np.diag([0, -1]), R=1), -np.eye(2)),
    ],
)
def test_closed_forms(problem, P):
    assert least_cost(problem) == pytest.approx(np.array(P), abs=1e-12)
    assert lqr(problem).E.real.max() < 0


@pytest.mark.parametrize("exponent", range(-30, 31, 6))
def test_weights_over_sixty_decades(exponent):
    scale = 10.0**exponent
    for A, B in (1, 1), (-1, 1), (DAMPED.A, DAMPED.B), PENDULUM:
        Q = np.eye(np.size(B))
        P = precise.least_cost(Problem(A, B, scale * Q, R=1), epsilon=0)
        for problem, factor in (
            (Problem(A, B, scale * Q, R=1), 1),
            (Problem(A, B, Q, R=1 / scale), scale),
        ):
            found = regulator(problem)
            assert found.basis.shape == P.shape
            assert norm(factor * found.cost_matrix - P) < 1e-9 * norm(P)


@pytest.mark.parametrize("coupling", [0, 1])
def test_a_dear_control_is_used_where_a_cheap_one_cannot_reach(coupling):
    problem = Problem([[1, coupling], [0, 2]], np.eye(2), np.eye(2), R=np.diag([1e-20, 1e20]))
    assert least_cost(problem) == pytest.approx(precise.least_cost(problem, 0), rel=1e-9, abs=1e-19)


@pytest.mark.parametrize("R", [1e-13, 1e-14, 1e-15])
def test_a_cheap_control_is_reliable_and_any_gain_is_quoted_in_the_users_units(R):
    problem = DAMPED.replace(R=R)
    found, P = regulator(problem), precise.least_cost(problem, epsilon=0)
    assert found.cost_matrix == pytest.approx(P, rel=1e-9)
    assert found.gain == pytest.approx(-P[1:] / R, rel=1e-9)
    assert (found.optimality.verdict, arc(problem, [1, 1]).verdict) == ("minimum", "minimum")
    with pytest.warns(UnreliableWarning, match=f"gain of {1e-3 / R:.0e}".replace("+", r"\+")):
        reduce(problem.replace(B=[0, 1e3], R=R * 1e6))


@needs_shared
@pytest.mark.parametrize(
    ("name", "dimension"), [("EB5_control", 40), ("EB5_output", 38), ("REA4_control", 7)]
)
def test_slow_modes_keep_their_dimensions(name, dimension):
    found = regulator(compleib(name)[0])
    assert found.basis.shape[1] == len(found.eigenvalues) == dimension
    assert found.eigenvalues.real.max() < 0


@needs_shared
def test_carex_is_right_or_unsure():
    for name, (problem, _) in problems.carex():
        if name == "carex_2_08":  # poles 5e-13 from the axis
            with pytest.warns(UnreliableWarning, match="rounding errors"):
                assert regulator(problem).optimality.verdict == "undecided"
        elif problem.n < 10 and name != "carex_2_05":
            P, found = precise.least_cost(problem, epsilon=0), regulator(problem)
            assert found.basis.shape == P.shape, name
            assert norm(found.cost_matrix - P) < 1e-9 * norm(P), name


@needs_shared
def test_compleib_has_its_least_cost_and_a_loop_with_a_margin():
    warnings.filterwarnings("ignore", ".*loop is fragile")
    for name, row in problems.expected_compleib().items():
        if row["has_P"] == "True":
            problem, P = compleib(name)
            K, S, _ = gains = lqr(problem)
            assert norm(S - P) < 1e-6 * (norm(P) if norm(P) > 1e-20 else 1e-6), name
            assert gains.reliable or problem.N.any(), name
            for factor in (0.55, 1, 2) if gains.reliable else (1,):
                assert linalg.eigvals(problem.A - factor * problem.B @ K).real.max() < 0, name


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (Problem(np.diag([3, 1]), [0, 1], np.eye(2), R=1), "not stabilisable.* eigenvalue 3 "),
        (Problem([[0, 5], [-5, 0]], [0, 0], np.eye(2), R=1), "not stabilisable.* 0 ± 5j"),
        (Problem(0, 1, 0, R=1), "eigenvalue 0 is on the imaginary axis and unseen by the cost"),
        (Problem([[0, 2], [-2, 0]], [0, 1], np.zeros((2, 2)), R=1), "0 ± 2j is on the imaginary"),
        (DAMPED, "impulse would be needed: pass impulses=True"),
    ],
)
def test_the_cause_that_holds_is_named(problem, cause):
    with pytest.raises(NoArcError, match=cause):
        arc(problem, np.ones(problem.n))


def test_a_cost_that_is_unbounded_below_is_refused_or_doubted():
    for function in least_cost, lqr:
        with pytest.raises(
            NoLeastCostError, match=r"unbounded below.* frequency 1\.\d.*eigenvalue"
        ):
            function(UNBOUNDED)
    with pytest.warns(UnreliableWarning, match="unbounded below"):
        assert not regulator(UNBOUNDED).reliable
    with pytest.raises(NoArcError, match="unbounded below"):
        arc(UNBOUNDED, [1, 1, 1])
    with pytest.raises(NoLeastCostError, match="unbounded below"):  # linear in the second control
        least_cost(Problem(0, [1, 0], -4, N=[2, -1], R=np.diag([4, 0])))


def test_arcs_beside_a_mode_beyond_the_controls_obey_pontryagin():
    # The stuck eigenvalue 1 mirrors the pole −1, so its costate resonates.
    problem = Problem([[0, 1], [0, 1]], [1, 0], [[1, 1], [1, 2]], R=1)
    path = arc(problem, [1, 0], times=np.linspace(0, 2, 2001))
    x, p = path.x.values, path.p.values
    slope = np.gradient(p, path.t.values, axis=0, edge_order=2)
    np.testing.assert_allclose(slope, x @ problem.Q - p @ problem.A, atol=1e-5)
    np.testing.assert_allclose(x, np.outer(np.exp(-path.t), [1, 0]), atol=1e-12)
