"""singlq report"""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from singlq.errors import InputError


def report(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="A study's results, such as results/demo.")
    ],
) -> None:
    """Make the tables, the figures and the page again, from the datasets alone."""
    from singlq.pipeline import direct, present
    from singlq.study.output import is_remote

    if is_remote(folder):
        raise InputError("the datasets must be in a local folder; copy them to one first")
    present.print_summary(Path(folder), direct.report(Path(folder)), folder)
