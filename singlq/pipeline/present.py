"""The last stages: the figures, the page, and the copy to a remote store."""

from __future__ import annotations

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.pipeline.paths import LOGS
from singlq.pipeline.state import write_json
from singlq.pipeline.tables import ensembles_in
from singlq.store.storage import write_atomically

if TYPE_CHECKING:
    from singlq.pipeline.workspace import Workspace


def draw_figures(space: Workspace) -> None:
    from singlq.analysis.csv_files import read_table
    from singlq.report import figures
    from singlq.report.sources import Sources

    folder, ensembles = space.files.figures, ensembles_in(space.summaries)
    shutil.rmtree(folder, ignore_errors=True)
    fits = read_table(space.files.result("fits.csv"))
    sweeps = dict.fromkeys(each.labels["sweep"] for each in ensembles if each.summary.cases)
    subjects = Sources(space.files.folder, list(sweeps)).subjects if sweeps else []
    figures.draw_figures(ensembles, subjects, fits, folder)


def write_report(space: Workspace) -> None:
    """Write the page from the tables and figures beside it."""
    from singlq.report.page import render_report

    write_atomically(space.files.page, render_report(space.files.folder, space.record()).encode())


def publish_results(space: Workspace) -> None:
    """Copy all but the datasets, which are there already, and list it with its sizes."""
    folder, remote = space.files.folder, space.results
    names = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    names = [name for name in names if not any(part.startswith(".") for part in name.parts)]
    names = [name for name in names if name.parts[0] != LOGS and name.parent.suffix != ".zarr"]
    sizes = {name.as_posix(): (folder / name).stat().st_size for name in names}
    for old in remote.sizes(space.files.figures.name).keys() - sizes.keys():
        remote.remove(old)
    for name in sizes:
        remote.write(name, (folder / name).read_bytes())
    write_json(space.files.manifest, sizes)


def closing_lines(folder: Path, run: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The findings with which a run ends, and its cautions."""
    from singlq.report.plain_text import summary

    lines, cautions = summary(folder, run)
    counts = (f"{run[key]:,} {key}" for key in ("computed", "cached", "failed"))
    failed = sum(each["points"] for each in run.get("measure_failures", ()))
    of_measures = f" Values of measures: {failed:,} failed." if failed else ""
    return [*lines, f"Points: {', '.join(counts)}.{of_measures}"], cautions
