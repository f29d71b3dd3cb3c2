"""`make study` reproduces the paper."""

import numpy as np
import pandas as pd
import pytest

from tests.support.commands import copy_checkout, lend_environment, run
from tests.support.studies import numbers


def test_the_default_study_reproduces_the_tables_and_slopes(tmp_path):
    checkout = copy_checkout(tmp_path / "checkout")
    lend_environment(checkout)
    output = run("make", "study", "CORES=2", cwd=checkout)
    assert "where the paper has 0.95" in output
    assert "results/paper" in output
    results = checkout / "results" / "paper"

    rows = pd.read_csv(results / "paper_rows.csv")
    assert len(rows) == 87
    assert (rows.seeds_agreeing > 0).all()
    assert (rows.seeds_agreeing > 4).sum() >= 82
    factor = np.maximum(rows.angle_ratio, 1 / rows.angle_ratio)
    assert factor[(rows.table < 4) & (rows.delta >= 1e-13) & (rows.n > 2)].max() < 3
    assert factor[rows.table == 4].max() < 5

    fits = pd.read_csv(results / "fits.csv").set_index(["method", "sweep", "x", "range"])
    fits = fits.sort_index()

    def slopes(*key):
        return np.ravel(fits.slope[key])

    for sweep, printed in {"table1": 0.95, "table3": 0.96, "table4": 0.84}.items():
        assert slopes("paper", sweep, "delta", "all") == pytest.approx(printed, abs=0.05)
        assert slopes("paper", sweep, "delta", "stable") == pytest.approx(1, abs=0.03)
    for method in "paper", "staircase":
        assert slopes(method, "table2", "n", "stable") == pytest.approx(0.5, abs=0.07)
    assert slopes("staircase", "table1", "delta", "stable") == pytest.approx(1, abs=0.03)
    # Here M∞ does not move with δ, so there is nothing to fit.
    assert np.isnan(slopes("staircase", "table4")).all()

    table = numbers(results / "table1.zarr")
    assert table.angle.dims == ("family", "method", "n", "delta", "tol", "seed")
    assert (table.exact_codim == 3 * table.n - 2).all()
    assert len(list(results.glob("figures/table?+*+paper+angle_*.svg"))) >= 4
