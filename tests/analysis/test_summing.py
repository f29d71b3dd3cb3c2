"""A dataset gives the same sums in any number of pieces, and its quantiles are exact."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from singlq.analysis import pieces, quantiles, summing
from singlq.analysis.summary import Summary
from singlq.analysis.sums import merge
from tests.analysis.made_up import dataset, summary

LEVELS = [0, 0.1, 0.5, 0.9, 1]


def narrowed(values, parts):
    def look(brackets):
        return reduce(merge, map(brackets.histograms, np.array_split(values, parts, axis=1)))

    extremes = np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)
    return quantiles.narrowed_quantiles(look, (~np.isnan(values)).sum(axis=1), extremes, LEVELS)


def test_quantiles_count_infinities():
    values = np.array([[1, 2, 3, np.inf, np.nan], [-np.inf, 0, 0, 0, 4], [np.nan] * 5])
    expected = [[1, 1.3, 2.5, np.inf, np.inf], [-np.inf, -np.inf, 0, 2.4, 4], [np.nan] * 5]
    np.testing.assert_allclose(quantiles.quantiles(values, LEVELS).T, expected)
    np.testing.assert_allclose(narrowed(values, 2).T, expected)


@pytest.mark.filterwarnings("ignore:All-NaN")
@settings(max_examples=40)
@given(
    arrays(float, (3, 40), elements=st.floats(-1e300, 1e300) | st.sampled_from([np.nan, 0, 1])),
    st.integers(1, 5),
)
def test_narrowing_finds_numpys_quantiles(values, parts):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(quantiles, "BINS", 600)
        found = narrowed(values, parts)
    np.testing.assert_array_equal(found, quantiles.quantiles(values, LEVELS))
    scale = 1e-12 * np.nanmax(np.abs(values), initial=0)
    np.testing.assert_allclose(found, np.nanquantile(values, LEVELS, axis=1), atol=scale)


def test_many_pieces_give_the_summary_of_one(tmp_path, monkeypatch):
    random = np.random.default_rng(0)

    def scattered(delta, n, **_):
        values = delta * np.sqrt(n) * random.lognormal(size=delta.shape)
        return np.where(random.random(delta.shape) < 0.2, np.nan, values)

    points = dataset(
        scattered,
        lambda delta, **_: random.random(delta.shape) < 0.97,
        n=(10, 20, 40),
        delta=[1e-9, 1e-8, 1e-7, 1e-6],
        seeds=450,
        measures={"m": scattered},
    )
    whole = summary(points)
    monkeypatch.setattr(pieces, "PIECE_POINTS", 12 * 100)
    monkeypatch.setattr(summing, "PIECES_A_TASK", 2)
    summary(points, seeds_a_chunk=100).save(tmp_path / "summary.npz")
    parted = Summary.load(tmp_path / "summary.npz")
    assert parted.arrays.keys() == whole.arrays.keys()
    assert np.isfinite(whole.arrays["half width of stable against delta"]).all()
    for name, expected in whole.arrays.items():
        if expected.dtype == object:
            np.testing.assert_array_equal(parted.arrays[name], expected)
        else:
            np.testing.assert_allclose(parted.arrays[name], expected, rtol=1e-9, err_msg=name)
    np.testing.assert_array_equal(parted.arrays["angle median"], points.angle.median("seed"))
    assert parted.failures[0]["points"] == points.angle.isnull().sum()
