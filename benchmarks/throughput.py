"""The whole pipeline beside a bare loop, xyzpy and one Dask task a point, on the same points."""

import itertools
import math
import tempfile
from concurrent.futures import ProcessPoolExecutor
from functools import lru_cache, partial
from pathlib import Path
from statistics import fmean

import dask
import numpy as np
from distributed import Client, LocalCluster

from benchmarks.studies import CORES, run_study, write_study
from benchmarks.timing import times_in_turns
from singlq.core.linalg.stacks import stack_size
from singlq.evaluate.kernel import Kernel
from singlq.evaluate.parts import Part
from singlq.families.builtin import BUILTIN_FAMILIES
from singlq.families.draws import Draws
from singlq.store.points import SOLVED

COMMON = {
    "family": "rank_one_cost",
    "method": ["paper", "staircase"],
    "delta": [1e-14, 1e-13, 1e-12, 1e-11, 1e-10, 1e-9],
    "tol": 1e-6,
}
# Each with the seeds of the contenders that take a point at a time.
WORKLOADS = {
    "tiny": (COMMON | {"n": [4], "seeds": 200_000}, 1000),
    "mixed": (COMMON | {"n": [202, 102, 42, 22, 10, 2], "seeds": 60}, 30),
}


# Every contender may share the reference solve between the points of a seed, as the pipeline does.
@lru_cache(maxsize=2)
def kernel(n: int, seeds: range) -> Kernel:
    family = BUILTIN_FAMILIES[COMMON["family"]]
    prepared = Kernel(family, n)
    prepared.prepare(Draws(family, n, "uniform", np.array(seeds)))
    return prepared


def points(n: int, seeds: range, delta: list, methods: list) -> np.ndarray:
    axes = range(len(seeds)), delta, range(len(methods))
    draw, delta, method = (axis.ravel() for axis in np.meshgrid(*axes, indexing="ij"))
    part = Part(draw, method, delta, np.full(len(draw), COMMON["tol"]), tuple(methods))
    values = np.empty((len(SOLVED), len(part)))
    assert not list(kernel(n, seeds).fill(part, values))
    return values


def point(n: int, seed: int, delta: float, method: str) -> tuple[float, ...]:
    return tuple(points(n, range(seed, seed + 1), [delta], [method])[:, 0])


def axes(sweep: dict) -> dict[str, list]:
    seeds = list(range(sweep["seeds"]))
    return {"n": sweep["n"], "seed": seeds, "delta": sweep["delta"], "method": sweep["method"]}


def bare_loop(sweep: dict) -> None:
    """Whole stacks, with no start-up, as its processes are forked. Nothing is stored or drawn."""
    seeds = range(sweep["seeds"])
    with ProcessPoolExecutor(CORES) as pool:
        futures = [
            pool.submit(
                points, n, seeds[start:][: stack_size(n, n)], sweep["delta"], sweep["method"]
            )
            for n in sweep["n"]
            for start in seeds[:: stack_size(n, n)]
        ]
        for future in futures:
            future.result()


def pipeline(sweep: dict) -> None:
    with tempfile.TemporaryDirectory() as folder:
        run_study(write_study(Path(folder), sweep))


def with_xyzpy(sweep: dict) -> None:
    import xyzpy

    with ProcessPoolExecutor(CORES) as pool:
        xyzpy.Runner(point, SOLVED).run_combos(axes(sweep), executor=pool, verbosity=0)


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
    for name, (sweep, fewer_seeds) in WORKLOADS.items():
        part = sweep | {"seeds": fewer_seeds}
        pair = {"bare loop": partial(bare_loop, sweep), "singlq run": partial(pipeline, sweep)}
        rest = {"xyzpy": partial(with_xyzpy, part), "a task a point": partial(task_a_point, part)}
        times = times_in_turns(pair, 2) | times_in_turns(rest, 1)
        print(f"{name}, {math.prod(map(len, axes(sweep).values())):,} points")
        # Means: over runs this long, the best time only shows who met the machine at its fastest.
        for label, seconds in times.items():
            done = fewer_seeds / sweep["seeds"] if label in rest else 1
            share = done * fmean(times["bare loop"]) / fmean(seconds)
            each = ", ".join(f"{value:.0f}" for value in seconds)
            print(f"  {label:16}{share:6.1%} of the bare loop's rate ({each} s)", flush=True)


if __name__ == "__main__":
    # Workers must find `point` by its module's name, or each task would carry a fresh cache.
    from benchmarks import throughput

    throughput.main()
