"""A study's results, as Python and a notebook see them."""

from __future__ import annotations

import atexit
import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.errors import InputError
from singlq.faults import nearest
from singlq.pipeline.found import datasets_in, opened, run_of, unreadable
from singlq.pipeline.paths import Paths
from singlq.pipeline.present import summarise
from singlq.pipeline.state import read_json
from singlq.pipeline.tables import file_names
from singlq.store.storage import Folder
from singlq.study.output import check_output, is_remote

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# Up to here datasets are read at once, so that a later run, which replaces them, changes nothing.
MOST_POINTS_IN_MEMORY = 1_000_000


def open_results(folder: str | os.PathLike[str]) -> Results:
    """Open the results of a study, such as "results/demo". Those at a URL are downloaded."""
    place = os.fspath(folder).removeprefix("file://")
    local = _download(check_output(place)) if is_remote(place) else Path(place).expanduser()
    return Results(Paths(local), datasets_in(local))


class Results(Mapping[str, "xr.Dataset"]):
    """Each sweep's xarray Dataset, by its name.

    Each table is a DataFrame named like its file: `fits`, `recovery`, `breakdown`, `safe_tol` and
    so on. `run` is run.json as a dict, `report` the path of the page, and `cautions` lists what
    to know before trusting the numbers.
    """

    def __init__(self, files: Paths, datasets: list[Path]):
        from singlq.analysis.csv_files import read_table

        self.folder = files.folder.absolute()
        self.report = files.page.absolute()
        self._files = files  # as they were named, which is shorter to show
        self._datasets = {path.stem: opened(path.absolute()) for path in datasets}
        if sum(each["status"].size for each in self.values()) <= MOST_POINTS_IN_MEMORY:
            for path in datasets:
                try:
                    self[path.stem].load()
                except Exception as error:
                    raise unreadable(path, error) from None
        self.run: dict[str, Any] = read_json(files.run) or run_of(files, datasets)
        paths = [files.result(name) for name in file_names()]
        self._tables = {path.stem: read_table(path) for path in paths if path.exists()}
        self._findings = [f"Some tables are missing; `singlq report {self.folder}` makes them."]
        self.cautions: list[str] = []
        if {path.stem for path in paths} - {"measures"} <= self._tables.keys():  # format 1 lacks it
            self._findings, self.cautions = summarise(files.folder, self.run)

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
            raise AttributeError(f"{name}.csv is missing; `singlq report {self.folder}` makes it")
        return self._tables[name]

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self._tables]

    def __repr__(self) -> str:
        sweeps = [f"  [{name!r}]: {points} points; {axes}" for name, points, axes in self._rows()]
        warned = [f"Warning: {caution}" for caution in self.cautions]
        tables = f"Tables: {', '.join(self._tables)}."
        return "\n".join(
            [f"Results in {self._files.folder}", *sweeps, *warned, *self._findings, tables]
        )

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


def _download(url: str) -> Path:
    remote = Folder(url)
    names = [name for name in remote.sizes() if ".." not in Path(name).parts]
    if not any(name.split("/")[0].endswith(".zarr") for name in names):
        raise InputError(f"{url} holds no dataset (SWEEP.zarr)")
    home = tempfile.mkdtemp(prefix="singlq-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    for name in names:
        if (data := remote.read(name)) is not None:
            path = Path(home, name.lstrip("/"))
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return Path(home)
