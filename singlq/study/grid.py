"""A sweep's grid of points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.matrices import Array
from singlq.families.family import Family

DIMENSIONS = ("family", "method", "n", "delta", "tol", "seed")


@dataclass(frozen=True)
class Sweep:
    """Every combination of its axes is a point. The numeric axes are sorted."""

    name: str
    families: dict[str, Family]
    methods: Sequence[str]
    n: Sequence[int]
    delta: Sequence[float]
    tol: Sequence[float]
    seeds: int | Sequence[int]
    noise: str

    @property
    def shape(self) -> tuple[int, ...]:
        seeds = self.seeds if isinstance(self.seeds, int) else len(self.seeds)
        return (*map(len, (self.families, self.methods, self.n, self.delta, self.tol)), seeds)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def axes(self) -> dict[str, Array]:
        """The numeric axes, in the order of DIMENSIONS."""
        seeds = np.arange(self.seeds) if isinstance(self.seeds, int) else self.seeds
        values = {"n": self.n, "delta": self.delta, "tol": self.tol, "seed": seeds}
        return {name: np.asarray(axis) for name, axis in values.items()}

    def locate(self, points: dict[str, Array]) -> tuple[Array, tuple[Array, ...]]:
        """Which of `points` lie on the numeric axes, and their indices there."""
        inside = np.ones(len(points["n"]), dtype=bool)
        indices = []
        for name, axis in self.axes.items():
            indices.append(np.minimum(np.searchsorted(axis, points[name]), len(axis) - 1))
            inside &= axis[indices[-1]] == points[name]
        return inside, tuple(index[inside] for index in indices)

    def settings(self) -> dict[str, Any]:
        """The sweep as a study file would give it, with nothing left to defaults."""
        return {
            "family": list(self.families),
            "method": list(self.methods),
            "n": list(self.n),
            "delta": list(self.delta),
            "tol": list(self.tol),
            "seeds": self.seeds,
            "noise": self.noise,
        }
