"""The keys of users' functions, in files and on the spot, and what travels with them."""

import functools
import linecache
import os
import random
import shutil
import subprocess
import sys
import tempfile
import threading
from contextlib import closing

import numpy as np
import pytest

from singlq import InputError, Problem
from singlq.execute.compute import compute_missing
from singlq.execute.workers import Workers
from singlq.store import upkeep
from singlq.study.load import load_study
from singlq.study.schema import ClusterSection
from singlq.usercode.files import FOLDER_PREFIX, Files
from singlq.usercode.load import user_function
from tests.support.commands import CHECKOUT, edit
from tests.support.in_process import build_dataset, cache_at, dict_study, run_here
from tests.usercode.making import KINDS, on_the_spot, value_of

CELL = """\
import dataclasses, functools
import numpy as np
from scipy import sparse
import singlq

GAIN, UNUSED = 2.0, 1
TABLE = {"soft": np.arange(3.0), "kinds": {"a", "b", "c"}}
PLANT = singlq.Problem(sparse.eye_array(2), [0, 1], np.eye(2))

@dataclasses.dataclass
class Spring:
    rate: float = 3.0

    def force(self):
        return 4 * self.rate

SPRING = Spring(5.0)

@functools.cache
def helper(depth=1):
    return helper(depth - 1) if depth else GAIN

def make(offset):
    def model(scale=6.0):
        # a comment
        sums = [TABLE[key].sum() for key in ["soft"]]
        return scale * helper() + offset + sums[0] + SPRING.force() + PLANT.B.sum() + np.sqrt(0)
    return model

model = functools.partial(make(7.0), scale=8.0)
"""
DECLARED = """\
import dataclasses, enum, functools, pathlib, typing

class Kind(enum.Enum):
    SOFT = 1
    STIFF = enum.auto()

    def doubled(self):
        return self.value * 2

class Mode(enum.IntFlag):
    ON = 1

class Motor(typing.NamedTuple):
    gain: float = 5
    mode: Mode = Mode.ON

@dataclasses.dataclass(frozen=True, order=True)
class Spring:
    rate: float = 3
    turns: list = dataclasses.field(default_factory=lambda: [7])

    def __call__(self):
        return self.rate + 1

class Beam:
    @functools.cached_property
    def load(self):
        return 10 * Spring().rate

    @functools.singledispatchmethod
    def sag(self, x):
        return 0

    @sag.register(int)
    def _(self, x):
        return 100

@functools.singledispatch
def size(path):
    return size(path.name)

@size.register
def _(text: str):
    return len(text)

FILE, SPRING, MOTOR, KIND = pathlib.Path("a/bc"), Spring(), Motor(), Kind.SOFT

def model():
    declared = KIND.doubled() + MOTOR.gain + Spring().turns[0] + SPRING()
    return declared + Beam().load + Beam().sag(1) + size(FILE)
"""
MODEL = """\
from pathlib import Path

import numpy as np

import singlq
from parts.springs import rate
import helpers

FOLDER = Path(__file__).parent

def cart():
    mass = np.loadtxt(FOLDER / ".." / "data" / "mass.csv") * float(open("unit.txt").read())
    return singlq.Problem([[0, 1], [-rate() / mass, 0]], [0, helpers.GAIN], np.eye(2))
"""


@pytest.mark.parametrize(
    ("old", "new", "is_same"),
    [
        ("UNUSED = 2.0, 1", "UNUSED = 2.0, 9", True),
        ("# a comment", "# another\n\n", True),
        (
            "SPRING = Spring(5.0)",
            "SPRING = Spring(5.0); PLANT.Q, PLANT.A.sum(), SPRING.force()",
            True,
        ),
        ("UNUSED = 2.0", "UNUSED = 2.5", False),
        ("arange(3.0)", "arange(4.0)", False),
        ('"c"}', '"d"}', False),
        ("[0, 1]", "[0, 2]", False),
        ("eye_array(2)", "eye_array(2) * 2", False),
        ("4 * self", "5 * self", False),
        ("Spring(5.0)", "Spring(5.5)", False),
        ("depth=1", "depth=2", False),
        ("make(7.0)", "make(7.5)", False),
        ("scale=8.0", "scale=8.5", False),
        ("np.sqrt", "np.cos", False),
        ("+ offset", "- offset", False),
    ],
)
def test_a_key_follows_the_code_and_the_values_that_it_uses(tmp_path, old, new, is_same):
    assert old in CELL
    before, after = (on_the_spot(text, tmp_path) for text in (CELL, CELL.replace(old, new)))
    assert (before.digest == after.digest) == is_same
    assert value_of(before) == 8 * 2 + 7 + 3 + 20 + 1


