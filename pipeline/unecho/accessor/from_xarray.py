"""`unecho.from_xarray`: seismic data from a plain DataArray, from segysak or from MDIO."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, cast

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unecho.accessor.attributes import standard_attributes
from unecho.accessor.datasets import gather_chunks
from unecho.accessor.foreign_blocks import ForeignBlocks
from unecho.accessor.foreign_names import standard_name
from unecho.accessor.foreign_units import (
    NAME,
    SourcePackage,
    depth_axis,
    distance_unit,
    sample_dimension,
    time_axis,
)
from unecho.accessor.lazy import block_chunks, dataset_from_arrays
from unecho.accessor.typed import Dataset
from unecho.core.errors import InputError, warn
from unecho.core.survey import Survey, Variable
from unecho.core.tiling import BLOCK_BYTES
from unecho.formats.segy.headers import SEQUENCE_NUMBERS, STANDARD, scaled
from unecho.geometry.columns import ENDS, POSITIONS

_GATHERS = (("inline", "crossline"), ("cdp",), ("shot",), ("receiver",))
"""The keys that may name a gather, in order of preference."""
_WITHIN_GATHER = ("offset", "azimuth", "trace", "channel", "cable", "receiver", "receiver_line")
"""Dimensions that may be merged into `trace`, where a gather has more than one."""
_COUNTED_AGAIN = ("trace", "trace_count", "header", "byte", "amplitude", "time", "depth")
_LENGTHS = ("offset", "water_depth", *POSITIONS)

Variables = dict[str, xr.Variable]


def from_xarray(
    data: xr.DataArray | xr.Dataset,
    *,
    time_unit: str | None = None,
    distance_unit: str | None = None,
    variable: str | None = None,
) -> Dataset:
    """Gathers or a stack that are in xarray already, as a lazy Dataset with every step.

    `data` is a DataArray of (cdp, offset, time) or its like, or a Dataset from segysak or MDIO.
    The dimensions may be in any order. Gathers are named by `cdp`, `shot`, `receiver`, or `inline`
    and `crossline`. Offsets are a dimension or a coordinate, or else come from `source_x` and
    `receiver_x`. A trace that is all 0 or all NaN is dead. No samples are read until needed.

    Time is in seconds, unless its `units` attribute says otherwise or the data is segysak's or
    MDIO's, which count milliseconds. Times that are unlikely in seconds are refused: then give
    `time_unit`, which is "s", "ms" or "us". `distance_unit` is "m" or "ft". `variable` names the
    samples in a Dataset that has several arrays of them.
    """
    if not isinstance(data, xr.DataArray | xr.Dataset):
        raise InputError(
            f"{NAME}: give a DataArray or a Dataset, and not {type(data).__name__}. Wrap a NumPy "
            "array as in xr.DataArray(samples, {'cdp': ..., 'offset': ..., 'time': ...})."
        )
    if isinstance(data, xr.Dataset) and "unecho_format" in data.attrs and not variable:
        return cast(Dataset, data.assign_attrs(standard_attributes(NAME, data.attrs)))
    array = data if isinstance(data, xr.DataArray) else _samples_in(data, variable)
    if array.dtype.kind not in "iuf" or not array.size:
        raise InputError(
            f"{NAME}: the samples must be real numbers, and these are {array.size:,} of type "
            f"{array.dtype}. Check the array and its selection."
        )
    return cast(Dataset, _convert(array, SourcePackage.of(data, array), time_unit, distance_unit))


def _samples_in(dataset: xr.Dataset, variable: str | None) -> xr.DataArray:
    """The samples, with the Dataset's other arrays as their coordinates."""
    along = sample_dimension(dataset.dims)
    found = [name for name, array in dataset.data_vars.items() if along in array.dims]
    usual = [name for name in found if name in ((variable,) if variable else ("amplitude", "data"))]
    if len(usual) != 1 and (variable or len(found) != 1):
        raise InputError(
            f"{NAME}: say which array holds the samples, with variable=. Those along {along} are: "
            f"{', '.join(map(str, found)) or 'none'}."
        )
    others = [name for name in dataset.data_vars if name not in found]
    return dataset.set_coords(others)[(usual or found)[0]]


