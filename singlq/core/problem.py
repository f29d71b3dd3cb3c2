"""The linear-quadratic problem, and the one place where its matrices are validated."""

from __future__ import annotations

import warnings
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from singlq.core.linalg.matrices import (
    Array,
    Matrix,
    dense,
    describe_shape,
    finite_floats,
    largest,
    real_entries,
    rounds_as_float,
    shaped,
)
from singlq.core.linalg.realisation import MAX_CONDITION, realise, without_descriptor
from singlq.errors import InputError, warn_unreliable

# Relative asymmetry up to this is put down to rounding, as in a product G D Gᵀ.
ROUNDING_ASYMMETRY = 1e-12


class Problem:
    """Dynamics ẋ = Ax + Bu with the cost ∫ ½xᵀQx + xᵀNu + ½uᵀRu, where R may be singular.

    Parameters
    ----------
    A : (n, n) dense or scipy.sparse, or a python-control or scipy state-space object.
        `Problem(system, Q)` takes its A and B; `Problem(system)` is `from_output(system)`,
        which also takes a transfer function.
    B : (n, m)
    Q : (n, n) dense or scipy.sparse
    N : (n, m), zero by default
    R : (m, m), zero by default

    A scalar or a flat vector is taken in the only shape that fits. Entries may be floats,
    integers, fractions or sympy numbers. Q and R are quadratic forms: their symmetric parts are
    used, with a warning if they differ from them by more than rounding.

    Raises
    ------
    InputError
        (a ValueError) naming the matrix that has a wrong shape, or a NaN, inf or complex entry.

    Examples
    --------
    >>> Problem([[0, 1], [0, 0]], [0, 1], np.eye(2))
    Problem(n=2, m=1)
    """

    A: Matrix
    B: Array
    N: Array
    R: Array
    C: Matrix | None = None
    D: Array | None = None

    def __init__(
        self, A: Any, B: Any = None, Q: Any = None, *more: Any, N: Any = None, R: Any = None
    ):
        if more:
            raise InputError(
                "R and N go by name, so that they cannot be swapped: write "
                + ("Problem(system, Q, R=R" if _is_system(A) else "Problem(A, B, Q, R=R")
                + (", N=N)" if more[1:] or _is_system(A) else ")")
            )
        if _is_transfer_function(A) and any(given is not None for given in (B, Q, N, R)):
            raise InputError(
                "a transfer function has no states to weight. Problem(system) has its output as "
                "the cost; for Q, convert it to state space first"
            )
        if _is_system(A):
            if B is not None and Q is not None:
                raise InputError(
                    "a system already has B: write Problem(system, Q, R=R), with R by name"
                )
            Q = B if Q is None else Q
            A, B, C, D = state_space_matrices(A)
            if Q is None and N is None and R is None:
                self._take_dynamics(A, B)
                self._take_output(C, D)
                return
        self._take_dynamics(A, B)
        n, m = self.n, self.m
        self.Q = self._symmetric("Q", self._take("Q", Q, n, n, "the size of A"))
        N = np.zeros((n, m)) if N is None else N
        R = np.zeros((m, m)) if R is None else R
        self.N = dense(self._take("N", N, n, m, "the shape of B"))
        self.R = dense(self._symmetric("R", self._take("R", R, m, m, f"B is {n} × {m}")))

    @classmethod
    def from_output(cls, A: Any, B: Any = None, C: Any = None, D: Any = None) -> Problem:
        """The problem with the cost ∫ ½‖Cx + Du‖², where C is (p, n) and D is (p, m).

        The factors are kept, since rounding CᵀC can change the structure. A state-space object
        or a transfer function may stand in for all four matrices.

        >>> Problem.from_output([[0, 1], [0, 0]], [0, 1], [1, 0]).Q.tolist()
        [[1.0, 0.0], [0.0, 0.0]]
        """
        if _is_system(A):
            if B is not None or C is not None or D is not None:
                raise InputError("give a system alone: it already has B, C and D")
            A, B, C, D = state_space_matrices(A)
        problem = cls.__new__(cls)
        problem._take_dynamics(A, B)
        problem._take_output(C, D)
        return problem

    @property
    def n(self) -> int:
        """The number of states."""
        return int(self.A.shape[0])

    @property
    def m(self) -> int:
        """The number of controls."""
        return int(self.B.shape[1])

    @cached_property
    def Q(self) -> Matrix:
        """The state weight. From factors it is formed only on demand: it may be far larger."""
        assert self.C is not None
        product = self.C.T @ self.C
        return sparse.csr_array(product) if sparse.issparse(product) else product

    @property
    def matrices(self) -> dict[str, Matrix]:
        """The matrices that define the problem: A, B, Q, N, R or A, B, C, D."""
        return {name: getattr(self, name) for name in ("ABQNR" if self.C is None else "ABCD")}

    @property
    def unrounded(self) -> dict[str, Matrix]:
        """`matrices` before fractions and large integers were rounded, or Q and R symmetrised."""
        return self.matrices | self._originals

    def replace(self, **matrices: Any) -> Problem:
        """A copy with some of `matrices` replaced."""
        return (Problem if self.C is None else Problem.from_output)(**(self.unrounded | matrices))

    def __repr__(self) -> str:
        return f"Problem(n={self.n}, m={self.m})"

    def _take(self, name: str, value: Any, rows: int | None, cols: int | None, why: str) -> Matrix:
        if value is None:
            raise InputError(f"{name} is missing")
        entries = shaped(name, real_entries(name, value), rows, cols, why)
        if rounds_as_float(entries):
            self._originals[name] = entries.copy()
        return finite_floats(name, entries)

    def _take_dynamics(self, A: Any, B: Any) -> None:
        self._originals: dict[str, Matrix] = {}
        self.A = self._take("A", A, None, None, "")
        n = self.n
        if self.A.shape != (n, n) or n == 0:
            raise InputError(
                f"A must be square and not empty, but it is {describe_shape(self.A.shape)}"
            )
        self.B = dense(self._take("B", B, n, None, f"A is {n} × {n}"))

    def _take_output(self, C: Any, D: Any) -> None:
        self.C = self._take("C", C, None, self.n, f"A is {self.n} × {self.n}")
        outputs = self.C.shape[0]
        # MATLAB's ss(A, B, C, 0) has made a scalar 0 the usual way to write "no D".
        if D is None or (
            (given := real_entries("D", D)).shape in ((), (1, 1)) and given.sum() == 0
        ):
            D = np.zeros((outputs, self.m))
        self.D = dense(self._take("D", D, outputs, self.m, "the rows of C by the columns of B"))
        self.N = self.C.T @ self.D
        self.R = self.D.T @ self.D

    def _symmetric(self, name: str, form: Matrix) -> Matrix:
        asymmetry = largest(form - form.T)
        if asymmetry == 0:
            return form
        if asymmetry > ROUNDING_ASYMMETRY * largest(form):
            warnings.warn(
                f"{name} is not symmetric; using ({name} + {name}ᵀ)/2, which gives the same cost",
                stacklevel=3,
            )
            self._originals.setdefault(name, form)
        return form / 2 + form.T / 2


