"""Which parameters matter most to a result, from the cases that were computed anyway."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from scipy.special import fdtrc

from singlq.core.linalg.matrices import Array

FEWEST_CASES = 9
MOST_GROUPS = 50
CHANCE = 0.01  # with which a parameter that does not matter is named
_DIGITS = 9  # results that agree in these differ by rounding


def importance(
    parameters: Mapping[str, Array], results: Array, is_even: bool = False
) -> dict[str, float]:
    """The share of the variance of the results' ranks that each parameter explains by itself.

    This is Pearson's correlation ratio over groups of cases with like values, and it estimates
    the first-order Sobol index. What chance adds to it is taken off (Kelley's ε²), unless the
    sample `is_even`: a Sobol sequence gives every group the same spread of the other parameters.

    Ranks let a result be infinite, and keep a few extreme ones from deciding. The largest share
    comes first, and one that an F-test cannot tell from 0 is left out. So are the cases whose
    result is NaN.
    """
    known = ~np.isnan(results)
    if known.sum() < FEWEST_CASES:
        return {}
    mantissa, exponent = np.frexp(results[known])
    ranks = _ranks(np.ldexp(mantissa.round(_DIGITS), exponent))
    ranks -= ranks.mean()
    if not ranks.any():
        return {}
    shares = {name: _explained(_groups(x[known]), ranks, is_even) for name, x in parameters.items()}
    return {name: shares[name] for name in sorted(shares, key=lambda x: -shares[x]) if shares[name]}


def _ranks(values: Array) -> Array:
    """From 0. Equal values share the mean of their ranks."""
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.asarray((counts.cumsum() - (counts + 1) / 2)[which])


def _groups(values: Array) -> Array:
    """A number for each case: one for each value, or for each of about √N ranges of values."""
    distinct, which = np.unique(values, return_inverse=True)
    count = min(math.isqrt(len(values)), MOST_GROUPS)
    if values.dtype == object or len(distinct) <= count:
        return np.asarray(which)
    return np.asarray(np.unique(_ranks(which) * count // len(values), return_inverse=True)[1])


def _explained(groups: Array, centred: Array, is_even: bool) -> float:
    sizes = np.bincount(groups)
    among, within = len(sizes) - 1, len(groups) - len(sizes)  # degrees of freedom
    if not among or within < among:
        return 0.0
    ratio = float((np.bincount(groups, centred) ** 2 / sizes).sum() / (centred @ centred))
    rest = max(1 - ratio, 1e-15) / within
    if fdtrc(among, within, ratio / among / rest) >= CHANCE:
        return 0.0
    return ratio if is_even else 1 - rest * (len(groups) - 1)
