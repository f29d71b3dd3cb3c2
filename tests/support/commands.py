"""Run the commands as a user would, in processes of their own."""

import os
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

CHECKOUT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent


def environment(**more):
    path = f"{BIN}{os.pathsep}{os.environ['PATH']}"
    # Compiling the package anew would cost each process half a second.
    return os.environ | {"PATH": path, "PYTHONDONTWRITEBYTECODE": ""} | more


def run(*command, cwd, env=None, code=0):
    """The output of a command that must exit with `code`, and without a traceback."""
    done = subprocess.run(
        [str(word) for word in command],
        cwd=cwd,
        env=environment(**env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=240,
    )
    assert done.returncode == code, done.stdout
    assert "Traceback" not in done.stdout, done.stdout
    return done.stdout


@contextmanager
def background(*command, cwd, env=None):
    """A process in a group of its own. Its output is in the file `process.log`."""
    Path(cwd).mkdir(parents=True, exist_ok=True)
    log = Path(cwd) / f"{Path(command[0]).name}-{time.monotonic_ns()}.log"
    with log.open("w") as stream:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=cwd,
            env=environment(**env or {}),
            stdout=stream,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    process.log = log
    try:
        yield process
    finally:
        for member in group_of(process):
            with suppress(psutil.NoSuchProcess):
                member.kill()
        process.wait()


def group_of(process):
    """The live processes of a background command, orphans included."""
    members = []
    for other in psutil.process_iter():
        with suppress(ProcessLookupError, psutil.NoSuchProcess):
            if os.getsid(other.pid) == process.pid and other.status() != psutil.STATUS_ZOMBIE:
                members.append(other)
    return members


def wait_until(condition, what, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def copy_checkout(folder):
    """The project's own files, without anything that a run or a tool has left."""
    litter = shutil.ignore_patterns(".*", "__pycache__", "results", "dist", "tests")
    return Path(shutil.copytree(CHECKOUT, folder, ignore=litter))


def lend_environment(checkout):
    """Let `make` use the environment under test, and install nothing."""
    (checkout / ".venv").mkdir()
    (checkout / ".venv" / "bin").symlink_to(BIN)
    (checkout / ".venv" / "installed").touch()


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new, 1))
