"""A study's results, as Python and a notebook see them."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

from singlq.errors import SinglqError
from singlq.faults import nearest
from singlq.pipeline.contents import datasets_in, local_copy, run_of
from singlq.pipeline.paths import Paths
from singlq.pipeline.present import closing_lines
from singlq.pipeline.state import read_json
from singlq.pipeline.tables import file_names
from singlq.study.output import is_remote

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Up to here datasets are read at once, so that a later run, which replaces them, changes nothing.
MOST_POINTS_IN_MEMORY = 1_000_000


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a study, such as "results/demo" or a URL.

    Large datasets, and all at a URL, stay where they are and are read as they are used.
    """
    url, files = local_copy(os.fspath(folder))
    return Results(url, files, datasets_in(url, files))


class Results(Mapping[str, "xr.Dataset"]):
    """Each sweep's xarray Dataset, by its name.

    Each table is a DataFrame named like its file: `fits`, `recovery`, `breakdown`, `safe_tol` and
    so on. `run` is run.json as a dict, `report` the path of the page, and `cautions` lists what
    to know before trusting the numbers.
    """

    def __init__(
        self, url: str, files: Paths, sweeps: list[str], changes: dict[str, Any] | None = None
    ):
        from singlq.analysis.csv_files import read_table
        from singlq.analysis.pieces import Source, unreadable
        from singlq.analysis.summing import sum_up
        from singlq.store.dataset import open_dataset

        self.folder = files.folder.absolute()
        self.report = files.page.absolute()
        self._url, self._files = url, files  # as they were named, which is shorter to show
        places = {name: f"{url}/{name}.zarr" for name in sweeps}
        self._datasets: dict[str, xr.Dataset] = {}
        try:
            for name, place in places.items():
                self._datasets[name] = open_dataset(place)
            points = sum(each["status"].size for each in self.values())
            for name in places if points <= MOST_POINTS_IN_MEMORY and not is_remote(url) else ():
                self[name].load()
        except SinglqError:
            raise
        except Exception as error:  # zarr and xarray have many ways to say that a store is broken
            raise unreadable(places[name], error) from None
        self.run: dict[str, Any] = read_json(files.run) or run_of(
            files, [sum_up(Source(place)) for place in places.values()]
        )
        self.run |= changes or {}
        paths = [files.result(name) for name in file_names()]
        self._tables = {path.stem: read_table(path) for path in paths if path.exists()}
        self._findings = [f"Some tables are missing; `singlq report {url}` makes them."]
        self.cautions: list[str] = []
        if {path.stem for path in paths} - {"measures"} <= self._tables.keys():  # format 1 lacks it
            self._findings, self.cautions = closing_lines(files.folder, self.run)

    def __getitem__(self, sweep: str) -> xr.Dataset:
        if sweep not in self._datasets:
            raise KeyError(f"there is no sweep {sweep!r}; {nearest(str(sweep), self._datasets)}")
        return self._datasets[sweep]

    def __iter__(self) -> Iterator[str]:
        return iter(self._datasets)

    def __len__(self) -> int:
        return len(self._datasets)

    def __getattr__(self, name: str) -> pd.DataFrame:
        if f"{name}.csv" not in file_names():
            raise AttributeError(f"results have no attribute {name!r}")
        if name not in self._tables:
            raise AttributeError(f"{name}.csv is missing; `singlq report {self._url}` makes it")
        return self._tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def __repr__(self) -> str:
        sweeps = [f"  [{name!r}]: {points} points; {axes}" for name, points, axes in self._rows()]
        warned = [f"Warning: {caution}" for caution in self.cautions]
        tables = f"Tables: {', '.join(self._tables)}."
        return "\n".join([f"Results in {self._url}", *sweeps, *warned, *self._findings, tables])

    def _repr_html_(self) -> str:
        def element(tag: str, text: str, style: str = "") -> str:
            # The class keeps a notebook from reading a pair of dollar signs as mathematics.
            looks = f'style="text-align: left; padding-right: 1em; {style}"'
            looks += ' class="tex2jax_ignore mathjax_ignore"'
            return f"<{tag} {looks}>{escape(text)}</{tag}>"

        rows = [[element("th", title) for title in ("Sweep", "Points", "Axes")]]
        rows += [[element("td", cell) for cell in row] for row in self._rows()]
        table = "".join(f"<tr>{''.join(row)}</tr>" for row in rows)
        warning = "border-left: 4px solid #d55e00; padding-left: 0.6em"
        return "".join(
            [
                element("b", f"Results of {self.run['study']['name']}"),
                f"<table>{table}</table>",
                *(element("p", caution, warning) for caution in self.cautions),
                element("p", "\n".join(self._findings), "white-space: pre-wrap"),
                element(
                    "p", f"Tables: {', '.join(self._tables)}. The report is {self._files.page}"
                ),
            ]
        )

    def _rows(self) -> Iterator[tuple[str, str, str]]:
        for name, dataset in self.items():
            sizes = dataset["status"].sizes
            axes = " × ".join(f"{axis} ({size})" for axis, size in sizes.items() if size > 1)
            yield name, f"{dataset['status'].size:,}", axes or "none varies"
