"""The user's own modules count in a key and travel, wherever they lie."""

import shutil
import sys
from importlib.util import spec_from_file_location

import pytest

from singlq.usercode.load import user_function
from tests.usercode.making import KINDS, in_a_file, value_of

IMPORTS = "def model():\n    from models.consts import K\n    return K"


def write(folder, **files):
    for name, text in files.items():
        (path := folder / f"{name}.py").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


class Editable:
    """Finds a package as setuptools' editable installs do: it is on no path."""

    def __init__(self, project):
        self._file = project / "models" / "__init__.py"

    def find_spec(self, name, path, target=None):
        return spec_from_file_location(name, self._file) if name == "models" else None


@pytest.mark.parametrize("made", KINDS)
@pytest.mark.parametrize("way", ["path", "path, with no __init__.py", "editable"])
def test_a_package_elsewhere_counts_and_travels(tmp_path, monkeypatch, made, way):
    project, study = tmp_path / "project", tmp_path / "study"
    write(project / "models", consts="from .base import K", base="K = 1")
    study.mkdir()
    if "no __init__" not in way:
        write(project / "models", __init__="")
    if way == "editable":
        monkeypatch.setattr(sys, "meta_path", [*sys.meta_path, Editable(project)])
    else:
        monkeypatch.syspath_prepend(project)
    before = made(IMPORTS, study)
    write(project / "models", base="K = 1  # a comment", unused="1 / 0")
    assert made(IMPORTS, study).digest == before.digest
    write(project / "models", base="K = 2")
    after = made(IMPORTS, study)
    shutil.rmtree(project)
    assert after.digest != before.digest
    assert [value_of(before), value_of(after)] == [1, 2]
    assert "models" not in sys.modules


def test_a_notebook_keeps_the_version_that_it_imported(tmp_path, monkeypatch):
    write(tmp_path / "project" / "models", __init__="", consts="K = 1")
    monkeypatch.syspath_prepend(tmp_path / "project")
    monkeypatch.setattr(sys, "path", [*sys.path])
    try:
        from models import consts

        write(tmp_path / "project" / "models", consts="K = 2")
        path = [*sys.path]
        assert value_of(in_a_file(f"import sys\nsys.path.append('x')\n{IMPORTS}", tmp_path)) == 2
        assert (sys.modules["models.consts"], consts.K, sys.path) == (consts, 1, path)
    finally:
        del sys.modules["models"], sys.modules["models.consts"]


def test_a_package_elsewhere_finds_its_own_data(tmp_path, monkeypatch):
    reads = "import importlib.resources as r\nK = int((r.files('models') / 'k.py').read_text())"
    beside = "import pathlib\nJ = int(pathlib.Path(__file__).with_name('k.py').read_text())"
    write(tmp_path / "project" / "models", __init__=beside, consts=reads, k="7")
    monkeypatch.syspath_prepend(tmp_path / "project")
    assert value_of(in_a_file(IMPORTS, tmp_path)) == 7


def test_an_installed_package_does_not_count(tmp_path, monkeypatch):
    library = tmp_path / "lib" / "site-packages"
    monkeypatch.syspath_prepend(library)
    write(library / "models", __init__="", consts="K = 1")
    modules = in_a_file(IMPORTS, tmp_path).modules
    assert list(modules.sources) == [modules.main]


@pytest.mark.parametrize(
    ("text", "depends"),
    [
        ("from .consts import K", []),
        ("from . import consts\nK = consts.K", []),
        ("import importlib\nK = importlib.import_module('consts').K", ["consts.py"]),
        ("import sys\nsys.path.insert(0, __file__[:-8] + 'lib')\nfrom deep import K", ["lib"]),
    ],
)
def test_ways_to_import_a_neighbour(tmp_path, text, depends):
    functions = []
    for value in 1, 2:
        write(tmp_path, consts=f"K = {value}")
        write(tmp_path / "lib", deep=f"K = {value}")
        functions.append(in_a_file(f"{text}\nmodel = lambda: K", tmp_path, depends))
    shutil.rmtree(tmp_path)
    assert functions[0].digest != functions[1].digest
    assert [value_of(function) for function in functions] == [1, 2]


@pytest.mark.parametrize("name", ["yaml", "signal"])
def test_a_file_with_the_name_of_a_library_imports_that_library(tmp_path, name):
    write(tmp_path, **{name: f"import {name}\nmodel = lambda: {name}"})
    assert value_of(user_function(f"{name}.py:model", [], tmp_path, "")) is __import__(name)
