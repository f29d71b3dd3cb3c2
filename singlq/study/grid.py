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
from singlq.study.controller import FixedController
from singlq.study.measures import Measure
from singlq.study.seeds import Seeds

DIMENSIONS = ("family", "method", "n", "delta", "tol", "seed")  # parameters follow the method
# A case is one value of each parameter. The cache knows it by two numbers, in rows of these names.
CASE_ROWS = ("case", "case_check")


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

    @property
    def parameter_names(self) -> list[str]:
        """Those of the cases, and then the axes."""
        return [*(self.cases.names if self.cases else ()), *self.parameters]

    @property
    def dimensions(self) -> tuple[str, ...]:
        return (*DIMENSIONS[:2], *[CASE] * bool(self.cases), *self.parameters, *DIMENSIONS[2:])

    @property
    def shape(self) -> tuple[int, ...]:
        own = [range(self.cases.count)] if self.cases else []
        own_axes = *own, *self.parameters.values()
        axes = self.families, self.methods, *own_axes, self.n, self.delta, self.tol
        return (*map(len, axes), len(self.seed_axis))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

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
    def axes(self) -> dict[str, Array]:
        """The numeric axes that every sweep has, in the order of DIMENSIONS."""
        seeds = np.arange(self.seeds) if isinstance(self.seeds, int) else self.seeds
        values = {"n": self.n, "delta": self.delta, "tol": self.tol, "seed": seeds}
        return {name: np.asarray(axis) for name, axis in values.items()}

    @cached_property
    def layers(self) -> list[Layer]:
        """The solved points, then each measure."""
        return [Layer(self, measure) for measure in (None, *self.measures)]

    @cached_property
    def case_codes(self) -> Array:
        """CASE_ROWS by the combinations of a case and the parameters' axes."""
        codes = self.cases.codes if self.cases else np.zeros((1, len(CASE_ROWS)), dtype=np.int64)
        for name, values in self.parameters.items():
            codes = (codes[:, None] + terms(name, values)).reshape(-1, len(CASE_ROWS)) % MODULUS
        return codes.T.astype(float)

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


@dataclass(frozen=True, eq=False)
class Layer:
    """What is computed and stored in one pass over a sweep: its solved points, or one measure.

    Its shape is (family, method, case, n, δ, tol, seed). A measure that does not follow the solver
    has the one method "" and the one tol 0.
    """

    sweep: Sweep
    measure: Measure | None

    @property
    def follows_solver(self) -> bool:
        return self.measure is None or self.measure.follows_solver

    @property
    def methods(self) -> Sequence[str]:
        return self.sweep.methods if self.follows_solver else [""]

    @cached_property
    def axes(self) -> dict[str, Array]:
        return self.sweep.axes | ({} if self.follows_solver else {"tol": np.zeros(1)})

    @property
    def shape(self) -> tuple[int, ...]:
        cases = self.sweep.case_codes.shape[1]
        return (len(self.sweep.families), len(self.methods), cases, *map(len, self.axes.values()))

    def locate(self, points: dict[str, Array]) -> Array:
        """The flat index of each point in (case, n, δ, tol, seed), or −1 if it is off the grid."""
        inside = np.ones(len(points["n"]), dtype=bool)
        flat = np.zeros(len(inside), dtype=np.intp)
        if self.sweep.parameters:
            codes, checks = self.sweep.case_codes
            wanted = points[CASE_ROWS[0]] + 1j * points[CASE_ROWS[1]]
            found = np.searchsorted(self._sorted_cases[0], wanted)
            flat = self._sorted_cases[1][np.minimum(found, len(codes) - 1)]
            inside = (codes[flat] == wanted.real) & (checks[flat] == wanted.imag)
        for name, axis in self.axes.items():
            index = np.minimum(np.searchsorted(axis, points[name]), len(axis) - 1)
            inside &= axis[index] == points[name]
            flat = flat * len(axis) + index
        return np.where(inside, flat, -1)

    @cached_property
    def _sorted_cases(self) -> tuple[Array, Array]:
        pairs = self.sweep.case_codes[0] + 1j * self.sweep.case_codes[1]  # these sort as pairs do
        order = np.argsort(pairs)
        return pairs[order], order
