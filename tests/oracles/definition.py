"""The chain M₁ ⊋ M₂ ⊋ … from its definition, in fractions. It shares no code with singlq."""

from fractions import Fraction

import numpy as np


def echelon(rows):
    rows = [list(row) for row in rows]
    kept = []
    for column in range(len(rows[0]) if rows else 0):
        pivot = next((row for row in rows if row[column]), None)
        if pivot is not None:
            rows.remove(pivot)
            factors = [row[column] / pivot[column] for row in rows]
            rows = [
                [a - factor * b for a, b in zip(row, pivot, strict=True)] if factor else row
                for row, factor in zip(rows, factors, strict=True)
            ]
            kept.append(pivot)
    return kept


def chain(problem):
    """The codimensions, the number of free controls, and the constraints on (x, p, u)."""
    A, B, Q, N, R = (np.vectorize(Fraction, otypes="O")(getattr(problem, name)) for name in "ABQNR")
    n, m = B.shape
    # With the u-columns first, the echelon form ends with the rows that no u̇ can help.
    flow = np.block([[B, A, 0 * A], [N, Q, -A.T]])
    rows, codims = echelon(np.hstack([-R, -N.T, B.T])), []
    while len(rows) > max(codims, default=0):
        codims.append(len(rows))
        rows = echelon(rows + [np.array(row[m:]) @ flow for row in rows if not any(row[:m])])
    free = m - sum(any(row[:m]) for row in rows)
    constraints = np.array([row[m:] + row[:m] for row in rows], dtype=float)
    return tuple(codims), free, constraints.reshape(-1, 2 * n + m)
