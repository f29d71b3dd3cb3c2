"""The paper's families. Each is drawn for several seeds at once."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack
from singlq.core.problem import Problem
from singlq.families.family import OF_NOISE, OF_PROBLEM, Instance, Instances, stream
from singlq.families.noise import Noise, Streams


def _orthogonal(n: int, random: Streams) -> Array:
    Q, R = np.linalg.qr(random.standard_normal((n, n)))
    return np.asarray(Q * np.sign(R.diagonal(axis1=1, axis2=2))[:, None])


def _corner(n: int) -> Array:
    R = np.zeros((n, n))
    R[0, 0] = 1
    return R


def _symmetric(matrices: Array) -> Array:
    return np.asarray((matrices + matrices.mT) / 2)


def _copies(matrix: Array, seeds: Array) -> Array:
    return matrix[None].repeat(len(seeds), axis=0)


def rank_one_cost(n: int, random: Streams, noise: Noise) -> Instances:
    B, dR = _orthogonal(n, random), noise(n, n, symmetric=True)

    def perturbed(seeds: Array, delta: Array) -> Stack:
        identity, own_B = _copies(np.eye(n), seeds), B[seeds]
        R = _corner(n) + delta * dR[seeds]
        return {"A": identity, "B": own_B, "Q": identity, "N": own_B, "R": R}

    return perturbed


def rank_one_generic(n: int, random: Streams, noise: Noise) -> Instances:
    A, Q, V = random.standard_normal((3, n, n)).swapaxes(0, 1)
    Q, V = _symmetric(Q), _symmetric(V)
    B, U = _orthogonal(n, random), _orthogonal(n, random)
    R = U[:, 0, :, None] * U[:, :1]
    dA, dB, dQ, dV = (noise(n, n, symmetric) for symmetric in (False, False, True, True))

    def perturbed(seeds: Array, delta: Array) -> Stack:
        pairs = (A, dA), (B, dB), (Q, dQ), (V, dV)
        new_A, new_B, new_Q, new_V = (X[seeds] + delta * E[seeds] for X, E in pairs)
        return {"A": new_A, "B": new_B, "Q": new_Q, "N": new_B @ new_V, "R": R[seeds]}

    return perturbed


def scalar_drift(n: int, random: Streams, noise: Noise) -> Instances:
    dA, dB, dN = noise(n, n), noise(n, 1), noise(n, 1)

    def perturbed(seeds: Array, delta: Array) -> Stack:
        identity, R = _copies(np.eye(n), seeds), np.zeros((len(seeds), 1, 1))
        A, B = identity + delta * dA[seeds], 1 + delta * dB[seeds]
        return {"A": A, "B": B, "Q": identity, "N": delta * dN[seeds], "R": R}

    return perturbed


def nilpotent(n: int, random: Streams, noise: Noise) -> Instances:
    dA, dB, dR = noise(n, n), noise(n, 1), noise(1, 1)

    def perturbed(seeds: Array, delta: Array) -> Stack:
        A, B = np.eye(n, k=1) + delta * dA[seeds], 1 + delta * dB[seeds]
        return {"A": A, "B": B, "Q": A + A.mT, "N": B, "R": delta * dR[seeds]}

    return perturbed


def one_problem(instances: Instances, seed: int, delta: float) -> Problem:
    """The problem at the seed with this index."""
    with np.errstate(all="ignore"):  # Problem names the matrix that overflowed
        stack = instances(np.array([seed]), np.full((1, 1, 1), float(delta)))
    return Problem(**{name: matrices[0] for name, matrices in stack.items()})


@dataclass(frozen=True)
class Builtin:
    build: Callable[[int, Streams, Noise], Instances]
    is_random: bool  # whether the unperturbed problem depends on the seed
    steps: tuple[int, int]  # (a, b) for a·n + b
    codim: tuple[int, int]
    smallest: int
    squares: int  # the peak memory of a point, in n × n matrices

    @property
    def key(self) -> str:
        return self.build.__name__

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        return partial(one_problem, self.instances(n, [seed], noise), 0)

    def instances(self, n: int, seeds: Sequence[int], noise: str) -> Instances:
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
