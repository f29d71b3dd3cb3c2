"""The CSV files of a study."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO

import pandas as pd

from singlq.analysis.ensemble import LABELS, Ensemble

_TEXT_COLUMNS = (*LABELS, "x", "range", "note", "measure", "file", "caption")


def write_table(path: Path, parts: Iterable[pd.DataFrame]) -> None:
    with _created(path) as stream:
        for part in parts:
            _append(stream, part)


def write_tables(
    makers: Mapping[Path, Callable[[Ensemble], pd.DataFrame]], ensembles: Iterable[Ensemble]
) -> None:
    """Several tables from one reading of the points."""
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


def attributes_of(node: Path) -> dict[str, Any]:
    """Those of a dataset or of one variable, without the half second of importing xarray."""
    return dict(json.loads((node / "zarr.json").read_bytes())["attributes"])


def stores_in(folder: Path) -> list[Path]:
    return [root.parent for root in sorted(folder.glob("[!.]*.zarr/zarr.json"))]


def _text_parameters(folder: Path) -> list[str]:
    """CSV has no types, so they are taken from the datasets beside the table."""
    settings = (attributes_of(store).get("settings", {}) for store in stores_in(folder))
    return [
        name
        for each in settings
        for name, values in each.get("parameters", {}).items()
        if isinstance(values[0], str)
    ]
