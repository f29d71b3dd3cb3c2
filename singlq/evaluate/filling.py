"""The one loop that computes points: a part at a time, with an eye on the clock."""

from __future__ import annotations

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.structure.methods import STACKED_METHODS
from singlq.errors import InputError
from singlq.evaluate.failures import KILLED, failure_status, timed_out
from singlq.evaluate.isolation import evaluator_for
from singlq.evaluate.parts import Part
from singlq.evaluate.processes import Crash, Overrun
from singlq.evaluate.recipe import Recipe
from singlq.store.boxes import Span
from singlq.store.points import Points
from singlq.usercode.calls import Findings

PART_SECONDS = 1.0
CRASHES_TO_FAIL = 2
CALLS_A_CHECK = 4  # at most, of which one may be an import
# A tile goes on with a draw of the user's function until its points have taken so many times as
# long as the draw, since the next tile would have to make that again.
DRAW_TIMES = 4


class DrawCost(NamedTuple):
    seconds: float
    points: float  # so many are worth a draw of their own


class Filler:
    """If a part crashes or overruns, its points are tried one by one, so that no point takes the
    blame for another."""

    def __init__(
        self,
        recipe: Recipe,
        n: int,
        methods: tuple[str, ...],
        cases: Mapping[int, dict[str, Any]],
        patience: float | None = None,
        memory: float = np.inf,
    ):
        self.traces: dict[str, str] = {}
        self.findings: dict[str, Findings] = {}  # by the digest of each of the user's functions
        self._recipe, self._n, self._methods, self._cases = recipe, n, methods, cases
        self._limit = min(filter(None, [patience, recipe.timeout]), default=None)
        self._aim = min(PART_SECONDS, (self._limit or np.inf) / 4)  # seconds a part
        self._memory, self._evaluator = memory, evaluator_for(recipe, n)
        self._drawn: tuple[bytes, bytes] | None = None  # the cases and seeds that it now has
        self._stack_size = self._most_points = 1  # the first point comes alone, to show its cost
        self._seconds, self._timed_points = 0.0, 0
        self._draw_seconds, self._timed_draws = 0.0, 0  # the seconds are a part of those above
        self._is_own_family, self._keeps_draw_until = bool(recipe.family.function), 0.0

    @property
    def seconds_a_point(self) -> float | None:
        return self._seconds / self._timed_points if self._timed_points else None

    @property
    def draw_cost(self) -> DrawCost | None:
        """Only of a user's function, which may cost far more than all the points of a draw."""
        if not (self._is_own_family and self._timed_points):
            return None
        seconds = self._draw_seconds / self._timed_draws
        a_point = (self._seconds - self._draw_seconds) / self._timed_points
        return DrawCost(seconds, DRAW_TIMES * seconds / a_point)

    def fill(self, span: Span, found: Sequence[Points], deadline: float) -> tuple[int, int]:
        """Compute what each method's points lack. Return how many of the span's first places are
        done, and how many after those are set aside. Together they are at least one."""
        is_lacking = ~np.column_stack([points.ok for points in found])
        place, method = np.divmod(np.flatnonzero(is_lacking), len(found))
        draw, delta, tol = span.coordinates(place)
        starts = np.r_[0, np.flatnonzero(np.diff(draw)) + 1, len(draw)]  # of each draw's points
        cases, seeds = span.draws()
        at = alone_until = crashes = 0
        while at < len(place):
            first = int(np.searchsorted(starts, at, side="right")) - 1
            until = max(deadline, self._keeps_draw_until) if at > starts[first] else deadline
            if place[at] != place[0] and time.monotonic() >= until:
                break
            end = at + 1 if at < alone_until else self._end_of_part(starts[first:], at)
            bounds = np.clip(starts[first : np.searchsorted(starts, end) + 1], at, end)
            drawn, own = draw[bounds[:-1]], slice(at, end)
            members = np.arange(len(drawn)).repeat(np.diff(bounds))
            part = Part(members, method[own], delta[own], tol[own], self._methods)
            is_drawn = False
            try:
                seconds = self._draw(cases[drawn], seeds[drawn])
                is_drawn = True
                points = self._evaluate(part, seconds, len(drawn))
            except (Crash, Overrun) as fault:
                self._drawn, is_crash = None, isinstance(fault, Crash)
                if end - at > 1:
                    alone_until = end
                    continue
                if is_crash and (crashes := crashes + 1) < CRASHES_TO_FAIL:
                    alone_until = max(alone_until, end)
                    continue
                # What stops a draw stops all its points.
                end = end if is_drawn else int(starts[first + 1])
                if not is_crash and self._limit != self._recipe.timeout:
                    return int(place[at]), int(place[end - 1] - place[at]) + 1
                own, points = slice(at, end), Points.blank(self._recipe.values, end - at)
                points.mark(slice(None), KILLED if is_crash else timed_out(self._limit or 0))
            for index, into in enumerate(found):
                chosen = slice(None) if len(found) == 1 else np.flatnonzero(method[own] == index)
                into.put(place[own][chosen], points[chosen])
            at, crashes = end, 0
        return int(place[at]) if at < len(place) else len(span), 0

    def touched(self, correction: int, span: Span, places: Array) -> Array:
        """Which of these points the correction with this index can affect."""
        drawn, members = np.unique(span.coordinates(places)[0], return_inverse=True)
        cases, seeds = (axis[drawn] for axis in span.draws())
        arguments = correction, seeds, [self._cases[case] for case in cases.tolist()]
        try:
            return np.array(self._evaluator.call(None, "touched", *arguments), dtype=bool)[members]
        except Crash:
            self._drawn = None
            return np.ones(len(places), dtype=bool)

    def close(self) -> None:
        self._evaluator.close()

    def _end_of_part(self, starts: Array, at: int) -> int:
        """A part ends between two draws, unless one draw is too much for it. `starts` begins with
        that of the draw which has the point `at`."""
        draws = self._stack_size
        if cost := self.draw_cost:  # a draw that has been begun is not made again among others
            draws = 1 if at > starts[0] else int(np.clip(self._aim / cost.seconds, 1, draws))
        ends = starts[1 : 1 + draws]
        fitting = ends[ends <= at + self._most_points]
        return int(fitting[-1]) if len(fitting) else at + self._most_points

    def _draw(self, cases: Array, seeds: Array) -> float:
        """Return the seconds that it took."""
        if (key := (cases.tobytes(), seeds.tobytes())) == self._drawn:
            return 0.0
        parameters = [self._cases[case] for case in cases.tolist()]
        self._stack_size, seconds = self._evaluator.call(
            self._limit, "timed", "draw", seeds, parameters
        )
        self._drawn = key
        if self._is_own_family:
            self._keeps_draw_until = time.monotonic() + DRAW_TIMES * seconds
        return float(seconds)

    def _evaluate(self, part: Part, seconds: float, draws: int) -> Points:
        """`seconds` went into making its draws, unless an earlier part has made them."""
        (points, traces), more = self._evaluator.call(self._limit, "timed", "evaluate", part)
        each = (seconds + more) / len(part)
        points.table[-1] += each
        if self._recipe.functions:
            self._check(points)
        self.traces = traces | self.traces
        self._seconds += seconds + more
        self._timed_points += len(part)
        self._draw_seconds += seconds
        self._timed_draws += draws if seconds else 0
        recipe = self._recipe
        # A few points cost nearly as much as a stack, so their time says little about one.
        is_stacked = not recipe.functions and set(self._methods) <= {*STACKED_METHODS, ""}
        fewest = 2 * self._stack_size if is_stacked and not recipe.timeout else 1
        # A user's function may leak, and its memory is looked at only between parts.
        most = 8 * len(part) + self._most_points if recipe.functions else np.inf
        self._most_points = max(int(min(self._aim / each, most)), fewest)
        if self._evaluator.shed_leaks(self._memory):
            self._drawn, self._most_points = None, 1
        return points  # type: ignore[no-any-return]

    def _check(self, points: Points) -> None:
        """Fail these points if a function has proved to give two answers for one."""
        limit = self._limit and CALLS_A_CHECK * self._limit
        for digest, found in self._evaluator.call(limit, "check").items():
            earlier = self.findings.get(digest, found)  # perhaps by a process that has ended
            is_unseeded = found.is_unseeded or earlier.is_unseeded
            self.findings[digest] = Findings(
                found.inputs | earlier.inputs, is_unseeded, found.fault
            )
            if found.fault:
                points.mark(slice(None), failure_status(InputError(found.fault)))
                points.table[:] = np.nan
