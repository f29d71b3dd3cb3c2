"""What a case costs beside a seed, and how a sample's time and memory grow with its size.

Each figure is of a whole `singlq run`. The arguments, if any, are the sizes of the samples.
"""

import sys
import tempfile
from pathlib import Path

from benchmarks.studies import Measured, run_study, write_study

COUNT = 10_000
MODEL = """
import numpy as np

import singlq


def cart(mass=2.0, spring=8.0, damper=0.5):
    A = [[0, 1], [-spring / mass, -damper / mass]]
    return singlq.Problem(A, [0, 1 / mass], np.diag([1, 0.1]))


READY = [cart(mass) for mass in np.linspace(1, 3, 101)]


def ready_cart(mass, spring, damper):
    return READY[round(50 * (mass - 1))]
"""
UNCERTAIN = {
    "mass": {"uniform": [1, 3]},
    "spring": {"normal": [8, 0.5]},
    "damper": {"loguniform": [0.1, 2]},
}
LOOP = {"controller": {"bandwidth": 50}, "measures": ["slowest_pole"]}


def measured(function: str, sweep: dict) -> Measured:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(MODEL)
        families = {"cart": {"python": f"model.py:{function}"}}
        return run_study(write_study(Path(folder), {"family": "cart"} | sweep, families=families))


def beside_seeds() -> None:
    forms = {"seeds": COUNT}, {"seeds": 1, "parameters": UNCERTAIN, "samples": COUNT}
    for title, more in ("The structure", {}), ("With a controller", LOOP):
        seeds, cases = (
            measured("cart", {"delta": 1e-3} | form | more).processor_seconds for form in forms
        )
        print(
            f"{title}: {COUNT:,} seeds take {seeds:.1f} s of processor time, and as many cases "
            f"{cases:.1f} s, ratio {cases / seeds:.2f}",
            flush=True,
        )


def by_size(counts: list[int]) -> None:
    """The function costs next to nothing, so that it hides no growth in singlq's own work."""
    for count in counts:
        run = measured("ready_cart", {"parameters": UNCERTAIN, "samples": count} | LOOP)
        print(
            f"{count:9,} samples: {run.processor_seconds:4.0f} s of processor time, of which the "
            f"driver {run.driver_seconds:.0f} s; driver {run.driver_megabytes:,.0f} MB, worker "
            f"{run.worker_megabytes:,.0f} MB",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:]:
        by_size(list(map(int, sys.argv[1:])))
    else:
        beside_seeds()
