"""What a sweep needs from a family."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from singlq.core.problem import Problem
from singlq.families.noise import Noise

# One random problem and one direction of noise, as a function of δ; δ = 0 is unperturbed.
Instance = Callable[[float], Problem]


class Family(Protocol):
    @property
    def key(self) -> str:
        """Stands for the definition in the cache: it changes whenever the problems do."""

    def instance(self, n: int, seed: int, noise: str) -> Instance: ...

    def exact(self, n: int) -> tuple[int, int] | None:
        """The unperturbed steps and codim, where they are known."""

    def objection(self, n: int) -> str | None:
        """Why there is no problem of size n, or None if there is one."""

    def memory(self, n: int) -> float:
        """An estimate of the bytes that a point needs."""


def streams(label: str, n: int, seed: int, noise: str) -> tuple[np.random.Generator, Noise]:
    """Random numbers for the problem and, apart, for its noise; they depend on nothing else."""
    entropy = [zlib.crc32(label.encode()), n, seed]
    return np.random.default_rng([*entropy, 0]), Noise(noise, np.random.default_rng([*entropy, 1]))
