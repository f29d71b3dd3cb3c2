"""The measures of one family over its cases, which the sentences and the figures share."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from singlq.analysis.ensemble import independent_draws
from singlq.analysis.recovery import wilson_interval
from singlq.analysis.sensitivity import importance
from singlq.core.linalg.matrices import Array
from singlq.report.sources import Subject
from singlq.report.wording import label, number
from singlq.study.cases import CASE
from singlq.study.measures import EXCESS, POLE

FEWEST_OF_A_KIND = 5  # stable cases and unstable ones, to tell what parts them

Setting = tuple[int, ...]  # a position on the axes other than the case; the last two are δ and tol


class Share(NamedTuple):
    """Of stable loops, with its 95% interval, which counts `independent` of the loops."""

    stable: int
    loops: int
    low: float
    high: float
    independent: int


class MeasuredCases:
    def __init__(self, subject: Subject):
        self.subject, self.measures = subject, list(subject.measures)
        self.count: int = subject.cases["count"]
        self.distributions: dict[str, Any] = subject.cases.get("distributions", {})
        self.parameters = {name: subject.case_column(name) for name in subject.cases["parameters"]}
        self.labels = {name: subject.case_column(name) for name in subject.cases["labels"]}
        # The built-in measure that tells which loops are stable.
        self.judge = next((name for name in (POLE, EXCESS) if name in self.measures), "")
        self._importance: dict[str, dict[str, float]] = {}

    def read(self, measure: str, column: str) -> Array:
        """A column of measures.csv, by the setting and then by the case."""
        return np.moveaxis(self.subject.grid("measures", column, measure), 0, -1)

    @cached_property
    def loops(self) -> Array:
        return self.read(self.judge, "seeds")

    @cached_property
    def unstable(self) -> Array:
        if self.judge == EXCESS:
            return self.read(EXCESS, "infinite")
        return np.asarray(self.loops - self.read(POLE, "below_zero"))

    def share(self, setting: Setting) -> Share:
        loops, subject = self.loops[setting], self.subject
        measured = subject.cases | {"count": np.count_nonzero(loops)}
        independent = independent_draws(measured, int(loops.max()), self.is_drawn(setting))
        total = int(loops.sum())
        stable = total - int(self.unstable[setting].sum())
        low, high = wilson_interval(np.array(stable / total), independent)
        return Share(stable, total, float(low), float(high), int(independent))

    def delta(self, setting: Setting) -> float:
        return float(self.subject.axes["delta"][setting[-2]])

    def is_drawn(self, setting: Setting) -> bool:
        """Whether the draws of a case may differ. A function may draw without taking `rng`."""
        if self.delta(setting) or self.subject.facts.get("random"):
            return True
        name = self.judge or self.measures[0]
        least, greatest = (self.read(name, end)[setting] for end in ("minimum", "maximum"))
        return bool((least < greatest).any())

    @cached_property
    def worst_settings(self) -> list[Setting]:
        """For each δ that has a value, the setting of the other axes with the worst loops."""
        if not self.judge:
            return []
        loops = self.loops.sum(axis=-1)[..., :1]  # these measures are the same at every tol
        with np.errstate(invalid="ignore"):
            share = np.nan_to_num(self.unstable.sum(axis=-1)[..., :1] / loops, nan=-1)
        worst = (
            np.nan_to_num(np.fmax.reduce(self.read(name, "maximum"), axis=-1), nan=-np.inf)
            for name in (POLE, EXCESS)
            if name in self.measures
        )
        keys, found = [*worst, share], []  # the last decides first
        for k in range(loops.shape[-2]):
            if loops[..., k, 0].any():
                last = np.lexsort([key[..., k, 0].ravel() for key in keys])[-1]
                found.append((*map(int, np.unravel_index(last, loops.shape[:-2])), k, 0))
        return found

    @cached_property
    def focus(self) -> Setting:
        """Where the cases are compared: at the least δ with an unstable loop, or else the largest.
        With no loops to judge, it is the first setting with the most values."""
        if self.worst_settings:
            failing = (each for each in self.worst_settings if self.unstable[each].any())
            return next(failing, self.worst_settings[-1])
        known = np.asarray(sum(self.read(name, "seeds").sum(axis=-1) for name in self.measures))
        return tuple(map(int, np.unravel_index(known.argmax(), known.shape)))

    @cached_property
    def is_unstable(self) -> Array:
        """For each case, whether any of its draws is, at the focus."""
        return self.unstable[self.focus] > 0 if self.judge else np.zeros(self.count, bool)

    def values(self, measure: str) -> Array:
        """At the focus: the worst draw of each case for a built-in measure, or else the median."""
        column = "maximum" if measure in (POLE, EXCESS) else "median"
        return np.asarray(self.read(measure, column)[self.focus], dtype=float)

    def varies(self, measure: str) -> bool:
        if measure not in self.measures:
            return False
        values = self.values(measure)
        return bool(np.fmin.reduce(values) < np.fmax.reduce(values))

    @cached_property
    def ranking_measure(self) -> str:
        """What tells the worst case: the cost if every loop is stable, else the slowest pole."""
        return EXCESS if self.varies(EXCESS) and not self.is_unstable.any() else self.judge

    @cached_property
    def worst_case(self) -> int | None:
        if not self.worst_settings:
            return None
        return int(np.nanargmax(self.values(self.ranking_measure)))

    def coordinates(self, case: int, measure: str) -> dict[str, Any]:
        """Of the draw of a case with a measure's greatest value, by the axes that vary."""
        subject = self.subject
        found: dict[str, Any] = {
            name: getattr(subject, name)
            for name in ("family", "method")
            if subject.settings[name][1:]
        }
        found[CASE] = case
        pairs = zip(subject.axes.items(), self.focus, strict=True)
        found |= {name: values[k] for (name, values), k in pairs if values[1:]}
        seed = int(self.read(measure, "seed_of_maximum")[self.focus][case])
        return found | ({"seed": seed} if subject.seeds > 1 else {})

    def written(self, name: str, case: int) -> str:
        """A parameter's value or a label. Nobody chose a sample's digits, so few are shown."""
        value = (self.parameters | self.labels)[name][case]
        return number(value, ".4g") if name in self.distributions else label("", value)

    def importance(self, measure: str) -> dict[str, float]:
        if measure not in self._importance:
            self._importance[measure] = self._shares(self.values(measure))
        return self._importance[measure]

    @cached_property
    def importance_to_stability(self) -> dict[str, float]:
        """Empty if there are too few cases of either kind."""
        loops, unstable = self.loops[self.focus], self.unstable[self.focus]
        if min(np.count_nonzero(unstable), np.count_nonzero(loops - unstable)) < FEWEST_OF_A_KIND:
            return {}
        with np.errstate(invalid="ignore"):
            return self._shares(unstable / loops)

    def _shares(self, results: Array) -> dict[str, float]:
        return importance(self.parameters, results, is_even=bool(self.distributions))

    def ranked(self, *shares: Mapping[str, float]) -> Sequence[str]:
        """The parameters that vary, with those that matter first."""
        varied = [name for name, x in self.parameters.items() if (x != x[0]).any()]
        return list(dict.fromkeys([*(name for each in shares for name in each), *varied]))
