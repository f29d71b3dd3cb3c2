"""Choose units for states, controls, time and cost in which a problem is well scaled.

With x = Dx̃, u = Eũ, time by τ and cost by γ, the problem stays linear-quadratic:
Ã = τD⁻¹AD, B̃ = τD⁻¹BE, Q̃ = γDQD, Ñ = γDNE, R̃ = γERE, and p = (τ/γ)D⁻¹p̃.
All four are powers of two, so nothing is rounded. The matrices are those of one problem or of a
stack, whose members each get their own units.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import (
    EPS,
    SPARSE_SIZE,
    Array,
    Matrix,
    column_norms,
    largest,
    largest_entries,
    maxima,
    scaled,
    stored_values,
    with_values,
)
from singlq.core.linalg.stacks import Pick, put, take, take_all, where
from singlq.core.structure.staircase.log_fit import Term, fit_exponents

Matrices = dict[str, Matrix]

# An entry this far below its peers may be a zero with a rounding error.
ROUNDING_LEVEL = 4 * EPS
# The weight of N and R in the fit. They fix a unit only where A, B and Q leave it open: with a full
# weight, the fit would choose units in which a small R looks large.
MINOR_WEIGHT = 1e-3
# Entries that stay this small even when balanced are outliers, and are left out of a second fit.
OUTLIER_LEVEL = 1e-10


@dataclass
class Units:
    """Binary exponents of D, E, τ and √γ. The last two are a whole number for each problem."""

    states: Array
    controls: Array
    time: Any
    root_cost: Any

    def convert(self, name: str, matrix: Matrix) -> Matrix:
        time, root_cost = _column(self.time), _column(self.root_cost)
        if name in "AB":
            rows = time - self.states
        elif name in "CD":
            rows = root_cost.repeat(matrix.shape[-2], axis=-1)
        else:
            rows = 2 * root_cost + (self.controls if name == "R" else self.states)
        return scaled(matrix, rows, self.states if name in "AQC" else self.controls)

    def convert_all(self, matrices: Matrices) -> Matrices:
        return {name: self.convert(name, matrix) for name, matrix in matrices.items()}

    def of_coordinates(self) -> Array:
        """The size of one balanced unit of each coordinate of (x, p, u), in the user's units."""
        costates = _column(self.time - 2 * self.root_cost) - self.states
        exponents = np.concatenate([self.states, costates, self.controls], axis=-1)
        return np.asarray(np.ldexp(1.0, exponents))

    def as_exponents(self) -> Array:
        parts = self.states, self.controls, _column(self.time), _column(self.root_cost)
        return np.concatenate(parts, axis=-1)

    def followed_by(self, other: Units) -> Units:
        return Units(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))

    def take(self, pick: Pick) -> Units:
        return self if pick is None else Units(*(take(exponents, pick) for exponents in self))

    def __iter__(self) -> Iterator[Any]:
        return iter((self.states, self.controls, self.time, self.root_cost))


def _column(values: Any) -> Array:
    return np.asarray(values)[..., None]


def without_small_entries(matrices: Matrices, level: Array | float) -> tuple[Matrices, Array]:
    """Zero the entries below `level` times their peers; also say which problems had any.

    The peers of an entry are its matrix; its column, for B; and the whole cost, for N, R and D.
    A matrix that has no such entry is not copied.
    """
    tops = {name: largest_entries(matrix) for name, matrix in matrices.items() if name != "B"}
    cost = reduce(np.maximum, (top for name, top in tops.items() if name != "A"))
    cleaned, changed = dict(matrices), np.zeros(matrices["B"].shape[:-2], dtype=bool)
    for name, matrix in matrices.items():
        values = stored_values(matrix)
        sizes = np.abs(values)
        if name == "B":
            floor = (_column(level) * maxima(sizes.mT))[..., None, :]
        else:
            floor = np.asarray(level * (cost if name in "NRD" else tops[name]))
            floor = floor.item() if sparse.issparse(matrix) else floor[..., None, None]
        small = (sizes <= floor) & (sizes > 0)
        if small.any():
            cleaned[name] = with_values(matrix, values * ~small)
            changed |= small.reshape(*changed.shape, -1).any(axis=-1)
    return cleaned, changed


def balance(matrices: Matrices, level: Array | float) -> tuple[Matrices, Units]:
    """Return the balanced matrices and their units.

    Entries below `level` times their peers are left out of the fit, which would scale noise up to
    the size of data. Which entries those are depends on the units, so the fit is made twice.
    """
    fitted, changed = without_small_entries(matrices, level)
    exponents, is_unique = _least_squares(fitted)
    balanced, units = _in_units_near(matrices, exponents)
    refitted, changed_now = without_small_entries(balanced, np.maximum(level, OUTLIER_LEVEL))
    if not (again := changed | changed_now).any():
        return balanced, units
    # A fit to the same entries has the same optimum, which only has to be rounded again.
    exponents = exponents - units.as_exponents()
    is_known = is_unique & _round_clearly(exponents, units.states.shape[-1])
    is_known &= _have_same_entries(fitted, refitted)
    if (is_new := again & ~is_known).any():
        pick = where(is_new)
        exponents = put(exponents, pick, _least_squares(take_all(refitted, pick))[0])
    pick = where(again)
    better, correction = _in_units_near(take_all(balanced, pick), take(exponents, pick))
    corrected = units.take(pick).followed_by(correction)
    if pick is None:
        return better, corrected
    units = Units(*(put(old, pick, new) for old, new in zip(units, corrected, strict=True)))
    return {name: put(balanced[name].copy(), pick, better[name]) for name in balanced}, units


