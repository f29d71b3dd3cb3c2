"""`least_cost`, and `lqr` and `lqe` in the forms that python-control has."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from singlq.core.control.arguments import check_options, control_problem, filter_problem
from singlq.core.control.decisions import check_problem
from singlq.core.control.design import Design, find_design, solve_whole
from singlq.core.control.loop import users_cost
from singlq.core.control.margin import gain_margin
from singlq.core.control.optimum import regular_optimum
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.errors import NoLeastCostError, warn_unreliable


class _Gains:
    """Three arrays that unpack, and what is known of them."""

    _names: str

    def __init__(self, gain: Array, found: Design, problem: Problem):
        self._arrays, self._loop = (gain, found.S, found.E), (problem.A, problem.B, found.K)
        self.design = found.name
        self.E, self.achieved = found.E, found.achieved
        self.bandwidth, self.doubt = found.bandwidth, found.doubt

    @property
    def attained(self) -> bool:
        """Whether the gain has the least cost from every state, so that no bandwidth is needed."""
        return self.bandwidth is None

    @cached_property
    def gain_margin(self) -> tuple[float, float]:
        """The factors (low, high) on the gain between which the loop is stable."""
        A, B, K = self._loop
        return gain_margin(dense(A), B, K)

    @property
    def extra_cost(self) -> float:
        """What the gain costs above the least cost: the trace of `achieved` less that of S or P."""
        return max(0.0, float((self.achieved - self._arrays[1]).trace()))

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
        low, high = self.gain_margin
        return (
            f"{start}{np.array2string(gain, precision=6, separator=', ', prefix=start)},\n"
            f"    slowest pole={poles.real.max():.6g}, trace {self._names[1]}={least.trace():.6g}, "
            f"trace achieved={self.achieved.trace():.6g},\n"
            f"    design={self.design!r}, gain_margin=({low:.4g}, {high:.4g}),\n"
            f"    attained={self.attained}, bandwidth={bandwidth}, reliable={self.reliable})"
        )


class Controller(_Gains):
    """What `lqr` returns. It unpacks as K, S, E."""

    _names = "KSE"

    def __init__(self, found: Design, problem: Problem):
        super().__init__(found.K, found, problem)
        self.K, self.S = found.K, found.S


class Estimator(_Gains):
    """What `lqe` returns. It unpacks as L, P, E."""

    _names = "LPE"

    def __init__(self, dual: Design, problem: Problem):
        super().__init__(dual.K.T, dual, problem)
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
    *,
    method: str | None = None,
    integral_action: Any = None,
    design: str | None = None,
) -> Controller:
    """The state feedback u = −Kx for ẋ = Ax + Bu and the cost ∫ xᵀQx + 2xᵀNu + uᵀRu, for any R.

    Call it as `lqr(A, B, Q, R[, N])`, `lqr(system, Q, R[, N])` or `lqr(problem)`.

    K always stabilises. With a regular R it is the usual optimal gain. With a singular one the
    optimum starts with an impulse, which no gain can give, and K comes near it.

    Parameters
    ----------
    bandwidth : the speed of the poles that stand in for an impulse. A higher one costs less, with
        a larger gain. By default it follows from the plant.
    method : python-control's "slycot" or "scipy". It changes nothing, as singlq has one solver.
    integral_action : a matrix C. The integrals of Cx become further states, after those of x, so
        Q and N must have rows for them.
    design : "arcs" is optimal from the states that need no impulse, and pulls the others onto
        those. "riccati" is the optimal gain for R + εI, with ε set by the bandwidth. By default it
        is "arcs", unless that gain is fragile, cannot be rounded, or is needlessly large.

    Returns
    -------
    A result that unpacks as K, S and E: the gain, the matrix of the least cost xᵀSx, and the
    eigenvalues of A − BK. `achieved` is the matrix of the cost that K really has, which tends to S
    as the bandwidth grows. It also has `design`, `gain_margin`, `extra_cost`, `attained`,
    `bandwidth`, `reliable` and `doubt`.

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
    check_options(bandwidth, method, design)
    problem = control_problem(A, B, Q, R, N, integral_action)
    return Controller(_design(problem, bandwidth, design), problem)


def lqe(
    A: Any,
    G: Any = None,
    C: Any = None,
    QN: Any = None,
    RN: Any = None,
    *sixth: Any,
    bandwidth: float | None = None,
    NN: Any = None,
    method: str | None = None,
    design: str | None = None,
) -> Estimator:
    """The gain of the filter x̂' = Ax̂ + Bu + L(y − Cx̂), where some sensors may have no noise.

    The plant is ẋ = Ax + Bu + Gw and y = Cx + v, and the white noises w and v have the covariances
    QN and RN, and the cross covariance NN. Call it as `lqe(A, G, C, QN, RN[, NN])`, or as
    `lqe(system, QN, RN[, NN])` with G = B. A sixth argument that is a scalar is the bandwidth.

    It is the dual of `lqr`. The result unpacks as L, P and E: the gain, the least covariance of the
    error, and the eigenvalues of A − LC. `achieved` is the covariance that L really gives.

    >>> L, P, E = lqe([[0, 1], [0, 0]], [0, 1], [1, 0], 1, 0, bandwidth=10)
    >>> L.round(9).tolist(), P.tolist()
    ([[20.0], [100.0]], [[0.0, 0.0], [0.0, 0.0]])
    """
    problem, bandwidth = filter_problem(A, G, C, QN, RN, sixth, NN, bandwidth)
    check_options(bandwidth, method, design)
    try:
        return Estimator(_design(problem, bandwidth, design), problem)
    except NoLeastCostError as error:
        dual = str(error).replace("stabilisable", "detectable")
        raise NoLeastCostError(
            dual.replace("beyond the controls", "unseen by the sensors")
        ) from None


def _design(problem: Problem, bandwidth: float | None, name: str | None) -> Design:
    found = find_design(problem, bandwidth and float(bandwidth), name)
    if found.doubt:
        warn_unreliable(found.doubt, stacklevel=4)
    return found
