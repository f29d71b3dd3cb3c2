"""From a stack to its structures: balance, run a pass, get a second opinion, restore units."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from singlq.core.linalg.matrices import Array, largest_entries, maxima, row_norms
from singlq.core.linalg.stacks import (
    Pick,
    Stack,
    groups,
    size_of,
    stack_of_one,
    take,
    take_all,
    where,
)
from singlq.core.linalg.subspace import normals_of, quick_normals
from singlq.core.problem import Problem
from singlq.core.structure.result import RELIABLE_MARGIN, Structure, first_difference
from singlq.core.structure.staircase.balance import (
    ROUNDING_LEVEL,
    Matrices,
    Units,
    balance,
    normalise,
    without_small_entries,
)
from singlq.core.structure.staircase.clear_cut import clear_cut_pass
from singlq.core.structure.staircase.system import Form, Pontryagin, Stairs, System
from singlq.core.structure.staircase.tracked import QUESTIONS, tracked_pass

# Entries at rounding level are taken for zeros if they are this small in balanced units too.
STILL_NEGLIGIBLE = 1e-13


def solve_staircase(problem: Problem, tol: float | None) -> Structure:
    """Find the consistent initial conditions, by the definition, in balanced units."""
    [found] = staircases(stack_of_one(problem.matrices), _for_one(tol))
    return found.structure(tol)


def solve_in_units(balanced: Matrices, units: Units, tol: float | None) -> Structure:
    """The structure of one problem whose matrices are already in `units`."""
    return staircase_in_units(balanced, units, tol).structure(tol)


def staircase_in_units(
    balanced: Matrices, units: Units, tol: float | None, form: type[Form] = Pontryagin
) -> Staircases:
    [stairs] = run_passes(form(stack_of_one(balanced)), _for_one(tol))
    return Staircases(stairs, Units(*(np.asarray(part)[None] for part in units)))


def single_staircase(system: System, tol: float | None) -> tuple[Stairs, str | None]:
    """The staircase of a balanced system with one member, and what is in doubt, if anything."""
    [stairs] = run_passes(system, _for_one(tol))
    return stairs, _doubt(stairs, tol)


def run_passes(system: System, tol: Array | None) -> list[Stairs]:
    """Run the staircase on a balanced system: the quick pass, then the tracked one on the rest."""
    with np.errstate(all="ignore"):  # a member that breaks down shows it in its margin
        found = list(clear_cut_pass(system, tol))
        if (rest := _unsettled(found, len(system))).any():
            pick, members = where(rest), np.flatnonzero(rest)
            for stairs in tracked_pass(system.take(pick), None if tol is None else take(tol, pick)):
                found.append(replace(stairs, members=members[stairs.members]))
    return found


@dataclass
class Staircases:
    """Members that took the same decisions, with the units in which they did."""

    stairs: Stairs
    units: Units
    dispute: str | None = None  # how a second opinion differed

    @property
    def members(self) -> Array:
        return self.stairs.members

    @property
    def codims(self) -> tuple[int, ...]:
        return self.stairs.codims

    @property
    def margin(self) -> Array:
        return np.minimum(self.stairs.margin, 1.0) if self.dispute else self.stairs.margin

    def normals(self) -> Array:
        """The two kinds of rows are taken in turn, as two small factorisations are cheaper."""
        stairs, units = self.stairs, self.units.of_coordinates()
        count, height, width = stairs.without_u.shape
        normals = np.zeros((count, height + stairs.fixing_u.shape[1], units.shape[1]))
        top, is_accurate = quick_normals(stairs.without_u / units[:, None, :width])
        normals[:, :height, :width] = top
        fixing = np.concatenate([stairs.fixing_z, stairs.fixing_u], axis=2) / units[:, None]
        normals[:, height:], is_too = quick_normals(fixing, normals[:, :height])
        if (rest := np.flatnonzero(~(is_accurate & is_too))).size:
            normals[rest] = normals_of(self.take(rest)._rows(), units[rest])
        return normals

    def structure(self, tol: float | None) -> Structure:
        """The result for the first member."""
        return Structure(
            lambda: self._rows()[0],
            self.units.of_coordinates()[0],
            self.codims,
            self.margin[0],
            self.doubt(tol),
            self.stairs.free_controls,
        )

    def doubt(self, tol: float | None) -> str | None:
        """What is in doubt for the first member, if anything."""
        doubt = _doubt(self.stairs, tol)
        return self.dispute or (doubt and f"{doubt}; or method 'exact' if the entries are exact")

    def take(self, pick: Pick) -> Staircases:
        return Staircases(self.stairs.take(pick), self.units.take(pick), self.dispute)

    def numbered(self, members: Array) -> Staircases:
        return replace(self, stairs=replace(self.stairs, members=members))

    def _rows(self) -> Array:
        """The rows without u, then those that fix controls, made orthogonal to the former."""
        stairs = self.stairs.take(None)
        found, z, u = stairs.without_u, stairs.fixing_z, stairs.fixing_u
        (count, height, width), fixed = found.shape, u.shape[1]
        rows = np.zeros((count, height + fixed, width + u.shape[2]))
        rows[:, :height, :width] = found
        if fixed:
            for _ in range(2 if height else 0):
                z = z - (z @ found.mT) @ found
            fixing = np.concatenate([z, u], axis=2)
            fixing /= maxima(np.abs(fixing))[..., None]
            rows[:, height:] = fixing / row_norms(fixing)[..., None]
        return rows


def staircases(stack: Stack, tol: Array | None, form: type[Form] = Pontryagin) -> list[Staircases]:
    """Solve every member. `tol` has a value for each, or is None for all."""
    if tol is not None:
        return _balance_and_run(stack, tol, form)
    found = _clear_cut_as_given(stack, form)
    if (rest := _unsettled([part.stairs for part in found], size_of(stack))).any():
        members, stack = np.flatnonzero(rest), take_all(stack, where(rest))
        for first in _balance_and_run(stack, None, form):
            for part in _reviewed(first, stack, form):
                found.append(part.numbered(members[part.members]))
    return found


def _clear_cut_as_given(stack: Stack, form: type[Form]) -> list[Staircases]:
    """Ranks that are clear-cut in the user's units are right in any, whatever the tiny entries."""
    matrices, units = normalise(stack)
    with np.errstate(all="ignore"):
        return _with_units(list(clear_cut_pass(form(matrices), None)), units)


