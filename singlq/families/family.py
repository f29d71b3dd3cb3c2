"""What a sweep needs from a family."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from typing import Protocol

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.linalg.stacks import Stack
from singlq.core.problem import Problem
from singlq.families.noise import Noise

# One random problem and one direction of noise, as a function of δ; δ = 0 is unperturbed.
Instance = Callable[[float], Problem]
# The same for several seeds: the stack for each index of a seed and each δ, of shape (k, 1, 1).
Instances = Callable[[Array, Array], Stack]

OF_PROBLEM, OF_NOISE = 0, 1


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
    return stream(label, n, seed, OF_PROBLEM), Noise(noise, stream(label, n, seed, OF_NOISE))


def stream(label: str, n: int, seed: int, purpose: int) -> np.random.Generator:
    entropy = [zlib.crc32(label.encode()), n, seed, purpose]
    # NumPy reads an array of words as it does the list, and much faster.
    words = np.array(entropy, dtype=np.uint32) if max(entropy) < 2**32 else entropy
    return np.random.Generator(np.random.PCG64(words))
