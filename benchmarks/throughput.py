"""The whole pipeline beside a bare loop, xyzpy and one Dask task a point, on the same points."""

import itertools
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from statistics import fmean

import dask
from distributed import Client, LocalCluster

from benchmarks.studies import CORES, run_study, write_study
from benchmarks.timing import times_in_turns
from singlq.compute.kernel import Draw
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.store.points import MEASURES

COMMON = {
    "family": "rank_one_cost",
    "method": ["paper", "staircase"],
    "delta": [1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9],
    "tol": 1e-6,
}
WORKLOADS = {
    "tiny": COMMON | {"n": [4], "seeds": 9000},
    "mixed": COMMON | {"n": [202, 102, 42, 22, 10, 2], "seeds": 130},
}


# Every contender may share the reference solve between the points of a seed, as the pipeline does.
@lru_cache(maxsize=2)
def draw(n: int, seed: int) -> Draw:
    return Draw(BUILTIN_FAMILIES[COMMON["family"]], "uniform", n, seed)


def point(n: int, seed: int, delta: float, method: str) -> tuple[float, ...]:
    return draw(n, seed).measure(method, delta, COMMON["tol"])


def axes(sweep: dict) -> dict[str, list]:
    seeds = list(range(sweep["seeds"]))
    return {"n": sweep["n"], "seed": seeds, "delta": sweep["delta"], "method": sweep["method"]}


def points_of_seed(n: int, seed: int) -> list[tuple[float, ...]]:
    return [point(n, seed, *rest) for rest in itertools.product(COMMON["delta"], COMMON["method"])]


def bare_loop(sweep: dict) -> None:
    """No start-up, as its processes are forked; nothing is stored, fitted or drawn."""
    draws = zip(*itertools.product(sweep["n"], range(sweep["seeds"])), strict=True)
    with ProcessPoolExecutor(CORES) as pool:
        list(pool.map(points_of_seed, *draws, chunksize=1 + sweep["seeds"] // 200))


def pipeline(sweep: dict) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_study(write_study(Path(folder), sweep))


def with_xyzpy(sweep: dict) -> None:
    import xyzpy

    with ProcessPoolExecutor(CORES) as pool:
        xyzpy.Runner(point, MEASURES).run_combos(axes(sweep), executor=pool, verbosity=0)


def task_a_point(sweep: dict) -> None:
    place = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": "CRITICAL"}
    columns = zip(*itertools.product(*axes(sweep).values()), strict=True)
    # Dask's setting for malloc would slow these points down; singlq's workers undo it too.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    with (
        LocalCluster(n_workers=CORES, threads_per_worker=1, **place) as cluster,
        Client(cluster) as client,
    ):
        client.gather(client.map(point, *columns))


def main() -> None:
    for name, sweep in WORKLOADS.items():
        pair = {"bare loop": partial(bare_loop, sweep), "singlq run": partial(pipeline, sweep)}
        rest = {"xyzpy": partial(with_xyzpy, sweep), "a task a point": partial(task_a_point, sweep)}
        times = times_in_turns(pair, 3) | times_in_turns(rest, 1)
        print(f"{name}, {math.prod(map(len, axes(sweep).values())):,} points")
        # Means: over runs this long, the best time only shows who met the machine at its fastest.
        for label, seconds in times.items():
            share = fmean(times["bare loop"]) / fmean(seconds)
            each = ", ".join(f"{value:.0f}" for value in seconds)
            print(f"  {label:16}{share:5.0%} of the bare loop's rate ({each} s)", flush=True)


if __name__ == "__main__":
    # Workers must find `point` by its module's name, or each task would carry a fresh cache.
    from benchmarks import throughput

    throughput.main()