def _convert(
    array: xr.DataArray, package: SourcePackage, time_unit: str | None, unit: str | None
) -> xr.Dataset:
    along = sample_dimension(array.dims)
    array, gather, grid = _in_gathers(array, along)
    within = [dim for dim in array.dims if dim not in (*gather, along)]
    values = _trace_values(array, along, grid, package)
    lengths = {name: values[name] for name in _LENGTHS if name in values}
    if in_depth := standard_name(along) == "depth":
        lengths["depth"] = array[along].variable
    unit = distance_unit(lengths, unit, package)
    time = (
        depth_axis(array, along, unit) if in_depth else time_axis(array, along, time_unit, package)
    )

    samples = _chunked(array.variable, gather).transpose(*gather, *within, along)
    shape = {dim: array.sizes[dim] for dim in (*gather, *within)}
    by_trace = {name for name, value in values.items() if set(value.dims) & set(within)}
    values = {name: _chunked(value, gather) for name, value in values.items()}
    values["offset"] = _offsets(values, within, by_trace if package.segysak else set())
    values.pop("trace_mask", None)
    counts, offset_range = _counts(values["offset"], shape, within)
    stacked = not within and offset_range == (0, 0)
    extra = _extras(values, by_trace, grid, stacked, unit)
    survey = Survey(
        NAME,
        grid,
        counts,
        int(counts.max()),
        time,
        offset_range,
        unit,
        stacked,
        extra=extra,
        file_headers=_file_headers(package),
        rewritten=frozenset({"offset", *grid, *(extra.keys() & POSITIONS)}),
    )
    chunks = block_chunks(samples.data, survey)
    arrays = {name: _for_each_trace(value, shape, chunks) for name, value in values.items()}
    make = ForeignBlocks(grid, time, survey.traces, extra)
    return dataset_from_arrays(survey, make, chunks, {"amplitude": samples.data, **arrays})


def _in_gathers(
    array: xr.DataArray, along: Hashable
) -> tuple[xr.DataArray, list[Hashable], dict[str, NDArray[np.int64]]]:
    """The array with ascending gather dimensions, their names in it, and their labels."""
    dims = {standard_name(dim): dim for dim in array.dims}
    scalars = {standard_name(name): name for name, c in array.coords.items() if not c.dims}
    known = scalars | dims
    possible = [keys for keys in _GATHERS if known.keys() >= set(keys)]
    keys = next((keys for keys in possible if dims.keys() & keys), possible[0] if possible else ())
    gather = [known[key] for key in keys]
    within = [dim for dim in array.dims if dim not in (*gather, along)]
    varying = {standard_name(name) for name, c in array.coords.items() if c.dims} | dims.keys()
    if not keys and len(within) == 1 and not varying & {"cdp", "shot", "inline", "crossline"}:
        keys, gather, array = ("cdp",), ["cdp"], array.assign_coords(cdp=1)
    unknown = [dim for dim in within if standard_name(dim) not in _WITHIN_GATHER]
    if not keys or (len(within) > 1 and unknown):
        raise InputError(
            f"{NAME}: cannot tell the gathers in ({', '.join(map(str, array.dims))}). They need a "
            "dimension named cdp, shot or receiver, or two named inline and crossline, beside one "
            "for their traces. Rename one, as in .rename(x='cdp'); select from one that is left "
            "over; or unstack a list of traces with .set_index(trace=['cdp', 'offset']).unstack()."
        )
    if lacking := [dim for dim in gather if dim not in array.dims]:
        array = array.expand_dims(lacking)
    grid = {}
    for key, dim in zip(keys, gather, strict=True):
        labels = array[dim].values if dim in array.coords else np.arange(1, array.sizes[dim] + 1)
        labels = labels if labels.dtype.kind in "iuf" else np.array([np.nan])
        grid[key] = np.unique(np.nan_to_num(labels).astype(np.int64))
        if not np.array_equal(grid[key], np.sort(labels)):
            raise InputError(
                f"{NAME}: the {dim} labels must be whole numbers, each used once. Number them, as "
                f"in .assign_coords({dim}=range(1, {array.sizes[dim] + 1}))."
            )
        if not np.array_equal(grid[key], labels):
            array = array.isel({dim: np.argsort(labels)})
    return array, gather, grid


def _trace_values(
    array: xr.DataArray, along: Hashable, grid: Mapping[str, Any], package: SourcePackage
) -> Variables:
    """The coordinates that describe traces or gathers, under our names."""
    values: Variables = {}
    for given, coordinate in array.coords.items():
        name, value = standard_name(given), coordinate.variable.to_base_variable()
        usable = bool(value.dtype.names) if name == "headers" else value.dtype.kind in "biuf"
        if not usable or along in value.dims or name in (*grid, *_COUNTED_AGAIN):
            continue
        if name in values:
            raise InputError(f"{NAME}: {given} and another coordinate both mean {name}. Drop one.")
        values[name] = value
    if "seisnc" in package.attrs:
        values = _scaled_as_segysak_says(values, package)
    for x, y in zip(POSITIONS[::2], POSITIONS[1::2], strict=True):
        if x in values and y not in values:
            values[y] = xr.Variable((), 0.0)
    return values


def _scaled_as_segysak_says(values: Variables, package: SourcePackage) -> Variables:
    """segysak leaves positions as they are stored; its `scale_coords` scales those of CDPs only."""
    stored = values.keys() & (ENDS if package.attrs.get("coord_scaled") else POSITIONS)
    if (scalar := package.attrs.get("coord_scalar")) is None:
        if stored:
            warn(
                f"{NAME}: {', '.join(sorted(stored))} are left out, since the coordinate scalar is "
                "unknown. Give segysak's whole Dataset, which holds it."
            )
        return {name: value for name, value in values.items() if name not in stored}
    factor = float(scaled(np.ones(()), np.array(scalar)))
    return values | {name: values[name].astype(float) * factor for name in stored}


