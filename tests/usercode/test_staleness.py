"""Old points of a function are never mixed with new ones that it makes otherwise."""

import os

import pytest

from singlq.execute import workers
from singlq.report.findings import cautions
from tests.usercode.runs import either, run, study_of

READS = {
    "variable": "os.environ['K']",
    "module": "importlib.import_module('consts').K",
    "config": "(c := configparser.ConfigParser()).read('k.ini') and c['a']['k']",
    "second file": "np.loadtxt('listed.txt') * np.loadtxt('k.txt')",
}
# As a library that the user has installed would be, this is in no key and is seen by no hook.
HIDDEN = "model = lambda: Problem(len(os.listdir({folder!r})), 1, 1)"


@pytest.fixture(autouse=True)
def set_k(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "listed.txt").write_text("1")

    def set_k(value):
        monkeypatch.setenv("K", str(value))
        texts = {"consts.py": f"K = {value}", "k.ini": f"[a]\nk = {value}", "k.txt": str(value)}
        for name, text in texts.items():
            (tmp_path / name).write_text(text)

    return set_k


@pytest.fixture
def hidden(tmp_path):
    """The text of a function, and what makes its value 1 more."""
    (folder := tmp_path / "hidden").mkdir()
    return HIDDEN.format(folder=str(folder)), lambda: (folder / str(os.urandom(4).hex())).touch()


@pytest.fixture
def no_rechecks(monkeypatch):
    """As for a function that is too expensive for any."""
    monkeypatch.setattr(workers, "FREE_SECONDS", 0)


@either
@pytest.mark.parametrize("way", READS)
def test_a_change_to_what_it_reads_is_noticed(tmp_path, set_k, no_rechecks, kind, way):
    def with_k(value, seeds):
        set_k(value)
        text = f"model = lambda: Problem(float({READS[way]}), 1, 1)"
        found = run(study_of(kind, tmp_path, text, ["listed.txt"], seeds=seeds))
        assert (found.entry, found.cautions) == ([value] * seeds, [])
        return found.computed

    assert [with_k(1, 2), with_k(22, 2), with_k(22, 4), with_k(1, 4)] == [2, 2, 2, 2]


@either
def test_a_missing_file_that_comes_costs_only_its_own_points(tmp_path, kind):
    text = "model = lambda seed: Problem(float(open(f'{seed}.txt').read()), 1, 1)"
    (tmp_path / "0.txt").write_text("5")
    assert (
        "must be listed under 'depends'" in run(study := study_of(kind, tmp_path, text)).status[1]
    )
    (tmp_path / "1.txt").write_text("6")
    assert ((found := run(study)).entry, found.computed) == ([5, 6], 1)


def test_its_own_database_and_a_credential_are_no_inputs(tmp_path, monkeypatch):
    text = """
import sqlite3
def model():
    with sqlite3.connect("log.db") as log:
        log.execute("create table if not exists calls (x)").execute("insert into calls values (1)")
    return Problem(len(os.environ["MY_TOKEN"]), 1, 1)
"""
    for seeds, token in (1, "abcdefg"), (2, "gfedcba"):
        monkeypatch.setenv("MY_TOKEN", token)
        found = run(study_of("file", tmp_path, text, seeds=seeds))
        assert (found.computed, found.cautions) == (1, [])
    assert not list(tmp_path.glob("results/cache/editions"))


def test_a_change_during_the_run_is_a_caution(tmp_path, set_k):
    set_k(1)
    text = """
def model(seed):
    if seed == 1:
        os.system("echo 2 > k.txt")
    return Problem(np.loadtxt("k.txt"), 1, 1)
"""
    found = run(study := study_of("file", tmp_path, text, measures=[]))
    assert "k.txt, which changed during the run" in found.cautions[0]
    assert run(study).computed == 2


def test_a_neighbour_that_has_not_travelled_is_a_caution(tmp_path, set_k):
    set_k(22)
    text = """
(c := configparser.ConfigParser()).read(pathlib.Path(__file__).with_name("k.ini"))
model = lambda: Problem(c.getfloat("a", "k", fallback=0), 1, 1)
"""
    found = run(study_of("file", tmp_path, text))
    warned = cautions(vars(found) | {"unreliable_references": []})
    assert "k.ini, which a worker lacks. List it under 'depends'" in warned[0]
    found = run(study_of("file", tmp_path, text, ["k.ini"]))
    assert found.entry == [22, 22]
    assert not [each for each in found.cautions if each.startswith("model")]


