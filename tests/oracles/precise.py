"""Riccati solutions for the weights + εI, in arithmetic of many digits."""

import numpy as np
from flint import arb, arb_mat, ctx

BITS = 1800


def _exact(matrix):
    return arb_mat(*matrix.shape, [arb(float(entry)) for entry in matrix.flat])


def _floats(matrix):
    entries = [float(entry.mid()) for entry in matrix.entries()]
    return np.reshape(entries, (matrix.nrows(), matrix.ncols()))


def _blocks(rows):
    lines = [zip(*(block.tolist() for block in row), strict=True) for row in rows]
    return arb_mat([[x for part in parts for x in part] for line in lines for parts in line])


def _quarters(matrix):
    n, rows = matrix.nrows() // 2, matrix.tolist()
    halves = slice(n), slice(n, None)
    return [arb_mat([row[right] for row in rows[left]]) for left in halves for right in halves]


def _solve(matrix, right):
    return matrix.mid().solve(right.mid(), algorithm="approx")


def _weights(problem):
    if problem.C is None:
        return _exact(problem.Q), _exact(problem.N), _exact(problem.R)
    C, D = _exact(problem.C), _exact(problem.D)
    return C.transpose() * C, C.transpose() * D, D.transpose() * D


def _hamiltonian(problem, epsilon):
    A, B, (Q, N, R) = _exact(problem.A), _exact(problem.B), _weights(problem)
    Q += _exact(np.eye(problem.n)) * epsilon
    R += _exact(np.eye(problem.m)) * epsilon
    drive, cross = _solve(R, B.transpose()), _solve(R, N.transpose())
    A -= B * cross
    return _blocks([[A, -B * drive], [N * cross - Q, -A.transpose()]])


def least_cost(problem, epsilon=1e-100):
    """The stabilising solution, by the matrix sign function. Entries under 1e-40 may be lost."""
    with ctx.workprec(BITS):
        sign, identity = _hamiltonian(problem, epsilon), _exact(np.eye(2 * problem.n))
        for _ in range(300):
            inverse = _solve(sign, identity)
            if _size(sign - inverse) < 1e-30:  # not relative: the norm may be past 1e90
                # The stable subspace, the range of [I; P], is the kernel of sign + I.
                left, top, below, last = _quarters(sign + identity)
                normal = top.transpose() * top + last.transpose() * last
                return _floats(-_solve(normal, top.transpose() * left + last.transpose() * below))
            scale = (_size(inverse) / _size(sign)).sqrt()
            sign = ((sign * scale + inverse / scale) / 2).mid()
    raise ArithmeticError("the sign iteration does not converge: an eigenvalue is on the axis")


def horizon_cost(problem, x0, horizon, terminal, decades=80):
    """½x0ᵀP(0)x0 for the Riccati differential equation with P(horizon) = terminal, by doubling.

    ε is so many `decades` below 1, which may be beyond the range of a float.
    """
    with ctx.workprec(300 + 10 * decades):
        epsilon = arb(10) ** -decades
        H, identity = _hamiltonian(problem, epsilon) * horizon, _exact(np.eye(problem.n))
        # The norm of H grows as 1 / ε, but its eigenvalues do not: a high power shows their size.
        power = H.mid() ** 16
        doublings = int(float((1 + _size(power)).log().mid()) / np.log(2) / 16) + 1
        _, top, below, last = _quarters(_exp((H / arb(2) ** doublings).mid()))
        # Over one stretch, P ↦ Q + EᵀP(I + GP)⁻¹E.
        inverse = _solve(last, identity)
        E, G, Q = inverse.transpose(), -top * inverse, -inverse * below
        for _ in range(doublings):
            through = _solve(identity + G * Q, identity)
            left, right = E * through, through * E
            E, G, Q = (
                (left * E).mid(),
                (G + left * G * E.transpose()).mid(),
                (Q + E.transpose() * Q * right).mid(),
            )
        F, x0 = _exact(terminal), _exact(np.reshape(x0, (-1, 1)))
        P = Q + E.transpose() * F * _solve(identity + G * F, E)
        return _floats(x0.transpose() * P * x0).item() / 2


def _exp(matrix):
    """Taylor's series, for a matrix whose 16th power has a norm under 1."""
    powers = [matrix**0]
    for _ in range(16):
        powers.append((powers[-1] * matrix).mid())
    total = 0 * matrix
    for first in reversed(range(0, ctx.prec // 5, 16)):
        total = (total * powers[16]).mid()
        for k in range(16):
            total += powers[k] / arb.fac_ui(first + k)
    return total.mid()


def cost_of_gain(problem, K):
    """The cost matrix of u = −Kx, by the sign function too; None if the loop is not stable."""
    with ctx.workprec(BITS // 3):
        (Q, N, R), K, identity = _weights(problem), _exact(K), _exact(np.eye(problem.n))
        loop = _exact(problem.A) - _exact(problem.B) * K
        cost = Q - N * K - (N * K).transpose() + K.transpose() * R * K
        for _ in range(100):
            if _size(loop + identity) < 1e-40:
                return _floats(cost / 2)
            inverse = _solve(loop, identity)
            scale = (_size(inverse) / _size(loop)).sqrt()
            cost = ((cost * scale + inverse.transpose() * cost * inverse / scale) / 2).mid()
            loop = ((loop * scale + inverse / scale) / 2).mid()
    return None


def _size(matrix):
    return sum(entry * entry for entry in matrix.entries()).sqrt().mid()
