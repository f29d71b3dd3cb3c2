"""The arc to a free end under a convex cost, by the Riccati equation of its regular part.

A free end lets an unstable mode grow if the cost does not see it. A sum of modes cannot show that,
as the least rounding error in the costate makes it pay to hold the mode back.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from singlq.core.arcs.check import check_times
from singlq.core.arcs.image import NEAR, Image
from singlq.core.arcs.impulses import Impulses
from singlq.core.arcs.optimality import of_bounded_cost
from singlq.core.arcs.path import Path, Request, without_rounding
from singlq.core.arcs.regulator import impulse_needed
from singlq.core.arcs.riccati_sweep import RiccatiSweep
from singlq.core.control.decisions import Decided
from singlq.core.control.deflation import RegularPart, regular_part
from singlq.core.control.feedback import zero_output_gains
from singlq.core.control.riccati import hamiltonian
from singlq.core.linalg.matrices import EPS, Array
from singlq.core.linalg.subspace import null_space
from singlq.core.structure.chains import Chains, orthonormal_rows, walk
from singlq.errors import InputError

# The sweep keeps three square matrices for each time. It is not used if one kind has more entries.
MAX_ENTRIES = 20_000_000


def to_free_end(request: Request, impulses: Impulses) -> Path | None:
    """None if the end would have to jump but may not, or if the problem is too large."""
    assert request.terminal is not None
    decided, n = impulses.convex, len(request.terminal)
    units = decided.units.of_coordinates()
    of_x, of_time = units[:n], np.exp2(decided.units.time)
    of_cost = units[0] * units[n]
    last_jump, factor = impulses.last_jump(request.terminal)
    plant, controls = _without_free_controls(decided)
    part = regular_part(plant.matrices, plant.chains)
    off_arcs, feedback = _constraints(plant, part)

    poles = np.linalg.eigvals(hamiltonian(part.A, part.B @ part.B.T, part.Q)) / of_time
    checked = check_times(request.horizon, poles)
    times = request.times_up_to(request.horizon)
    knots, (at_times, at_checked) = _merged(times, checked)
    if len(knots) * part.A.size > MAX_ENTRIES:
        return None
    on_part = np.linalg.lstsq(part.states.T, (factor * of_x).T / np.sqrt(of_cost))[0].T
    weight = np.abs(plant.matrices["C"]).max(initial=0)
    sweep = RiccatiSweep(part, weight, on_part, knots / of_time)

    start, root = request.ends[0], sweep.root_of_cost @ part.states
    if not (request.impulses or last_jump.any()):
        rows = off_arcs[:, :n] + off_arcs[:, n:] @ sweep.root_of_cost.T @ root
        smooth = Image(null_space(orthonormal_rows(rows)[0]), of_x)
        start = smooth.project(start) if request.nearest else start
        smooth.require(
            start,
            "no arc leads from x0 to a free end in this time",
            lambda: impulse_needed(True, impulses.doubt),
        )
    states, costates = sweep.motion(part.states @ (start / of_x))
    if not np.isfinite(states.sum() + costates.sum()):
        raise InputError(
            f"the horizon {request.horizon:g} is too long for double precision: a mode that is "
            "left to grow overflows"
        )
    known = np.hstack([states, -costates @ off_arcs[:, n:].T])
    x = np.linalg.solve(np.vstack([part.states, off_arcs[:, :n]]), known.T).T
    u = np.hstack([x, np.hstack([x, costates]) @ feedback.T]) @ controls.T
    points = np.hstack([x, -costates @ part.states, u]) * units
    points[:, n : 2 * n] -= points[:, :n] @ impulses.storage

    jumps = np.array([points[0, :n] - start, last_jump @ points[-1, :n]])
    # The first jump is in W, and any other difference from x0 is an error for the check to see.
    jumps[0] = of_x * (part.jumps.T @ (part.jumps @ (jumps[0] / of_x)))
    if not request.impulses:
        if np.abs(jumps / of_x).max() > NEAR * np.abs(x[[0, -1]]).max(axis=1).min():
            return None
        jumps[:] = 0
    jumps[0] = without_rounding(jumps[:1], start, of_x)[0]
    jumps[1] = without_rounding(jumps[1:], np.array([start, points[-1, :n]]), of_x)[0]
    cost = of_cost * np.sum((root @ (start / of_x)) ** 2) + start @ impulses.storage @ start
    return Path(
        times=times,
        points=points[at_times],
        poles=poles,
        check_times=checked,
        check_points=points[at_checked],
        ends=start[None],
        terminal=request.terminal,
        cost=float(cost / 2),
        moved=float(np.linalg.norm(start - request.ends[0])),
        free_controls=len(decided.chains.reaches),
        has_others=False,
        optimality=of_bounded_cost(True, decided.chains),
        doubt=impulses.doubt or sweep.doubt,
        jumps=jumps,
        impulses=impulses if request.impulses else None,
    )


def _without_free_controls(decided: Decided) -> tuple[Decided, Array]:
    """The plant whose free controls follow a gain, and the map from its (x, u) to the whole u."""
    A, B, C, D = (decided.matrices[name] for name in "ABCD")
    if not decided.chains.reaches:
        return decided, np.eye(B.shape[1], sum(B.shape), len(B))
    part = regular_part(decided.matrices, decided.chains)
    free, gain = zero_output_gains(decided, part.controls, part.jumps)[2:]
    others = null_space(free.T)
    matrices = {"A": A + B @ gain, "B": B @ others, "C": C + D @ gain, "D": D @ others}
    plant = replace(decided, matrices=matrices, chains=Chains(decided.chains.orders))
    return plant, np.hstack([gain, others])


def _constraints(plant: Decided, part: RegularPart) -> tuple[Array, Array]:
    """Rows over (x, π) that vanish on the arcs, and the gain that gives u from (x, π).

    π is the costate of the regular part, whose control is v = −Bᵀπ.
    """
    A, B, k = plant.matrices["A"], plant.matrices["B"], len(part.A)
    drift = np.block([[A, np.zeros((len(A), k))], [-part.Q @ part.states, -part.A.T]])
    on_x, on_u = np.split(part.controls, [len(A)], axis=1)
    rows, fixing_z, fixing_u = walk(
        np.hstack([on_x, part.B.T]),
        on_u,
        lambda z: (z @ drift, z[:, : len(A)] @ B),
        plant.chains.ranks(with_free=False),
        drift[:0],
    )
    return rows, -fixing_u.T @ fixing_z


def _merged(times: Array, others: Array) -> tuple[Array, list[Array]]:
    """The distinct times of both, to rounding, and the places of each among those."""
    every = np.sort(np.concatenate([times, others]))
    knots = every[np.diff(every, prepend=-np.inf) > 4 * EPS * every]
    return knots, [np.searchsorted(knots, each, side="right") - 1 for each in (times, others)]
