"""The paper's families."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from singlq.core.matrices import Array
from singlq.core.problem import Problem
from singlq.families.family import Instance, streams
from singlq.families.noise import Noise


def _orthogonal(n: int, random: np.random.Generator) -> Array:
    Q, R = np.linalg.qr(random.standard_normal((n, n)))
    return np.asarray(Q * np.sign(np.diag(R)))


def _corner(n: int) -> Array:
    R = np.zeros((n, n))
    R[0, 0] = 1
    return R


def rank_one_cost(n: int, random: np.random.Generator, noise: Noise) -> Instance:
    identity, B, R = np.eye(n), _orthogonal(n, random), _corner(n)
    dR = noise(n, n, symmetric=True)
    return lambda delta: Problem(identity, B, identity, N=B, R=R + delta * dR)


def rank_one_generic(n: int, random: np.random.Generator, noise: Noise) -> Instance:
    A, Q, V = random.standard_normal((3, n, n))
    Q, V = (Q + Q.T) / 2, (V + V.T) / 2
    B, U = _orthogonal(n, random), _orthogonal(n, random)
    R = U.T @ _corner(n) @ U
    dA, dB, dQ, dV = (noise(n, n, symmetric) for symmetric in (False, False, True, True))

    def perturbed(delta: float) -> Problem:
        new_B = B + delta * dB
        return Problem(A + delta * dA, new_B, Q + delta * dQ, N=new_B @ (V + delta * dV), R=R)

    return perturbed


def scalar_drift(n: int, random: np.random.Generator, noise: Noise) -> Instance:
    identity = np.eye(n)
    dA, dB, dN = noise(n, n), noise(n, 1), noise(n, 1)
    return lambda delta: Problem(identity + delta * dA, 1 + delta * dB, identity, N=delta * dN)


def nilpotent(n: int, random: np.random.Generator, noise: Noise) -> Instance:
    dA, dB, dR = noise(n, n), noise(n, 1), noise(1, 1)

    def perturbed(delta: float) -> Problem:
        A, B = np.eye(n, k=1) + delta * dA, 1 + delta * dB
        return Problem(A, B, A + A.T, N=B, R=delta * dR)

    return perturbed


@dataclass(frozen=True)
class Builtin:
    build: Callable[[int, np.random.Generator, Noise], Instance]
    steps: tuple[int, int]  # (a, b) for a·n + b
    codim: tuple[int, int]
    smallest: int
    squares: int  # the peak memory of a point, in n × n matrices

    @property
    def key(self) -> str:
        return self.build.__name__

    def instance(self, n: int, seed: int, noise: str) -> Instance:
        return self.build(n, *streams(self.key, n, seed, noise))

    def exact(self, n: int) -> tuple[int, int]:
        return self.steps[0] * n + self.steps[1], self.codim[0] * n + self.codim[1]

    def objection(self, n: int) -> str | None:
        return f"it needs n ≥ {self.smallest}" if n < self.smallest else None

    def memory(self, n: int) -> float:
        return 8.0 * self.squares * n * n


BUILTIN_FAMILIES = {
    family.key: family
    for family in (
        Builtin(rank_one_cost, steps=(0, 3), codim=(3, -2), smallest=2, squares=140),
        Builtin(rank_one_generic, steps=(0, 3), codim=(3, -2), smallest=2, squares=165),
        Builtin(scalar_drift, steps=(0, 3), codim=(0, 3), smallest=1, squares=10),
        Builtin(nilpotent, steps=(1, 0), codim=(1, 0), smallest=1, squares=34),
    )
}
