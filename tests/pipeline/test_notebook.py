"""`singlq.run` in a real Jupyter kernel."""

import os
import signal
import threading

import nbformat
import numpy as np
import psutil
import pytest
from nbclient import NotebookClient
from nbformat.v4 import new_code_cell

import singlq
from tests.support.commands import CHECKOUT, environment, wait_until
from tests.support.studies import blocks_of, write_troubled_study

EXAMPLE = CHECKOUT / "examples" / "crane.ipynb"


def execute(notebook, folder, during=None):
    """Run the cells, and meanwhile `during`, with the kernel's manager. No worker may be left."""
    client = NotebookClient(notebook, timeout=200, resources={"metadata": {"path": folder}})
    with client.setup_kernel(env=environment()):
        if during:
            threading.Thread(target=during, args=[client.km], daemon=True).start()
        for index, cell in enumerate(notebook.cells):
            client.execute_cell(cell, index)
        children = psutil.Process(client.km.provisioner.pid).children(recursive=True)
        commands = [" ".join(child.cmdline()) for child in children]
    # Python's own tracker of semaphores lives as long as the kernel.
    assert [command for command in commands if "resource_tracker" not in command] == []
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


def test_the_example(tmp_path):
    outputs = execute(nbformat.read(EXAMPLE, 4), tmp_path)
    said = "".join(output.text for output in outputs if output.get("name") == "stderr")
    # A checkout whose numerical code is being edited says so. Nothing else is to be said.
    assert [line for line in said.splitlines() if "has been edited" not in line] == []
    assert "To compute: 72 points" in next(each.text for each in outputs if "text" in each)
    assert len(shown(outputs, "image/png")) == 2
    first_bar, results, _ = shown(outputs, "text/html")
    assert '<progress value="1.0000"></progress> cables: 72/72 points' in first_bar
    assert "length (3) × sway_weight (2) × delta (2) × seed (6)" in results
    assert "{'computed': 48, 'cached': 72}" in shown(outputs, "text/plain")

    # Along the arc x and ℓθ trade off so that s² = −g / (ℓ (1 ± i√w)).
    times = singlq.open_results(tmp_path / "results" / "crane")["cables"].settling_time
    times = times.sel(delta=0, seed=0).squeeze()
    poles = np.sqrt(-9.81 / (times.length * (1 + 1j * np.sqrt(times.sway_weight))))
    assert times.values == pytest.approx(4 / poles.real.values, rel=1e-9)

    again = nbformat.read(EXAMPLE, 4)
    del again.cells[6:]
    again.cells.append(new_code_cell("results.run['computed'], results.run['measured']"))
    assert shown(execute(again, tmp_path), "text/plain")[-1] == "(0, 0)"


def test_an_interrupt_keeps_the_work_and_the_kernel(tmp_path):
    study = write_troubled_study(tmp_path, "slow", seeds=200)
    cells = [
        "import singlq; singlq.run('s.yaml', cores=2)",
        "open('hurry', 'w').close(); run = singlq.run('s.yaml', cores=1).run",
        "run['cached'] > 0, run['cached'] + run['computed'], run['failed']",
    ]
    notebook = nbformat.v4.new_notebook(cells=list(map(new_code_cell, cells)))
    notebook.cells[0].metadata["tags"] = ["raises-exception"]

    def interrupt(manager):
        wait_until(lambda: blocks_of(study), "the first block")
        os.killpg(manager.provisioner.pgid, signal.SIGINT)  # as Jupyter's button does

    outputs = execute(notebook, tmp_path, interrupt)
    assert [output.ename for output in outputs if "ename" in output] == ["KeyboardInterrupt"]
    assert shown(outputs, "text/plain")[-1] == "(True, 400, 0)"
