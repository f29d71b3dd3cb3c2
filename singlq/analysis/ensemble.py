"""The points of one family and method, as the aggregations see them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from singlq.core.linalg.matrices import Array

if TYPE_CHECKING:
    import xarray as xr

AXES = ("n", "delta", "tol")
LABELS = ("sweep", "family", "method", "noise")
# Up to this size, one read for a whole sweep is quicker than one for each ensemble.
SMALL_SWEEP_POINTS = 1_000_000


@dataclass
class Ensemble:
    """Its arrays are over `axes`, which are the sweep's parameters and AXES, and then the seed."""

    labels: dict[str, str]
    dataset: xr.Dataset
    position: tuple[int, int]  # of its family and method
    # Those of every sweep of the study, so that all ensembles' tables have the same columns.
    parameter_columns: Sequence[str]

    @cached_property
    def axes(self) -> dict[str, Array]:
        names = (*parameters_of(self.dataset), *AXES)
        return {name: self.dataset.variables[name].values for name in names}

    @property
    def seeds(self) -> int:
        return self.dataset.sizes["seed"]

    @cached_property
    def angle(self) -> Array:
        """NaN where a point failed."""
        return self.read("angle")

    @cached_property
    def right(self) -> Array:
        """Whether steps and codim are those of the unperturbed problem."""
        same_steps = self.read("steps") == self.read("exact_steps")
        return np.asarray(same_steps & (self.read("codim") == self.read("exact_codim")))

    @cached_property
    def counted(self) -> Array:
        """The number of seeds that did not fail."""
        return np.asarray(np.count_nonzero(~np.isnan(self.angle), axis=-1))

    @cached_property
    def share(self) -> Array:
        """The share of those seeds that are right, or NaN if there are none."""
        return np.asarray(self.right.sum(axis=-1) / np.where(self.counted, self.counted, np.nan))

    @cached_property
    def spread(self) -> Array:
        """The angle's first decile, median and last decile."""
        return quantiles(self.angle, (0.1, 0.5, 0.9))

    @property
    def median(self) -> Array:
        return np.asarray(self.spread[1])

    def unread(self, name: str) -> xr.Variable:
        return self.dataset.variables[name][self.position]

    def read(self, name: str) -> Array:
        variable = self.dataset.variables[name]
        if variable.size <= SMALL_SWEEP_POINTS:
            return np.asarray(variable.values[self.position])  # xarray keeps what it has read
        return self.unread(name).values

    def row(self, **more: Any) -> dict[str, Any]:
        return self.labels | more

    def table(self, without: str = "", **columns: object) -> pd.DataFrame:
        """A row for each combination of the axes, but for one that the columns sum up."""
        axes = {name: values for name, values in self.axes.items() if name != without}
        grids = dict(zip(axes, np.meshgrid(*axes.values(), indexing="ij"), strict=True))
        coordinates = {name: grid.ravel() for name, grid in grids.items()}
        absent = dict.fromkeys(self.parameter_columns, np.nan)
        return pd.DataFrame(self.labels | absent | coordinates | columns)


def parameters_of(dataset: xr.Dataset) -> list[str]:
    return list(dataset.attrs.get("parameters", ()))


def quantiles(values: Array, levels: Sequence[float]) -> Array:
    """For each level, the quantile over the last axis. NaN is left out, and infinities count."""
    ordered = np.sort(values, axis=-1)  # NaN sorts last
    last = np.maximum(np.count_nonzero(~np.isnan(values), axis=-1) - 1, 0)
    position = last[..., None] * np.asarray(levels)
    below, above = (
        np.take_along_axis(ordered, rounded(position).astype(int), axis=-1)
        for rounded in (np.floor, np.ceil)
    )
    with np.errstate(invalid="ignore", over="ignore"):
        between = below + position % 1 * (above - below)
    return np.moveaxis(np.where(np.isinf(below), below, between), -1, 0)


def ensembles(datasets: Iterable[xr.Dataset]) -> Iterator[Ensemble]:
    """One at a time, so that only one is in memory."""
    waiting = list(datasets)
    columns = list(dict.fromkeys(name for dataset in waiting for name in parameters_of(dataset)))
    while waiting:
        dataset = waiting.pop(0)
        for i, family in enumerate(dataset.variables["family"].values):
            for j, method in enumerate(dataset.variables["method"].values):
                labels = (dataset.attrs["sweep"], str(family), str(method), dataset.attrs["noise"])
                yield Ensemble(dict(zip(LABELS, labels, strict=True)), dataset, (i, j), columns)
