"""One self-contained page."""

from __future__ import annotations

import base64
import json
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Any

import jinja2

from singlq.analysis.csv_files import read_table
from singlq.report import plant
from singlq.report.answers import openings
from singlq.report.details import paper_table, sweep_tables
from singlq.report.findings import advice, cautions, findings, paper_findings
from singlq.report.sources import Sources
from singlq.report.wording import counted

MAX_ROWS = 150  # of a table, in each sweep; the CSV files have all
MAX_TOTAL_ROWS = 3000
MAX_FIGURE_BYTES = 5_500_000
MAX_STUDY_CHARACTERS = 50_000


def render_report(folder: Path, run: Mapping[str, Any]) -> str:
    """The page, from the datasets' attributes and the tables and figures in `folder`."""
    sources = Sources(folder, list(run["study"]["sweeps"]))
    subjects = sources.subjects
    sweeps = [list(group) for _, group in groupby(subjects, lambda subject: subject.sweep)]
    images, room = [], MAX_FIGURE_BYTES
    for figure in read_table(folder / "figures" / "captions.csv").to_dict("records"):
        data = (folder / "figures" / figure["file"]).read_bytes()
        if (room := room - len(data)) > 0:
            images.append(figure | {"data": base64.b64encode(data).decode()})
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["counted"] = counted
    return environment.get_template("report.html.j2").render(
        run=run,
        cautions=cautions(run),
        openings=openings(subjects, run.get("study_file")),
        structure_is_explained=any(subject.facts.get("structure") for subject in subjects),
        structure=plant.STRUCTURE,
        builtin=plant.BUILTIN,
        paper_findings=paper_findings(sources),
        paper_table=paper_table(sources.paper_rows),
        advice=advice(subjects),
        findings=findings(subjects),
        sweeps=[(group, list(sweep_tables(group))) for group in sweeps],
        images=images,
        is_whole=room > 0 and sources.is_whole,
        most_rows=min(MAX_ROWS, MAX_TOTAL_ROWS // len(sweeps)),
        study=json.dumps(run["study"], ensure_ascii=False)[:MAX_STUDY_CHARACTERS],
    )
