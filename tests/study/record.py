"""`make record`: declare that the numerical code still gives the answers of its revision.

It computes answers/study.yaml afresh and compares that with the cache beside it, which earlier code
made. If they agree, it adds the points that this cache lacks and records the code's fingerprints.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np

from singlq.core.structure.result import RELIABLE_MARGIN
from singlq.store.cache import Cache
from singlq.store.fingerprint import PARTS, fingerprint
from singlq.store.revisions import RECORD
from singlq.store.shelves import shelves_of
from singlq.store.survey import DONE, Survey, survey
from singlq.study.load import load_study
from tests.support.in_process import as_recorded, compute

ANSWERS = Path(__file__).with_name("answers")


def sweeps():
    return load_study(ANSWERS / "study.yaml").sweeps.values()


def changed_answers(recorded, fresh):
    """A line for each recorded answer that still counts, but that the code does not give."""
    lines = []
    for sweep in sweeps():
        compute(sweep, fresh)
        for layer in sweep.layers:
            old, new = (_points(layer, cache) for cache in (recorded, fresh))
            for place, before in old.items():
                if names := _differences(before, new[place]):
                    label, method = list(sweep.families)[place[0]], layer.methods[place[1]]
                    point = ", ".join(f"{k} = {before[k]:g}" for k in ("n", "delta", "tol", "seed"))
                    what = layer.measure.name if layer.measure else method
                    changes = (f"{k} was {before[k]:.8g}, is {new[place][k]:.8g}" for k in names)
                    lines.append(f"{label}, {what}, {point}: {'; '.join(changes)}")
    return lines


def unrecorded_points(recorded):
    layers = [layer for sweep in sweeps() for layer in sweep.layers]
    return sum(int((survey(layer, recorded).state != DONE).sum()) for layer in layers)


def _points(layer, cache):
    return {
        (*position, index): dict(zip(points.names, column, strict=True))
        for position, flat, points in Survey(layer).read(cache)
        for index, column in zip(flat, points.table.T, strict=True)
    }


def _differences(old, new):
    """The values that differ by more than rounding could make them."""
    if "value" in old:
        return [] if np.isclose(old["value"], new["value"], rtol=1e-6, atol=1e-12) else ["value"]
    names = ["exact_steps", "exact_codim"]
    is_clear = min(old["margin"], old["reference_margin"]) >= RELIABLE_MARGIN
    names += ["steps", "codim"] if is_clear else []
    differing = [name for name in names if old[name] != new[name]]
    if is_clear and not np.isclose(old["angle"], new["angle"], rtol=1e-3, atol=1e-12):
        differing.append("angle")
    # A large margin is the distance to rounding noise, and is itself noise.
    for name, large in ("margin", 1e3), ("reference_margin", RELIABLE_MARGIN):
        if not np.isclose(min(old[name], large), min(new[name], large), rtol=0.05):
            differing.append(name)
    return differing


def _add_missing(recorded, fresh):
    for sweep in sweeps():
        for layer in sweep.layers:
            state = survey(layer, recorded).state
            for (i, j), flat, points in Survey(layer).read(fresh):
                if (lacking := state[i, j].ravel()[flat] != DONE).any():
                    shelf = shelves_of(layer, list(sweep.families)[i], layer.methods[j])[0]
                    recorded.add(shelf.name, points[lacking])


def main():
    with tempfile.TemporaryDirectory() as folder, as_recorded():
        recorded, fresh = Cache(str(ANSWERS / "cache")), Cache(folder)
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
