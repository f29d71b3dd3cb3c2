"""The passes over a sweep: one to solve its points, and one for each measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from singlq.study.grid import Sweep
from singlq.study.measures import Measure


@dataclass(frozen=True, eq=False)
class Layer:
    """A measure that does not follow the solver has the one method "" and the one tol 0."""

    sweep: Sweep
    measure: Measure | None

    @property
    def follows_solver(self) -> bool:
        return self.measure is None or self.measure.follows_solver

    @property
    def methods(self) -> Sequence[str]:
        return self.sweep.methods if self.follows_solver else [""]

    @property
    def tol(self) -> Sequence[float]:
        return self.sweep.tol if self.follows_solver else [0.0]


def layers_of(sweep: Sweep) -> list[Layer]:
    return [Layer(sweep, measure) for measure in (None, *sweep.measures)]
