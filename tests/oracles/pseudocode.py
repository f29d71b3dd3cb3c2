"""Delgado-Téllez and Ibort's pseudocode, step for step, with its two SVDs a row."""

import numpy as np


def rank(matrix, tol=None):
    return np.linalg.matrix_rank(matrix, tol) if matrix.size else 0


def independent_rows(matrix, tol):
    kept = matrix[:0]
    for row in matrix:
        if rank(kept, tol) < rank(np.vstack([kept, row]), tol):
            kept = np.vstack([kept, row])
    return kept


def pseudocode(problem, tol):
    """The number of steps and the constraint matrix."""
    A, B, Q, N, R = (getattr(problem, name) for name in "ABQNR")
    sigma, beta, rho = -N.T, B.T, -R
    height = len(rho)
    phi = independent_rows(np.hstack([sigma, beta, rho]), tol)
    p, k = 0, 1
    while rank(rho, tol) < height and rank(phi, tol) > p:
        k += 1
        p, r, height = rank(phi), rank(rho, tol), len(rho)
        U = np.linalg.svd(rho)[0].T[r:]
        rho, sigma, beta = U @ (sigma @ B + beta @ N), U @ (sigma @ A + beta @ Q), U @ -(beta @ A.T)
        phi = independent_rows(np.vstack([phi, np.hstack([sigma, beta, rho])]), tol)
    if rank(phi, tol) <= p:
        k -= 1
    return k, phi
