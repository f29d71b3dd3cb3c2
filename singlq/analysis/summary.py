"""A dataset without its seeds: the sums over them in each cell, and the file that keeps those."""

from __future__ import annotations

import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from singlq.core.linalg.matrices import Array
from singlq.store.storage import write_atomically


@dataclass
class Summary:
    """Each array is over `dimensions`, but a line's has the length 1 along the line."""

    attributes: dict[str, Any]  # of the dataset
    dimensions: list[str]  # of the dataset, but for the seed
    seeds: int
    coordinates: dict[str, Array]
    arrays: dict[str, Array] = field(default_factory=dict)
    failures: list[dict[str, Any]] = field(default_factory=list)  # as a tally lists them

    @property
    def cases(self) -> dict[str, Any]:
        """The settings of the sweep's table or sample, if it has one."""
        return dict(self.attributes["settings"].get("cases", {}))

    def save(self, path: Path) -> None:
        arrays = {f"arrays/{name}": array for name, array in self.arrays.items()}
        arrays |= {f"coordinates/{name}": array for name, array in self.coordinates.items()}
        texts = {}
        for name in [name for name, array in arrays.items() if array.dtype == object]:
            codes: dict[str, int] = {}  # NumPy would pickle the objects
            coded = [codes.setdefault(text, len(codes)) for text in arrays[name].flat]
            arrays[name], texts[name] = np.reshape(coded, arrays[name].shape), list(codes)
        rest = [self.attributes, self.dimensions, self.seeds, self.failures, texts]
        arrays["rest"] = np.frombuffer(json.dumps(rest).encode(), dtype=np.uint8)
        stream = io.BytesIO()
        np.savez(stream, **arrays)  # type: ignore[arg-type]
        write_atomically(path, stream.getvalue(), durable=False)

    @classmethod
    def load(cls, path: Path) -> Summary:
        with np.load(path, allow_pickle=False) as file:
            arrays = dict(file)
        attributes, dimensions, seeds, failures, texts = json.loads(arrays.pop("rest").tobytes())
        summary = cls(attributes, dimensions, seeds, {}, {}, failures)
        for key, array in arrays.items():
            kind, _, name = key.partition("/")
            values = np.array(texts[key], dtype=object)[array] if key in texts else array
            getattr(summary, kind)[name] = values
        return summary
