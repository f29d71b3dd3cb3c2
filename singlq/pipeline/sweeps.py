"""The stages of one sweep: its points go into the cache, from there into a dataset, and that is
summed up over its seeds. Workers do all three, unless the sweep is small."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from singlq.errors import SinglqError
from singlq.execute.compute import compute_missing
from singlq.execute.findings import Outdated
from singlq.execute.tally import Tally
from singlq.execute.workers import Workers
from singlq.faults import within
from singlq.pipeline.state import checksum, digest, now, read_json, write_json
from singlq.progress import Count, log
from singlq.store.cache import Cache, PointsGone
from singlq.store.fingerprint import PACKAGE
from singlq.store.revisions import revisions_of
from singlq.store.storage import Folder, write_atomically
from singlq.store.survey import survey
from singlq.store.tokens import token_in
from singlq.study.grid import Sweep

if TYPE_CHECKING:
    from singlq.analysis.summary import Summary
    from singlq.pipeline.run import Run
    from singlq.pipeline.workspace import Workspace

TRIES = 3
_SIZES = "sizes.json"  # in the stand-in of a dataset at a URL


def settings_of(sweep: Sweep) -> dict[str, Any]:
    """All that decides a sweep's dataset."""
    code = [PACKAGE / "store" / name for name in ("dataset.py", "chunks.py", "facts.py")]
    return sweep.settings() | {
        "families": {
            label: {"key": family.key, "source": sweep.origins.get(label)}
            for label, family in sweep.families.items()
        },
        "measures": {
            measure.name: {"key": measure.key(), "description": measure.description}
            for measure in sweep.measures
        },
        "revisions": revisions_of(sweep),
        "dataset_code": checksum(*code),
    }


def compute_points(run: Run, name: str) -> Tally:
    """Fill the cache, and write the tally with the blocks that now hold the sweep."""
    cache, tally = run.cache, None
    with within(run.study.label):
        run.forecast(name)
        while tally is None:
            try:
                tally = compute_missing(sweep := run.study.sweeps[name], cache, run.workers)
            except Outdated as outdated:
                run.start_anew(outdated, name)
    stored = (
        each for column in survey(sweep, cache) for own in column.stored.values() for each in own
    )
    record = {
        "written": now(),
        "settings": digest(settings_of(sweep)),
        "tally": asdict(tally),
        "blocks": sorted(each.block.name for each in stored),
    }
    write_json(run.files.tally(name), record)
    if not run.workers.are_needed_for(sweep.size):
        run.stale.discard(name)
    return tally


def has_all_points(run: Run, name: str) -> bool:
    """Whether its tally is of this sweep, with no failure, and no block has been harmed since."""
    record = read_json(path := run.files.tally(name))
    return (
        bool(record)
        and run.cache.still_has(record["blocks"], since=path.stat().st_mtime)
        and record["settings"] == digest(settings_of(run.study.sweeps[name]))
        and not Tally(**record["tally"]).has_failures
    )


def build_dataset(run: Run, name: str) -> None:
    from singlq.analysis.csv_files import STAND_IN

    local = run.files.dataset(name)
    for tries_left in reversed(range(TRIES)):
        try:
            root = write_dataset(run.study.sweeps[name], run.cache, run.results, run.workers)
            break
        except PointsGone:
            if not tries_left:
                raise SinglqError(
                    f"points of sweep {name} keep going from the cache; run again to recompute them"
                ) from None
            log.info(f"{name}: a block has been damaged or has gone since it was listed.")
            compute_points(run, name)
    if run.results.is_remote:
        shutil.rmtree(local, ignore_errors=True)
        write_atomically(local / _SIZES, json.dumps(run.results.sizes(local.name)).encode())
        write_atomically(local / STAND_IN, root)


def write_dataset(sweep: Sweep, cache: Cache, results: Folder, workers: Workers) -> bytes:
    """At its real place. Its root goes first and comes last, so that it is whole or does not
    open. Return that root."""
    from singlq.store.chunks import chunks_of, count_chunks
    from singlq.store.dataset import ROOT, skeleton

    name, files, columns = f"{sweep.name}.zarr", skeleton(sweep), survey(sweep, cache)
    count = Count(f"{sweep.name}: writing the dataset", count_chunks(sweep), "chunks")
    with (
        token_in(cache.folder) as reads,
        token_in(results) as writes,
        workers.pool_for(sweep.size) as pool,
        count,
    ):
        results.remove(f"{name}/{ROOT}")
        results.clear(name)
        for _ in workers.results(pool, chunks_of(sweep, columns, reads, writes, files)):
            count.step()
    for file in sorted(files, key=lambda file: file == ROOT):
        results.write(f"{name}/{file}", files[file], durable=False)
    return files[ROOT]


def is_at_its_url(run: Run, name: str) -> bool:
    """A remote store is judged by its sizes alone."""
    local = run.files.dataset(name)
    sizes = read_json(local / _SIZES)
    return not sizes or sizes.items() <= run.results.sizes(local.name).items()


def sum_up_dataset(space: Workspace, name: str) -> None:
    summary_of(space.results, name, space.workers).save(space.files.summary(name))


def summary_of(results: Folder, name: str, workers: Workers) -> Summary:
    from singlq.analysis.pieces import Source
    from singlq.analysis.summing import sum_up

    url, passes = f"{results.address}/{name}.zarr", 0
    points = Source(url).array("angle").size
    with token_in(results) as token, workers.pool_for(points) as pool:

        def run(tasks: Sequence[Callable[[], Any]]) -> Iterator[Any]:
            nonlocal passes
            passes += 1
            with Count(f"{name}: summing up, pass {passes}", len(tasks), "parts") as count:
                for result in workers.results(pool, tasks):
                    count.step()
                    yield result

        pool.look()
        return sum_up(Source(url, token), run, pool.threads)