def _offsets(values: Variables, within: Sequence[Hashable], nan_if_absent: set[str]) -> xr.Variable:
    """Each trace's offset, or NaN where the array has a place for a trace and no trace."""
    if "offset" in values:
        offset = values["offset"]
    elif not within:
        offset = xr.Variable((), 0.0)
    elif (stored := _offsets_in_headers(values.get("headers"))) is not None:
        offset = stored
    elif values.keys() >= set(ENDS):
        east, north = (values[f"receiver_{a}"].astype(float) - values[f"source_{a}"] for a in "xy")
        offset = (east**2 + north**2) ** 0.5 if north.any() else east
    else:
        raise InputError(
            f"{NAME}: the traces along {', '.join(map(str, within))} have no offsets. Give a "
            "coordinate named offset, or source_x and receiver_x. If the dimension holds offsets, "
            f"say so with .rename({within[0]}='offset')."
        )
    offset = offset.astype(float)
    offset = offset.where(abs(offset) < np.inf)
    if "trace_mask" in values:
        offset = offset.where(values["trace_mask"].astype(bool))
    for name in nan_if_absent:
        offset = offset.where(values[name].notnull())
    return offset


def _offsets_in_headers(headers: xr.Variable | None) -> xr.Variable | None:
    """The offset word of MDIO's headers, unless it is 0 throughout."""
    for field in "offset", "source_to_receiver_distance":
        if headers is not None and field in (headers.dtype.names or ()):
            offset = xr.Variable(headers.dims, headers.data[field])
            if offset.any():
                return offset
    return None


def _counts(
    offset: xr.Variable, shape: Mapping[Hashable, int], within: Sequence[Hashable]
) -> tuple[NDArray[np.int32], tuple[float, float]]:
    """The traces in each gather, and the range of their offsets."""
    sizes = {dim: n for dim, n in shape.items() if dim in (*offset.dims, *within)}
    present = offset.notnull().set_dims(sizes).sum(within)
    counted, least, greatest = dask.compute(
        present.data, offset.fillna(np.inf).min().data, offset.fillna(-np.inf).max().data
    )
    if not np.any(counted):
        raise InputError(f"{NAME}: there are no traces, for every offset is NaN or masked.")
    gathers = {dim: size for dim, size in shape.items() if dim not in within}
    counts = xr.Variable(present.dims, counted).set_dims(gathers).values
    return counts.astype(np.int32), (float(least), float(greatest))


def _extras(
    values: Variables, by_trace: set[str], grid: Mapping[str, Any], stacked: bool, unit: str | None
) -> dict[str, Variable]:
    """The coordinates that a Dataset keeps. Other header words go into `header` alone."""
    trace = () if stacked else ("trace",)
    midpoint = trace if grid.keys() & {"shot", "receiver"} else ()
    dims = {"cdp_x": midpoint, "cdp_y": midpoint, "cdp": midpoint, "water_depth": ()}
    dims |= dict.fromkeys(ENDS if values.keys() >= set(ENDS) else (), trace)
    extra = {
        name: Variable(dims[name], unit if name in _LENGTHS else None)
        for name in dims.keys() & values.keys()
    }
    for name in values.keys() - {*STANDARD, "headers", "live"}:
        extra[name] = Variable(trace if name in by_trace else (), values[name].attrs.get("units"))
    if stacked and "fold" in values:
        extra["fold"] = Variable(dtype="int32")
    return dict(sorted(extra.items()))


def _file_headers(package: SourcePackage) -> dict[str, Any]:
    text = package.attrs.get("text")
    numbered = {"sequence_numbers": list(SEQUENCE_NUMBERS)}  # An export then writes them.
    return numbered | ({"text": str(text)} if isinstance(text, str) else {})


def _chunked(variable: xr.Variable, gather: Sequence[Hashable]) -> xr.Variable:
    """A large array in blocks of whole gathers, so that one that is in a file stays there."""
    own = [dim for dim in gather if dim in variable.dims]
    is_samples = any(standard_name(dim) in ("time", "depth") for dim in variable.dims)
    if variable.chunks is not None or not (is_samples or variable.nbytes > BLOCK_BYTES):
        return variable
    return variable.chunk(gather_chunks(variable, own))


def _for_each_trace(
    variable: xr.Variable, shape: Mapping[Hashable, int], chunks: tuple[tuple[int, ...], ...]
) -> da.Array:
    """A coordinate repeated, lazily, along the dimensions that it lacks."""
    every = (*chunks, *((size,) for size in list(shape.values())[len(chunks) :]))
    data = variable.transpose(*(dim for dim in shape if dim in variable.dims)).data
    data = data[tuple(slice(None) if dim in variable.dims else None for dim in shape)]
    own = tuple(c if dim in variable.dims else (1,) for dim, c in zip(shape, every, strict=True))
    return da.broadcast_to(da.asarray(data).rechunk(own), tuple(shape.values()), every)
