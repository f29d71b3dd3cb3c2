"""The points still to compute, handed out in tiles of a few seconds."""

from __future__ import annotations

import uuid
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from singlq.errors import InputError
from singlq.evaluate.filling import DrawCost
from singlq.evaluate.recall import Prior
from singlq.evaluate.recipe import Recipe
from singlq.store.boxes import Span
from singlq.store.fingerprint import MEASURES, fingerprint, fingerprints
from singlq.store.survey import Column, Gap, costs, guess_cost

TILE_SECONDS = 2.0
SHORTEST_SECONDS = 0.1
LONGEST_SECONDS = 60.0  # which is well inside any walltime
TILES_A_SECOND = 50  # the most that the driver should see; each costs it some milliseconds
# A point may take this long, or as long as so many of its fellows, before it is set aside.
PATIENCE_SECONDS = 5.0
PATIENCE_POINTS = 20
UNTIMED_PATIENCE = 4  # times as long, while there is no fellow to compare with


@dataclass(eq=False)
class Pace:
    """How the computing of a column goes."""

    column: Column
    recipe: Recipe
    cost: float  # seconds a point
    is_timed: bool  # if not, the cost is a guess
    unfinished: int
    set_aside: int = 0
    draw: DrawCost | None = None

    @property
    def cost_alone(self) -> float:
        """Seconds for one point with its draw, of which `cost` has only a share."""
        if not self.recipe.family.function:
            return self.cost
        if self.draw:
            return max(self.cost, self.draw.seconds)
        return self.cost * self.column.grid.points_a_draw * len(self.column.shelves)

    @property
    def patience(self) -> float:
        """A point that is set aside starts again later. So that little is lost if it was only
        slow, this grows geometrically with each."""
        count = min(self.set_aside, 30)
        if not self.is_timed:
            return float(PATIENCE_SECONDS * UNTIMED_PATIENCE ** min(count + 1, 7))
        return float(max(PATIENCE_SECONDS, PATIENCE_POINTS * self.cost_alone) * 2 ** (count / 2))


@dataclass(frozen=True, eq=False)
class Plan:
    """A tile as the driver knows it, or several that are yet to be cut apart."""

    pace: Pace
    gap: Gap
    start: int
    stop: int
    methods: tuple[str, ...]
    overran: float | None = None  # the seconds after which it was set aside
    verdict: str | None = None
    rechecks: Prior | None = None  # the block whose point it computes again, to compare

    @property
    def span(self) -> Span:
        return Span(self.gap.box, self.start, self.stop)

    @property
    def size(self) -> int:
        return (self.stop - self.start) * len(self.methods)

    def between(self, start: int, stop: int) -> Plan:
        return replace(self, start=start, stop=stop)


class Backlog:
    def __init__(self, columns: list[Column], run: str = ""):
        self.run = run or uuid.uuid4().hex
        self.paces = [
            Pace(
                column, recipe_of(column, self.run), cost or guess_cost(column.n), bool(cost), count
            )
            for column, cost in zip(columns, costs(columns), strict=True)
            if (count := column.lacking)
        ]
        self.seconds_left = sum(pace.cost * pace.unfinished for pace in self.paces)
        # Dear points go first, so that the cheap ones even out the end. Measures come last.
        order = sorted(self.paces, key=lambda pace: (bool(pace.recipe.measure), -pace.column.n))
        self._waiting = deque(
            Plan(pace, gap, 0, gap.box.size, gap.methods)
            for pace in order
            for gap in pace.column.gaps
        )
        self._aside: deque[Plan] = deque()

    def __bool__(self) -> bool:
        return bool(self._waiting or self._aside)

    @property
    def has_only_slow_points(self) -> bool:
        return not self._waiting

    def tile_seconds(self, threads: int) -> float:
        """Tiles grow with the cluster, and shrink at the end, so that threads finish together."""
        fewest = max(SHORTEST_SECONDS, threads / TILES_A_SECOND)
        seconds = max(fewest, min(self.seconds_left / (4 * threads), TILE_SECONDS))
        return min(seconds, LONGEST_SECONDS)

    def take(self, seconds: float) -> Plan:
        """The next tile. Points that were set aside come after all others."""
        if not self._waiting:
            return self._aside.popleft()
        plan = self._waiting.popleft()
        pace, each = plan.pace, plan.gap.box.points_a_draw
        count = max(1, int(seconds / (pace.cost * len(plan.methods))))
        if pace.recipe.functions and not pace.is_timed:  # it may take any time at all
            count = 1
        if pace.recipe.family.function:  # each tile of a draw calls it anew
            worth = pace.draw.points / len(plan.methods) if pace.draw else each
            count = max(count, int(min(worth, each - plan.start % each)))
        stop = plan.start + count
        if plan.verdict or stop >= plan.stop:
            return plan
        # The points of a draw share a reference, so cut between draws if that is near.
        stop -= stop % each if 2 * (stop % each) <= count else 0
        self.put_back(plan.between(stop, plan.stop))
        return plan.between(plan.start, stop)

    def give_up(self, pace: Pace, verdict: str) -> None:
        """Its waiting points are all to get this status, in as few tiles as may be."""
        waiting = self._waiting
        self._waiting = deque(replace(p, verdict=verdict) if p.pace is pace else p for p in waiting)

    def put_back(self, plan: Plan) -> None:
        if plan.overran:
            self._aside.append(plan)
        else:
            self._waiting.appendleft(plan)

    def finish(self, pace: Pace, points: int, seconds_each: float | None) -> None:
        self.seconds_left -= pace.cost * points
        pace.unfinished -= points
        if not seconds_each:
            return
        if pace.is_timed:
            self._price(pace, np.sqrt(pace.cost * seconds_each))
            return
        for other in self.paces:
            if other.recipe.key == pace.recipe.key and not other.is_timed:
                self._price(other, guess_cost(other.column.n, pace.column.n, seconds_each))
                other.is_timed, other.set_aside = True, 0

    def _price(self, pace: Pace, cost: float) -> None:
        self.seconds_left += (float(cost) - pace.cost) * pace.unfinished
        pace.cost = float(cost)


def recipe_of(column: Column, run: str) -> Recipe:
    sweep, measure = column.layer.sweep, column.layer.measure
    code = fingerprints() | ({MEASURES: fingerprint(MEASURES)} if measure else {})
    return Recipe(column.label, column.family, measure, sweep.noise, sweep.timeout, code, run)


def check_memory(columns: Iterable[Column], available: float, holder: str) -> None:
    column = max(columns, key=lambda column: column.family.memory(column.n))
    needed = column.family.memory(column.n)
    if needed > available:
        raise InputError(
            f"sweeps.{column.layer.sweep.name}.n: a point with n = {column.n:,} needs about "
            f"{needed / 1e9:,.1f} GB of memory, but {holder} has {available / 1e9:,.1f} GB. "
            "Lower n, or use fewer workers with more memory each"
        )
