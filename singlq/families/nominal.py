"""The controller that `lqr` designs for an unperturbed problem."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import lru_cache

from singlq.core.control.lqr import Controller, lqr
from singlq.core.linalg.matrices import dense
from singlq.core.problem import Problem
from singlq.digests import sha256
from singlq.errors import SinglqError
from singlq.families.doubts import caught_doubts


@dataclass(frozen=True)
class _Keyed:
    digest: str
    problem: Problem = field(compare=False)


def nominal_controller(problem: Problem) -> Controller | SinglqError:
    """The controller, with its `doubt` in the place of a warning, or why there is none.

    Many seeds often share one unperturbed problem, so the last few are remembered.
    """
    entries = (name.encode() + dense(matrix).tobytes() for name, matrix in problem.matrices.items())
    return _design(_Keyed(sha256(f"{problem.n} {problem.m}", *entries), problem))


@lru_cache(maxsize=4)
def _design(keyed: _Keyed) -> Controller | SinglqError:
    with caught_doubts():
        try:
            return lqr(keyed.problem)
        except SinglqError as error:
            return error
