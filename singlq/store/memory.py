"""zarr's store in memory, to and from the bytes of its files."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from zarr.buffer import default_buffer_prototype
from zarr.storage import MemoryStore


def memory_store(files: Mapping[str, bytes], buffers: dict[str, Any] | None = None) -> MemoryStore:
    """A store with these files. `buffers` gets them, and all that is written to it."""
    buffers = {} if buffers is None else buffers
    buffers |= {
        name: default_buffer_prototype().buffer.from_bytes(data) for name, data in files.items()
    }
    return MemoryStore(buffers)


def files_in(buffers: Mapping[str, Any]) -> dict[str, bytes]:
    return {name: buffer.to_bytes() for name, buffer in buffers.items()}
