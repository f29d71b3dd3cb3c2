"""The arc over a finite time, to a fixed end or a free one, as a sum of modes."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import linalg

from singlq.core.arcs.check import check_times
from singlq.core.arcs.flow import Flow
from singlq.core.arcs.frame import Frame
from singlq.core.arcs.image import NEAR, ZERO_BELOW, Image
from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import assess
from singlq.core.arcs.path import Path, Request, without_rounding
from singlq.core.arcs.reduction import Reduced
from singlq.core.arcs.regulator import impulse_needed
from singlq.core.arcs.rest import VISIBLE
from singlq.core.arcs.riccati_sweep import HARMLESS_GROWTH
from singlq.core.control.deflation import factor_of
from singlq.core.control.optimum import beyond_control, describe_modes
from singlq.core.linalg.matrices import EPS, Array, dense
from singlq.core.linalg.subspace import orthonormal_columns
from singlq.core.structure.staircase.balance import ROUNDING_LEVEL, Units, balance
from singlq.errors import InputError, NoArcError

# Coefficients this much larger than the end states leave fewer than about seven digits.
MAX_AMPLIFICATION = 1e8
# Controls are expensive if B is this small in units where A and the weights have the size 1.
WEAK_DRIVE = 1e-2
# A growing mode that meets the condition of a free end this nearly is all but unseen by the cost.
UNSEEN = 1e-4


class Motions:
    """All extremals over a horizon, as linear functions of coefficients, in balanced units.

    Modes that grow are anchored at the end and the others at the start, so none is large.
    """

    def __init__(self, reduced: Reduced, horizon: float):
        flow, self._horizon = Flow(reduced), horizon
        growths = flow.eigenvalues.real * horizon
        self.growth, self.poles = growths.max(initial=0), flow.eigenvalues
        grows = growths > _widest_gap(growths)
        early, late = self._early, self._late = flow.modes(~grows), flow.modes(grows)
        at_start = np.hstack([early.output, late.output @ late.propagator(-horizon)])
        at_end = np.hstack([early.output @ early.propagator(horizon), late.output])
        if not np.isfinite([at_start, at_end]).all():
            raise InputError(f"the horizon {horizon:g} is too long for double precision")
        # Marginal modes grow as powers.
        self._sizes = np.maximum(1, np.linalg.norm(at_end[: 2 * reduced.problem.n], axis=0))
        self.at_start, self.at_end = at_start / self._sizes, at_end / self._sizes

    @property
    def growing(self) -> Array:
        """Columns that span the (x, p, u) of the modes that grow."""
        return self._late.output

    def sample(self, times: Array, coefficients: Array) -> Array:
        early, late = np.split(coefficients / self._sizes, [len(self._early.generator)])
        backwards = self._late.at(times[::-1] - self._horizon, late)
        return np.asarray(self._early.at(times, early) + backwards[::-1])


def by_modes(
    request: Request, reduced: Reduced, impulses: Impulses | None, level: float | None
) -> Path:
    """With a `level`, the units ignore entries below that share of their peers.

    If every control is expensive, the costate may be as small as the state weight, or as large as
    it takes to move the state. So the arc is solved again until the unit of cost suits its costate.
    """
    problem, frame, n = reduced.problem, reduced.frame, reduced.problem.n
    solve = partial(_in_frame, request, impulses)
    given = {name: dense(matrix) for name, matrix in problem.matrices.items()}
    matrices, units = balance(given, level or ROUNDING_LEVEL)

    def in_units(chosen: Units) -> Reduced:
        again = Frame(problem, reduced.structure, frame.method, frame.tol, chosen)
        return Reduced(problem, reduced.structure, again)

    drive = np.abs(matrices["B"]).max(initial=0)
    if not 0 < drive < WEAK_DRIVE:
        return solve(in_units(units) if level else reduced)[0]
    shift, best = -round(np.log2(drive)), None
    while True:
        shifted = units.followed_by(Units(np.zeros(n, int), np.full(problem.m, shift), 0, -shift))
        try:
            path, costate = solve(in_units(shifted))
        except NoArcError:
            if best is None:
                raise
            return best
        if best and (path.doubt or path.moves_further_than(best)):
            return best
        if shift == 0 or costate > WEAK_DRIVE**2:
            return path
        best, shift = path, max(0, shift + round(np.log2(max(costate, EPS)) / 2))


def _in_frame(request: Request, impulses: Impulses | None, reduced: Reduced) -> tuple[Path, float]:
    """The arc, and the size of its costate beside its state's, in the units of the frame."""
    given, terminal, horizon = request.ends, request.terminal, request.horizon
    n, units, motions = reduced.problem.n, reduced.frame.units, Motions(reduced, horizon)
    optimality, doubt, of_x = assess(reduced), reduced.doubt, units[:n]
    allowed, last_jump = np.eye(motions.at_end.shape[1]), np.zeros((n, n))
    if terminal is not None:
        if impulses:
            last_jump, factor = impulses.last_jump(terminal)
            terminal = factor.T @ factor + impulses.storage
        elif factor_of(terminal) is None:
            verdict = "undecided" if optimality.convex else optimality.verdict
            optimality = replace(optimality, convex=False, verdict=verdict)
        # p = −Fx at the end.
        weight = terminal * of_x / units[n : 2 * n, None]
        rows = orthonormal_columns(np.vstack([weight.T, np.eye(n)])).T
        free_end = Image(rows @ motions.at_end[: 2 * n], np.ones(n))
        allowed = free_end.kernel
        if free_end.is_doubtful:
            doubt = doubt or "double precision does not settle which arcs suit the free end"
        if motions.growth > HARMLESS_GROWTH and _lets_grow(rows, motions, reduced):
            doubt = doubt or "the cost hardly sees a mode that grows, so rounding decides the arc"
        if 0 < horizon * np.abs(reduced.frame.velocity).max() < 1 / MAX_AMPLIFICATION:
            doubt = doubt or "the horizon is so short for this plant that rounding swamps the cost"

    reach = impulses.directions(of_x) if impulses else np.empty((n, 0))
    smooth = np.vstack([motions.at_start[:n], motions.at_end[:n]][: len(given)]) @ allowed
    jumping = linalg.block_diag(*[-reach, reach][: len(given)])
    joined = Image(np.hstack([smooth, jumping]), np.tile(of_x, len(given)))
    ends = joined.project(given.ravel()) if request.nearest else given.ravel()
    goal = "joins the states x0 and x1" if terminal is None else "leads from x0 to a free end"
    joined.require(
        ends,
        f"no arc {goal} in this time",
        lambda: _obstacle(reduced, given, horizon, optimality.convex, impulses is not None),
    )
    found, count = joined.preimage(ends), smooth.shape[1]
    # Where free controls can either steer or jump, take the solution with the smallest jumps.
    idle = Image(joined.kernel[count:], np.ones(jumping.shape[1]), zero_below=1e3 * ZERO_BELOW)
    found -= joined.kernel @ idle.preimage(found[count:])
    if np.linalg.norm(found) > MAX_AMPLIFICATION * np.linalg.norm(ends.reshape(-1, n) / of_x):
        doubt = doubt or "the end states are barely within reach, so the arc has few correct digits"

    others, coefficients = 0.0, allowed @ found[:count]
    if joined.kernel.size and not (optimality.convex or impulses):  # else no points are conjugate
        unseen = [
            motions.sample(np.linspace(0, horizon, 12), c) for c in (allowed @ joined.kernel).T
        ]
        others = np.abs(np.delete(unseen, np.s_[n : 2 * n], axis=2)).max()
    first, last = (units * (matrix @ coefficients) for matrix in (motions.at_start, motions.at_end))
    jumps = found[count:].reshape(len(given), -1) @ reach.T * of_x
    # Along an extremal the running cost is d(½xᵀp)/dt. At a free end, ½xᵀp cancels ½xᵀFx.
    cost = -first[:n] @ first[n : 2 * n] / 2
    if terminal is None:
        cost += last[:n] @ last[n : 2 * n] / 2
    else:
        jumps = np.vstack([jumps, last_jump @ last[:n]])
    if impulses:
        cost += impulses.cost(first[:n] - jumps[0], first[:n])
        cost += impulses.cost(last[:n], last[:n] + jumps[1]) if terminal is None else 0
    times, checked = request.times_up_to(horizon), check_times(horizon, motions.poles)
    path = Path(
        times=times,
        points=motions.sample(times, coefficients) * units,
        poles=motions.poles,
        check_times=checked,
        check_points=motions.sample(checked, coefficients) * units,
        ends=ends.reshape(-1, n),
        terminal=np.zeros((n, n)) if request.terminal is None else request.terminal,
        cost=float(cost),
        moved=float(np.linalg.norm(ends - given.ravel())),
        free_controls=reduced.structure.free_controls,
        has_others=bool(others > VISIBLE),
        optimality=optimality,
        doubt=doubt or (impulses.doubt if impulses else None),
        jumps=without_rounding(jumps, given, of_x),
        impulses=impulses,
    )
    x, p = np.abs(np.array([first, last]) / units)[:, : 2 * n].reshape(2, 2, n).max(axis=(0, 2))
    return path, float(p / x) if x else 1.0


