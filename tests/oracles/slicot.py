"""SLICOT's AB08ND on the Hamiltonian system of a problem."""

import numpy as np
import slycot
from scipy import linalg

from singlq.core.linalg.matrices import dense


def hamiltonian_system(problem):
    A, Q, B, N = dense(problem.A), dense(problem.Q), problem.B, problem.N
    H = np.block([[A, np.zeros_like(A)], [Q, -A.T]])
    return H, np.vstack([B, N]), np.hstack([-N.T, B.T]), -problem.R


def ab08nd(system, tol=0.0):
    size, m = system[1].shape
    return slycot.ab08nd(size, m, m, *system, equil="S", tol=tol, ldwork=10 * (size + m) + 100)


def codim(problem, tol=0.0):
    zeros, rank, _, right_indices, _, _, kronecker, *_ = ab08nd(hamiltonian_system(problem), tol)
    dimension = zeros + kronecker[:right_indices].sum() + problem.m - rank
    return 2 * problem.n + problem.m - int(dimension)


def invariant_zeros(problem):
    count, *_, A, E = ab08nd(hamiltonian_system(problem))
    return linalg.eigvals(A[:count, :count], E[:count, :count]) if count else np.empty(0)


def plant_codim(problem):
    """For a cost given by C and D, from the plant's own pencil: the best use of AB08ND."""
    (outputs, m), n = problem.D.shape, problem.n
    system = dense(problem.A), problem.B, dense(problem.C), problem.D
    work = 10 * (n + m + outputs) + 100
    found = slycot.ab08nd(n, m, outputs, *system, equil="S", ldwork=work)
    _, rank, degree, right_indices, _, infinite_zeros, kronecker, *_ = found
    orders = np.arange(1, degree + 1) @ infinite_zeros[:degree]
    return int(2 * orders + kronecker[:right_indices].sum() + rank)
