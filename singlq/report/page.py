"""One self-contained page."""

from __future__ import annotations

import base64
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from singlq.analysis.tables import read_table
from singlq.report.findings import Tables, cautions, findings, paper_findings

MAX_ROWS = 150  # of a table, in each sweep; the CSV files have all
MAX_TOTAL_ROWS = 3000
MAX_FIGURE_BYTES = 5_500_000
MAX_STUDY_CHARACTERS = 50_000


def read_tables(folder: Path) -> Tables:
    names = ("fits", "breakdown", "safe_tol", "paper_rows", "paper_slopes")
    return {name: read_table(folder / f"{name}.csv") for name in names}


def render_report(folder: Path, run: Mapping[str, Any]) -> str:
    tables = read_tables(folder)
    sweeps = run["study"]["sweeps"]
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
    environment.filters["number"] = _number
    return environment.get_template("report.html.j2").render(
        run=run,
        cautions=cautions(run),
        paper_findings=paper_findings(tables),
        findings=findings(tables),
        sweeps=sweeps,
        tables=tables,
        images=images,
        some_figures_left_out=room <= 0,
        most_rows=min(MAX_ROWS, MAX_TOTAL_ROWS // len(sweeps)),
        study=json.dumps(run["study"], ensure_ascii=False)[:MAX_STUDY_CHARACTERS],
    )


def _number(value: Any, style: str = ".4g") -> str:
    return "" if pd.isna(value) or not math.isfinite(value) else format(value, style)
