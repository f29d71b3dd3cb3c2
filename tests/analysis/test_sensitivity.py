"""Which parameters matter most, against Sobol indices in closed form."""

import numpy as np
import pytest

from singlq.analysis.sensitivity import importance

RNG = np.random.default_rng(0)
X = dict(zip("abc", RNG.random((3, 20_000)), strict=True))


def test_the_shares_are_the_first_order_indices():
    # For the event a > 1 − p and b > 1 − q, a has the index q(1 − p) / (1 − pq).
    found = importance(X, 1.0 * ((X["a"] > 0.8) & (X["b"] > 0.4)))
    assert list(found) == ["a", "b"]
    assert found == pytest.approx({"a": 0.6 * 0.8 / 0.88, "b": 0.2 * 0.4 / 0.88}, abs=0.02)


def test_a_result_need_be_neither_monotonic_nor_finite_nor_complete():
    results = np.where(X["c"] < 0.01, np.inf, (X["c"] - 0.5) ** 2)
    results[::7] = np.nan
    assert importance(X, results)["c"] == pytest.approx(1, abs=0.01)
    kinds = np.array(["soft", "stiff"] * 6, dtype=object)
    assert importance({"kind": kinds, "k": np.arange(12)}, 1.0 * (kinds == "soft")) == {
        "kind": pytest.approx(1)
    }


def test_neither_chance_nor_rounding_makes_a_parameter_matter():
    rng = np.random.default_rng(1)
    named = [bool(importance({"a": rng.random(30)}, rng.random(30))) for _ in range(300)]
    assert np.mean(named) < 0.03
    assert importance(X, 3 + 1e-15 * X["a"]) == {}