def _is_transfer_function(value: Any) -> bool:
    return hasattr(value, "dt") and not hasattr(value, "B")


def _is_system(value: Any) -> bool:
    return _is_transfer_function(value) or all(hasattr(value, name) for name in "ABCD")


def state_space_matrices(system: Any) -> tuple[Any, Any, Any, Any]:
    """A, B, C and D of a system object. For E ẋ = Ax + Bu, the first two are E⁻¹A and E⁻¹B."""
    if getattr(system, "dt", None):
        raise InputError(
            f"the system is discrete-time (dt = {system.dt}); singlq handles continuous time only"
        )
    if hasattr(system, "gain"):  # scipy's zeros, poles and gain, whose to_tf drops a small gain
        return realise(system.gain * np.poly(system.zeros), np.poly(system.poles))
    if _is_transfer_function(system):
        if not hasattr(system, "den"):
            raise InputError(f"a {type(system).__name__} has no state-space matrices")
        if not hasattr(system, "ninputs"):
            return realise(system.num, system.den)
        if system.issiso():
            return realise(system.num[0][0], system.den[0][0])
        try:
            system = system.to_ss()  # with several inputs or outputs, a minimal realisation
        except (ValueError, NotImplementedError) as error:
            raise InputError(f"python-control cannot realise the system: {error}") from None
    if (E := getattr(system, "E", None)) is None or 0 in np.shape(E):
        return system.A, system.B, system.C, system.D
    given = Problem.__new__(Problem)
    given._take_dynamics(system.A, system.B)
    A, B = (given._originals.get(name, getattr(given, name)) for name in "AB")
    A, B, condition = without_descriptor(E, A, B)
    if condition > MAX_CONDITION:
        warn_unreliable(
            f"E has the condition number {condition:.1e}, so E⁻¹A and E⁻¹B may have lost "
            f"{np.log10(condition):.0f} of their 16 digits",
            stacklevel=4,
        )
    return A, B, system.C, system.D
