"""What the page is made from: the tables, and the datasets' own account of themselves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from singlq.analysis.csv_files import case_types, datasets_described, read_table
from singlq.analysis.ensemble import AXES, LABELS
from singlq.core.linalg.matrices import Array
from singlq.report.wording import place

OWN_TABLES = ("fits", "recovery", "breakdown", "safe_tol")
MAX_SUBJECTS = 200
_NO_ROWS = pd.DataFrame(columns=[*LABELS, "measure"])


@dataclass
class Subject:
    """One family and method of a sweep, with its own rows of each table."""

    sweep: str
    family: str
    method: str
    noise: str
    seeds: int
    axes: dict[str, list[Any]]  # the parameters, then AXES
    facts: dict[str, Any]  # of the family; a dataset of format 1 has none
    measures: dict[str, str]  # the description of each
    tables: dict[str, pd.DataFrame]  # only that of the measures has a row for each case
    settings: dict[str, Any]  # of the sweep
    case_types: dict[str, str]

    @property
    def cases(self) -> dict[str, Any]:
        """The settings of the sweep's table or sample, if it has one."""
        return dict(self.settings.get("cases", {}))

    @property
    def controller(self) -> dict[str, Any]:
        """The facts of the sweep's one controller, if it has one."""
        return dict(self.settings.get("controller", {}))

    @property
    def gain_facts(self) -> dict[str, Any]:
        """Empty if there is no controller, or one for each plant that a function makes."""
        return dict(self.controller or self.facts.get("controller", {}))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def has_its_rows(self) -> bool:
        """False if Snakemake was asked for the dataset alone, and left the tables as they were."""
        cells, measured = math.prod(self.shape), len(self.measures) * self.cases.get("count", 1)
        rows = [len(self.tables[name]) for name in ("recovery", "measures")]
        names = list(self.tables["measures"].measure.unique())
        return rows == [cells, cells * measured] and names == list(self.measures)

    def grid(self, table: str, column: str, measure: str | None = None) -> Array:
        """A column of a table that has a row for each combination of the axes. That of a
        measure starts with an axis for the cases, if there are any."""
        values = self.tables[table][column].to_numpy()
        if measure is None:
            return np.asarray(values.reshape(self.shape))
        shape = [len(self.measures), *[-1] * bool(self.cases), *self.shape]
        return np.asarray(values.reshape(shape)[list(self.measures).index(measure)])

    def case_column(self, name: str) -> Array:
        """The value of a parameter or a label in each case."""
        cells = math.prod(self.shape)
        column = self.tables["measures"][name].to_numpy()[: cells * self.cases["count"] : cells]
        # Another sweep's column of this name may have made it text, or have left gaps in it.
        match self.case_types[name]:
            case "string":
                return np.asarray(column.astype(object))
            case "bool":
                return np.asarray(column.astype(str) == "True")
            case _:
                return np.asarray(column.astype(float))

    def place(self, position: Sequence[Any], without: Sequence[str] = ()) -> str:
        """A point of the grid, by the axes that have more than one value."""
        pairs = zip(self.axes.items(), position, strict=True)
        return place({a: values[i] for (a, values), i in pairs if values[1:] and a not in without})


class Sources:
    def __init__(self, folder: Path, sweeps: Sequence[str]):
        self.paper_rows = read_table(folder / "paper_rows.csv")
        self.paper_slopes = read_table(folder / "paper_slopes.csv")
        tables = {name: read_table(folder / f"{name}.csv") for name in OWN_TABLES}
        measures = folder / "measures.csv"  # results of format 1 have none
        tables["measures"] = read_table(measures) if measures.exists() else _NO_ROWS
        self.fits = tables["fits"]
        found = list(islice(_subjects(folder, sweeps, tables), MAX_SUBJECTS + 1))
        self.is_whole = len(found) <= MAX_SUBJECTS
        self.is_stale = not all(subject.has_its_rows for subject in found)
        self.subjects = [subject for subject in found[:MAX_SUBJECTS] if subject.has_its_rows]


def _subjects(
    folder: Path, sweeps: Sequence[str], tables: dict[str, pd.DataFrame]
) -> Iterator[Subject]:
    keys = ["sweep", "family", "method"]
    indices = {name: table.groupby(keys).indices for name, table in tables.items()}
    stores = datasets_described(folder)
    by_sweep = {each["attributes"].get("sweep"): each for each in stores.values()}
    for sweep in sweeps:
        store = stores.get(folder / f"{sweep}.zarr") or by_sweep[sweep]  # it may have been renamed
        attributes, variables = store["attributes"], store["consolidated_metadata"]["metadata"]
        settings = attributes["settings"]
        # JSON may have reordered the keys, but not the list of their names.
        axes = {name: settings["parameters"][name] for name in attributes.get("parameters", ())}
        axes |= {name: settings[name] for name in AXES}
        seeds = settings["seeds"] if isinstance(settings["seeds"], int) else len(settings["seeds"])
        measures = {
            name: variables[name]["attributes"]["description"]
            for name in attributes.get("measures", ())
        }
        for family in settings["family"]:
            facts = attributes.get("families", {}).get(family, {})
            for method in settings["method"]:
                key = sweep, family, method
                own = {name: tables[name].iloc[indices[name].get(key, [])] for name in tables}
                yield Subject(
                    *key,
                    settings["noise"],
                    seeds,
                    axes,
                    facts,
                    measures,
                    own,
                    settings,
                    case_types(store),
                )
