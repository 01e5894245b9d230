"""Checks of a whole cube, a run of chunks at a time."""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from unecho.formats.cube.chunks import DamagedChunkError, StoredArray
from unecho.formats.cube.read import labelled, read_metadata
from unecho.formats.storage import list_files, read_json

_TASK_BYTES, _TASK_CHUNKS = 256_000_000, 200
"""One task checks about a second's worth of chunks, whether they are large or many."""


def arrays_to_check(path: str) -> tuple[dict[str, StoredArray], list[str]]:
    """Return a cube's arrays, and a sentence for each damaged file of its metadata.

    The arrays can name their gathers unless the labels themselves are damaged.
    """
    faults = []
    try:
        attrs, arrays = read_metadata(path)
    except DamagedChunkError as error:
        faults.append(error.finding)
        attrs, arrays = read_metadata(path, checked=False)
    with suppress(DamagedChunkError, KeyError):
        arrays = labelled(arrays, {dim: arrays[dim].read() for dim in attrs["gather_dimensions"]})
    return arrays, [*faults, *_description_faults(path)]


def chunk_runs(arrays: Mapping[str, StoredArray]) -> list[tuple[str, range]]:
    """The items for `ChunkCheck`: an array's name, and the numbers of some of its chunks."""
    runs = []
    for name, array in arrays.items():
        numbers = range(math.prod(array.counts))
        step = max(1, min(_TASK_CHUNKS, _TASK_BYTES // array.chunk_bytes))
        runs += [(name, numbers[start : start + step]) for start in numbers[::step]]
    return runs


@dataclass(frozen=True)
class ChunkCheck:
    """Reads and decodes chunks, and gives a sentence for each that is missing or damaged."""

    arrays: Mapping[str, StoredArray]

    def __call__(self, run: tuple[str, range]) -> list[str]:
        array, faults = self.arrays[run[0]], []
        for number in run[1]:
            place = tuple(int(i) for i in np.unravel_index(number, array.counts or 1))
            place = place[: len(array.shape)]
            try:
                values = array.read(array.region(place))
            except DamagedChunkError as error:
                faults.append(error.finding)
                continue
            vouched_for = array.is_original and array.has_checksums
            if array.name == "amplitude" and not vouched_for and not np.isfinite(values).all():
                faults.append(array.describe(place, "is missing, or holds NaN or infinite samples"))
        return faults


def _description_faults(path: str) -> Iterator[str]:
    """Each array is described twice, in its own folder and at the root, and the two must agree."""
    root = read_json(f"{path}/zarr.json") or {}
    for name, metadata in (root.get("consolidated_metadata") or {}).get("metadata", {}).items():
        file = f"{path}/{name}/zarr.json"
        if (own := read_json(file)) is None:
            yield f"{file}: this file is missing or damaged. It describes `{name}`."
        elif _meaning(own) != _meaning(metadata):
            yield f"{file}: this file and {path}/zarr.json disagree, so one of them is damaged."


def _meaning(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Drop what Zarr adds or leaves out when it consolidates metadata again."""
    meaning = {k: v for k, v in metadata.items() if v and k != "consolidated_metadata"}
    if metadata.get("data_type") in ("bool", "int8", "uint8"):  # These have no byte order.
        meaning["codecs"] = meaning.get("codecs", [])[1:]
    return meaning


def missing_chunks(path: str) -> dict[str, tuple[int, int]]:
    """From a listing alone: for each array that has lost chunks, how many, and of how many."""
    lost = {}
    for name, array in read_metadata(path)[1].items():
        if array.is_original:
            wanted = math.prod(array.counts)
            found = sum(file.name.startswith("/c.") for file in list_files(f"{path}/{name}"))
            if found < wanted:
                lost[name] = (wanted - found, wanted)
    return lost
