"""The numbers of many points, computed as stacks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack, groups, take, take_all, where
from singlq.core.linalg.subspace import angles, complement, has_small_basis
from singlq.core.structure.methods import METHODS, STACKED_METHODS, default_structures
from singlq.core.structure.result import Alone, Solved
from singlq.errors import SinglqError
from singlq.evaluate.parts import Part, Remark, halving
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.families.family import Family
from singlq.store.points import SOLVED


@dataclass
class _Reference:
    """The unperturbed problems of some draws, which have one structure."""

    codims: tuple[int, ...]
    margin: Array
    normals: Array

    @cached_property
    def basis(self) -> Array | None:
        return complement(self.normals) if has_small_basis(self.normals) else None

    def angles_to(self, normals: Array, members: Array) -> Array:
        pick = members if len(self.margin) > 1 else None
        own = take(self.normals, pick)
        if normals.shape[1] > own.shape[1]:
            return angles(np.broadcast_to(own, (len(normals), *own.shape[1:])), normals, None)
        return angles(normals, own, None if self.basis is None else take(self.basis, pick))


class _References:
    """For each draw, the index of its reference or of its error, and its place in the former."""

    def __init__(self, draws: Draws, count: int, exact: tuple[int, int] | None):
        self.found: list[_Reference | BaseException] = []
        self.index, self.member = np.zeros((2, count), dtype=int)
        self._exact = exact
        for drawn, stack in draws.stacks(np.arange(count), np.zeros(count)):
            for failed, error in halving(self._solve, drawn, stack):
                assert isinstance(error, BaseException)
                self._add(failed, error)

    def _solve(self, drawn: Array, stack: Stack) -> None:
        for solved in default_structures(stack):
            found = _steps_and_codim(solved.codims)
            if self._exact in (None, found):
                reference = _Reference(solved.codims, solved.margin, solved.normals())
                self._add(drawn[solved.members], reference)
            else:
                error = SinglqError(
                    f"double precision does not give the true subspace: steps and codim are "
                    f"{self._exact}, but came out as {found}"
                )
                self._add(drawn[solved.members], error)

    def _add(self, drawn: Array, found: _Reference | BaseException) -> None:
        self.index[drawn], self.member[drawn] = len(self.found), np.arange(len(drawn))
        self.found.append(found)


class Kernel:
    """Solves the points of one family and n. A draw's reference serves all its points."""

    def __init__(self, family: Family, n: int):
        self._family, self._n = family, n
        self._draws: Draws | None = None
        self._references: _References | None = None

    def prepare(self, draws: Draws) -> None:
        self._draws, is_shared = draws, self._family.has_one_problem
        if self._references is None or not is_shared:
            self._references = None  # the last are freed before the next are made
            count = 1 if is_shared else len(draws)
            self._references = _References(draws, count, self._family.exact(self._n))

    def fill(self, part: Part, values: Array) -> Iterator[Remark]:
        """`values` has a row for each of SOLVED."""
        assert self._draws and self._references
        owner = 0 * part.draw if self._family.has_one_problem else part.draw
        is_explained = np.zeros(len(part), dtype=bool)
        for places, error in _Solving(self._draws, self._references, part, owner, values).fill():
            is_explained[places] = True
            yield places, error
        if len(lost := np.flatnonzero(np.isnan(values[0]) & ~is_explained)):
            yield lost, FloatingPointError("the angle is not a number")


@dataclass
class _Solving:
    draws: Draws
    references: _References
    part: Part
    owner: Array  # for each point, the index of the draw whose reference it has
    values: Array

    def fill(self) -> Iterator[Remark]:
        references, part = self.references, self.part
        wanted = np.ones(len(part), dtype=bool)
        for index, found in enumerate(references.found):
            if isinstance(found, BaseException):
                failed = references.index[self.owner] == index
                wanted &= ~failed
                yield np.flatnonzero(failed), found
        # Points with the same δ and tol mostly take the same decisions, and so stay together.
        order = np.lexsort((part.delta, part.delta / part.tol))
        order = order[wanted[order]]
        is_stacked = np.array([name in STACKED_METHODS for name in part.methods])[
            part.method[order]
        ]
        if (stacked := order[is_stacked]).size:
            for places, stack in self.draws.stacks(part.draw[stacked], part.delta[stacked]):
                yield from halving(self._solve_stack, stacked[places], stack)
        for place in order[~is_stacked]:
            try:
                problem = self.draws.problem(part.draw[place], float(part.delta[place]))
                solve = METHODS[part.methods[part.method[place]]]
                self._compare(np.array([place]), [Alone(solve(problem, float(part.tol[place])))])
            except USERS_ERRORS as error:
                yield np.array([place]), error

    def _solve_stack(self, places: Array, stack: Stack) -> None:
        for index, name in enumerate(self.part.methods):
            if (chosen := self.part.method[places] == index).any():
                pick = where(chosen)
                own = take(places, pick)
                self._compare(own, STACKED_METHODS[name](take_all(stack, pick), self.part.tol[own]))

    def _compare(self, places: Array, found: Iterable[Solved]) -> None:
        for solved in found:
            own, normals = places[solved.members], solved.normals()
            steps, codim = _steps_and_codim(solved.codims)
            self._write(own, steps=steps, codim=codim, margin=solved.margin)
            for index, pick in groups(self.references.index[self.owner[own]]):
                reference, these = self.references.found[index], take(own, pick)
                assert isinstance(reference, _Reference)
                members = self.references.member[self.owner[these]]
                steps, codim = _steps_and_codim(reference.codims)
                self._write(these, exact_steps=steps, exact_codim=codim)
                self._write(these, reference_margin=reference.margin[members])
                self._write(these, angle=reference.angles_to(take(normals, pick), members))

    def _write(self, places: Array, **solved: Array | int) -> None:
        for name, values in solved.items():
            self.values[SOLVED.index(name), places] = values


def _steps_and_codim(codims: tuple[int, ...]) -> tuple[int, int]:
    return len(codims), codims[-1] if codims else 0
