"""The points of one family and method, as the aggregations see them."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from singlq.core.matrices import Array

AXES = ("n", "delta", "tol")
LABELS = ("sweep", "family", "method", "noise")


@dataclass
class Ensemble:
    """Its arrays are over AXES and then the seed. `data` has every variable, unread."""

    labels: dict[str, str]
    data: xr.Dataset

    @cached_property
    def axes(self) -> dict[str, Array]:
        return {name: self.data[name].values for name in AXES}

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
    def median(self) -> Array:
        return self.quantile(0.5)

    def quantile(self, level: float) -> Array:
        """A quantile of the angle over the seeds that did not fail."""
        ordered = np.sort(self.angle, axis=-1)  # NaN sorts last
        position = level * np.maximum(self.counted - 1, 0)[..., None]
        below, above = (
            np.take_along_axis(ordered, rounded(position).astype(int), axis=-1)
            for rounded in (np.floor, np.ceil)
        )
        return np.asarray((below + position % 1 * (above - below))[..., 0])

    def read(self, variable: str) -> Array:
        return self.data[variable].values

    def row(self, **more: Any) -> dict[str, Any]:
        return self.labels | more


def ensembles(datasets: Iterable[xr.Dataset]) -> Iterator[Ensemble]:
    """One at a time, so that only one is in memory."""
    for dataset in datasets:
        for family in dataset.family.values:
            for method in dataset.method.values:
                labels = (dataset.attrs["sweep"], str(family), str(method), dataset.attrs["noise"])
                data = dataset.sel({"family": family, "method": method})
                yield Ensemble(dict(zip(LABELS, labels, strict=True)), data)
