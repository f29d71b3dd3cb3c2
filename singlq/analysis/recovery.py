"""How often the right structure is found, where that stops, and which tolerances are safe."""

from __future__ import annotations

import numpy as np
import pandas as pd

from singlq.analysis.ensemble import Ensemble
from singlq.core.linalg.matrices import Array

BREAKDOWN_SHARE = 0.5
SAFE_SHARE = 0.95
MANY_SEEDS = 1000  # from here on, chances too small for a linear scale can be measured
Z_95 = 1.959964


def recovery_table(ensemble: Ensemble) -> pd.DataFrame:
    """The share of seeds that are right at each (n, δ, tol), with Wilson's 95% interval."""
    seeds, share = ensemble.counted.ravel(), ensemble.share.ravel()
    low, high = wilson_interval(share, ensemble.independent.ravel())
    counts = {"seeds": seeds, "failed": ensemble.draws - seeds}
    return ensemble.table("", share=share, ci_low=low, ci_high=high, **counts)


def wilson_interval(share: Array, count: Array) -> tuple[Array, Array]:
    prior = Z_95**2 / np.maximum(count, 1)
    centre = (share + prior / 2) / (1 + prior)
    half = np.sqrt(prior * share * (1 - share) + prior**2 / 4) / (1 + prior)
    return np.where(share == 0, 0, centre - half), np.where(share == 1, 1, centre + half)


def breakdown_table(ensemble: Ensemble) -> pd.DataFrame:
    """δ* for each (n, tol): where the share first falls below a half, interpolated in log δ."""
    shares = ensemble.share.swapaxes(-1, -2).reshape(-1, len(ensemble.axes["delta"]))
    star, last, first, note = zip(
        *(_breakdown(ensemble.axes["delta"], s) for s in shares), strict=True
    )
    return ensemble.table("delta", delta_star=star, holds_at=last, lost_at=first, note=note)


def _breakdown(delta: Array, share: Array) -> tuple[float, float, float, str]:
    delta, share = delta[~np.isnan(share)], share[~np.isnan(share)]
    if len(share) == 0:
        return np.nan, np.nan, np.nan, "every point failed"
    if share.min() >= BREAKDOWN_SHARE:
        return np.nan, delta[-1], np.nan, "holds up to the largest δ"
    lost = int(np.argmax(share < BREAKDOWN_SHARE))
    if lost == 0 or delta[lost - 1] == 0:
        return np.nan, 0.0 if lost else np.nan, delta[lost], "lost at the smallest δ"
    part = (share[lost - 1] - BREAKDOWN_SHARE) / (share[lost - 1] - share[lost])
    return delta[lost - 1] ** (1 - part) * delta[lost] ** part, delta[lost - 1], delta[lost], ""


def safe_tol_table(ensemble: Ensemble) -> pd.DataFrame:
    """For each (n, δ), the longest run of tolerances at which 95% of seeds are right."""
    tol = ensemble.axes["tol"]
    is_safe = (ensemble.share >= SAFE_SHARE).reshape(-1, len(tol))
    # The length of the run that ends at each tolerance.
    position = np.arange(1, len(tol) + 1)
    runs = position - np.maximum.accumulate(np.where(is_safe, 0, position), axis=1)
    end, length = runs.argmax(axis=1), runs.max(axis=1)
    low = np.where(length, tol[np.minimum(end - length + 1, end)], np.nan)
    return ensemble.table("tol", tol_low=low, tol_high=np.where(length, tol[end], np.nan))
