"""Sums and products with more digits than a double has, from doubles alone."""

from __future__ import annotations

import numpy as np

from singlq.core.linalg.matrices import Array


def two_sum(a: Array, b: Array) -> tuple[Array, Array]:
    """The rounded a + b and its exact error, by Knuth's TwoSum."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


def split_product(A: Array, B: Array) -> tuple[Array, Array]:
    """Two matrices whose sum is AB, with an error about 10⁶ times smaller than that of A @ B.

    The leading bits of each row of A and each column of B multiply without rounding (Ozaki, Ogita,
    Oishi and Rump, "Error-free transformations of matrix multiplication", 2012).
    """
    bits = (53 - A.shape[1].bit_length()) // 2
    A_head, B_head = _leading_bits(A, bits), _leading_bits(B.T, bits).T
    return A_head @ B_head, A_head @ (B - B_head) + (A - A_head) @ B


def _leading_bits(rows: Array, bits: int) -> Array:
    exponents = np.frexp(np.abs(rows).max(axis=1, keepdims=True, initial=0))[1] - bits
    return np.asarray(np.ldexp(np.rint(np.ldexp(rows, -exponents)), exponents))
