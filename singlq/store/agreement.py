"""Whether two computations of a point agree, as two machines or two releases may."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.core.structure.result import RELIABLE_MARGIN
from singlq.store.points import SOLVED


def differences(names: Sequence[str], old: Array, new: Array) -> list[str]:
    """A phrase for each value that differs by more than rounding could make it. `names` are
    SOLVED, or a measure's variables."""
    before, now = (dict(zip(names, values.tolist(), strict=False)) for values in (old, new))
    if tuple(names) == SOLVED:
        differing = _of_solved(before, now)
    else:
        differing = [n for n in names if not np.isclose(before[n], now[n], 1e-6, 1e-12, True)]
    return [f"{name} was {before[name]:.8g}, is {now[name]:.8g}" for name in differing]


def _of_solved(old: dict[str, float], new: dict[str, float]) -> list[str]:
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
