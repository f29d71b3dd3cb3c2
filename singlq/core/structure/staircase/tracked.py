"""The staircase with a running estimate of its own error, which sets each tolerance."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from scipy import linalg

from singlq.core.linalg.matrices import EPS, Array, column_norms, maxima, norm_bound, row_norms
from singlq.core.linalg.stacks import (
    Pick,
    bounded_values,
    contiguous,
    groups,
    left_singular,
    put,
    singular,
    take,
    where,
)
from singlq.core.structure.staircase.layers import (
    SIGNAL_TO_NOISE,
    Rounding,
    entry_errors,
    error_rows,
    magnitude,
)
from singlq.core.structure.staircase.span import Span
from singlq.core.structure.staircase.system import Stairs, System

# Once errors are this large, a block that looks like noise could hide a real value.
BLIND_ERROR = 1e-7

QUESTIONS = ("whether a constraint fixes a control", "whether a constraint is new")
_FIXES_CONTROL, _IS_NEW = range(2)


def tracked_pass(system: System, tol: Array | None) -> Iterator[Stairs]:
    """The staircase of a balanced system, for every member."""
    rounding = Rounding()
    z, u = system.first_z(rounding), system.first_u(rounding)
    pending = [(_Group(system, tol, rounding, z[:, :, :0], u[:, :, :0]), z, u)]
    while pending:
        group, z, u = pending.pop()
        if z.shape[2]:
            pending += group.step(z, u)
        else:
            yield group.stairs()


class _Group:
    """Members that have taken the same decisions so far. All their rows are layers."""

    def __init__(self, system: System, tol: Array | None, rounding: Rounding, z: Array, u: Array):
        self._system, self._tol, self._rounding = system, tol, rounding
        self._members = np.arange(len(system))
        self._span = Span(len(system), z.shape[-1])
        self._fixing_z, self._fixing_u = z, u
        self._counts: tuple[tuple[int, int], ...] = ()
        self._margin = np.full(len(system), np.inf)
        self._closest = np.zeros(len(system), dtype=int)

    def stairs(self) -> Stairs:
        rows = self._span.rows, self._fixing_z[:, 0], self._fixing_u[:, 0]
        return Stairs(self._members, *rows, self._counts, self._margin, self._closest)

    def step(self, z: Array, u: Array) -> Iterator[tuple[_Group, Array, Array]]:
        """Take in the rows (z, u). Each group of members comes with the next rows."""
        known = self._fixing_u.shape[2]
        if known:
            z = np.concatenate([self._fixing_z, z], axis=2)
            u = np.concatenate([self._fixing_u, u], axis=2)
            self._fixing_z, self._fixing_u = z[:, :, :0], u[:, :, :0]
        for part, rest in self._split(z, u, known):
            for group, new in part._extend(rest):
                group._counts += ((group._span.count, group._fixing_u.shape[2]),)
                system, rounding = group._system, group._rounding
                if new.shape[2]:
                    yield group, system.next_z(new, rounding), system.next_u(new, rounding)
                else:
                    yield group, new, new

    def _take(self, pick: Pick) -> _Group:
        if pick is None:
            return self
        part = copy.copy(self)
        part._system, part._span = self._system.take(pick), self._span.take(pick)
        part._rounding = Rounding(self._rounding.turn)
        part._tol = None if self._tol is None else self._tol[pick]
        part._fixing_z, part._fixing_u = take(self._fixing_z, pick), take(self._fixing_u, pick)
        part._members = self._members[pick]
        part._margin, part._closest = self._margin[pick], self._closest[pick]
        return part

    def _split(self, z: Array, u: Array, known: int) -> Iterator[tuple[_Group, Array]]:
        """Rotate the rows into those with independent u-parts, which are set aside, and the
        others, whose z-parts come back. At least `known` rows have a u-part."""
        found = self._fixing_u.shape[2]
        room = u.shape[-1] - found
        if z.shape[2] == 0 or room == 0:
            yield self, z
            return
        error = entry_errors(u)
        block, columns = _whitened(u[:, 0], error) if self._tol is None else (u[:, 0], None)
        values, close, _ = self._bounded_values(block, error)
        left, right = np.empty((2, len(block), 0, 0))
        if close.any():
            left, exact, right = singular(take(block, where(close)))
            values = put(values, where(close), exact)
        ranks = np.minimum(self._rank(values, error, _FIXES_CONTROL, known - found), room)
        for rank, pick in groups(ranks):
            part, rest_z, rest_u = self._take(pick), take(z, pick), take(u, pick)
            if rank == z.shape[2]:
                part._set_aside(rest_z, rest_u)
                yield part, rest_z[:, :, :0]
            elif rank == 0:
                yield part, rest_z
            elif columns is None:
                among = take(np.cumsum(close) - 1, pick)
                solver = right[among, :rank].mT / take(values, pick)[:, None, :rank]
                yield part, part._eliminate(rest_z, rest_u, take(left, among), solver)[0]
            else:
                directions = (take(right, pick)[:, :rank] / take(columns, pick)[:, None]).mT
                rotation, solver = _graded_rotation(rest_u[:, 0], directions)
                # Removing large, noisy directions can reveal a small and accurate one.
                yield from part._split(*part._eliminate(rest_z, rest_u, rotation, solver), known)

    def _set_aside(self, z: Array, u: Array) -> None:
        self._fixing_z = np.concatenate([self._fixing_z, z], axis=2)
        self._fixing_u = np.concatenate([self._fixing_u, u], axis=2)

    def _eliminate(self, z: Array, u: Array, rotation: Array, solver: Array) -> tuple[Array, Array]:
        """Set aside the first rotated rows, whose u-parts have the right inverse `solver`."""
        width, rank = z.shape[-1], solver.shape[2]
        rotated = self._rounding.mix(rotation.mT, np.concatenate([z, u], axis=-1))
        top, rest = rotated[:, :, :rank], rotated[:, :, rank:]
        self._set_aside(top[..., :width], top[..., width:])
        leftover = rest[..., width:]
        # `solver` is accurate in norm only, so each top row leaves a rounding error in the rest,
        # even a row whose coefficient should be exactly 0.
        sizes = _positive(row_norms(top[:, 0, :, width:]))[:, None]
        weight = maxima(magnitude(leftover) @ np.abs(solver) * sizes)
        trace = weight[..., None] * (1 / sizes @ magnitude(top))
        # This refines the values, and adds to the error layers the error of the rotation itself.
        rest = self._rounding.rounded(rest - leftover @ solver[:, None] @ top[:, :1], trace)
        return rest[..., :width], rest[..., width:]

    def _extend(self, given: Array) -> Iterator[tuple[_Group, Array]]:
        """Add to the span what is new in these rows, and hand that back, orthonormal."""
        room = given.shape[-1] - self._span.count
        if given.shape[2] == 0 or room == 0:
            yield self, given[:, :, :0]
            return
        given = take(given, None)
        z = _project(given, self._span, self._rounding)
        error = entry_errors(z)
        scale = _positive(row_norms(error))[:, None] if self._tol is None else None
        weights, values = self._whiten(z[:, 0] if scale is None else z[:, 0] / scale.mT, error)
        weights = weights if scale is None else weights / scale
        for rank, pick in groups(self._rank(values[:, :room], error, _IS_NEW, 0)):
            part, rows, kept = self._take(pick), take(z, pick), take(values, pick)[:, :rank]
            if self._tol is None and rank < min(room, values.shape[1]):
                part._look_closer(take(given, pick), rows, take(error, pick), rank)
            if rank == 0:
                yield part, rows[:, :, :0]
                continue
            yield part, part._append(part._rounding.mix(take(weights, pick)[:, :rank], rows), kept)

    def _whiten(self, block: Array, error: Array) -> tuple[Array, Array]:
        """Weights that make orthonormal rows of a block, best first, and its singular values."""
        values, close, weights = self._bounded_values(block, error)
        if close.any():
            pick = where(close)
            left, exact = left_singular(take(block, pick))
            weights = put(weights, pick, contiguous((left / exact[:, None]).mT))
            values = put(values, pick, exact)
        return weights, values

    def _bounded_values(self, block: Array, error: Array) -> tuple[Array, Array, Array]:
        if self._tol is None:
            return np.empty((len(block), 0)), np.ones(len(block), dtype=bool), block[:, :0]
        threshold = np.maximum(self._tol, SIGNAL_TO_NOISE * norm_bound(error))
        return bounded_values(block, threshold, self._margin)

    def _look_closer(self, given: Array, z: Array, error: Array, rank: int) -> None:
        """Rows that differ only in tiny but accurate entries cannot be made orthonormal."""
        span = np.abs(self._span.rows)
        left_in_span = EPS * np.abs(given[:, 0]) @ span.mT @ span
        finer = left_singular(_whitened(z[:, 0], error + left_in_span)[0])[1]
        self._note(SIGNAL_TO_NOISE / finer[:, rank], _IS_NEW)

    def _append(self, new: Array, values: Array) -> Array:
        rounding = self._rounding.fork()
        if (uneven := values[:, 0] > 30 * values[:, -1]).any():
            pick = where(uneven)
            rows = _project(take(new, pick), self._span.take(pick), rounding)
            left, values = left_singular(rows[:, 0])
            new = put(new, pick, rounding.mix((left / values[:, None]).mT, rows))
        new = take(new, None)
        errors = error_rows(new)
        errors -= errors @ new[:, 0].mT @ new[:, 0]  # an error along a row leaves the span the same
        self._span.append(new)
        return new

    def _rank(self, values: Array, error: Array, question: int, at_least: int) -> Array:
        """The one rank rule. Without a `tol`, `values` are in units of their own error."""
        largest_error = maxima(row_norms(error))
        if self._tol is None:
            drop_below = keep_above = np.full(len(values), SIGNAL_TO_NOISE)
        else:
            drop_below = self._tol
            keep_above = np.maximum(self._tol, SIGNAL_TO_NOISE * largest_error)
        blind = BLIND_ERROR if self._tol is None else self._tol
        kept = values > drop_below[:, None]
        if at_least > 0:
            kept[:, :at_least] |= values[:, :at_least] > 0
        keeping = 1 / maxima(np.where(kept, keep_above[:, None] / values, 0))
        dropping = np.minimum(drop_below / maxima(np.where(kept, 0, values)), blind / largest_error)
        self._note(np.where(kept[:, -1], keeping, np.minimum(keeping, dropping)), question)
        return np.asarray(np.count_nonzero(kept, axis=1))

    def _note(self, margin: Array, question: int) -> None:
        closer = margin < self._margin
        self._margin = np.where(closer, margin, self._margin)
        self._closest = np.where(closer, 2 * (len(self._counts) + 1) + question, self._closest)


def _project(z: Array, span: Span, rounding: Rounding) -> Array:
    if span.count == 0:
        return z

    def once(rows: Array, span: Span, rounding: Rounding) -> Array:
        left = span.remove_from(rows)
        return rounding.rounded(left, magnitude(rows) + np.abs(left[:, 0]))

    left, rounding = once(z, span, rounding), rounding.fork()
    # A second projection is needed only where the first cancelled much of a row.
    again = np.asarray((row_norms(left[:, 0]) <= 0.7 * row_norms(z[:, 0])).any(axis=1))
    if again.any():
        pick = where(again)
        left = put(left, pick, once(take(left, pick), span.take(pick), rounding))
    return left


def _graded_rotation(u: Array, directions: Array) -> tuple[Array, Array]:
    """A rotation whose first rows take up all that u does along `directions`, and the right
    inverse of those rows. Sorting and pivoting keep small rows accurate beside large ones."""
    count, height, _ = u.shape
    rank, acting, lapack = directions.shape[2], u @ directions, linalg.lapack
    orders = np.argsort(-maxima(np.abs(acting)), axis=1, kind="stable")
    rotations, solvers = np.empty((count, height, height)), np.empty(directions.shape)
    reflectors = np.zeros((height, height), order="F")
    upper = np.tri(rank).T
    for member, order in enumerate(orders):
        reflectors[:, :rank], pivots, factors, *_ = lapack.dgeqp3(acting[member, order])
        rotations[member, order] = lapack.dorgqr(reflectors, factors, 64 * height)[0]
        inverse = lapack.dtrtri(reflectors[:rank, :rank] * upper)[0]
        solvers[member] = directions[member][:, pivots - 1] @ inverse
    return rotations, solvers


def _whitened(block: Array, error: Array) -> tuple[Array, Array]:
    """Scale rows, then columns, so that their errors are 1; also return the column scales."""
    rows = _positive(row_norms(error))[..., None]
    columns = _positive(column_norms(error / rows))
    # Wide blocks gather noise from every column.
    width = max(1.0, np.sqrt(block.shape[2] / block.shape[1] / 4))
    return block / rows / columns[:, None] / width, columns


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 1e-300, sizes, 1.0)
