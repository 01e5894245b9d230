"""Gathers kept as they are, so that the steps that made them need not run again."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block, concatenate
from unecho.core.positions import Positions, rectangles
from unecho.core.readers import GatherReader
from unecho.core.stream import Result, Stream
from unecho.core.survey import HEADER_BYTES, Decoder, Survey, TimeAxis
from unecho.core.tally import Tally
from unecho.formats.sorting.block_files import HEAD, BlockFiles, OpenFile, Table, record_type
from unecho.formats.sorting.file_map import Mask

_OWN_ARRAYS = ("offset", "amplitude", "header", "live")


@dataclass(eq=False, kw_only=True)
class GatherFiles(BlockFiles):
    """Files with one record of fixed size for each gather."""

    unbroken = False
    grid: Mapping[str, NDArray[np.int64]]
    time: TimeAxis
    decode: Decoder | None

    @classmethod
    def of(cls, stream: Stream, folder: str, writes: bool) -> "GatherFiles":
        survey = stream.survey
        fields = [
            ("offset", "<f8", (survey.traces,)),
            ("amplitude", "<f4", survey.gather_shape),
            ("header", "u1", (survey.traces, HEADER_BYTES)),
            ("live", "?", (survey.traces,)),
        ]
        for name, variable in survey.extra.items():
            fields.append((name, variable.dtype, tuple(survey.sizes[dim] for dim in variable.dims)))
        return cls(
            folder=folder,
            record=record_type(fields),
            before=stream.reader,
            grid_shape=survey.shape,
            writes=writes,
            grid=survey.grid,
            time=survey.time,
            decode=survey.decode,
        )

    def size(self, survey: Survey, gathers: Mask) -> int:
        return self.record.itemsize * int(gathers.sum())

    def _table(self, block: Block) -> tuple[Table, NDArray[np.intp]]:
        return np.zeros((0, 1), np.int64), np.arange(len(block))

    def _fill(self, records: NDArray[Any], block: Block, places: NDArray[np.intp]) -> None:
        for name in self.record.names or ():
            records[name] = getattr(block, name) if name in _OWN_ARRAYS else block.extra[name]

    def block(self, positions: Positions, parts: list[NDArray[Any]]) -> Block:
        """Return the gathers at some positions, from their records in order."""
        arrays = {n: np.concatenate([part[n] for part in parts]) for n in self.record.names or ()}
        offset, amplitude, header, live = (arrays.pop(name) for name in _OWN_ARRAYS)
        places = np.unravel_index(positions, self.grid_shape)
        keys = {n: labels[at] for (n, labels), at in zip(self.grid.items(), places, strict=True)}
        return Block(amplitude, offset, live, header, keys, self.time, arrays, self.decode)


@dataclass(frozen=True, eq=False)
class KeptGathers(GatherReader):
    """Reads the gathers that are kept, and computes the others.

    What it computes is kept in turn, if it is the whole of a file that has been planned.
    """

    store: GatherFiles
    before: GatherReader
    leads: Positions | None = None
    """For each file, the gather that brings its counts and notes, so that a pass gets them once.

    Left out, it is the file's first.
    """

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        files = self.store.files
        file, row = files.locate(positions)
        file[~np.r_[files.present, False][file]] = -1
        if (file < 0).all():
            return self._made(positions, tally)
        groups = [np.flatnonzero(file == number) for number in np.unique(file[file >= 0])]
        leads = files.firsts if self.leads is None else self.leads
        with tally.timing("read"):
            parts = []
            for at in groups:
                number = int(file[at[0]])
                read = partial(self._read, number, row[at], leads[number] in positions[at])
                records, found = self.store.reading(number, read, tally)
                tally.add(found)
                parts += records
            order = np.concatenate(groups)
            block = self.store.block(positions[order], parts)
        if (lacking := np.flatnonzero(file < 0)).size:
            block = concatenate([block, self._made(positions[lacking], tally).block])
            order = np.r_[order, lacking]
        return Result(block if (np.diff(order) > 0).all() else block.take(np.argsort(order)))

    def _read(
        self, number: int, rows: Positions, with_tally: bool, file: OpenFile
    ) -> tuple[list[NDArray[Any]], Tally]:
        record, runs = self.store.record, rectangles(rows, (int(rows[-1]) + 1,))
        parts = [file.records(record, HEAD.itemsize + record.itemsize * r[0], len(r)) for r in runs]
        return parts, file.tally(self.store.first_place(number)) if with_tally else Tally()

    def _made(self, positions: Positions, tally: Tally) -> Result:
        found = Tally(seconds=tally.seconds)
        result = self.before.fetch(positions, found)
        [file], _ = self.store.files.locate(positions[:1])
        if file >= 0 and np.array_equal(self.store.files.positions(file), positions):
            with tally.timing("write"):
                self.store.write(file, result.block, found)
        tally.add(found)
        return result