def test_a_key_follows_the_code_that_was_imported_not_a_later_edit(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    digests = []
    for imported, on_disk in (1, 1), (1, 2), (2, 2):
        (tmp_path / "local_model.py").write_text(
            f"def size():\n    return {imported}{' ' * imported}\n"
        )
        monkeypatch.delitem(sys.modules, "local_model", raising=False)
        namespace = {}
        exec("import local_model\nmodel = lambda: local_model.size()", namespace)
        (tmp_path / "local_model.py").write_text(
            f"def size():\n    return {on_disk}{' ' * on_disk}\n"
        )
        linecache.checkcache()
        function = user_function(namespace["model"], [], tmp_path, "here")
        digests.append(function.digest)
    assert digests[2] not in digests[:2]
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)[0]())"
    elsewhere = subprocess.run(
        [sys.executable, "-c", script], input=function.pickled, capture_output=True
    )
    assert elsewhere.stdout == b"2\n"


@pytest.mark.parametrize(
    "text",
    [
        "from scipy import stats; D = stats.norm(2, 3); model = lambda: D.rvs(random_state=1)",
        "from scipy.stats import norm; model = lambda: norm(2, 3).rvs(random_state=1)",
        "from numpy.random import rand; from random import gauss; model = lambda: rand() + gauss()",
        "from os import environ; model = lambda cfg=None: cfg and cfg.read_noise + environ['K']",
    ],
)
def test_a_key_holds_nothing_that_is_the_process_own(tmp_path, monkeypatch, text):
    before = on_the_spot(text, tmp_path)
    np.random.rand(), random.random(), monkeypatch.setenv("NEW", "stays-on-the-driver")
    after = on_the_spot(text, tmp_path)
    assert after.digest == before.digest
    assert b"stays-on-the-driver" not in after.pickled


@pytest.fixture
def declared(tmp_path):
    """Gives the function of DECLARED after an edit. Its source can be found, as in a notebook."""

    def function(old="", new=""):
        assert old in DECLARED
        path = tmp_path / f"cell{len(list(tmp_path.iterdir()))}.py"
        path.write_text(DECLARED.replace(old, new))
        return on_the_spot(compile(path.read_text(), path, "exec"), tmp_path)

    return function


def test_a_key_follows_what_a_class_declares(declared):
    edits = [
        ("SOFT = 1", "SOFT = 4"),
        ("self.value * 2", "self.value * 3"),
        ("gain: float = 5", "gain: float = 6"),
        ("rate: float = 3", "rate: float = 4"),
        ("lambda: [7]", "lambda: [8]"),
        ("self.rate + 1", "self.rate + 2"),
        ("return 10 *", "return 11 *"),
        ("return 100", "return 200"),
        ("len(text)", "-len(text)"),
        ("a/bc", "a/bcd"),
    ]
    plain = declared()
    assert len({plain.digest, *(declared(*each).digest for each in edits)}) == len(edits) + 1
    assert value_of(plain) == 2 + 5 + 7 + 4 + 30 + 100 + 2


def test_a_key_holds_none_of_the_code_that_python_generates(declared, monkeypatch):
    before = declared().digest
    monkeypatch.setattr(sys.implementation, "cache_tag", "another-python")
    assert declared().digest == before


def test_a_key_is_the_same_under_other_pythons(tmp_path):
    others = [f"python3.{minor}" for minor in range(11, 20) if minor != sys.version_info.minor]
    script = tmp_path / "cell.py"
    script.write_text(
        f"{DECLARED}\nfrom singlq.usercode.closure import Closure\nprint(Closure(model).digest)"
    )

    def digest_under(python):
        env = os.environ | {"PYTHONPATH": str(CHECKOUT)}
        return subprocess.run([python, script], capture_output=True, env=env).stdout

    found = {digest_under(python) for python in filter(shutil.which, others)} - {b""}
    if not found:
        pytest.skip("there is no other version of Python here that has singlq's dependencies")
    assert found == {digest_under(sys.executable)}


@pytest.mark.parametrize("made", KINDS)
@pytest.mark.parametrize("call", ["query('k >= @LIMIT').k.sum()", "k.max() + eval('2 - LIMIT')"])
def test_a_constant_that_only_a_string_names_counts_and_travels(tmp_path, made, call):
    text = f"import pandas\nLIMIT = 2\nmodel = lambda: pandas.DataFrame(dict(k=[1, 2, 3])).{call}"
    before, after = made(text, tmp_path), made(text.replace("LIMIT = 2", "LIMIT = 3"), tmp_path)
    assert before.digest != after.digest
    assert [value_of(before), value_of(after)] == ([5, 3] if "@" in call else [3, 2])


