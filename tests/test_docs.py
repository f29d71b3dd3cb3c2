"""The commands and examples in the docs run, and the reference pages leave nothing out.

On each page, in order: a block whose first line is `# NAME` is a file, `sh` blocks are commands,
a `text` block has lines of their output, and `pycon` blocks are one Python session.
"""

import doctest
import re
import shutil
from contextlib import ExitStack

import pytest
import s3fs
import scipy.io
import typer

import singlq
from singlq.analysis import fits
from singlq.cli.main import app
from singlq.store import dataset
from singlq.study import schema
from tests.support.commands import CHECKOUT, background, copy_checkout, lend_environment, run
from tests.support.servers import s3_server

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(CHECKOUT.glob("docs/*.md")))]
LONG_BENCHMARKS = (
    "accuracy",
    "batch_cost",
    "controller",
    "scale",
    "small_study",
    "speed",
    "throughput",
    "report_cost",
    "walltime",
)
NOT_RUN_HERE = (
    "make test",  # .ci/run
    "make lint",  # .ci/run
    "make study",  # pipeline/test_paper_study.py
    "singlq run config/slurm.yaml",  # pipeline/test_clusters.py
    *(f"python -m benchmarks.{name}" for name in LONG_BENCHMARKS),
)
PLANT = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 1]]}


def read(page):
    return (CHECKOUT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", read(page), re.M | re.S)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A copy with the reader's plant in it, and with one seed in each shipped study."""
    folder = copy_checkout(tmp_path / "checkout")
    lend_environment(folder)
    (folder / "tests").symlink_to(CHECKOUT / "tests")
    scipy.io.savemat(folder / "plant.mat", PLANT)
    for study in folder.glob("config/*.yaml"):
        study.write_text(re.sub(r"seeds: \d+", "seeds: 1", study.read_text()))
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("page", PAGES)
def test_the_examples_run(page, checkout, tmp_path):
    # pip installs singlq alone, and not over the one under test.
    env = {"PIP_TARGET": str(tmp_path / "site"), "PIP_NO_DEPS": "1", "PIP_NO_BUILD_ISOLATION": "0"}
    names, output = {}, ""
    with ExitStack() as servers:
        if any("s3://bucket" in text for _, text in blocks(page)):
            env |= servers.enter_context(s3_server(tmp_path / "s3"))
            endpoint = env["FSSPEC_S3_ENDPOINT_URL"]
            s3fs.S3FileSystem(key="a", secret="b", endpoint_url=endpoint).mkdir("bucket")
        for language, text in blocks(page):
            if language == "sh":
                output = "".join(
                    command(line, checkout, env, servers) for line in text.splitlines()
                )
            elif language == "text":
                assert [line for line in text.splitlines() if line not in output] == []
            elif language == "pycon":
                session = doctest.DocTestParser().get_doctest(text, names, page, page, 0)
                runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
                assert runner.run(session, clear_globs=False).failed == 0
                names = session.globs
            else:
                (checkout / re.match(r"# (\S+)\n", text)[1]).write_text(text)


def command(line, folder, env, servers):
    if line.startswith(NOT_RUN_HERE):
        return ""
    if line.endswith("&"):
        servers.enter_context(background(*line.split()[:-1], cwd=folder, env=env))
        return ""
    if "| dot" in line and not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    return run("bash", "-o", "pipefail", "-c", line, cwd=folder, env=env)


@pytest.mark.parametrize("page", [*PAGES, "results/README.md"])
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"(?:\]\(|src=\")([^)\"]+)", read(page)):
        file, _, anchor = link.partition("#")
        target = (CHECKOUT / page).parent / file if file else CHECKOUT / page
        headings = re.findall(r"^#+ (.*)", read(target), re.M)
        assert not anchor or anchor in [title.lower().replace(" ", "-") for title in headings], link


def keys(*models):
    return [field.alias or name for model in models for name, field in model.model_fields.items()]


def options():
    commands = typer.main.get_command(app).commands.values()
    return [flag for each in commands for p in each.params for flag in p.opts if flag[0] == "-"]


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("studies", keys(schema.StudyFile, schema.SweepSection, schema.FamilySection)),
        ("scale", keys(schema.ClusterSection, schema.TlsSection)),
        ("results", [*dataset.VARIABLES, *fits.COLUMNS]),
        ("cli", options()),
        ("api", singlq.__all__),
    ],
)
def test_the_reference_is_complete(page, names):
    text = read(f"docs/{page}.md")
    assert [name for name in names if not re.search(f"`{name}[`(]", text)] == []
