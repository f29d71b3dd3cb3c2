"""The structure of a cost ½‖Cx + Du‖², decided on (A, B, C, D) without squaring it.

The staircase on (x, p) meets (CB)ᵀ(CB) and its kin. Here it runs on the dual plant, which meets
CB itself and has chains half as long. Its rows without u span W, the states that impulses reach
at no cost.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import Array, column_norms, norm_bound
from singlq.core.linalg.stacks import Stack, contiguous, stack_of_one, take_all, transposed
from singlq.core.problem import Problem
from singlq.core.structure.chains import Chains, orthonormal_rows, reduced_against, walk
from singlq.core.structure.result import Structure
from singlq.core.structure.staircase.balance import Matrices, Units
from singlq.core.structure.staircase.method import Staircases, staircase_in_units, staircases
from singlq.core.structure.staircase.system import Arithmetic, Form, Operator, Stairs


@dataclass
class Pencil:
    """What the staircase found in a plant, as a stack of one."""

    stack: Stack
    found: Staircases

    @property
    def chains(self) -> Chains:
        return _chains(self.found.stairs, self.stack)

    @property
    def doubt(self) -> str | None:
        return self.found.doubt(None)

    def structure(self) -> Structure:
        return Structure(
            partial(_constraint_rows, self),
            self.found.units.of_coordinates()[0],
            self.chains.codims,
            self.found.margin[0],
            self.doubt,
            len(self.chains.reaches),
        )


def solve_plant(problem: Problem) -> Structure:
    """The consistent initial conditions of a problem that is given by C and D."""
    return examine(problem.matrices).structure()


def examine(matrices: Matrices) -> Pencil:
    [(_, pencil)] = examine_stack(stack_of_one(matrices))
    return pencil


def examine_stack(stack: Stack) -> Iterator[tuple[int, Pencil]]:
    """Each member, with what was found in it."""
    for found in staircases(stack, None, _DualPlant):
        for index, member in enumerate(found.members):
            yield member, Pencil(take_all(stack, np.array([member])), found.take(np.array([index])))


def examine_in_units(balanced: Matrices, units: Units) -> Pencil:
    found = staircase_in_units(balanced, units, None, _DualPlant)
    return Pencil(stack_of_one(Units(*(-part for part in units)).convert_all(balanced)), found)


def _chains(stairs: Stairs, stack: Stack) -> Chains:
    return Chains.from_counts(stairs.counts, stack["B"].shape[2])


class _DualPlant(Form):
    """ṗ = −Aᵀp + Cᵀy with the constraint Bᵀp − Dᵀy = 0, up to signs: y is the control."""

    def __init__(self, stack: Stack):
        self.stack = stack
        self._At, self._Ct = (Operator(transposed(stack[name])) for name in "AC")

    @staticmethod
    def outcome(stairs: Stairs, stack: Stack) -> tuple[tuple[int, ...], int]:
        chains = _chains(stairs, stack)
        return tuple(chains.codims), len(chains.reaches)

    def first_z(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(contiguous(self.stack["B"].mT))

    def first_u(self, arithmetic: Arithmetic) -> Array:
        return arithmetic.rows(contiguous(self.stack["D"].mT))

    def next_z(self, z: Array, arithmetic: Arithmetic) -> Array:
        return arithmetic.times(z, self._At)

    def next_u(self, z: Array, arithmetic: Arithmetic) -> Array:
        return arithmetic.times(z, self._Ct)

    def norm_bound(self) -> Array:
        return np.asarray(norm_bound(self.stack["A"]) + norm_bound(self.stack["C"]))


def _constraint_rows(pencil: Pencil) -> Array:
    """The rows without u, then those that fix controls, made orthogonal to the former."""
    found, z, u = _constraint_parts(pencil)
    z = reduced_against(z, found)
    sizes = np.hypot(column_norms(z.T), column_norms(u.T))[:, None]
    count, phase = found.shape
    rows = np.zeros((count + len(z), phase + u.shape[1]))
    rows[:count, :phase], rows[count:, phase:] = found, u / sizes
    np.divide(z, sizes, out=rows[count:, :phase])
    return rows


def _constraint_parts(pencil: Pencil) -> tuple[Array, Array, Array]:
    """Wᵀp = 0, and the staircase's rows in p and y, differentiated until they fix controls."""
    balanced = pencil.found.units.convert_all(pencil.stack)
    A, B, C, D = (M if sparse.issparse(M) else M[0] for M in balanced.values())
    stairs, n = pencil.found.stairs, len(B)
    of_y, mixing = orthonormal_rows(stairs.fixing_u[0])

    def differentiate(z: Array) -> tuple[Array, Array]:
        of_x, of_p = np.ascontiguousarray(z.T).reshape(2, n, -1)  # as sparse products want them
        seen, rates = C @ of_p, np.empty_like(z, order="C")
        rates[:, :n], rates[:, n:] = (A.T @ of_x + C.T @ seen).T, -(A @ of_p).T
        return rates, of_x.T @ B + seen.T @ D

    return walk(
        np.hstack([-of_y @ C, mixing @ stairs.fixing_z[0]]),
        -of_y @ D,
        differentiate,
        pencil.chains.ranks(with_free=False),
        np.pad(stairs.without_u[0], ((0, 0), (n, 0))),
    )
