"""The page's answers as lines of text, for a terminal or a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from singlq.report.answers import openings
from singlq.report.findings import advice, cautions, findings, paper_findings
from singlq.report.sources import Sources


def summary(folder: Path, run: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The findings, and the cautions."""
    sources = Sources(folder, list(run["study"]["sweeps"]))
    sections, warned = [], cautions(run)
    for opening in openings(sources.subjects, run.get("study_file")):
        for answer in opening.answers:
            title = f"{answer.subject.sweep}: {answer.subject.family}"
            command = [f"To look at the worst case: {answer.command}"] if answer.command else []
            sections += [(title, answer.sentences + command)] if answer.sentences else []
            warned += [f"{title}: {caution}" for caution in answer.cautions]
    beside_paper = paper_findings(sources)
    sections += [] if beside_paper else findings(sources.subjects).items()
    lines = [line for title, said in sections for line in (title, *(f"  {each}" for each in said))]
    if sources.is_stale:
        warned.append(f"The tables are older than a dataset; `singlq report {folder}` renews them.")
    return [*lines, *beside_paper, *advice(sources.subjects)], warned
