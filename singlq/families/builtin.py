"""The paper's families. Each is drawn for several seeds at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack
from singlq.families.family import OF_NOISE, OF_PROBLEM, Instance, stream
from singlq.families.noise import Noise, Streams
from singlq.families.perturbation import PerturbedStack


def _orthogonal(n: int, random: Streams) -> Array:
    Q, R = np.linalg.qr(random.standard_normal((n, n)))
    return np.asarray(Q * np.sign(R.diagonal(axis1=1, axis2=2))[:, None])


def _corner(n: int) -> Array:
    R = np.zeros((n, n))
    R[0, 0] = 1
    return R


def _symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.mT) / 2)


def rank_one_cost(n: int, random: Streams, noise: Noise) -> PerturbedStack:
    B, dR = _orthogonal(n, random), noise(n, n, symmetric=True)
    given = {"A": np.eye(n), "B": B, "Q": np.eye(n), "N": B, "R": _corner(n)}
    return PerturbedStack(given, {"R": dR})


def rank_one_generic(n: int, random: Streams, noise: Noise) -> PerturbedStack:
    A, Q, V = random.standard_normal((3, n, n)).swapaxes(0, 1)
    B, U = _orthogonal(n, random), _orthogonal(n, random)
    R = U[:, 0, :, None] * U[:, :1]
    given = {"A": A, "B": B, "Q": _symmetric(Q), "V": _symmetric(V), "R": R}
    directions = {name: noise(n, n, symmetric=name in "QV") for name in "ABQV"}

    def derive(stack: Stack) -> Stack:
        A, B, Q, V, R = stack.values()
        return {"A": A, "B": B, "Q": Q, "N": B @ V, "R": R}

    return PerturbedStack(given, directions, derive)


def scalar_drift(n: int, random: Streams, noise: Noise) -> PerturbedStack:
    given = {"A": np.eye(n), "B": np.ones((n, 1)), "Q": np.eye(n)}
    given |= {"N": np.zeros((n, 1)), "R": np.zeros((1, 1))}
    return PerturbedStack(given, {"A": noise(n, n), "B": noise(n, 1), "N": noise(n, 1)})


def nilpotent(n: int, random: Streams, noise: Noise) -> PerturbedStack:
    given = {"A": np.eye(n, k=1), "B": np.ones((n, 1)), "R": np.zeros((1, 1))}
    directions = {"A": noise(n, n), "B": noise(n, 1), "R": noise(1, 1)}

    def derive(stack: Stack) -> Stack:
        A, B, R = stack.values()
        return {"A": A, "B": B, "Q": A + A.mT, "N": B, "R": R}

    return PerturbedStack(given, directions, derive)


@dataclass(frozen=True)
class Builtin:
    build: Callable[[int, Streams, Noise], PerturbedStack]
    is_random: bool  # whether the unperturbed problem depends on the seed
    steps: tuple[int, int]  # (a, b) for a·n + b
    codim: tuple[int, int]
    smallest: int
    squares: int  # the peak memory of a point, in n × n matrices

    first_key = problem = function = perturbation = None

    @property
    def key(self) -> str:
        return self.build.__name__

    @property
    def has_one_problem(self) -> bool:
        return not self.is_random

    def bound(self, case: dict[str, Any]) -> Builtin:
        return self

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        return partial(self.stacked(n, [seed], noise).problem, 0)

    def stacked(self, n: int, seeds: Sequence[int], noise: str) -> PerturbedStack:
        random = Streams(stream(self.key, n, s, OF_PROBLEM) for s in seeds if self.is_random)
        directions = Streams(stream(self.key, n, seed, OF_NOISE) for seed in seeds)
        return self.build(n, random, Noise(noise, directions))

    def exact(self, n: int) -> tuple[int, int]:
        return self.steps[0] * n + self.steps[1], self.codim[0] * n + self.codim[1]

    def objection(self, n: int) -> str | None:
        return f"it needs n ≥ {self.smallest}" if n < self.smallest else None

    def memory(self, n: int) -> float:
        return 8.0 * self.squares * n * n


BUILTIN_FAMILIES = {
    family.key: family
    for family in (
        Builtin(rank_one_cost, True, steps=(0, 3), codim=(3, -2), smallest=2, squares=140),
        Builtin(rank_one_generic, True, steps=(0, 3), codim=(3, -2), smallest=2, squares=165),
        Builtin(scalar_drift, False, steps=(0, 3), codim=(0, 3), smallest=1, squares=10),
        Builtin(nilpotent, False, steps=(1, 0), codim=(1, 0), smallest=1, squares=34),
    )
}
