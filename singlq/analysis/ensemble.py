"""The cells of one family and method, as the tables and the figures see them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.quantiles import quantiles
from singlq.analysis.summary import Summary
from singlq.core.linalg.matrices import Array
from singlq.study.cases import CASE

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

    @property
    def draws(self) -> int:
        """That a cell sums up."""
        is_pooled = self.summary.cases and CASE not in self.axes
        return self.seeds * (self.summary.cases["count"] if is_pooled else 1)

    @property
    def independent(self) -> Array:
        """How many of the counted draws an interval may take for independent."""
        if not self.summary.cases:
            return self.counted
        facts = self.summary.attributes["families"][self.labels["family"]]
        is_drawn = (self.axes["delta"][:, None] > 0) | facts.get("random", False)
        return np.minimum(self.counted, independent_draws(self.summary.cases, self.seeds, is_drawn))

    def row(self, **more: Any) -> dict[str, Any]:
        return self.labels | more

    def table(self, without: str = "", **columns: object) -> pd.DataFrame:
        """A row for each combination of the axes, but for one that the columns sum up."""
        axes = {name: values for name, values in self.axes.items() if name != without}
        grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        coordinates = {name: grid.ravel() for name, grid in grids.items()}
        for name in _case_columns(self.summary) if CASE in axes else ():
            coordinates[name] = self.summary.coordinates[name][coordinates[CASE]]
        absent = dict.fromkeys(self.parameter_columns, np.nan)
        return pd.DataFrame(self.labels | absent | coordinates | columns)


def ensembles(summaries: Sequence[Summary], by_case: bool = False) -> Iterator[Ensemble]:
    """Unless `by_case`, a sweep's cases are pooled as its seeds are, and its measures left out."""
    columns = [name for summary in summaries if by_case for name in _case_columns(summary)]
    columns += [name for each in summaries for name in each.dimensions[2 + bool(each.cases) : -3]]
    columns = list(dict.fromkeys(columns))
    for summary in summaries:
        attributes, coordinates = summary.attributes, summary.coordinates
        is_pooled = bool(summary.cases) and not by_case
        axes = {name: coordinates[name] for name in summary.dimensions[2 + is_pooled :]}
        for i, family in enumerate(coordinates["family"]):
            for j, method in enumerate(coordinates["method"]):
                names = (attributes["sweep"], family, method, attributes["noise"])
                labels = dict(zip(LABELS, names, strict=True))
                sums = {name: array[i, j] for name, array in summary.arrays.items()}
                yield Ensemble(axes, _pooled(sums) if is_pooled else sums, labels, summary, columns)


def independent_draws(cases: Mapping[str, Any], seeds: int, is_drawn: Array | bool) -> Array:
    """What the draws of all cases are worth to an interval. `is_drawn`: whether a seed matters.

    Every case has the same seeds. So the mean over C sampled cases and S seeds has the variance
    σ²(case)/C + σ²(seed)/S + σ²(both)/CS, which is at most that of min(C, S) independent draws. A
    table's cases are all that there are, so only its seeds count.
    """
    fewer = min(cases["count"], seeds) if "distributions" in cases else seeds
    return np.where(is_drawn, fewer, cases["count"])


def _case_columns(summary: Summary) -> list[str]:
    cases = summary.cases
    return [CASE, *cases["labels"], *cases["parameters"]] if cases else []


def _pooled(sums: Mapping[str, Array]) -> dict[str, Array]:
    """Over the first axis. A quantile is that of the cases' own, which is exact for one seed."""
    added = [name for name in sums if name.endswith((" points", " logs", " squares", " zeros"))]
    pooled = {name: sums[name].sum(axis=0) for name in (*added, "angle count", "right")}
    for key, level in ANGLE_LEVELS.items():
        (pooled[f"angle {key}"],) = quantiles(np.moveaxis(sums[f"angle {key}"], 0, -1), [level])
    return pooled
