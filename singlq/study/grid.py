"""A sweep's grid of points."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.families.family import Family
from singlq.study.cases import CASE, Cases
from singlq.study.codes import MODULUS, terms
from singlq.study.fixed_controller import FixedController
from singlq.study.measures import Measure
from singlq.study.seeds import Seeds
from singlq.usercode.function import UserFunction

DIMENSIONS = ("family", "method", "n", "delta", "tol", "seed")  # parameters follow the method


@dataclass(frozen=True)
class Sweep:
    """Every combination of its axes is a point. The numeric axes are sorted."""

    name: str
    families: dict[str, Family]
    methods: Sequence[str]
    n: Sequence[int]  # [0] if the families choose their own size
    delta: Sequence[float]
    tol: Sequence[float]
    seeds: int | Sequence[int]
    noise: str
    parameters: dict[str, list[Any]] = field(default_factory=dict)
    measures: Sequence[Measure] = ()
    study: str = ""
    origins: dict[str, str | None] = field(default_factory=dict)  # of the user's own families
    timeout: float | None = None  # seconds for one point
    cases: Cases | None = None
    controller: FixedController | None = None
    study_file: str | None = None  # as the user named it; None for a dict

    @property
    def parameter_names(self) -> list[str]:
        """Those of the cases, and then the axes."""
        return [*(self.cases.names if self.cases else ()), *self.parameters]

    @property
    def functions(self) -> list[UserFunction]:
        """The user's, of its families and its measures."""
        of_families = [family.function for family in self.families.values()]
        return list(filter(None, [*of_families, *(each.function for each in self.measures)]))

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (*DIMENSIONS[:2], *[CASE] * bool(self.cases), *self.parameters, *DIMENSIONS[2:])

    @property
    def shape(self) -> tuple[int, ...]:
        own = [range(self.cases.count)] if self.cases else []
        own_axes = *own, *self.parameters.values()
        axes = self.families, self.methods, *own_axes, self.n, self.delta, self.tol
        seeds = self.seeds if isinstance(self.seeds, int) else len(self.seeds)
        return (*map(len, axes), seeds)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def rows(self) -> int:
        """Of a table that sums up the seeds."""
        return math.prod(self.shape[:-1])

    @cached_property
    def seed_axis(self) -> Seeds:
        return Seeds.of(self.seeds)

    def coordinates(self) -> dict[str, tuple[str, Array]]:
        """Each coordinate of the dataset but the seed, with its dimension."""
        labels: dict[str, Sequence[Any]] = {"family": list(self.families), "method": self.methods}
        labels |= self.parameters
        labels |= {"n": self.n, "delta": self.delta, "tol": self.tol}
        # Fixed-width strings would be truncated when datasets are concatenated and saved.
        coordinates = {
            name: (name, np.array(values, dtype=object if isinstance(values[0], str) else None))
            for name, values in labels.items()
        }
        if self.cases:
            columns = {CASE: np.arange(self.cases.count)} | self.cases.values | self.cases.labels
            coordinates |= {name: (CASE, column) for name, column in columns.items()}
        return coordinates

    @cached_property
    def case_codes(self) -> Array:
        """For each combination of a case and the parameters' axes, the two numbers by which the
        cache knows it, as one complex number."""
        codes = self.cases.codes if self.cases else np.zeros((1, 2), dtype=np.int64)
        for name, values in self.parameters.items():
            codes = (codes[:, None] + terms(name, values)).reshape(-1, 2) % MODULUS
        return np.asarray(codes[:, 0] + 1j * codes[:, 1])

    def case(self, index: int) -> dict[str, Any]:
        """The values of the parameters in one of those combinations."""
        on_axes = dict.fromkeys(self.parameters)
        for name, values in reversed(self.parameters.items()):
            index, position = divmod(index, len(values))
            on_axes[name] = values[position]
        columns = self.cases.values.items() if self.cases else ()
        return {name: column.item(index) for name, column in columns} | on_axes

    def settings(self) -> dict[str, Any]:
        """The sweep as a study file would give it, with nothing left to defaults."""
        own = {
            "cases": self.cases and self.cases.settings,
            "parameters": self.parameters,
            "controller": self.controller and self.controller.facts,
            "measures": [each.name for each in self.measures],
        }
        return {
            "family": list(self.families),
            "method": list(self.methods),
            "n": list(self.n),
            "delta": list(self.delta),
            "tol": list(self.tol),
            "seeds": self.seeds,
            "noise": self.noise,
        } | {key: value for key, value in own.items() if value}
