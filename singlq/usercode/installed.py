"""Tell installed code, which workers have and keys name, from the user's own, which must travel."""

from __future__ import annotations

import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

# These count as installed even where they are editable: singlq itself runs on them.
_OURS = ("singlq", "numpy", "scipy")
_SITES = {"site-packages", "dist-packages"}


def is_installed(module: ModuleType) -> bool:
    name = module.__name__.partition(".")[0]
    if name in _OURS or name in sys.builtin_module_names:
        return True
    places = [vars(module).get("__file__"), *vars(module).get("__path__", ())]
    if name == "__main__" or not (place := next(filter(None, places), None)):
        return name in sys.stdlib_module_names
    return Path(place).suffix in (".so", ".pyd") or is_in_library(place)


def is_reserved(name: str) -> bool:
    """Whether a top-level module of this name is never the user's, wherever it lies."""
    return name in (*_OURS, "__main__") or name in sys.stdlib_module_names


@cache
def is_in_library(file: str) -> bool:
    """Whether a file is of the standard library, or of a package that is not editable."""
    if file.startswith("<frozen"):
        return True
    path = Path(file)
    if _SITES & set(path.parts):
        return True
    return any(path.is_relative_to(folder) for folder in _library_folders())


@cache
def _library_folders() -> list[Path]:
    packages = [Path(sys.modules[name].__path__[0]) for name in _OURS if name in sys.modules]
    # `pip install --target` leaves a list of what it has put in a folder of any name.
    folders = [Path(entry) for entry in sys.path if entry and Path(entry).name not in _SITES]
    targets = {
        folder / line.partition(",")[0].partition("/")[0]
        for folder in folders
        for record in folder.glob("*.dist-info/RECORD")
        for line in record.read_text(errors="replace").splitlines()
        if line and not line.startswith((".", "/"))
    }
    return [Path(sysconfig.get_path("stdlib")), *packages, *targets]
