import re

import numpy as np
import pytest

import singlq
from singlq.evaluate.failures import failure_status, is_users_fault
from tests.support.studies import do_stages, numbers_of, write_troubled_study


def test_the_place_is_the_users_last_line_and_not_a_librarys():
    def model():
        np.random.default_rng().normal(size=-1)

    with pytest.raises(ValueError, match="negative") as caught:
        model()
    status = failure_status(caught.value)
    assert status.endswith(f"(test_early_stop.py, line {model.__code__.co_firstlineno + 1})")
    assert is_users_fault(status)


def test_a_failure_in_singlq_has_no_place():
    with pytest.raises(singlq.InputError) as caught:
        singlq.Problem(np.eye(2), np.ones(3), np.eye(2))
    inside = caught.value.with_traceback(caught.tb.tb_next)
    assert failure_status(inside) == f"failed: InputError: {inside}"


def test_a_family_that_always_fails_is_stopped_with_its_file_and_line(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "broken", seeds=50_000)
    tally = do_stages(study, scheduler, last="points").tally
    assert (tally.computed, tally.failed) == (0, 100_000)
    assert len(list(tmp_path.glob("tried-*"))) < 5_000
    place = re.search(r"stopped early.* \(troubles.py, line (\d+)\)", tally.failures[0]["reason"])
    assert "np.eye(n)" in (tmp_path / "troubles.py").read_text().splitlines()[int(place[1]) - 1]


def test_a_family_that_fails_only_at_first_runs_to_its_end(tmp_path, scheduler, monkeypatch):
    monkeypatch.setattr("singlq.execute.backlog.Backlog.tile_seconds", lambda *_: 0.003)
    study = write_troubled_study(tmp_path, "broken_at_first", seeds=200, delta=[1e-8])
    for computed in 50, 0:  # the second run has only points that fail
        tally = do_stages(study, scheduler).tally
        assert (tally.computed, tally.failed) == (computed, 150)
        assert not any("stopped early" in status for status in numbers_of(study).status.values.flat)
