"""Tell installed code, which workers have and keys name, from the user's, which must travel."""

from __future__ import annotations

import site
import sys
import sysconfig
from functools import cache
from pathlib import Path
from types import ModuleType

# Functions that read a file, by their last names.
_READERS = (
    *("open", "load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "mmread", "load_npz"),
    *("open_dataset", "open_zarr", "load_workbook"),
)


def is_installed(module: ModuleType) -> bool:
    name = module.__name__.partition(".")[0]
    if name == "singlq" or name in sys.builtin_module_names:
        return True
    places = [vars(module).get("__file__"), *vars(module).get("__path__", ())]
    if name == "__main__" or not (place := next(filter(None, places), None)):
        return name in sys.stdlib_module_names
    is_compiled = Path(place).suffix in (".so", ".pyd")
    return is_compiled or any(Path(place).is_relative_to(folder) for folder in _library_folders())


def reads_files(name: str) -> bool:
    """Whether a library's function or method of this name reads a file."""
    return name in _READERS or name.startswith("read_")


@cache
def _library_folders() -> list[str]:
    return [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
