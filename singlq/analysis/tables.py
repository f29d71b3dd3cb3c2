"""The CSV files of a study."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from singlq.analysis.ensemble import LABELS

_TEXT_COLUMNS = (*LABELS, "x", "range", "note", "file", "caption")


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        for index, part in enumerate(parts):
            part.to_csv(stream, header=index == 0, index=False, float_format="%.12g")


def read_table(path: Path) -> pd.DataFrame:
    # Text stays text, even a family named NA or 1e3.
    table = pd.read_csv(
        path, dtype=dict.fromkeys(_TEXT_COLUMNS, str), keep_default_na=False, na_values=""
    )
    return table.fillna(dict.fromkeys(_TEXT_COLUMNS, ""))
