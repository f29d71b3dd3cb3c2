"""The lines with which a study's command ends."""

from __future__ import annotations

import sys
from pathlib import Path
from typing import Any

from singlq.pipeline.present import closing_lines


def print_closing(folder: Path, run: dict[str, Any], place: str) -> None:
    lines, cautions = closing_lines(folder, run)
    print("", *lines, where_to_look(place), sep="\n", flush=True)
    for caution in cautions:
        print(f"warning: {caution}", file=sys.stderr)


def where_to_look(place: str) -> str:
    return f"The results are in {place}; start with report.html."
