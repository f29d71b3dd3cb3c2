"""Where a study's files are."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

from singlq.digests import sha256
from singlq.study.output import is_remote

LOGS = "logs"


@dataclass(frozen=True)
class Paths:
    """The paths in a results folder. Those under `.state` are the workflow's own."""

    folder: Path

    @classmethod
    def of(cls, results_url: str) -> Paths:
        """For a remote store, all but the datasets are made in the user's cache folder first."""
        if not is_remote(results_url):
            return cls(Path(results_url))
        home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
        return cls(home / "singlq" / sha256(results_url)[:16])

    def result(self, name: str) -> Path:
        return self.folder / name

    def dataset(self, sweep: str) -> Path:
        return self.folder / f"{sweep}.zarr"

    @property
    def figures(self) -> Path:
        return self.folder / "figures"

    @property
    def page(self) -> Path:
        return self.folder / "report.html"

    @property
    def run(self) -> Path:
        return self.folder / "run.json"

    def log(self, job: str) -> Path:
        return self.folder / LOGS / f"{job}.log"

    @property
    def lock(self) -> Path:
        return self.folder / ".lock"

    @property
    def study_settings(self) -> Path:
        return self._state / "study.json"

    @property
    def summing_settings(self) -> Path:
        return self._state / "summing.json"

    def summary(self, sweep: str) -> Path:
        return self._state / "summaries" / f"{sweep}.npz"

    def settings(self, sweep: str) -> Path:
        return self._state / "sweeps" / f"{sweep}.json"

    def tally(self, sweep: str) -> Path:
        return self._state / "tallies" / f"{sweep}.json"

    def checksum(self, result: Path) -> Path:
        return self._state / "checksums" / result.name

    @property
    def reported(self) -> Path:
        """Which tallies the last report has counted."""
        return self._state / "reported.json"

    @property
    def manifest(self) -> Path:
        """The files that were copied to a remote store, with their sizes."""
        return self._state / "published.json"

    @property
    def _state(self) -> Path:
        return self.folder / ".state"
