"""singlq solve"""

from __future__ import annotations

import json
import math
import sys
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import singlq
from singlq.cli.options import (
    AsJson,
    CostChoice,
    LineChoice,
    NamesChoice,
    ProblemFile,
    Tolerance,
    parse_names,
    tell,
)
from singlq.core.structure.result import Structure
from singlq.io.load import read_problem
from singlq.io.save import check_destination, save_matrices

MAX_LISTED_STEPS = 12
MAX_JSON_ENTRIES = 1_000_000
SCALARS = ("steps", "codim", "codims", "free_controls", "margin", "reliable")


def solve(
    file: ProblemFile,
    method: Annotated[str, typer.Option(help="staircase, exact or paper.")] = "staircase",
    tol: Tolerance = None,
    cost: CostChoice = None,
    names: NamesChoice = None,
    line: LineChoice = None,
    as_json: AsJson = False,
    save: Annotated[
        Path | None, typer.Option(help="Save the constraints and basis as .npz or .mat.")
    ] = None,
) -> None:
    """Find whether a problem is singular, and its constraints."""
    if save:
        check_destination(save, file)
    reading = read_problem(file, cost, parse_names(names), line)
    tell(reading, as_json)
    problem = reading.problem
    structure = singlq.solve(problem, method, tol)
    scalars = {name: getattr(structure, name) for name in SCALARS}
    if as_json:
        # JSON has no infinity.
        scalars_json = scalars | {"margin": min(structure.margin, sys.float_info.max)}
        facts = {"n": problem.n, "m": problem.m, "method": method, "doubt": structure.doubt}
        facts |= {"read": reading.account, "warnings": [str(doubt) for doubt in reading.doubts]}
        print(json.dumps(facts | scalars_json | _matrices(structure, MAX_JSON_ENTRIES)))
    else:
        print(*_account(problem, method, structure), sep="\n")
        if reading.doubts:
            print("That holds for the problem as it was read: see the warnings about the file.")
    if save:
        found = {name: value for name, value in _matrices(structure).items() if value is not None}
        save_matrices(save, scalars | found)


def _matrices(structure: Structure, most_entries: float = math.inf) -> dict[str, Any]:
    """The constraints and the basis, as lists if there is a limit; None past a limit."""
    width = structure.units.size
    found: dict[str, Any] = {"constraints": None, "basis": None}
    for name, count in ("constraints", structure.codim), ("basis", width - structure.codim):
        if count * width <= most_entries:
            try:
                matrix = getattr(structure, name)
                found[name] = matrix if most_entries == math.inf else matrix.tolist()
            except singlq.InputError as error:
                print(f"warning: leaving out the {name}: {error}", file=sys.stderr)
    return found


def _account(problem: singlq.Problem, method: str, structure: Structure) -> list[str]:
    added = np.diff([0, *structure.codims])
    steps = [
        f"  step {step}: {count} new, codim {codim}"
        for step, (count, codim) in enumerate(zip(added, structure.codims, strict=True), start=1)
    ]
    if len(steps) > MAX_LISTED_STEPS:
        steps[MAX_LISTED_STEPS - 3 : -2] = ["  …"]
    width = 2 * problem.n + problem.m
    if not structure.reliable:
        verdict = "UNRELIABLE: see the warning."
    elif structure.margin == math.inf:
        verdict = "Reliable: no rank decision depends on rounding."
    else:
        verdict = (
            f"Reliable: the closest rank decision was clear by a factor of {structure.margin:.2g}."
        )
    regular = structure.steps <= 1 and not structure.free_controls
    kind = "regular: R is invertible" if regular else "singular: R has no inverse"
    return [
        *([f"The problem is {kind}."] if structure.reliable else []),
        f"Constraints, by method {method}:",
        *steps,
        f"Steps: {structure.steps}. Codim: {structure.codim}, which leaves "
        f"{width - structure.codim} of the {width} dimensions of (x, p, u).",
        f"Free controls: {structure.free_controls} of {problem.m}.",
        verdict,
    ]
