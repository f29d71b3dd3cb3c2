"""What a sweep needs from a family."""

from __future__ import annotations

import zlib
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from singlq.core.problem import Problem
from singlq.families.noise import Noise
from singlq.families.perturbation import Perturbation, PerturbedStack
from singlq.usercode.function import UserFunction

# One random problem and one direction of noise, as a function of δ; δ = 0 is unperturbed.
Instance = Callable[[float], Problem]

OF_PROBLEM, OF_NOISE = 0, 1


class Family(Protocol):
    @property
    def key(self) -> str:
        """Stands for the definition in the cache: it changes whenever the problems do."""

    @property
    def first_key(self) -> str | None:
        """Its key in cache format 1, if that was another."""

    @property
    def problem(self) -> Problem | None:
        """The user's plant, if the family is one."""

    @property
    def function(self) -> UserFunction | None:
        """The user's function, if the family is one."""

    @property
    def perturbation(self) -> Perturbation | None:
        """What singlq perturbs, or None if the family does that itself."""

    @property
    def has_one_problem(self) -> bool:
        """Whether the unperturbed problem is the same in every draw."""

    def bound(self, case: dict[str, Any]) -> Family:
        """The family at these values of its parameters."""

    def instance(self, n: int, seed: int, noise: str) -> Instance: ...

    def stacked(self, n: int, seeds: Sequence[int], noise: str) -> PerturbedStack | None:
        """The instances of several seeds, if it can draw them together."""

    def exact(self, n: int) -> tuple[int, int] | None:
        """The unperturbed steps and codim, where they are known."""

    def objection(self, n: int) -> str | None:
        """Why there is no problem of size n, or None if there is one."""

    def memory(self, n: int) -> float:
        """An estimate of the bytes that a point needs."""


def draws_its_plant(family: Family) -> bool:
    """Whether the unperturbed problem is meant to differ from seed to seed."""
    if family.function:
        return bool({"rng", "seed"} & set(family.function.arguments.named))
    return not family.has_one_problem


def streams(label: str, n: int, seed: int, noise: str) -> tuple[np.random.Generator, Noise]:
    """Random numbers for the problem and, apart, for its noise; they depend on nothing else."""
    return stream(label, n, seed, OF_PROBLEM), Noise(noise, stream(label, n, seed, OF_NOISE))


def stream(label: str, n: int, seed: int, purpose: int) -> np.random.Generator:
    entropy = [zlib.crc32(label.encode()), n, seed, purpose]
    # NumPy reads an array of words as it does the list, and much faster.
    words = np.array(entropy, dtype=np.uint32) if max(entropy) < 2**32 else entropy
    return np.random.Generator(np.random.PCG64(words))
