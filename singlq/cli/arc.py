"""singlq arc"""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import numpy as np
import typer

import singlq
from singlq.cli import printing
from singlq.cli.options import (
    CostChoice,
    LineChoice,
    NamesChoice,
    ProblemFile,
    Tolerance,
    load_and_tell,
)
from singlq.core.arcs.optimality import Optimality
from singlq.core.linalg.matrices import Array

if TYPE_CHECKING:
    import xarray as xr

MAX_LISTED_ROWS = 10
VERDICTS = {
    "minimum": "The cost is convex, so the arc is a minimum.",
    "not a minimum": "The arc is an extremal, but not a minimum.",
    "undecided": "The arc is an extremal; whether it is a minimum is undecided.",
}


def arc(
    file: ProblemFile,
    x0: Annotated[str, typer.Option(help="The first state, such as 1,-1.")],
    x1: Annotated[str | None, typer.Option(help="The last state; it needs --horizon.")] = None,
    horizon: Annotated[
        float, typer.Option(help="The last time. Without --x1, the end is free.")
    ] = math.inf,
    terminal: Annotated[
        str | None,
        typer.Option(help="The weight of a free end: one number, a diagonal, or rows as 2,1;1,2."),
    ] = None,
    impulses: Annotated[
        bool, typer.Option("--impulses", help="Let the state jump at the ends.")
    ] = False,
    nearest: Annotated[
        bool, typer.Option("--nearest", help="Take the nearest states that have an arc.")
    ] = False,
    plot: Annotated[Path, typer.Option(help="Where to plot: .png, .svg or .pdf.")] = Path(
        "arc.png"
    ),
    method: Annotated[str, typer.Option(help="staircase or exact.")] = "staircase",
    tol: Tolerance = None,
    cost: CostChoice = None,
    names: NamesChoice = None,
    line: LineChoice = None,
) -> None:
    """Print the feedback and the cost of the arc from a state, and plot it."""
    from singlq.report.arc_figure import draw_arc

    printing.check_plot(plot)
    start = printing.parse_numbers("--x0", x0)
    end = None if x1 is None else printing.parse_numbers("--x1", x1)
    problem = load_and_tell(file, cost, names, line)
    weight = None if terminal is None else _terminal_weight(terminal, problem.n)
    with printing.each_warning_once():
        needs_reduced = horizon < math.inf or (method, tol) != ("staircase", None)
        system = singlq.reduce(problem, method, tol) if needs_reduced else problem
        try:
            path = singlq.arc(
                system, start, end, horizon, nearest=nearest, impulses=impulses, terminal=weight
            )
        except singlq.NoArcError as error:
            reason = str(error).replace("impulses=True to arc", "--impulses")
            advice = "To use that nearest state, pass --nearest"
            raise singlq.SinglqError(f"{file}: {reason}. {advice}") from None
        if isinstance(system, singlq.Reduced) and horizon < math.inf:
            lines = _feedback(printing.rounded(system.feedback), _names("xp", problem.n))
            optimality = singlq.optimality(system)
        else:
            regulator = singlq.regulator(system)
            lines = _subspace(regulator.constraints)
            lines += _feedback(
                printing.rounded_gain(problem, regulator.gain), _names("x", problem.n)
            )
            optimality = regulator.optimality
    if path.moved:
        first = path.x[0] - path.jump[0] if impulses else path.x[0]
        lines.append(f"Moved by {path.moved:.6g}, to start at {first.values.round(12).tolist()}.")
    draw_arc(path, plot)
    print(
        *lines,
        *(_impulses(path) if impulses else []),
        f"Cost: {float(path.cost):.10g}",
        _conditions(optimality),
        _verdict(path, optimality.convex),
        f"The plot is in {plot}.",
        sep="\n",
    )


def _verdict(path: xr.Dataset, convex: bool) -> str:
    if not path.reliable:
        return "UNRELIABLE: see the warning."
    if path.verdict == "minimum" and not convex:
        return "Adding d(½xᵀPx)/dt makes the cost convex, so the arc is a minimum."
    return VERDICTS[path.verdict]


def _impulses(path: xr.Dataset) -> list[str]:
    lines = []
    deltas = [
        "δ" + "′" * order if order < 4 else f"δ^({order})" for order in path.derivative.values
    ]
    for side, jump, weights in zip(
        path.side.values, path.jump.values, path.impulse.values, strict=True
    ):
        if jump.any():
            lines.append(f"At the {side}, x jumps by ({printing.listed(jump)}) under the impulse")
            lines += _equations(printing.rounded(weights.T), deltas)
    return lines or ["No impulse is needed."]


def _terminal_weight(text: str, n: int) -> Array:
    numbers = printing.parse_numbers("--terminal", text)
    if numbers.size not in (1, n, n * n):
        raise singlq.InputError(
            f"--terminal: give 1, {n} or {n} × {n} numbers for {n} states, not {numbers.size}"
        )
    return numbers.reshape(n, n) if numbers.size == n * n else np.eye(n) * numbers


def _names(letters: str, n: int) -> list[str]:
    return [f"{letter}{index}" for letter in letters for index in range(1, n + 1)]


def _equations(rows: Array, names: list[str]) -> list[str]:
    return [f"  u{i} = {printing.combination(row, names)}" for i, row in enumerate(rows, 1)]


def _feedback(gain: Array, names: list[str]) -> list[str]:
    return ["Feedback (optimal on the states that have an arc):", *_equations(gain, names)]


def _subspace(constraints: Array) -> list[str]:
    count, n = constraints.shape
    rows = [printing.rounded(row / row[np.abs(row).argmax()]) for row in constraints]
    return [
        f"Arcs come to rest from {n - count} of the {n} dimensions of x.",
        *(f"  0 = {printing.combination(row, _names('x', n))}" for row in rows[:MAX_LISTED_ROWS]),
        *([f"  … and {count - MAX_LISTED_ROWS} more"] if count > MAX_LISTED_ROWS else []),
    ]


def _conditions(found: Optimality) -> str:
    convexity = f"Convex cost: {'yes' if found.convex else 'no'}."
    if not found.orders:
        return f"{convexity} Legendre–Clebsch does not apply, as controls are free or absent."
    holds = {True: "holds", False: "fails", None: "is lost in rounding"}[found.legendre_clebsch]
    return f"{convexity} Legendre–Clebsch {holds}, at order {', '.join(map(str, found.orders))}."
