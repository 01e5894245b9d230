"""Streams and stages as Dask arrays: one task makes a block, and the arrays are views of it."""

import itertools
import math
import operator
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import NDArray

from unecho.accessor.attributes import standard_attributes
from unecho.accessor.direct_reading import remember_stream
from unecho.accessor.masks import CHECKED_SAMPLES, live_and_fold, without_masked_traces
from unecho.accessor.step_warnings import warn_once
from unecho.core.block import Block, concatenate
from unecho.core.operation import Operation
from unecho.core.positions import Positions, positions_in
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Region, Survey, region_keys
from unecho.core.tally import Tally, findings_json
from unecho.core.tiling import BLOCK_BYTES, Tiling
from unecho.formats.cube import schema

Chunks = tuple[tuple[int, ...], ...]
MakeBlock = Callable[[Region, Mapping[str, NDArray[Any]]], Block]
WriteBlock = Callable[[int, Block], None]
Piece = tuple[tuple[int, ...], Block, Tally]
"""What one task makes: the shape of its region, the block, and what the step found in it."""

STEPS_RUN = "unecho_steps"
"""The key in a Dataset's `encoding` of each lazy step's name and tasks, for `findings_of`."""


def dataset_of(stream: Stream) -> xr.Dataset:
    """A lazy Dataset that reads a stream."""
    survey = stream.survey
    block = Tiling.of(survey.shape, BLOCK_BYTES // survey.gather_bytes).block
    chunks = da.core.normalize_chunks(block, survey.shape)
    pieces = _map_pieces("read", partial(_read, stream.read), chunks, {})
    return remember_stream(_dataset(survey, pieces, {}), stream)


def dataset_from_arrays(
    survey: Survey, make: MakeBlock, chunks: Chunks, arrays: Mapping[str, da.Array]
) -> xr.Dataset:
    """A lazy Dataset whose blocks are made from parts of arrays, gather dimensions first."""
    return _dataset(survey, _map_pieces("read", partial(_assemble, make), chunks, arrays), {})


def apply_stage(dataset: xr.Dataset, stream: Stream, stage: Stage) -> xr.Dataset:
    """A stage mapped over the blocks of a Dataset in standard form, whose stream is given."""
    survey, name, token = stream.survey, stage.name, _unique(stage.name)
    arrays, gather = _inputs(dataset, survey)
    operation = replace(stream.operation(stage), depth=0, fetch=None)
    chunks = block_chunks(arrays["amplitude"], survey, stage.survey)
    if stage.takes:
        given = _map_pieces("gather", partial(_assemble, gather), chunks, arrays)
        size = (
            1 if stage.gathers_read else max(stage.block_gathers, int(math.prod(given.chunksize)))
        )
        pieces = _pieces_with_inputs(operation, token, given, Tiling.of(stage.survey.shape, size))
    else:
        pieces = _map_pieces(name, partial(_apply, gather, operation, token), chunks, arrays)
    before, after = schema.variables(survey), schema.variables(stage.survey)
    held = dict(dataset.variables) | live_and_fold(dataset)
    kept: dict[str, xr.Variable] = {
        key: held[key]
        for key in ("offset", "live", "header", "fold")
        if not stage.new_traces and key in held and before[key] == after[key]
    }
    result = _dataset(stage.survey, pieces, kept)
    result.encoding[STEPS_RUN] = (*dataset.encoding.get(STEPS_RUN, ()), (name, pieces))
    return result


def findings_of(dataset: xr.Dataset) -> dict[str, Any]:
    """Run the steps behind a Dataset, and give their counts and notes as a run's record does."""
    steps = dataset.encoding.get(STEPS_RUN, ())
    tally_of = dask.delayed(operator.itemgetter(2))
    found = dask.compute(
        *([tally_of(p) for p in pieces.to_delayed(False).ravel()] for _, pieces in steps)
    )
    whole = Tally()
    for depth, tallies in enumerate(found):
        for tally in tallies:
            whole.count(depth, {name: count for (_, name), count in tally.counts.items()})
            whole.add(Tally(notes={(depth, text): s for (_, text), s in tally.notes.items()}))
    return findings_json(whole, {depth: name for depth, (name, _) in enumerate(steps)})


def write_blocks(dataset: xr.Dataset, survey: Survey, tiling: Tiling, write: WriteBlock) -> None:
    """Compute a Dataset in standard form, and write each numbered block where it is made."""
    arrays, gather = _inputs(dataset, survey)
    chunks = da.core.normalize_chunks(tiling.block, survey.shape)
    pieces = _map_pieces("write", partial(_write, gather, tiling, write), chunks, arrays)
    dask.compute(*pieces.to_delayed().ravel())


def _inputs(dataset: xr.Dataset, survey: Survey) -> tuple[dict[str, da.Array], "_Gather"]:
    assemble = schema.Assembler.of(survey)
    arrays = {key: da.asarray(dataset.variables[key].data) for key in assemble.dtypes}
    return arrays, _Gather(survey.name, survey.grid, assemble)


def block_chunks(amplitude: da.Array, *surveys: Survey) -> Chunks:
    """The array's own chunks along the gather dimensions, unless they are far too large."""
    shape = surveys[0].shape
    fit = max(1, BLOCK_BYTES // max(survey.gather_bytes for survey in surveys))
    own = amplitude.chunks[: len(shape)]
    if math.prod(max(sizes) for sizes in own) <= 2 * fit:
        return own
    return da.core.normalize_chunks(Tiling.of(shape, fit).block, shape)


def _map_pieces(
    name: str, function: Callable[..., Any], chunks: Chunks, arrays: Mapping[str, da.Array]
) -> da.Array:
    """An array of objects, each `function(region, **parts of the arrays)`."""
    rank = len(chunks)
    grid = tuple(range(rank))
    operands: list[Any] = []
    for axis, sizes in enumerate(chunks):
        operands += [da.arange(sum(sizes), chunks=(sizes,)), (axis,)]
    inner = itertools.count(rank)
    for array in arrays.values():
        whole = array.rechunk((*chunks, *[-1] * (array.ndim - rank)))
        operands += [whole, (*grid, *itertools.islice(inner, array.ndim - rank))]
    return da.blockwise(
        partial(_call, function, tuple(arrays)),
        grid,
        *operands,
        name=_unique(name),
        concatenate=True,
        align_arrays=False,
        meta=np.empty((0,) * rank, object),
    )


def _call(function: Callable[..., Any], names: Sequence[str], *parts: NDArray[Any]) -> Piece:
    rank = len(parts) - len(names)
    region = tuple(slice(int(places[0]), int(places[-1]) + 1) for places in parts[:rank])
    return function(region, **dict(zip(names, parts[rank:], strict=True)))


def _pieces_with_inputs(
    operation: Operation, token: str, given: da.Array, tiling: Tiling
) -> da.Array:
    """Hand each task the blocks that it takes gathers from, which Dask makes once for all."""
    shape, blocks = operation.mapping.shape, given.to_delayed(optimize_graph=False)
    edges = [np.cumsum([0, *sizes]) for sizes in given.chunks]
    pieces, meta = np.empty(tiling.counts, object), np.empty((0,) * len(shape), object)
    for number, place in enumerate(np.ndindex(pieces.shape)):
        region = tiling.region(number)
        taken = np.unravel_index(operation.mapping(positions_in(region, tiling.grid)), shape)
        near = [np.searchsorted(at, on, "right") - 1 for at, on in zip(edges, taken, strict=True)]
        places = [tuple(index) for index in np.unique(np.transpose(near), axis=0).tolist()]
        regions = [
            tuple(slice(int(at[i]), int(at[i + 1])) for at, i in zip(edges, index, strict=True))
            for index in places
        ]
        task = dask.delayed(partial(_apply_among, operation, token, region, regions))
        piece = task(*(blocks[i] for i in places), dask_key_name=_unique(operation.name))
        pieces[place] = da.from_delayed(piece, _shape(region), meta=meta)
    return da.block(pieces.tolist())


def _apply_among(
    operation: Operation, token: str, region: Region, regions: Sequence[Region], *pieces: Piece
) -> Piece:
    held = [positions_in(one, operation.mapping.shape) for one in regions]

    def fetch(positions: Positions) -> Block:
        found = [(np.isin(at, positions), at, p[1]) for at, p in zip(held, pieces, strict=True)]
        found = [entry for entry in found if entry[0].any()]
        order = np.argsort(np.concatenate([at[mask] for mask, at, _ in found]))
        return concatenate([block.take(mask) for mask, _, block in found]).take(order)

    own = operation.mapping.own(positions_in(region, operation.shape))
    return _run(replace(operation, fetch=fetch), token, region, fetch(own))


def _unique(name: str) -> str:
    return f"{name}-{uuid.uuid4().hex}"


def _read(read: Callable[[Region], Block], region: Region) -> Piece:
    return _shape(region), read(region), Tally()


def _shape(region: Region) -> tuple[int, ...]:
    return tuple(part.stop - part.start for part in region)


@dataclass(frozen=True, eq=False)
class _Gather:
    """Makes a block of finite samples from the parts of a Dataset's arrays."""

    source: str
    grid: Any
    assemble: schema.Assembler

    def __call__(self, region: Region, arrays: Mapping[str, NDArray[Any]]) -> Block:
        block = self.assemble(arrays, region_keys(self.grid, region))
        return without_masked_traces(self.source, block)


def _assemble(gather: MakeBlock, region: Region, /, **arrays: NDArray[Any]) -> Piece:
    return _shape(region), gather(region, arrays), Tally()


def _apply(
    gather: _Gather, operation: Operation, token: str, region: Region, /, **arrays: NDArray[Any]
) -> Piece:
    return _run(operation, token, region, gather(region, arrays))


def _run(operation: Operation, token: str, region: Region, block: Block) -> Piece:
    tally = Tally()
    result = operation(block, positions_in(region, operation.shape), tally)
    warn_once(tally, operation.name, token)
    return _shape(region), result.block, tally


def _write(
    gather: _Gather, tiling: Tiling, write: WriteBlock, region: Region, /, **arrays: NDArray[Any]
) -> None:
    write(tiling.number_at(region), gather(region, arrays))


def _part(name: str, inner: tuple[int, ...], dtype: str, piece: Piece) -> NDArray[Any]:
    shape, block, _ = piece
    return np.asarray(schema.block_array(block, name), dtype).reshape(*shape, *inner)


def _dataset(survey: Survey, pieces: da.Array, kept: Mapping[str, xr.Variable]) -> xr.Dataset:
    gather = tuple(survey.grid)
    arrays: dict[str, Any] = {}
    for name, variable in schema.variables(survey).items():
        inner = {dim: survey.sizes[dim] for dim in variable.dims}
        values = da.blockwise(
            partial(_part, name, tuple(inner.values()), variable.dtype),
            (*gather, *inner),
            pieces,
            gather,
            name=_unique(CHECKED_SAMPLES if name == "amplitude" else name),
            new_axes=inner,
            meta=np.empty((0,) * (len(gather) + len(inner)), variable.dtype),
        )
        units = {"units": variable.units} if variable.units else {}
        arrays[name] = kept.get(name, ((*gather, *inner), values, units))
    return labelled_dataset(survey, arrays)


def labelled_dataset(survey: Survey, arrays: Mapping[str, Any]) -> xr.Dataset:
    """The arrays of `schema.variables`, with the survey's labels and attributes."""
    coordinates = dict(arrays)
    for name, (values, attrs) in schema.labels(survey).items():
        coordinates[name] = (name, values, attrs)
    coordinates["trace_count"] = (tuple(survey.grid), survey.counts)
    attributes = standard_attributes(survey.name, schema.attributes(survey))
    return xr.Dataset({"amplitude": coordinates.pop("amplitude")}, coordinates, attributes)
