"""The built-in measures: the nominal controller, closed round stacks of perturbed plants."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from singlq.core.control import closed_loop
from singlq.core.control.lqr import Controller
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.errors import SinglqError
from singlq.evaluate.failures import failure_status
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.families.nominal import nominal_controller
from singlq.store.points import OK

UNRELIABLE = "unreliable: "  # starts the status of a value that is kept, but is in doubt
_NO_COST = "failed: the nominal controller costs nothing, or less, so an excess has no scale"
_UNSETTLED = "failed: the loop is too near instability for its cost to be computed"

# Places among the points that were asked for, their values and their statuses.
Measured = tuple[Array, Array | float, Array | str]


def measure_loops(name: str, draws: Draws, which: Array, delta: Array) -> Iterator[Measured]:
    """A built-in measure at these indices of seeds and values of δ."""
    designs = _Designs(name, draws, int(which.max()) + 1)
    has_design = designs.of_seed[which] >= 0
    yield np.flatnonzero(~has_design), np.nan, designs.status[which[~has_design]]
    if len(places := np.flatnonzero(has_design)) == 0:
        return
    for part, stack in draws.stacks(which[places], delta[places]):
        chosen = places[part]
        if isinstance(stack, BaseException):
            yield chosen, np.nan, failure_status(stack)
            continue
        plants = {key: M if M.ndim == 3 else dense(M)[None] for key, M in stack.items()}
        yield from _measured(name, plants, designs, chosen, which[chosen])


class _Designs:
    """Each seed's unperturbed problem and controller. Seeds in a row may share them."""

    def __init__(self, measure: str, draws: Draws, seeds: int):
        self.of_seed = np.full(seeds, -1)
        self.status = np.empty(seeds, dtype=object)
        self._found: list[dict[str, Array]] = []
        last: tuple[Problem, int, str] | None = None
        for seed in range(seeds):
            try:
                problem = draws.problem(seed, 0.0)
                if last is None or problem is not last[0]:
                    last = problem, *self._add(measure, problem, nominal_controller(problem))
                _, self.of_seed[seed], self.status[seed] = last
            except USERS_ERRORS as error:
                self.status[seed] = failure_status(error)

    def stacked(self, seeds: Array) -> dict[str, Array]:
        """The nominal matrices, K and X, one for each of `seeds`."""
        distinct, members = np.unique(self.of_seed[seeds], return_inverse=True)
        found = [self._found[index] for index in distinct]
        return {key: np.array([each[key] for each in found])[members] for key in found[0]}

    def _add(
        self, measure: str, problem: Problem, gains: Controller | SinglqError
    ) -> tuple[int, str]:
        if isinstance(gains, SinglqError):
            return -1, f"failed: the unperturbed problem has no controller: {gains}"
        is_free = gains.achieved.trace() <= 0 or (gains.attained and not gains.S.any())
        if measure == "cost_excess" and is_free:
            return -1, _NO_COST
        matrices = {name: dense(matrix) for name, matrix in problem.matrices.items()}
        self._found.append(matrices | {"K": gains.K, "X": gains.achieved})
        return len(self._found) - 1, UNRELIABLE + gains.doubt if gains.doubt else OK


def _measured(
    name: str, plants: dict[str, Array], designs: _Designs, places: Array, seeds: Array
) -> Iterator[Measured]:
    try:
        nominal = designs.stacked(seeds)
        with np.errstate(all="ignore"):
            if name == "slowest_pole":
                values = closed_loop.slowest_pole(plants, nominal["K"])
            else:
                values = closed_loop.cost_excess(plants, nominal, nominal["K"], nominal["X"])
    except (np.linalg.LinAlgError, ValueError, KeyError) as error:
        if len(places) == 1:
            yield places, np.nan, failure_status(error)
            return
        for half in np.array_split(np.arange(len(places)), 2):  # one point must spoil no other
            members = {key: matrices[half] for key, matrices in plants.items()}
            yield from _measured(name, members, designs, places[half], seeds[half])
    else:
        yield places, values, np.where(np.isnan(values), _UNSETTLED, designs.status[seeds])
