"""The design "riccati": the optimal gain for R + εI, with ε set by a bandwidth.

Without a cross weight, such a gain keeps the loop stable when it is multiplied by any factor above
½ (Safonov and Athans, "Gain and phase margin for multiloop LQG regulators", 1977).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from singlq.core.control.decisions import Decided
from singlq.core.control.feedback import Feedback
from singlq.core.control.loop import STEADY, Loop, close_loop
from singlq.core.control.optimum import HIDDEN, Optimum, solve_once
from singlq.core.linalg.matrices import Array
from singlq.core.structure.chains import Chains
from singlq.errors import NoLeastCostError

# The plant's response is taken at s = (DAMPING + j)ω, so that a resonance does not set ε.
DAMPING = 0.2
# With no cost to match, the bandwidth is this many times the plant's fastest pole,
SEPARATION = 2.0
# or lower if BK would be more than this many times A.
MAX_AMPLIFICATION = 1e6
# A search for a bandwidth steps by this factor, so many times at most, and then bisects.
STEP, MAX_STEPS, BISECTIONS = 4.0, 24, 5


class CheapControl:
    """The gains of one singular problem. Bandwidths are in balanced units.

    The added cost is ε‖u‖², with u in balanced units, or else in the user's.
    """

    def __init__(self, decided: Decided, optimum: Optimum, law: Array, in_users_units: bool):
        self._decided, self._optimum, self._law = decided, optimum, law
        exponents = decided.units.controls * in_users_units
        self._weights = np.exp2(exponents - exponents.min())
        self._A, self._B = decided.matrices["A"], decided.matrices["B"] / self._weights
        self._poles = np.linalg.eigvals(self._A)
        self._loops: dict[float, Loop | None] = {}

    def at(self, bandwidth: float) -> Loop | None:
        """The loop at this bandwidth, or None if double precision finds none that is stable."""
        if bandwidth not in self._loops:
            with np.errstate(all="ignore"):
                self._loops[bandwidth] = self._design(bandwidth)
        return self._loops[bandwidth]

    @cached_property
    def moderate(self) -> Loop | None:
        """A loop somewhat faster than the plant, or else the fastest that has a moderate gain."""

        def is_too_fast(bandwidth: float) -> bool:
            # The gain is about 1 / √ε. Far too large a one is rejected without solving for it.
            if self._response(bandwidth) * MAX_AMPLIFICATION < 1e-2:
                return True
            loop = self.at(bandwidth)
            return not loop or loop.error > STEADY / 10 or loop.amplification > MAX_AMPLIFICATION

        fastest = float(np.abs(self._poles).max())
        # The computed poles of a chain of integrators are rounding errors, and give no rate.
        high = SEPARATION * (fastest if fastest > 1e-4 else 1.0)
        if not is_too_fast(high):
            return self.at(high)
        for _ in range(MAX_STEPS):
            if not is_too_fast(high / STEP):
                return self.at(_bisect(is_too_fast, high / STEP, high)[0])
            high /= STEP
        return min(self._found(), key=lambda loop: (loop.error > STEADY, loop.size), default=None)

    def as_good_as(self, other: Loop, max_size: float) -> Loop | None:
        """About the smallest gain that costs no more than the other, if it is within `max_size`."""

        def is_enough(bandwidth: float) -> bool:
            loop = self.at(bandwidth)
            return not loop or loop.extra_cost <= other.extra_cost or loop.size > max_size

        assert other.bandwidth is not None
        low = high = other.bandwidth
        for _ in range(MAX_STEPS):
            if not is_enough(high):
                low, high = high, high * STEP
            elif is_enough(low):
                slow, fast = self.at(low), self.at(high)
                if slow and slow.extra_cost > other.extra_cost:  # too large before good enough
                    return None
                if slow and fast and low < high and slow.size > 0.99 * fast.size:
                    break  # the gain no longer falls, as an unstable plant needs this much
                low, high = low / STEP, low
            else:
                _bisect(is_enough, low, high)
                break
        found = [
            loop
            for loop in self._found()
            if loop.extra_cost <= other.extra_cost and loop.size <= max_size
            if not loop.rounding_doubt
        ]
        smallest = min((loop.size for loop in found), default=0.0)
        alike = [loop for loop in found if loop.size <= 1.25 * smallest]
        return min(alike, key=lambda loop: loop.extra_cost, default=None)

    def _found(self) -> list[Loop]:
        return [loop for loop in self._loops.values() if loop]

    def _design(self, bandwidth: float) -> Loop | None:
        root = self._response(bandwidth)
        if not 1e-100 < root < 1e100:
            return None
        regular = _with_control_weight(self._decided, root * self._weights)
        best = None
        for aligned in False, True:
            try:
                optimum = solve_once(regular, HIDDEN, aligned)
            except NoLeastCostError:  # ε is lost in the rounding of an indefinite cost
                return None
            if optimum and (best is None or optimum.error < best.error):
                best = optimum
            if best and best.error < STEADY:
                break
        if best is None:
            return None
        feedback = Feedback(regular, best)
        # Modes on the axis that the cost does not see are moved a tenth as fast as any other.
        gain = feedback.gain(10 * feedback.rates[1])
        return close_loop(self._decided, self._optimum, self._law, gain, bandwidth)

    def _response(self, bandwidth: float) -> float:
        """√ε: the largest gain from u to the cost's output, through x, from this frequency up.

        The optimal loop has a gain of about 1 where that response falls to √ε.
        """
        A, n = self._A, len(self._A)
        C = self._decided.matrices.get("C", self._law[:, :n])
        if not (C.any() and self._B.any()):
            return 1.0
        shift = max(0.0, self._poles.real.max())
        count = np.clip(np.log2(np.abs(self._poles).max() / bandwidth + 1), 1, 60)
        points = shift + (DAMPING + 1j) * bandwidth * 2.0 ** np.arange(count + 1)
        responses = (C @ np.linalg.solve(s * np.eye(n) - A, self._B) for s in points)
        return max(float(np.linalg.norm(response, 2)) for response in responses) or 1.0


def _with_control_weight(decided: Decided, roots: Array) -> Decided:
    """The problem with the squares of `roots` added to the diagonal of R."""
    matrices, m = dict(decided.matrices), decided.matrices["B"].shape[1]
    if "C" in matrices:
        matrices["C"] = np.pad(matrices["C"], ((0, m), (0, 0)))
        matrices["D"] = np.vstack([matrices["D"], np.diag(roots)])
    else:
        matrices["R"] = matrices["R"] + np.diag(roots**2)
    return replace(decided, matrices=matrices, chains=Chains((0,) * m))


def _bisect(holds: Callable[[float], bool], low: float, high: float) -> tuple[float, float]:
    """Narrow the bandwidths between which a condition starts to hold."""
    for _ in range(BISECTIONS):
        middle = float(np.sqrt(low * high))
        low, high = (low, middle) if holds(middle) else (middle, high)
    return low, high