def _lets_grow(end_rows: Array, motions: Motions, reduced: Reduced) -> bool:
    """Whether growing modes alone all but suit the free end. Free controls are left out."""
    orbits = reduced.balanced_gauge_orbits
    growing = motions.growing[: len(orbits)]
    growing = growing - orbits @ (orbits.T @ growing)
    left, sizes, _ = np.linalg.svd(growing, full_matrices=False)
    steered = Image(end_rows @ orbits, np.ones(len(end_rows)))
    missed = steered.constraints @ end_rows @ left[:, sizes > NEAR]
    return Image(missed, np.ones(len(missed)), UNSEEN).kernel.size > 0


def _obstacle(reduced: Reduced, given: Array, horizon: float, convex: bool, impulses: bool) -> str:
    """Why no arc fits the given states."""
    problem, of_x = reduced.problem, reduced.frame.units[: reduced.problem.n]
    A = dense(problem.A) * of_x / of_x[:, None]
    # Shifted far enough right, every mode beyond the controls is found.
    stuck = beyond_control(A + 2 * np.linalg.norm(A, 1) * np.eye(len(A)), problem.B / of_x[:, None])
    if stuck.size and len(given) == 2:
        drift, (first, last) = stuck.T @ A @ stuck, given / of_x @ stuck
        with np.errstate(all="ignore"):
            missed = linalg.expm(drift * horizon) @ first - last
        if not np.linalg.norm(missed) <= NEAR * np.linalg.norm(given / of_x):
            return f"The mode at the eigenvalue {describe_modes(drift, 0)} is beyond the controls"
    if reduced.frame.on_z.size and not impulses:
        return impulse_needed(convex, reduced.doubt)
    if reduced.doubt:
        return f"This is unsure, as {reduced.doubt}"
    if convex:
        return "The controls move some state too weakly for double precision"
    return "The ends are conjugate points, so the cost is unbounded below"


def _widest_gap(growths: Array) -> float:
    """A level of growth, between 1 and 4 e-folds, that parts no cluster of eigenvalues."""
    levels = np.sort(np.concatenate([[1, 4], np.clip(growths, 1, 4)]))
    widest = np.diff(levels).argmax()
    return float(levels[widest : widest + 2].mean())
