"""One point of a study, made in this process by the code that workers run, with no cache."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from singlq.core.problem import Problem
from singlq.core.structure.methods import METHODS
from singlq.core.structure.result import Structure
from singlq.errors import InputError
from singlq.evaluate.evaluator import computation_of, conditions
from singlq.evaluate.parts import Part
from singlq.evaluate.recipe import Recipe
from singlq.families.draws import Draws
from singlq.faults import nearest, within
from singlq.store.points import SOLVED
from singlq.study.load import load_study
from singlq.study.location import Location
from singlq.study.measures import Measure
from singlq.usercode.function import forget_loaded
from singlq.usercode.namespace import global_generators_kept

GivenStudy = str | os.PathLike[str] | Mapping[str, Any]


def point(study: GivenStudy, sweep: str, /, **coordinates: Any) -> Point:
    """Make one point of a study again, in this process and with no cache.

    `study` is a YAML file or a dict, and `sweep` the name of one of its sweeps. The coordinates
    are the dataset's: `family`, `method`, `case`, the parameters, `n`, `delta`, `tol` and `seed`.
    One that is left out has its first value.

    The numbers are those of a run, bit for bit. What the family or a measure raises is not caught,
    so a debugger stops there.
    """
    made = Point(locate(study, sweep, coordinates))
    for name in "problem", "nominal", "structure", "angle", "measures":
        getattr(made, name)
    return made


def locate(study: GivenStudy, sweep: str, coordinates: Mapping[str, Any]) -> Location:
    if not isinstance(study, str | os.PathLike | Mapping):
        raise InputError(f"a study is a path or a dict, not {type(study).__name__}")
    sweeps = load_study(study if isinstance(study, Mapping) else Path(study).expanduser()).sweeps
    if sweep not in sweeps:
        raise InputError(f"there is no sweep {sweep!r}; {nearest(str(sweep), sweeps)}")
    with within(f"sweep {sweep}"):
        return Location.named(sweeps[sweep], coordinates)


class Point:
    """`coordinates` has its place on each dimension, and `parameters` what its family was given."""

    def __init__(self, location: Location):
        self.coordinates, self.parameters = location.coordinates, location.parameters
        self._location, self._sweep = location, location.sweep
        forget_loaded()  # a worker starts from a fresh import too

    @cached_property
    def problem(self) -> Problem:
        """The perturbed problem."""
        with self._conditions():
            return self._draws.problem(0, self.coordinates["delta"])

    @cached_property
    def nominal(self) -> Problem:
        """The unperturbed problem."""
        with self._conditions():
            return self._draws.problem(0, 0.0)

    @cached_property
    def structure(self) -> Structure:
        """That of the perturbed problem, by the point's method and tol."""
        with self._conditions():
            return METHODS[self.coordinates["method"]](self.problem, self.coordinates["tol"])

    @cached_property
    def angle(self) -> float:
        """The largest principal angle to the unperturbed problem's subspace."""
        return self._values(None)[SOLVED.index("angle")]

    @cached_property
    def measures(self) -> dict[str, float]:
        """Each value, by the name of its variable in the dataset."""
        return {
            name: value
            for measure in self._sweep.measures
            for name, value in zip(measure.variables, self._values(measure), strict=True)
        }

    def __repr__(self) -> str:
        return f"<Point of {self._location}>"

    @cached_property
    def _draws(self) -> Draws:
        at, family = self.coordinates, self._recipe(None).family
        return Draws(family, at["n"], self._sweep.noise, np.array([at["seed"]]), [self.parameters])

    def _values(self, measure: Measure | None) -> list[float]:
        at, recipe, first = self.coordinates, self._recipe(measure), np.zeros(1, dtype=int)
        part = Part(first, first, np.array([at["delta"]]), np.array([at["tol"]]), (at["method"],))
        computation, values = computation_of(recipe, at["n"]), np.full((recipe.values, 1), np.nan)
        with self._conditions(measure):
            computation.prepare(self._draws)
            remarks = [remark for places, remark in computation.fill(part, values) if len(places)]
        for remark in remarks:
            if isinstance(remark, BaseException):
                raise remark
            warnings.warn(f"{measure and measure.name}: {remark}", stacklevel=2)
        return [float(value) for value in values[:, 0]]

    def _recipe(self, measure: Measure | None) -> Recipe:
        sweep, label = self._sweep, self.coordinates["family"]
        return Recipe(label, sweep.families[label], measure, sweep.noise, None, {}, "")

    @contextmanager
    def _conditions(self, measure: Measure | None = None) -> Iterator[None]:
        with global_generators_kept(), conditions(self._recipe(measure)):
            yield
