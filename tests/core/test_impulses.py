import math

import numpy as np
import pytest
from scipy import linalg

from singlq import (
    InputError,
    ManyArcsWarning,
    NoArcError,
    Problem,
    UnreliableWarning,
    arc,
    least_cost,
)
from tests.oracles import precise, problems

pytestmark = pytest.mark.filterwarnings("error::singlq.UnreliableWarning")
norm = np.linalg.norm


def test_a_first_order_plant_is_emptied_at_once():
    path = arc(Problem(-2, 1, 1), 1, impulses=True)
    assert path.impulse.values.tolist() == [[[-1]], [[0]]]
    assert (path.jump.sel(side="start").item(), path.cost.item(), abs(path.x).max()) == (-1, 0, 0)


def test_a_double_integrator_takes_a_doublet_in_any_unit_of_time():
    problem = Problem([[0, 1000], [0, 0]], [0, 1], np.diag([1, 0]))
    path = arc(problem, [1, 2], [3, 5], 1.0, impulses=True)
    assert path.impulse.values[..., 0] == pytest.approx(np.array([[-2, -1e-3], [5, 3e-3]]))
    assert path.jump.values == pytest.approx(np.array([[-1, -2], [3, 5]]))


def test_a_free_end():
    path = arc(Problem(2, 1, 2, N=1, R=2), 1, horizon=1)
    assert path.cost.item() == pytest.approx(2.180329532365394, rel=1e-13)
    assert (path.p[-1].item(), path.verdict) == (pytest.approx(0, abs=1e-13), "minimum")
    assert arc(Problem(0, 1, 0, R=1), 2, horizon=1, terminal=3).cost == pytest.approx(1.5)
    assert arc(Problem(0, 1, 0, R=1), 2, horizon=1, terminal=-0.5).verdict == "undecided"


def test_a_refusal_that_rests_on_a_doubt_says_so():
    with pytest.raises(NoArcError, match=r"impulse would be needed.*unsure.*entries of R"):
        arc(Problem(0, 1, 1e10, R=1e-10), [1], [0], horizon=1)


def test_a_very_short_horizon_is_resolved_for_a_convex_cost_and_else_doubted():
    path = arc(Problem(2, 1, 2, R=2), 1, horizon=1e-15)
    assert path.cost.item() == pytest.approx(1e-15, rel=1e-9, abs=0)
    with pytest.warns(UnreliableWarning, match="so short"):
        arc(Problem(2, 1, -2, R=2), 1, horizon=1e-15)


@pytest.mark.filterwarnings("ignore::singlq.ManyArcsWarning")
def test_random_horizons_match_high_precision_in_any_basis_and_units():
    for seed in range(25):
        plant, random = problems.integer_plant(seed), np.random.default_rng(seed)
        G, x0 = random.integers(-2, 3, (seed % 4, plant.n)), random.standard_normal(plant.n)
        F = G.T @ G
        cost = pytest.approx(precise.horizon_cost(plant, x0, 1, F), rel=1e-8, abs=1e-8)
        for T, inverse, E in problems.changes_of_variables(plant, seed):
            problem, common = (
                problems.in_basis(plant, T, inverse, E),
                {"impulses": True, "times": [1]},
            )
            free = arc(problem, inverse @ x0, horizon=1, terminal=T.T @ F @ T, **common)
            assert free.cost.item() == cost, seed
            # The end that it chose costs the same when it is prescribed.
            end = (free.x[-1] + free.jump.sel(side="end")).values
            fixed = arc(problem, inverse @ x0, end, 1, **common)
            assert fixed.cost.item() + norm(G @ T @ end) ** 2 / 2 == cost, seed


@pytest.mark.parametrize("weight", [1e-30, 1e-14, 1e-8, 1e8])
def test_horizons_under_small_and_large_weights(weight):
    for A in [[0, 1], [0, 0]], [[0, 1], [2, -1]]:
        problem = Problem(A, [0, 1], weight * np.eye(2), R=1)
        for size, end in (0, {}), (1, {"terminal": np.eye(2)}), (1e70, {"x1": [0, 0]}):
            cost = precise.horizon_cost(problem, [1, 1], 2, size * np.eye(2))
            found = arc(problem, [1, 1], horizon=2, times=[0], **end)
            assert found.cost.item() == pytest.approx(cost, rel=1e-9, abs=0)


