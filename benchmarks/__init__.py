"""Measurements behind the docs. Run each from the checkout as `python -m benchmarks.NAME`."""

import os

for _library in "OMP", "OPENBLAS", "MKL":
    os.environ[f"{_library}_NUM_THREADS"] = "1"
