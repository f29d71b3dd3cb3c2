"""Stacks: many problems of one shape, along the first axis of every array.

A member must get the same bits in any stack. So sums go through `matmul` and `einsum` within a
member, a shortcut is chosen by a member's own numbers or by its shape, and where members decide
differently the stack is split.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from scipy import linalg, sparse

from singlq.core.linalg.matrices import SPARSE_SIZE, Array, Matrix, compact, norm_bound, row_norms

# The keys are those of `Problem.matrices`. In a stack of one, a matrix may be sparse and plain.
Stack: TypeAlias = dict[str, Matrix]
# The indices of some members, or None for all of them.
Pick: TypeAlias = Array | None

# A larger stack spreads the cost of Python further, but falls out of the processor's cache.
STACK_ENTRIES = 500_000
# Above this, a margin may be given as a bound, too low by at most the root of the number of rows.
AMPLE_MARGIN = 1e3
# Above this many rows, a call of LAPACK for each member is quicker than a pass for each row.
_MOST_ROWS_TOGETHER = 20
# Above this many, the passes fall out of the processor's cache, and go quicker in two halves.
_MOST_ROWS_UNSPLIT = 12
# Above this many, LAPACK finds an eigenvalue about as fast as squaring does.
_MOST_ROWS_SQUARED = 40


def stack_of_one(matrices: dict[str, Matrix]) -> Stack:
    """Large matrices that are mostly zeros become sparse."""
    stored = {
        name: compact(matrix) if name in "AQC" else matrix for name, matrix in matrices.items()
    }
    return {name: M if sparse.issparse(M) else contiguous(M)[None] for name, M in stored.items()}


def stack_size(n: int, m: int, outputs: int = 0) -> int:
    """How many problems of a size go in a stack. One that may be stored as sparse is alone."""
    if n * max(n, outputs) >= SPARSE_SIZE**2:
        return 1
    return max(1, STACK_ENTRIES // ((2 * n + m + 4) * (2 * n + m + outputs + 4)))


def size_of(stack: Stack) -> int:
    return len(stack["B"])


def weights(stack: Stack) -> Stack:
    """A, B, Q, N and R, also where the cost is given by its factors."""
    if "C" not in stack:
        return stack
    C, D = stack["C"], stack["D"]
    # A C with few rows is stored dense even if it is mostly zeros, but CᵀC must be sparse.
    if C.ndim == 3 and C.shape[2] >= SPARSE_SIZE and np.count_nonzero(C) <= C.size // 20:
        C = sparse.csr_array(C[0])
    cost = {"Q": product(transposed(C), C), "N": product(D.mT, C).mT, "R": D.mT @ D}
    return {"A": stack["A"], "B": stack["B"]} | cost


def transposed(matrix: Matrix) -> Matrix:
    return matrix.T if sparse.issparse(matrix) else matrix.mT


def product(rows: Matrix, matrix: Matrix) -> Matrix:
    """`rows @ matrix`, also where a stack of one meets a sparse matrix."""
    if sparse.issparse(matrix) and not sparse.issparse(rows):
        return (rows[0] @ matrix)[None]
    return rows @ matrix


def groups(keys: Array) -> Iterator[tuple[int, Pick]]:
    """Each value among the members' whole-number keys, and the members that have it."""
    if len(keys) == 1 or (keys == keys[0]).all():
        yield int(keys[0]), None
    else:
        for key in np.unique(keys):
            yield int(key), np.flatnonzero(keys == key)


def where(chosen: Array) -> Pick:
    """The members for which `chosen` holds."""
    return None if chosen.all() else np.flatnonzero(chosen)


def take(array: Array, pick: Pick) -> Array:
    """Some members. They are laid out alike in either case, as BLAS rounds by the layout."""
    return contiguous(array) if pick is None else array.take(pick, axis=0)


def take_all(stack: Stack, pick: Pick) -> Stack:
    return {name: M if sparse.issparse(M) else take(M, pick) for name, M in stack.items()}


def put(array: Array, pick: Pick, values: Array) -> Array:
    """`array` with new values for some members. It may be overwritten."""
    if pick is None:
        return values
    array[pick] = values
    return array


def contiguous(array: Array) -> Array:
    return np.ascontiguousarray(array)