def pulse(problem, x, weights, width):
    """The state and the cost after u = Σ weights[k] φ⁽ᵏ⁾, for a narrow bump φ of unit area."""
    order = len(weights)
    bump = np.polynomial.Polynomial([0, 1, -1]) ** order
    bump /= bump.integ()(1)
    # In the time t / width, the powers tʲ/j! are the states of a chain of integrators.
    drive = np.zeros((problem.m, 2 * order + 1))
    for k, weight in enumerate(weights):
        terms = [c * math.factorial(j) for j, c in enumerate(bump.deriv(k).coef)]
        drive[:, : len(terms)] += np.outer(weight, terms) / width ** (k + 1)
    system = linalg.block_diag(width * problem.A, np.eye(2 * order + 1, k=-1))
    system[: problem.n, problem.n :] = width * problem.B @ drive
    step, states = linalg.expm(system / 50), [np.concatenate([x, np.eye(2 * order + 1)[0]])]
    for _ in range(50):
        states.append(step @ states[-1])
    outputs = np.array(states) @ np.hstack([problem.C, problem.D @ drive]).T
    return states[-1][: problem.n], width * np.mean(outputs**2)


@pytest.mark.filterwarnings("ignore::singlq.ManyArcsWarning")
def test_a_narrow_pulse_makes_the_stated_jump_for_next_to_nothing():
    depths = []
    for seed in range(120):
        problem = problems.integer_plant(seed)
        x0 = np.random.default_rng(seed).standard_normal(problem.n)
        path = arc(problem, x0, horizon=1, impulses=True, times=[0])
        if path.jump[0].any() and path.derivative.size <= 3:
            (far, dear), (near, cheap) = (
                pulse(problem, x0, path.impulse[0].values, w) for w in (1e-2, 1e-3)
            )
            after = path.x[0].values
            assert norm(near - after) <= norm(far - after) / 5 + 1e-6, seed
            assert cheap <= dear / 5 + 1e-9, seed
            depths.append(path.derivative.size)
    assert {1, 2} <= set(depths)


def test_a_jump_onto_the_arcs_that_come_to_rest():
    motor = Problem([[0, 1, 0], [0, -1, 1], [0, -1, -2]], [0, 0, 1], np.diag([16, 0, 1]))
    path = arc(motor, [1, 0, 0], impulses=True)
    assert (*path.x[0].values, path.cost.item()) == pytest.approx((1, 0, -4, 6))
    assert not arc(motor, [1, 0, -4], impulses=True).impulse.any()


def test_free_controls_steer_where_they_could_jump():
    problem = Problem.from_output([[1, 0], [1, 2]], np.eye(2), [[1, 0], [0, 0]], [[0, 0], [1, 0]])
    for ends in (), ([2, 5], 1.5):
        with pytest.warns(ManyArcsWarning):
            assert not arc(problem, [1, -3], *ends, impulses=True).jump.any()


def test_what_no_impulse_can_do():
    stuck = Problem(np.diag([3, 1]), [0, 1], np.eye(2))
    with pytest.raises(NoArcError, match="not stabilisable"):
        arc(stuck, [1, 1], impulses=True)
    with pytest.raises(NoArcError, match="eigenvalue 3 is beyond the controls"):
        arc(stuck, [1, 1], [0, 0], 1, impulses=True)
    with pytest.raises(NoArcError, match="impulses=True"):
        arc(stuck, [1, 1], horizon=1)
    with pytest.raises(InputError, match=r"convex or has a least cost.*unbounded below"):
        arc(Problem(-1, 1, 0, N=-1, R=-1), 1, impulses=True)


def test_an_impulse_takes_back_the_energy_of_a_passive_system():
    store = Problem(-1, 1, 0, N=1)
    with pytest.raises(NoArcError, match="impulses=True"):
        arc(store, 2)
    path = arc(store, 2, impulses=True)
    assert (path.cost.item(), path.impulse[0].item()) == pytest.approx((-2, -2))
    assert path.verdict == "minimum"
    # It is emptied at once, so that nothing leaks, and filled at the last moment.
    path = arc(store, 2, 3, horizon=1, impulses=True)
    assert (path.cost.item(), *path.jump.values.ravel()) == pytest.approx((2.5, -2, 3))
    with pytest.raises(InputError, match="terminal weight less the least cost"):
        arc(store, 2, horizon=1, terminal=-2, impulses=True)


@pytest.mark.filterwarnings("ignore::singlq.ManyArcsWarning")
def test_adding_a_derivative_to_the_cost_changes_it_only_at_the_ends():
    tried = 0
    for seed in range(25):
        plant, random = problems.integer_plant(seed), np.random.default_rng(seed)
        if problems.is_stabilisable(plant):
            X, x0 = random.integers(-2, 3, plant.A.shape), random.standard_normal(plant.n)
            X = X + X.T
            # Impulses need a terminal weight of at least the least cost.
            F = np.ceil(norm(least_cost(plant)) + 1) * np.eye(plant.n)
            indefinite = problems.made_indefinite(plant, X)
            found = arc(indefinite, x0, horizon=1, terminal=F - X, impulses=True, times=[0])
            cost = precise.horizon_cost(plant, x0, 1, F) - x0 @ X @ x0 / 2
            assert found.cost.item() == pytest.approx(cost, rel=1e-8, abs=1e-8), seed
            tried += 1
    assert tried >= 15
