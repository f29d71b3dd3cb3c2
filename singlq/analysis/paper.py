"""Our points beside the four tables of Delgado-Téllez and Ibort."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import AXES, Ensemble
from singlq.analysis.regression import fit_line


class Table(NamedTuple):
    family: str
    x: str
    slope: float


TABLES = {
    1: Table("rank_one_cost", "delta", 0.95),
    2: Table("rank_one_cost", "n", 0.47),
    3: Table("scalar_drift", "delta", 0.96),
    4: Table("nilpotent", "delta", 0.84),
}
# Where Table 1 breaks down, these codimensions count singular values near tol and vary by draw.
DRAW_DEPENDENT_CODIMS = (108, 146, 208, 262)
CODIM_ALLOWANCE = 4

ROW_COLUMNS = ["sweep", "table", *AXES, "paper_steps", "paper_codim", "paper_angle"]
ROW_COLUMNS += ["steps", "codim", "angle", "angle_ratio", "seeds_agreeing", "seeds"]
SLOPE_COLUMNS = ["sweep", "table", "x", "paper_slope", "slope", "ci_low", "ci_high"]


@cache
def printed_rows() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("paper_tables.csv"))


def tables_in(ensemble: Ensemble) -> Iterator[tuple[int, pd.DataFrame]]:
    """The printed tables whose every row the ensemble has, in the paper's own set-up."""
    labels = ensemble.labels
    if (labels["method"], labels["noise"], tuple(ensemble.axes)) == ("paper", "uniform", AXES):
        for number, rows in printed_rows().groupby("table"):
            covered = all(rows[name].isin(ensemble.axes[name]).all() for name in AXES)
            if covered and labels["family"] == TABLES[number].family:
                yield number, rows


def compare(ensembles: Iterable[Ensemble]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each printed row, and one for each printed slope."""
    compared: list[dict[str, Any]] = []
    slopes = []
    for ensemble in ensembles:
        for number, rows in tables_in(ensemble):
            cells = tuple(np.searchsorted(ensemble.axes[name], rows[name]) for name in AXES)
            ours = [ensemble.read(name)[cells] for name in ("steps", "codim", "angle")]
            for printed, *values in zip(rows.itertuples(), *ours, strict=True):
                compared.append(ensemble.row(table=number) | _compare_row(printed, *values))
            # The paper fits one line through all the rows of a table, whatever their n.
            _, x, slope = TABLES[number]
            angles = np.where(ours[2] > 0, ours[2], np.nan)
            line = fit_line(rows[x].to_numpy(), angles)._asdict() if (angles > 0).any() else {}
            slopes.append(ensemble.row(table=number, x=x, paper_slope=slope, **line))
    return pd.DataFrame(compared, columns=ROW_COLUMNS), pd.DataFrame(slopes, columns=SLOPE_COLUMNS)


def _compare_row(printed: Any, steps: Any, codim: Any, angle: Any) -> dict[str, Any]:
    allowance = CODIM_ALLOWANCE if printed.codim in DRAW_DEPENDENT_CODIMS else 0
    agreeing = (steps == printed.steps) & (np.abs(codim - printed.codim) <= allowance)
    medians = pd.DataFrame({"steps": steps, "codim": codim, "angle": angle}).median()
    return {
        **{name: getattr(printed, name) for name in AXES},
        **{f"paper_{name}": getattr(printed, name) for name in medians.index},
        **medians,
        "angle_ratio": medians["angle"] / printed.angle,
        "seeds_agreeing": int(agreeing.sum()),
        "seeds": int(np.count_nonzero(~np.isnan(angle))),
    }
