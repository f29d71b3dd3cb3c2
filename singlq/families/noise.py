"""The directions E in which a problem is perturbed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from singlq.core.matrices import Array

NOISES = ("uniform", "gaussian", "spectral")


@dataclass
class Noise:
    """Draws entries uniform on [0, 1), standard normal, or normal and scaled to ‖E‖₂ = 1."""

    kind: str
    random: np.random.Generator

    def __call__(self, rows: int, columns: int, symmetric: bool = False) -> Array:
        draw = self.random.random if self.kind == "uniform" else self.random.standard_normal
        direction = draw((rows, columns))
        if symmetric:
            direction = np.triu(direction) + np.triu(direction, 1).T
        if self.kind == "spectral" and direction.size:
            direction /= np.linalg.norm(direction, 2)
        return direction
