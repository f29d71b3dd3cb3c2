"""One run of a study: what is stale, what to say beforehand, and the record afterwards."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from singlq.errors import InputError, SinglqError
from singlq.execute.findings import Outdated
from singlq.execute.forecast import forecast
from singlq.execute.tally import Tally
from singlq.execute.workers import Workers
from singlq.faults import nearest
from singlq.pipeline import state, sweeps, tables
from singlq.pipeline.contents import unreliable_references
from singlq.pipeline.lock import Busy
from singlq.pipeline.paths import Paths
from singlq.pipeline.workspace import Workspace
from singlq.progress import log
from singlq.store import upkeep
from singlq.store.cache import Cache
from singlq.store.editions import Edition, in_current_editions, retire_all
from singlq.store.fingerprint import PACKAGE
from singlq.store.provenance import provenance
from singlq.store.storage import Folder, storage_errors
from singlq.study.load import Study

if TYPE_CHECKING:
    from distributed import Client

INTERRUPTED = "interrupted. The points done so far are stored; run the same command to go on"


class Run(Workspace):
    def __init__(self, study: Study, client: Client | None = None):
        workers = Workers(study.cluster, study.folder, client)
        super().__init__(study.results_url, Paths.of(study.results_url), [*study.sweeps], workers)
        self.study = in_current_editions(study, Folder(study.cache_url))
        self.started = 0  # when the first job could begin, by the clock of the disk
        self.stale: set[str] = set()  # the sweeps that may yet need the workers
        self._refusal: SinglqError | None = None
        self._has_forecast = False

    @property
    def cache(self) -> Cache:
        """A new view for each job, which counts the damage that it meets."""
        return Cache(Folder(self.study.cache_url))

    @cached_property
    def settings(self) -> dict[Path, dict[str, Any]]:
        """All that decides the summaries, and then the rest, beside the datasets; by its file."""
        stages = [PACKAGE / "pipeline" / name for name in ("tables.py", "present.py")]
        analysis, report = state.checksum(PACKAGE / "analysis"), state.checksum(PACKAGE / "report")
        code = [analysis, report, state.checksum(*stages)]
        return {
            self.files.summing_settings: {"code": analysis},
            self.files.study_settings: self.study.resolved() | {"code": code},
        }

    def lock(self) -> None:
        if self._refusal:  # the jobs were chosen while another run was changing their files
            raise self._refusal
        super().lock()

    def start(self) -> None:
        self.lock()
        with storage_errors("write to", self.files.folder):
            self.files.lock.touch()
            self.started = self.files.lock.stat().st_mtime_ns
        for line in self.study.accounts:
            log.info(line)

    def forecast(self, sweep: str) -> None:
        """Before the first points of this process, for all that it has to compute."""
        if not self._has_forecast:
            self._has_forecast, cluster = True, self.study.cluster
            threads = cluster.workers or (cluster.adapt or {}).get("maximum") or self.workers.cores
            chosen = [self.study.sweeps[name] for name in self.stale | {sweep}]
            forecast(chosen, self.cache, self.results, threads)

    def forget(self, names: Sequence[str]) -> None:
        """Drop these sweeps' points from the cache, so that they are computed again."""
        known = self.study.sweeps
        for name in names:
            if name not in known:
                raise InputError(f"there is no sweep {name!r} to recompute; {nearest(name, known)}")
        for name in names:
            self.lock()
            # Their points off the grid, and those of other sweeps, are no better.
            retire_all(known[name].functions, self.cache.folder)
            upkeep.forget(known[name], self.cache)
        self.study = in_current_editions(self.study, self.cache.folder)

    def start_anew(self, outdated: Outdated, sweep: str) -> None:
        """Put the stored points of some functions out of use, and say so."""
        for function in outdated.functions:
            Edition.of(function, self.cache.folder).retire()
        names = " and ".join(function.name for function in outdated.functions)
        others = [
            name
            for name, each in self.study.sweeps.items()
            if name != sweep and set(each.functions) & set(outdated.functions)
        ]
        also = f" Run the study once more, to be sure of {', '.join(others)} too." if others else ""
        log.warning(f"{outdated}. So the points of {names} are computed anew.{also}")
        self.study = in_current_editions(self.study, self.cache.folder)

    def refresh(self) -> None:
        """Write anew the settings of whatever is stale, so that the files' times show it."""
        files, self.stale = self.files, set(self.sweeps)
        if not files.folder.exists():  # all is yet to be made, and a dry run leaves no trace
            return
        try:
            self.lock()
        except SinglqError as error:  # a dry run or a report can do without the lock
            self._refusal = error
            # If the folder is read-only, nothing can show Snakemake what is left to do.
            is_busy = isinstance(error, Busy)
            needed = [*self._made, *map(files.dataset, self.sweeps)]
            if not is_busy and (self._stale_settings() or not all(map(Path.exists, needed))):
                raise SinglqError(f"the results are not up to date, and singlq {error}") from None
            return
        with storage_errors("write to", files.folder):
            for path, settings in self._stale_settings().items():
                state.write_settings(settings, path)

    def record(self) -> dict[str, Any]:
        """Write run.json. Points count as computed in the first that they are in, and then as
        cached."""
        from singlq.analysis.summary import Summary

        files = self.files
        tallies = {name: state.read_json(files.tally(name)) for name in self.sweeps}
        reported, total = state.read_json(files.reported), Tally()
        for name, each in tallies.items():
            tally = Tally(**each["tally"])
            total += tally.as_cached() if reported.get(name) == each["written"] else tally
        doubtful = unreliable_references(map(Summary.load, self.summaries))
        run = asdict(total) | {"unreliable_references": doubtful}
        run |= {"finished": datetime.now(UTC).isoformat(timespec="seconds")}
        run["study_file"] = self.study.sweeps[self.sweeps[0]].study_file
        run |= provenance() | {"study": self.study.resolved()}
        state.write_json(files.run, run)
        state.write_json(files.reported, {name: each["written"] for name, each in tallies.items()})
        return run

    @property
    def _made(self) -> list[Path]:
        """What is made of all the sweeps together."""
        files = self.files
        return [*map(files.result, tables.file_names()), files.figures, files.run, files.page]

    def _stale_settings(self) -> dict[Path, dict[str, Any]]:
        files, found = self.files, {}
        for name, sweep in self.study.sweeps.items():
            settings = sweeps.settings_of(sweep)
            if (
                sweeps.has_all_points(self, name)
                and state.holds_settings(files.settings(name), settings)
                and not state.any_damaged(files, [files.dataset(name), files.summary(name)])
                and sweeps.is_at_its_url(self, name)
            ):
                self.stale.remove(name)
            else:
                found[files.settings(name)] = settings
        for path, settings in self.settings.items():
            if not state.holds_settings(path, settings):
                found[path] = settings
        if state.any_damaged(files, self._made) or not self._is_published():
            found[files.study_settings] = self.settings[files.study_settings]
        return found

    def _is_published(self) -> bool:
        sizes = state.read_json(self.files.manifest)
        return not sizes or sizes.items() <= self.results.sizes().items()
