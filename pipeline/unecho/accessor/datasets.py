"""A Dataset read as a stream of blocks, whatever the user has done to it in xarray."""

import math
import uuid
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import dask
import numpy as np
import xarray as xr

from unecho.accessor.attributes import standard_attributes
from unecho.accessor.direct_reading import with_direct_reading
from unecho.accessor.masks import without_masked_traces
from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.core.survey import Region, Survey, Variable, region_keys
from unecho.core.tiling import BLOCK_BYTES, Tiling
from unecho.formats.cube.schema import Assembler, check_version, survey_from
from unecho.formats.segy import decoded

NAME = "the dataset"


def standard_form(dataset: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
    """The Dataset with its gather dimensions first, and those that a selection had dropped."""
    name = dataset.encoding.get("source", NAME)
    if "unecho_format" not in dataset.attrs:
        raise InputError(
            f"{name}: this is not an unecho cube, for it lacks the attribute `unecho_format`. "
            "Convert other data with unecho.from_xarray(dataset)."
        )
    dataset = dataset.assign_attrs(standard_attributes(name, dataset.attrs))
    check_version(name, dataset.attrs)
    gather = list(dataset.attrs["gather_dimensions"])
    if lacking := [name for name in ("amplitude", *gather) if name not in dataset.variables]:
        raise InputError(f"{NAME} lacks {', '.join(lacking)}. Keep it when you select or reduce.")
    dropped = [dim for dim in gather if dim not in dataset.dims]
    dataset = _left_in_file(dataset, [dim for dim in gather if dim not in dropped])
    if dropped:
        # Coordinates are not expanded with the data, so they become data for a moment.
        carried = [str(n) for n in dataset.coords if n not in dataset.dims and n not in gather]
        dataset = dataset.reset_coords(carried).expand_dims(dropped).set_coords(carried)
    last = [dim for dim in dataset.dims if str(dim).startswith("time") or dim == "byte"]
    return dataset.transpose(*gather, ..., *last), dropped


def _left_in_file(dataset: xr.Dataset, gather: list[str]) -> xr.Dataset:
    """Chunk what `xarray.open_dataset` gave without Dask, or a step would read all of it now."""
    amplitude = dataset.variables["amplitude"]
    if amplitude.chunks is not None or amplitude._in_memory or not (gather and amplitude.size):
        return dataset
    return dataset.chunk(gather_chunks(amplitude, gather), token=uuid.uuid4().hex)


def gather_chunks(variable: xr.Variable, gather: Sequence[Hashable]) -> dict[Hashable, int]:
    """Return the chunk sizes that divide an array into blocks of whole gathers."""
    shape = tuple(variable.sizes[dim] for dim in gather)
    block = Tiling.of(shape, BLOCK_BYTES * math.prod(shape) // variable.nbytes).block
    return dict(zip(gather, block, strict=True))


def check_labels(dataset: xr.Dataset, labels: Mapping[str, int]) -> None:
    """Refuse a label that a gather dimension lacks, and name the nearest."""
    for dim, label in labels.items():
        if label not in (held := dataset[dim].values):
            nearest = held[np.argmin(abs(held - label))]
            raise InputError(f"There is no {dim} {label}. The nearest is {nearest}.")


def stream_of(dataset: xr.Dataset) -> Stream:
    """The stream of a Dataset in standard form. No samples are read."""
    gather = tuple(dataset.attrs["gather_dimensions"])
    axes = {
        str(d): (dataset[d].values, dataset[d].attrs) for d in dataset.dims if d in dataset.coords
    }
    found = {
        str(name): Variable(
            tuple(map(str, array.dims[len(gather) :])), array.attrs.get("units"), array.dtype.name
        )
        for name, array in dataset.variables.items()
        if name not in axes and array.dims[: len(gather)] == gather
    }
    if "amplitude" in found and not found["amplitude"].dims:
        raise InputError(f"{NAME} has no time dimension. Select time with a slice.")
    traces = dataset.sizes.get("trace", 1)
    stored = dataset.variables.get("trace_count")
    shape = tuple(dataset.sizes[dim] for dim in gather)
    hint = np.full(shape, traces) if stored is None else np.minimum(stored.values, traces)
    name = dataset.encoding.get("source", NAME)
    survey = survey_from(name, dataset.attrs, found, axes, traces, hint.astype(np.int32))
    assemble = Assembler.of(survey)
    arrays = {key: dataset.variables[key].data for key in assemble.dtypes}
    no_samples = arrays | {"amplitude": np.zeros((*arrays["amplitude"].shape[:-1], 0), np.float32)}
    read, headers = (_Reader(name, held, survey.grid, assemble) for held in (arrays, no_samples))
    return with_direct_reading(dataset, decoded(Stream(survey, read, headers=headers)))


def with_exact_counts(dataset: xr.Dataset, survey: Survey) -> Survey:
    """Count the traces from the offsets, for a selection may have changed them."""
    present = dataset.variables["offset"].notnull()
    counts = present if survey.stacked else present.sum("trace")
    return replace(survey, counts=counts.values.astype(np.int32))


@dataclass(frozen=True, eq=False)
class _Reader:
    name: str
    arrays: Mapping[str, Any]
    grid: Any
    assemble: Assembler

    def __call__(self, region: Region) -> Block:
        [values] = dask.compute({name: array[region] for name, array in self.arrays.items()})
        block = self.assemble(values, region_keys(self.grid, region))
        return without_masked_traces(self.name, block)
