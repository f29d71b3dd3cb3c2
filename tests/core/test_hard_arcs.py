"""Arcs that rounding can spoil: each must be right or warn, and few may warn."""

import warnings
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from singlq import InputError, NoArcError, Problem, UnreliableWarning, arc, solve
from singlq.core.arcs import attempts, free_end
from tests.oracles import precise, problems

pytestmark = pytest.mark.filterwarnings(
    "error::singlq.UnreliableWarning", "ignore::singlq.ManyArcsWarning"
)
MOTOR = Problem([[0, 1, 0], [0, -1, 1], [0, -1, -2]], [0, 0, 1], np.diag([16, 0, 1]))


def assert_right_and_sure(outcomes):
    """`outcomes` has whether each arc is right and whether it is reliable, by a label."""
    assert [label for label, (right, sure) in outcomes.items() if sure and not right] == []
    assert Counter(outcomes.values())[True, True] >= 0.97 * len(outcomes)


def test_a_free_end_lets_an_unseen_mode_grow():
    path = arc(Problem(1, 1, 0, R=1), [1], horizon=40)
    assert (path.cost.item(), abs(path.u).max(), path.verdict) == (0, 0, "minimum")
    np.testing.assert_allclose(path.x[:, 0], np.exp(path.t), rtol=1e-9)
    with pytest.raises(InputError, match="left to grow overflows"):
        arc(Problem(1, 1, 0, R=1), [1], horizon=1000)


def test_a_free_end_follows_an_unstable_zero():
    problem = Problem.from_output([[0, 1], [-2, -3]], [0, 1], [10, -1])
    path = arc(problem, [1, 0], horizon=4, impulses=True)
    assert path.cost.item() == 0
    np.testing.assert_allclose(path.x, np.outer(np.exp(10 * path.t), [1, 10]), rtol=1e-9)


def test_a_free_end_that_is_too_large_for_the_sweep_warns(monkeypatch):
    monkeypatch.setattr(free_end, "MAX_ENTRIES", 0)
    with pytest.warns(UnreliableWarning):
        arc(Problem(1, 1, 0, R=1), [1], horizon=40)


def test_a_mode_beyond_the_controls_grows_beside_an_unseen_one_in_any_basis():
    # The control moves only the unseen state, so the cost is that of x₁ = eᵗ.
    plant = Problem.from_output([[1, 0], [1, 3]], [0, 1], [[1, 0], [0, 0]], [0, 1])
    for seed in range(5):
        T, inverse, E = problems.changes_of_variables(plant, seed)[1]
        path = arc(problems.in_basis(plant, T, inverse, E), inverse @ [1, 1], horizon=33)
        assert path.cost.item() == pytest.approx(np.expm1(66) / 4, rel=1e-9), seed


