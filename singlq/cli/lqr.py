"""singlq lqr"""

from __future__ import annotations

import json
import sys
import textwrap
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import singlq
from singlq.cli import printing
from singlq.cli.options import (
    AsJson,
    CostChoice,
    LineChoice,
    NamesChoice,
    ProblemFile,
    load_and_tell,
)
from singlq.core.arcs.flow import Modes
from singlq.core.arcs.image import as_point
from singlq.core.arcs.path import SAMPLES
from singlq.core.arcs.trajectory import SHOWN_TIME_CONSTANTS
from singlq.core.control.design import DESIGNS
from singlq.core.control.lqr import Controller
from singlq.core.control.lyapunov import balancing
from singlq.core.control.margin import describe_margin
from singlq.core.linalg.matrices import Array, dense
from singlq.io.save import check_destination, save_matrices

if TYPE_CHECKING:
    import xarray as xr

MAX_PRINTED_STATES = 8  # of the cost matrices; the gain is printed whole
ATTRIBUTES = "design", "gain_margin", "extra_cost", "attained", "bandwidth", "reliable", "doubt"


def lqr(
    file: ProblemFile,
    bandwidth: Annotated[
        float | None,
        typer.Option(help="How fast the gain stands in for an impulse, in radians a unit of time."),
    ] = None,
    design: Annotated[
        str | None, typer.Option(help="arcs or riccati; by default, whichever suits the plant.")
    ] = None,
    x0: Annotated[
        str | None, typer.Option(help="The state for the costs and the plot; all ones by default.")
    ] = None,
    cost: CostChoice = None,
    names: NamesChoice = None,
    line: LineChoice = None,
    as_json: AsJson = False,
    save: Annotated[
        Path | None, typer.Option(help="Save K, S, E and achieved as .npz or .mat.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Where to plot: .png, .svg or .pdf. It is lqr.png, or none with --json."),
    ] = None,
) -> None:
    """Design a stabilising state feedback u = -Kx, for any R."""
    plot = plot or (None if as_json else Path("lqr.png"))
    if plot:
        printing.check_plot(plot)
    if save:
        check_destination(save, file)
    problem = load_and_tell(file, cost, names, line, as_json)
    given = np.ones(problem.n) if x0 is None else printing.parse_numbers("--x0", x0)
    start = as_point("--x0", given, problem.n)
    try:
        gains = singlq.lqr(problem, bandwidth=bandwidth, design=design)
    except singlq.SinglqError as error:
        raise singlq.SinglqError(f"{file}: {error}") from None
    matrices = {name: getattr(gains, name) for name in ("K", "S", "E", "achieved")}
    facts = {name: getattr(gains, name) for name in ATTRIBUTES}
    least, achieved = (float(start @ P @ start / 2) + 0.0 for P in (gains.S, gains.achieved))
    if as_json:
        lists: dict[str, Any] = {name: matrix.tolist() for name, matrix in matrices.items()}
        lists["E"] = [[pole.real, pole.imag] for pole in lists["E"]]
        costs = {"x0": start.tolist(), "least_cost": least, "achieved_cost": achieved}
        margin = {"gain_margin": [min(factor, sys.float_info.max) for factor in gains.gain_margin]}
        print(json.dumps(lists | facts | margin | costs))
    else:
        print(*_account(problem, gains, start, least, achieved), sep="\n")
    if save:
        save_matrices(save, matrices | {k: v for k, v in facts.items() if v is not None})
    if plot:
        _draw(problem, gains, start, achieved, plot)
        if not as_json:
            print(f"The plot is in {plot}.")


def _account(
    problem: singlq.Problem, gains: Controller, x0: Array, least: float, achieved: float
) -> list[str]:
    poles = ", ".join(_pole(pole) for pole in gains.E[::-1])
    lines = [
        "Gain K, for u = -Kx:",
        *printing.table(printing.rounded_gain(problem, -gains.K) * -1),
        "Poles of the closed loop:",
        *textwrap.wrap(poles, 100, initial_indent="  ", subsequent_indent="  "),
    ]
    if problem.n <= MAX_PRINTED_STATES:
        lines += ["Least cost ½xᵀSx, with S:", *printing.table(printing.rounded(gains.S, 6))]
        if not gains.attained:
            lines += ["What K achieves, in the place of S:"]
            lines += printing.table(printing.rounded(gains.achieved, 6))
    state = printing.listed(x0) if problem.n <= MAX_PRINTED_STATES else "…"
    lines.append(f"From x0 = ({state}) the least cost is {least:.8g}, and K costs {achieved:.8g}.")
    margin = describe_margin(*gains.gain_margin)
    lines.append(f"Gain margin: the loop stays stable when K is multiplied by {margin}.")
    if not gains.attained:
        share = ""
        if abs(total := gains.S.trace()) > 1e-3 * gains.extra_cost:
            share = f" ({100 * gains.extra_cost / abs(total):.3g}%)"
        lines += [
            f"Design: {gains.design} ({DESIGNS[gains.design]}).",
            f"Its cost matrix exceeds S by {gains.extra_cost:.6g} in trace{share}.",
            f"This gain has the bandwidth {gains.bandwidth:.6g}; a higher --bandwidth comes nearer "
            "to the least cost.",
        ]
    elif gains.reliable:
        lines.append(f"Design: {gains.design}. K is optimal from every state.")
    return lines if gains.reliable else [*lines, "UNRELIABLE: see the warning."]


def _pole(pole: complex) -> str:
    shown = abs(pole.imag) > 1e-6 * abs(pole)  # rounding splits a double pole
    return f"{pole.real:.6g}" + (f"{pole.imag:+.6g}j" if shown else "")


def _draw(
    problem: singlq.Problem, gains: Controller, x0: Array, achieved: float, plot: Path
) -> None:
    from singlq.report.arc_figure import draw_response

    # Both the slowest motion and the fastest are resolved.
    spans = SHOWN_TIME_CONSTANTS / np.array([-gains.E.real.max(), -gains.E.real.min()])
    times = np.unique(np.linspace(0, spans, SAMPLES))
    loop = dense(problem.A) - problem.B @ gains.K
    scales = balancing(loop)
    output = np.vstack([np.eye(problem.n), -gains.K]) * scales
    response = Modes(output, loop * scales / scales[:, None]).at(times, x0 / scales)
    ideal: xr.Dataset | str
    with warnings.catch_warnings(action="ignore"):  # the figure says if the arc is unreliable
        try:
            ideal = singlq.arc(problem, x0, times=times, impulses=True)
        except singlq.NoArcError as error:
            ideal = str(error).partition(". ")[2]  # the cause
        except singlq.SinglqError as error:  # the gain is still worth its plot
            ideal = str(error)
    x, u = np.split(response, [problem.n], axis=1)
    draw_response(times, x, u, achieved, ideal, plot)
