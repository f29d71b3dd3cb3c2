"""How each measure is spread over the seeds."""

from __future__ import annotations

import numpy as np
import pandas as pd

from singlq.analysis.csv_files import guarded
from singlq.analysis.ensemble import Ensemble
from singlq.core.linalg.matrices import Array

LEVELS = {"minimum": 0.0, "q05": 0.05, "median": 0.5, "q95": 0.95, "maximum": 1.0}
COUNTS = ("seeds", "failed", "unreliable", "below_zero", "infinite")
OF_DRAWS = ("seed_of_maximum", "largest_change")


def measures_of(ensemble: Ensemble) -> list[str]:
    return list(ensemble.summary.attributes.get("measures", ()))


def measure_table(ensemble: Ensemble) -> pd.DataFrame:
    """A row for each measure and each combination of a case and the axes."""
    parts = [_rows(ensemble, name) for name in measures_of(ensemble)]
    if parts:
        return pd.concat(parts)
    leading = [*ensemble.labels, *ensemble.parameter_columns, *list(ensemble.axes)[-3:]]
    return pd.DataFrame(columns=[*leading, "measure", *LEVELS, *COUNTS, *OF_DRAWS, "note"])


def _rows(ensemble: Ensemble, name: str) -> pd.DataFrame:
    def of(key: str) -> Array:
        return ensemble.sums[f"{name} {key}"].ravel()

    counted = ensemble.sums[f"{name} count"].ravel()
    columns = {key: of(key) for key in LEVELS}
    columns |= {"seeds": counted, "failed": ensemble.seeds - counted}
    columns |= {key: of(key) for key in COUNTS[2:]}
    columns["seed_of_maximum"] = np.where(counted, np.abs(of("seeded maximum").imag), np.nan)
    columns |= {"largest_change": of("change maximum"), "note": of("note")}
    table = ensemble.table("", measure=name, **columns)
    for label in ensemble.summary.cases.get("labels", ()):
        if ensemble.summary.coordinates[label].dtype == object:
            table[label] = guarded(table[label])
    return table
