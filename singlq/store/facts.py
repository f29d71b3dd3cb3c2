"""What a dataset says of its families, so that a report needs nothing but the datasets."""

from __future__ import annotations

from typing import Any

from singlq.core.methods import default_structure
from singlq.core.problem import Problem
from singlq.families.plant import FileFamily
from singlq.families.python import PythonFamily
from singlq.study.grid import Sweep

LARGEST_SOLVED = 1000  # states; a larger plant is left to the workers, which may have more memory


def family_facts(sweep: Sweep, label: str) -> dict[str, Any]:
    family = sweep.families[label]
    if not isinstance(family, FileFamily | PythonFamily):
        return {"kind": "builtin", "key": family.key}
    perturbation = family.perturbation
    facts: dict[str, Any] = {
        "kind": "plant" if isinstance(family, FileFamily) else "python",
        "key": family.key,
        "source": sweep.origins.get(label),
        "perturb": perturbation and list(perturbation.names),
        "relative": bool(perturbation and perturbation.relative),
    }
    if isinstance(family, PythonFamily):
        return facts
    plant = family.problem
    facts |= {"n": plant.n, "m": plant.m, "matrices": list(plant.matrices)}
    return facts | {"structure": _structure(plant) if plant.n <= LARGEST_SOLVED else None}


def _structure(plant: Problem) -> dict[str, Any]:
    found = default_structure(plant)
    names = "steps", "codim", "codims", "free_controls", "reliable", "doubt"
    return {name: getattr(found, name) for name in names}
