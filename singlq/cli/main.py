"""The `singlq` command, and the one place where errors become messages."""

from __future__ import annotations

import io
import sys
import warnings

import typer

from singlq.cli import arc, cache, init, lqr, report, run, solve, status
from singlq.errors import SinglqError
from singlq.study.secrets import redact

app = typer.Typer(
    help="Singular linear-quadratic control: structure, arcs, and studies of their stability.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in solve.solve, lqr.lqr, arc.arc, init.init, run.run, status.status, report.report:
    app.command()(command)
app.add_typer(cache.app, name="cache")


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # δ and ε, on a console that lacks them
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    try:
        app(prog_name="singlq")
    except SinglqError as error:
        sys.exit(f"error: {redact(str(error))}")
    except OSError as error:
        sys.exit(
            f"error: {error.filename}: {error.strerror}" if error.filename else f"error: {error}"
        )
    except MemoryError:
        sys.exit("error: out of memory")
