from unittest import mock

import pytest

from singlq.evaluate import processes


@pytest.fixture(scope="package", autouse=True)
def one_template():
    """Each run would spend a second on starting a template of its own."""
    with mock.patch.object(processes._template, "end"):
        yield
    processes._template.end()
