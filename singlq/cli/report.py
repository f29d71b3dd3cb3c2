"""singlq report"""

from __future__ import annotations

from typing import Annotated

import typer


def report(
    folder: Annotated[
        str,
        typer.Argument(metavar="FOLDER", help="A study's results, such as results/demo or a URL."),
    ],
) -> None:
    """Make the tables, the figures and the page again, from the datasets alone."""
    from singlq.cli.closing import print_closing
    from singlq.pipeline import direct

    files, run = direct.report(folder)
    print_closing(files.folder, run, folder)
