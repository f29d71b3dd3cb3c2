"""What a dataset says of its families, so that a report needs nothing but the datasets."""

from __future__ import annotations

import math
from typing import Any

from singlq.core.problem import Problem
from singlq.core.structure.methods import default_structure
from singlq.errors import SinglqError
from singlq.families.nominal import nominal_controller
from singlq.study.grid import Sweep

LARGEST_SOLVED = 1000  # states; a larger plant is left to the workers, which may have more memory


def family_facts(sweep: Sweep, label: str) -> dict[str, Any]:
    family = sweep.families[label]
    if not (family.problem or family.function):
        return {"kind": "builtin", "key": family.key}
    perturbation = family.perturbation
    facts: dict[str, Any] = {
        "kind": "plant" if family.problem else "python",
        "key": family.key,
        "source": sweep.origins.get(label),
        "perturb": perturbation and list(perturbation.names),
        "relative": bool(perturbation and perturbation.relative),
    }
    if (plant := family.problem) is None:
        return facts
    facts |= {"n": plant.n, "m": plant.m, "matrices": list(plant.matrices)}
    if plant.n > LARGEST_SOLVED:
        return facts | {"structure": None}
    closes_loop = any(measure.function is None for measure in sweep.measures)
    facts["structure"] = _structure(plant)
    return facts | ({"controller": _controller(plant)} if closes_loop else {})


def _controller(plant: Problem) -> dict[str, Any]:
    gains = nominal_controller(plant)
    if isinstance(gains, SinglqError):
        return {"error": str(gains)}
    return {
        "gain": gains.K.tolist(),
        "poles": [[float(pole.real), float(pole.imag)] for pole in gains.E],
        "slowest_pole": float(gains.E.real.max()),
        "cost": float(gains.achieved.trace()),
        "least_cost": float(gains.S.trace()),
        "design": gains.design,
        "gain_margin": [None if math.isinf(factor) else factor for factor in gains.gain_margin],
    } | {name: getattr(gains, name) for name in ("bandwidth", "attained", "reliable", "doubt")}


def _structure(plant: Problem) -> dict[str, Any]:
    found = default_structure(plant)
    names = "steps", "codim", "codims", "free_controls", "reliable", "doubt"
    return {name: getattr(found, name) for name in names}
