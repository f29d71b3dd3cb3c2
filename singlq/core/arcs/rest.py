"""The arcs that come to rest: the optimal ones where there is a least cost, or else extremals."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from singlq.core.arcs.flow import Flow, Modes
from singlq.core.arcs.image import NEAR, Image
from singlq.core.arcs.optimality import Optimality, assess, is_convex, of_bounded_cost
from singlq.core.arcs.reduction import Reduced, reduce_quietly
from singlq.core.control.decisions import Decided, check_problem, decide
from singlq.core.control.deflation import quotient
from singlq.core.control.design import UNSTABLE_WHEN_ROUNDED
from singlq.core.control.feedback import Feedback
from singlq.core.control.loop import arcs_loop, users_cost, users_gain
from singlq.core.control.lyapunov import balancing
from singlq.core.control.optimum import (
    beyond_control,
    describe_modes,
    find_optimum,
    not_stabilisable,
    regular_optimum,
)
from singlq.core.linalg.matrices import Array, dense
from singlq.core.linalg.subspace import null_space
from singlq.core.problem import Problem
from singlq.core.structure.chains import Chains, orthonormal_rows
from singlq.errors import SinglqError

# A motion that is unseen at the ends counts as another arc if its x or u is this large.
VISIBLE = 1e-3


@dataclass
class Rest:
    """The rows of `modes` and all rows below are in `units`; the rest is in the user's.

    Attributes
    ----------
    gain : gives the K of u = Kx, and any doubt that concerns K alone
    barriers : orthonormal rows that vanish on states that can come to rest, each with the reason
    off_arcs : rows that vanish on the smooth arcs, and that an impulse can make vanish
    has_others : whether extremals with a control leave x = 0 and come back to rest
    """

    units: Array
    modes: Modes
    eigenvalues: Array
    cost_matrix: Array
    gain: Callable[[], tuple[Array, str | None]]
    optimality: Optimality
    off_arcs: Array
    barriers: list[tuple[Array, str]] = field(default_factory=list)
    free_controls: int = 0
    has_others: bool = False
    doubt: str | None = None
    decided: Decided | None = None

    @cached_property
    def states(self) -> Image:
        n = len(self.cost_matrix)
        return Image(self.modes.output[:n], self.units[:n])

    @cached_property
    def after_impulses(self) -> Image:
        """The states that come to rest if they may jump first."""
        rows = np.vstack([self.off_arcs[:0], *(rows for rows, _ in self.barriers)])
        return Image(null_space(rows), self.units[: len(self.cost_matrix)])

    def barrier(self, x0: Array) -> str | None:
        """What keeps x0 from rest, other than the want of an impulse."""
        point = x0 / self.units[: len(x0)]
        for rows, reason in self.barriers:
            if np.linalg.norm(rows @ point) > NEAR * np.linalg.norm(point):
                return reason[0].upper() + reason[1:]
        return None


def arcs_to_rest(system: Problem | Reduced, level: float | None = None) -> Rest:
    """With a `level`, the units ignore entries below that share of their peers."""
    problem, reduced = (system.problem, system) if isinstance(system, Reduced) else (system, None)
    check_problem(problem)
    if reduced is None and level is None and (quick := regular_optimum(problem)):
        return _regular(problem, quick[0], -quick[1])
    try:
        structure, tol = (reduced.structure, reduced.frame.tol) if reduced else (None, None)
        return _optimal(problem, reduced, decide(problem, structure, tol).rebalanced(level))
    except SinglqError as error:
        found = _extremals(reduced or reduce_quietly(problem))
        barriers = [(np.eye(problem.n), str(error))]
        return replace(found, doubt=f"{error}. These arcs are only extremals", barriers=barriers)


def _regular(problem: Problem, P: Array, K: Array) -> Rest:
    loop, n = dense(problem.A) + problem.B @ K, problem.n
    scales = balancing(loop)
    output = np.vstack([np.eye(n), -P * scales, K * scales])
    return Rest(
        units=np.concatenate([scales, np.ones(n + problem.m)]),
        modes=Modes(output, loop * scales / scales[:, None]),
        eigenvalues=np.linalg.eigvals(loop),
        cost_matrix=P,
        gain=lambda: (K, None),
        optimality=of_bounded_cost(is_convex(problem), Chains((0,) * problem.m)),
        off_arcs=P[:0],
    )


def _optimal(problem: Problem, reduced: Reduced | None, whole: Decided) -> Rest:
    """Solve the problem on the states that have no part in a mode beyond the controls."""
    A, units, n = whole.matrices["A"], whole.units, problem.n
    stuck = beyond_control(A, whole.matrices["B"])
    barriers = [(stuck.T, not_stabilisable(A, stuck, units.time))] if stuck.size else []
    spanning, kept = quotient(stuck.T)
    if not kept.size:
        return replace(_extremals(reduced or reduce_quietly(problem)), barriers=barriers)
    if stuck.size and "Q" in whole.matrices and any(whole.chains.reaches):
        # The chains of the free controls need not be those of the states that are left.
        raise SinglqError(f"{barriers[0][1]}, and the cost may be unbounded below")
    decided, select = _restricted(whole, spanning.T, kept), np.eye(n)[kept]
    optimum, doubt = find_optimum(decided)
    feedback = Feedback(decided, optimum)
    if optimum.marginal.size:
        value = describe_modes(
            optimum.marginal.T @ optimum.part_loop @ optimum.marginal, units.time
        )
        reason = (
            f"the mode at the eigenvalue {value} is on the imaginary axis and unseen by the cost, "
            "so the least cost is approached but not attained"
        )
        barriers.append((orthonormal_rows(feedback.marginal_rows @ select)[0], reason))
    arcs = null_space(feedback.constraints)
    if whole.chains.reaches:
        with suppress(SinglqError):
            flow = _extremals(reduced or reduce_quietly(problem))
            if flow.states.rank == arcs.shape[1]:
                # Free controls are chosen as between fixed ends, so that long arcs tend to these.
                gain = np.ldexp(flow.gain()[0], units.states - units.controls[:, None])
                feedback.steer_as(gain @ spanning.T @ arcs @ arcs.T)

    def stabilising() -> tuple[Array, str | None]:
        if (loop := arcs_loop(decided, optimum, feedback, None)) is None:
            return users_gain(feedback.smooth_gain @ select, units), UNSTABLE_WHEN_ROUNDED
        return users_gain(loop.gain @ select, units), loop.rounding_doubt

    x, u = spanning.T @ arcs, feedback.smooth_gain @ arcs
    generator = arcs.T @ (A @ x + whole.matrices["B"] @ u)[kept]
    poles = np.linalg.eigvals(generator) if any(whole.chains.reaches) else optimum.poles
    output = np.vstack([x, -select.T @ optimum.cost @ arcs, u])
    modes = _with_stuck_costates(whole, stuck, Modes(output, generator))
    return Rest(
        units=units.of_coordinates(),
        modes=Modes(modes.output, np.ldexp(modes.generator, -units.time)),
        eigenvalues=(poles if poles.imag.any() else poles.real) * np.exp2(-units.time),
        cost_matrix=users_cost(select.T @ optimum.cost @ select, units) + 0.0,
        gain=stabilising,
        optimality=of_bounded_cost("C" in whole.matrices, whole.chains),
        off_arcs=feedback.off_arcs @ select,
        barriers=barriers,
        free_controls=len(whole.chains.reaches),
        doubt=doubt,
        decided=whole,
    )


def _restricted(whole: Decided, columns: Array, kept: Array) -> Decided:
    """The problem on the states x = `columns` x[kept]."""
    matrices = {name: M @ columns if name in "AQC" else M for name, M in whole.matrices.items()}
    matrices |= {name: matrices[name][kept] for name in "AB"}
    matrices |= {name: columns.T @ matrices[name] for name in "QN" if name in matrices}
    units = replace(whole.units, states=whole.units.states[kept])
    return replace(whole, matrices=matrices, units=units)


def _with_stuck_costates(whole: Decided, stuck: Array, modes: Modes) -> Modes:
    """The costates of the modes beyond the controls move too. Nothing depends on them."""
    given, n = whole.matrices, len(stuck)
    x, p, u = np.split(modes.output, [n, 2 * n])
    if "C" in given:
        slope = given["C"].T @ (given["C"] @ x + given["D"] @ u)
    else:
        slope = given["Q"] @ x + given["N"] @ u
    generator = linalg.block_diag(modes.generator, -stuck.T @ given["A"].T @ stuck)
    drive = stuck.T @ (slope - given["A"].T @ p - p @ modes.generator)
    generator[x.shape[1] :, : x.shape[1]] = drive
    return Modes(np.hstack([modes.output, np.pad(stuck, ((n, len(u)), (0, 0)))]), generator)


def _extremals(reduced: Reduced) -> Rest:
    """The decaying motions on M∞, whatever they cost."""
    n, flow = reduced.problem.n, Flow(reduced)
    modes = flow.modes(flow.decaying())
    states = Image(modes.output[:n], flow.units[:n])
    lift = states.preimage(np.eye(n))
    x, p, u = np.split(flow.units[:, None] * modes.output @ lift, [n, 2 * n])
    seen, optimality = null_space(states.kernel.T), assess(reduced)
    # An arc from x = 0 that is more than a costate has a control.
    others = np.abs(modes.output[2 * n :] @ states.kernel).max(initial=0)
    return Rest(
        units=flow.units,
        modes=modes,
        eigenvalues=np.linalg.eigvals(seen.T @ modes.generator @ seen),
        cost_matrix=-(x.T @ p + p.T @ x) / 2,
        gain=lambda: (u, None),
        optimality=optimality,
        off_arcs=x[:0],
        free_controls=reduced.structure.free_controls,
        has_others=bool(others > VISIBLE) and not optimality.convex,
        doubt=reduced.doubt,
    )
