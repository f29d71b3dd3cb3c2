"""The problem that a call of `lqr` or `lqe` means, in each of the forms that python-control has."""

from __future__ import annotations

import math
import numbers
import warnings
from typing import Any

import numpy as np
from scipy import linalg

from singlq.core.control.deflation import factor_of
from singlq.core.control.design import DESIGNS
from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries, shaped
from singlq.core.problem import Problem, state_space_matrices
from singlq.errors import InputError

METHODS = "slycot", "scipy"


def check_options(bandwidth: Any, method: Any, design: Any) -> None:
    if bandwidth is not None and not (
        isinstance(bandwidth, numbers.Real) and 0 < float(bandwidth) < math.inf
    ):
        raise InputError(f"bandwidth must be a positive, finite number or None, not {bandwidth!r}")
    for name, value, known in ("method", method, METHODS), ("design", design, tuple(DESIGNS)):
        if value is not None and not (isinstance(value, str) and value in known):
            raise InputError(f"{name} must be {known[0]!r}, {known[1]!r} or None, not {value!r}")


def control_problem(A: Any, B: Any, Q: Any, R: Any, N: Any, integral_action: Any) -> Problem:
    if isinstance(A, Problem):
        if any(matrix is not None for matrix in (B, Q, R, N)):
            raise InputError("give a problem alone: it already has its weights")
        if integral_action is not None:
            raise InputError(
                "a problem has no weights for the integrals: call "
                "lqr(A, B, Q, R, integral_action=C), with rows in Q for them"
            )
        return A
    if _is_system(A):
        Q, R, N = _after_system("lqr(system, Q, R[, N])", [B, Q, R], N)
        A, B, _, _ = state_space_matrices(A)
    if R is None:
        raise InputError("R is missing; give 0 if the controls cost nothing")
    if integral_action is not None:
        A, B, C = _plant(A, ("B", B), ("integral_action", integral_action))
        A, B = np.pad(np.vstack([A, C]), ((0, 0), (0, len(C)))), np.pad(B, ((0, len(C)), (0, 0)))
        Q = _matrix("Q", Q, len(A), len(A), "for the states and then the integrals")
    return Problem(A, B, Q, N=_unless_zero(N), R=_unless_zero(R))


def filter_problem(
    A: Any, G: Any, C: Any, QN: Any, RN: Any, sixth: tuple[Any, ...], NN: Any, bandwidth: Any
) -> tuple[Problem, Any]:
    """The dual control problem, and the bandwidth."""
    if len(sixth) > 1:
        raise InputError("lqe takes six arguments at most by position: give the others by name")
    last = sixth[0] if sixth else None
    is_scalar = isinstance(last, numbers.Real)
    if last is not None:
        if (bandwidth if is_scalar else NN) is not None:
            raise InputError(
                "a sixth argument is the bandwidth if it is a scalar, and else NN, so one of them "
                "is given twice: give both by name"
            )
        bandwidth, NN = (last, NN) if is_scalar else (bandwidth, last)
    if _is_system(A):
        QN, RN, NN = _after_system("lqe(system, QN, RN[, NN])", [G, C, QN, RN], NN)
        A, G, C, _ = state_space_matrices(A)
    A, G, C = _plant(A, ("G", G), ("C", C))
    QN = _covariance("QN", QN, G.shape[1], "the columns of G")
    RN = _covariance("RN", RN, len(C), "the rows of C")
    if is_scalar and NN is None:
        _check_scalar(bandwidth, QN, RN)
    if _unless_zero(NN) is None:
        factor = linalg.block_diag(factor_of(QN), factor_of(RN))
    else:
        NN = _matrix("NN", NN, len(QN), len(RN), "the columns of G by the rows of C")
        if (factor := factor_of(np.block([[QN, NN], [NN.T, RN]]))) is None:
            raise InputError(
                "NN is too large: [[QN, NN], [NNᵀ, RN]] is a covariance, so it must be positive "
                "semidefinite"
            )
    process, sensors = np.split(factor, [len(QN)], axis=1)
    return Problem.from_output(A.T, C.T, process @ G.T, sensors), bandwidth


def _check_scalar(value: float, QN: Array, RN: Array) -> None:
    """MATLAB's sixth argument is NN, which is a scalar for one noise and one sensor."""
    if value <= 0:
        raise InputError(
            f"a scalar sixth argument is the bandwidth, which must be positive. For a cross "
            f"covariance, write NN={value}"
        )
    if QN.size == RN.size == 1 and value <= math.sqrt(QN.item() * RN.item()):
        warnings.warn(
            f"the sixth argument is taken as the bandwidth. Write NN={value} if it is a cross "
            f"covariance, or else bandwidth={value}",
            stacklevel=4,
        )


def _is_system(value: Any) -> bool:
    if getattr(value, "dt", None):
        raise InputError(
            f"the system is discrete-time (dt = {value.dt}), and singlq handles continuous time "
            "only. scipy.linalg.solve_discrete_are solves that problem, also for a singular R"
        )
    if hasattr(value, "dt") and not hasattr(value, "B"):
        raise InputError("a transfer function has no states: convert it to state space first")
    return all(hasattr(value, name) for name in "ABCD")


def _after_system(form: str, arguments: list[Any], cross: Any) -> list[Any]:
    """The two weights and the cross weight. After a system, those given by position come early."""
    given = [argument for argument in arguments if argument is not None]
    if len(given) == 2:
        return [*given, cross]
    if len(given) == 3 and cross is None:
        return given
    hint = "; give 0 for a weight that is zero" if len(given) < 2 else ""
    raise InputError(f"with a state-space object, the call is {form}{hint}")


def _plant(A: Any, inputs: tuple[str, Any], outputs: tuple[str, Any]) -> tuple[Array, Array, Array]:
    A = _matrix("A", A, None, None, "")
    n, why = len(A), f"A is {len(A)} × {len(A)}"
    A = _matrix("A", A, n, n, "square")
    return A, _matrix(*inputs, n, None, why), _matrix(*outputs, None, n, why)


def _unless_zero(weight: Any) -> Any:
    """A plain 0 stands for zeros of any shape."""
    return None if isinstance(weight, numbers.Real) and weight == 0 else weight


def _matrix(name: str, value: Any, rows: int | None, columns: int | None, why: str) -> Array:
    if value is None:
        raise InputError(f"{name} is missing")
    return dense(finite_floats(name, shaped(name, real_entries(name, value), rows, columns, why)))


def _covariance(name: str, value: Any, size: int, why: str) -> Array:
    if value is not None and _unless_zero(value) is None:
        return np.zeros((size, size))
    covariance = _matrix(name, value, size, size, why)
    if factor_of(covariance) is None:
        raise InputError(f"{name} is a covariance, so it must be symmetric positive semidefinite")
    return covariance
