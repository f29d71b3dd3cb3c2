"""singlq point"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from singlq.cli.options import StudyFile
from singlq.errors import InputError
from singlq.io.save import check_destination, save_problem


class Uncaught(Exception):
    """Its cause is to end the program as it is, with a traceback and where a debugger finds it."""


def point(
    study: StudyFile,
    sweep: Annotated[str, typer.Argument(metavar="SWEEP", help="The name of one of its sweeps.")],
    coordinates: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]…",
            help="Such as case=3 seed=7. A coordinate that is left out has its first value.",
        ),
    ] = None,
    save: Annotated[
        Path | None, typer.Option(help="Save the point's problem as .npz or .mat.")
    ] = None,
) -> None:
    """Make one point of a study again, here and with no cache, and show what it raises."""
    from singlq.evaluate.point import Point, locate

    if save:
        check_destination(save, study)
    location = locate(study, sweep, _parse(coordinates or []))
    print(f"The point: {location}.", flush=True)
    made = Point(location)
    with _uncaught():
        print(f"Its problem has n = {made.problem.n} and m = {made.problem.m}.", flush=True)
    if save:  # now, as what follows may fail or never end
        save_problem(save, made.problem)
        print(f"It is saved in {save}.", flush=True)
    with _uncaught():
        steps, codim = made.structure.steps, made.structure.codim
        print(f"Steps: {steps}. Codim: {codim}. Angle: {made.angle!r}.", flush=True)
        for name, value in made.measures.items():
            print(f"{name} = {value!r}")


@contextmanager
def _uncaught() -> Iterator[None]:
    try:
        yield
    except Exception as error:
        raise Uncaught from error


def _parse(pairs: list[str]) -> dict[str, str]:
    coordinates: dict[str, str] = {}
    for pair in pairs:
        name, _, value = pair.partition("=")
        if not (name and value):
            raise InputError(f"expected NAME=VALUE, such as seed=7, not {pair!r:.60}")
        if coordinates.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice")
    return coordinates
