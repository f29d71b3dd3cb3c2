"""The numbers of many points, computed as stacks."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack, groups, take, take_all, where
from singlq.core.linalg.subspace import angles, complement, has_small_basis
from singlq.core.structure.methods import METHODS, STACKED_METHODS, default_structures
from singlq.core.structure.result import Alone, Solved
from singlq.errors import SinglqError
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.families.family import Family
from singlq.store.points import MEASURES

Failure = tuple[Array, BaseException]  # places among the points, and what they raised


@dataclass
class _Reference:
    """The unperturbed problems of some seeds, which have one structure."""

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
    """For each seed, the index of its reference or of its error, and its place in the former."""

    def __init__(self, draws: Draws, count: int, exact: tuple[int, int] | None):
        self.found: list[_Reference | BaseException] = []
        self.index, self.member = np.zeros((2, count), dtype=int)
        self._exact = exact
        for seeds, stack in draws.stacks(np.arange(count), np.zeros(count)):
            for failed, error in _attempt(self._solve, seeds, stack):
                self._add(failed, error)

    def _solve(self, seeds: Array, stack: Stack) -> None:
        for solved in default_structures(stack):
            found = _steps_and_codim(solved.codims)
            if self._exact in (None, found):
                reference = _Reference(solved.codims, solved.margin, solved.normals())
                self._add(seeds[solved.members], reference)
            else:
                error = SinglqError(
                    f"double precision does not give the true subspace: steps and codim are "
                    f"{self._exact}, but came out as {found}"
                )
                self._add(seeds[solved.members], error)

    def _add(self, seeds: Array, found: _Reference | BaseException) -> None:
        self.index[seeds], self.member[seeds] = len(self.found), np.arange(len(seeds))
        self.found.append(found)


class Kernel:
    """Measures points of one family, noise and n. A seed's draw and reference serve all its δ."""

    def __init__(self, family: Family, noise: str, n: int):
        self._family, self._noise, self._n = family, noise, n
        self._seeds = np.empty(0, dtype=np.int64)
        self._draws: Draws | None = None
        self._references: _References | None = None

    @property
    def most_seeds(self) -> int:
        """How many seeds to ask for at once, by the size of the problems so far."""
        return self._draws.stack_size if self._draws else 1

    def measure(
        self, methods: Array, delta: Array, tol: Array, seeds: Array
    ) -> tuple[Array, list[Failure]]:
        """A row for each of MEASURES, with NaN where a point failed; and why those did."""
        values = np.full((len(MEASURES), len(seeds)), np.nan)
        distinct, which = np.unique(seeds.astype(np.int64), return_inverse=True)
        with np.errstate(all="ignore"):  # overflow shows in the margin, not in a worker's log
            try:
                draws, references = self._draw(distinct)
            except MemoryError as error:
                return values, [(np.arange(len(seeds)), error)]
            owner = 0 * which if self._family.has_one_problem else which
            part = _Part(draws, references, which, owner, methods, delta, tol, values)
            failures = list(part.fill())
        lost = np.isnan(values[0])
        for places, _ in failures:
            values[:, places], lost[places] = np.nan, False
        if lost.any():
            values[:, lost] = np.nan
            failures.append((np.flatnonzero(lost), FloatingPointError("the angle is not a number")))
        return values, failures

    def _draw(self, seeds: Array) -> tuple[Draws, _References]:
        is_shared = self._family.has_one_problem
        if self._draws is None or not np.array_equal(seeds, self._seeds):
            # The last draws are freed before the next are made.
            self._draws, self._references = None, self._references if is_shared else None
            self._draws, self._seeds = Draws(self._family, self._n, self._noise, seeds), seeds
        if self._references is None:
            count = 1 if is_shared else len(seeds)
            self._references = _References(self._draws, count, self._family.exact(self._n))
        return self._draws, self._references


@dataclass
class _Part:
    """Points that are measured together. Each array has an entry for each."""

    draws: Draws
    references: _References
    which: Array  # the index of its seed
    owner: Array  # the index of the seed whose reference it has
    methods: Array
    delta: Array
    tol: Array
    values: Array

    def fill(self) -> Iterator[Failure]:
        references = self.references
        wanted = np.ones(len(self.which), dtype=bool)
        for index, found in enumerate(references.found):
            if isinstance(found, BaseException):
                failed = references.index[self.owner] == index
                wanted &= ~failed
                yield np.flatnonzero(failed), found
        # Points with the same δ and tol mostly take the same decisions, and so stay together.
        order = np.lexsort((self.delta, self.delta / self.tol))
        order = order[wanted[order]]
        is_stacked = np.zeros(len(order), dtype=bool)
        for method in STACKED_METHODS:
            is_stacked |= self.methods[order] == method
        if (stacked := order[is_stacked]).size:
            for places, stack in self.draws.stacks(self.which[stacked], self.delta[stacked]):
                yield from _attempt(self._solve_stack, stacked[places], stack)
        for place in order[~is_stacked]:
            try:
                problem = self.draws.problem(self.which[place], float(self.delta[place]))
                structure = METHODS[self.methods[place]](problem, float(self.tol[place]))
                self._compare(np.array([place]), [Alone(structure)])
            except USERS_ERRORS as error:
                yield np.array([place]), error

    def _solve_stack(self, places: Array, stack: Stack) -> None:
        for method, solve in STACKED_METHODS.items():
            if (chosen := self.methods[places] == method).any():
                pick = where(chosen)
                own = take(places, pick)
                self._compare(own, solve(take_all(stack, pick), self.tol[own]))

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

    def _write(self, places: Array, **measures: Array | int) -> None:
        for name, values in measures.items():
            self.values[MEASURES.index(name), places] = values


def _steps_and_codim(codims: tuple[int, ...]) -> tuple[int, int]:
    return len(codims), codims[-1] if codims else 0


def _attempt(
    work: Callable[[Array, Stack], None], places: Array, stack: Stack | BaseException
) -> Iterator[Failure]:
    """Do the work on a stack. If that raises, halve it until the members at fault are alone."""
    if isinstance(stack, BaseException):
        yield places, stack
        return
    try:
        work(places, stack)
    except Exception as error:
        if len(places) == 1:
            yield places, error
            return
    else:
        return
    for half in np.array_split(np.arange(len(places)), 2):
        yield from _attempt(work, places[half], take_all(stack, half))
