"""The three methods behind one interface."""

from __future__ import annotations

import math
import numbers
import warnings
from collections.abc import Callable, Sequence

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack
from singlq.core.problem import Problem
from singlq.core.structure.exact import solve_exact
from singlq.core.structure.paper import recursions, solve_paper
from singlq.core.structure.plant_pencil import examine_stack, solve_plant
from singlq.core.structure.result import Alone, Chain, Solved, Structure, first_difference
from singlq.core.structure.staircase.method import solve_staircase, staircases
from singlq.errors import InputError, UnreliableWarning


def default_structure(problem: Problem, tol: float | None = None) -> Structure:
    """The staircase's answer, with no warning. With no `tol`, factors C and D are not squared."""
    if tol is None and problem.C is not None:
        return solve_plant(problem)
    return solve_staircase(problem, tol)


def default_structures(stack: Stack) -> Sequence[Solved]:
    """`default_structure`, with no `tol`, of every member of a stack."""
    if "C" in stack:
        return [Alone(pencil.structure(), member) for member, pencil in examine_stack(stack)]
    return staircases(stack, None)


METHODS: dict[str, Callable[[Problem, float | None], Structure]] = {
    "staircase": default_structure,
    "paper": solve_paper,
    "exact": solve_exact,
}
# Those that can also take a stack, with a `tol` for each member.
STACKED_METHODS: dict[str, Callable[[Stack, Array], Sequence[Solved]]] = {
    "staircase": staircases,
    "paper": recursions,
}


def solve(problem: Problem, method: str = "staircase", tol: float | None = None) -> Structure:
    """Find the subspace M∞ of points (x, p, u) through which an extremal of `problem` passes.

    M₁ is where −Nᵀx + Bᵀp − Ru = 0, and Mₖ₊₁ is the part of Mₖ where some u̇ keeps the motion
    ẋ = Ax + Bu, ṗ = Qx − Aᵀp + Nu inside Mₖ.

    Parameters
    ----------
    method
        "staircase" follows that definition, in balanced units. "exact" does so without rounding.
        "paper" makes the decisions of the published pseudocode, which is wrong on some problems;
        its answer is marked unreliable where "staircase" disagrees.
    tol
        For "staircase", singular values up to `tol` count as zero, in units where the matrices
        have norm about 1; None sets each threshold from a running estimate of rounding error,
        and decides a cost given by C and D on the plant's own pencil, without squaring it.
        For "paper" it is absolute, and 1e-6 by default. "exact" ignores it.

    Warns
    -----
    UnreliableWarning
        if the result has `reliable` False.

    Examples
    --------
    >>> structure = solve(Problem([[0, 1], [0, 0]], [0, 1], [[1, 0], [0, 1]]))
    >>> structure.codims, structure.free_controls, structure.reliable
    ((1, 2, 3), 0, True)
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a singlq.Problem, not {type(problem).__name__}")
    if method not in METHODS:
        raise InputError(f"unknown method {method!r}; choose from {', '.join(METHODS)}")
    check_tolerance(tol)
    structure = METHODS[method](problem, tol)
    if method == "paper" and structure.reliable:
        second = default_structure(problem, tol)
        if second.codims != structure.codims:
            structure.dispute(
                f"method 'staircase' differs at step "
                f"{first_difference(structure.codims, second.codims)} and finds {second.steps} "
                f"steps and codim {second.codim}; prefer it to method 'paper'"
            )
        elif second.doubt:
            structure.dispute(second.doubt)
    warn_if_unreliable(structure)
    return structure


def check_tolerance(tol: float | None) -> None:
    if tol is not None and not (isinstance(tol, numbers.Real) and 0 < tol < math.inf):
        raise InputError(f"tol must be a positive, finite number or None, not {tol!r}")


def warn_if_unreliable(chain: Chain) -> None:
    if chain.doubt:
        warnings.warn(
            f"the structure is unreliable: {chain.doubt}", UnreliableWarning, stacklevel=3
        )
