"""The built-in measures: a controller closed round stacks of perturbed plants. It is the sweep's
own, or else the one for each draw's unperturbed problem."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from singlq.core.control import closed_loop
from singlq.core.control.lqr import Controller
from singlq.core.linalg.matrices import Array, dense
from singlq.core.linalg.stacks import Stack
from singlq.core.problem import Problem
from singlq.errors import InputError, SinglqError
from singlq.evaluate.failures import UNRELIABLE
from singlq.evaluate.parts import Part, Remark, halving
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.families.nominal import nominal_controller
from singlq.store.points import OK
from singlq.study.fixed_controller import FixedController, check_shape
from singlq.study.measures import EXCESS, POLE, Measure

_NO_COST = "failed: the nominal controller costs nothing, or less, so an excess has no scale"
_UNSETTLED = "failed: the loop is too near instability for its cost to be computed"


class LoopMeasure:
    def __init__(self, measure: Measure):
        self._name, self._controller = measure.name, measure.controller

    def prepare(self, draws: Draws) -> None:
        self._draws, fixed = draws, self._controller
        self._designs = _OneDesign(fixed, draws) if fixed else _Designs(self._name, draws)

    def fill(self, part: Part, values: Array) -> Iterator[Remark]:
        designs = self._designs

        def close_loops(places: Array, stack: Stack) -> None:
            plants = {key: M if M.ndim == 3 else dense(M)[None] for key, M in stack.items()}
            nominal = designs.stacked(part.draw[places])
            check_shape(nominal["K"][0], plants["B"][0])
            if self._name == POLE:
                values[0, places] = closed_loop.slowest_pole(plants, nominal["K"])
            else:
                if any(k not in nominal or M.shape != nominal[k].shape for k, M in plants.items()):
                    raise InputError("its cost is not of the same form as the nominal plant's")
                excess = closed_loop.cost_excess(plants, nominal, nominal["K"], nominal["X"])
                values[0, places] = excess

        for draw, remark in designs.remarks.items():
            yield np.flatnonzero(part.draw == draw), remark
        is_open = designs.of_draw[part.draw] >= 0
        if len(places := np.flatnonzero(is_open)):
            for some, stack in self._draws.stacks(part.draw[places], part.delta[places]):
                for failed, error in halving(close_loops, places[some], stack):
                    is_open[failed] = False
                    yield failed, error
        yield np.flatnonzero(is_open & np.isnan(values[0])), _UNSETTLED


class _OneDesign:
    """The sweep's controller and its nominal plant, for every draw."""

    def __init__(self, controller: FixedController, draws: Draws):
        self.of_draw = np.zeros(len(draws), dtype=int)
        doubt = controller.facts.get("doubt")
        self.remarks = dict.fromkeys(range(len(draws)), UNRELIABLE + doubt) if doubt else {}
        self._found = controller.nominal | {"K": controller.K}

    def stacked(self, draws: Array) -> dict[str, Array]:
        return {key: M[None].repeat(len(draws), axis=0) for key, M in self._found.items()}


class _Designs:
    """Each draw's unperturbed problem and controller. Draws in a row may share them."""

    def __init__(self, measure: str, draws: Draws):
        self.of_draw = np.full(len(draws), -1)
        self.remarks: dict[int, BaseException | str] = {}  # of the draws that are not just ok
        self._found: list[dict[str, Array]] = []
        last: tuple[Problem, int, str] | None = None
        for draw in range(len(draws)):
            try:
                problem = draws.problem(draw, 0.0)
                if last is None or problem is not last[0]:
                    last = problem, *self._add(measure, problem, nominal_controller(problem))
                _, self.of_draw[draw], status = last
                self.remarks |= {} if status == OK else {draw: status}
            except USERS_ERRORS as error:
                self.remarks[draw] = error

    def stacked(self, draws: Array) -> dict[str, Array]:
        """The nominal matrices, K and X, one for each of `draws`."""
        distinct, members = np.unique(self.of_draw[draws], return_inverse=True)
        found = [self._found[index] for index in distinct]
        return {key: np.array([each[key] for each in found])[members] for key in found[0]}

    def _add(
        self, measure: str, problem: Problem, gains: Controller | SinglqError
    ) -> tuple[int, str]:
        if isinstance(gains, SinglqError):
            return -1, f"failed: the unperturbed problem has no controller: {gains}"
        is_free = gains.achieved.trace() <= 0 or (gains.attained and not gains.S.any())
        if measure == EXCESS and is_free:
            return -1, _NO_COST
        matrices = {name: dense(matrix) for name, matrix in problem.matrices.items()}
        self._found.append(matrices | {"K": gains.K, "X": gains.achieved})
        return len(self._found) - 1, UNRELIABLE + gains.doubt if gains.doubt else OK
