"""`least_cost`, and `lqr` and `lqe` in the forms that python-control has."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import linalg

from singlq.core.control.decisions import check_problem
from singlq.core.control.deflation import factor_of
from singlq.core.control.design import Design, design, solve_whole, users_cost
from singlq.core.control.optimum import regular_optimum
from singlq.core.linalg.matrices import Array, dense, finite_floats, real_entries, shaped
from singlq.core.problem import Problem
from singlq.errors import InputError, NoLeastCostError, warn_unreliable


class _Gains:
    """Three arrays that unpack, and what is known of them."""

    _names: str

    def __init__(self, gain: Array, found: Design):
        self._arrays = gain, found.S, found.E
        self.E, self.achieved = found.E, found.achieved
        self.bandwidth, self.doubt = found.bandwidth, found.doubt

    @property
    def attained(self) -> bool:
        """Whether the gain has the least cost from every state, so that no bandwidth is needed."""
        return self.bandwidth is None

    @property
    def reliable(self) -> bool:
        return self.doubt is None

    def __iter__(self) -> Iterator[Array]:
        return iter(self._arrays)

    def __len__(self) -> int:
        return len(self._arrays)

    def __getitem__(self, index: Any) -> Any:
        return self._arrays[index]

    def __repr__(self) -> str:
        gain, least, poles = self._arrays
        start = f"{type(self).__name__}({self._names[0]}="
        bandwidth = self.bandwidth and float(f"{self.bandwidth:.6g}")
        return (
            f"{start}{np.array2string(gain, precision=6, separator=', ', prefix=start)},\n"
            f"    slowest pole={poles.real.max():.6g}, trace {self._names[1]}={least.trace():.6g}, "
            f"trace achieved={self.achieved.trace():.6g},\n"
            f"    attained={self.attained}, bandwidth={bandwidth}, reliable={self.reliable})"
        )


class Controller(_Gains):
    """What `lqr` returns. It unpacks as K, S, E."""

    _names = "KSE"

    def __init__(self, found: Design):
        super().__init__(found.K, found)
        self.K, self.S = found.K, found.S


class Estimator(_Gains):
    """What `lqe` returns. It unpacks as L, P, E."""

    _names = "LPE"

    def __init__(self, dual: Design):
        super().__init__(dual.K.T, dual)
        self.L, self.P = dual.K.T, dual.S


def least_cost(problem: Problem) -> Array:
    """The n × n matrix P such that ½xᵀPx is the least cost of bringing x to rest.

    R may be singular and the cost indefinite. Impulses are allowed, and the least cost need not be
    attained: P is the limit of the Riccati solutions for the weights + εI.

    Raises
    ------
    NoLeastCostError
        if the plant is not stabilisable, or the cost is unbounded below.

    Warns
    -----
    UnreliableWarning

    Examples
    --------
    >>> least_cost(Problem([[0, 1], [-1, -2]], [0, 1], np.eye(2))).round(12).tolist()
    [[1.0, 0.0], [0.0, 0.0]]
    """
    check_problem(problem)
    if quick := regular_optimum(problem):
        return quick[0]
    decided, optimum, doubt = solve_whole(problem)
    if doubt:
        warn_unreliable(doubt)
    return users_cost(optimum.cost, decided.units) + 0.0


def lqr(
    A: Any,
    B: Any = None,
    Q: Any = None,
    R: Any = None,
    N: Any = None,
    bandwidth: float | None = None,
) -> Controller:
    """The state feedback u = −Kx for ẋ = Ax + Bu and the cost ∫ xᵀQx + 2xᵀNu + uᵀRu, for any R.

    Call it as `lqr(A, B, Q, R[, N])`, `lqr(system, Q, R[, N])` or `lqr(problem)`.

    K always stabilises. With a regular R it is the usual optimal gain. With a singular one the
    optimum starts with an impulse, which no gain can give. K is then optimal from the states that
    need no impulse, and pulls the others onto those with poles at −`bandwidth`. By default that is
    ten times the fastest pole of the plant and of its optimal motion.

    Returns
    -------
    A result that unpacks as K, S and E: the gain, the matrix of the least cost xᵀSx, and the
    eigenvalues of A − BK. `achieved` is the matrix of the cost that K really has, which tends to S
    as the bandwidth grows. It also has `attained`, `bandwidth`, `reliable` and `doubt`.

    Raises
    ------
    NoLeastCostError
        if the plant is not stabilisable, or the cost is unbounded below.

    Warns
    -----
    UnreliableWarning

    Examples
    --------
    >>> K, S, E = gains = lqr([[0, 1], [0, 0]], [0, 1], np.eye(2), 0, bandwidth=100)
    >>> K.round(9).tolist(), E.real.round(9).tolist(), gains.attained
    ([[100.0, 101.0]], [-100.0, -1.0], False)
    """
    if isinstance(A, Problem):
        if any(matrix is not None for matrix in (B, Q, R, N)):
            raise InputError("give a problem alone: it already has its weights")
        return Controller(_design(A, bandwidth))
    if _is_system(A):
        Q, R, N = _shifted("lqr(system, Q, R[, N])", 3, B, Q, R, N)
        A, B = A.A, A.B
    if R is None:
        raise InputError("R is missing; give 0 if the controls cost nothing")
    return Controller(_design(Problem(A, B, Q, N=_unless_zero(N), R=_unless_zero(R)), bandwidth))


def lqe(
    A: Any,
    G: Any = None,
    C: Any = None,
    QN: Any = None,
    RN: Any = None,
    bandwidth: float | None = None,
) -> Estimator:
    """The gain of the filter x̂' = Ax̂ + Bu + L(y − Cx̂), where some sensors may have no noise.

    The plant is ẋ = Ax + Bu + Gw and y = Cx + v, and the white noises w and v have the covariances
    QN and RN. Call it as `lqe(A, G, C, QN, RN)`, or as `lqe(system, QN, RN)` with G = B.

    It is the dual of `lqr`. The result unpacks as L, P and E: the gain, the least covariance of the
    error, and the eigenvalues of A − LC. `achieved` is the covariance that L really gives.

    >>> L, P, E = lqe([[0, 1], [0, 0]], [0, 1], [1, 0], 1, 0, bandwidth=10)
    >>> L.round(9).tolist(), P.tolist()
    ([[20.0], [100.0]], [[0.0, 0.0], [0.0, 0.0]])
    """
    if _is_system(A):
        QN, RN = _shifted("lqe(system, QN, RN)", 2, G, C, QN, RN)
        A, G, C = A.A, A.B, A.C
    A = _matrix("A", A, None, None, "")
    why = f"A is {len(A)} × {len(A)}"
    A = _matrix("A", A, len(A), len(A), "square")
    G, C = _matrix("G", G, len(A), None, why), _matrix("C", C, None, len(A), why)
    process = _noise_factor("QN", QN, G.shape[1], "the columns of G")
    sensors = _noise_factor("RN", RN, len(C), "the rows of C")
    noises = np.split(linalg.block_diag(process @ G.T, sensors), [len(A)], axis=1)
    try:
        return Estimator(_design(Problem.from_output(A.T, C.T, *noises), bandwidth))
    except NoLeastCostError as error:
        dual = str(error).replace("stabilisable", "detectable")
        raise NoLeastCostError(
            dual.replace("beyond the controls", "unseen by the sensors")
        ) from None


def _design(problem: Problem, bandwidth: float | None) -> Design:
    check_problem(problem)
    if bandwidth is not None and not (
        isinstance(bandwidth, numbers.Real) and 0 < bandwidth < math.inf
    ):
        raise InputError(f"bandwidth must be a positive, finite number or None, not {bandwidth!r}")
    found = design(problem, bandwidth and float(bandwidth))
    if found.doubt:
        warn_unreliable(found.doubt, stacklevel=4)
    return found


def _is_system(value: Any) -> bool:
    if getattr(value, "dt", None):
        raise InputError(
            f"the system is discrete-time (dt = {value.dt}), and singlq handles continuous time "
            "only. scipy.linalg.solve_discrete_are solves that problem, also for a singular R"
        )
    if hasattr(value, "dt") and not hasattr(value, "B"):
        raise InputError("a transfer function has no states: convert it to state space first")
    return all(hasattr(value, name) for name in "ABCD")


def _shifted(form: str, count: int, *arguments: Any) -> list[Any]:
    """After a system, arguments given by position arrive early, and those given by name do not."""
    given = [argument for argument in arguments if argument is not None]
    if not 2 <= len(given) <= count:
        raise InputError(f"with a state-space object, the call is {form}")
    return given + [None] * (count - len(given))


def _unless_zero(weight: Any) -> Any:
    """A plain 0 stands for zeros of any shape."""
    return None if isinstance(weight, numbers.Real) and weight == 0 else weight


def _matrix(name: str, value: Any, rows: int | None, columns: int | None, why: str) -> Array:
    if value is None:
        raise InputError(f"{name} is missing")
    return dense(finite_floats(name, shaped(name, real_entries(name, value), rows, columns, why)))


def _noise_factor(name: str, value: Any, size: int, why: str) -> Array:
    if value is not None and _unless_zero(value) is None:
        return np.empty((0, size))
    covariance = _matrix(name, value, size, size, why)
    found = factor_of(covariance)
    if found is None:
        raise InputError(f"{name} is a covariance, so it must be symmetric positive semidefinite")
    return found
