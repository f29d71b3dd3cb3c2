"""singlq cache"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from singlq.cli.table import print_table
from singlq.errors import InputError

if TYPE_CHECKING:
    from singlq.store.cache import Cache

app = typer.Typer(help="Look at the cache of points, or tidy it.", rich_markup_mode=None)

Place = Annotated[
    str, typer.Argument(metavar="PLACE", help="A study's YAML file, or an output folder or URL.")
]


def _open(place: str) -> Cache:
    from singlq.store.cache import Cache
    from singlq.store.storage import Folder
    from singlq.study.load import CACHE_FOLDER, load_study
    from singlq.study.output import check_output, is_remote

    if Path(place).is_file():
        return Cache(Folder(load_study(Path(place)).cache_url))
    if not (is_remote(place) or Path(place).is_dir()):
        raise InputError(f"{place}: no such study or output folder")
    return Cache(Folder(f"{check_output(place)}/{CACHE_FOLDER}"))


@app.callback(invoke_without_command=True)
def show_by_default(context: typer.Context) -> None:
    if context.invoked_subcommand is None:
        show()


@app.command()
def show(place: Place = "results") -> None:
    """Show the size of each shelf: the points of one method or measure, family and noise."""
    from singlq.store import upkeep
    from singlq.store.shelves import can_serve

    cache = _open(place)
    rows = [
        [
            shelf,
            f"{sum(block.points for block in blocks):,}",
            f"{len(blocks):,}",
            f"{sum(block.size for block in blocks) / 1e6:,.2f}",
            "current" if can_serve(shelf) else "other",
        ]
        for shelf, blocks in upkeep.shelves(cache).items()
    ]
    print_table(["shelf", "points", "blocks", "MB", "code"], rows)
    if cache.damaged:
        print(f"{len(cache.damaged)} blocks are damaged; prune removes them.")


@app.command()
def compact(place: Place = "results") -> None:
    """Merge small blocks. No point is lost, even if this is interrupted."""
    from singlq.store import upkeep

    print("Merged {} blocks into {}.".format(*upkeep.compact(_open(place))))


@app.command()
def prune(place: Place = "results") -> None:
    """Delete the points that no study can use any more, damaged blocks and half-written files."""
    from singlq.store import upkeep

    removed = upkeep.prune(_open(place))
    print(f"Removed {len(removed)} blocks, {sum(removed.values()) / 1e6:,.2f} MB.")
