"""The whole pipeline beside a bare loop, xyzpy and one Dask task a point, on the same points."""

import itertools
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from pathlib import Path

import dask
from distributed import Client, LocalCluster

from benchmarks.studies import CORES, run_study, write_study
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.sweep.kernel import MEASURES, Draw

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


def seconds_of(contender, sweep: dict) -> float:
    started = time.perf_counter()
    contender(sweep)
    return time.perf_counter() - started


def main() -> None:
    for name, sweep in WORKLOADS.items():
        timed = partial(seconds_of, sweep=sweep)
        # The bare loop runs on both sides of the pipeline, so that drift cancels.
        before, ours, after = map(timed, (bare_loop, pipeline, bare_loop))
        bare, count = (
            statistics.mean([before, after]),
            len([*itertools.product(*axes(sweep).values())]),
        )
        print(f"{name}, {count:,} points: the bare loop takes {before:.1f} s and {after:.1f} s")
        others = {"xyzpy": timed(with_xyzpy), "a task a point": timed(task_a_point)}
        for label, seconds in ({"singlq run": ours} | others).items():
            print(
                f"  {label:16}{seconds:7.1f} s {bare / seconds:5.0%} of its throughput", flush=True
            )


if __name__ == "__main__":
    # Workers must find `point` by its module's name, or each task would carry a fresh cache.
    from benchmarks import throughput

    throughput.main()
