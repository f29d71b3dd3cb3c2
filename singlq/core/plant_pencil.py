"""The structure of a cost ½‖Cx + Du‖², decided on (A, B, C, D) without squaring it.

The staircase on (x, p) meets (CB)ᵀ(CB) and its kin. Here it runs on the dual plant, which meets
CB itself and has chains half as long. Its rows without u span W, the states that impulses reach
at no cost.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from singlq.core.chains import Chains, orthonormal_rows, reduced_against, walk
from singlq.core.matrices import Array, column_norms, compact, largest, norm_bound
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
from singlq.core.staircase.method import STILL_NEGLIGIBLE, climb
from singlq.core.staircase.system import Arithmetic, Operator, Stairs
from singlq.core.structure import Structure, first_difference


@dataclass
class Pencil:
    """A plant's matrices in `units`, and what the staircase found in them."""

    matrices: Matrices
    units: Units
    stairs: Stairs
    doubt: str | None

    @property
    def chains(self) -> Chains:
        return Chains.from_counts(self.stairs.counts, len(self.units.controls))

    def structure(self) -> Structure:
        return Structure(
            partial(_constraint_rows, self),
            self.units.of_coordinates(),
            self.chains.codims,
            self.stairs.margin,
            self.doubt,
            len(self.chains.reaches),
        )


def solve_plant(problem: Problem) -> Structure:
    """The consistent initial conditions of a problem that is given by C and D."""
    return examine(problem.matrices).structure()


def examine(matrices: Matrices) -> Pencil:
    """Balance and climb; and again without the entries at rounding level, if there are any."""
    given = {name: compact(M) if name in "AC" else M for name, M in matrices.items()}
    with suppress(NotClearCut):
        plain, units = normalise(given)
        return Pencil(plain, units, ClearCutPass(_DualPlant(plain), None).run(), None)
    found = examine_in_units(*balance(given, ROUNDING_LEVEL))
    cleaned = without_small_entries(given, ROUNDING_LEVEL)
    suspects = changed(given, cleaned)
    second = examine_in_units(*balance(cleaned, ROUNDING_LEVEL)) if suspects else found
    if second.chains == found.chains:
        return found
    size = max(largest(second.units.convert(key, given[key] - cleaned[key])) for key in suspects)
    chosen = second if size < STILL_NEGLIGIBLE else found
    whole, without = found.chains.codims, second.chains.codims
    chosen.stairs.margin = min(chosen.stairs.margin, 1.0)
    chosen.doubt = (
        f"step {first_difference(whole, without)} depends on entries of {', '.join(suspects)} that "
        f"are at rounding level beside the others: with them there are {len(whole)} steps, without "
        f"them {len(without)}. Set them to zero if they are noise, or use method 'exact' if they "
        "are data"
    )
    return chosen


def examine_in_units(balanced: Matrices, units: Units) -> Pencil:
    stairs, doubt = climb(_DualPlant(balanced), None)
    doubt = doubt and f"{doubt}; or method 'exact' if the entries are exact"
    return Pencil(balanced, units, stairs, doubt)


class _DualPlant:
    """ṗ = −Aᵀp + Cᵀy with the constraint Bᵀp − Dᵀy = 0, up to signs: y is the control."""

    def __init__(self, matrices: Matrices):
        self._matrices = matrices
        self._At, self._Ct = Operator(matrices["A"].T), Operator(matrices["C"].T)

    def first_z(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(self._matrices["B"].T)

    def first_u(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(self._matrices["D"].T)

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array:
        return arithmetic.times(z, self._At)

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array:
        return arithmetic.times(z, self._Ct)

    def norm_bound(self) -> float:
        return norm_bound(self._matrices["A"]) + norm_bound(self._matrices["C"])


def _constraint_rows(pencil: Pencil) -> Array:
    """Wᵀp = 0, and the staircase's rows in p and y, differentiated until they fix controls."""
    A, B, C, D = (pencil.matrices[name] for name in "ABCD")
    stairs, (n, m) = pencil.stairs, B.shape
    of_y, mixing = orthonormal_rows(stairs.fixing_u)

    def differentiate(z: Array) -> tuple[Array, Array]:
        of_x, of_p = z[:, :n], z[:, n:]
        seen = of_p @ C.T
        return np.hstack([of_x @ A + seen @ C, -of_p @ A.T]), of_x @ B + seen @ D

    found, z, u = walk(
        np.hstack([-of_y @ C, mixing @ stairs.fixing_z]),
        -of_y @ D,
        differentiate,
        pencil.chains.ranks(with_free=False),
        np.pad(stairs.without_u, ((0, 0), (n, 0))),
    )
    rows = np.zeros((len(found) + len(z), 2 * n + m))
    rows[: len(found), : 2 * n] = found
    fixing = rows[len(found) :]
    fixing[:, : 2 * n], fixing[:, 2 * n :] = reduced_against(z, found), u
    fixing /= column_norms(fixing.T)[:, None]
    return rows
