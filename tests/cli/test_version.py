"""The version is the same wherever it is stated."""

from importlib import metadata

import yaml
from typer.testing import CliRunner

import singlq
from singlq.cli.main import app
from tests.support.commands import CHECKOUT


def test_one_version():
    citation = yaml.safe_load((CHECKOUT / "CITATION.cff").read_text(encoding="utf-8"))
    assert singlq.__version__ == metadata.version("singlq") == citation["version"]
    result = CliRunner().invoke(app, ["--version"])
    assert (result.exit_code, result.output) == (0, f"singlq {singlq.__version__}\n")