def _in_units_near(matrices: Matrices, exponents: Array) -> tuple[Matrices, Units]:
    n = matrices["B"].shape[-2]
    whole = _whole(_centred(exponents, n))
    rough = Units(whole[..., :n], whole[..., n:-2], whole[..., -2], whole[..., -1])
    balanced, final = normalise(rough.convert_all(matrices))
    return balanced, rough.followed_by(final)


def _centred(exponents: Array, n: int) -> Array:
    """Moving all states and controls together changes nothing; centred, equal ones round alike."""
    ordered = np.sort(exponents[..., :n], axis=-1)
    centre = (ordered[..., n // 2] + ordered[..., (n - 1) // 2])[..., None] / 2
    parts = exponents[..., :-2] - centre, exponents[..., -2:-1], exponents[..., -1:] + centre
    return np.concatenate(parts, axis=-1)


def _round_clearly(exponents: Array, n: int) -> Array:
    """Whether no exponent is so near a half that the error of the fit would decide it."""
    centred = _centred(exponents, n)
    return np.asarray(maxima(np.abs(centred - np.rint(centred))) < 0.499)


def _have_same_entries(first: Matrices, second: Matrices) -> Array:
    same = np.ones(first["B"].shape[:-2], dtype=bool)
    for name, matrix in first.items():
        differs = (stored_values(matrix) == 0) != (stored_values(second[name]) == 0)
        same &= ~differs.reshape(*same.shape, -1).any(axis=-1)
    return same


def _least_squares(matrices: Matrices) -> tuple[Array, Array]:
    """The exponents of D, E, τ and √γ that bring the logarithms of the entries nearest to 0; and
    whether they are known to be unique, up to centring."""
    *members, n, m = matrices["B"].shape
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
    exponents, free = fit_exponents(terms, (*members, n + m + 2))
    exponents[..., cost] /= 2
    free[..., cost] /= 2
    return exponents, np.asarray(maxima(np.abs(_centred(free, n))) < 1e-5)


def _diagonal(entries: Array) -> Matrix:
    size = entries.shape[-1]
    if size >= SPARSE_SIZE and entries.size == size:
        return sparse.diags_array(entries.ravel(), format="csr")
    return entries[..., None] * np.eye(size)


def normalise(matrices: Matrices) -> tuple[Matrices, Units]:
    """Give norm about 1 to the largest column of A, of the state cost, and of each control."""
    *members, n, _ = matrices["B"].shape
    norms = {name: column_norms(matrix) for name, matrix in matrices.items()}
    with np.errstate(divide="ignore"):
        size = {
            name: np.log2(maxima(norm).reshape(members) if name in "AQC" else norm)
            for name, norm in norms.items()
        }
    time = -_whole(size["A"])
    if "C" in matrices:
        root_cost = -_whole(size["C"])
        cost = size["D"] + _column(root_cost)
    else:
        root_cost = -_whole(size["Q"] / 2)
        cost = np.maximum(size["R"] / 2 + _column(root_cost), size["N"] + 2 * _column(root_cost))
    controls = -_whole(np.maximum(size["B"] + _column(time), cost))
    units = Units(np.zeros((*members, n), dtype=int), controls, time, root_cost)
    return units.convert_all(matrices), units


def balance_pencil(E: Array, F: Array, level: float) -> tuple[Array, Array, Array]:
    """Binary exponents for the rows of E, the rows of F, and the columns of both."""
    height, width = E.shape
    rows, columns, size = slice(0, height), slice(height, height + width), height + width + 2
    terms = [
        Term(matrix * (np.abs(matrix) > level * largest(matrix)), rows, 1, columns, size - offset)
        for offset, matrix in ((1, E), (2, F))
    ]
    exponents = _whole(fit_exponents(terms, (size,))[0])
    by_row, by_column = exponents[rows], exponents[columns]
    with np.errstate(divide="ignore"):
        norms = [np.log2(column_norms(scaled(M, by_row, by_column)).max()) for M in (E, F)]
    return by_row - _whole(norms[0]), by_row - _whole(norms[1]), by_column


def _whole(exponents: Array) -> Array:
    """Round, taking the exponent of an absent matrix as 0."""
    return np.rint(np.where(np.isfinite(exponents), exponents, 0)).astype(int)
