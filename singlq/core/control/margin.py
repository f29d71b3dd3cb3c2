"""The gain margin of a state feedback: how far K may be scaled before the loop is unstable."""

from __future__ import annotations

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

import numpy as np
from scipy import linalg

from singlq.core.control.lyapunov import balancing
from singlq.core.linalg.matrices import Array

# Beyond these factors, rounding errors in the fast poles hide the sign of the slow ones.
WIDEST = (1e-6, 1e6)
# Logarithms of the factors that are always tried: 5% apart near 1, and wider further out.
TRIALS = (1.15 ** np.arange(1, 28) - 1) / 3
MAX_PENCIL = 200  # rows; above this, only those factors are tried
RESOLUTION = 1e-7  # of the logarithm of a limit


def gain_margin(
    A: Array, B: Array, K: Array, within: tuple[float, float] = WIDEST
) -> tuple[float, float]:
    """The factors k below and above 1 at which a stable A − kBK first becomes unstable.

    They are 0 and inf where that does not happen `within` the given factors.
    """
    feedback = B @ K

    def is_stable(exponent: float) -> bool:
        return bool(np.linalg.eigvals(A - np.exp(exponent) * feedback).real.max() < 0)

    def limit(end: float) -> float:
        # Stability changes only at a crossing, so one trial between each two misses nothing.
        trials = np.concatenate([np.sign(end) * TRIALS, (crossings[1:] + crossings[:-1]) / 2])
        stable = 0.0
        for unstable in [*sorted(trials[(trials / end > 0) & (trials / end < 1)], key=abs), end]:
            if not is_stable(unstable):
                break
            stable = unstable
        else:
            return np.inf if end > 0 else 0.0
        while abs(unstable - stable) > RESOLUTION:
            middle = (stable + unstable) / 2
            stable, unstable = (middle, unstable) if is_stable(middle) else (stable, middle)
        return float(np.exp(stable))

    crossings = np.sort(np.log(_crossings(A - feedback, B, K)))
    return limit(np.log(within[0])), limit(np.log(within[1]))


def describe_margin(low: float, high: float) -> str:
    """Such as "any factor above 0.5". The limits are rounded towards 1, so that they hold."""
    lowest, highest = (
        f"{Context(3, rounding).create_decimal(f'{limit:.6g}').normalize():f}"
        for limit, rounding in ((low, ROUND_CEILING), (high, ROUND_FLOOR))
    )
    if high == np.inf:
        return f"any factor above {lowest}"
    return f"any factor between {lowest} and {highest}"


def _crossings(loop: Array, B: Array, K: Array) -> Array:
    """Positive factors, among which are all that put a pole on the imaginary axis.

    With T(s) = K(sI − loop)⁻¹B, the factor k puts a pole at jω if T(jω) has the real eigenvalue
    1 / (1 − k). T(−jω) then has it too, so jω is a zero of T(s) ⊗ I − I ⊗ T(−s).
    """
    n, m = B.shape
    if 2 * n * m + m * m > MAX_PENCIL or not (B @ K).any():
        return np.empty(0)
    scales, one = balancing(loop), np.eye(m)
    loop, B, K = loop * scales / scales[:, None], B / scales[:, None], K * scales
    drift = linalg.block_diag(np.kron(loop, one), np.kron(one, -loop))
    drive = np.vstack([np.kron(B, one), np.kron(one, B)]) / np.abs(B).max()
    seen = np.hstack([np.kron(K, one), np.kron(one, K)]) / np.abs(K).max()
    size, direct = np.abs(loop).max(), np.zeros((m * m, m * m))
    pencil = np.block([[drift / size, drive], [seen, direct]])
    zeros = linalg.eigvals(pencil, linalg.block_diag(np.eye(len(drift)), direct))
    zeros = size * zeros[np.isfinite(zeros)]
    frequencies = np.append(zeros.imag[np.abs(zeros.real) < 1e-2 * zeros.imag], 0)
    try:
        states = np.linalg.solve(1j * frequencies[:, None, None] * np.eye(n) - loop, B[None])
    except np.linalg.LinAlgError:  # a pole is on the axis, to rounding
        return np.empty(0)
    values = np.linalg.eigvals(K @ states).ravel()
    factors = 1 - 1 / values.real[np.abs(values.imag) < 1e-2 * np.abs(values.real)]
    return np.asarray(factors[factors > 0])
