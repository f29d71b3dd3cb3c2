"""The problems of a family in many draws and at many values of δ, as stacks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array, dense
from singlq.core.linalg.stacks import Stack, stack_of_one, stack_size, take_all
from singlq.core.problem import Problem
from singlq.families.family import Family, Instance
from singlq.families.perturbation import Perturbed, PerturbedStack

# Places among the points that were asked for, with their matrices or with what they raised.
Drawn = tuple[Array, Stack | BaseException]
USERS_ERRORS = (Exception, SystemExit)


class Draws:
    """A family's problems and directions of noise at one n. A draw is one seed of one case."""

    def __init__(
        self, family: Family, n: int, noise: str, seeds: Array, cases: Sequence[dict[str, Any]] = ()
    ):
        self.seeds, self.cases = seeds, cases or [{}] * len(seeds)
        self._instances: list[Instance] = []
        self._together = family.stacked(n, seeds.tolist(), noise)
        self.stack_size = 1
        if self._together:
            self._instances = [partial(self._together.problem, i) for i in range(len(seeds))]
            self.stack_size = stack_size(n, self._together.given["B"].shape[-1])
            return
        for seed, case in zip(seeds.tolist(), self.cases, strict=True):
            try:
                self._instances.append(family.bound(case).instance(n, seed, noise))
            except USERS_ERRORS as error:
                self._instances.append(partial(_raise, error))
        linear = [instance for instance in self._instances if isinstance(instance, Perturbed)]
        problems = {id(instance.problem): instance.problem for instance in linear}.values()
        if len(linear) == len(seeds) and len({_shapes(problem) for problem in problems}) == 1:
            self.stack_size = _stack_size(linear[0].problem)
            self._together = _stacked(linear) if self.stack_size > 1 else None

    def __len__(self) -> int:
        return len(self.seeds)

    def problem(self, index: int, delta: float) -> Problem:
        """The problem of the draw with this index."""
        problem = self._instances[index](delta)
        self.stack_size = _stack_size(problem)
        return problem

    def stacks(self, which: Array, delta: Array) -> Iterator[Drawn]:
        """The points at these indices of draws and values of δ."""
        places = np.arange(len(which))
        if self._together is None or self.stack_size == 1:
            yield from self._one_by_one(places, which, delta)
            return
        for part in np.array_split(places, -(-len(places) // self.stack_size)):
            stack = self._together(which[part], delta[part])
            if all(np.isfinite(matrices).all() for matrices in stack.values()):
                yield part, stack
                continue
            finite = np.all([np.isfinite(M).all(axis=(1, 2)) for M in stack.values()], axis=0)
            yield from self._one_by_one(part[~finite], which, delta)  # which says what is wrong
            if finite.any():
                yield part[finite], take_all(stack, np.flatnonzero(finite))

    def _one_by_one(self, places: Array, which: Array, delta: Array) -> Iterator[Drawn]:
        """Make each problem by itself, and stack those of one shape."""
        waiting: dict[object, list[tuple[list[int], Problem]]] = defaultdict(list)
        points: dict[tuple[int, float], list[int]] = defaultdict(list)
        for place in places.tolist():
            points[int(which[place]), float(delta[place])].append(place)
        for point, same in points.items():
            try:
                problem = self.problem(*point)
            except USERS_ERRORS as error:
                yield np.array(same), error
                continue
            shapes = _shapes(problem)
            if self.stack_size == 1:
                stack = stack_of_one(problem.matrices)
                yield from ((np.array([place]), stack) for place in same)
                continue
            waiting[shapes].append((same, problem))
            if len(waiting[shapes]) * len(same) >= self.stack_size:
                yield _joined(waiting.pop(shapes))
        yield from map(_joined, waiting.values())


def _raise(error: BaseException, delta: float) -> Problem:
    raise error


def _shapes(problem: Problem) -> tuple[tuple[str, tuple[int, int]], ...]:
    return tuple((name, matrix.shape) for name, matrix in problem.matrices.items())


def _stack_size(problem: Problem) -> int:
    return stack_size(problem.n, problem.m, 0 if problem.C is None else problem.C.shape[0])


def _stack_of(parts: list[Stack]) -> Stack:
    return {name: np.array([dense(part[name]) for part in parts], order="C") for name in parts[0]}


def _joined(points: list[tuple[list[int], Problem]]) -> Drawn:
    places = [same for same, _ in points]
    stack = _stack_of([problem.matrices for _, problem in points])
    members = np.arange(len(places)).repeat([len(same) for same in places])
    return np.concatenate(places), take_all(stack, members)


def _stacked(instances: list[Perturbed]) -> PerturbedStack:
    first = instances[0].problem
    if all(instance.problem is first for instance in instances):
        given = {name: dense(matrix) for name, matrix in first.matrices.items()}
    else:
        given = _stack_of([instance.problem.matrices for instance in instances])
    return PerturbedStack(given, _stack_of([instance.directions for instance in instances]))
