"""Timing on a machine whose speed drifts."""

import time
from collections.abc import Callable

Contenders = dict[str, Callable[[], object]]


def times_in_turns(contenders: Contenders, rounds: int) -> dict[str, list[float]]:
    """The time of each in every round. They take turns, so that drift hits all alike."""
    times: dict[str, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds):
        for name, work in contenders.items():
            started = time.perf_counter()
            work()
            times[name].append(time.perf_counter() - started)
    return times


def best_times(contenders: Contenders, rounds: int) -> dict[str, float]:
    return {name: min(times) for name, times in times_in_turns(contenders, rounds).items()}