def test_a_damaged_record_is_not_trusted(tmp_path, set_k, no_rechecks):
    set_k(1)
    run(study := study_of("file", tmp_path, "model = lambda: Problem(int(os.getenv('K')), 1, 1)"))
    for record in tmp_path.glob("results/cache/editions/*/*"):
        record.write_bytes(record.read_bytes()[:20])
    set_k(2)
    assert run(study).entry == [2, 2]


@either
def test_a_recheck_notices_any_other_change(tmp_path, hidden, caplog, kind):
    text, change = hidden

    def with_seeds(seeds):
        found = run(study_of(kind, tmp_path, text, seeds=seeds))
        return found.entry, found.computed

    assert [with_seeds(2), with_seeds(3)] == [([0, 0], 2), ([0, 0, 0], 1)]
    change()
    assert with_seeds(4)[0] == [1] * 4
    assert "has changed: entry was 0, is 1" in caplog.text
    assert with_seeds(5) == ([1] * 5, 1)
    change()
    assert with_seeds(2) == ([2, 2], 2)  # though none is missing


def test_a_recheck_compares_the_solved_values_too(tmp_path, hidden):
    text, change = hidden
    text = text.replace(", 1, 1)", " - 5, 1, 1, R=len(os.listdir('hidden')))")
    assert run(study_of("file", tmp_path, text, measures=[])).steps == [3, 3]
    change()
    assert run(study_of("file", tmp_path, text, measures=[], seeds=3)).steps == [1, 1, 1]


def test_an_expensive_function_is_called_once_for_each_point(tmp_path, monkeypatch):
    """The free seconds are scaled down with it."""
    monkeypatch.setattr(workers, "FREE_SECONDS", 0.1)
    text = """
def model(seed):
    time.sleep(0.15)
    open("calls", "a").write(str(seed))
    return Problem(1, 1, 1)
"""
    for seeds in 2, 3:
        run(study_of("file", tmp_path, text, measures=[], seeds=seeds))
    assert (tmp_path / "calls").read_text() == "012"


@either
def test_recompute_drops_the_points_off_the_grid_too(tmp_path, hidden, no_rechecks, kind):
    text, change = hidden
    run(study_of(kind, tmp_path, text, seeds=4))
    change()
    assert run(study_of(kind, tmp_path, text), recompute=["a"]).entry == [1, 1]
    grown = run(study_of(kind, tmp_path, text, seeds=4))
    assert (grown.entry, grown.computed) == ([1] * 4, 2)


@either
def test_global_generators_give_a_right_angle_and_repeat(tmp_path, kind):
    text = """
def model(delta):
    return Problem(np.random.rand(2, 2) + delta, [1, random.random()], np.eye(2))
"""
    study = study_of(kind, tmp_path, text, delta=1e-12)
    found = run(study)
    assert max(found.angle) < 1e-10
    assert found.entry[0] != found.entry[1]
    assert run(study, recompute=["a"]).entry == found.entry


@either
def test_a_function_that_changes_a_global_fails_and_stores_no_wrong_value(tmp_path, kind):
    text = """
A0 = -np.ones((1, 1))
def model(mass):
    A = A0; A /= mass
    return Problem(A, 1, 1)
"""
    study = study_of(kind, tmp_path, text, parameters={"mass": [1, 2, 4]}, seeds=1)
    for _ in range(2):
        found = run(study)
        assert not [
            A for A, mass in zip(found.entry, (1, 2, 4), strict=True) if abs(A + 1 / mass) > 0
        ]
        assert all("two answers for one point: it changes A0" in each for each in found.status[1:])


@either
def test_an_unseeded_generator_only_warns_and_keeps_its_points(tmp_path, kind):
    text = "model = lambda: Problem(np.random.default_rng().random(), 1, 1)"
    for seeds, computed in (2, 2), (3, 1):
        found = run(study_of(kind, tmp_path, text, seeds=seeds))
        assert (found.computed, found.failed) == (computed, 0)
        assert "draws from a generator that is unseeded" in found.cautions[0]


def test_a_measure_that_draws_from_a_global_generator_has_a_draw_for_each_seed(tmp_path):
    text = "model = lambda: Problem(1, 1, 1)\nentry = lambda: np.random.rand()"
    assert len(set(run(study_of("file", tmp_path, text)).entry)) == 2
