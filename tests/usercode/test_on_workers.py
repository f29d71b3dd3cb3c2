"""A sweep over two parameters with a measure, written as in a notebook, on real workers."""

import sys

import numpy as np

from singlq.store.dataset import open_dataset
from tests.support.commands import CHECKOUT, run
from tests.support.studies import do_stages

CELL = """\
import singlq

WEIGHTS = {"cheap": 0.25, "dear": 4.0}
KINDS = {"cheap", "dear", "other"}

def lag(pole, control):
    assert control in KINDS
    return singlq.Problem(pole, 1, 1, R=WEIGHTS[control])

study = {
    "name": "lags",
    "families": {"lag": {"python": lag}},
    "measures": {"price": {"python": lambda problem: singlq.least_cost(problem)[0, 0]}},
    "sweeps": {
        "a": {
            "family": "lag",
            "parameters": {"pole": [-1, 0.5, 2], "control": list(WEIGHTS)},
            "measures": ["price", "slowest_pole"],
        }
    },
}
"""
POLES = np.array([[-1], [0.5], [2]])


def check_closed_form(found, weights):
    speed = np.sqrt(POLES**2 + 1 / np.array(weights))
    np.testing.assert_allclose(found.price.squeeze(), weights * (POLES + speed), rtol=1e-12)
    np.testing.assert_allclose(found.slowest_pole.squeeze(), -speed, rtol=1e-12)


def test_on_local_workers_and_in_a_new_process(tmp_path):
    """The second process has the cell further down, and orders its sets differently."""
    script = f"""{CELL}
from tests.support.studies import do_stages
tally = do_stages(study).tally
print("counts", tally.computed, tally.measured)
"""
    for hash_seed, above, counts in ("1", "", "6 12"), ("2", "\n\n", "0 0"):
        env = {"PYTHONHASHSEED": hash_seed, "PYTHONPATH": str(CHECKOUT)}
        assert f"counts {counts}" in run(
            sys.executable, "-c", above + script, cwd=tmp_path, env=env
        )
    check_closed_form(open_dataset(tmp_path / "results" / "lags" / "a.zarr"), [0.25, 4])


def test_on_a_separate_cluster_and_after_redefinitions(tmp_path, scheduler):
    def run_cell(text):
        namespace = {"__name__": "__main__"}
        exec(text, namespace)
        found = do_stages(namespace["study"] | {"output": tmp_path}, scheduler)
        return open_dataset(tmp_path / "lags" / "a.zarr"), found.tally

    for text, weights, counts in (
        (CELL, [0.25, 4], (6, 12)),
        (CELL.replace("4.0", "9.0"), [0.25, 9], (6, 12)),
        (CELL.replace("R=WEIGHTS", "R=2 * WEIGHTS"), [0.5, 8], (6, 12)),
        (CELL.replace("[0, 0]", "[-1, -1]"), [0.25, 4], (0, 6)),
        (CELL, [0.25, 4], (0, 0)),
    ):
        found, tally = run_cell(text)
        assert (tally.computed, tally.measured) == counts
        check_closed_form(found, weights)
