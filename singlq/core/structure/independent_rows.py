"""The pseudocode's `independent rows`: keep a row if it raises the rank at `tol`.

With Φ = LQ, Φ has full row rank at `tol` just when I − XXᵀ is positive definite, where X = tol·L⁻¹.
The Frobenius norm of X mostly settles that. Where it does not, a Cholesky factor does, and both it
and L⁻¹ grow by whole blocks of rows. If a block passes, so does every part of it; one that fails is
halved, down to single rows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace

import numpy as np

from singlq.core.linalg.matrices import EPS, Array, maxima, norm_bound, row_norms
from singlq.core.linalg.stacks import Pick, gram_of, groups, inverse_factor, orthonormalised, take

_FAILS, _PASSES, _CLOSE = range(3)


def clearance(values: Array, tol: Array) -> Array:
    """For each member, the factor between `tol` and the nearest of its `values`."""
    ratios = values / tol[:, None]
    return np.asarray(1 / maxima(np.minimum(ratios, 1 / ratios)))


@dataclass(frozen=True)
class IndependentRows:
    """The rows Φ of some members of a stack, which have all kept the same ones."""

    members: Array  # their places in the stack that was last extended
    tol: Array
    margin: Array  # of the decisions in that extension
    rows: Array
    orthonormal: Array
    L_inverse: Array
    inverse_norm: Array  # its Frobenius norm
    whitened: Array  # the first rows of X, multiplied by the inverse of the Cholesky factor

    @classmethod
    def empty(cls, width: int, tol: Array) -> IndependentRows:
        count = len(tol)
        rows, square = np.empty((count, 0, width)), np.empty((count, 0, 0))
        margin = np.full(count, np.inf)
        return cls(np.arange(count), tol, margin, rows, rows, square, np.zeros(count), square)

    def take(self, pick: Pick) -> IndependentRows:
        if pick is None:
            return self
        return IndependentRows(*(take(getattr(self, field.name), pick) for field in fields(self)))

    def extended(self, block: Array) -> Iterator[tuple[Pick, IndependentRows]]:
        """Each group of members that keeps the same rows of `block`, and what it then has."""
        count = len(block)
        start = replace(self, members=np.arange(count), margin=np.full(count, np.inf))
        parts = start._add(block, *_project(block, self.orthonormal)) if block.size else [start]
        for part in parts:
            yield None if len(part.members) == count else part.members, part

    def normals(self) -> Array:
        """`orthonormal`, made afresh where ill-conditioned blocks have cost it that property."""
        normals = self.orthonormal.copy()
        lost = ~(norm_bound(self.rows) * self.inverse_norm < 1e6)
        if lost.any():
            # Normalise as `angle` does: for nearly dependent rows, other rounding would show.
            rows = self.rows[lost] / row_norms(self.rows[lost])[..., None]
            normals[lost] = np.linalg.qr(rows.mT)[0].mT
        return normals

    def default_rank(self) -> Array:
        """MATLAB's `rank` without a tolerance, which the pseudocode uses once."""
        count, height, width = self.rows.shape
        ranks = np.full(count, height)
        doubtful = ~(norm_bound(self.rows) * self.inverse_norm * width * EPS < 1)
        if doubtful.any():
            ranks[doubtful] = np.linalg.matrix_rank(self.rows[doubtful])
        return ranks

    def _add(self, block: Array, along: Array, across: Array) -> Iterator[IndependentRows]:
        known, half = self.rows.shape[1], block.shape[1] // 2

        def of(part: IndependentRows, array: Array) -> Array:
            whole = len(part.members) == len(self.members)
            return take(array, None if whole else np.searchsorted(self.members, part.members))

        for part in self._tried(block, along, across):
            if part.rows.shape[1] > known or half == 0:
                yield part
                continue
            for top in part._add(*(of(part, rows[:, :half]) for rows in (block, along, across))):
                lower, old, rest = (of(top, rows[:, half:]) for rows in (block, along, across))
                new, rest = _project(rest, top.orthonormal[:, known:])
                yield from top._add(lower, np.concatenate([old, new], axis=2), rest)

    def _tried(self, block: Array, along: Array, across: Array) -> Iterator[IndependentRows]:
        """The members that can take the whole block, with it; and the others as they are."""
        _, height, width = block.shape
        lengths = row_norms(across)
        if self.rows.shape[1] + height > width:
            yield self
            return
        is_short = np.asarray((lengths <= self.tol[:, None]).any(axis=1))
        if is_short.all():
            yield self._refusing(lengths)
            return
        orthonormal, corner = orthonormalised(across)
        inverse = np.concatenate([-corner @ (along @ self.L_inverse), corner], axis=2)
        # The norm of the new rows of L⁻¹ estimates 1/σ_min within a factor √height.
        norm = norm_bound(inverse)
        total = np.hypot(self.inverse_norm, norm)
        verdicts = np.where(self.tol * total < 1, _PASSES, _CLOSE)
        verdicts[is_short | ~(self.tol * norm < np.sqrt(height))] = _FAILS
        smallest = np.where(is_short[:, None], lengths, 1 / norm[:, None])
        for verdict, pick in groups(verdicts):
            part, sizes = self.take(pick), take(smallest, pick)
            if verdict == _FAILS:
                yield part._refusing(sizes)
                continue
            grown = replace(
                part,
                margin=np.minimum(part.margin, np.maximum(1.0, sizes[:, 0] / part.tol)),
                rows=np.concatenate([part.rows, take(block, pick)], axis=1),
                orthonormal=np.concatenate([part.orthonormal, take(orthonormal, pick)], axis=1),
                L_inverse=_append_triangular(part.L_inverse, take(inverse, pick)),
                inverse_norm=take(total, pick),
            )
            if verdict == _PASSES:
                yield grown
                continue
            grown = replace(grown, whitened=grown._all_whitened())
            for passes, chosen in groups(np.isfinite(norm_bound(grown.whitened))):
                yield (grown if passes else part._refusing(sizes)).take(chosen)

    def _refusing(self, sizes: Array) -> IndependentRows:
        """Only the refusal of a single row is a decision."""
        if sizes.shape[1] > 1:
            return self
        return replace(self, margin=np.fmin(self.margin, clearance(sizes, self.tol)))

    def _all_whitened(self) -> Array:
        """`whitened` for every row; not finite where I − XXᵀ is not positive definite."""
        done = self.whitened.shape[1]
        X = self.tol[:, None, None] * self.L_inverse[:, done:]
        coupling = X[:, :, :done] @ self.whitened.mT
        schur = np.eye(X.shape[1]) - gram_of(X) - gram_of(coupling)
        X[:, :, :done] += coupling @ self.whitened
        return _append_triangular(self.whitened, inverse_factor(schur) @ X)


def _project(block: Array, Q: Array) -> tuple[Array, Array]:
    """Split rows into coordinates along the rows of Q, and what is left across them."""
    if Q.shape[1] == 0:
        return block[:, :, :0], block
    along = block @ Q.mT
    across = block - along @ Q
    again = across @ Q.mT
    return along + again, across - again @ Q


def _append_triangular(triangle: Array, rows: Array) -> Array:
    count, _, size = rows.shape
    known = triangle.shape[1]
    grown = np.zeros((count, size, size))
    grown[:, :known, :known] = triangle
    grown[:, known:] = rows
    return grown
