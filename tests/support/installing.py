"""Install singlq alone, offline, and not over the one under test."""

import shutil
import sys

from tests.support.commands import copy_checkout, run

PIP = (sys.executable, "-m", "pip")
OFFLINE = ("--no-deps", "--no-build-isolation", "--no-index")


def install(package, folder):
    run(*PIP, "install", *OFFLINE, "--target", folder / "site", package, cwd=folder)
    shutil.rmtree(folder / "checkout")
    assert (folder / "site" / "singlq" / "bundled" / "Snakefile").exists()
    return folder / "site"


def install_wheel(folder):
    run(*PIP, "wheel", *OFFLINE, copy_checkout(folder / "checkout"), cwd=folder)
    (package,) = folder.glob("singlq-*.whl")
    return install(package, folder)
