"""A stored cube as a source."""

import json
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.core.survey import Region, Variable, region_keys
from unecho.formats.cube.checksums import FIRST_FORMAT, chunk_checksums
from unecho.formats.cube.chunks import StoredArray
from unecho.formats.cube.schema import Assembler, check_version, survey_from
from unecho.formats.segy import decoded
from unecho.formats.storage import filesystem, read_json, read_whole


def is_cube(path: str) -> bool:
    """Whether a path stands for a cube, finished or not, and not for SEG-Y or SU."""
    return path.lower().endswith(".zarr") or filesystem(path).exists(f"{path}/zarr.json")


def open_cube(path: str) -> Stream:
    attrs, arrays = read_metadata(path)
    gather = tuple(attrs["gather_dimensions"])
    axes = {name: (a.read(), a.attrs) for name, a in arrays.items() if a.dims == (name,)}
    arrays = labelled(arrays, {dim: axes[dim][0] for dim in gather if dim in axes})
    found = {
        name: Variable(array.dims[len(gather) :], array.attrs.get("units"), array.dtype)
        for name, array in arrays.items()
        if name not in axes and array.dims[: len(gather)] == gather
    }
    has_traces = "offset" in arrays and "trace" in arrays["offset"].dims
    traces = arrays["offset"].shape[-1] if has_traces else 1
    survey = survey_from(path, attrs, found, axes, traces, _counts(arrays, len(gather), traces))
    assemble = Assembler.of(survey)
    read = _Reader({name: arrays[name] for name in assemble.dtypes}, survey.grid, assemble)
    chunk = arrays["amplitude"].chunk[: len(gather)]
    return decoded(Stream(survey, read, chunk=chunk, headers=replace(read, samples=False)))


def cube_store(path: str) -> Any:
    """What to give `xarray.open_zarr` or `zarr.open_group`, so that they notice damage."""
    from unecho.formats.cube.store import CheckedStore

    attrs, arrays = read_metadata(path)
    grid = {dim: arrays[dim].read() for dim in attrs["gather_dimensions"] if dim in arrays}
    return CheckedStore(path, labelled(arrays, grid))


def labelled(
    arrays: Mapping[str, StoredArray], grid: Mapping[str, NDArray[np.int64]]
) -> dict[str, StoredArray]:
    return {name: replace(array, grid=grid) for name, array in arrays.items()}


def read_metadata(path: str, checked: bool = True) -> tuple[dict[str, Any], dict[str, StoredArray]]:
    """Return a cube's attributes and arrays, without reading a chunk.

    Unless `checked` is false, they are compared with the cube's list of checksums.
    """
    fs = filesystem(path)
    if not fs.exists(path):
        raise InputError(f"{path}: no such cube. Check the path, or finish the run that writes it.")
    try:
        root = json.loads(read_whole(f"{path}/zarr.json"))
        attrs = root.get("attributes", {})
        check_version(path, attrs)
        described = (root.get("consolidated_metadata") or {}).get("metadata") or {
            name: metadata
            for name in map(os.path.basename, fs.ls(path, detail=False))
            if (metadata := read_json(f"{path}/{name}/zarr.json"))
        }
        found = (StoredArray.of(path, name, metadata) for name, metadata in described.items())
        arrays = {array.name: array for array in found if array}
        if checked:
            is_original = any(array.is_original for array in arrays.values())
            required = is_original and attrs["unecho_format"] >= FIRST_FORMAT
            for name, listed in chunk_checksums(path, attrs, described, required).items():
                arrays[name] = replace(arrays[name], listed=listed)
        _check_agreement(attrs, arrays)
    except InputError:
        raise
    except (
        *(FileNotFoundError, NotADirectoryError, PermissionError),
        *(ValueError, LookupError, TypeError, AttributeError),
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}: this is not a finished cube, for its zarr.json cannot be read ({cause}). "
            "Copy it again, or rerun the workflow that writes it."
        ) from None
    return attrs, arrays


def _check_agreement(attrs: Mapping[str, Any], arrays: Mapping[str, StoredArray]) -> None:
    if not attrs["gather_dimensions"] or len(attrs["offset_range"]) != 2:
        raise ValueError("gather_dimensions or offset_range is wrong")
    lengths: dict[str, int] = {}
    for array in arrays.values():
        for dim, length in zip(array.dims, array.shape, strict=False):
            if lengths.setdefault(dim, length) != length:
                raise ValueError(f"its arrays disagree on the length of {dim}")


def _counts(arrays: Mapping[str, StoredArray], rank: int, traces: int) -> NDArray[np.int32]:
    """Traces in each gather: as stored, unless xarray has since cut the trace dimension."""
    stored = arrays.get("trace_count")
    if stored is not None and stored.attrs.get("traces") == traces:
        return np.asarray(stored.read(), np.int32)
    if "offset" not in arrays:
        return np.zeros(0, np.int32)
    present = np.isfinite(arrays["offset"].read())
    return present.reshape(*present.shape[:rank], -1).sum(axis=-1, dtype=np.int32)


@dataclass(frozen=True, eq=False)
class _Reader:
    arrays: Mapping[str, StoredArray]
    grid: Any
    assemble: Assembler
    samples: bool = True
    """If not, `amplitude` has no samples, and its chunks are not touched."""

    def __call__(self, region: Region) -> Block:
        values = {
            name: array.read(region)
            for name, array in self.arrays.items()
            if self.samples or name != "amplitude"
        }
        if not self.samples:
            gathers = values["offset"].shape[: len(region)]
            across = self.arrays["amplitude"].shape[len(region) : -1]
            values["amplitude"] = np.empty((*gathers, *across, 0), np.float32)
        return self.assemble(values, region_keys(self.grid, region))
