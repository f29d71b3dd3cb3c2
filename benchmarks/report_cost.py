"""The processor time and memory that the tables, figures and page of ten million points take."""

import multiprocessing
import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from singlq.pipeline import present, tables

DELTAS, SEEDS = np.logspace(-12, -3, 20), 500_000


def write_points(path: Path) -> None:
    """Made-up points, with a measure, and a chance of losing the structure that grows with δ."""
    from singlq.store.dataset import write_dataset
    from tests.analysis.made_up import dataset

    def scatter(delta, **_):
        return delta * np.random.default_rng(0).lognormal(0, 2, delta.shape)

    points = dataset(
        scatter,
        lambda **axes: scatter(**axes) < 1e-5,
        delta=DELTAS,
        seeds=SEEDS,
        measures={"size": scatter},
    )
    write_dataset(points, path)


def measure(folder: Path) -> None:
    datasets = [folder / "a.zarr"]
    writer = multiprocessing.Process(target=write_points, args=datasets)  # its memory is not ours
    writer.start()
    writer.join()
    run = {"study": {"name": "large", "sweeps": ["a"]}, "versions": {}, "fingerprint": {}}
    run |= {"computed": 0, "cached": len(DELTAS) * SEEDS, "failed": 0, "failures": []}
    run["unreliable_references"] = []
    stages = [
        (stage, datasets, *(folder / n for n in names)) for stage, names in tables.STAGES.items()
    ]
    stages.append((present.draw_figures, datasets, folder / "fits.csv", folder / "figures"))
    stages.append((present.write_page, run, folder / "report.html"))
    total = 0.0
    for stage, *arguments in stages:
        started = time.process_time()
        stage(*arguments)
        total += (seconds := time.process_time() - started)
        print(f"{stage.__name__:20} {seconds:5.1f} s")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    print(f"{total / run['cached'] * 1e6:.2f} µs a point, and {peak:.2f} GB at the peak")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        measure(Path(sys.argv[1] if sys.argv[1:] else scratch))  # a folder given keeps the report
