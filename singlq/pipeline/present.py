"""The last stages: figures, the record of the run, the page, and the copy to a remote store."""

from __future__ import annotations

import shutil
import sys
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from singlq.core.structure.result import RELIABLE_MARGIN
from singlq.execute.missing import Tally
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.pipeline.paths import LOGS, Paths
from singlq.pipeline.state import read_json, write_json
from singlq.pipeline.tables import Datasets, ensembles_in
from singlq.store.provenance import provenance
from singlq.store.storage import Folder, write_atomically
from singlq.study.load import Study


def draw_figures(datasets: Datasets, fits: str | Path, folder: Path) -> None:
    from singlq.analysis.csv_files import read_table
    from singlq.report import figures

    shutil.rmtree(folder, ignore_errors=True)
    count = sum(1 for _ in ensembles_in(datasets))
    figures.draw_figures(ensembles_in(datasets), count, read_table(Path(fits)), folder)


def write_report(study: Study, files: Paths, record: Path, page: Path) -> None:
    """Points count as computed in the first report that they are in, and then as cached."""
    tallies = {name: read_json(files.tally(name)) for name in study.sweeps}
    reported = read_json(files.reported)
    total = Tally()
    for name, each in tallies.items():
        tally = Tally(**each["tally"])
        total += tally.as_cached() if reported.get(name) == each["written"] else tally
    datasets = [files.dataset(name) for name in study.sweeps]
    run = asdict(total) | {"unreliable_references": unreliable_references(datasets)}
    run |= {"finished": datetime.now(UTC).isoformat(timespec="seconds")}
    run |= provenance() | {"study": study.resolved()}
    write_json(record, run)
    write_page(run, page)
    write_json(files.reported, {name: each["written"] for name, each in tallies.items()})


def unreliable_references(datasets: Datasets) -> list[str]:
    doubtful = {
        ensemble.labels["family"]
        for ensemble in ensembles_in(datasets)
        if ensemble.labels["family"] not in BUILTIN_FAMILIES
        and (ensemble.read("reference_margin") < RELIABLE_MARGIN).any()
    }
    return sorted(doubtful)


def write_page(run: dict[str, Any], page: Path) -> None:
    """Write the page from the tables and figures beside it."""
    from singlq.report.page import render_report

    write_atomically(page, render_report(page.parent, run).encode())


def publish_results(files: Paths, remote: Folder, manifest: Path) -> None:
    """Copy the results to a remote store, and list them with their sizes."""
    folder = files.folder
    names = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    names = [name for name in names if not any(part.startswith(".") for part in name.parts)]
    names = [name for name in names if name.parts[0] != LOGS]
    replaced = {name.parts[0] for name in names if len(name.parts) > 1}
    # A store's root goes first and comes back last, so a half-copied one does not open.
    roots = [name for name in names if name.parts[1:] == ("zarr.json",)]
    for root in roots:
        remote.remove(root.as_posix())
    for old in remote.sizes().keys() - {name.as_posix() for name in names}:
        if old.split("/")[0] in replaced:
            remote.remove(old)
    for name in sorted(names, key=lambda name: name in roots):
        remote.write(name.as_posix(), (folder / name).read_bytes())
    write_json(manifest, {name.as_posix(): (folder / name).stat().st_size for name in names})


def summarise(folder: Path, run: dict[str, Any]) -> tuple[list[str], list[str]]:
    """The lines with which a run ends: findings, and cautions."""
    from singlq.report.summary import summary

    lines, cautions = summary(folder, run)
    counts = (f"{run[key]:,} {key}" for key in ("computed", "cached", "failed"))
    return [*lines, f"Points: {', '.join(counts)}."], cautions


def print_summary(folder: Path, run: dict[str, Any], place: str) -> None:
    lines, cautions = summarise(folder, run)
    print("", *lines, where_to_look(place), sep="\n", flush=True)
    for caution in cautions:
        print(f"warning: {caution}", file=sys.stderr)


def where_to_look(place: str) -> str:
    return f"The results are in {place}; start with report.html."
