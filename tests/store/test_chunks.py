"""Every value and status lands at its own coordinates, however the dataset is cut."""

import numpy as np
import pytest

from singlq import Problem
from singlq.store import dataset
from tests.support.in_process import dict_study, run_here


def named(pole, n, seed, delta):
    if delta and (seed + n) % 2:
        raise ValueError(f"{pole} {n} {delta} {seed}")
    return Problem(pole * np.eye(n), np.ones(n), np.eye(n), R=1)


@pytest.mark.parametrize("room", [1, 5, 14, 10**6])
@pytest.mark.parametrize(("poles", "sizes"), [([1], [2]), ([1, 2, 3], [1, 2])])
def test_each_status_is_at_its_point(tmp_path, monkeypatch, room, poles, sizes):
    monkeypatch.setattr(dataset, "CHUNK_POINTS", room)
    sweep = {"family": "own", "parameters": {"pole": poles}, "n": sizes, "delta": [0.25, 0.5]}
    study = dict_study(tmp_path, sweep | {"seeds": 3}, families={"own": {"python": named}})
    found, _ = run_here(study)
    for (*_, pole, n, delta, _, seed), point in found.to_dataframe().iterrows():
        fails = (seed + n) % 2
        assert point.status.startswith(
            f"failed: ValueError: {pole} {n} {delta} {seed}" if fails else "ok"
        )
        assert np.isnan(point.angle) == fails
