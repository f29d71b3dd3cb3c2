"""Families that misbehave. A study's copy has its own folder in the place of FOLDER."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import psutil

import singlq

HOME = Path("FOLDER")


def sound(n, rng, delta):
    A, B = np.eye(n) + delta * rng.standard_normal((n, n)), rng.standard_normal(n)
    return singlq.Problem(A, B, np.eye(n))


def raising(n, rng, seed, delta):
    if seed == 2 and delta == 1e-8 and not (HOME / "mended").exists():
        raise ArithmeticError("=<script>alert(1)</script>")
    return sound(n, rng, delta)


def deadly(n, rng, seed, delta):
    if seed == 2 and delta == 1e-8:
        os.kill(os.getpid(), signal.SIGKILL)
    return sound(n, rng, delta)


def deadly_to_its_worker(n, rng, seed, delta):
    if seed == 2 and delta == 1e-8:
        _kill_the_worker()
    return sound(n, rng, delta)


def deadly_to_its_worker_once(n, rng, seed, delta):
    if seed == 2 and not (HOME / "died").exists():
        (HOME / "died").touch()
        _kill_the_worker()
    return sound(n, rng, delta)


def _kill_the_worker():
    """A family runs in a worker's grandchild. Use this only with a cluster of the test's own."""
    psutil.Process().parent().parent().kill()
    time.sleep(60)


def slow(n, rng, delta):
    (HOME / "started").touch()
    if not (HOME / "hurry").exists():
        time.sleep(0.1)
    return sound(n, rng, delta)


def waiting(n, rng, delta):
    (HOME / "started").touch()
    while not (HOME / "hurry").exists():
        time.sleep(0.05)
    return sound(n, rng, delta)


def broken(n, rng, seed, delta):
    (HOME / f"tried-{seed}").touch()
    return sound(-n, rng, delta)


def broken_at_first(n, rng, seed, delta):
    return sound(n if seed >= 150 else -n, rng, delta)
