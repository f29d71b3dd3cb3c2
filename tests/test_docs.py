"""The commands and examples in the docs run, and the reference pages leave nothing out.

On each page, in order: a block whose first line is `# NAME` is a file, `sh` blocks are commands,
a `text` block has lines of their output, and `pycon` blocks are one Python session. The README
and the tutorial run in an empty folder, from a wheel, and each of their `pycon` blocks runs alone.
"""

import doctest
import re
import shutil
import sys
from contextlib import ExitStack

import pytest
import s3fs
import scipy.io
import typer
import yaml

import singlq
from singlq.analysis import fits
from singlq.cli.main import app
from singlq.store import dataset
from singlq.study import schema
from tests.support.commands import CHECKOUT, background, copy_checkout, lend_environment, run
from tests.support.servers import s3_server

PAGES = ["README.md", *(f"docs/{path.name}" for path in sorted(CHECKOUT.glob("docs/*.md")))]
INTRODUCTIONS = ["README.md", "docs/tutorial.md"]
LONG_BENCHMARKS = (
    "accuracy",
    "cases",
    "checks",
    "controller",
    "gains",
    "many_workers",
    "point_cost",
    "scale",
    "small_study",
    "sparse",
    "speed",
    "throughput",
    "walltime",
)
NOT_RUN_HERE = (
    "pip install .",  # the fixture `wheel`
    "make test",  # .ci/run
    "make study",  # pipeline/test_paper_study.py
    "singlq run config/slurm.yaml",  # pipeline/test_clusters.py
    *(f"python -m benchmarks.{name}" for name in LONG_BENCHMARKS),
)
SHRINKING = {
    r"seeds: \d+": "seeds: 1",
    r"\bn: \[(\d+).*": r"n: \1",
    r"(logspace: \[.*), \d+\]": r"\1, 2]",
}
PLANT = {"A": [[0, 1], [-2, -3]], "B": [[0], [1]], "C": [[1, 1]]}


def read(page):
    return (CHECKOUT / page).read_text(encoding="utf-8")


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```$", read(page), re.M | re.S)


@pytest.fixture
def checkout(tmp_path, monkeypatch):
    """A copy with the reader's plant in it, and with the shipped studies made small."""
    folder = copy_checkout(tmp_path / "checkout")
    lend_environment(folder)
    (folder / "tests").symlink_to(CHECKOUT / "tests")
    scipy.io.savemat(folder / "plant.mat", PLANT)
    for study in folder.glob("config/*.yaml"):
        text = study.read_text()
        for large, small in SHRINKING.items():
            text = re.sub(large, small, text)
        study.write_text(text)
    monkeypatch.chdir(folder)
    return folder


@pytest.mark.parametrize("page", INTRODUCTIONS)
def test_a_newcomer_can_follow_the_page_with_a_wheel(page, wheel, tmp_path):
    def run_alone(session):
        (tmp_path / "session.txt").write_text(session, encoding="utf-8")
        run(sys.executable, "-m", "doctest", "session.txt", cwd=tmp_path, env=wheel)

    where = run(sys.executable, "-c", "import singlq; print(singlq)", cwd=tmp_path, env=wheel)
    assert wheel["PYTHONPATH"] in where
    follow(page, tmp_path, wheel, run_alone)


@pytest.mark.parametrize("page", [page for page in PAGES if page not in INTRODUCTIONS])
def test_the_examples_run(page, checkout, tmp_path):
    env, names = {}, {}

    def run_on(text):
        session = doctest.DocTestParser().get_doctest(text, names, page, page, 0)
        runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
        assert runner.run(session, clear_globs=False).failed == 0
        names.update(session.globs)

    with ExitStack() as servers:
        if any("s3://bucket" in text for _, text in blocks(page)):
            env |= servers.enter_context(s3_server(tmp_path / "s3"))
            endpoint = env["FSSPEC_S3_ENDPOINT_URL"]
            s3fs.S3FileSystem(key="a", secret="b", endpoint_url=endpoint).mkdir("bucket")
        follow(page, checkout, env, run_on)


def follow(page, folder, env, run_python):
    output = ""
    with ExitStack() as servers:
        for language, text in blocks(page):
            if language == "sh":
                output = "".join(command(line, folder, env, servers) for line in text.splitlines())
            elif language == "text":
                lines = [line.removesuffix("…") for line in text.splitlines()]
                assert [line for line in lines if line not in output] == [], output
            elif language == "pycon":
                run_python(text)
            elif text.startswith("cluster:"):  # a site's cluster, which is not here to be started
                schema.ClusterSection.model_validate(yaml.safe_load(text)["cluster"])
            else:
                (folder / re.match(r"[#%] (\S+)\n", text)[1]).write_text(text, encoding="utf-8")


def command(line, folder, env, servers):
    if line.startswith(NOT_RUN_HERE):
        return ""
    if line.endswith("&"):
        servers.enter_context(background(*line.split()[:-1], cwd=folder, env=env))
        return ""
    if "| dot" in line and not shutil.which("dot"):
        pytest.skip("Graphviz is not installed")
    line = re.sub(r"^singlq run ", "singlq run --cores 1 ", line)  # a worker takes seconds to start
    return run("bash", "-o", "pipefail", "-c", line, cwd=folder, env=env)


@pytest.mark.parametrize("page", [*PAGES, "CONTRIBUTING.md", "results/README.md"])
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"(?:\]\(|src=\")(?!https://)([^)\"]+)", read(page)):
        file, _, anchor = link.partition("#")
        target = (CHECKOUT / page).parent / file if file else CHECKOUT / page
        headings = re.findall(r"^#+ (.*)", read(target), re.M)
        anchors = [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]
        assert not anchor or anchor in anchors, link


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
