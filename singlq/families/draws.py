"""The problems of a family at many seeds and values of δ, as stacks."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np

from singlq.core.linalg.matrices import Array, dense
from singlq.core.linalg.stacks import Stack, stack_of_one, stack_size, take_all
from singlq.core.problem import Problem
from singlq.families.builtin import Builtin, one_problem
from singlq.families.family import Family, Instance, Instances
from singlq.families.perturbation import Perturbed
from singlq.families.plant import FileFamily

# Places among the points that were asked for, with their matrices or with what they raised.
Drawn = tuple[Array, Stack | BaseException]
USERS_ERRORS = (Exception, SystemExit)


class Draws:
    """A family's problems and directions of noise at one n, for several seeds."""

    def __init__(self, family: Family, n: int, seeds: Array, noise: str):
        self._instances: list[Instance] = []
        self._together: Instances | None = None
        self.stack_size = 1
        if isinstance(family, Builtin):
            self._together = family.instances(n, seeds.tolist(), noise)
            self._instances = [partial(one_problem, self._together, i) for i in range(len(seeds))]
            no_members = self._together(np.arange(0), np.empty((0, 1, 1)))
            self.stack_size = stack_size(n, no_members["B"].shape[2])
            return
        for seed in seeds.tolist():
            try:
                self._instances.append(family.instance(n, seed, noise))
            except USERS_ERRORS as error:
                self._instances.append(partial(_raise, error))
        linear = [instance for instance in self._instances if isinstance(instance, Perturbed)]
        problems = {id(instance.problem): instance.problem for instance in linear}.values()
        if len(linear) == len(seeds) and len({_shapes(problem) for problem in problems}) == 1:
            self.stack_size = _stack_size(linear[0].problem)
            self._together = _stacked(linear) if self.stack_size > 1 else None

    def problem(self, index: int, delta: float) -> Problem:
        """The problem at the seed with this index."""
        return self._instances[index](delta)

    def stacks(self, which: Array, delta: Array) -> Iterator[Drawn]:
        """The points at these indices of seeds and values of δ."""
        places = np.arange(len(which))
        if self._together is None or self.stack_size == 1:
            yield from self._one_by_one(places, which, delta)
            return
        for part in np.array_split(places, -(-len(places) // self.stack_size)):
            with np.errstate(all="ignore"):
                stack = self._together(which[part], delta[part, None, None])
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
            self.stack_size, shapes = _stack_size(problem), _shapes(problem)
            if self.stack_size == 1:
                stack = stack_of_one(problem.matrices)
                yield from ((np.array([place]), stack) for place in same)
                continue
            waiting[shapes].append((same, problem))
            if len(waiting[shapes]) * len(same) >= self.stack_size:
                yield _joined(waiting.pop(shapes))
        yield from map(_joined, waiting.values())


def has_one_problem(family: Family) -> bool:
    """Whether the unperturbed problem is the same for every seed."""
    return isinstance(family, FileFamily) or (isinstance(family, Builtin) and not family.is_random)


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


def _stacked(instances: list[Perturbed]) -> Instances:
    is_shared = all(instance.problem is instances[0].problem for instance in instances)
    given = _stack_of([one.problem.matrices for one in instances[: 1 if is_shared else None]])
    directions = _stack_of([instance.directions for instance in instances])

    def perturbed(seeds: Array, delta: Array) -> Stack:
        stack = take_all(given, 0 * seeds if is_shared else seeds)
        for name, E in directions.items():
            np.add(stack[name], delta * E[seeds], out=stack[name], where=delta != 0)
        return stack

    return perturbed
