"""The keys of users' functions, in files and on the spot, and what travels with them."""

import functools
import linecache
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import warnings

import numpy as np
import pytest
from distributed import Client

from singlq import InputError, Problem
from singlq.evaluate.task import run_task
from singlq.execute.backlog import Backlog
from singlq.store import upkeep
from singlq.store.cache import Cache
from singlq.study.load import load_study
from singlq.usercode.files import FOLDER_PREFIX, Files
from singlq.usercode.load import user_function
from tests.support.commands import edit
from tests.support.in_process import dict_study, run_here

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


def on_the_spot(text, folder, depends=()):
    namespace = {"__name__": "__main__"}
    exec(text, namespace)
    return user_function(namespace["model"], list(depends), folder, "here")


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
    assert pickle.loads(pickle.dumps(before)).load()() == 8 * 2 + 7 + 3 + 20 + 1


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
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer)())"
    elsewhere = subprocess.run(
        [sys.executable, "-c", script], input=function.code, capture_output=True
    )
    assert elsewhere.stdout == b"2\n"


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("model = lambda: open('mass.txt').read()", "calls open"),
        ("import numpy as np; model = lambda: np.loadtxt('mass.txt')", "calls loadtxt"),
        ("from numpy import loadtxt as read; model = lambda: read('mass.txt')", "calls loadtxt"),
        ("import pathlib; P = pathlib.Path('m'); model = lambda: P.read_text()", "calls read_text"),
        ("import os; model = lambda: os.environ['MASS']", "reads the environment"),
        ("def model():\n    import os\n    return os.getenv('M')", "reads the environment"),
        ("import functools, numpy; model = functools.partial(numpy.load, 'm')", "calls load"),
        ("model = lambda name: globals()[name]", "calls globals"),
        ("import numpy; R = numpy.random.default_rng(1); model = lambda: R.random()", "generator"),
        ("def model():\n    import tests.support.troubles", "imports tests.support.troubles"),
    ],
)
def test_what_cannot_be_known_is_said_and_never_reused(tmp_path, text, why):
    with pytest.warns(UserWarning, match=f"here: .*{why}.* cannot know"):
        assert on_the_spot(text, tmp_path).digest != on_the_spot(text, tmp_path).digest


@pytest.mark.parametrize(
    "text",
    [
        "model = lambda beam: beam.load + beam.input + beam.open_loop()",
        "import sys; model = lambda: print('hello', file=sys.stderr)",
        "import numpy as np; model = lambda seed: np.random.seed(seed) or np.random.rand()",
    ],
)
def test_what_only_looks_unknowable_is_known(tmp_path, text):
    assert on_the_spot(text, tmp_path).digest == on_the_spot(text, tmp_path).digest


def test_a_function_on_the_spot_may_list_its_files(tmp_path):
    text, digests = "model = lambda: open('mass.txt').read()", set()
    for mass in "1", "1", "2":
        (tmp_path / "mass.txt").write_text(mass)
        with warnings.catch_warnings(action="error"):
            function = on_the_spot(text, tmp_path, ["mass.txt"])
        digests.add(function.digest)
        with function.files.at_hand():
            assert function.load()() == mass
    assert len(digests) == 2


def test_the_points_of_an_unknowable_function_are_pruned(tmp_path):
    def plant():
        return Problem(float(os.environ.get("NOT_SET", 1)), 1, 1)

    study = dict_study(tmp_path, {"family": "own"}, families={"own": {"python": plant}})
    with pytest.warns(UserWarning, match="families.own: plant reads the environment"):
        assert [run_here(study)[1].computed for _ in range(2)] == [1, 1]
    assert len(upkeep.prune(Cache(str(tmp_path / "results" / "cache")))) == 2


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
        with family.function.files.at_hand():
            problem = family.instance(0, 0, "uniform")(0.0)
        assert (problem.A[1, 0], problem.B[1, 0]) == expected


def test_modules_and_data_reach_a_worker_after_the_originals_have_gone(project, scheduler):
    sweep = load_study(project / "study" / "s.yaml").sweeps["a"]
    for folder in "study", "data":
        (project / folder).rename(project / f"gone-{folder}")
    job = Backlog(sweep, Cache(str(project / "cache"))).take(1)
    with Client(scheduler) as client:
        points = client.submit(run_task, job.column.work, job.task()).result()
    assert points.status.tolist() == ["ok"]
    np.testing.assert_array_equal(points.columns["steps"], [3])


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


def test_a_module_that_reads_files_but_lists_none_is_warned_of(project):
    edit(project / "study" / "s.yaml", ", depends: [../data, unit.txt]", "")
    with pytest.warns(UserWarning, match="model.py calls .* List the files"):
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
