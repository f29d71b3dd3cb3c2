"""The staircase with a running estimate of its own error, which sets each tolerance.

Every block of rows is a stack of layers. Layer 0 holds the values. Each further layer is a sample
of their first-order error: every product adds random noise of the size of its rounding, and the
noise then follows the same linear maps as the values. Exact zeros stay free of error.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg

from singlq.core.matrices import EPS, Array, column_norms
from singlq.core.staircase.span import Span
from singlq.core.staircase.system import Operator, Stairs, System

SAMPLES = 2
# Without a `tol`, a singular value counts if it is this many times its estimated error.
SIGNAL_TO_NOISE = 300.0
# A small entry may come from cancellation in whatever made the data, and be this much less
# accurate than it looks; but no worse than the rounding of an entry of ordinary size.
EARLIER_CANCELLATION = 1e3
# Once errors are this large, a block that looks like noise could hide a real value.
BLIND_ERROR = 1e-7

FIXES_CONTROL = "whether a constraint fixes a control"
IS_NEW = "whether a constraint is new"


class TrackedPass:
    """One run of the staircase on a balanced system."""

    def __init__(self, system: System, tol: float | None):
        self._system = system
        self._tol = tol
        self._random = np.random.Generator(np.random.SFC64(0))  # the same answer every time
        self._margin, self._closest, self._step = np.inf, "", 0

    def run(self) -> Stairs:
        system = self._system
        z, u = system.first_z(self), system.first_u(self)
        fixing_z, fixing_u = z[:, :0], u[:, :0]
        self._span = Span(SAMPLES, z.shape[-1])
        counts: list[tuple[int, int]] = []
        while z.shape[1]:
            self._step += 1
            if u[0].any() or (fixing_u.size and u.any()):
                fixing_z, fixing_u, z = self._split(
                    np.concatenate([fixing_z, z], axis=1),
                    np.concatenate([fixing_u, u], axis=1),
                    fixing_u.shape[1],
                )
            else:
                blind = _ratio(self._tol or BLIND_ERROR, float(np.abs(u).max(initial=0)))
                self._note(blind, FIXES_CONTROL)
            new = self._extend(z)
            counts.append((self._span.count, fixing_u.shape[1]))
            z, u = system.next_z(new, self), system.next_u(new, self)
        return Stairs(
            self._span.rows, fixing_z[0], fixing_u[0], counts, self._margin, self._closest
        )

    def rows(self, data: Array) -> Array:
        layers = np.zeros((1 + SAMPLES, *data.shape))
        layers[0] = data
        return self._rounded(layers, np.abs(data))

    def times(self, rows: Array, operator: Operator) -> Array:
        return self._rounded(operator.apply(rows), operator.absolute.apply(_magnitude(rows)))

    def _mix(self, weights: Array, rows: Array) -> Array:
        return self._rounded(weights @ rows, np.abs(weights) @ _magnitude(rows))

    def _rounded(self, layers: Array, magnitude: Array) -> Array:
        noise = self._random.random(layers[1:].shape, dtype=np.float32)
        noise -= 0.5
        layers[1:] += noise * (2 * EPS * magnitude)
        return layers

    def _split(self, z: Array, u: Array, known: int) -> tuple[Array, Array, Array]:
        """Rotate the rows into those with independent u-parts, and the z-parts of the others."""
        width = z.shape[-1]
        rest = np.concatenate([z, u], axis=-1)
        fixing = rest[:, :0]
        # Removing large, noisy directions can bring a small and accurate one to light.
        while rest.shape[1] and (found := fixing.shape[1]) < u.shape[-1]:
            directions = self._control_directions(rest[..., width:], known - found)
            directions = directions[:, : u.shape[-1] - found]
            if directions.shape[1] == 0:
                break
            top, rest = self._eliminate(rest, width, directions)
            fixing = np.concatenate([fixing, top], axis=1)
        return fixing[..., :width], fixing[..., width:], rest[..., :width]

    def _control_directions(self, u: Array, at_least: int) -> Array:
        """Columns that span the control directions in which the rows are more than noise."""
        error = _entry_errors(u)
        block, columns = _whitened(u[0], error) if self._tol is None else (u[0], 1.0)
        _, values, right = np.linalg.svd(block, full_matrices=False)
        rank = self._rank(values, error, FIXES_CONTROL, at_least)
        return np.asarray((right[:rank] / columns).T)

    def _eliminate(self, rows: Array, width: int, directions: Array) -> tuple[Array, Array]:
        rank = directions.shape[1]
        if rank == rows.shape[1]:
            return rows, rows[:, :0]
        acting = rows[0, :, width:] @ directions
        order = np.argsort(-np.abs(acting).max(axis=1), kind="stable")
        rotation, triangle, pivots = linalg.qr(acting[order], pivoting=True, check_finite=False)
        rotated = self._mix(rotation.T, rows[:, order])
        top, rest = rotated[:, :rank], rotated[:, rank:]
        # In the error layers this is the rotation's own derivative; in layer 0, a refinement.
        solver = directions[:, pivots] @ linalg.lapack.dtrtri(triangle[:rank])[0]
        leftover = rest[..., width:]
        # The solver is accurate in norm only: a trace of every top row stays, even of one whose
        # weight should be exactly 0.
        sizes = _positive(_norms(top[0, :, width:]))
        weight = (_magnitude(leftover) @ np.abs(solver) * sizes).max(axis=1)
        magnitude = np.outer(weight, 1 / sizes @ _magnitude(top))
        return top, self._rounded(rest - leftover @ solver @ top[0], magnitude)

    def _extend(self, z: Array) -> Array:
        """Add to the store what is new in the rows z, and return it, orthonormal."""
        room = z.shape[-1] - self._span.count
        if z.shape[1] == 0 or room == 0:
            return z[:, :0]
        given, z = z, self._project(z)
        error = _entry_errors(z)
        scale = _positive(_norms(error)) if self._tol is None else np.ones(len(error))
        left, values = _left_singular(z[0] / scale[:, None])
        rank = self._rank(values[:room], error, IS_NEW, 0)
        if self._tol is None and rank < min(room, len(values)):
            # Rows that differ only in tiny but accurate entries cannot be made orthonormal.
            span = np.abs(self._span.rows)
            left_in_span = EPS * np.abs(given[0]) @ span.T @ span
            finer = _left_singular(_whitened(z[0], error + left_in_span)[0])[1]
            self._note(_ratio(SIGNAL_TO_NOISE, float(finer[rank])), IS_NEW)
        new = self._mix((left[:, :rank] / values[:rank]).T / scale, z)
        if rank and values[0] > 30 * values[rank - 1]:
            new = self._project(new)
            left, values = _left_singular(new[0])
            new = self._mix((left / values).T, new)
        new[1:] -= new[1:] @ new[0].T @ new[0]  # an error within the span is no error
        self._span.append(new)
        return new

    def _project(self, z: Array) -> Array:
        if self._span.count == 0:
            return z
        for _ in range(2):
            before, z = z, self._span.remove_from(z)
            z = self._rounded(z, _magnitude(before) + np.abs(z[0]))
            if np.all(_norms(z[0]) > 0.7 * _norms(before[0])):  # little cancelled: once is enough
                break
        return z

    def _rank(self, values: Array, error: Array, question: str, at_least: int) -> int:
        """The one rank rule. Without a `tol`, `values` are in units of their own error."""
        largest_error = float(_norms(error).max())
        if self._tol is None:
            drop_below = keep_above = SIGNAL_TO_NOISE
            blind = BLIND_ERROR
        else:
            drop_below, keep_above = self._tol, max(self._tol, SIGNAL_TO_NOISE * largest_error)
            blind = self._tol
        rank = int(np.count_nonzero(values > drop_below))
        rank = max(rank, int(np.count_nonzero(values[: max(at_least, 0)])))
        margins = [float(values[rank - 1]) / keep_above] if rank else []
        if rank < len(values):
            margins += [_ratio(drop_below, float(values[rank])), _ratio(blind, largest_error)]
        self._note(min(margins), question)
        return rank

    def _note(self, margin: float, question: str) -> None:
        if margin < self._margin:
            self._margin, self._closest = margin, f"step {self._step}, {question}"


def _whitened(block: Array, error: Array) -> tuple[Array, Array]:
    """Scale rows, then columns, so that their errors are 1; also return the column scales."""
    rows = _positive(_norms(error))[:, None]
    columns = _positive(_norms((error / rows).T))
    # Wide blocks gather noise from every column.
    return block / rows / columns / max(1.0, np.sqrt(block.shape[1] / len(block) / 4)), columns


def _magnitude(layers: Array) -> Array:
    """The size that rounding is relative to. An entry that is all error counts generously, which
    stands in for the second-order terms that the layers leave out."""
    return np.asarray(np.abs(layers[0]) + SIGNAL_TO_NOISE * np.abs(layers[1:]).max(axis=0))


def _entry_errors(layers: Array) -> Array:
    error = np.maximum(np.abs(layers[1:]).max(axis=0), EPS / 2 * np.abs(layers[0]))
    return np.asarray(np.maximum(error, np.minimum(EARLIER_CANCELLATION * error, EPS / 4)))


def _norms(rows: Array) -> Array:
    return column_norms(rows.T)


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 1e-300, sizes, 1.0)


def _ratio(threshold: float, value: float) -> float:
    return threshold / value if value else np.inf


def _left_singular(rows: Array) -> tuple[Array, Array]:
    """Left singular vectors and values of wide rows, without forming the right vectors."""
    if len(rows) == 1:
        return np.ones((1, 1)), _norms(rows)
    triangle = np.asarray(np.linalg.qr(rows.T, mode="r"))
    left, values, _ = np.linalg.svd(triangle.T, full_matrices=False)
    return left, values
