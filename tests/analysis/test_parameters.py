"""Parameters as columns of every table, and the table of measures."""

import numpy as np
import pandas as pd
import pytest

from singlq.analysis import pieces
from singlq.analysis.csv_files import read_table, write_table
from singlq.analysis.ensemble import ensembles
from singlq.analysis.fits import fit_table
from singlq.analysis.measure_table import LEVELS, measure_table
from singlq.analysis.recovery import breakdown_table, recovery_table, safe_tol_table
from tests.analysis.made_up import dataset, ensemble, summary, write

PARAMETERS = {"power": [1, 2], "part": ["NA", "1e3", 'a,"b"']}
TABLES = (fit_table, recovery_table, breakdown_table, safe_tol_table, measure_table)


def test_each_value_of_a_parameter_has_its_own_fit_and_breakdown():
    made = ensemble(
        lambda delta, power, **_: delta ** (1 / power),
        lambda delta, part, **_: delta < np.where(part == "NA", 2e-5, 2e-3),
        parameters=PARAMETERS,
    )
    fits = fit_table(made).query("range == 'stable'")
    assert len(fits) == 6
    assert fits.slope.tolist() == pytest.approx(1 / fits.power)
    breakdown = breakdown_table(made)
    expected = np.where(breakdown.part == "NA", 1e-5, 1e-3)
    assert breakdown.holds_at.tolist() == pytest.approx(expected)


@pytest.mark.parametrize("tabulate", TABLES)
def test_sweeps_with_other_parameters_share_a_table_that_reads_back(tmp_path, tabulate):
    small = {"delta": [1e-9, 1e-8, 1e-7], "seeds": 2}
    plain = dataset(**small)
    own = dataset(parameters=PARAMETERS, measures={"m": lambda **_: 1.0}, sweep="b", **small)
    write(own, tmp_path / "b.zarr")
    write_table(tmp_path / "table.csv", map(tabulate, ensembles([summary(plain), summary(own)])))
    table = read_table(tmp_path / "table.csv")
    assert table[table.sweep == "a"].power.isna().all()
    assert list(table[table.sweep == "b"].part.unique()) == PARAMETERS["part"]
    assert list(table[table.sweep == "b"].power.unique()) == PARAMETERS["power"]
    released = tabulate(ensemble(**small)).columns
    assert [column for column in table if column not in PARAMETERS] == list(released)


@pytest.mark.parametrize("at_once", [50, 10**6])
def test_measures_agree_with_pandas(monkeypatch, at_once):
    monkeypatch.setattr(pieces, "PIECE_POINTS", at_once)
    rng = np.random.default_rng(0)

    def noisy(seed, **_):
        return np.where(rng.random(seed.shape) < 0.03, np.nan, rng.standard_normal(seed.shape))

    points = dataset(delta=[0, 1], seeds=20, parameters=PARAMETERS, measures={"m": noisy})
    table = measure_table(next(ensembles([summary(points)])))
    groups = points["m"].to_series().groupby(["power", "part", "delta"], sort=False)
    for name, level in LEVELS.items():
        np.testing.assert_allclose(table[name], groups.quantile(level))
    assert table.seeds.tolist() == groups.count().tolist()
    assert table.below_zero.tolist() == groups.agg(lambda values: (values < 0).sum()).tolist()
    assert 0 < np.count_nonzero(table.failed) < len(table)
    expected = pd.Series(np.where(table.failed, "failed: ValueError: <no>", ""))
    assert table.note.tolist() == expected.tolist()
