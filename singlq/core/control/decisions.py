"""The form and units in which a problem is solved, and which of its controls are singular."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from singlq.core.control.deflation import FAST_GAINS, factors
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.core.structure.chains import Chains
from singlq.core.structure.methods import default_structure
from singlq.core.structure.plant_pencil import examine
from singlq.core.structure.result import Structure
from singlq.core.structure.staircase.balance import ROUNDING_LEVEL, Matrices, Units, balance
from singlq.core.structure.staircase.method import staircase_in_units
from singlq.errors import InputError, NoLeastCostError

MAX_WIDTH = 4000  # of 2n + m: the matrices are dense
# With a unit diagonal, an R whose Cholesky factor has no smaller pivot is plainly regular.
CLEAR_PIVOT = 1e-5


@dataclass
class Decided:
    """A, B, C, D for a convex cost and A, B, Q, N, R for any other: dense, and in `units`."""

    matrices: Matrices
    units: Units
    chains: Chains
    doubt: str | None

    def rebalanced(self, level: float | None) -> Decided:
        """The same in the units that ignore entries below `level` times their peers, if given."""
        if level is None:
            return self
        given = Units(*(-part for part in self.units)).convert_all(self.matrices)
        return Decided(*balance(given, level), self.chains, self.doubt)


def check_problem(problem: Problem) -> None:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a singlq.Problem, not {type(problem).__name__}")
    if 2 * problem.n + problem.m > MAX_WIDTH:
        raise InputError(
            f"arcs and gains need dense matrices, and are limited to 2n + m ≤ {MAX_WIDTH}; this "
            f"problem has {2 * problem.n + problem.m}"
        )


def regular_root(R: Array) -> tuple[Array, float] | None:
    """The U with UᵀRU = I and about R's condition, if R is plainly positive, however small."""
    diagonal = R.diagonal()
    if not (len(R) and diagonal.min() > 0):
        return None
    sizes = np.sqrt(diagonal)
    triangle, failed = lapack.dpotrf(R / sizes / sizes[:, None])
    if failed or triangle.diagonal().min() < CLEAR_PIVOT:
        return None
    inverse = lapack.dtrtri(triangle)[0]
    return inverse / sizes[:, None], float(np.abs(inverse).max() ** 2)


def convex_form(problem: Problem) -> Matrices | None:
    given = {name: dense(matrix) for name, matrix in problem.matrices.items()}
    if "C" in given:
        return given
    found = factors(given["Q"], given["N"], given["R"])
    return (
        None if found is None else {"A": given["A"], "B": given["B"], "C": found[0], "D": found[1]}
    )


def decide(problem: Problem, structure: Structure | None, tol: float | None) -> Decided:
    """Follow `structure`, which was found with `tol`; with none, R is taken at its word."""
    given = {name: dense(matrix) for name, matrix in problem.matrices.items()}
    convex = convex_form(problem)
    matrices, units = balance(convex or given, tol or ROUNDING_LEVEL)
    if structure is None and regular_root(problem.R):
        return Decided(matrices, units, Chains((0,) * problem.m), None)
    if structure and (structure.codims, structure.free_controls) == ((problem.m,), 0):
        return Decided(matrices, units, Chains((0,) * problem.m), structure.doubt)

    pencil = examine(convex) if convex and tol is None else None
    # Factors of full weights have errors that the plant's pencil would take for data.
    is_exact = problem.C is not None or _is_diagonal(given)
    if pencil and is_exact and structure is None:
        return Decided(matrices, units, pencil.chains, pencil.doubt)
    if structure is None:
        structure = default_structure(problem)
        if pencil and structure.doubt and not (pencil.doubt or _agree(pencil.chains, structure)):
            return Decided(matrices, units, pencil.chains, structure.doubt)
    if pencil and _agree(pencil.chains, structure):
        return Decided(matrices, units, pencil.chains, pencil.doubt and structure.doubt)

    stairs = staircase_in_units(*balance(given, tol or ROUNDING_LEVEL), tol).stairs
    doubled = Chains.from_counts(stairs.counts, problem.m)
    if any(order % 2 for order in doubled.orders):  # Goh's condition fails
        if not pencil:
            raise NoLeastCostError(FAST_GAINS)
        chains = pencil.chains
    else:
        chains = Chains(tuple(order // 2 for order in doubled.orders), doubled.reaches)
    doubt = structure.doubt
    if not _agree(chains, structure) or (pencil and not pencil.doubt):
        doubt = doubt or (
            "rounding in the weights decides which controls are singular. If the cost is "
            "‖Cx + Du‖², give C and D to Problem.from_output"
        )
    return Decided(matrices, units, chains, doubt)


def _agree(chains: Chains, structure: Structure) -> bool:
    return (chains.codims, len(chains.reaches)) == (structure.codims, structure.free_controls)


def _is_diagonal(weights: Matrices) -> bool:
    Q, N, R = (weights[name] for name in "QNR")
    return not N.any() and all(
        np.count_nonzero(M) == np.count_nonzero(M.diagonal()) for M in (Q, R)
    )
