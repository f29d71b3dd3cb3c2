"""The family of config/index.yaml."""

import numpy as np

import singlq
from singlq.families.noise import Noise


def gaussian_chain(n: int, rng: np.random.Generator, noise: Noise, delta: float) -> singlq.Problem:
    """`nilpotent` with a Gaussian A in the place of the shift. It too takes n steps."""
    A = rng.standard_normal((n, n)) + delta * noise(n, n)
    B = 1 + delta * noise(n, 1)
    return singlq.Problem(A, B, A + A.T, N=B)
