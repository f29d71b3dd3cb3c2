"""Find an arc in several ways, until one passes the check. If none does, keep the best.

Balancing treats every entry as data. An entry that is only a rounding error can then give a state
a unit far from its real size, so that the state is lost beside the others. An arc that fails the
check is therefore computed again in units that ignore small entries, and last in the user's own.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from singlq.core.arcs.check import Residual, residual
from singlq.core.arcs.path import Path
from singlq.core.problem import Problem
from singlq.errors import NoArcError, SinglqError

# It is given one of LEVELS, and returns None if it does not apply.
Solver = Callable[[float | None], Path | None]

# Entries below this share of their peers have no part in the choice of units.
LEVELS = (None, 1e-7, 1.0)
# With a residual this small, no other attempt is made.
SETTLED = 1e-9


class Attempt(NamedTuple):
    path: Path
    error: Residual

    @property
    def doubt(self) -> str | None:
        return self.path.doubt or self.error.doubt

    def is_better_than(self, other: Attempt) -> bool:
        if bool(self.doubt) != bool(other.doubt):
            return not self.doubt
        # With `nearest`, a smaller residual may come from moving the ends to an easier place.
        return self.error.size < other.error.size and not self.path.moves_further_than(other.path)


def best_path(problem: Problem, solvers: list[Solver]) -> Path:
    """The arc, with the check's doubt if it has one."""
    best = _in_units(problem, solvers, LEVELS[0])
    for level in LEVELS[1:]:
        if best.error.size <= SETTLED:
            break
        try:
            with np.errstate(all="ignore"):
                other = _in_units(problem, solvers, level)
        except NoArcError:
            if best.error.doubt and best.error.at_an_end:  # it only seemed to fit the ends
                raise
        except (SinglqError, np.linalg.LinAlgError):
            continue
        else:
            best = other if other.is_better_than(best) else best
    return replace(best.path, doubt=best.doubt)


def _in_units(problem: Problem, solvers: list[Solver], level: float | None) -> Attempt:
    """The best of the solvers' arcs. A later solver is the more robust, so its arc replaces an
    earlier solver's error, and its error replaces an earlier solver's doubtful arc."""
    best, failure = None, None
    for solver in solvers:
        try:
            path = solver(level)
        except SinglqError as error:
            failure = error
            continue
        if path is not None:
            found, failure = Attempt(path, residual(problem, path)), None
            best = found if best is None or found.is_better_than(best) else best
            if not best.doubt and best.error.size <= SETTLED:
                break
    if failure and (best is None or best.doubt):
        raise failure
    assert best is not None
    return best
