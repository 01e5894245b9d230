"""Gathers kept as they are, so that a step can read its neighbours a few at a time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import Positions, by_chunk, positions_in, rectangles
from unecho.core.readers import GatherReader
from unecho.core.stream import Result, Sink, Stream
from unecho.core.survey import HEADER_BYTES, Decoder, Survey, TimeAxis
from unecho.core.tally import Tally
from unecho.core.tiling import Tiling
from unecho.formats.sorting.block_files import BlockFiles, read_records, record_type, with_checksums

_OWN_ARRAYS = ("offset", "amplitude", "header", "live")


class GatherStore:
    """A `Scratch` whose files hold one record of fixed size for each gather."""

    def sink(self, survey: Survey, tiling: Tiling) -> Sink:
        record = _record_type(survey)
        return BlockFiles(record.itemsize * math.prod(survey.shape), partial(_encode, record))

    def open(self, folder: str, stream: Stream, tiling: Tiling) -> Stream:
        survey = stream.survey
        read = _Reader(
            survey.shape,
            folder,
            tiling,
            _record_type(survey),
            survey.grid,
            survey.time,
            survey.decode,
        )
        return replace(stream, read=read, chunk=None)

    def unstored(self, stream: Stream) -> Stream:
        return stream


def _record_type(survey: Survey) -> np.dtype[Any]:
    fields = [
        ("offset", "<f8", (survey.traces,)),
        ("amplitude", "<f4", survey.gather_shape),
        ("header", "u1", (survey.traces, HEADER_BYTES)),
        ("live", "?", (survey.traces,)),
    ]
    for name, variable in survey.extra.items():
        fields.append((name, variable.dtype, tuple(survey.sizes[dim] for dim in variable.dims)))
    return record_type(fields)


def _encode(record: np.dtype[Any], block: Block) -> NDArray[np.uint8]:
    records = np.zeros(len(block), record)
    for name in record.names or ():
        records[name] = getattr(block, name) if name in _OWN_ARRAYS else block.extra[name]
    return with_checksums(records)


@dataclass(frozen=True, eq=False)
class _Reader(GatherReader):
    folder: str
    tiling: Tiling
    record: np.dtype[Any]
    grid: Mapping[str, NDArray[np.int64]]
    time: TimeAxis
    decode: Decoder | None

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        with tally.timing("read"):
            blocks = by_chunk(positions, self.shape, self.tiling.block)
            parts = [part for wanted in blocks for part in self._records(wanted)]
            arrays = {
                name: np.concatenate([part[name] for part in parts])
                for name in self.record.names or ()
            }
        offset, amplitude, header, live = (arrays.pop(name) for name in _OWN_ARRAYS)
        places = np.unravel_index(positions, self.shape)
        keys = {n: labels[at] for (n, labels), at in zip(self.grid.items(), places, strict=True)}
        return Result(Block(amplitude, offset, live, header, keys, self.time, arrays, self.decode))

    def _records(self, positions: Positions) -> list[NDArray[Any]]:
        """Those of some gathers in one block."""
        first = np.unravel_index(positions[0], self.shape)
        number = self.tiling.number_at(tuple(slice(int(i), int(i) + 1) for i in first))
        rows = np.searchsorted(positions_in(self.tiling.region(number), self.shape), positions)
        spans = [(run[0], run[-1] + 1) for run in rectangles(rows, (int(rows[-1]) + 1,))]
        return read_records(self.folder, number, self.record, spans)
