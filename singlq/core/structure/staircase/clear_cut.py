"""A quick pass for problems in which no rank is anywhere near doubt.

It keeps a block only if it is well conditioned, far above a worst-case bound on the error. It
drops a block only if that is below `tol` or, without one, if rounding in the last product
explains every entry. With a `tol`, it also ends a short chain of single rows. A member with
anything in between is left to the tracked pass.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from singlq.core.linalg.matrices import (
    EPS,
    Array,
    column_norms,
    largest_entries,
    maxima,
    norm_bound,
)
from singlq.core.linalg.stacks import (
    AMPLE_MARGIN,
    Pick,
    gram_of,
    groups,
    inverse_factor,
    largest_eigenvalue,
    put,
    take,
    where,
)
from singlq.core.structure.result import RELIABLE_MARGIN
from singlq.core.structure.staircase.layers import SIGNAL_TO_NOISE
from singlq.core.structure.staircase.system import Operator, Stairs, System

_UNCLEAR = -1
# The rows that the two passes drop differ by about tol². Up to this tol, that is negligible.
_LARGEST_TURNED_TOL = 1e-5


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
    count, z, u = len(system), system.first_z(_Plain()), system.first_u(_Plain())
    is_turned = np.zeros(count, dtype=bool)
    if tol is not None and (is_turned := _are_large_but_dependent(u, tol)).any():
        pick = where(is_turned)
        turn = _turn(take(u, pick))
        z, u = (put(rows.copy(), pick, turn @ take(rows, pick)) for rows in (z, u))
    growth = np.maximum(1.0, system.norm_bound())
    error, margin = growth * EPS * np.sqrt(z.shape[2]), np.full(count, np.inf)
    numbers, rows = (np.arange(count), is_turned, growth, error, margin, margin), (z, z, u)
    first = _Group(system, tol, (), *numbers, *(none[:, :0].copy() for none in rows))
    pending = list(first.step(z, u, None)) if z.shape[1] else [(first, z)]
    del z, u, rows  # these arrays can take most of the memory
    while pending:
        group, new = pending.pop()
        if new.shape[1]:
            system = group.system
            pending += group.step(system.next_z(new, _Plain()), system.next_u(new, _Plain()), new)
        else:
            yield group.stairs()


def _are_large_but_dependent(u: Array, tol: Array) -> Array:
    """Such rows, as of a singular R that is not diagonal, are turned to show their rank."""
    found = (maxima(np.abs(u)) > tol[:, None]).all(axis=1) & (u.shape[1] > 1)
    found &= tol <= _LARGEST_TURNED_TOL
    if found.any():
        found[found] = np.isnan(_whitener(u[found])[1])
    return np.asarray(found)


def _turn(u: Array) -> Array:
    """From a QR factorisation, longest columns first, which is far cheaper than an SVD. Where it
    fails to show the rank, the member is left to the tracked pass."""
    order = np.argsort(-column_norms(u), axis=1, kind="stable")
    columns = u.mT[np.arange(len(u))[:, None], order]
    return np.asarray(np.linalg.qr(columns.mT, mode="complete")[0].mT)


@dataclass
class _Group:
    """Members that have taken the same decisions so far."""

    system: System
    tol: Array | None
    counts: tuple[tuple[int, int], ...]
    members: Array
    is_turned: Array
    growth: Array
    error: Array
    margin: Array  # NaN where a factorisation broke down
    margin_to_tol: Array  # what it would be with no error; followed only for single rows
    found: Array
    fixing_z: Array
    fixing_u: Array

    def take(self, pick: Pick) -> _Group:
        if pick is None:
            return self
        arrays = (take(getattr(self, field.name), pick) for field in fields(self)[3:])
        tol = None if self.tol is None else self.tol[pick]
        return _Group(self.system.take(pick), tol, self.counts, *arrays)

    def stairs(self) -> Stairs:
        rows = self.found, self.fixing_z, self.fixing_u
        return Stairs(self.members, *rows, self.counts, self.margin, np.zeros_like(self.members))

    def step(self, z: Array, u: Array, parents: Array | None) -> Iterator[tuple[_Group, Array]]:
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

    def _take_in(self, z: Array, u: Array, fixes: int) -> Iterator[tuple[_Group, Array]]:
        """The first `fixes` rows have a u-part."""
        if fixes:
            self.fixing_z = np.concatenate([self.fixing_z, z[:, :fixes]], axis=1)
            self.fixing_u = np.concatenate([self.fixing_u, u[:, :fixes]], axis=1)
            z, u = z[:, fixes:], u[:, fixes:]
        drops = self.tol is not None and u.any()
        if fixes or (drops and self.fixing_u.size):
            whitener, norm = _whitener(self.fixing_u)
            if fixes:
                self._keep(whitener, norm, None)
                self.error = self.error * np.where(self.is_turned, np.maximum(1.0, norm), 1.0)
        if drops and self.fixing_u.size:
            # As in the tracked pass, eliminate the fixed controls first, and drop the rest of u.
            fixed = whitener @ self.fixing_u
            explained = u @ fixed.mT
            z = z - explained @ whitener @ self.fixing_z
            self._drop_turned(u - explained @ fixed)
        elif drops:
            self._drop_turned(u)
        if z.shape[1] and (self.margin >= RELIABLE_MARGIN).any():
            before, given = replace(self), take(z, None)
            z = self._orthonormal(given)
            self.found = np.concatenate([self.found, z], axis=1)
            stopped = (before.margin >= RELIABLE_MARGIN) & ~(self.margin >= RELIABLE_MARGIN)
            if before._is_single_chain(z) and stopped.any():
                yield from before.take(where(stopped))._end(take(given, where(stopped)))
        self.counts += ((self.found.shape[1], self.fixing_u.shape[1]),)
        if (clear := self.margin >= RELIABLE_MARGIN).any():
            yield self.take(where(clear)), take(z, where(clear))

    def _is_single_chain(self, z: Array) -> bool:
        one_each = tuple((step + 1, 0) for step in range(len(self.counts)))
        is_single = z.shape[1] == 1 and self.fixing_u.shape[1:] == (0, 1)
        return self.tol is not None and is_single and self.counts == one_each

    def _end(self, z: Array) -> Iterator[tuple[_Group, Array]]:
        """End a chain of single rows where `z` is nothing new, and errors cannot have hidden a
        value. `error` is too coarse to show that, so its growth is taken from column sums."""
        assert self.tol is not None
        growth = np.maximum(1.0, maxima(self.system.next_z(np.ones(z.shape), _Magnitudes())[:, 0]))
        error = self.error * (growth / self.growth) ** (len(self.counts) + 1)
        left = norm_bound(z - (z @ self.found.mT) @ self.found)
        self.margin = np.minimum(self.margin_to_tol, self.tol / left)
        self.counts += ((self.found.shape[1], 0),)
        if (ends := self.tol > AMPLE_MARGIN * np.maximum(error, left)).any():
            yield self.take(where(ends)), take(z, where(ends))[:, :0]

    def _acting_rows(self, u: Array, parents: Array | None) -> Array:
        """Which rows have a u-part. The others must be shown to be negligible."""
        sizes = np.abs(u)
        acting = maxima(sizes) > (SIGNAL_TO_NOISE * EPS if self.tol is None else self.tol[:, None])
        dropped = np.where(acting[..., None], 0, sizes) if acting.any() else sizes
        if self.tol is not None:
            margin = self.tol / norm_bound(dropped)
            # Turned rows are judged once the fixed controls have been taken out of them.
            is_later = self.is_turned & (margin > 1)
            self.margin = np.where(is_later, self.margin, np.minimum(self.margin, margin))
            self.margin_to_tol = np.minimum(self.margin_to_tol, margin)
        elif dropped.any():
            system, sums = self.system, _Magnitudes()
            terms = system.first_u(sums) if parents is None else system.next_u(parents, sums)
            worst = largest_entries(dropped / np.maximum(EPS * terms, 1e-300))
            self.margin = np.minimum(self.margin, SIGNAL_TO_NOISE / worst)
        return np.asarray(acting)

    def _drop_turned(self, u: Array) -> None:
        if self.tol is not None and self.is_turned.any():
            margin = _margin(u, norm_bound(u), self.tol, self.is_turned)
            self.margin = np.where(self.is_turned, np.minimum(self.margin, margin), self.margin)

    def _orthonormal(self, z: Array) -> Array:
        size = np.sqrt(maxima(np.vecdot(z, z)))
        z, amplification = self._orthonormal_once(z, None)
        # A second pass is needed only where the first cancelled much of a row.
        again = size * amplification >= 3 * np.sqrt(z.shape[1])
        if (again := again & (self.margin >= RELIABLE_MARGIN)).any():
            pick = where(again)
            better, more = self._orthonormal_once(take(z, pick), pick)
            z = put(z, pick, better)
            amplification[again] *= more
        self.error = self.error * self.growth * np.maximum(1.0, amplification)
        if self.tol is not None:
            self.margin_to_tol = np.minimum(self.margin_to_tol, 1 / (amplification * self.tol))
        return z

    def _orthonormal_once(self, z: Array, pick: Pick) -> tuple[Array, Array]:
        if self.found.shape[1]:
            found = take(self.found, pick)
            z = z - (z @ found.mT) @ found
        whitener, norm = _whitener(z)
        self._keep(whitener, norm, pick)
        return (whitener * z if z.shape[1] == 1 else whitener @ z), norm

    def _keep(self, whitener: Array, norm: Array, pick: Pick) -> None:
        """Note the margin of keeping the rows that have this whitener, of this norm."""
        tol = 0 if self.tol is None else take(self.tol, pick)
        noise, is_turned = SIGNAL_TO_NOISE * take(self.error, pick), take(self.is_turned, pick)
        margin = _margin(whitener, norm, 1 / np.maximum(tol, noise), is_turned)
        # If this pass's coarse error bound would set a turned member's margin, leave that member
        # to the tracked pass, whose estimate is sharper.
        margin[is_turned & (noise > tol) & (margin < AMPLE_MARGIN)] = np.nan
        self.margin = put(self.margin, pick, np.minimum(take(self.margin, pick), margin))


def _margin(block: Array, norm: Array, limit: Array, is_turned: Array) -> Array:
    """How far a block stays under a limit, by its Frobenius norm. Turning spreads a block over many
    singular values, so there the 2-norm is taken where it matters."""
    margin = limit / norm
    if (close := is_turned & (margin > 0) & (margin < AMPLE_MARGIN)).any():
        margin[close] = limit[close] / np.sqrt(largest_eigenvalue(gram_of(block[close])))
    return np.asarray(margin)


def _whitener(rows: Array) -> tuple[Array, Array]:
    """The matrix that makes `rows` orthonormal, and its Frobenius norm. That is NaN where the rows
    are ill conditioned, as the Gram matrix squares their condition."""
    inverse = inverse_factor(gram_of(rows))
    norm = norm_bound(inverse)
    return inverse, np.where(norm * norm_bound(rows) < 1e6, norm, np.nan)