def _balance_and_run(stack: Stack, tol: Array | None, form: type[Form]) -> list[Staircases]:
    balanced, units = balance(stack, ROUNDING_LEVEL if tol is None else tol)
    return _with_units(run_passes(form(balanced), tol), units)


def _with_units(found: list[Stairs], units: Units) -> list[Staircases]:
    return [Staircases(stairs, units.take(stairs.members)) for stairs in found]


def _reviewed(first: Staircases, stack: Stack, form: type[Form]) -> Iterator[Staircases]:
    """Balancing and the error estimate take each entry at its word, even one that is only noise.
    So solve again without the entries at rounding level."""
    given = take_all(stack, first.members)
    cleaned, is_suspect = without_small_entries(given, ROUNDING_LEVEL)
    for has_suspects, pick in groups(is_suspect):
        part = first.take(pick)
        if not has_suspects:
            yield part
            continue
        names = [name for name in given if cleaned[name] is not given[name]]
        removed = take_all({name: given[name] - cleaned[name] for name in names}, pick)
        for second in _balance_and_run(take_all(cleaned, pick), None, form):
            same = part.take(second.members)
            outcomes = [form.outcome(one.stairs, given) for one in (same, second)]
            if outcomes[0] == outcomes[1]:
                yield same
            else:
                dispute = _dispute(outcomes[0][0], outcomes[1][0], names)
                for chosen in _chosen(same, second, take_all(removed, second.members)):
                    yield replace(chosen, dispute=dispute)


def _dispute(with_them: tuple[int, ...], without: tuple[int, ...], names: list[str]) -> str:
    return (
        f"step {first_difference(with_them, without)} depends on entries of {', '.join(names)} "
        f"that are at rounding level beside the others: with them there are {len(with_them)} steps "
        f"and codim {max(with_them, default=0)}, without them {len(without)} steps and codim "
        f"{max(without, default=0)}. Set them to zero if they are noise, or use method 'exact' if "
        "they are data"
    )


def _chosen(first: Staircases, second: Staircases, removed: Stack) -> Iterator[Staircases]:
    sizes = (largest_entries(matrix) for matrix in second.units.convert_all(removed).values())
    size = reduce(np.maximum, sizes, np.zeros(len(first.members)))
    for is_noise, pick in groups(size < STILL_NEGLIGIBLE):
        yield (second.numbered(first.members) if is_noise else first).take(pick)


def _unsettled(found: list[Stairs], count: int) -> Array:
    rest = np.ones(count, dtype=bool)
    for stairs in found:
        rest[stairs.members] = False
    return rest


def _for_one(tol: float | None) -> Array | None:
    return None if tol is None else np.array([float(tol)])


def _doubt(stairs: Stairs, tol: float | None) -> str | None:
    if (margin := stairs.margin[0]) >= RELIABLE_MARGIN:
        return None
    step, question = divmod(int(stairs.closest[0]), len(QUESTIONS))
    advice = "a tol at the accuracy of the data" if tol is None else "another tol, or none"
    return f"at step {step}, {QUESTIONS[question]} had a margin of only {margin:.2g}. Try {advice}"
