"""The processor time of one more point in `singlq run`: drawn, solved, compared, stored and fitted.

It is set beside one bare call of SLICOT's AB08ND or, given the folder of another version of singlq,
beside a point in that. A second argument is then n, which is 10 by default.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray

from benchmarks.studies import CHECKOUT, run_study, write_study
from singlq.families.builtin import BUILTIN_FAMILIES
from tests.oracles import slicot

DELTAS = np.logspace(-14, -3, 20)  # through the breakdown, where a point costs most
TOL = 1e-6
SECONDS = 12  # of processor time in the larger of two runs


def write_plant(path: Path) -> None:
    """Five masses in a row, pushed at one end. The cost is on the position of the third."""
    springs = np.eye(5, k=1) + np.eye(5, k=-1) - 2 * np.eye(5)
    A = np.block([[np.zeros((5, 5)), np.eye(5)], [springs, 0.1 * springs]])
    np.savez(path, A=A, B=np.eye(10)[:, 5:6], C=np.eye(10)[2:3])


def cost_of_a_point(family: str, n: int, method: str, checkout: Path = CHECKOUT) -> float:
    """The difference between two runs, both on a local cluster, which leaves out the start-up."""
    sweep = {"family": family, "n": n, "method": method, "delta": DELTAS.tolist(), "tol": TOL}
    sections = {"families": {"plant": {"file": "plant.npz"}}, "cluster": {"class": "local"}}

    def used(seeds: int) -> tuple[float, float]:
        with tempfile.TemporaryDirectory() as folder:
            write_plant(Path(folder, "plant.npz"))
            study = write_study(Path(folder), sweep | {"seeds": seeds}, **sections)
            seconds = run_study(study, checkout=checkout).processor_seconds
            return seconds, _least_seconds(Path(folder))

    few = 8 if checkout != CHECKOUT else max(8, 10_000 // n**2)
    small, guess = used(few)
    more = max(2, int(SECONDS / guess / len(DELTAS)))
    return (used(few + more)[0] - small) / (more * len(DELTAS))


def _least_seconds(folder: Path) -> float:
    seconds = xarray.open_zarr(folder / "results" / "study" / "sweep.zarr", chunks=None).seconds
    return float(seconds.mean("delta").min())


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


def beside_slicot() -> None:
    for family in "nilpotent", "rank_one_cost":
        for n in 4, 10, 20, 50:
            before, ours = cost_of_ab08nd(family, n), cost_of_a_point(family, n, "staircase")
            theirs = (before + cost_of_ab08nd(family, n)) / 2
            print(
                f"{family:14} n = {n:2}: {ours * 1e6:6.0f} µs, AB08ND {theirs * 1e6:5.0f} µs, "
                f"ratio {ours / theirs:.1f}",
                flush=True,
            )


def beside_version(checkout: Path, n: int = 10) -> None:
    for family in [*BUILTIN_FAMILIES, "plant"] if n == 10 else BUILTIN_FAMILIES:
        for method in "staircase", "paper":
            ours, theirs = (cost_of_a_point(family, n, method, c) for c in (CHECKOUT, checkout))
            print(
                f"{family:17} n = {n}, {method:10}: {ours * 1e6:4.0f} µs, the other version "
                f"{theirs * 1e6:5.0f} µs, {theirs / ours:.1f} times as long",
                flush=True,
            )


if __name__ == "__main__":
    if sys.argv[1:]:
        beside_version(Path(sys.argv[1]).resolve(), *map(int, sys.argv[2:3]))
    else:
        beside_slicot()
