"""The reduced system with its free controls chosen, and its split into modes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from singlq.core.arcs.reduction import Reduced
from singlq.core.linalg.matrices import EPS, Array
from singlq.errors import SinglqError

# An eigenvalue is marginal if an error of this relative size could put it on the imaginary axis.
MARGINAL_ERROR = 10 * EPS


@dataclass
class Modes:
    """Motions (x, p, u) = `output` · exp(`generator` t) · c. The rows of `output` are balanced."""

    output: Array
    generator: Array

    def propagator(self, time: float) -> Array:
        # scipy's own squaring of a triangular matrix cancels where eigenvalues nearly coincide.
        squarings = max(0, math.frexp(np.abs(self.generator).sum(axis=0).max(initial=0) * time)[1])
        result = linalg.expm(np.ldexp(self.generator * time, -squarings))
        with np.errstate(over="ignore", invalid="ignore"):
            for _ in range(squarings):
                result = result @ result
        return np.asarray(result)

    def at(self, times: Array, coefficients: Array) -> Array:
        """(x, p, u) at each time. Times run away from 0, so that no mode grows along them."""
        steps, propagator = np.diff(times, prepend=0.0), cache(self.propagator)
        # Steps that differ only by rounding make one run, which is filled by doubling.
        noise = np.maximum(4 * EPS * np.abs(times), 1e-11 * np.abs(steps))
        runs = np.split(steps, np.flatnonzero(np.abs(np.diff(steps)) > noise[1:]) + 1)
        path = [coefficients[None]]
        for run in runs:
            power = propagator(float(run.mean())).T
            found = path[-1][-1:] @ power
            while len(found) < len(run):
                found = np.vstack([found, found[: len(run) - len(found)] @ power])
                power = power @ power
            path.append(found)
        return np.asarray(np.vstack(path[1:]) @ self.output.T)


class Flow:
    """An autonomous linear system whose motions are the arcs of a reduced system.

    Free controls v leave the cost alone. They are taken to minimise ∫ |v|² + |g|², in balanced
    units, where g is the part of z that they can move. That adds a costate for g.
    """

    def __init__(self, reduced: Reduced):
        frame = reduced.frame
        W, points, phase = frame.phase_basis, frame.points, len(frame.phase_basis)
        # As a pencil, mass ẏ = force y: inverting a small control weight would cost its digits.
        mass, force = W.T @ points[:phase], W.T @ frame.velocity @ points
        self._output, self.units = points, frame.units
        if (orbits := W.T @ reduced.balanced_gauge_orbits).size:
            drive = W.T @ frame.velocity[:, phase:] @ frame.free
            choice, drift = drive.T @ orbits, orbits.T @ force @ np.linalg.solve(mass, orbits)
            force = np.block([[force, drive @ choice], [orbits.T @ mass, -drift.T]])
            mass = linalg.block_diag(mass, np.eye(len(drift)))
            self._output = np.hstack([points, np.pad(frame.free @ choice, ((phase, 0), (0, 0)))])
        self._size = float(np.linalg.norm(frame.velocity, 1))
        self._schur = linalg.qz(force, mass) if len(mass) else (force, mass, mass, mass)
        self._force, self._mass = _triangular(*self._schur[:2])
        if not np.all(np.abs(np.diag(self._mass)) > EPS):
            raise SinglqError(
                "the feedback gain on the singular subspace is beyond double precision. If a tiny "
                "weight is the cause, give a tol, so that it counts as zero"
            )
        self.eigenvalues = np.diag(self._force) / np.diag(self._mass)

    def modes(self, chosen: Array) -> Modes:
        """The invariant subspace of the eigenvalues that the mask `chosen` picks."""
        if not chosen.any():
            return Modes(self._output[:, :0], np.empty((0, 0)))
        force, mass, *_, right, count, _, _, _, failed = linalg.lapack.dtgsen(
            chosen, *self._schur, ijob=0
        )
        if failed:
            raise SinglqError("double precision cannot tell the growing modes from the others")
        generator = linalg.solve_triangular(mass[:count, :count], force[:count, :count])
        return Modes(self._output @ right[:, :count], generator)

    def decaying(self) -> Array:
        """Which eigenvalues are to the left of the imaginary axis by more than their error."""
        left = self.eigenvalues.real < 0
        decays = left.copy()
        for index in np.flatnonzero(left):
            value = self.eigenvalues[index]
            # Another eigenvalue may lie near that point of the axis, so test a point between too.
            way = (complex(share * value.real, abs(value.imag)) for share in (0, 0.618))
            decays[index] = not all(map(self._could_be_eigenvalue, way))
        return np.asarray(decays)

    def _could_be_eigenvalue(self, value: complex) -> bool:
        shifted = self._force - value * self._mass
        distance = linalg.lapack.ztrcon(shifted)[0] * np.linalg.norm(shifted, 1)
        return bool(distance <= MARGINAL_ERROR * (self._size + abs(value)))


def _triangular(force: Array, mass: Array) -> tuple[Array, Array]:
    """The complex Schur form of a real one, with its eigenvalues in the same places."""
    force, mass = force.astype(complex), mass.astype(complex)
    for index in np.flatnonzero(np.diag(force, -1)):
        pair = slice(index, index + 2)
        _, _, left, right = linalg.qz(force[pair, pair], mass[pair, pair], output="complex")
        for matrix in force, mass:
            matrix[pair] = left.conj().T @ matrix[pair]
            matrix[:, pair] = matrix[:, pair] @ right
    return np.triu(force), np.triu(mass)
