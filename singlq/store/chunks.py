"""From blocks to the chunks of a dataset. A chunk has one writer, which reads and writes the store
itself, as a task of cubed's `apply_blockwise` does."""

from __future__ import annotations

import itertools
import json
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import zarr

from singlq.core.linalg.matrices import Array
from singlq.store.blocks import Block, gather
from singlq.store.boxes import Box
from singlq.store.cache import Cache, PointsGone
from singlq.store.coverage import regions_of
from singlq.store.dataset import ROOT, VARIABLES, chunk_shape, seeds_a_chunk
from singlq.store.memory import files_in, memory_store
from singlq.store.points import Points
from singlq.store.survey import Column
from singlq.store.tokens import Token
from singlq.study.grid import Sweep
from singlq.study.layer import Layer
from singlq.study.measures import STATUS_SUFFIX
from singlq.study.seeds import Seeds

Slices = tuple[slice, ...]


@dataclass(frozen=True)
class Destination:
    """A dataset that is being written."""

    results: Token  # of the folder that it is in
    name: str
    metadata: Mapping[str, bytes]  # of each array

    def write(self, arrays: Iterator[tuple[str, Array | str]], region: Slices) -> None:
        """A text stands for a chunk that is full of it."""
        folder, shape = self.results.folder(), tuple(each.stop - each.start for each in region)
        for name, values in arrays:
            metadata = self.metadata[f"{name}/{ROOT}"]
            encode: Any = _encoded_once if isinstance(values, str) else _encoded
            steps = json.loads(metadata)["chunk_grid"]["configuration"]["chunk_shape"]
            key = "/".join(str(each.start // n) for each, n in zip(region, steps, strict=True))
            for data in encode(metadata, shape, values):
                folder.write(f"{self.name}/{name}/c/{key}", data, durable=False)


def _encoded(metadata: bytes, shape: tuple[int, ...], values: Array | str) -> list[bytes]:
    """The bytes of a chunk, unless it holds only the fill value."""
    buffers: dict[str, Any] = {}
    array = zarr.open_array(memory_store({ROOT: metadata}, buffers), zarr_format=3)
    # zarr would encode texts that are in Fortran's order as they lie, and so transpose them.
    array[tuple(map(slice, shape))] = values if isinstance(values, str) else values.copy(order="C")
    return [data for name, data in files_in(buffers).items() if name != ROOT]


# Texts take as long to encode as all the numbers do, and most chunks have only "ok".
_encoded_once = lru_cache(maxsize=16)(_encoded)


@dataclass(frozen=True)
class ChunkLayer:
    """What one layer has in a chunk."""

    values: tuple[str, ...]  # the variables that its rows become
    statuses: tuple[str, ...]
    box: Box
    shape: tuple[int, int, int]  # the counts of families, methods and n
    blocks: dict[tuple[int, int, int], list[Block]]  # the better first


@dataclass(frozen=True)
class Chunk:
    cache: Token
    destination: Destination
    region: Slices
    layers: list[ChunkLayer]

    def __call__(self) -> None:
        cache = Cache(self.cache.folder())
        arrays = (array for layer in self.layers for array in self._arrays(layer, cache))
        self.destination.write(arrays, self.region)

    def _arrays(self, layer: ChunkLayer, cache: Cache) -> Iterator[tuple[str, Array | str]]:
        span = layer.box.whole()
        rows = len(VARIABLES) - 2 if "status" in layer.statuses else len(layer.values)
        points = Points.blank(rows, math.prod(layer.shape) * len(span))
        for index, position in enumerate(np.ndindex(layer.shape)):
            own = points[index * len(span) : (index + 1) * len(span)]
            for block in layer.blocks.get(position, ()):
                if (found := cache.load(block)) is not None:
                    gather(own, span, found)
        if points.missing.any():
            raise PointsGone
        lengths = [each.stop - each.start for each in self.region]

        def arranged(values: Array) -> Array:
            # From (family, method, n, case, seed, δ, tol) to the dataset's order.
            own = values.reshape(*layer.shape, *layer.box.shape).transpose(0, 1, 3, 2, 5, 6, 4)
            return np.broadcast_to(
                own.reshape(*own.shape[:2], *lengths[2:-4], *own.shape[3:]), lengths
            )

        yield from zip(layer.values, map(arranged, points.table), strict=False)
        texts, codes = np.array(list(points.statuses), dtype=object), points.codes
        status = texts[codes[0] if (codes == codes[0]).all() else arranged(codes)]
        yield from ((name, status) for name in layer.statuses)


@dataclass(frozen=True)
class SeedChunk:
    destination: Destination
    start: int
    seeds: Seeds

    def __call__(self) -> None:
        values = self.seeds.at(np.arange(len(self.seeds)))
        region = (slice(self.start, self.start + len(values)),)
        self.destination.write(iter([("seed", values)]), region)


def regions(shape: tuple[int, ...], chunks: tuple[int, ...]) -> Iterator[Slices]:
    return itertools.product(
        *(
            [slice(start, min(start + step, length)) for start in range(0, length, step)]
            for length, step in zip(shape, chunks, strict=True)
        )
    )


def count_chunks(sweep: Sweep) -> int:
    pairs = zip(sweep.shape, chunk_shape(sweep.shape), strict=True)
    of_seeds = math.ceil(sweep.shape[-1] / seeds_a_chunk(sweep.shape[-1]))
    return math.prod(math.ceil(length / step) for length, step in pairs) + of_seeds


def chunks_of(
    sweep: Sweep, columns: list[Column], cache: Token, results: Token, skeleton: Mapping[str, bytes]
) -> Iterator[Chunk | SeedChunk]:
    """The tasks that write a dataset's chunks."""
    metadata = {name: data for name, data in skeleton.items() if name.endswith(f"/{ROOT}")}
    destination = Destination(results, f"{sweep.name}.zarr", metadata)
    shape, chunks, seeds = sweep.shape, chunk_shape(sweep.shape), sweep.seed_axis
    # By the order in which a chunk is filled, its cases follow one another.
    firsts = [_first_case(shape, region) for region in regions(shape[2:-4], chunks[2:-4])]
    blocks = _blocks_by_chunk(columns, np.array(firsts), chunks[-1])
    grids = {column.layer: column.grid for column in columns}
    for region in regions(shape, chunks):
        first = _first_case(shape, region[2:-4])
        cases = slice(first, first + math.prod(each.stop - each.start for each in region[2:-4]))
        sizes, delta, tol, some = region[-4:]
        layers = []
        for layer, grid in grids.items():
            own_tol, methods = grid.tol, layer.methods
            if layer.follows_solver:
                own_tol, methods = own_tol[tol], methods[region[1]]
            box = Box(
                grid.cases[cases], seeds.between(some.start, some.stop), grid.delta[delta], own_tol
            )
            axes = list(sweep.families)[region[0]], methods, sweep.n[sizes]
            counts = len(axes[0]), len(axes[1]), len(axes[2])
            found = {
                position: blocks[layer, *key, first, some.start]
                for position, key in zip(np.ndindex(counts), itertools.product(*axes), strict=True)
            }
            layers.append(ChunkLayer(*_variables(layer), box, counts, found))
        yield Chunk(cache, destination, region, layers)
    for (some,) in regions(shape[-1:], (seeds_a_chunk(len(seeds)),)):
        yield SeedChunk(destination, some.start, seeds.between(some.start, some.stop))


def _variables(layer: Layer) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if layer.measure is None:
        return tuple(VARIABLES)[:-1], ("status",)
    names = layer.measure.variables
    return names, tuple(name + STATUS_SUFFIX for name in names)


def _first_case(shape: tuple[int, ...], region: Slices) -> int:
    return int(np.ravel_multi_index([0, *(each.start for each in region)], (1, *shape[2:-4])))


def _blocks_by_chunk(
    columns: list[Column], first_cases: Array, seeds_each: int
) -> dict[tuple[object, ...], list[Block]]:
    """By layer, family, method, n, and a chunk's first case and seed."""
    found: dict[tuple[object, ...], list[Block]] = defaultdict(list)
    for column in columns:
        for method, stored in column.stored.items():
            # Of two failures, the later tells why the point fails now.
            usable = [each for each in stored if not each.corrections]
            for each in sorted(usable, key=lambda s: 0 if s.is_complete else 1 / (1 + s.written)):
                places: set[tuple[int, int]] = set()
                for region in regions_of(each.span, column.grid):
                    chunks = np.unique(np.searchsorted(first_cases, region.cases, "right") - 1)
                    low, high = region.seeds.runs[0, 0], region.seeds.runs[-1, 1]
                    starts = range(low - low % seeds_each, high, seeds_each)
                    places.update(itertools.product(first_cases[chunks].tolist(), starts))
                for place in places:
                    found[column.layer, column.label, method, column.n, *place].append(each.block)
    return found
