"""What a function is seen to read."""

import pytest

from singlq.usercode.inputs import ABSENT, FILE, STUDY_FILE, VARIABLE, Input
from tests.usercode.making import KINDS, as_on_a_worker, in_a_file

HEAD = """\
import configparser, importlib, os, pathlib, sqlite3, subprocess, tempfile, warnings
import numpy as np
from os import environ
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name, text in {"k.txt": "1", "listed.txt": "1", "k.ini": "", "consts.py": ""}.items():
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("K", "1")


def inputs_of(function):
    caller = as_on_a_worker(function).caller("measure")
    with function.files.in_working_folder():
        caller.call(lambda model: [model(), 0][1], 0, 0)
        return caller.check().inputs


@pytest.mark.parametrize("made", KINDS)
@pytest.mark.parametrize(
    ("call", "seen"),
    [
        ("os.environ['K']", Input(VARIABLE, "K")),
        ("environ.get('K')", Input(VARIABLE, "K")),
        ("os.getenv('UNSET')", Input(VARIABLE, "UNSET")),
        ("np.loadtxt('listed.txt') + np.loadtxt('k.txt')", Input(FILE, "k.txt")),
        ("pathlib.Path('k.txt').resolve().read_text()", Input(STUDY_FILE, "k.txt")),
        ("configparser.ConfigParser().read('k.ini')", Input(FILE, "k.ini")),
        ("configparser.ConfigParser().read('absent.ini')", Input(FILE, "absent.ini")),
        ("sqlite3.connect('k.ini').close()", Input(FILE, "k.ini")),
        ("importlib.import_module('consts')", Input(STUDY_FILE, "consts.py")),
    ],
)
def test_an_input_is_seen_with_its_state(tmp_path, made, call, seen):
    function = made(f"{HEAD}model = lambda: {call}", tmp_path, ["listed.txt"])
    assert inputs_of(function) == {seen: seen.state(tmp_path)}


def test_what_an_import_reads_is_seen_even_where_it_finds_nothing(tmp_path):
    text = "configparser.ConfigParser().read(pathlib.Path(__file__).with_name('k.ini'))"
    seen = Input(STUDY_FILE, "k.ini")
    assert inputs_of(in_a_file(f"{HEAD}{text}\nmodel = lambda: 0", tmp_path)) == {seen: ABSENT}
    assert seen.state(tmp_path) != ABSENT


@pytest.mark.parametrize(
    "call",
    [
        "open('log.txt', 'a').write('x'), open('log.txt').read()",
        "open('k.txt').read(), pathlib.Path('k.txt').write_text('2')",
        "os.system('sleep 0.02; date +%N > out.txt'), open('out.txt').read()",
        "subprocess.run('true', env=dict(os.environ)), os.environ.copy()",
        "tempfile.TemporaryFile().close(), os.path.expanduser('~')",
        "importlib.import_module('wave'), warnings.formatwarning('x', Warning, 'k.txt', 1)",
        "os.environ.__setitem__('K', '1'), os.environ['K']",
    ],
)
def test_what_is_no_input(tmp_path, call):
    assert inputs_of(in_a_file(f"{HEAD}model = lambda: ({call})", tmp_path)) == {}
