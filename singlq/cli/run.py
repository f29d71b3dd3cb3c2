"""singlq run"""

from __future__ import annotations

import gc
import warnings
from contextlib import closing
from typing import Annotated

import typer

from singlq.cli.options import Output, StudyFile


def run(
    study: StudyFile,
    cores: Annotated[
        int | None, typer.Option(min=1, help="Local workers; by default one a core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="The address of a running Dask scheduler to use instead.")
    ] = None,
    output: Output = None,
    recompute: Annotated[
        list[str] | None,
        typer.Option(metavar="SWEEP", help="Compute this sweep's points again; may be repeated."),
    ] = None,
) -> None:
    """Run a study, or go on with it: only missing points are computed."""
    # Most new objects are the libraries' own and stay, so collecting often wastes half a second.
    gc.set_threshold(50_000)

    from singlq.cli.closing import where_to_look
    from singlq.cli.workflow.launch import launch
    from singlq.pipeline.run import Run
    from singlq.pipeline.workspace import refuse_windows
    from singlq.study.load import load_study, results_url_of

    refuse_windows()
    if recompute:
        with warnings.catch_warnings(action="ignore"):  # the workflow reads the study again
            loaded = load_study(study, output, scheduler)
        with closing(Run(loaded)) as this_run:
            this_run.forget(recompute)
    if not launch(study, cores, output, scheduler):
        print(f"Nothing to be done. {where_to_look(results_url_of(study, output))}")
