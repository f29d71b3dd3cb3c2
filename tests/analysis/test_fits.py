import numpy as np
import pandas as pd
import pytest
from scipy import stats

from singlq.analysis.fits import fit_table
from singlq.analysis.paper import TABLES, printed_rows
from singlq.analysis.regression import Lines, fit_line, half_widths
from tests.analysis.made_up import DELTAS, ensemble
from tests.oracles.problems import SHARED, needs_shared


def fits(*arguments, **axes):
    return fit_table(ensemble(*arguments, **axes)).set_index("range")


def line_through(x, y):
    """`y` has a column for each seed, and NaN where there is no point."""
    fitted, logs = ~np.isnan(y), np.nan_to_num(np.log10(y))
    counts = fitted.sum(axis=1)
    lines = Lines.through(np.arange(len(x))[None], x, counts[None])
    total = lines.seeds_on(fitted).sum(axis=1)
    (width,) = half_widths(lines.group_sums(fitted, logs, 0 * total, total), total)
    return fit_line(x, counts, logs.sum(axis=1), (logs**2).sum(axis=1), width)


@pytest.mark.parametrize(("table", "slope"), [(1, 0.95), (2, 0.47), (3, 0.96), (4, 0.84)])
def test_the_printed_rows_give_the_printed_slopes(table, slope):
    rows = printed_rows().query("table == @table")
    line = line_through(rows[TABLES[table].x].to_numpy(), rows.angle.to_numpy()[:, None])
    assert round(line.slope, 2) == slope


@needs_shared
def test_our_copy_of_the_tables_is_true():
    original = pd.read_csv(SHARED / "paper" / "tables.csv")
    pd.testing.assert_frame_equal(printed_rows(), original[printed_rows().columns], atol=0)


def test_the_line_is_that_of_least_squares_with_gaps():
    random = np.random.default_rng(0)
    x, y = np.geomspace(1, 1e4, 9), random.lognormal(size=(9, 5))
    y[random.random(y.shape) < 0.2] = np.nan
    rows, columns = np.nonzero(~np.isnan(y))
    theirs = stats.linregress(np.log10(x[rows]), np.log10(y[rows, columns]))
    ours = line_through(x, y)
    assert (ours.slope, ours.intercept, ours.r2, ours.points) == pytest.approx(
        (theirs.slope, theirs.intercept, theirs.rvalue**2, len(rows))
    )


@pytest.mark.parametrize("seeds", [8, 500])
def test_the_interval_covers_the_true_slope_when_each_seed_has_its_own(seeds):
    random, x = np.random.default_rng(0), np.geomspace(1, 1e4, 12)
    lines = [line_through(x, x[:, None] ** random.normal(1, 0.1, seeds)) for _ in range(600)]
    assert 0.92 < np.mean([line.ci_low < 1 < line.ci_high for line in lines]) < 0.98


def test_the_stable_range_leaves_out_the_floor_saturation_and_wrong_structure():
    def angle(delta, **_):
        return np.minimum(1e-14 + 1000 * delta, 1.5)

    found = fits(angle)
    assert found.slope["all"] == pytest.approx(
        np.polyfit(np.log10(DELTAS), np.log10(angle(DELTAS)), 1)[0]
    )
    assert found.slope["stable"] == pytest.approx(1, abs=1e-3)
    assert np.log10([found.x_min["stable"], found.x_max["stable"]]) == pytest.approx([-15, -5])
    assert fits(angle, lambda delta, **_: delta < 2e-8).x_max["stable"] == pytest.approx(1e-8)


def test_the_stable_range_against_n_leaves_out_the_smallest_sizes():
    found = fits(lambda n, **_: 1e-9 * np.sqrt(n) / (1 + (n < 5)), n=(2, 20, 40, 80), delta=[1e-9])
    assert found.slope["stable"] == pytest.approx(0.5)
    assert found.slope["all"] > 0.6


@pytest.mark.parametrize(
    ("angle", "right", "reason"),
    [
        (lambda seed, **_: 1e-13 * (1 + seed), True, "at the rounding floor"),
        (lambda **_: 0.0, True, "at the rounding floor"),
        (lambda **_: np.nan, True, "failed"),
        (lambda delta, **_: delta, False, "of the wrong structure"),
    ],
)
def test_where_no_fit_is_honest_the_reason_stands_in_its_place(angle, right, reason):
    stable = fits(angle, lambda **_: right).loc["stable"]
    assert np.isnan(stable.slope)
    assert reason in stable.note


def test_notes_on_failures_one_seed_and_a_bend():
    failing = fits(lambda delta, seed, **_: np.where(seed == 0, np.nan, delta)).loc["all"]
    assert (failing.slope, failing.points) == (pytest.approx(1), 18 * 7)
    assert failing.note == "18 failed points left out"
    assert fits(lambda delta, **_: delta, seeds=1).note["all"] == "one seed gives no interval"
    bent = fits(lambda delta, **_: delta * np.where(delta > 2e-8, 100, 1))
    assert "no clean power law" in bent.note["stable"]


def test_two_values_give_no_fit():
    assert fits(lambda delta, **_: delta, delta=[1e-9, 1e-8], n=(10, 20)).empty
