import logging
import os
import pty
import sys

from singlq.console import shown
from singlq.progress import Progress


def show_progress():
    with Progress() as progress:
        progress.show(0.3, "a: 300/1,000 points")


def test_the_library_only_logs(capsys, caplog):
    with caplog.at_level(logging.INFO, "singlq"), shown(unless_configured=True):
        show_progress()
    assert capsys.readouterr() == ("", "")
    assert (caplog.records[0].share, caplog.messages[0]) == (0.3, "a: 300/1,000 points")


def test_plain_lines_without_a_terminal(capsys):
    with shown():
        show_progress()
    assert set(capsys.readouterr().err.splitlines()) == {"a: 300/1,000 points"}


def test_a_bar_on_a_terminal(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w", encoding="utf-8") as stream, open(screen, "rb") as reader:
        monkeypatch.setattr(sys, "stderr", stream)
        with shown():
            show_progress()
        os.set_blocking(screen, False)
        drawn = reader.read().decode()
    assert "━" in drawn
    assert "300/1,000 points" in drawn
