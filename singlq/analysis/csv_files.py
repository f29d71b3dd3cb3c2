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
_FORMULA = "('*[=+@-])"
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


def guarded(labels: pd.Series) -> pd.Series:
    """With an apostrophe before text that a spreadsheet would run. `read_table` takes it off."""
    return labels.str.replace(f"^{_FORMULA}", r"'\1", regex=True)


def read_table(path: Path) -> pd.DataFrame:
    """Text stays text, even a family named NA, or a parameter's value "1e3"."""
    parameters, labels = _own_text_columns(path.parent)
    text = [*_TEXT_COLUMNS, *parameters, *labels]
    table = pd.read_csv(path, dtype=dict.fromkeys(text, str), keep_default_na=False, na_values="")
    table = table.fillna(dict.fromkeys(text, ""))
    for name in labels.intersection(table):
        table[name] = table[name].str.replace(f"^'{_FORMULA}", r"\1", regex=True)
    return table


def datasets_described(folder: Path) -> dict[Path, dict[str, Any]]:
    """The metadata of each dataset in a folder, without the half second of importing zarr."""
    roots = [root for name in ("zarr.json", STAND_IN) for root in folder.glob(f"[!.]*.zarr/{name}")]
    return {root.parent: json.loads(root.read_bytes()) for root in sorted(roots)}


def case_types(dataset: Mapping[str, Any]) -> dict[str, str]:
    """zarr's name for the type of each column of a sweep's cases, from the dataset's metadata."""
    cases = dataset["attributes"].get("settings", {}).get("cases", {})
    names = [*cases.get("labels", ()), *cases.get("parameters", ())]
    return {name: dataset["consolidated_metadata"]["metadata"][name]["data_type"] for name in names}


def _own_text_columns(folder: Path) -> tuple[set[str], set[str]]:
    """Those of parameters, and of labels. CSV has no types, so the datasets are asked."""
    parameters, labels = set[str](), set[str]()
    for dataset in datasets_described(folder).values():
        settings = dataset["attributes"].get("settings", {})
        axes = settings.get("parameters", {})
        parameters |= {name for name, values in axes.items() if isinstance(values[0], str)}
        for name, kind in case_types(dataset).items():
            if kind == "string":
                (labels if name in settings["cases"]["labels"] else parameters).add(name)
    return parameters, labels
