"""`make record`: declare that the numerical code still gives the answers of its revision.

It computes answers/study.yaml afresh and compares that with the cache beside it, which earlier code
made. If they agree, it adds the points that this cache lacks and records the code's fingerprints.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from singlq.evaluate.filling import Filler
from singlq.evaluate.recall import Prior, recall
from singlq.execute.backlog import recipe_of
from singlq.store import revisions
from singlq.store.agreement import differences
from singlq.store.cache import Cache
from singlq.store.fingerprint import PARTS, fingerprint
from singlq.store.points import SOLVED
from singlq.store.revisions import RECORD
from singlq.store.scattered import Scattered
from singlq.store.storage import Draft
from singlq.store.survey import survey
from singlq.study.load import load_study
from tests.support.in_process import as_recorded, cache_at, compute, inline

ANSWERS = Path(__file__).with_name("answers")


def sweeps():
    return load_study(ANSWERS / "study.yaml").sweeps.values()


def recorded_cache():
    """Its blocks stay in the formats that they were written in."""
    return Cache(Draft(str(ANSWERS / "cache")))


def changed_answers(recorded, fresh):
    """A line for each recorded answer that still counts, but that the code does not give."""
    lines = []
    for sweep in sweeps():
        compute(sweep, fresh)
        both = zip(_answers(sweep, recorded), _answers(sweep, fresh), strict=True)
        for (column, method, old), (_, _, new) in both:
            measure = column.layer.measure
            names, (_, *axes) = measure.variables if measure else SOLVED, old.coordinates
            for place in np.flatnonzero(old.points.ok):
                before, now = (each.points.table[:, place] for each in (old, new))
                if changes := differences(names, before, now):
                    point = "seed = {}, delta = {:g}, tol = {:g}".format(*(a[place] for a in axes))
                    what = f"{column.label}, {measure.name if measure else method}, n = {column.n}"
                    lines.append(f"{what}, {point}: {'; '.join(changes)}")
    return lines


def unrecorded_points(recorded):
    found = (answers for sweep in sweeps() for *_, answers in _answers(sweep, recorded))
    return sum(int((~answers.points.ok).sum()) for answers in found)


def _answers(sweep, cache):
    """Those that still count, over the whole grid of each column and method."""
    for column in survey(sweep, cache):
        recipe, span = recipe_of(column, "record"), column.grid.whole()
        cases = {case: sweep.case(case) for case in range(len(column.grid.cases))}
        for method in column.shelves:
            priors = [
                Prior(
                    method,
                    each.block,
                    tuple(map(revisions.CORRECTIONS.index, each.corrections)),
                    cache.folder.read(each.block.name),
                )
                for each in column.stored[method]
            ]
            with inline():
                (points,), _ = recall(
                    priors, None, span, recipe, [method], Filler(recipe, column.n, (method,), cases)
                )
            yield column, method, Scattered.of(span, points)


def _add_missing(recorded, fresh):
    for sweep in sweeps():
        both = zip(list(_answers(sweep, recorded)), _answers(sweep, fresh), strict=True)
        for (column, method, old), (_, _, new) in both:
            for box in new[~old.points.ok].boxes():
                for cache in recorded, cache_at(ANSWERS / "cache"):
                    cache.add(column.shelves[method], column.n, *box)


def main():
    with tempfile.TemporaryDirectory() as folder, as_recorded():
        recorded, fresh = recorded_cache(), cache_at(folder)
        if changes := changed_answers(recorded, fresh):
            sys.exit(
                "\n".join(changes[:20])
                + f"\nNothing was recorded: {len(changes)} answers have changed. If that is meant, "
                "add a Correction to singlq/store/revisions.py."
            )
        _add_missing(recorded, fresh)
    RECORD.write_text(json.dumps({part: fingerprint(part) for part in PARTS}, indent=1) + "\n")
    print("The answers are the same, and the code is recorded.")


if __name__ == "__main__":
    main()
