"""Stop a family or a measure whose own code fails at every point.

Its first points share a size and a few seeds, and the fault may be theirs alone. So before it
is given up, a sample from all over its grid is tried.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from singlq.evaluate.failures import is_users_fault
from singlq.evaluate.tile import Outcome
from singlq.execute.backlog import Pace, Plan

FIRST_POINTS = 8
SAMPLE_POINTS = 48


class EarlyStop:
    def __init__(self, paces: list[Pace]):
        self._paces = paces
        # One with points in the cache has worked, and is retrying those that did not.
        self._cleared = {pace.recipe.key for pace in paces if pace.column.seconds}
        self._failed: Counter[str] = Counter()
        self._first_status: dict[str, str] = {}
        self._sampled: set[str] = set()

    def note(self, plan: Plan, outcome: Outcome) -> list[Plan]:
        """Take note of an outcome. Return the sample, when it is time to try it."""
        key = plan.pace.recipe.key
        if key in self._cleared or not plan.pace.recipe.functions or plan.verdict:
            return []
        if outcome.computed or outcome.aside or not all(map(is_users_fault, outcome.failures)):
            self._cleared.add(key)
            return []
        for status, failure in outcome.failures.items():
            self._failed[key] += failure.points
            self._first_status.setdefault(key, status)
        if key in self._sampled or self._failed[key] < FIRST_POINTS:
            return []
        paces = [pace for pace in self._paces if pace.recipe.key == key]
        if sum(pace.unfinished for pace in paces) <= 2 * SAMPLE_POINTS:
            self._cleared.add(key)
            return []
        self._sampled.add(key)
        return _sample(paces)

    def verdict(self, plan: Plan) -> str | None:
        """The status of a tile that is not to be run. Ask only when the samples are back."""
        key = plan.pace.recipe.key
        if key in self._cleared or key not in self._sampled:
            return None
        kind = "measure" if plan.pace.recipe.measure else "family"
        first = self._first_status[key].removeprefix("failed: ")
        return f"failed: the {kind} was stopped early, as all that were tried failed: {first}"


def _sample(paces: list[Pace]) -> list[Plan]:
    """One point each, from every n alike."""
    random, plans = np.random.default_rng(0), []  # even steps could keep hitting the same δ
    for index in np.linspace(0, len(paces), SAMPLE_POINTS, endpoint=False).astype(int):
        gaps = paces[index].column.gaps
        sizes = np.array([gap.size for gap in gaps])
        gap = gaps[random.choice(len(gaps), p=sizes / sizes.sum())]
        start = int(random.integers(gap.box.size))
        plans.append(Plan(paces[index], gap, start, start + 1, gap.methods))
    return plans
