"""The work of each stage. Heavy libraries are imported by the stage that needs them, so that a run
with nothing to do is quick."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.compute.missing import Tally
from singlq.core.structure import RELIABLE_MARGIN
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.store.cache import Cache
from singlq.store.provenance import provenance
from singlq.store.storage import Folder, write_atomically
from singlq.study.grid import Sweep
from singlq.study.load import Study

if TYPE_CHECKING:
    from singlq.analysis.ensemble import Ensemble


def gather(sweep: Sweep, cache: Cache, folder: Path) -> None:
    from singlq.store.dataset import build_dataset, write_dataset

    write_dataset(build_dataset(sweep, cache), folder / f"{sweep.name}.zarr")


def _ensembles(study: Study, folder: Path) -> Iterator[Ensemble]:
    from singlq.analysis.ensemble import ensembles
    from singlq.store.dataset import open_dataset

    return ensembles(open_dataset(folder / f"{name}.zarr") for name in study.sweeps)


def fit_slopes(study: Study, folder: Path) -> None:
    from singlq.analysis.fits import fit_table
    from singlq.analysis.tables import write_table

    write_table(folder / "fits.csv", map(fit_table, _ensembles(study, folder)))


def count_recovery(study: Study, folder: Path) -> None:
    from singlq.analysis import recovery
    from singlq.analysis.tables import write_table

    for name, tabulate in {
        "recovery": recovery.recovery_table,
        "breakdown": recovery.breakdown_table,
        "safe_tol": recovery.safe_tol_table,
    }.items():
        write_table(folder / f"{name}.csv", map(tabulate, _ensembles(study, folder)))


def compare_with_paper(study: Study, folder: Path) -> None:
    from singlq.analysis.paper import compare
    from singlq.analysis.tables import write_table

    rows, slopes = compare(_ensembles(study, folder))
    write_table(folder / "paper_rows.csv", [rows])
    write_table(folder / "paper_slopes.csv", [slopes])


def draw_figures(study: Study, folder: Path) -> None:
    from singlq.analysis.tables import read_table
    from singlq.report import figures

    count = sum(len(sweep.families) * len(sweep.methods) for sweep in study.sweeps.values())
    fits = read_table(folder / "fits.csv")
    figures.draw_figures(_ensembles(study, folder), count, fits, folder / "figures")


AGGREGATIONS = {
    "fits": fit_slopes,
    "recovery": count_recovery,
    "comparison": compare_with_paper,
    "figures": draw_figures,
}


def write_report(study: Study, folder: Path, tally: Tally) -> None:
    from singlq.report.page import render_report

    doubtful = {
        ensemble.labels["family"]
        for ensemble in _ensembles(study, folder)
        if ensemble.labels["family"] not in BUILTIN_FAMILIES
        and (ensemble.read("reference_margin") < RELIABLE_MARGIN).any()
    }
    run: dict[str, Any] = asdict(tally) | {"unreliable_references": sorted(doubtful)}
    run |= {"finished": datetime.now(UTC).isoformat(timespec="seconds")}
    run |= provenance() | {"study": study.resolved()}
    write_atomically(folder / "run.json", json.dumps(run, indent=1).encode())
    write_atomically(folder / "report.html", render_report(folder, run).encode())


def publish(folder: Path, remote: Folder) -> dict[str, int]:
    """Copy the results to a remote store, and return the sizes of the files."""
    names = [path.relative_to(folder) for path in sorted(folder.rglob("*")) if path.is_file()]
    names = [name for name in names if not any(part.startswith(".") for part in name.parts)]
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
    return {name.as_posix(): (folder / name).stat().st_size for name in names}


def summarise(folder: Path) -> tuple[list[str], list[str]]:
    """The lines with which a run ends: findings, and cautions."""
    from singlq.report.findings import cautions, findings, paper_findings
    from singlq.report.page import read_tables

    tables, run = read_tables(folder), json.loads((folder / "run.json").read_bytes())
    lines = paper_findings(tables)
    if not lines:
        for title, sentences in findings(tables).items():
            lines += [title, *(f"  {sentence}" for sentence in sentences)]
    counts = (f"{run[key]:,} {key}" for key in ("computed", "cached", "failed"))
    return [*lines, f"Points: {', '.join(counts)}."], cautions(run)
