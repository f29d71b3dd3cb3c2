"""One run at a time, also on file systems where `flock` is absent or keeps to one host."""

import errno
import fcntl
import sys

import pytest

import singlq
from singlq.pipeline import lock
from tests.support.studies import write_study


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    for name, seconds in {"WAIT": 0.1, "BEAT": 0.05, "SILENT": 1.0}.items():
        monkeypatch.setattr(lock, f"{name}_SECONDS", seconds)


def absent(*_):
    raise OSError(errno.ENOLCK, "No locks available")


@pytest.mark.parametrize("flock", [fcntl.flock, absent], ids=["flock", "none"])
def test_a_second_run_is_refused_until_the_first_ends(tmp_path, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    with lock.locked(tmp_path / ".lock", "there"):
        second = lock.locked(tmp_path / ".lock", "there")
        with pytest.raises(singlq.SinglqError, match="another run is writing to there"), second:
            pass
    with lock.locked(tmp_path / ".lock", "there"):
        assert list(tmp_path.glob("*.lease"))


def test_a_run_that_was_killed_on_another_host_blocks_nothing(tmp_path):
    with lock.locked(tmp_path / ".lock", "there"):
        (lease,) = tmp_path.glob("*.lease")
    lease.write_text("elsewhere with flock\n1234\n")
    with lock.locked(tmp_path / ".lock", "there"):
        assert "elsewhere" not in lease.read_text()


def test_windows_is_refused_in_plain_words(tmp_path, monkeypatch):
    study, run = write_study(tmp_path), singlq.run
    with monkeypatch.context() as windows, pytest.raises(singlq.SinglqError, match="WSL"):
        windows.setattr(sys, "platform", "win32")
        run(study)
    assert not (tmp_path / "results").exists()
