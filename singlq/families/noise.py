"""The directions E in which a problem is perturbed."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array

NOISES = ("uniform", "gaussian", "spectral")


class Streams:
    """Several generators that draw as one. What they return has a first axis for the generator."""

    def __init__(self, generators: Iterable[np.random.Generator]):
        self._generators = list(generators)

    def random(self, shape: tuple[int, ...]) -> Array:
        return np.array([generator.random(shape) for generator in self._generators])

    def standard_normal(self, shape: tuple[int, ...]) -> Array:
        return np.array([generator.standard_normal(shape) for generator in self._generators])


@dataclass
class Noise:
    """Draws entries uniform on [0, 1), standard normal, or normal and scaled to ‖E‖₂ = 1."""

    kind: str
    random: np.random.Generator | Streams

    def __call__(self, rows: int, columns: int, symmetric: bool = False) -> Array:
        shape, source = (rows, columns), self.random
        direction = (
            source.random(shape) if self.kind == "uniform" else source.standard_normal(shape)
        )
        if symmetric:
            direction = np.triu(direction) + np.triu(direction, 1).mT
        if self.kind == "spectral" and direction.size:
            direction /= np.linalg.norm(direction, 2, axis=(-2, -1), keepdims=True)
        return direction
