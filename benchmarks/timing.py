"""Timing on a machine whose speed drifts."""

import time
from collections.abc import Callable


def best_times(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """The least time of each. They take turns, so that drift hits all alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            started = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - started)
    return best
