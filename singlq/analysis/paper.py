"""Our points beside the four tables of Delgado-Téllez and Ibort."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import AXES, Ensemble
from singlq.analysis.regression import Lines, fit_line
from singlq.core.linalg.matrices import Array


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
COMPARED = ("steps", "codim")

ROW_COLUMNS = ["sweep", "table", *AXES, "paper_steps", "paper_codim", "paper_angle"]
ROW_COLUMNS += ["steps", "codim", "angle", "angle_ratio", "seeds_agreeing", "seeds"]
SLOPE_COLUMNS = ["sweep", "table", "x", "paper_slope", "slope", "ci_low", "ci_high"]


@cache
def printed_rows() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("paper_tables.csv"))


@dataclass(frozen=True)
class Printed:
    """A printed table, and the cells that its rows are."""

    number: int
    rows: pd.DataFrame
    cells: tuple[Array, ...]  # along AXES
    position: tuple[int, ...] = ()  # along the axes before those

    @property
    def index(self) -> tuple[Any, ...]:
        return (*self.position, *self.cells)

    @property
    def x(self) -> Array:
        return np.asarray(self.rows[TABLES[self.number].x])

    @property
    def agreeing_name(self) -> str:
        return f"seeds that agree with table {self.number}"

    @property
    def interval_name(self) -> str:
        return f"half width of table {self.number}"

    def agreeing(self, steps: Array, codim: Array) -> Array:
        """How many seeds have what each row prints."""
        printed_steps, printed_codim = (self.rows[name].to_numpy()[:, None] for name in COMPARED)
        allowance = CODIM_ALLOWANCE * np.isin(printed_codim, DRAW_DEPENDENT_CODIMS)
        agrees = (steps == printed_steps) & (np.abs(codim - printed_codim) <= allowance)
        return np.asarray(agrees.sum(axis=1))

    def line(self, counts: Array) -> Lines:
        """The paper fits one line through all the rows of a table, whatever their n."""
        flat = np.arange(counts.size).reshape(counts.shape)[self.index]
        return Lines.through(flat[None], self.x, counts[self.index][None])


def tables_in(family: str, method: str, noise: str, axes: dict[str, Array]) -> Iterator[Printed]:
    """The printed tables whose every row these axes have, in the paper's own set-up."""
    if (method, noise, tuple(axes)) == ("paper", "uniform", AXES):
        for number, rows in printed_rows().groupby("table"):
            covered = all(rows[name].isin(axes[name]).all() for name in AXES)
            if covered and family == TABLES[number].family:
                cells = tuple(np.searchsorted(axes[name], rows[name]) for name in AXES)
                yield Printed(number, rows, cells)


def tables_of(ensemble: Ensemble) -> Iterator[Printed]:
    _, family, method, noise = ensemble.labels.values()
    return tables_in(family, method, noise, ensemble.axes)


def compare(ensembles: Iterable[Ensemble]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each printed row, and one for each printed slope."""
    compared: list[dict[str, Any]] = []
    slopes = []
    for ensemble in ensembles:
        for table in tables_of(ensemble):
            row, sums = ensemble.row(table=table.number), ensemble.sums
            compared += [row | each for each in _compared(table, ensemble).to_dict("records")]
            counts, logs, squares = (
                sums[f"all {key}"][table.index] for key in ("points", "logs", "squares")
            )
            width = sums[table.interval_name].item()
            line = fit_line(table.x, counts, logs, squares, width)._asdict() if counts.any() else {}
            _, x, slope = TABLES[table.number]
            slopes.append(row | {"x": x, "paper_slope": slope} | line)
    return pd.DataFrame(compared, columns=ROW_COLUMNS), pd.DataFrame(slopes, columns=SLOPE_COLUMNS)


def _compared(table: Printed, ensemble: Ensemble) -> pd.DataFrame:
    names, sums = (*COMPARED, "angle"), ensemble.sums
    rows = table.rows.rename(columns={name: f"paper_{name}" for name in names})
    rows = rows.assign(**{name: sums[f"{name} median"][table.index] for name in names})
    return rows.assign(
        angle_ratio=rows.angle / rows.paper_angle,
        seeds_agreeing=sums[table.agreeing_name][table.index],
        seeds=ensemble.counted[table.index],
    )
