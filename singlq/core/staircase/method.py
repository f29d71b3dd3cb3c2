"""From a problem to its structure: balance, run a pass, get a second opinion, restore units."""

from __future__ import annotations

from contextlib import suppress
from functools import partial

import numpy as np

from singlq.core.matrices import Array, compact, largest
from singlq.core.problem import Problem
from singlq.core.staircase.balance import (
    ROUNDING_LEVEL,
    Matrices,
    Units,
    balance,
    changed,
    normalise,
    without_small_entries,
)
from singlq.core.staircase.clear_cut import ClearCutPass, NotClearCut
from singlq.core.staircase.system import Pontryagin, Stairs, System
from singlq.core.staircase.tracked import TrackedPass
from singlq.core.structure import RELIABLE_MARGIN, Structure, first_difference

# Entries at rounding level are taken for zeros if they are this small in balanced units too.
STILL_NEGLIGIBLE = 1e-13


def solve_staircase(problem: Problem, tol: float | None) -> Structure:
    """Find the consistent initial conditions, by the definition, in balanced units."""
    given = {
        name: compact(matrix) if name in "AQC" else matrix
        for name, matrix in problem.matrices.items()
    }
    if tol is None:
        # Ranks that are clear-cut in the user's units are right in any, whatever the tiny entries.
        with suppress(NotClearCut):
            matrices, units = normalise(given)
            return _structure(ClearCutPass(Pontryagin(matrices), None).run(), units, None)
    structure, _ = _solve(given, tol)
    cleaned = without_small_entries(given, ROUNDING_LEVEL) if tol is None else given
    suspects = changed(given, cleaned)
    if not suspects:
        return structure

    # Balancing and the error estimate take each entry at its word, even one that is only noise.
    second, units = _solve(cleaned, None)
    if (second.codims, second.free_controls) == (structure.codims, structure.free_controls):
        return structure
    size = max(largest(units.convert(name, given[name] - cleaned[name])) for name in suspects)
    chosen = second if size < STILL_NEGLIGIBLE else structure
    chosen.dispute(
        f"step {first_difference(structure.codims, second.codims)} depends on entries of "
        f"{', '.join(suspects)} that are at rounding level beside the others: with them there are "
        f"{structure.steps} steps and codim {structure.codim}, without them {second.steps} steps "
        f"and codim {second.codim}. Set them to zero if they are noise, or use method 'exact' if "
        "they are data"
    )
    return chosen


def climb(system: System, tol: float | None) -> tuple[Stairs, str | None]:
    """Run the staircase on a balanced system; also say what is in doubt, if anything."""
    try:
        stairs = ClearCutPass(system, tol).run()
    except NotClearCut:
        stairs = TrackedPass(system, tol).run()
    if stairs.margin >= RELIABLE_MARGIN:
        return stairs, None
    advice = "a tol at the accuracy of the data" if tol is None else "another tol, or none"
    return stairs, f"at {stairs.closest} had a margin of only {stairs.margin:.2g}. Try {advice}"


def solve_in_units(balanced: Matrices, units: Units, tol: float | None) -> Structure:
    """The structure of matrices that are already in `units`."""
    stairs, doubt = climb(Pontryagin(balanced), tol)
    doubt = doubt and f"{doubt}; or method 'exact' if the entries are exact"
    return _structure(stairs, units, doubt)


def _solve(matrices: Matrices, tol: float | None) -> tuple[Structure, Units]:
    balanced, units = balance(matrices, tol or ROUNDING_LEVEL)
    return solve_in_units(balanced, units, tol), units


def _structure(stairs: Stairs, units: Units, doubt: str | None) -> Structure:
    fixed, controls = stairs.fixing_u.shape
    return Structure(
        partial(_constraint_rows, stairs),
        units.of_coordinates(),
        stairs.codims,
        stairs.margin,
        doubt,
        controls - fixed,
    )


def _constraint_rows(stairs: Stairs) -> Array:
    """The rows without u, then those that fix controls, made orthogonal to the former."""
    found, z = stairs.without_u, stairs.fixing_z
    for _ in range(2):
        z = z - (z @ found.T) @ found
    fixing = np.hstack([z, stairs.fixing_u])
    fixing /= np.abs(fixing).max(axis=1, keepdims=True)
    fixing /= np.linalg.norm(fixing, axis=1, keepdims=True)
    return np.vstack([np.pad(found, ((0, 0), (0, stairs.fixing_u.shape[1]))), fixing])
