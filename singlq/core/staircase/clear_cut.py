"""A quick pass for problems in which no rank is anywhere near doubt.

It keeps a block only if it is well conditioned, far above a worst-case bound on the error. It
drops a block only if that is below `tol` or, without one, if rounding in the last product
explains every entry. A member with anything in between is left to the tracked pass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from singlq.core.matrices import EPS, Array, largest_entries, maxima, norm_bound
from singlq.core.stacks import Pick, gram_of, groups, inverse_factor, put, take, where
from singlq.core.staircase.layers import SIGNAL_TO_NOISE
from singlq.core.staircase.system import Operator, Stairs, System
from singlq.core.structure import RELIABLE_MARGIN

_UNCLEAR = -1


class _Plain:
    def rows(self, data: Array) -> Array:
        return data

    def times(self, rows: Array, operator: Operator) -> Array:
        return operator.apply(rows)


class _Magnitudes:
    def rows(self, data: Array) -> Array:
        return np.abs(data)

    def times(self, rows: Array, operator: Operator) -> Array:
        return operator.absolute.apply(np.abs(rows))


def clear_cut_pass(system: System, tol: Array | None) -> Iterator[Stairs]:
    """The staircase of a balanced system by Cholesky factorisations alone, for the members that
    this settles."""
    count, z = len(system), system.first_z(_Plain())
    growth = np.maximum(1.0, system.norm_bound())
    error = growth * EPS * np.sqrt(z.shape[2])
    u = system.first_u(_Plain())
    margin, none = np.full(count, np.inf), z[:, :0]
    first = _Climb(system, np.arange(count), tol, growth, error, margin, none, none, u[:, :0], ())
    pending = list(first.step(z, u, None)) if z.shape[1] else [(first, z)]
    del z, u  # they can be most of the memory
    while pending:
        climb, new = pending.pop()
        if new.shape[1]:
            system = climb.system
            pending += climb.step(system.next_z(new, _Plain()), system.next_u(new, _Plain()), new)
        else:
            yield climb.stairs()


@dataclass
class _Climb:
    """Members that have taken the same decisions so far."""

    system: System
    members: Array
    tol: Array | None
    growth: Array
    error: Array
    margin: Array  # NaN where a factorisation broke down
    found: Array
    fixing_z: Array
    fixing_u: Array
    counts: tuple[tuple[int, int], ...]

    def take(self, pick: Pick) -> _Climb:
        if pick is None:
            return self
        arrays = self.growth, self.error, self.margin, self.found, self.fixing_z, self.fixing_u
        tol = None if self.tol is None else self.tol[pick]
        growth, error, margin, found, z, u = (take(array, pick) for array in arrays)
        system, members = self.system.take(pick), self.members[pick]
        return _Climb(system, members, tol, growth, error, margin, found, z, u, self.counts)

    def stairs(self) -> Stairs:
        rows = self.found, self.fixing_z, self.fixing_u
        return Stairs(self.members, *rows, self.counts, self.margin, np.zeros_like(self.members))

    def step(self, z: Array, u: Array, parents: Array | None) -> Iterator[tuple[_Climb, Array]]:
        """Take in the rows (z, u), the derivatives of `parents`. Each group of members that stays
        clear comes with its new rows."""
        acting = self._acting_rows(u, parents)
        keys = np.where(self.margin >= RELIABLE_MARGIN, np.count_nonzero(acting, axis=1), _UNCLEAR)
        for fixes, pick in groups(keys):
            if fixes != _UNCLEAR:
                rows = take(z, pick), take(u, pick)
                if 0 < fixes < z.shape[1]:
                    order = np.argsort(~take(acting, pick), axis=1, kind="stable")
                    each = np.arange(len(order))[:, None]
                    rows = rows[0][each, order], rows[1][each, order]
                yield from self.take(pick)._take_in(*rows, fixes)

    def _take_in(self, z: Array, u: Array, fixes: int) -> Iterator[tuple[_Climb, Array]]:
        """The first `fixes` rows have a u-part."""
        if fixes:
            self.fixing_z = np.concatenate([self.fixing_z, z[:, :fixes]], axis=1)
            self.fixing_u = np.concatenate([self.fixing_u, u[:, :fixes]], axis=1)
            z, u = z[:, fixes:], u[:, fixes:]
        explains = self.tol is not None and self.fixing_u.size > 0 and u.any()
        if fixes or explains:
            whitener, norm = _whitener(self.fixing_u)
            if fixes:
                self._keep(norm, None)
            if explains:
                # As in the tracked pass, only what no fixed control explains is dropped.
                z = z - u @ (whitener @ self.fixing_u).mT @ whitener @ self.fixing_z
        if z.shape[1] and (self.margin >= RELIABLE_MARGIN).any():
            z = self._orthonormal(take(z, None))
            self.found = np.concatenate([self.found, z], axis=1)
        self.counts += ((self.found.shape[1], self.fixing_u.shape[1]),)
        if (clear := self.margin >= RELIABLE_MARGIN).any():
            yield self.take(where(clear)), take(z, where(clear))

    def _acting_rows(self, u: Array, parents: Array | None) -> Array:
        """Which rows have a u-part. The others must be shown to be negligible."""
        sizes = np.abs(u)
        acting = maxima(sizes) > (SIGNAL_TO_NOISE * EPS if self.tol is None else self.tol[:, None])
        dropped = np.where(acting[..., None], 0, sizes) if acting.any() else sizes
        if self.tol is not None:
            self.margin = np.minimum(self.margin, self.tol / norm_bound(dropped))
        elif dropped.any():
            system, sums = self.system, _Magnitudes()
            terms = system.first_u(sums) if parents is None else system.next_u(parents, sums)
            worst = largest_entries(dropped / np.maximum(EPS * terms, 1e-300))
            self.margin = np.minimum(self.margin, SIGNAL_TO_NOISE / worst)
        return np.asarray(acting)

    def _orthonormal(self, z: Array) -> Array:
        size = np.sqrt(maxima(np.vecdot(z, z)))
        z, amplification = self._orthonormal_once(z, None)
        # Where little cancelled, once is enough.
        again = size * amplification >= 3 * np.sqrt(z.shape[1])
        if (again := again & (self.margin >= RELIABLE_MARGIN)).any():
            pick = where(again)
            better, more = self._orthonormal_once(take(z, pick), pick)
            z = put(z, pick, better)
            amplification[again] *= more
        self.error = self.error * self.growth * np.maximum(1.0, amplification)
        return z

    def _orthonormal_once(self, z: Array, pick: Pick) -> tuple[Array, Array]:
        if self.found.shape[1]:
            found = take(self.found, pick)
            z = z - (z @ found.mT) @ found
        whitener, norm = _whitener(z)
        self._keep(norm, pick)
        return (whitener * z if z.shape[1] == 1 else whitener @ z), norm

    def _keep(self, norm: Array, pick: Pick) -> None:
        """Note the margin of keeping rows whose whitener has this norm."""
        threshold = np.maximum(0 if self.tol is None else self.tol, SIGNAL_TO_NOISE * self.error)
        margin = np.minimum(take(self.margin, pick), 1 / norm / take(threshold, pick))
        self.margin = put(self.margin, pick, margin)


def _whitener(rows: Array) -> tuple[Array, Array]:
    """The matrix that makes `rows` orthonormal, and its Frobenius norm. That is NaN where the rows
    are ill conditioned, as the Gram matrix squares their condition."""
    inverse = inverse_factor(gram_of(rows))
    norm = norm_bound(inverse)
    return inverse, np.where(norm * norm_bound(rows) < 1e6, norm, np.nan)
