"""How each measure is spread over the seeds."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import Ensemble, quantiles
from singlq.core.linalg.matrices import Array
from singlq.store.points import OK

if TYPE_CHECKING:
    import xarray as xr

LEVELS = {"minimum": 0.0, "q05": 0.05, "median": 0.5, "q95": 0.95, "maximum": 1.0}
COUNTS = ("seeds", "failed", "unreliable", "below_zero", "infinite")
TEXTS_AT_ONCE = 500_000  # each takes some sixty bytes


def measures_of(ensemble: Ensemble) -> list[str]:
    return list(ensemble.dataset.attrs.get("measures", ()))


def measure_table(ensemble: Ensemble) -> pd.DataFrame:
    """A row for each measure and each combination of the axes."""
    parts = [_rows(ensemble, name) for name in measures_of(ensemble)]
    if parts:
        return pd.concat(parts)
    leading = [*ensemble.labels, *ensemble.parameter_columns, *list(ensemble.axes)[-3:]]
    return pd.DataFrame(columns=[*leading, "measure", *LEVELS, *COUNTS, "note"])


def _rows(ensemble: Ensemble, name: str) -> pd.DataFrame:
    values = ensemble.read(name).reshape(-1, ensemble.seeds)
    failed = np.isnan(values)
    flagged, notes = _remarks(ensemble.unread(f"{name}_status"), ensemble.seeds)
    marks = (~failed, failed, flagged & ~failed, values < 0, np.isinf(values))
    counts = {key: np.count_nonzero(mark, axis=1) for key, mark in zip(COUNTS, marks, strict=True)}
    spread = dict(zip(LEVELS, quantiles(values, list(LEVELS.values())), strict=True))
    return ensemble.table("", measure=name, **spread, **counts, note=notes)


def _remarks(status: xr.Variable, seeds: int) -> tuple[Array, Array]:
    """Which points are not ok, a row of seeds at a time, and the first such status of each row."""
    flagged = np.zeros(status.size, dtype=bool)
    notes = np.full(status.size // seeds, "", dtype=object)
    start = 0
    for texts in _pieces(status):
        odd = np.flatnonzero(texts != OK)
        flagged[start + odd] = True
        rows, first = np.unique((start + odd) // seeds, return_index=True)
        notes[rows] = np.where(notes[rows] == "", texts[odd[first]].astype(object), notes[rows])
        start += len(texts)
    return flagged.reshape(-1, seeds), notes


def _pieces(variable: xr.Variable) -> Iterator[Array]:
    """The flattened values, a piece at a time."""
    each = variable.size // len(variable)
    if each > TEXTS_AT_ONCE:
        for index in range(len(variable)):
            yield from _pieces(variable[index])
    else:
        step = TEXTS_AT_ONCE // each
        for start in range(0, len(variable), step):
            yield variable[start : start + step].values.ravel()
