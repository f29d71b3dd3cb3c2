"""A sweep's `controller`: one gain, which the measures close round every case."""

from __future__ import annotations

import math
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from threadpoolctl import threadpool_limits

from singlq.core.control.lqr import Controller, lqr
from singlq.core.control.lyapunov import Lyapunov
from singlq.core.linalg.matrices import Array, dense
from singlq.core.problem import Problem
from singlq.digests import sha256
from singlq.errors import InputError, SinglqError
from singlq.families.doubts import caught_doubts
from singlq.families.draws import USERS_ERRORS
from singlq.families.family import Family, draws_its_plant
from singlq.families.python import FUNCTION_ARGUMENTS
from singlq.faults import nearest
from singlq.study.cases import Sample
from singlq.study.schema import ControllerSection

if TYPE_CHECKING:
    from singlq.study.grid import Sweep


@dataclass(frozen=True, eq=False)
class FixedController:
    K: Array
    facts: dict[str, Any]  # for the dataset and the report
    # For cost_excess: the matrices of the problem at `at`, and "X", that of K's cost there.
    nominal: dict[str, Array] = field(default_factory=dict)

    def digest(self, with_nominal: bool) -> str:
        matrices = {"K": self.K} | (self.nominal if with_nominal else {})
        parts = (f"{name}{M.shape}".encode() + M.tobytes() for name, M in matrices.items())
        return sha256(*parts, self.facts.get("doubt") or "")[:16]


def fixed_controller(section: ControllerSection, sweep: Sweep, needs_cost: bool) -> FixedController:
    """The gain as given, or as designed on the sweep's first family at the values of `at`."""
    label, family = next(iter(sweep.families.items()))
    if len(sweep.n) > 1:
        raise InputError("one gain fits one size, so give the sweep one n")
    if section.gain is not None and not (needs_cost or section.at):
        K = np.array(section.gain, dtype=float)
        if family.problem:
            check_shape(K, family.problem.B)
        return FixedController(K, {"gain": K.tolist(), "given": True})
    at = _nominal_values(section, sweep, family)
    problem = _problem_at(family, at, sweep)
    facts: dict[str, Any] = {"family": label, "at": at, "given": section.gain is not None}
    if section.gain is None:
        K, X = _designed(problem, section.bandwidth, facts)
    else:
        K = np.array(section.gain, dtype=float)
        X = _cost(problem, K)
    facts["gain"] = K.tolist()
    if not needs_cost:
        return FixedController(K, facts)
    if X is None or X.trace() <= 0:
        raise InputError(
            f"cost_excess compares with the gain's cost on {label}{_where(at)}, but there "
            + ("the loop is unstable (u = −Kx)" if X is None else "it costs nothing, or less")
            + ". Give other values under 'at', or leave cost_excess out"
        )
    nominal = {name: dense(matrix) for name, matrix in problem.matrices.items()}
    return FixedController(K, facts, nominal | {"X": X})


def _nominal_values(section: ControllerSection, sweep: Sweep, family: Family) -> dict[str, Any]:
    """What `at` leaves out is the median of its distribution, or the one value of its axis."""
    arguments = family.function.arguments if family.function else None
    is_random = draws_its_plant(family)
    free = [name for name in arguments.named if name not in FUNCTION_ARGUMENTS] if arguments else []
    valid = list(dict.fromkeys([*free, *sweep.parameter_names, *["seed"] * is_random]))
    for name in section.at:
        if name not in valid:
            hint = nearest(name, valid) if valid else "this family has no parameters"
            raise InputError(f"at: unknown name {name!r}; {hint}")
    at = {name: values[0] for name, values in sweep.parameters.items() if len(values) == 1}
    if isinstance(sweep.cases, Sample):
        at |= {name: each.median for name, each in sweep.cases.distributions.items()}
    at |= ({"seed": 0} if is_random else {}) | section.at
    if type(at.get("seed", 0)) is not int or at.get("seed", 0) < 0:
        raise InputError("at: a seed is a whole number from 0")
    optional = [name for name in free if arguments and name not in arguments.required]
    if missing := [name for name in sweep.parameter_names if name not in (*at, *optional)]:
        purpose = "to design for" if section.gain is None else "that cost_excess compares with"
        raise InputError(
            f"'at' needs a value for {', '.join(missing)}, to name the plant {purpose}"
        )
    return at


def _problem_at(family: Family, at: Mapping[str, Any], sweep: Sweep) -> Problem:
    case = {name: value for name, value in at.items() if name != "seed"}
    try:
        with family.function.files.in_working_folder() if family.function else nullcontext():
            return family.bound(case).instance(sweep.n[0], at.get("seed", 0), sweep.noise)(0.0)
    except USERS_ERRORS as error:
        raise InputError(f"the family raised {type(error).__name__}{_where(at)}: {error}") from None


def _designed(
    problem: Problem, bandwidth: float | None, facts: dict[str, Any]
) -> tuple[Array, Array | None]:
    try:
        # The gain's bits are its key in the cache, so they must not depend on the threads.
        with caught_doubts(), threadpool_limits(1):
            gains = lqr(problem, bandwidth=bandwidth)
    except SinglqError as error:
        raise InputError(f"there is no controller{_where(facts['at'])}: {error}") from None
    facts |= controller_facts(gains)
    is_free = gains.attained and not gains.S.any()
    return gains.K, gains.S if is_free else gains.achieved


def controller_facts(gains: Controller) -> dict[str, Any]:
    """What a dataset records of a design."""
    return {
        "gain": gains.K.tolist(),
        "poles": [[float(pole.real), float(pole.imag)] for pole in gains.E],
        "slowest_pole": float(gains.E.real.max()),
        "cost": float(gains.achieved.trace()),
        "least_cost": float(gains.S.trace()),
        "design": gains.design,
        "gain_margin": [None if math.isinf(factor) else factor for factor in gains.gain_margin],
    } | {name: getattr(gains, name) for name in ("bandwidth", "attained", "reliable", "doubt")}


def _cost(problem: Problem, K: Array) -> Array | None:
    """The matrix of K's cost, or None if its loop is unstable."""
    check_shape(K, problem.B)
    loop = Lyapunov(dense(problem.A) - problem.B @ K)
    if not loop.is_stable:
        return None
    if problem.C is not None:
        output = dense(problem.C) - problem.D @ K
        return loop.cost(output.T @ output)
    cross = problem.N @ K
    return loop.cost(dense(problem.Q) - cross - cross.T + K.T @ problem.R @ K)


def check_shape(K: Array, B: Array) -> None:
    n, m = B.shape
    if K.shape != (m, n):
        raise InputError(
            f"the gain is {K.shape[0]} × {K.shape[1]}, but the plant needs {m} × {n}: a row for "
            "each control, and a column for each state"
        )


def _where(at: Mapping[str, Any]) -> str:
    return " at " + ", ".join(f"{name} = {value}" for name, value in at.items()) if at else ""
