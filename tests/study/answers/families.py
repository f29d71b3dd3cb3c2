import numpy as np

import singlq


def chain(n, rng):
    return singlq.Problem(np.eye(n, k=1) - np.diag(1 + rng.random(n)), np.eye(n)[-1], np.eye(n))


def mixed(n, seed):
    """An odd seed gives the cost by C, and an even one gives the same cost by Q."""
    A, B, C = np.eye(n, k=1) - np.eye(n), np.eye(n)[-1], np.eye(n)[:1] + np.eye(n)[1:2]
    return singlq.Problem.from_output(A, B, C) if seed % 2 else singlq.Problem(A, B, C.T @ C)


def drifting(n, delta, noise):
    return singlq.Problem(delta * noise(n, n) - np.eye(n), np.ones(n), np.eye(n))


def price(nominal, structure):
    return singlq.least_cost(nominal).trace() + structure.codim
