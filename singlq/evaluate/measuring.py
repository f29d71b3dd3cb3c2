"""A user's measure: a pass of its own, so that adding one solves nothing again."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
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
from singlq.study.measures import CONTROLLER, Measure


class FunctionMeasure:
    def __init__(self, measure: Measure, label: str, n: int):
        assert measure.function
        self._function, self._label, self._n = measure.function, label, n
        self._outputs, self._controller = measure.outputs, measure.controller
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
        assert self._draws
        remarks: list[Remark] = []
        seeds = self._draws.seeds.tolist()
        axes = (axis.tolist() for axis in (part.draw, part.method, part.delta, part.tol))
        with caught_doubts() as doubts:
            for place, (draw, method, delta, tol) in enumerate(zip(*axes, strict=True)):
                if isinstance(nominal := self._nominal[draw], BaseException):
                    remarks.append((np.array([place]), nominal))
                    continue
                try:
                    arguments = self._arguments(nominal, draw, part.methods[method], delta, tol)
                    doubts.clear()
                    ask = partial(self._ask, arguments=arguments)
                    values[:, place] = self._function.caller("measure").call(
                        ask, self._n, seeds[draw]
                    )
                    if doubts:
                        remarks.append((np.array([place]), UNRELIABLE + doubts[0]))
                except USERS_ERRORS as error:
                    remarks.append((np.array([place]), error))
        return iter(remarks)

    def _ask(self, function: Callable[..., Any], arguments: dict[str, Any]) -> list[float]:
        # Copies, so that a function that changes its arguments spoils no other call.
        answer = function(**{name: copy.deepcopy(value) for name, value in arguments.items()})
        return _as_numbers(answer, self._outputs, self._function.name)

    def _arguments(
        self, nominal: Problem, draw: int, method: str, delta: float, tol: float
    ) -> dict[str, Any]:
        assert self._draws
        takes, case = self._function.arguments, self._draws.cases[draw]
        offered: dict[str, Any] = {"family": self._label, "n": self._n or nominal.n, "delta": delta}
        offered |= {"seed": int(self._draws.seeds[draw]), "method": method, "tol": tol}
        offered |= {"nominal": nominal}
        if self._controller:
            offered[CONTROLLER] = self._controller.K
        if "problem" in takes.named or "structure" in takes.named:
            offered["problem"] = self._draws.problem(draw, delta)
        if "structure" in takes.named:
            offered["structure"] = METHODS[method](offered["problem"], tol)
        arguments = {name: offered[name] for name in takes.named if name in offered}
        return arguments | {name: value for name, value in case.items() if takes.takes(name)}


def _as_numbers(answer: Any, outputs: Sequence[str], function: str) -> list[float]:
    """One for each output. A mapping or a named tuple gives them by name, and may have more."""
    if not outputs:
        return [_as_number(answer, function)]
    if hasattr(answer, "_asdict") and set(outputs) <= set(answer._fields):
        answer = answer._asdict()
    if hasattr(answer, "keys"):
        if missing := [name for name in outputs if name not in answer]:
            keys = ", ".join(map(str, answer.keys())) or "nothing"
            raise InputError(f"{function} returned no {missing[0]!r}, only {keys}")
        answer = [answer[name] for name in outputs]
    elif not isinstance(answer, tuple | list):
        answer = np.ravel(answer)
    if len(answer) != len(outputs):
        raise InputError(
            f"{function} returned {len(answer)} value{'s' * (len(answer) != 1)}, but its "
            f"'outputs' are {', '.join(outputs)}"
        )
    return [_as_number(value, function, name) for name, value in zip(outputs, answer, strict=True)]


def _as_number(value: Any, function: str, output: str = "") -> float:
    where = output and f" for {output}"
    size = len(value) if isinstance(value, Mapping | tuple) else np.size(value)
    if size != 1:
        hint = "" if output else "; to record several, name them under 'outputs'"
        raise InputError(f"{function} returned {size} values{where}, not one number{hint}")
    array = np.asarray(value)
    if array.dtype.kind not in "biuf" and not (
        array.dtype == object and hasattr(value, "__float__")
    ):
        raise InputError(f"{function} returned {type(value).__name__}{where}, not a real number")
    return float(array.item())
