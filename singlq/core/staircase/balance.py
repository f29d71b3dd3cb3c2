"""Choose units for states, controls, time and cost in which a problem is well scaled.

With x = Dx̃, u = Eũ, time by τ and cost by γ, the problem stays linear-quadratic:
Ã = τD⁻¹AD, B̃ = τD⁻¹BE, Q̃ = γDQD, Ñ = γDNE, R̃ = γERE, and p = (τ/γ)D⁻¹p̃.
All four are powers of two, so nothing is rounded.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from singlq.core.matrices import (
    EPS,
    Array,
    Matrix,
    column_norms,
    largest,
    scaled,
    stored_values,
    with_values,
)
from singlq.core.staircase.log_fit import Term, fit_exponents

Matrices = dict[str, Matrix]

# An entry this far below its peers may be what rounding left of a zero.
ROUNDING_LEVEL = 4 * EPS
# N and R may settle a unit that A, B and Q leave open, but must not talk a small R into size.
MINOR_WEIGHT = 1e-3
# Entries that stay this small even when balanced are outliers, which only pull the fit askew.
SECOND_VOTE_LEVEL = 1e-10


@dataclass
class Units:
    """Binary exponents of D, E, τ and √γ."""

    states: Array
    controls: Array
    time: int
    root_cost: int

    def convert(self, name: str, matrix: Matrix) -> Matrix:
        if name in "AB":
            rows = self.time - self.states
        elif name in "CD":
            rows = np.full(matrix.shape[0], self.root_cost)
        else:
            rows = 2 * self.root_cost + (self.controls if name == "R" else self.states)
        return scaled(matrix, rows, self.states if name in "AQC" else self.controls)

    def convert_all(self, matrices: Matrices) -> Matrices:
        return {name: self.convert(name, matrix) for name, matrix in matrices.items()}

    def of_coordinates(self) -> Array:
        """The size of one balanced unit of each coordinate of (x, p, u), in the user's units."""
        costates = self.time - 2 * self.root_cost - self.states
        return np.asarray(np.exp2(np.concatenate([self.states, costates, self.controls])))

    def followed_by(self, other: Units) -> Units:
        return Units(
            self.states + other.states,
            self.controls + other.controls,
            self.time + other.time,
            self.root_cost + other.root_cost,
        )


def without_small_entries(matrices: Matrices, level: float) -> Matrices:
    """Zero the entries below `level` times their peers. A matrix that has none is not copied.

    The peers of an entry are its matrix; its column, for B; and the whole cost, for N, R and D.
    """
    cost = max(largest(matrix) for name, matrix in matrices.items() if name not in "AB")
    cleaned = {}
    for name, matrix in matrices.items():
        values = stored_values(matrix)
        sizes = np.abs(values)
        if name == "B":
            peers = sizes.max(axis=0, initial=0)
        else:
            peers = cost if name in "NRD" else sizes.max(initial=0)
        kept = sizes > level * peers
        whole = np.count_nonzero(kept) == np.count_nonzero(sizes > 0)
        cleaned[name] = matrix if whole else with_values(matrix, values * kept)
    return cleaned


def balance(matrices: Matrices, level: float) -> tuple[Matrices, Units]:
    """Return the balanced matrices and their units.

    Entries below `level` times their peers have no say, or noise would be blown up into data.
    As that depends on the units, the vote is taken again in the ones found first.
    """
    voters = without_small_entries(matrices, level)
    balanced, units = _balance_once(matrices, voters)
    second_voters = without_small_entries(balanced, max(level, SECOND_VOTE_LEVEL))
    if not changed(matrices, voters) and not changed(balanced, second_voters):
        return balanced, units
    balanced, correction = _balance_once(balanced, second_voters)
    return balanced, units.followed_by(correction)


def changed(matrices: Matrices, cleaned: Matrices) -> list[str]:
    """The names of the matrices from which `without_small_entries` removed something."""
    return [name for name in matrices if cleaned[name] is not matrices[name]]


def _balance_once(matrices: Matrices, voters: Matrices) -> tuple[Matrices, Units]:
    rough = _least_squares_units(voters)
    balanced, final = normalise(rough.convert_all(matrices))
    return balanced, rough.followed_by(final)


def _least_squares_units(matrices: Matrices) -> Units:
    """The units that bring the logarithms of the entries nearest to 0."""
    n, m = matrices["B"].shape
    x, u, time, cost = slice(0, n), slice(n, n + m), n + m, n + m + 1
    terms = [Term(matrices["A"], x, -1, x, time), Term(matrices["B"], x, -1, u, time)]
    if "C" in matrices:
        # Outputs have no unit of their own to choose, so only the size of each column counts.
        for name, columns, weight in ("C", x, 1.0), ("D", u, MINOR_WEIGHT):
            diagonal = _diagonal(column_norms(matrices[name]) ** 2)
            terms.append(Term(diagonal, columns, 1, columns, cost, weight))
    else:
        terms.append(Term(matrices["Q"], x, 1, x, cost))
        terms.append(Term(matrices["N"], x, 1, u, cost, MINOR_WEIGHT / max(n, m)))
        terms.append(Term(matrices["R"], u, 1, u, cost, MINOR_WEIGHT / max(n, m)))
    exponents = fit_exponents(terms, n + m + 2)
    # Moving all states and controls together changes nothing; centred, equal ones round alike.
    centre = np.median(exponents[x])
    exponents[: n + m] -= centre
    exponents[cost] = exponents[cost] / 2 + centre
    whole = np.rint(exponents).astype(int)
    return Units(whole[x], whole[u], int(whole[time]), int(whole[cost]))


def _diagonal(entries: Array) -> Matrix:
    return np.diag(entries) if len(entries) < 150 else sparse.diags_array(entries, format="csr")


def normalise(matrices: Matrices) -> tuple[Matrices, Units]:
    """Give norm about 1 to the largest column of A, of the state cost, and of each control."""
    with np.errstate(divide="ignore"):
        size = {name: np.log2(column_norms(matrix)) for name, matrix in matrices.items()}
    time = -_whole(size["A"].max())
    drive = size["B"] + time
    if "C" in matrices:
        state_cost, control_cost = size["C"].max(), size["D"]
        cross = np.full_like(drive, -np.inf)
    else:
        state_cost, cross = size["Q"].max() / 2, size["N"]
        control_cost = size["R"] / 2
    root_cost = -_whole(state_cost)
    controls = -_whole(np.max([drive, control_cost + root_cost, cross + 2 * root_cost], axis=0))
    units = Units(np.zeros(len(size["A"]), dtype=int), controls, int(time), int(root_cost))
    return units.convert_all(matrices), units


def balance_pencil(E: Array, F: Array, level: float) -> tuple[Array, Array, Array]:
    """Binary exponents for the rows of E, the rows of F, and the columns of both."""
    height, width = E.shape
    rows, columns, size = slice(0, height), slice(height, height + width), height + width + 2
    terms = [
        Term(matrix * (np.abs(matrix) > level * largest(matrix)), rows, 1, columns, size - offset)
        for offset, matrix in ((1, E), (2, F))
    ]
    exponents = _whole(fit_exponents(terms, size))
    by_row, by_column = exponents[rows], exponents[columns]
    with np.errstate(divide="ignore"):
        norms = [np.log2(column_norms(scaled(M, by_row, by_column)).max()) for M in (E, F)]
    return by_row - _whole(norms[0]), by_row - _whole(norms[1]), by_column


def _whole(exponents: Array) -> Array:
    """Round, taking the exponent of an absent matrix as 0."""
    return np.rint(np.where(np.isfinite(exponents), exponents, 0)).astype(int)
