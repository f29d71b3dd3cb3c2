"""The problem that a call of lqr, lqi, lqry, care or icare solves.

The forms of the calls are those of MATLAB's Control System Toolbox and Octave's control package.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
import scipy.linalg

from singlq.core.linalg.matrices import Array, describe_shape
from singlq.errors import InputError
from singlq.io.script.arithmetic import Arithmetic
from singlq.io.script.expressions import Evaluator
from singlq.io.script.models import DISCRETE_MODEL, model_of
from singlq.io.script.tokens import Token, arguments_at, source_of
from singlq.io.script.workspace import Workspace

Kind = Literal["regulator", "estimator", "discrete"]

# The arguments in their order, and how many are needed. A model may stand for those before Q.
FORMS = {
    "lqr": ("ABQRNE", 4),
    "lqr2": ("ABQRN", 4),  # its name in old releases
    "lqi": ("ABCDQRN", 6),
    "lqry": ("ABCDQRN", 6),
    "care": ("ABQRNE", 3),
    "icare": ("ABQRNEG", 3),
}
_OTHERS: dict[str, Kind] = {
    **dict.fromkeys(("dlqr", "dlqry", "lqrd", "dare", "idare", "dlqe", "kalmd"), "discrete"),
    **dict.fromkeys(("lqe", "lqew", "kalman"), "estimator"),
}
_HARMLESS_OPTIONS = ("report", "factor", "nobalance", "noscaling")


@dataclass
class Call:
    name: str
    line: int
    lines: range  # of its statement
    kind: Kind = "regulator"
    fault: str = ""  # why it gives no problem
    has_values: bool = False  # whether all its arguments could be worked out
    matrices: dict[str, Array] = field(default_factory=dict)  # A, B, Q, R, and perhaps N and E
    sources: dict[str, str] = field(default_factory=dict)  # the text of each argument
    notes: list[str] = field(default_factory=list)

    def __str__(self) -> str:
        return f"the call of {self.name} on line {self.line}"

    def is_same_as(self, other: Call) -> bool:
        ours, theirs = self.matrices, other.matrices
        return ours.keys() == theirs.keys() and all(
            np.array_equal(ours[x], theirs[x]) for x in ours
        )


def calls_in(tokens: list[Token], workspace: Workspace, arithmetic: Arithmetic) -> Iterator[Call]:
    """The calls in one statement, with the values that their arguments have in `workspace`."""
    lines = range(tokens[0].line, tokens[-1].line + 1)
    is_anonymous = False
    for place, name in enumerate(tokens[:-1]):
        is_anonymous |= name == "@"
        if not (name in FORMS or name in _OTHERS) or tokens[place + 1] != "(":
            continue
        is_field_or_target = tokens[place - 1] == "." or (place == 0 and "=" in tokens)
        if workspace.has(name) or is_field_or_target:
            continue
        call = Call(str(name), name.line, lines, _OTHERS.get(name, "regulator"))
        try:
            if tokens[-1].type == "FAULT":
                raise InputError(tokens[-1])
            if is_anonymous:
                raise InputError("it is in an anonymous function")
            if not workspace.is_builtin(name):
                workspace.find(name)  # raises why it may be another function
            if name in FORMS:
                with np.errstate(all="ignore"):  # the problem refuses an infinite entry
                    _read(call, arguments_at(tokens, place + 1)[0], workspace, arithmetic)
        except InputError as error:
            call.fault, call.matrices = str(error), {}
            call.kind = "discrete" if DISCRETE_MODEL in call.fault else call.kind
        yield call


def _read(
    call: Call, arguments: list[list[Token]], workspace: Workspace, arithmetic: Arithmetic
) -> None:
    # An estimator is designed as the regulator of Aᵀ and Cᵀ.
    if arguments[1:] and all(map(_is_transposed, arguments[:2])):
        call.kind = "estimator"
    given = _arguments(call, arguments, workspace, Evaluator(workspace.find, arithmetic))
    if np.any(given.get("Ts", 0)):
        call.kind = "discrete"
        raise InputError("its model has a sample time")
    if np.any(given.get("G", 0)):
        raise InputError("with a G, it names no B and R. If G is −BR⁻¹Bᵀ, give those instead")
    for matrix in given.values():
        arithmetic.spend(*matrix.shape)
    call.matrices = _problem(call, given, arithmetic)


def _is_transposed(tokens: list[Token]) -> bool:
    return bool(tokens) and (tokens[-1].type == "TRANSPOSE" or tokens[0] == "transpose")


def _arguments(
    call: Call, arguments: list[list[Token]], workspace: Workspace, evaluator: Evaluator
) -> dict[str, Array]:
    """The values by their roles, without those that are given as []."""
    roles, needed = FORMS[call.name]
    arguments = [x for x in arguments if "".join(x).strip("'\"").lower() not in _HARMLESS_OPTIONS]
    given = dict((model_of(arguments[0], workspace, evaluator) if arguments else None) or {})
    if "den" in given:
        raise InputError("its model is a transfer function, which has no states to weight")
    if given:
        model, first = source_of(arguments.pop(0)), roles.index("Q")
        call.sources = dict.fromkeys(given, model)
        roles, needed = roles[first:], needed - first
    for role, tokens in zip(roles, arguments, strict=False):
        given[role], call.sources[role] = evaluator.evaluate(tokens), source_of(tokens)
    call.has_values = True
    if not needed <= len(arguments) <= len(roles):
        raise InputError(f"it has too {'few' if len(arguments) < needed else 'many'} arguments")
    return {role: matrix for role, matrix in given.items() if matrix.size}


def _problem(call: Call, given: dict[str, Array], arithmetic: Arithmetic) -> dict[str, Array]:
    def take(role: str, rows: int | None, columns: int | None) -> Array:
        if (matrix := given.get(role)) is None:
            raise InputError(f"its {role} is empty")
        shape = rows or matrix.shape[0], columns or matrix.shape[1]
        arithmetic.spend(*shape)
        if matrix.size == 1 and shape != (1, 1) and role in "QR":
            call.notes.append(f"{role} is the scalar {matrix.item():g} times the identity.")
            return np.asarray(matrix * np.eye(*shape))
        if matrix.size == 1 and role in "DN" and not matrix.any():
            return np.zeros(shape)
        if matrix.shape != shape:
            raise InputError(
                f"its {role} must be {describe_shape(shape)}, but {call.sources[role]} is "
                + describe_shape(matrix.shape)
            )
        return matrix

    zero, one = np.zeros((1, 1)), np.ones((1, 1))
    given = {"N": zero, "D": zero} | ({"R": one} if "care" in call.name else {}) | given
    n = len(take("A", None, None))
    A, B = take("A", n, n), take("B", n, None)
    m, weighted = B.shape[1], n
    E = take("E", n, n) if "E" in given else None
    if call.name in ("lqi", "lqry"):
        C = take("C", None, n)
        D = take("D", p := len(C), m)
        weighted = p if call.name == "lqry" else n + p
    Q, R, N = take("Q", weighted, weighted), take("R", m, m), take("N", weighted, m)
    if call.name == "lqi":
        A, B = np.block([[A, np.zeros((n, p))], [0 - C, np.zeros((p, p))]]), np.vstack([B, 0 - D])
        E = None if E is None else scipy.linalg.block_diag(E, np.eye(p))
        call.notes.append("The plant's states are followed by the integral of r − y.")
    if call.name == "lqry":
        # [y; u] = T [x; u]
        arithmetic.spend(p + m, n + p + 2 * m)
        T, weight = np.block([[C, D], [np.zeros((m, n)), np.eye(m)]]), np.block([[Q, N], [N.T, R]])
        weight = arithmetic.apply(T.T, "*", arithmetic.apply((weight + weight.T) / 2, "*", T))
        Q, N, R = weight[:n, :n], weight[:n, n:], weight[n:, n:]
        call.notes.append("The call weights y = Cx + Du; here the cost is written in x and u.")
    optional = {"N": N if N.any() else None, "E": E}
    return {"A": A, "B": B, "Q": Q, "R": R} | {k: x for k, x in optional.items() if x is not None}