def inverse_factor(gram: Array) -> Array:
    """L⁻¹, where gram = LLᵀ. It is not finite for a member that is not positive definite; NumPy's
    own `cholesky` would raise for the whole stack."""
    count, size, _ = gram.shape
    if size > _MOST_ROWS_TOGETHER:
        inverses = np.full(gram.shape, np.nan)
        for matrix, inverse in zip(gram, inverses, strict=True):
            factor, failed = linalg.lapack.dpotrf(matrix, lower=1)
            if not failed:
                inverse[...] = linalg.lapack.dtrtri(factor, lower=1, overwrite_c=1)[0]
        return inverses
    if size == 1:
        return np.asarray(1 / np.sqrt(gram))
    if size > _MOST_ROWS_UNSPLIT:
        half, inverses = size // 2, np.zeros(gram.shape)
        first = inverses[:, :half, :half] = inverse_factor(gram[:, :half, :half])
        coupling = contiguous(gram[:, half:, :half]) @ first.mT
        second = inverses[:, half:, half:] = inverse_factor(
            gram[:, half:, half:] - gram_of(coupling)
        )
        inverses[:, half:, :half] = -(second @ coupling) @ first
        return inverses
    # Eliminate on [gram, I]. With the members along the last axis, each pass is one long loop.
    work = np.zeros((size, 2 * size, count))
    work[:, :size] = gram.transpose(1, 2, 0)
    for j in range(size):
        work[j, size + j] = 1
        row = work[j, j + 1 : size + j + 1]
        row /= np.sqrt(work[j, j])
        work[j + 1 :, j + 1 : size + j + 1] -= row[: size - j - 1, None] * row
    return contiguous(work[:, size:].transpose(2, 0, 1))


def orthonormalised(rows: Array) -> tuple[Array, Array]:
    """Orthonormal rows W·`rows`, and the lower triangle W. It is inf where they are dependent."""
    whitener, is_accurate = quick_whitener(rows)
    result = whitener * rows if rows.shape[1] == 1 else whitener @ rows
    if not is_accurate.all():
        pick = where(~is_accurate)
        columns, triangle = np.linalg.qr(take(rows, pick).mT)
        singular = ~triangle.diagonal(axis1=1, axis2=2).all(axis=1)
        triangle[singular] = np.eye(rows.shape[1])
        inverse = np.linalg.inv(triangle)
        inverse[singular] = np.inf
        result = put(result, pick, contiguous(columns.mT))
        whitener = put(whitener, pick, contiguous(inverse.mT))
    return result, whitener


def quick_whitener(rows: Array) -> tuple[Array, Array]:
    """That W from the Gram matrix, and whether the rows are well enough conditioned for that."""
    whitener = inverse_factor(gram_of(rows))
    return whitener, norm_bound(whitener) * norm_bound(rows) < 30 * rows.shape[1]


def gram_of(rows: Array) -> Array:
    return np.asarray(rows @ rows.mT)


def largest_eigenvalue(gram: Array) -> Array:
    """For small Gram matrices, squaring is far quicker than LAPACK. A high power is the projector
    on the top eigenvector, unless the next eigenvalue is close; those members go to LAPACK."""
    count, size, _ = gram.shape
    values, is_settled = np.empty(count), np.zeros(count, dtype=bool)
    if 3 < size <= _MOST_ROWS_SQUARED:
        with np.errstate(all="ignore"):  # a member that is all zeros is left unsettled
            power = gram
            for _ in range(2):
                power = power * (1 / np.einsum("kii->k", power))[:, None, None]
                power = np.linalg.matrix_power(power, 16)
            flat = power.reshape(count, -1)
            squares = np.vecdot(flat, flat)
            # The error of this Rayleigh quotient is the square of the tolerance in the test below.
            values = np.vecdot((gram @ power).reshape(count, -1), flat) / squares
            is_settled = (np.einsum("kii->k", power) ** 2 < (1 + 1e-7) * squares) & (values > 1e-50)
    if not is_settled.all():
        values[~is_settled] = np.linalg.eigvalsh(gram[~is_settled])[:, -1]
    return values


def bounded_values(block: Array, threshold: Array, margin: Array) -> tuple[Array, Array, Array]:
    """Stand-ins for the singular values of wide blocks, and the members that need the real ones.

    An SVD is most of the cost of a small block. A Cholesky factor often shows that all its values
    clear `threshold` by more than the `margin` so far, or amply, and then a bound on the least will
    do. The last result is the whitener of those members.
    """
    count, height, width = block.shape
    if not 1 < height <= width:
        return np.empty((len(block), 0)), np.ones(count, dtype=bool), block[:, :0]
    whitener, is_accurate = quick_whitener(contiguous(block))
    bound = 1 / norm_bound(whitener)
    is_clear = is_accurate & (bound > threshold * np.clip(margin, 1, AMPLE_MARGIN))
    return bound[:, None].repeat(height, axis=1), ~is_clear, whitener


def singular(block: Array) -> tuple[Array, Array, Array]:
    """The SVD, with every left vector."""
    if block.shape[1:] == (1, 1):
        return np.copysign(1.0, block), np.abs(block[:, 0]), np.ones(block.shape)
    left, values, right = np.linalg.svd(block, full_matrices=block.shape[1] > block.shape[2])
    return left, np.abs(values), right  # LAPACK can give −0


def left_singular(rows: Array) -> tuple[Array, Array]:
    """Left singular vectors and values of wide rows, without forming the right vectors."""
    if rows.shape[1] == 1:
        return np.ones((len(rows), 1, 1)), row_norms(rows)
    triangle = np.asarray(np.linalg.qr(rows.mT, mode="r"))
    left, values, _ = np.linalg.svd(triangle.mT, full_matrices=False)
    return left, np.abs(values)
