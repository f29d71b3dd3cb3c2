"""The controller that `lqr` designs for an unperturbed problem."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field
from functools import lru_cache

from singlq.core.control.lqr import Controller, lqr
from singlq.core.linalg.matrices import dense
from singlq.core.problem import Problem
from singlq.errors import SinglqError
from singlq.families.doubts import caught_doubts


@dataclass(frozen=True)
class _Keyed:
    digest: bytes
    problem: Problem = field(compare=False)


def nominal_controller(problem: Problem) -> Controller | SinglqError:
    """The controller, with its `doubt` in the place of a warning, or why there is none.

    Many seeds often share one unperturbed problem, so the last few are remembered.
    """
    digest = hashlib.sha256(f"{problem.n} {problem.m}".encode())
    for name, matrix in problem.matrices.items():
        digest.update(name.encode() + dense(matrix).tobytes())
    return _design(_Keyed(digest.digest(), problem))


@lru_cache(maxsize=4)
def _design(keyed: _Keyed) -> Controller | SinglqError:
    with caught_doubts():
        try:
            return lqr(keyed.problem)
        except SinglqError as error:
            return error
