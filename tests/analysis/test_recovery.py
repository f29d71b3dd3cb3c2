import numpy as np
import pytest
from scipy import stats

from singlq.analysis.recovery import breakdown_table, recovery_table, safe_tol_table
from tests.analysis.made_up import ensemble


def angle(delta, **_):
    return delta


def test_shares_have_wilsons_interval_and_leave_failures_out():
    made = ensemble(
        lambda seed, **_: np.where(seed == 7, np.nan, 1.0),
        lambda seed, delta, **_: seed < delta,
        delta=range(8),
    )
    for right, row in enumerate(recovery_table(made).itertuples()):
        interval = stats.binomtest(right, 7).proportion_ci(method="wilson")
        assert (row.share, row.ci_low, row.ci_high) == pytest.approx((right / 7, *interval))
        assert (row.seeds, row.failed) == (7, 1)


def test_the_breakdown_lies_between_the_grid_values_around_it():
    made = ensemble(angle, lambda delta, tol, n, **_: delta < 2 * tol / n, n=(10, 100), tol=(1e-6,))
    table = breakdown_table(made)
    assert table.holds_at.tolist() == pytest.approx([1e-7, 1e-8])
    assert table.delta_star.tolist() == pytest.approx([10**-6.5, 10**-7.5])


@pytest.mark.parametrize(
    ("right", "note"), [(True, "holds up to"), (False, "lost at the smallest")]
)
def test_a_breakdown_outside_the_grid_is_no_number(right, note):
    (row,) = breakdown_table(ensemble(angle, lambda **_: right)).itertuples()
    assert np.isnan(row.delta_star)
    assert note in row.note


def test_the_safe_tolerances_are_the_longest_unbroken_run():
    def right(delta, tol, **_):
        return (tol == 1e-12) & (delta < 1) | (tol > delta) & (tol < 1e-3)

    tols = [1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2]
    table = safe_tol_table(ensemble(angle, right, delta=[1e-9, 1], tol=tols))
    np.testing.assert_array_equal(table[["tol_low", "tol_high"]], [[1e-8, 1e-4], [np.nan] * 2])
