"""Time and memory of a sparse problem with m = 2 and 3 steps, each size in a fresh process."""

import resource
from concurrent.futures import ProcessPoolExecutor

import singlq
from benchmarks.timing import best_times
from tests.oracles.problems import sparse_rod

SIZES = (100_000, 300_000, 1_000_000)


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3


def measure(n: int) -> tuple[str, float, float, float]:
    idle = peak_megabytes()
    problem = sparse_rod(n)
    seconds = best_times({"solve": lambda: singlq.solve(problem).constraints}, 3)["solve"]
    return repr(singlq.solve(problem)), seconds, peak_megabytes(), peak_megabytes() - idle


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        results = list(pool.map(measure, SIZES))
    for n, (found, seconds, peak, added) in zip(SIZES, results, strict=True):
        print(
            f"n = {n:9,}: {seconds:.2f} s (× {seconds / results[0][1]:.1f}), peak {peak:.0f} MB, "
            f"{added:.0f} MB above the imports (× {added / results[0][3]:.1f}); {found}"
        )


if __name__ == "__main__":
    main()
