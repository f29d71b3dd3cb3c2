"""singlq arc"""

from __future__ import annotations

import math
import re
import sys
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

import singlq
from singlq.cli.options import CostChoice, ProblemFile, Tolerance
from singlq.cli.solve import describe_problem
from singlq.core.arcs.optimality import Optimality
from singlq.core.matrices import Array
from singlq.io.text import parse_number

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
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
    horizon: Annotated[float, typer.Option(help="The time at which x1 is reached.")] = math.inf,
    nearest: Annotated[
        bool, typer.Option("--nearest", help="Take the nearest states that have an arc.")
    ] = False,
    plot: Annotated[Path, typer.Option(help="Where to plot: .png, .svg or .pdf.")] = Path(
        "arc.png"
    ),
    method: Annotated[str, typer.Option(help="staircase or exact.")] = "staircase",
    tol: Tolerance = None,
    cost: CostChoice = None,
) -> None:
    """Print the feedback and the cost of the arc from a state, and plot it."""
    if plot.suffix.lower() not in PLOT_SUFFIXES:
        raise singlq.InputError(f"--plot: {plot} must end in {', '.join(PLOT_SUFFIXES)}")
    start, end = _state("--x0", x0), None if x1 is None else _state("--x1", x1)
    problem = singlq.load(file, cost)
    with warnings.catch_warnings(record=True) as caught:  # each step repeats a doubt
        try:
            lines = _follow(singlq.reduce(problem, method, tol), start, end, horizon, nearest, plot)
        except singlq.NoArcError as error:
            raise singlq.SinglqError(f"{file}: {error}. --nearest starts from there") from None
        finally:
            for message in dict.fromkeys(str(warning.message) for warning in caught):
                print(f"warning: {message}", file=sys.stderr)
    print(describe_problem(file, problem), *lines, sep="\n")


def _follow(
    reduced: singlq.Reduced, x0: Array, x1: Array | None, horizon: float, nearest: bool, plot: Path
) -> list[str]:
    from singlq.report.arc_figure import draw_arc

    path = singlq.arc(reduced, x0, x1, horizon, nearest=nearest)
    states = [f"x{i}" for i in range(1, len(x0) + 1)]
    if x1 is None:
        regulator = singlq.regulator(reduced)
        lines = [
            f"Arcs come to rest from {regulator.basis.shape[1]} of the {len(x0)} dimensions of x."
        ]
        rows = [row / row[np.abs(row).argmax()] for row in regulator.constraints]
        lines += _listed([f"  0 = {_combination(row, states)}" for row in rows])
        gain = regulator.gain
    else:
        lines, gain = [], reduced.feedback
        states += [name.replace("x", "p") for name in states]
    lines.append("Feedback:")
    lines += _listed([f"  u{i} = {_combination(row, states)}" for i, row in enumerate(gain, 1)])
    if path.moved:
        lines.append(
            f"Moved by {path.moved:.6g}, to start at {path.x[0].values.round(12).tolist()}."
        )
    draw_arc(path, plot)
    return [
        *lines,
        f"Cost: {float(path.cost):.10g}",
        _conditions(singlq.optimality(reduced)),
        VERDICTS[path.verdict] if path.reliable else "UNRELIABLE: see the warning.",
        f"The plot is in {plot}.",
    ]


def _state(option: str, text: str) -> Array:
    numbers = [parse_number(cell) for cell in re.split(r"\s*[,;]\s*|\s+", text.strip(" []()"))]
    if None in numbers:
        raise singlq.InputError(f"{option}: {text!r:.60} is not a list of numbers such as 1,-0.5")
    return np.array(numbers)


def _combination(weights: Array, names: list[str]) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} " + f"{abs(weight):.8g} {name}".removeprefix("1 ")
        for weight, name in zip(weights, names, strict=True)
        if abs(weight) > 1e-13 * np.abs(weights).max()
    ]
    return re.sub(r"^\+ |(?<=^-) ", "", " ".join(terms)) or "0"


def _listed(lines: list[str]) -> list[str]:
    more = len(lines) - MAX_LISTED_ROWS
    return lines[:MAX_LISTED_ROWS] + ([f"  … and {more} more"] if more > 0 else [])


def _conditions(found: Optimality) -> str:
    convexity = f"Convex cost: {'yes' if found.convex else 'no'}."
    if not found.orders:
        return f"{convexity} Legendre–Clebsch does not apply, as controls are free or absent."
    holds = {True: "holds", False: "fails", None: "is lost in rounding"}[found.legendre_clebsch]
    return f"{convexity} Legendre–Clebsch {holds}, at order {', '.join(map(str, found.orders))}."
