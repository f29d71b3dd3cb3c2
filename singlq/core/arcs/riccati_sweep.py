"""The Riccati differential equation of a regular convex problem, swept back from the last time.

The cost to go is kept as rows G, with P = GᵀG, as in a square-root filter. So it keeps its rank,
and rounding cannot make it see a mode that the weights do not. Each step is exact for its length,
which it reaches by doubling (Anderson, "Second-order convergent algorithms for the steady-state
Riccati equation", 1978).
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from singlq.core.control.axis import unseen_modes
from singlq.core.control.deflation import RegularPart
from singlq.core.control.optimum import HIDDEN
from singlq.core.control.riccati import hamiltonian
from singlq.core.linalg.matrices import EPS, Array, row_norms
from singlq.core.linalg.subspace import null_space

# Over fewer e-folds than this, a growing mode cannot turn rounding into an error that matters.
HARMLESS_GROWTH = 6.0
# Over more, the cost is in doubt if errors of the first size change it by the second.
PROBE, SENSITIVE = 1e-13, 1e-4
# The kinds of state, in their order: seen by no cost, by the terminal cost alone, by the running
# cost, and beyond the controls. Those of each kind move no state of a later kind.
IGNORED, SEEN_AT_END, SEEN, STUCK = range(4)


class Step(NamedTuple):
    """Over one step, ξ goes to Eξ + Lw for the cost ½‖Mξ‖² + ½‖w‖², with any w."""

    E: Array
    L: Array
    M: Array


@dataclass
class Partitioned:
    """ξ̇ = Aξ + Bv with the cost ∫ ½‖Cξ‖² + ½‖v‖² and ½‖Gξ‖² at the end, in states of four kinds."""

    A: Array
    B: Array
    C: Array
    G: Array
    kinds: Array

    def __post_init__(self) -> None:
        """Zero the blocks that vanish for these kinds, so that no rounding error enters them."""
        self.A = self.A * (self.kinds[:, None] <= self.kinds)
        self.B = self.B * (self.kinds[:, None] != STUCK)
        self.C, self.G = self.C * (self.kinds >= SEEN), self.G * (self.kinds != IGNORED)

    def step(self, length: float) -> Step:
        drive, weight, kinds = self.B @ self.B.T, self.C.T @ self.C, self.kinds
        rate, of_drive, of_weight = (float(np.linalg.norm(M, 1)) for M in (self.A, drive, weight))
        rate = max(rate, math.sqrt(of_drive * of_weight), 1 / length)
        doublings = math.ceil(math.log2(rate * length))
        # In this unit of cost, neither block is larger than the rate.
        unit = rate / of_drive if of_drive else of_weight / rate or 1.0
        H = hamiltonian(self.A, drive * unit, weight / unit)
        flow, k = linalg.expm(H * math.ldexp(length, -doublings)), len(kinds)
        inverse = np.linalg.inv(flow[k:, k:])
        step = Step(
            inverse.T * (kinds[:, None] <= kinds),
            _root(-flow[:k, k:] @ inverse / unit, kinds != STUCK).T,
            _root(-inverse @ flow[k:, :k] * unit, kinds >= SEEN),
        )
        for _ in range(doublings):
            step = _doubled(step)
        return step

    def backwards(self, knots: Array) -> Iterator[tuple[Array, Array, Array]]:
        """For each step from the last: the rows of the cost to go at its start, the map of ξ over
        it, and the triangle that took the terminal rows back. Those rows come last."""
        rows, count, step_of = self.G, len(self.G), cache(self.step)
        for length in np.diff(knots)[::-1]:
            E, L, M = step_of(float(f"{length:.12e}"))
            before, pull, triangle = _through(rows, E, L)
            running = len(rows) - count
            rows = np.vstack([_compressed(np.vstack([M, before[:running]])), before[running:]])
            yield rows, E - pull @ before, triangle[running:, running:]


class RiccatiSweep:
    """The optimal motions of a regular part, at the times `knots`, from 0 to the horizon.

    `weight` is the size of the terms that made the part's C, and the end costs ½‖`terminal` ξ‖².
    """

    @np.errstate(all="ignore")
    def __init__(self, part: RegularPart, weight: float, terminal: Array, knots: Array):
        assert part.C is not None
        self._basis, kinds = _partition(part, weight, terminal)
        basis = self._basis
        self._plant = Partitioned(
            basis.T @ part.A @ basis, basis.T @ part.B, part.C @ basis, terminal @ basis, kinds
        )
        self._steps = list(self._plant.backwards(knots))[::-1] if len(basis) else []
        self._count = len(knots)
        self.root_of_cost = (self._steps[0][0] if self._steps else terminal) @ basis.T
        growth = np.linalg.eigvals(part.A).real.max(initial=0) * knots[-1]
        self.doubt = None
        if growth > HARMLESS_GROWTH and self._is_sensitive(knots):
            self.doubt = "rounding decides whether the cost holds back a mode that grows"

    @np.errstate(all="ignore")
    def motion(self, start: Array) -> tuple[Array, Array]:
        """ξ and the costate Pξ at each knot."""
        states, costates = np.zeros((2, self._count, len(start)))
        if not self._steps:
            return states, costates
        state, count = self._basis.T @ start, len(self._plant.G)
        # Multiplying the terminal rows by ξ would cancel, so that product has its own recursion.
        held = (self._steps[0][0] @ state)[len(self._steps[0][0]) - count :]
        for index, (rows, transition, triangle) in enumerate(self._steps):
            running, ending = rows[: len(rows) - count], rows[len(rows) - count :]
            states[index], costates[index] = state, running @ state @ running + held @ ending
            state, held = transition @ state, lapack.dtrtrs(triangle, held)[0] if count else held
        states[-1], costates[-1] = state, held @ self._plant.G
        return states @ self._basis.T, costates @ self._basis.T

    def _is_sensitive(self, knots: Array) -> bool:
        """Whether tiny errors in the plant change the cost to go. It is compared at every knot,
        since over a long time all errors can lead to the same wrong cost."""
        plant, random = self._plant, np.random.default_rng(0)

        def shaken(rows: Array) -> Array:
            return np.asarray(
                rows + PROBE * row_norms(rows)[:, None] * random.normal(size=rows.shape)
            )

        other = replace(plant, **{name: shaken(getattr(plant, name)) for name in "ABCG"})
        # The cost of a mode beyond the controls can swamp the rest, so one state has no part in it.
        state = random.normal(size=len(plant.A))
        probes = np.column_stack([state, state * (plant.kinds != STUCK)])
        ours, theirs = (
            np.array([np.sum((rows @ probes) ** 2, axis=0) for rows, _, _ in steps])
            for steps in (self._steps[::-1], other.backwards(knots))
        )
        return not np.all(np.abs(ours - theirs) <= SENSITIVE * ours + EPS * ours.max(axis=0))


def _partition(part: RegularPart, weight: float, terminal: Array) -> tuple[Array, Array]:
    """Orthonormal columns for the states, and the kind of each. Decaying modes count as seen."""
    assert part.C is not None
    size = part.size or 1.0
    running = part.C * (size / (weight or 1.0))
    # Rows are scaled before any state is left out, so that rounding errors stay small.
    ending, drives = (
        rows * (size / np.maximum(row_norms(rows), 1e-300))[:, None]
        for rows in (terminal, part.B.T)
    )

    def unseen(A: Array, columns: Array, rows: Array) -> tuple[Array, Array]:
        drift = columns.T @ A @ columns
        found = unseen_modes(drift, rows @ columns, HIDDEN * size, unstable_too=True)
        return columns @ found, columns @ null_space(found.T)

    ignored, rest = unseen(part.A, np.eye(len(part.A)), np.vstack([running, ending]))
    stuck, steered = unseen(part.A.T, rest, drives)
    blocks = [ignored, *unseen(part.A, steered, running), stuck]
    return np.hstack(blocks), np.repeat(np.arange(4), [block.shape[1] for block in blocks])


def _through(rows: Array, E: Array, L: Array) -> tuple[Array, Array, Array]:
    """Minimise ‖w‖² + ‖rows (Eξ + Lw)‖² over w.

    Returns the rows F of the minimum ‖Fξ‖², the matrix that takes −Fξ to Lw, and the triangle T
    with TᵀF = rows E.
    """
    count = len(rows)
    if not count:
        return rows, L[:, :0], np.empty((0, 0))
    packed, reflectors, _, _ = lapack.dgeqrf(np.vstack([(rows @ L).T, np.eye(count)]))
    basis, triangle = lapack.dorgqr(packed, reflectors)[0], packed[:count]
    return lapack.dtrtrs(triangle, rows @ E, trans=1)[0], L @ basis[:-count], triangle


def _doubled(step: Step) -> Step:
    E, L, M = step
    before, pull, _ = _through(M, E, L)
    carried = _through(L.T, E.T, M.T)[0]
    wider = _compressed(np.vstack([L.T, carried])).T
    return Step(E @ (E - pull @ before), wider, _compressed(np.vstack([M, before])))


def _compressed(rows: Array) -> Array:
    """Rows with the same GᵀG, and no more of them than columns."""
    if len(rows) <= rows.shape[1]:
        return rows
    return np.asarray(np.triu(lapack.dgeqrf(rows)[0][: rows.shape[1]]))


def _root(matrix: Array, used: Array) -> Array:
    """Rows G with GᵀG = a semidefinite matrix, which vanishes outside the `used` states."""
    values, vectors = np.linalg.eigh(((matrix + matrix.T) / 2)[np.ix_(used, used)])
    kept = values > EPS * values.max(initial=0)
    rows = np.zeros((np.count_nonzero(kept), len(matrix)))
    rows[:, used] = (vectors[:, kept] * np.sqrt(values[kept])).T
    return rows
