"""From a file or a dict to a study's checked keys."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from singlq.errors import InputError
from singlq.faults import nearest
from singlq.io.documents import read_yaml
from singlq.study import schema
from singlq.study.values import MAX_ROWS, is_frame, number

_DEEPEST = 6  # sweeps, a sweep, parameters, a parameter, logspace and its entries


def read_document(source: Path | Mapping[str, Any]) -> schema.StudyFile:
    document = read_yaml(source) if isinstance(source, Path) else source
    if not isinstance(document, Mapping):
        raise InputError("a study is a mapping with the keys 'name' and 'sweeps'")
    # A cluster's options go to Dask as they are.
    plain = {
        key: value if key == "cluster" else _plain(value, _DEEPEST)
        for key, value in document.items()
        if value is not None
    }
    file = _validated(plain)
    for doubt in _doubtful_logspaces(plain["sweeps"]):
        warnings.warn(doubt, stacklevel=3)
    return file


def _plain(value: Any, depth: int) -> Any:
    """What a file would hold in the place of Python's ranges, arrays and paths."""
    if type(value) in (str, int, float, bool) or callable(value) or not depth:
        return value
    if is_frame(value):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(inner, depth - 1) for key, inner in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, range) and value[MAX_ROWS:]:
        raise InputError(
            f"{value} is past the limit of {MAX_ROWS:,} values in a list. Give seeds as a count"
        )
    if isinstance(value, list | tuple | range):
        return [_plain(inner, depth - 1) for inner in value]
    return np.asarray(value).tolist() if hasattr(value, "__array__") else value


def _doubtful_logspaces(sweeps: dict[str, Any]) -> Iterator[str]:
    for name, sweep in sweeps.items():
        axes = {key: sweep.get(key) for key in ("delta", "tol")}
        axes |= {f"parameters.{key}": axis for key, axis in sweep.get("parameters", {}).items()}
        for key, axis in axes.items():
            if not (isinstance(axis, dict) and "logspace" in axis):
                continue
            first, last, count = map(number, axis["logspace"])
            low, high = sorted(map(float, (first, last)))
            is_odd = 0 < low <= 0.1 or 0 < high <= 0.1 or high >= 20 or key in ("delta", "tol")
            if low >= 0 and high > 0 and is_odd:
                doubt = (
                    f"sweeps.{name}.{key}: logspace takes exponents, so this runs from "
                    f"{10.0**first:.4g} to {10.0**last:.4g}"
                )
                if low > 0:
                    exponents = ", ".join(f"{np.log10(float(end)):.4g}" for end in (first, last))
                    doubt += (
                        f". For {float(first):g} to {float(last):g}, write [{exponents}, {count}]"
                    )
                yield doubt


def _validated(document: dict[str, Any]) -> schema.StudyFile:
    try:
        return schema.StudyFile.model_validate(document)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the better hint.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError("\n  ".join(_explain(fault) for fault in faults[:5])) from None


def _explain(fault: Any) -> str:
    place = [part for part in fault["loc"] if isinstance(part, str) and part != "[key]"]
    message = fault["msg"].removeprefix("Value error, ").replace("Input should", "it must")
    if fault["type"] == "extra_forbidden":
        key = place.pop()
        sections: dict[str, type[schema.Section]] = {
            "sweeps": schema.ControllerSection if len(place) > 2 else schema.SweepSection,
            "families": schema.FamilySection,
            "measures": schema.MeasureSection,
            "cluster": schema.TlsSection if len(place) > 1 else schema.ClusterSection,
        }
        fields = (sections[place[0]] if place else schema.StudyFile).model_fields
        valid = [field.alias or name for name, field in fields.items()]
        message = f"unknown key {key!r}; {nearest(key, valid)}"
    elif fault["type"] == "missing":
        message = f"the key {place.pop()!r} is missing"
    elif fault["type"] in ("model_type", "dict_type"):
        message = "expected keys with values here"
    elif isinstance(fault["input"], int | float) and fault["type"] != "value_error":
        message += f", not {fault['input']}"
    return f"{'.'.join(place)}: {message}" if place else str(message)
