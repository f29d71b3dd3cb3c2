"""The chains of constraints that a staircase found, and a walk along them that decides nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from singlq.core.linalg.matrices import Array


@dataclass(frozen=True)
class Chains:
    """Each control direction starts a chain, which either fixes a control or runs out.

    Attributes
    ----------
    orders : for each fixed control, how often it is integrated before the cost sees it. These are
        the orders of the plant's infinite zeros, with 0 for a regular control.
    reaches : for each free control, how many states it steers unseen (right Kronecker indices).
    """

    orders: tuple[int, ...]
    reaches: tuple[int, ...] = ()

    @classmethod
    def from_counts(cls, counts: Sequence[tuple[int, int]], m: int) -> Chains:
        """From the numbers of rows without and with a u-part after each step of a staircase."""
        orders: list[int] = []
        reaches: list[int] = []
        open_chains = m
        for step, (new, fixed) in enumerate(np.diff([(0, 0), *counts], axis=0)):
            orders += [step] * fixed
            reaches += [step] * (open_chains - new - fixed)
            open_chains = new
        return cls(tuple(orders), tuple(reaches))

    @property
    def codims(self) -> tuple[int, ...]:
        """Those of M₁, M₂, …, where a chain of order q goes down the costates and up the states."""
        lengths = [2 * order + 1 for order in self.orders] + list(self.reaches)
        steps = range(1, max(lengths, default=0) + 1)
        return tuple(sum(min(step, length) for length in lengths) for step in steps)

    def ranks(self, with_free: bool) -> list[tuple[int, int]]:
        """For each step, how many chains fix a control there and how many go on."""
        ends = self.orders + self.reaches * with_free
        return [
            (self.orders.count(step), sum(end > step for end in ends))
            for step in range(max(ends, default=0) + 1)
        ]


def walk(
    z: Array,
    u: Array,
    differentiate: Callable[[Array], tuple[Array, Array]],
    ranks: Iterable[tuple[int, int]],
    modulo: Array | None,
) -> tuple[Array, Array, Array]:
    """Differentiate the constraints (z, u) until they involve u, with ranks that are known.

    Returns the rows without u, and the two parts of the others, whose u-parts are orthonormal.
    With orthonormal rows `modulo`, each row without u is reduced against those and the earlier
    ones, and they come first in the result. With None it is differentiated as it is.
    """
    found, fixing_z, fixing_u = z[:0] if modulo is None else modulo, z[:0], u[:0]
    for fixed, going_on in ranks:
        z, u = _eliminated(z, u, fixing_z, fixing_u)
        if fixed:
            left = np.linalg.svd(u, full_matrices=u.shape[0] > u.shape[1])[0]
            z, u = left.T @ z, left.T @ u
            top_u, mixing = orthonormal_rows(u[:fixed])
            top_z = mixing @ z[:fixed]
            z, _ = _eliminated(z[fixed:], u[fixed:], top_z, top_u)
            fixing_z, fixing_u = np.vstack([fixing_z, top_z]), np.vstack([fixing_u, top_u])
        if not going_on:
            break
        if modulo is not None:
            z = reduced_against(z, found)
        if going_on < len(z):
            z = np.linalg.svd(z, full_matrices=False)[0][:, :going_on].T @ z
        z = orthonormal_rows(z)[0]
        found = np.vstack([found, z])
        z, u = differentiate(z)
    return found, fixing_z, fixing_u


def orthonormal_rows(rows: Array) -> tuple[Array, Array]:
    """Mix independent rows into orthonormal ones, which keeps small columns accurate; also return
    the mixing matrix."""
    mixing = np.eye(len(rows))
    for _ in range(2 if len(rows) else 0):
        triangle = linalg.qr(rows.T, mode="raw", check_finite=False)[1]
        inverse = linalg.lapack.dtrtri(triangle)[0].T
        rows, mixing = inverse @ rows, inverse @ mixing
        if np.abs(inverse).max() * np.abs(triangle).max() < 4:
            break
    return rows, mixing


def reduced_against(rows: Array, orthonormal: Array) -> Array:
    for _ in range(2):
        along = rows @ orthonormal.T
        if along.any():
            rows = rows - along @ orthonormal
        if np.all(np.sum(along**2, axis=1) <= np.einsum("ij,ij->i", rows, rows)):
            break  # little cancelled, so once is enough
    return rows


def _eliminated(z: Array, u: Array, fixing_z: Array, fixing_u: Array) -> tuple[Array, Array]:
    if not (len(fixing_u) and len(u)):
        return z, u
    along = u @ fixing_u.T
    along += (u - along @ fixing_u) @ fixing_u.T
    return z - along @ fixing_z, u - along @ fixing_u
