"""What produced a result."""

from __future__ import annotations

import platform
from importlib.metadata import version
from typing import Any

from threadpoolctl import threadpool_info

from singlq.store.fingerprint import fingerprints
from singlq.store.revisions import revision

_PACKAGES = ("singlq", "numpy", "scipy", "dask", "distributed", "xarray", "zarr", "snakemake")
_BLAS_KEYS = ("internal_api", "version", "architecture")


def versions() -> dict[str, str]:
    return {"python": platform.python_version()} | {name: version(name) for name in _PACKAGES}


def provenance() -> dict[str, Any]:
    """Of the driver. Workers are known to share its fingerprint, but not its libraries."""
    libraries = [library for library in threadpool_info() if library["user_api"] == "blas"]
    blas = {" ".join(str(library.get(key)) for key in _BLAS_KEYS) for library in libraries}
    return {
        "versions": versions(),
        "blas": sorted(blas),
        "platform": f"{platform.system()} {platform.machine()}",
        "fingerprint": fingerprints(),
        "revisions": {method: revision(method) for method in fingerprints()},
    }
