"""What people do today: scipy's Riccati solver with R + εI. scipy also judges the gains."""

from typing import NamedTuple

import numpy as np
from scipy import linalg

FACTORS = (0.55, 1, 2)
DECADES = range(8, -25, -1)  # of ε
BISECTIONS = 4


def riccati(problem, epsilon=0.0):
    """P, and the K of u = −Kx."""
    R = problem.R + epsilon * np.eye(problem.m)
    P = linalg.solve_continuous_are(problem.A, problem.B, problem.Q, R, s=problem.N)
    return P, np.linalg.solve(R, problem.B.T @ P + problem.N.T)


class Gain(NamedTuple):
    size: float
    cost: float  # the trace of its cost matrix, or inf if the loop is unstable
    has_margin: bool


def measure(problem, K):
    stable = [linalg.eigvals(problem.A - k * problem.B @ K).real.max() < 0 for k in FACTORS]
    cost = np.inf
    if stable[1]:
        loop, (scales, _) = linalg.matrix_balance(
            problem.A - problem.B @ K, permute=False, separate=True
        )
        output = (problem.C - problem.D @ K) * scales
        X = linalg.solve_continuous_lyapunov(loop.T, -output.T @ output)
        cost = np.sum(X.diagonal() / scales**2)
    return Gain(linalg.norm(K), cost if cost >= 0 else np.inf, all(stable))


def smallest_gain(problem, cost):
    """The gain of the largest ε that costs no more, which is about the smallest such gain."""

    def if_as_cheap(decade):
        try:
            found = measure(problem, riccati(problem, 10.0**decade)[1])
        except ValueError:
            return None
        return found if found.cost <= cost * (1 + 1e-9) else None

    for low in DECADES:
        if best := if_as_cheap(low):
            high = low + 1
            for _ in range(BISECTIONS):
                middle = (low + high) / 2
                found = if_as_cheap(middle)
                best, low, high = (found, middle, high) if found else (best, low, middle)
            return best
    return None
