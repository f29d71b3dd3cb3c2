import os
import pty
import sys

from singlq.execute.progress import ProgressDisplay


def show_progress():
    with ProgressDisplay("a", total=1000, cached=100) as display:
        display.show(computed=200, failed=0, worker_seconds_left=150, threads=2)


def test_plain_lines_without_a_terminal(capsys):
    show_progress()
    line = capsys.readouterr().err
    assert line.startswith("a: 300/1,000 points, 100 cached, ")
    assert line.endswith("/s, 0:01:15 left\n")


def test_a_bar_on_a_terminal(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setenv("TERM", "xterm")
    with open(terminal, "w", encoding="utf-8") as stream, open(screen, "rb") as reader:
        monkeypatch.setattr(sys, "stderr", stream)
        show_progress()
        os.set_blocking(screen, False)
        shown = reader.read().decode()
    assert "━" in shown
    assert "300/1,000 points" in shown
