"""The method `exact`: ranks without a tolerance, each entry taken as the number it is.

Ranks are found modulo primes of 31 bits, until two agree at every pivot. The constraints come on
demand from the same elimination in decimals, at precisions that double until two agree.
"""

from __future__ import annotations

import decimal
import math
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import numpy as np

from singlq.core.linalg.fields import Decimals, Field, Residues, UnluckyPrime
from singlq.core.linalg.matrices import Array, Matrix, dense
from singlq.core.linalg.subspace import angle
from singlq.core.problem import Problem
from singlq.core.structure.result import Structure
from singlq.digests import sha256
from singlq.errors import InputError

MAX_WIDTH = 2500  # of 2n + m
MAX_BASIS_WORK = 300_000_000  # of codim² (2n + m)
DIGITS = [38 * 2**doubling for doubling in range(9)]


def solve_exact(problem: Problem, tol: float | None) -> Structure:
    """Find the structure over the rationals. There is no tolerance, so `tol` has no effect."""
    width = 2 * problem.n + problem.m
    if width > MAX_WIDTH:
        raise InputError(
            f"method 'exact' is limited to 2n + m ≤ {MAX_WIDTH}, and this problem has {width}; "
            "use method 'staircase'"
        )
    matrices = problem.unrounded
    seen: list[list[bool]] = []
    for prime in _primes(problem):
        field = Residues(prime)
        with suppress(UnluckyPrime):
            codims, _, fixing = _eliminate_all(matrices, field)
            if field.found_pivot in seen:
                break
            seen.append(field.found_pivot)
    rows = partial(_constraint_rows, matrices, field.found_pivot, max(codims, default=0), width)
    return Structure(rows, np.ones(width), codims, np.inf, None, problem.m - len(fixing))


def _primes(problem: Problem) -> Iterator[int]:
    """Primes drawn by a hash of the data: repeatable, and no input can be made to suit them."""
    digest = sha256(*(dense(matrix).tobytes() for matrix in problem.matrices.values()))
    random = np.random.default_rng(int(digest, 16))
    divisors = np.arange(3, math.isqrt(2**31) + 1, 2)
    while True:
        candidate = int(random.integers(2**30, 2**31)) | 1
        if np.all(candidate % divisors):
            yield candidate


class _Echelon:
    """Rows in reduced echelon form, with their pivots within given columns."""

    def __init__(self, field: Field, no_rows: Array, columns: slice):
        self.field, self.rows, self.columns = field, no_rows, columns
        self.pivots: list[int] = []

    def absorb(self, block: Array) -> tuple[Array, Array]:
        """Take in what is new in `block`; return that, and the rows left without a pivot."""
        field = self.field
        block = field.reduce(block - field.product(block[:, self.pivots], self.rows))
        pivots: list[int] = []
        while (position := field.pivot(block[len(pivots) :, self.columns])) is not None:
            top, column = len(pivots), self.columns.start + position[1]
            block[[top, top + position[0]]] = block[[top + position[0], top]]
            pivot_row = field.reduce(block[top] * field.inverse(block[top, column]))
            block = field.reduce(block - np.outer(block[:, column], pivot_row))
            block[top] = pivot_row
            pivots.append(column)
        new, rest = block[: len(pivots)], block[len(pivots) :]
        for row, column in zip(new, pivots, strict=True):
            touched = np.flatnonzero(self.rows[:, column])
            update = np.outer(self.rows[touched, column], row)
            self.rows[touched] = field.reduce(self.rows[touched] - update)
        self.rows = np.vstack([self.rows, new])
        self.pivots += pivots
        rest[:, self.columns] *= 0  # decimals leave rounding where the modular run saw zeros
        return new, rest


def _eliminate_all(matrices: dict[str, Matrix], field: Field) -> tuple[list[int], Array, Array]:
    """Return the codimensions, the constraints without u, and those that fix controls."""
    given = {name: field.convert(matrix) for name, matrix in matrices.items()}
    n, m = given["B"].shape
    dynamics = np.hstack([given["A"], given["B"]])
    if "C" in given:
        factors = np.hstack([given["C"], given["D"]])
        cost = field.product(factors.T, factors)
    else:
        cost = np.block([[given["Q"], given["N"]], [given["N"].T, given["R"]]])
        half = field.convert(np.full((1, 1), 0.5))
        cost = field.reduce(field.reduce(cost + cost.T) * half)

    def assemble(on_x_and_u: Array, on_p: Array) -> Array:
        return field.reduce(np.hstack([on_x_and_u[:, :n], on_p, on_x_and_u[:, n:]]))

    block = assemble(-cost[n:], given["B"].T)
    without_u = _Echelon(field, block[:0], slice(0, 2 * n))
    fixing = _Echelon(field, block[:0], slice(2 * n, 2 * n + m))
    codims: list[int] = []
    while len(block):
        new, _ = without_u.absorb(fixing.absorb(block)[1])
        codim = len(without_u.rows) + len(fixing.rows)
        if codim > max(codims, default=0):
            codims.append(codim)
        sigma, beta = new[:, :n], new[:, n : 2 * n]
        block = assemble(
            field.product(sigma, dynamics) + field.product(beta, cost[:n]),
            -field.product(beta, given["A"].T),
        )
    overlap = field.product(fixing.rows[:, without_u.pivots], without_u.rows)
    return codims, without_u.rows, field.reduce(fixing.rows - overlap)


def _constraint_rows(
    matrices: dict[str, Matrix], found_pivot: list[bool], codim: int, width: int
) -> Array:
    if codim**2 * width > MAX_BASIS_WORK:
        raise InputError(
            f"method 'exact' gives constraints and a basis up to codim² (2n + m) = "
            f"{MAX_BASIS_WORK:.0e}, and this problem has {codim**2 * width:.1e}"
        )
    previous = None
    for digits in DIGITS:
        # Too few digits can cancel a true pivot to zero; the next precision then tries again.
        with decimal.localcontext(decimal.Context(prec=digits)), suppress(ArithmeticError):
            _, without_u, fixing = _eliminate_all(matrices, Decimals(found_pivot))
            # Pivots chosen among all columns keep the rows independent after rounding.
            spread = Decimals([True] * len(fixing) + [False])
            fixing, _ = _Echelon(spread, fixing[:0], slice(0, width)).absorb(fixing)
            rows = np.vstack([without_u, fixing]).astype(float)
            if previous is not None and angle(rows, previous) < 1e-13:
                return np.asarray(rows / np.linalg.norm(rows, axis=1, keepdims=True))
            previous = rows
    raise InputError(f"the constraints of this problem need more than {DIGITS[-1]} digits")
