"""The numbers of one point."""

from __future__ import annotations

import numpy as np

from singlq.core.methods import METHODS
from singlq.core.staircase.method import solve_staircase
from singlq.core.subspace import angle
from singlq.errors import SinglqError
from singlq.families.family import Family


class Draw:
    """One (family, n, seed): a problem, a direction of noise, and the reference for all its δ."""

    def __init__(self, family: Family, noise: str, n: int, seed: int):
        self._instance = family.instance(n, seed, noise)
        self._delta, self._problem = 0.0, self._instance(0.0)
        self._reference = solve_staircase(self._problem, None)
        found = self._reference.steps, self._reference.codim
        if family.exact(n) not in (None, found):
            raise SinglqError(
                f"double precision does not give the true subspace: steps and codim are "
                f"{family.exact(n)}, but came out as {found}"
            )

    def measure(self, method: str, delta: float, tol: float) -> tuple[float, ...]:
        """The values of MEASURES."""
        if delta != self._delta:
            self._delta, self._problem = delta, self._instance(delta)
        with np.errstate(all="ignore"):  # overflow shows in the margin, not in a worker's log
            found, reference = METHODS[method](self._problem, tol), self._reference
        return (
            angle(found, reference),
            found.steps,
            found.codim,
            reference.steps,
            reference.codim,
            found.margin,
            reference.margin,
        )
