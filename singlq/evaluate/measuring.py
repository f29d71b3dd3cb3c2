"""The values of a measure: a pass of their own, so that adding one solves nothing again."""

from __future__ import annotations

import copy
import time
from typing import Any

import numpy as np

from singlq.core.structure.methods import METHODS
from singlq.errors import InputError
from singlq.evaluate.batch import Batch
from singlq.evaluate.failures import failure_status
from singlq.evaluate.robustness import UNRELIABLE, measure_loops
from singlq.families.doubts import caught_doubts
from singlq.families.draws import USERS_ERRORS, Draws
from singlq.families.family import Family
from singlq.store.points import COORDINATES, OK, Points
from singlq.study.measures import Measure
from singlq.usercode.function import UserFunction

MEASURE_COLUMNS = (*COORDINATES, "value", "seconds")


def measure_batch(
    measure: Measure, family: Family, batch: Batch, told: dict[str, Any], deadline: float
) -> Points:
    """Measure the first points of a batch: at least one, and others until `deadline`.

    `told` has the coordinates that a batch lacks: the family's label, and the parameters.
    """
    if measure.function:
        with caught_doubts() as doubts:
            return _by_function(measure.function, family, batch, told, deadline, doubts)
    return _built_in(measure.name, family, batch, deadline)


def _built_in(name: str, family: Family, batch: Batch, deadline: float) -> Points:
    points = Points.unmeasured(batch.coordinates, OK, MEASURE_COLUMNS)
    n, delta, _, seed = batch.coordinates
    values, seconds = points.table[len(COORDINATES) :]
    starts = np.r_[0, np.flatnonzero(np.diff(seed)) + 1, len(seed)]  # of each seed's points
    first, count = 0, 1
    while first < len(starts) - 1:
        started = time.perf_counter()
        bounds = starts[first : first + count + 1]
        span = slice(bounds[0], bounds[-1])
        draws = Draws(family, int(n[0]), batch.noise, seed[bounds[:-1]].astype(np.int64))
        which = np.arange(len(bounds) - 1).repeat(np.diff(bounds))
        for places, value, status in measure_loops(name, draws, which, delta[span]):
            values[span][places], points.status[span][places] = value, status
        each = (time.perf_counter() - started) / len(which)
        seconds[span] = np.where(np.isnan(values[span]), np.nan, each)
        if time.perf_counter() > deadline:
            return points[: span.stop]
        # The first seed shows how large the problems are, and so how many fit in memory.
        first, count = first + count, min(16 * count, draws.stack_size)
    return points


def _by_function(
    function: UserFunction,
    family: Family,
    batch: Batch,
    told: dict[str, Any],
    deadline: float,
    doubts: list[str],
) -> Points:
    points = Points.unmeasured(batch.coordinates, OK, MEASURE_COLUMNS)
    wanted = function.arguments.named
    fixed = {
        name: value
        for name, value in told.items()
        if name in wanted or (function.arguments.takes_others and name != "family")
    }
    drawn_seed = None
    last = time.perf_counter()
    for index, (n, delta, tol, seed) in enumerate(batch.coordinates.T.tolist()):
        try:
            if seed != drawn_seed:
                instance = family.instance(int(n), int(seed), batch.noise)
                nominal, drawn_seed = instance(0.0), seed
            method = batch.methods[index]
            offered = {"n": int(n) or nominal.n, "delta": delta, "seed": int(seed)}
            offered |= {"method": method, "tol": tol}
            # Copies, so that a function that changes its arguments spoils no other point.
            if "nominal" in wanted:
                offered["nominal"] = copy.deepcopy(nominal)
            if "problem" in wanted or "structure" in wanted:
                offered["problem"] = copy.deepcopy(instance(delta))
            if "structure" in wanted:
                offered["structure"] = METHODS[method](offered["problem"], tol)
            arguments = {name: offered[name] for name in wanted if name in offered}
            doubts.clear()
            value = _as_number(function.load()(**arguments, **fixed), function.name)
            points.table[len(COORDINATES) :, index] = value, time.perf_counter() - last
            if doubts:
                points.status[index] = f"{UNRELIABLE}{doubts[0]}"
        except USERS_ERRORS as error:
            points.status[index] = failure_status(error)
        if (last := time.perf_counter()) > deadline:
            return points[: index + 1]
    return points


def _as_number(value: Any, function: str) -> float:
    array = np.asarray(value)
    if array.size != 1:
        raise InputError(f"{function} returned {array.size} values, not one number")
    if array.dtype.kind not in "biuf" and not (
        array.dtype == object and hasattr(value, "__float__")
    ):
        raise InputError(f"{function} returned {type(value).__name__}, not a real number")
    return float(array.item())
