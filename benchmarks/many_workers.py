"""A simulation of a large cluster: how busy does the driver keep 1,000 worker threads?

Dask, the driver, the tiles and the blocks are real, and the scheduler runs in the driver's process.
Only the solving is not: each point sleeps instead.
"""

import tempfile
import time
from pathlib import Path

from benchmarks.studies import write_study
from singlq.evaluate.evaluator import Evaluator
from singlq.execute.clusters.connection import connect
from singlq.execute.compute import compute_missing
from singlq.execute.workers import Workers
from singlq.store.cache import Cache
from singlq.store.points import OK, SOLVED, Points
from singlq.store.storage import Folder
from singlq.study.load import load_study

PROCESSES, THREADS = 10, 1000
POINT_SECONDS, RUN_SECONDS = 0.01, 240
STACK = 50  # draws. With fewer, two cores spend their time on waking a thousand threads
POINTS = round(THREADS * RUN_SECONDS / POINT_SECONDS)


def sleep_in_place_of_solving() -> None:
    def evaluate(_: Evaluator, part: object) -> tuple[Points, dict]:
        time.sleep(POINT_SECONDS * len(part))
        points = Points.blank(len(SOLVED), len(part))
        points.mark(slice(None), OK)
        points.table[:] = 0
        return points, {}

    Evaluator.draw, Evaluator.evaluate = lambda *_: STACK, evaluate


def main(folder: Path) -> None:
    sweep = {"family": "nilpotent", "n": 80, "delta": {"logspace": [-14, -5, 10]}}
    options = {"threads_per_worker": THREADS // PROCESSES}
    cluster = {"class": "local", "workers": PROCESSES, "options": options}
    study = load_study(write_study(folder, sweep | {"seeds": POINTS // 10}, cluster=cluster))
    cache = Cache(Folder(study.cache_url))
    with connect(study.cluster, PROCESSES, folder) as client:
        client.wait_for_workers(PROCESSES)
        client.run(sleep_in_place_of_solving)
        started, used = time.perf_counter(), time.process_time()
        tally = compute_missing(study.sweeps["sweep"], cache, Workers(client=client))
        seconds, used = time.perf_counter() - started, time.process_time() - used
    blocks = cache.blocks()
    assert tally.computed == sum(block.points for block in blocks) == POINTS
    print(
        f"{THREADS:,} threads were busy for {RUN_SECONDS / seconds:.1%} of {seconds:.0f} s, from "
        f"the first tile to the last. They wrote {len(blocks):,} blocks. The driver and the "
        f"scheduler together used {used / seconds:.0%} of a core."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
