"""Arguments that several commands share."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Annotated

import typer

from singlq.core.problem import Problem
from singlq.errors import InputError
from singlq.io.load import read_problem
from singlq.io.names import Cost
from singlq.io.reading import Reading

ProblemFile = Annotated[
    Path,
    typer.Argument(metavar="FILE", help="A .mat, .m, .npz, .xlsx, JSON or YAML file, or a folder."),
]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study's YAML file.")]
Tolerance = Annotated[
    float | None, typer.Option(help="The rank tolerance; by default it follows the rounding error.")
]
CostChoice = Annotated[
    Cost | None,
    typer.Option(help="If the file has both: weights for Q, N, R, or output for C, D."),
]
NamesChoice = Annotated[
    list[str] | None,
    typer.Option(
        metavar="ROLE=NAME,…",
        help="Which name in the file plays which role, such as B=B2,N=S,E=none.",
    ),
]
LineChoice = Annotated[
    int | None,
    typer.Option(metavar="N", help="In a .m script, the line of the call of lqr to read."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Output = Annotated[
    str | None, typer.Option(help="A folder or URL, in place of the study's output.")
]


def parse_names(names: list[str] | None) -> dict[str, str]:
    """Every --names as one mapping, which `load` and a study's key `names` take."""
    roles: dict[str, str] = {}
    for pair in ",".join(names).split(",") if names else ():
        role, _, name = (part.strip() for part in pair.partition("="))
        if not role or not name:
            raise InputError(f"--names: expected ROLE=NAME, such as N=S or E=none, not {pair!r}")
        if roles.setdefault(role, name) != name:
            raise InputError(f"--names: {role} is given twice")
    return roles


def load_and_tell(
    file: Path, cost: Cost | None, names: list[str] | None, line: int | None, as_json: bool = False
) -> Problem:
    """Read a problem and print how it was read."""
    reading = read_problem(file, cost, parse_names(names), line)
    tell(reading, as_json)
    return reading.problem


def tell(reading: Reading, as_json: bool) -> None:
    """Print the account, on standard error if the output is JSON, and raise the warnings."""
    print(*reading.account, sep="\n", file=sys.stderr if as_json else sys.stdout, flush=True)
    reading.warn()
