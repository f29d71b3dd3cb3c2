"""A study's stages: where their files go, which are up to date, and how each is done."""

from __future__ import annotations

import os
import threading
from functools import partial
from pathlib import Path
from typing import Any

from singlq.compute.missing import Tally, compute_missing
from singlq.pipeline import stages
from singlq.pipeline.receipts import Receipt, digest, file_digests
from singlq.store.cache import Cache
from singlq.store.shelves import shelves_read
from singlq.store.storage import Folder
from singlq.study.fingerprint import PACKAGE, source_digest
from singlq.study.load import Study
from singlq.study.output import is_remote

# The stages after the datasets, with the files that each makes.
PRODUCTS = {
    "fits": ["fits.csv"],
    "recovery": ["recovery.csv", "breakdown.csv", "safe_tol.csv"],
    "comparison": ["paper_rows.csv", "paper_slopes.csv"],
    "figures": ["figures"],
    "report": ["report.html", "run.json"],
}


class Plan:
    def __init__(self, study: Study):
        self.study, self.cache = study, Cache(study.cache_url)
        self.folder = _working_folder(study.results_url)
        self.stop = threading.Event()
        self.tally = Tally(cached=study.size)
        datasets = {f"dataset-{name}": [f"{name}.zarr"] for name in study.sweeps}
        self._products = PRODUCTS | datasets
        self.receipts: dict[str, Receipt] = {}  # in an order in which the stages can be done
        self._add(
            "points", [study.resolved(), [sweep.digest for sweep in study.sweeps.values()]], []
        )
        for stage in datasets:
            self._add(stage, source_digest([PACKAGE / "store" / "dataset.py"]), ["points"])
        analysis = source_digest(
            sorted([*PACKAGE.glob("analysis/*.*"), *PACKAGE.glob("report/*.*")])
        )
        for stage in "fits", "recovery", "comparison":
            self._add(stage, analysis, [*datasets])
        self._add("figures", analysis, ["fits"])
        self._add("report", analysis, ["recovery", "comparison", "figures"])
        if is_remote(study.output):
            self._add("upload", None, ["report"])

    def inputs(self, stage: str) -> list[str]:
        return [str(receipt.path) for receipt in self.receipts[stage].inputs]

    def receipt(self, stage: str) -> str:
        return str(self.receipts[stage].path)

    def file(self, name: str) -> str:
        return str(self.folder / name)

    def where_to_look(self) -> str:
        return f"The results are in {self.study.results_url}; start with report.html."

    def do(self, stage: str, cores: int) -> None:
        """Do a stage, and write its receipt."""
        study, folder = self.study, self.folder
        made: Any
        if stage == "points":
            self.tally = compute_missing(study, self.cache, cores, self.stop)
            shelves = {shelf for sweep in study.sweeps.values() for shelf in shelves_read(sweep)}
            blocks = {block for shelf in shelves for block in self.cache.blocks(shelf)}
            made = {
                "failed": self.tally.failed,
                "blocks": [b.name for b in blocks - self.cache.damaged],
            }
        elif stage == "upload":
            made = stages.publish(folder, Folder(study.results_url))
        else:
            if stage == "report":
                stages.write_report(study, folder, self.tally)
            elif stage in stages.AGGREGATIONS:
                stages.AGGREGATIONS[stage](study, folder)
            else:
                stages.gather(study.sweeps[stage.removeprefix("dataset-")], self.cache, folder)
            made = self._digest_products(stage)
        self.receipts[stage].write(made)

    def _add(self, stage: str, key: Any, after: list[str]) -> None:
        inputs, holds = [self.receipts[name] for name in after], partial(self._still_holds, stage)
        self.receipts[stage] = Receipt(self.folder / ".receipts" / stage, key, inputs, holds)

    def _still_holds(self, stage: str, made: Any) -> bool:
        if stage == "points":
            return not made["failed"] and self.cache.still_has(made["blocks"])
        if stage == "upload":
            return bool(made.items() <= Folder(self.study.results_url).sizes().items())
        return bool(made == self._digest_products(stage))

    def _digest_products(self, stage: str) -> str:
        return file_digests(self.folder / name for name in self._products[stage])


def _working_folder(results_url: str) -> Path:
    """Results bound for a remote store are made in the user's cache folder first."""
    if not is_remote(results_url):
        return Path(results_url)
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return home / "singlq" / digest(results_url)
