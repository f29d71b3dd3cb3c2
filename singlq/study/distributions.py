"""The distributions of uncertain parameters, and a sample of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from singlq.core.linalg.matrices import Array

ARGUMENTS = {"uniform": "low, high", "loguniform": "low, high", "normal": "mean, sd"}
_BITS = 30
_SCRAMBLING_SEED = 0


@dataclass(frozen=True)
class Distribution:
    kind: str  # one of ARGUMENTS
    first: float
    second: float

    def __post_init__(self) -> None:
        if self.kind == "normal":
            if not self.second > 0:
                raise ValueError("normal takes [mean, sd], with a standard deviation above 0")
        elif not self.first < self.second:
            raise ValueError(f"{self.kind} takes [low, high], with low below high")
        elif self.kind == "loguniform" and self.first <= 0:
            raise ValueError("loguniform takes the two ends, both above 0, and not exponents")

    def quantile(self, shares: Array) -> Array:
        if self.kind == "normal":
            from scipy.special import ndtri

            return np.asarray(self.first + self.second * ndtri(shares))
        if self.kind == "uniform":
            return self.first + (self.second - self.first) * shares
        low, high = math.log(self.first), math.log(self.second)
        return np.asarray(np.exp(low + (high - low) * shares))

    @property
    def median(self) -> float:
        return canonical(float(self.quantile(np.array(0.5))))

    def as_given(self) -> dict[str, list[float]]:
        return {self.kind: [self.first, self.second]}


def canonical(value: float) -> float:
    """Computed floats drift; twelve digits make 3 × 0.1 and 0.3 the same point."""
    return float(f"{value:.11e}") + 0.0


def sample(distributions: Mapping[str, Distribution], count: int) -> dict[str, Array]:
    """The first points of one scrambled Sobol sequence, so that a larger count only adds some.

    Each parameter has a dimension of the sequence, in the order of their names.
    """
    from scipy.stats import qmc  # which is slow to import

    names = sorted(distributions)
    sobol = qmc.Sobol(len(names), bits=_BITS, rng=np.random.default_rng(_SCRAMBLING_SEED))
    # The middle of each step is never 0, at which a normal quantile is infinite.
    shares = sobol.random_base2((count - 1).bit_length())[:count] + 0.5 ** (_BITS + 1)
    values = {
        name: each.quantile(shares[:, names.index(name)]) for name, each in distributions.items()
    }
    return {
        name: np.fromiter(map(canonical, column.tolist()), float) for name, column in values.items()
    }
