"""Arguments that several commands share."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from singlq.io.names import Cost

ProblemFile = Annotated[
    Path, typer.Argument(metavar="FILE", help="A .mat, .npz, JSON or YAML file, or a folder.")
]
StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="A study's YAML file.")]
Tolerance = Annotated[
    float | None, typer.Option(help="The rank tolerance; by default it follows the rounding error.")
]
CostChoice = Annotated[
    Cost | None,
    typer.Option(help="If the file has both: weights for Q, N, R, or output for C, D."),
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Output = Annotated[
    str | None, typer.Option(help="A folder or URL, in place of the study's output.")
]
