"""The method `paper`: the decisions of Delgado-Téllez and Ibort's pseudocode."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from singlq.core.linalg.matrices import Array, largest_entries
from singlq.core.linalg.stacks import (
    Pick,
    Stack,
    bounded_values,
    contiguous,
    groups,
    product,
    put,
    singular,
    stack_of_one,
    take,
    take_all,
    transposed,
    weights,
    where,
)
from singlq.core.problem import Problem
from singlq.core.structure.independent_rows import IndependentRows, clearance
from singlq.core.structure.result import RELIABLE_MARGIN, Structure

DEFAULT_TOL = 1e-6
_NOTHING_NEW, _ALL_FIXED = -1, -2


def solve_paper(problem: Problem, tol: float | None) -> Structure:
    """Run the recursion with the absolute tolerance `tol`, its faults included."""
    tol = DEFAULT_TOL if tol is None else float(tol)
    [found] = recursions(stack_of_one(problem.matrices), np.array([tol]))
    rows, margin, doubt = found.phi.rows[0], found.margin[0], None
    if found.overflowed:
        doubt = f"the powers of A outgrew double precision at step {len(found.codims) + 1}"
    elif margin < RELIABLE_MARGIN:
        doubt = f"a rank at step {found.closest[0]} was within a factor {margin:.2g} of tol"
    doubt = doubt and f"{doubt}; try method 'staircase'"
    fixed = int(np.count_nonzero(np.linalg.svdvals(rows[:, 2 * problem.n :]) > tol))
    return Structure(rows, np.ones(rows.shape[1]), found.codims, margin, doubt, problem.m - fixed)


def recursions(stack: Stack, tol: Array) -> list[Recursion]:
    """Run the recursion on every member, each with its own `tol`."""
    stack = weights(stack)
    count, n, m = stack["B"].shape
    block = np.concatenate([-stack["N"].mT, stack["B"].mT, -stack["R"]], axis=2)
    zeros, phi = np.zeros(count, dtype=int), IndependentRows.empty(2 * n + m, tol)
    used = {name: stack[name] for name in "ABQN"}
    first = Recursion(np.arange(count), used, phi, np.full(count, np.inf), zeros, zeros, m)
    pending: list[tuple[Recursion, Array | None]] = [(first, block)]
    found = []
    with np.errstate(all="ignore"):  # overflow shows in the margin
        while pending:
            recursion, rows = pending.pop()
            if rows is None:
                found.append(recursion)
            else:
                pending += recursion.step(rows)
    return found


@dataclass
class Recursion:
    """Members that have taken the same decisions so far."""

    members: Array
    matrices: Stack
    phi: IndependentRows
    margin: Array
    closest: Array  # the step that had the least margin
    rank_before: Array
    rows_before: int
    codims: tuple[int, ...] = ()
    overflowed: bool = False

    def normals(self) -> Array:
        return self.phi.normals()

    def step(self, block: Array) -> Iterator[tuple[Recursion, Array | None]]:
        """Take in the rows (σ, β, ρ). Each group of members comes with its next rows, if any."""
        # Unnormalised powers of A can overflow, or keep the pseudocode's loop going for ever.
        in_range = (largest_entries(block) < 1e150) & (len(self.codims) <= block.shape[2])
        for goes_on, pick in groups(in_range):
            part, rows = self._take(pick, self.phi.take(pick)), take(block, pick)
            if not goes_on:
                yield replace(part, margin=np.ones(len(rows)), overflowed=True), None
                continue
            for chosen, phi in part.phi.extended(rows):
                yield from part._take(chosen, phi)._decide(take(rows, chosen))

    def _take(self, pick: Pick, phi: IndependentRows) -> Recursion:
        arrays = self.members, self.margin, self.closest, self.rank_before
        members, margin, closest, rank = (take(array, pick) for array in arrays)
        matrices = take_all(self.matrices, pick)
        return Recursion(
            members, matrices, phi, margin, closest, rank, self.rows_before, self.codims
        )

    def _decide(self, block: Array) -> Iterator[tuple[Recursion, Array | None]]:
        n, codim, tol = self.matrices["B"].shape[1], self.phi.rows.shape[1], self.phi.tol
        rho = block[:, :, 2 * n :]
        values, close, _ = bounded_values(rho, tol, self.margin)
        # U is left unset where ρ has full rank: the next step then uses none of its columns.
        U = np.empty((len(rho), rho.shape[1], rho.shape[1]))
        if close.any():
            left, exact, _ = singular(take(rho, where(close)))
            U, values = put(U, where(close), left), put(values, where(close), exact)
        margin = np.minimum(self.phi.margin, clearance(values, tol))
        self.closest = np.where(margin < self.margin, len(self.codims) + 1, self.closest)
        self.margin = np.minimum(self.margin, margin)
        ranks = np.count_nonzero(values > tol[:, None], axis=1)
        ranks = np.where(ranks >= self.rows_before, _ALL_FIXED, ranks)
        for rank, pick in groups(np.where(codim <= self.rank_before, _NOTHING_NEW, ranks)):
            part = self._take(pick, self.phi.take(pick))
            if rank != _NOTHING_NEW:
                part.codims += (codim,)
            if rank < 0:
                yield part, None
            else:
                part.rows_before, part.rank_before = block.shape[1], part.phi.default_rank()
                yield part, part._next(take(block, pick), take(U, pick)[:, :, rank:].mT)

    def _next(self, block: Array, free: Array) -> Array:
        A, B, Q, N = self.matrices.values()
        n = B.shape[1]
        sigma, beta = block[:, :, :n], block[:, :, n : 2 * n]
        if len(self.codims) == 1:  # the pseudocode's memory layout, since BLAS rounds by it
            sigma, beta = contiguous(sigma.mT).mT, contiguous(beta.mT).mT
        parts = [
            product(sigma, A) + product(beta, Q),
            -product(beta, transposed(A)),
            # The two products are formed apart: Table 3 relies on their cancelling exactly.
            sigma @ B + beta @ N,
        ]
        return np.concatenate([free @ part for part in parts], axis=2)
