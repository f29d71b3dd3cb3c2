"""The points of tables and samples, one controller, and measures with several outputs."""

from collections import namedtuple

import numpy as np
import pytest
import scipy.linalg

from singlq import Problem, lqr
from singlq.core.control import closed_loop
from tests.support.in_process import dict_study, run_here

LOOP = ["slowest_pole", "cost_excess"]
SAMPLE = {"parameters": {"a": {"uniform": [0, 4]}, "b": {"normal": [1, 0.05]}}}
ROWS = [{"a": a, "b": b} for a, b in [(1, 1), (2.5, 1.25), (3.5, 1), (-1, 0.5)]]
Pair = namedtuple("Pair", "second first")


def scalar(a, b):
    return Problem([[a]], [[b]], [[1]], R=1)


def cart(mass, spring=8):
    return Problem([[0, 1], [-spring / mass, 0]], [0, 1 / mass], np.diag([1, 0.1]))


def run(folder, function=scalar, measure=None, **sweep):
    sections = {
        "families": {"f": {"python": function}},
        "measures": {"m": measure} if measure else {},
    }
    points, tally = run_here(dict_study(folder, {"family": "f"} | sweep, **sections))
    return points.squeeze(), tally


@pytest.mark.parametrize("cases", [{"cases": ROWS}, SAMPLE | {"samples": 64}])
def test_one_gain_on_scalar_plants_has_its_closed_form(tmp_path, cases):
    controller = {"gain": 3, "at": {"a": 2, "b": 1}}
    points, _ = run(tmp_path, controller=controller, measures=LOOP, **cases)
    pole = points.a.values - 3 * points.b.values
    np.testing.assert_allclose(points.slowest_pole, pole, atol=1e-14)
    # The cost is (1 + K²) / (−2 pole), and the nominal pole is −1.
    np.testing.assert_allclose(points.cost_excess, np.where(pole < 0, -1 / pole - 1, np.inf))
    assert (pole > 0).any()


def test_a_gain_is_designed_once_and_without_the_key_for_each_case(tmp_path):
    def cost(problem, K):
        loop = problem.A - problem.B @ K
        return scipy.linalg.solve_continuous_lyapunov(loop.T, -problem.Q).trace()

    def gain(controller):
        controller *= 2  # which must spoil no other point
        return controller[0, 0] / 2

    sweep = {"cases": [{"mass": 1}, {"mass": 2}, {"mass": 30}], "measures": LOOP}
    own, _ = run(tmp_path, cart, **sweep)
    np.testing.assert_allclose(own.slowest_pole, [lqr(cart(m)).E.real.max() for m in (1, 2, 30)])
    assert not own.cost_excess.any()

    sweep |= {"controller": {"at": {"mass": 2}, "bandwidth": 50}, "measures": [*LOOP, "m"]}
    one, tally = run(tmp_path, cart, {"python": gain}, **sweep)
    K = lqr(cart(2), bandwidth=50).K
    expected = [cost(cart(m), K) / cost(cart(2), K) - 1 for m in (1, 2, 30)]
    np.testing.assert_allclose(one.cost_excess, expected, rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(one.m, K[0, 0])
    assert (tally.computed, tally.measured) == (0, 9)


def test_a_case_of_another_size_fails_alone(tmp_path):
    def chain(length):
        return Problem(-np.eye(length), np.ones(length), np.eye(length), R=1)

    sweep = {"cases": [{"length": 2}, {"length": 1}], "controller": {"gain": [1, 1]}}
    points, _ = run(tmp_path, chain, measures="slowest_pole", **sweep)
    assert points.slowest_pole[0] == pytest.approx(-1)
    assert "the gain is 1 × 2, but the plant needs 1 × 1" in points.slowest_pole_status.item(1)


def test_a_row_is_cached_by_its_values(tmp_path):
    sweep = {"delta": [0, 0.1], "seeds": 2, "controller": {"gain": 3}, "measures": "slowest_pole"}
    before, _ = run(tmp_path, cases=ROWS[:3], **sweep)
    rows = [row | {"rig": f"no. {k}"} for k, row in enumerate([ROWS[2], ROWS[3], ROWS[0]])]
    after, tally = run(tmp_path, cases=rows, **sweep)
    assert (tally.computed, tally.cached, tally.measured) == (4, 8, 4)
    np.testing.assert_array_equal(after.slowest_pole[[0, 2]], before.slowest_pole[[2, 0]])
    assert after.rig.values.tolist() == ["no. 0", "no. 1", "no. 2"]


def test_a_larger_sample_keeps_the_points_of_a_smaller(tmp_path):
    before, _ = run(tmp_path, samples=20, delta=0.1, seeds=1, **SAMPLE)
    after, tally = run(tmp_path, samples=50, delta=0.1, seeds=1, **SAMPLE)
    assert (tally.computed, tally.cached) == (30, 20)
    assert after.isel(case=slice(20)).equals(before)


def test_cases_are_stacked_with_each_other(tmp_path, monkeypatch):
    sizes, slowest_pole = [], closed_loop.slowest_pole

    def counted(plants, K):
        sizes.append(len(K))
        return slowest_pole(plants, K)

    monkeypatch.setattr(closed_loop, "slowest_pole", counted)
    run(tmp_path, samples=200, controller={"gain": 3}, measures="slowest_pole", **SAMPLE)
    assert sum(sizes) == 200
    assert len(sizes) < 50


@pytest.mark.parametrize(
    "measure",
    [
        lambda a, b: (a, b),
        lambda a, b: np.array([a, b]),
        lambda a, b: {"second": b, "unused": "text", "first": a},
        lambda a, b: Pair(second=b, first=a),
    ],
)
def test_one_call_makes_several_variables(tmp_path, measure):
    section = {"python": measure, "outputs": ["first", "second"]}
    points, tally = run(tmp_path, measure=section, cases=ROWS, measures="m")
    assert points["first"].values.tolist() == [row["a"] for row in ROWS]
    assert points["second"].values.tolist() == [row["b"] for row in ROWS]
    assert ("m" in points, tally.measured) == (False, len(ROWS))


@pytest.mark.parametrize(
    ("measure", "outputs", "message"),
    [
        (lambda: {"x": 1, "z": 2}, ["x", "y"], "returned no 'y', only x, z"),
        (lambda: 1.0, ["x", "y"], "returned 1 value, but its 'outputs' are x, y"),
        (lambda: (1, "fast"), ["x", "y"], "returned str for y, not a real number"),
        (lambda: (1, [2, 3]), ["x", "y"], "returned 2 values for y, not one number"),
        (lambda: {"x": 1, "y": 2}, [], "name them under 'outputs'"),
    ],
)
def test_outputs_that_do_not_fit_fail_with_the_cause(tmp_path, measure, outputs, message):
    section = {"python": measure, "outputs": outputs}
    points, _ = run(tmp_path, measure=section, cases=ROWS[:1], measures="m")
    for name in outputs or ["m"]:
        assert np.isnan(points[name])
        assert message in points[f"{name}_status"].item()