def test_free_ends_with_growing_modes_and_heavy_weights_match_high_precision():
    warnings.simplefilter("ignore", UnreliableWarning)
    outcomes = {}
    for seed in range(100):
        (plant, rate), random = problems.plant_with_growth(seed), np.random.default_rng(seed)
        growth = random.choice([3, 10, 30, 100])
        G = random.integers(-2, 3, (random.integers(0, plant.n + 1), plant.n))
        F, x0 = G.T @ G * random.choice([1, 1e4, 1e7, 1e8]), random.integers(-3, 4, plant.n) + 0.5
        # At order q, ε adds its 2q-th root times the terminal weight and the square of the growth.
        order = max(1, solve(plant, "exact").steps // 2)
        decades = int(2 * order * (20 + 2 * growth / np.log(10)))
        cost = precise.horizon_cost(plant, x0, growth / rate, F, decades)
        T, inverse, E = problems.changes_of_variables(plant, seed)[2 * (seed % 2)]
        problem, options = problems.in_basis(plant, T, inverse, E), {"terminal": T.T @ F @ T}
        path = arc(problem, inverse @ x0, horizon=growth / rate, impulses=True, **options)
        outcomes[seed] = path.cost.item() == pytest.approx(cost, rel=1e-6, abs=1e-9), path.reliable
    assert_right_and_sure(outcomes)


def test_entries_at_rounding_level_leave_an_arc_as_it_is():
    warnings.simplefilter("ignore", UnreliableWarning)
    outcomes = {}
    for seed in range(45):
        clean, noisy = problems.with_rounding_entries(seed)
        x0, common = np.ones(clean.n), {"impulses": True, "times": [0, 1, 2]}
        steered = arc(clean, x0, horizon=2, terminal=np.eye(clean.n), **common)
        x1 = (steered.x[-1] + steered.jump[1]).values
        ends = {"rest": {}, "free": {"horizon": 2}, "fixed": {"horizon": 2, "x1": x1}}
        for kind, end in ends.items():
            try:
                true = arc(clean, x0, **end, **common)
            except NoArcError:  # a mode is beyond the controls, or on the axis and unseen
                continue
            found = arc(noisy, x0, **end, **common)
            pairs = ((found[name].values, true[name].values) for name in ("x", "u", "jump", "cost"))
            right = all(abs(a - b).max() <= 1e-6 * (1 + abs(b).max()) for a, b in pairs)
            # Through the tiny entries, a state that grows huge does move the last one.
            x = found.x.values
            right &= np.allclose(x[:, -1], np.exp([0, -1, -2]), 1e-6, 1e-15 * abs(x).max(axis=1))
            outcomes[seed, kind] = bool(right), found.reliable
    assert len(outcomes) > 120
    assert_right_and_sure(outcomes)


@problems.needs_shared
def test_the_arc_of_a_reduced_model_starts_where_it_should():
    path = arc(problems.plant("mrdemo16"), np.ones(16), impulses=True)
    np.testing.assert_allclose(path.x[0] - path.jump[0], 1, rtol=1e-6)


@problems.needs_shared
def test_hard_arcs_have_their_known_values():
    cases = {name: case for name, case in problems.hard_cases().items() if "arc(" in case["call"]}
    assert cases
    for name, case in cases.items():
        problem = Problem.from_output(*(case[key] for key in "ABCD" if key in case))
        if "horizon" in case:
            end = {key: case[key] for key in ("horizon", "terminal")}
            found = arc(problem, case["x0"], impulses=True, **end).cost
        else:
            found = arc(problem, np.ones(problem.n), impulses=True, times=[0, 1, 2]).x[:, -1]
        np.testing.assert_allclose(found, case["expected"], rtol=1e-8, atol=1e-12, err_msg=name)


def drifting(path):
    """The speed has no weight, so the cost stays the same."""
    points = path.check_points.copy()
    points[:, 1] += 1e-3 * np.sin(np.pi * path.check_times / path.check_times[-1])
    return replace(path, check_points=points)


def with_other_impulses(path):
    path.weights = path.weights * 1.0001
    return path


@pytest.mark.parametrize("end", [{}, {"horizon": 2}, {"horizon": 2, "x1": [0, 1, 0]}])
@pytest.mark.parametrize(
    ("spoil", "failure"),
    [
        (lambda path: replace(path, ends=path.ends + 1e-4), "misses the state at an end"),
        (with_other_impulses, "impulses miss the jump"),
        (drifting, "departs from ẋ = Ax"),
        (lambda path: replace(path, cost=path.cost * 1.0001), "cost differs"),
        (lambda path: replace(path, check_points=path.check_points * np.nan), "spoil the arc"),
    ],
)
def test_the_check_finds_each_kind_of_error(spoil, failure, end, monkeypatch):
    check = attempts.residual
    monkeypatch.setattr(attempts, "residual", lambda problem, path: check(problem, spoil(path)))
    with pytest.warns(UnreliableWarning, match=failure):
        path = arc(MOTOR, [1, 0, 0], impulses=True, **end)
    assert (path.reliable, path.verdict) == (0, "undecided")