def test_a_function_on_the_spot_may_list_its_files(tmp_path):
    text, digests = "model = lambda: open('mass.txt').read()", set()
    for mass in "1", "1", "2":
        (tmp_path / "mass.txt").write_text(mass)
        function = on_the_spot(text, tmp_path, ["mass.txt"])
        digests.add(function.digest)
        assert value_of(function) == mass
    assert len(digests) == 2


def test_the_points_of_an_unknowable_function_are_pruned(tmp_path):
    sizes = {"a": 1}.values()

    def plant():
        return Problem(sum(sizes), 1, 1)

    study = dict_study(tmp_path, {"family": "own"}, families={"own": {"python": plant}})
    with pytest.warns(UserWarning, match="families.own: plant uses a dict_values, whose state"):
        assert [run_here(study)[1].computed for _ in range(2)] == [1, 1]
    assert len(upkeep.prune(cache_at(tmp_path / "results" / "cache"))) == 2


def test_a_function_that_cannot_travel_is_refused(tmp_path):
    function = functools.partial(lambda lock: 1, lock=threading.Lock())
    with pytest.raises(InputError, match=r"cannot be sent to the workers: .*lock"):
        user_function(function, [], tmp_path, "here")


@pytest.fixture
def project(tmp_path):
    for name, text in {
        "study/model.py": MODEL,
        "study/helpers.py": "GAIN = 1",
        "study/unit.txt": "1",
        "study/parts/springs.py": "from .steel import RATE\n\ndef rate():\n    return RATE",
        "study/parts/steel.py": "RATE = 6",
        "data/mass.csv": "2",
        "study/s.yaml": (
            "name: s\nsweeps: {a: {family: cart}}\n"
            "families: {cart: {python: 'model.py:cart', depends: [../data, unit.txt]}}"
        ),
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def cart_of(project):
    return load_study(project / "study" / "s.yaml").sweeps["a"].families["cart"]


@pytest.mark.parametrize(
    ("file", "old", "new", "entries"),
    [
        ("study/helpers.py", "1", "1  # a comment", None),
        (
            "study/model.py",
            "FOLDER =",
            "import json\nK = 2\ndef f(): return json, K\nFOLDER =",
            None,
        ),
        ("study/helpers.py", "1", "5", (-3, 5)),
        ("study/parts/steel.py", "6", "8", (-4, 1)),
        ("data/mass.csv", "2", "3", (-2, 1)),
        ("study/unit.txt", "1", "3", (-1, 1)),
    ],
)
def test_an_edit_beside_a_family_changes_its_key_and_its_problem(project, file, old, new, entries):
    before = cart_of(project)
    edit(project / file, old, new)
    after = cart_of(project)
    assert (after.key == before.key) == (entries is None)
    for family, expected in (before, (-3, 1)), (after, entries or (-3, 1)):
        with family.function.files.in_working_folder():
            problem = family.instance(0, 0, "uniform")(0.0)
        assert (problem.A[1, 0], problem.B[1, 0]) == expected


def test_modules_and_data_reach_a_worker_after_the_originals_have_gone(project, scheduler):
    sweep = load_study(project / "study" / "s.yaml").sweeps["a"]
    for folder in "study", "data":
        (project / folder).rename(project / f"gone-{folder}")
    with closing(Workers(ClusterSection(scheduler=scheduler))) as workers:
        compute_missing(sweep, cache := cache_at(project / "cache"), workers)
    assert build_dataset(sweep, cache).steps.item() == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("unit.txt]", "absent.txt]", "families.cart: depends: absent.txt: no such file"),
        ("python: 'model.py:cart'", "file: plant.json", "'depends' goes with 'python'"),
    ],
)
def test_bad_depends(project, old, new, message):
    edit(project / "study" / "s.yaml", old, new)
    with pytest.raises(InputError, match=message):
        cart_of(project)


def test_only_the_folders_of_dead_processes_are_cleared_away(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    in_use = Files({"in use": b""}).unpacked()
    abandoned = tmp_path / f"{FOLDER_PREFIX}dead"
    abandoned.mkdir()
    (abandoned / "lock").touch()
    for folder in in_use.parent, abandoned:
        os.utime(folder, (0, 0))
    Files({"another": b""}).unpacked()
    assert (in_use.exists(), abandoned.exists()) == (True, False)
