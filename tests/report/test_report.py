import csv
import re
import shutil
from xml.etree import ElementTree

import pytest
from playwright.sync_api import sync_playwright

import singlq
from tests.support.studies import do_stages, results_of, write_study, write_troubled_study

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
QUIET += ["--disable-background-networking", "--disable-component-update"]


def inspect_page(path, width):
    """The page's text, and all that is wrong with it."""
    browser_path = shutil.which("chromium") or shutil.which("chromium-browser")
    if not browser_path:
        pytest.skip("Chromium is not installed")
    faults = []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=QUIET)
        page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
        for event in "console", "pageerror", "dialog":
            page.on(event, lambda fault: faults.append(fault))
        page.on("request", lambda r: r.url.startswith(("data:", "file:")) or faults.append(r.url))
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("document.scripts.length") == 0
        widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
        assert min(widths) > 0
        return page.inner_text("body"), faults


def test_the_report_stands_alone_with_its_findings_first(tmp_path, scheduler):
    sweep = {"family": "rank_one_cost", "method": "paper", "n": [10, 15, 20], "seeds": 3}
    sweep |= {"delta": {"logspace": [-12, -4, 5]}, "tol": [1e-7, 1e-5]}
    study = write_study(tmp_path, sweep)
    do_stages(study, scheduler, last="report")
    alone = shutil.copy(results_of(study) / "report.html", tmp_path / "sent.html")
    for width in 1280, 360:
        text, faults = inspect_page(alone, width)
        assert not faults
    order = [
        "angle goes as δ to the power 1.00",
        "95% interval\t",
        "Recovery over",
        "No point fail",
    ]
    assert sorted(order, key=text.index) == order


def test_a_failures_words_stay_text(tmp_path, scheduler):
    study = write_troubled_study(tmp_path, "raising")
    do_stages(study, scheduler, last="report")
    text, faults = inspect_page(results_of(study) / "report.html", 360)
    assert "=<script>alert(1)</script>" in text
    assert not faults


def test_hostile_values_stay_text_in_the_page_the_figures_and_the_tables(tmp_path, scheduler):
    hostile = ["<img src=x onerror=alert(1)>", "../../up/x", r"$\\nosuch{$", '_a,"b"', "NA"]
    name = "質" * 48  # twice over, too long for a file's

    def model(part):
        return singlq.Problem([[-len(part)]], [[1]], [[1]])

    def size(problem, part):
        """</p><script>alert(2)</script>"""
        if part == "NA":
            raise ValueError("=HYPERLINK(1)")
        return float(problem.A[0, 0])

    sweep = {"family": name, "parameters": {"part": hostile}, "delta": [0, 0.1], "seeds": 2}
    study = {"name": "s", "sweeps": {"a": sweep | {"measures": [name]}}}
    study |= {"families": {name: {"python": model}}, "measures": {name: {"python": size}}}
    with pytest.warns(UserWarning, match="HYPERLINK"):
        results = singlq.run(study, scheduler=scheduler, output=tmp_path)

    text, faults = inspect_page(results.report, 360)
    assert not faults
    assert hostile[0] in text
    figures = list(results.folder.glob("figures/*.svg"))
    assert sorted(tmp_path.rglob("*.svg")) == sorted(figures)
    drawn = " ".join(" ".join(ElementTree.parse(file).getroot().itertext()) for file in figures)
    assert all(value[:10] in drawn for value in hostile[:4])
    assert list(results.measures.part.unique()) == hostile
    for table in results.folder.rglob("*.csv"):
        cells = [cell for row in csv.reader(table.read_text().splitlines()) for cell in row]
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D", cell)]


@pytest.mark.parametrize(
    "sweep",
    [
        {"n": 3, "delta": 0, "seeds": 1},
        {"n": [3, 4, 5], "delta": 0, "tol": [1e-9, 1e-6]},
        {"n": 3, "delta": [0, 1e-9, 1e-6, 1e200], "tol": [1e-9, 1e9]},
        {"n": 3, "delta": 1e-6, "tol": [1e-9, 1e-6, 1e-3]},
    ],
)
def test_odd_grids_get_a_report(tmp_path, scheduler, sweep):
    study = write_study(tmp_path, {"family": "rank_one_cost", "seeds": 2} | sweep)
    do_stages(study, scheduler, last="report")
    page = (results_of(study) / "report.html").read_text()
    assert "a: rank_one_cost, method staircase" in page
    assert " nan" not in page
