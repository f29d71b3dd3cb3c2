"""What a dataset says of its families, so that a report needs nothing but the datasets."""

from __future__ import annotations

from typing import Any

from singlq.core.problem import Problem
from singlq.core.structure.methods import default_structure
from singlq.errors import SinglqError
from singlq.families.family import draws_its_plant
from singlq.families.nominal import nominal_controller
from singlq.study.fixed_controller import controller_facts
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
        return facts | {"random": draws_its_plant(family)}
    facts |= {"n": plant.n, "m": plant.m, "matrices": list(plant.matrices)}
    if plant.n > LARGEST_SOLVED:
        return facts | {"structure": None}
    has_own_gain = not sweep.controller and any(not each.function for each in sweep.measures)
    facts["structure"] = _structure(plant)
    return facts | ({"controller": _controller(plant)} if has_own_gain else {})


def _controller(plant: Problem) -> dict[str, Any]:
    gains = nominal_controller(plant)
    return {"error": str(gains)} if isinstance(gains, SinglqError) else controller_facts(gains)


def _structure(plant: Problem) -> dict[str, Any]:
    found = default_structure(plant)
    names = "steps", "codim", "codims", "free_controls", "reliable", "doubt"
    return {name: getattr(found, name) for name in names}
