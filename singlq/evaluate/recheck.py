"""Compute a stored point of a user's function again, to see whether it still holds."""

from __future__ import annotations

import math

from singlq.evaluate.recall import recall
from singlq.evaluate.recipe import Recipe
from singlq.evaluate.tile import Outcome, Tile
from singlq.store.agreement import differences
from singlq.store.points import Points


def recheck_tile(recipe: Recipe, tile: Tile) -> Outcome:
    """The tile is one point of one method, and its prior has that point. Nothing is stored."""
    methods, outcome = tuple(tile.shelves), Outcome(tile.span.stop)
    with tile.filler(recipe) as filler:
        (old,), _ = recall(tile.priors, tile.cache, tile.span, recipe, methods, filler)
        new = Points.blank(recipe.values, 1)
        if old.ok.all():
            filler.fill(tile.span, [new], math.inf)
    outcome.findings = filler.findings
    if faults := [each.fault for each in filler.findings.values() if each.fault]:
        outcome.difference = faults[0]
    # Any other failure may pass, and says nothing of the stored value.
    elif new.ok.all() and not any(each.is_unseeded for each in filler.findings.values()):
        outcome.difference = "; ".join(differences(recipe.variables, *old.table.T, *new.table.T))
    return outcome
