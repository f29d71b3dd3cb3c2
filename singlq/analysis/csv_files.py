"""The CSV files of a study."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from singlq.analysis.ensemble import LABELS, Ensemble

# For a dataset at a URL, a local folder holds its metadata under this name. Under zarr's own name
# it would open as a dataset of NaN.
STAND_IN = "remote.json"
_TEXT_COLUMNS = (*LABELS, "x", "range", "note", "measure", "file", "caption")


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    with _created(path) as stream:
        for part in parts:
            _append(stream, part)


def write_tables(
    makers: Mapping[Path, Callable[[Ensemble], pd.DataFrame]], ensembles: Iterable[Ensemble]
) -> None:
    """Several tables in one go."""
    with ExitStack() as stack:
        streams = {path: stack.enter_context(_created(path)) for path in makers}
        for ensemble in ensembles:
            for path, make in makers.items():
                _append(streams[path], make(ensemble))


def _created(path: Path) -> TextIO:
    return path.open("w", encoding="utf-8", newline="")


def _append(stream: TextIO, part: pd.DataFrame) -> None:
    part.to_csv(stream, header=stream.tell() == 0, index=False, float_format="%.12g")


def read_table(path: Path) -> pd.DataFrame:
    """Text stays text, even a family named NA, or a parameter's value "1e3"."""
    text = [*_TEXT_COLUMNS, *_text_parameters(path.parent)]
    table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values="")
    return table.fillna(dict.fromkeys(text, ""))


def datasets_described(folder: Path) -> dict[Path, dict[str, Any]]:
    """The metadata of each dataset in a folder, without the half second of importing zarr."""
    roots = [root for name in ("zarr.json", STAND_IN) for root in folder.glob(f"[!.]*.zarr/{name}")]
    return {root.parent: json.loads(root.read_bytes()) for root in sorted(roots)}


def _text_parameters(folder: Path) -> list[str]:
    """CSV has no types, so they are taken from the datasets beside the table."""
    settings = (
        each["attributes"].get("settings", {}) for each in datasets_described(folder).values()
    )
    return [
        name
        for each in settings
        for name, values in each.get("parameters", {}).items()
        if isinstance(values[0], str)
    ]
