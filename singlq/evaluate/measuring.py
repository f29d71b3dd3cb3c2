"""A user's measure: a pass of its own, so that adding one solves nothing again."""

from __future__ import annotations

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.problem import Problem
from singlq.core.structure.methods import METHODS
from singlq.errors import InputError
from singlq.evaluate.failures import UNRELIABLE
from singlq.evaluate.parts import Part, Remark
from singlq.families.doubts import caught_doubts
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.study.measures import Measure


class FunctionMeasure:
    def __init__(self, measure: Measure, label: str, n: int):
        assert measure.function
        self._function, self._label, self._n = measure.function, label, n
        self._draws: Draws | None = None
        self._nominal: list[Problem | BaseException] = []

    def prepare(self, draws: Draws) -> None:
        self._draws, self._nominal = draws, []
        for draw in range(len(draws)):
            try:
                self._nominal.append(draws.problem(draw, 0.0))
            except USERS_ERRORS as error:
                self._nominal.append(error)

    def fill(self, part: Part, values: Array) -> Iterator[Remark]:
        remarks: list[Remark] = []
        axes = (axis.tolist() for axis in (part.draw, part.method, part.delta, part.tol))
        with caught_doubts() as doubts:
            for place, (draw, method, delta, tol) in enumerate(zip(*axes, strict=True)):
                if isinstance(nominal := self._nominal[draw], BaseException):
                    remarks.append((np.array([place]), nominal))
                    continue
                try:
                    arguments = self._arguments(nominal, draw, part.methods[method], delta, tol)
                    doubts.clear()
                    value = self._function.load()(**arguments)
                    values[0, place] = _as_number(value, self._function.name)
                    if doubts:
                        remarks.append((np.array([place]), UNRELIABLE + doubts[0]))
                except USERS_ERRORS as error:
                    remarks.append((np.array([place]), error))
        return iter(remarks)

    def _arguments(
        self, nominal: Problem, draw: int, method: str, delta: float, tol: float
    ) -> dict[str, Any]:
        assert self._draws
        takes, case = self._function.arguments, self._draws.cases[draw]
        offered: dict[str, Any] = {"family": self._label, "n": self._n or nominal.n, "delta": delta}
        offered |= {"seed": int(self._draws.seeds[draw]), "method": method, "tol": tol}
        # Copies, so that a function that changes its arguments spoils no other point.
        if "nominal" in takes.named:
            offered["nominal"] = copy.deepcopy(nominal)
        if "problem" in takes.named or "structure" in takes.named:
            offered["problem"] = copy.deepcopy(self._draws.problem(draw, delta))
        if "structure" in takes.named:
            offered["structure"] = METHODS[method](offered["problem"], tol)
        arguments = {name: offered[name] for name in takes.named if name in offered}
        return arguments | {name: value for name, value in case.items() if takes.takes(name)}


def _as_number(value: Any, function: str) -> float:
    array = np.asarray(value)
    if array.size != 1:
        raise InputError(f"{function} returned {array.size} values, not one number")
    if array.dtype.kind not in "biuf" and not (
        array.dtype == object and hasattr(value, "__float__")
    ):
        raise InputError(f"{function} returned {type(value).__name__}, not a real number")
    return float(array.item())
