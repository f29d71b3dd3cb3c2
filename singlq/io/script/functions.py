"""The functions of MATLAB that singlq works out."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
import scipy

from singlq.core.linalg.matrices import Array
from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic, scalar, whole_number, whole_numbers

_OF_EACH_ENTRY: dict[str, Callable[[Array], Array]] = {
    **{name: getattr(np, name) for name in ("abs", "ceil", "fix", "floor", "exp", "log", "sqrt")},
    **{name: getattr(np, name) for name in ("cos", "sin", "tan", "deg2rad", "rad2deg", "log10")},
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "double": np.asarray,
    # These are exact at a right angle, as in MATLAB. The lambdas put off a slow import.
    "cosd": lambda x: scipy.special.cosdg(x),
    "sind": lambda x: scipy.special.sindg(x),
    "round": lambda x: np.trunc(x) + np.trunc(2 * (x - np.trunc(x))),  # a half goes away from 0
    "transpose": np.transpose,
}
_OTHERS = "blkdiag diag eye horzcat inv kron length max min norm numel ones pi size vertcat zeros"
FUNCTIONS = frozenset([*_OTHERS.split(), *_OF_EACH_ENTRY])


def call_function(name: str, arguments: list[Array], arithmetic: Arithmetic) -> Array:
    match name, arguments:
        case "pi", []:
            return scalar(math.pi)
        case (("zeros" | "ones" | "eye"), ([_] | [_, _])):
            sizes = [max(size, 0) for size in whole_numbers(arithmetic.join(arguments, 1))]
            rows, columns = sizes * 2 if len(sizes) == len(arguments) == 1 else sizes
            arithmetic.spend(rows, columns)
            if name == "eye":
                return np.eye(rows, columns)
            return np.full((rows, columns), float(name == "ones"))
        case "diag", ([matrix] | [matrix, _]) if matrix.size:
            offset = whole_number(arguments[1]) if arguments[1:] else 0
            if 1 not in matrix.shape:
                return np.diag(matrix, offset)[:, None]
            arithmetic.spend(*[matrix.size + abs(offset)] * 2)
            return np.diag(matrix.ravel(), offset)
        case "blkdiag", [_, *_]:
            arithmetic.spend(*map(sum, zip(*(part.shape for part in arguments), strict=True)))
            return np.asarray(scipy.linalg.block_diag(*arguments))
        case (("horzcat" | "vertcat"), [_, *_]):
            return arithmetic.join(arguments, int(name == "horzcat"))
        case "kron", [left, right]:
            arithmetic.spend(*left.shape, *right.shape)
            return np.kron(left, right)
        case "inv", [matrix]:
            return arithmetic.inverse(matrix)
        case "norm", [matrix] if matrix.size:
            arithmetic.spend(*matrix.shape, 1 + min(matrix.shape) // 10)
            return scalar(scipy.linalg.norm(matrix, 2))
        case (("max" | "min"), [matrix]) if matrix.size:
            arithmetic.spend(*matrix.shape)
            return np.atleast_2d(getattr(np, name)(matrix, None if 1 in matrix.shape else 0))
        case (("max" | "min"), [left, right]):
            arithmetic.spend(*np.broadcast_shapes(left.shape, right.shape))
            return np.asarray((np.maximum if name == "max" else np.minimum)(left, right))
        case "size", [matrix]:
            return np.array([matrix.shape], dtype=float)
        case "size", [matrix, axis] if whole_number(axis) in (1, 2):
            return scalar(matrix.shape[whole_number(axis) - 1])
        case "length", [matrix]:
            return scalar(max(matrix.shape) if matrix.size else 0)
        case "numel", [matrix]:
            return scalar(matrix.size)
        case _, [matrix] if name in _OF_EACH_ENTRY:
            arithmetic.spend(*matrix.shape)
            return np.asarray(_OF_EACH_ENTRY[name](matrix))
    raise InputError(f"{name} is not an earlier variable, or a call that singlq can work out")
