"""The cells of one family and method, as the tables and the figures see them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.summary import Summary
from singlq.core.linalg.matrices import Array

AXES = ("n", "delta", "tol")
LABELS = ("sweep", "family", "method", "noise")
ANGLE_LEVELS = {"q10": 0.1, "median": 0.5, "q90": 0.9}


@dataclass
class Cells:
    """Sums over the seeds, by the names in sums.py. The last axes of each are AXES."""

    axes: dict[str, Array]
    sums: Mapping[str, Array]

    @property
    def counted(self) -> Array:
        """The number of seeds that did not fail."""
        return self.sums["angle count"]

    @cached_property
    def share(self) -> Array:
        """The share of those that have the steps and codim of the unperturbed problem, or NaN."""
        return np.asarray(self.sums["right"] / np.where(self.counted, self.counted, np.nan))

    @property
    def median(self) -> Array:
        return self.sums["angle median"]

    @property
    def spread(self) -> Array:
        """The angle's first decile, median and last decile."""
        return self.quantiles("angle", ANGLE_LEVELS)

    def quantiles(self, variable: str, levels: Iterable[str]) -> Array:
        return np.array([self.sums[f"{variable} {level}"] for level in levels])


@dataclass
class Ensemble(Cells):
    """Its `axes` are the sweep's own, and then AXES."""

    labels: dict[str, str]
    summary: Summary  # of its whole sweep
    # Those of every sweep of the study, so that all ensembles' tables have the same columns.
    parameter_columns: Sequence[str]

    @property
    def seeds(self) -> int:
        return self.summary.seeds

    def row(self, **more: Any) -> dict[str, Any]:
        return self.labels | more

    def table(self, without: str = "", **columns: object) -> pd.DataFrame:
        """A row for each combination of the axes, but for one that the columns sum up."""
        axes = {name: values for name, values in self.axes.items() if name != without}
        grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        coordinates = {name: grid.ravel() for name, grid in grids.items()}
        absent = dict.fromkeys(self.parameter_columns, np.nan)
        return pd.DataFrame(self.labels | absent | coordinates | columns)


def ensembles(summaries: Sequence[Summary]) -> Iterator[Ensemble]:
    own_axes = (name for summary in summaries for name in summary.dimensions[2:-3])
    columns = list(dict.fromkeys(own_axes))
    for summary in summaries:
        attributes, coordinates = summary.attributes, summary.coordinates
        axes = {name: coordinates[name] for name in summary.dimensions[2:]}
        for i, family in enumerate(coordinates["family"]):
            for j, method in enumerate(coordinates["method"]):
                labels = (attributes["sweep"], family, method, attributes["noise"])
                sums = {name: array[i, j] for name, array in summary.arrays.items()}
                yield Ensemble(axes, sums, dict(zip(LABELS, labels, strict=True)), summary, columns)
