"""The `singlq` command, and the one place where errors become messages."""

from __future__ import annotations

import io
import sys
import warnings
from typing import Annotated

import typer

from singlq import __version__
from singlq.cli import arc, cache, init, lqr, point, report, run, solve, status
from singlq.console import shown
from singlq.errors import SinglqError
from singlq.study.secrets import redact

app = typer.Typer(
    help="Singular linear-quadratic control: structure, arcs, and studies of their stability.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_FOR_STUDIES = init.init, run.run, status.status, point.point, report.report
for command in solve.solve, lqr.lqr, arc.arc, *_FOR_STUDIES:
    app.command()(command)
app.add_typer(cache.app, name="cache")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"singlq {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """The options that stand before a command."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # δ and ε, on a console that lacks them
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    raised = None
    try:
        with shown():
            app(prog_name="singlq")
    except point.Uncaught as uncaught:
        raised = uncaught.__cause__
    except SinglqError as error:
        sys.exit(f"error: {redact(str(error))}")
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
    except MemoryError:
        sys.exit("error: out of memory")
    if raised:  # out here, so that it is shown as it was, with no other before it
        raise raised
