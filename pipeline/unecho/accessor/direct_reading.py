"""Reading a few gathers of a lazy Dataset without Dask, which would compute their whole blocks.

A Dataset that unecho has made keeps the stream that gives its gathers one by one. A picture, or a
step that chooses its parameters, reads through that for as long as the Dataset is unchanged.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import xarray as xr

from unecho.core.stream import Stream
from unecho.formats.cube import schema

_KEY = "unecho_stream"


@dataclass(frozen=True, eq=False)
class _Remembered:
    stream: Stream
    identity: dict[Any, Any]

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def remember_stream(dataset: xr.Dataset, stream: Stream) -> xr.Dataset:
    """Nothing tells when an array in memory has changed, so all must be Dask's."""
    if all(dataset.variables[name].chunks for name in schema.variables(stream.survey)):
        dataset.encoding[_KEY] = _Remembered(stream, _identity(dataset, stream))
    return dataset


def remembered_stream(dataset: xr.Dataset) -> Stream | None:
    """The stream behind a Dataset, unless an array or a label has changed since."""
    held = dataset.encoding.get(_KEY)
    return held.stream if held and held.identity == _identity(dataset, held.stream) else None


def with_direct_reading(dataset: xr.Dataset, stream: Stream) -> Stream:
    """A Dataset's stream, reading through the remembered one if that gives the same blocks."""
    known = remembered_stream(dataset)
    if known is None or known.survey.extra != stream.survey.extra:
        return stream
    survey = replace(stream.survey, decode=known.survey.decode)
    return replace(
        stream, survey=survey, read=known.reader, headers=known.headers or stream.headers
    )


def one_gather(dataset: xr.Dataset, labels: dict[str, int]) -> xr.DataArray:
    """The `amplitude` of one gather of a Dataset in standard form, computed."""
    stream = remembered_stream(dataset)
    if stream is None:
        return dataset.amplitude.sel(labels).compute()
    places = {dim: dataset.indexes[dim].get_loc(labels[dim]) for dim in stream.survey.grid}
    block = stream.read(tuple(slice(place, place + 1) for place in places.values()))
    gather = dataset.isel(places)
    for name, variable in schema.variables(stream.survey).items():
        lazy = gather.variables[name]
        lazy.data = schema.block_array(block, name).astype(variable.dtype).reshape(lazy.shape)
    return gather.amplitude.compute()


def _identity(dataset: xr.Dataset, stream: Stream) -> dict[Any, Any]:
    """Dask gives an array a new name whenever anything is done to it."""
    held, survey = dataset.variables, stream.survey
    arrays = {
        name: (held[name].dims, held[name].chunks and held[name].data.name)
        for name in held.keys() & schema.variables(survey).keys()
    }
    labelled = held.keys() & schema.labels(survey).keys()
    return arrays | {name: held[name].values.tobytes() for name in labelled}
