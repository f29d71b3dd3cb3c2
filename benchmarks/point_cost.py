"""The processor time of one more point in `singlq run`: drawn, solved, compared, stored and fitted.

It is set beside one bare call of SLICOT's AB08ND and, given the folder of another version of
singlq, beside a point in that.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.studies import CHECKOUT, run_study, write_study
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles import slicot

DELTAS = np.logspace(-14, -3, 20)  # through the breakdown, where a point costs most
TOL = 1e-6
SECONDS = 20  # of processor time, roughly, in the larger of two runs


def costs_of_a_point(family: str, n: int, checkouts: list[Path], guess: float) -> list[float]:
    """The difference between two runs, both on a local cluster, which leaves out the start-up."""
    sweep = {"family": family, "n": n, "delta": DELTAS.tolist(), "tol": TOL}
    few, more = 8, int(SECONDS / guess / len(DELTAS))

    def used(seeds: int, checkout: Path) -> float:
        with tempfile.TemporaryDirectory() as folder:
            study = write_study(Path(folder), sweep | {"seeds": seeds}, cluster={"class": "local"})
            return run_study(study, checkout).processor_seconds

    extra = [used(few + more, checkout) - used(few, checkout) for checkout in checkouts]
    return [seconds / (more * len(DELTAS)) for seconds in extra]


def cost_of_ab08nd(family: str, n: int) -> float:
    """On the same problems, with its matrices formed beforehand and in Fortran's order."""
    instances = [BUILTIN_FAMILIES[family].instance(n, seed, "uniform") for seed in range(5)]
    problems = [instance(delta) for instance in instances for delta in DELTAS]
    systems = [[*map(np.asfortranarray, slicot.hamiltonian_system(one))] for one in problems]
    calls, started = 0, time.process_time()
    while time.process_time() - started < 0.5:
        for system in systems:
            slicot.ab08nd(system, TOL)
        calls += len(systems)
    return (time.process_time() - started) / calls


def main(others: list[Path]) -> None:
    for family in "nilpotent", "rank_one_cost":
        for n in 4, 10, 20, 50:
            slicot_cost = cost_of_ab08nd(family, n)
            ours, *theirs = costs_of_a_point(family, n, [CHECKOUT, *others], 2.5 * slicot_cost)
            beside = "".join(f", {ours / cost:.2f} times the other version" for cost in theirs)
            print(
                f"{family:14} n = {n:2}: {ours * 1e6:6.0f} µs, {ours / slicot_cost:.1f} times "
                f"AB08ND{beside}",
                flush=True,
            )


if __name__ == "__main__":
    main([Path(folder).resolve() for folder in sys.argv[1:2]])
