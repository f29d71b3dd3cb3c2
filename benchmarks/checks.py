"""What the checks of a user's function cost: the same points with and without them.

Each study is computed with half its seeds and then with all, so that stored points are rechecked.
The times are processor times of the stage that computes points, which is only a part of a run.
"""

import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path
from statistics import median
from timeit import Timer
from unittest import mock

import psutil

from benchmarks.studies import write_study
from singlq.evaluate import filling, isolation
from singlq.execute import compute
from singlq.pipeline.run import Run
from singlq.pipeline.sweeps import compute_points
from singlq.study.load import load_study
from singlq.usercode import namespace
from singlq.usercode.files import Files
from singlq.usercode.function import forget_loaded
from singlq.usercode.inputs import Observer
from singlq.usercode.modules import Modules

MODEL = """\
import time
import numpy as np
import singlq

def cheap(n, rng):
    return singlq.Problem(np.eye(n, k=1) - np.diag(rng.random(n)), np.eye(n)[-1], np.eye(n))

def expensive(n, rng):
    until = time.process_time() + 0.25
    while time.process_time() < until:
        pass
    return cheap(n, rng)
"""
STUDIES = [("cheap", 200), ("cheap", 16_000), ("expensive", 8)]  # the function, and its seeds
SWEEP = {"family": "own", "n": 4, "delta": {"logspace": [-14, -5, 10]}}
ROUNDS = 3


def in_this_process() -> list:
    return [mock.patch.object(filling, "evaluator_for", isolation.Inline)]


def without_checks() -> list:
    return [
        *in_this_process(),
        mock.patch.object(namespace, "_seed_global_generators", lambda *_: None),
        mock.patch.multiple(Observer, __enter__=lambda _: None, __exit__=lambda *_: None),
        mock.patch.object(filling.Filler, "_check", lambda *_: None),
        mock.patch.object(compute, "rechecks", lambda *_: ([], 0.0)),
    ]


WAYS = {"no checks": without_checks, "checks": in_this_process, "and a child process": list}


def seconds_to_compute(study: Path) -> float:
    forget_loaded()
    started = time.process_time()
    with closing(Run(load_study(study))) as run:
        run.workers.seconds_alone = 1e9  # no cluster starts
        run.start()
        compute_points(run, "sweep")
        children = psutil.Process().children(recursive=True)
        return time.process_time() - started + sum(sum(c.cpu_times()[:2]) for c in children)


def seconds_a_run(function: str, seeds: int, patches: list) -> float:
    with tempfile.TemporaryDirectory() as scratch, ExitStack() as stack:
        for patch in patches:
            stack.enter_context(patch)
        (folder := Path(scratch)).joinpath("model.py").write_text(MODEL)
        families = {"own": {"python": f"model.py:{function}"}}
        times = [
            seconds_to_compute(write_study(folder, SWEEP | {"seeds": count}, families=families))
            for count in (seeds // 2, seeds)
        ]
    return sum(times) / 2


def seconds_to_observe_a_call() -> float:
    """With the seeding. Unlike the other checks, this grows with the number of calls."""
    empty = namespace.Namespace(Modules({}, Files(), Path()))
    calls = Timer(lambda: empty.run(int, "family"), timer=time.process_time)
    return median(calls.repeat(ROUNDS, 10_000)) / 10_000


def main() -> None:
    seconds_a_run("cheap", 2, without_checks())  # imports and fingerprints are paid once
    print(f"Processor seconds a run; medians of {ROUNDS} turns")
    for function, seeds in STUDIES:
        turns = [
            [seconds_a_run(function, seeds, patches()) for patches in WAYS.values()]
            for _ in range(ROUNDS)
        ]
        bare, *others = map(median, zip(*turns, strict=True))
        added = [
            f"{name} {seconds - bare:+.2f} s ({seconds / bare - 1:+.0%})"
            for name, seconds in zip(list(WAYS)[1:], others, strict=True)
        ]
        print(f"{function}, {seeds // 2:,} calls: {bare:.2f} s; {', '.join(added)}", flush=True)
    print(f"To seed and observe one call: {1e6 * seconds_to_observe_a_call():.0f} µs")


if __name__ == "__main__":
    main()
