"""A sort, out of core: each block's traces are kept in the new order, and merged on reading.

A file's table has a row for each new gather that its block has traces of, and its records follow
the table's order. So the traces of neighbouring new gathers are one stretch of the file. A reader
opens only the files that have a stretch among the gathers that it wants, and reads only that
stretch. The driver holds a few numbers for each stretch and each gather, and none for a trace.
"""

from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.hashing import Hashes, mixed, value_digest
from unecho.core.options import is_url
from unecho.core.positions import Positions, rectangles
from unecho.core.readers import GatherReader
from unecho.core.stream import Mapper, Reader, Result, Stream
from unecho.core.survey import Region, Survey
from unecho.core.tally import Tally
from unecho.core.threads import in_threads
from unecho.core.tiling import BLOCK_BYTES, tiling_to_read
from unecho.formats.sorting.block_files import HEAD, BlockFiles, OpenFile, Table, row_type
from unecho.formats.sorting.file_map import Mask
from unecho.formats.sorting.regathering import Regathering
from unecho.geometry.gathers import NewGrid, count_keys, total_counts

_LEAST, _GREATEST = np.iinfo(np.int64).min, np.iinfo(np.int64).max
_FILES_A_TASK = 64
"""So many files have their tables summed by one task, and up to so many by the driver itself."""


@dataclass(frozen=True, eq=False)
class SortedGrid:
    """What the tables of a sort's files add up to."""

    survey: Survey
    grid: NewGrid
    keys: Hashes
    """Each new gather's fingerprint, from the names of the files that hold its traces."""
    stretches: NDArray[np.int64]
    """A row for the gathers of one file along one line of the new grid, ascending: the position
    of the first and of the last, the file, their rows' place and number, their records' place."""
    tally: Tally
    """What the steps before the sort found."""


@dataclass(eq=False, kw_only=True)
class TraceFiles(BlockFiles):
    """Files with a record for each trace, in the order of the new gathers."""

    unbroken = True  # Traces of equal offset keep the order in which they came.
    rules: Regathering

    def size(self, survey: Survey, gathers: Mask) -> int:
        return self.record.itemsize * int(survey.counts.ravel()[gathers].sum(dtype=np.int64))

    def _table(self, block: Block) -> tuple[Table, NDArray[np.intp]]:
        places, keys = self.rules.traces(block)
        table, order = count_keys(keys, np.ones((len(keys), 1), np.int64))
        return table, places[order]

    def _fill(self, records: NDArray[Any], block: Block, places: NDArray[np.intp]) -> None:
        self.rules.fill(records, block, places)

    def sorted_grid(self, before: Survey, mapper: Mapper) -> SortedGrid:
        """Read every file's table, where the workers are."""
        files, rank = range(len(self.files.names)), len(self.rules.rule.names)
        groups = [files[start : start + _FILES_A_TASK] for start in files[::_FILES_A_TASK]]
        tally, found = Tally(), []

        def tables() -> Iterable[Table]:
            for table, stretches, part in (mapper if groups[1:] else map)(self._summary, groups):
                tally.add(part)
                found.append(stretches)
                yield table

        survey, counted = self.rules.survey(before, tables())
        grid, keys = counted.gathers, counted.sums[0].view(np.uint64).ravel()
        keys[survey.counts.ravel() == 0] = value_digest(self.rules.plane)  # All that those hold.
        rows = np.concatenate(found)
        first, last = (grid.positions(rows[:, at : at + rank]) for at in (0, rank))
        stretches = np.column_stack([first, last, rows[:, 2 * rank :]])
        return SortedGrid(survey, grid, keys, stretches[np.argsort(first, kind="stable")], tally)

    def _summary(self, files: Sequence[int]) -> tuple[Table, NDArray[np.int64], Tally]:
        """The sum of some files' tables, with a column for fingerprints; their stretches, with
        keys in place of positions; and their tallies."""
        rank, tally, tables, stretches = len(self.rules.rule.names), Tally(), [], []
        row = row_type(rank + 1)

        def read(number: int, file: OpenFile) -> tuple[Table, Tally]:
            table = file.records(row, HEAD.itemsize, file.head()[2])["values"]
            return table, file.tally(self.first_place(number))

        for number in files:
            table, found = self.reading(number, partial(read, number), Tally())
            tally.add(found)
            name = mixed(self.files.names[number]).view(np.int64)
            tables.append(np.column_stack([table, table[:, -1] * name]))
            new_line = (table[1:, : rank - 1] != table[:-1, : rank - 1]).any(axis=1)
            first = np.flatnonzero(np.r_[len(table) > 0, new_line])
            rows = np.diff(np.r_[first, len(table)])
            traces = (np.cumsum(table[:, -1]) - table[:, -1])[first]
            columns = [table[first, :rank], table[first + rows - 1, :rank], 0 * rows + number]
            columns += [HEAD.itemsize + first * row.itemsize, rows]
            columns += [HEAD.itemsize + len(table) * row.itemsize + traces * self.record.itemsize]
            stretches.append(np.column_stack(columns))
        return total_counts(tables, rank), np.concatenate(stretches), tally

    def stream(self, before: Stream, found: SortedGrid) -> Stream:
        """Return the new gathers."""
        read = _Stored(found.grid.shape, self, found.grid, found.stretches)
        return replace(before, survey=found.survey, read=read, chunk=None, headers=None)


@dataclass(eq=False)
class TraceStore:
    """A `Sorter`, which gives the gathers of a `Regathering`."""

    rules: Regathering
    _scanned: tuple[Survey, NewGrid, NDArray[np.int64]] | None = field(default=None, init=False)

    def files(
        self, folder: str, shape: tuple[int, ...], before: GatherReader | None, writes: bool = True
    ) -> TraceFiles:
        """Return the files in a folder, for old gathers on a grid of some shape."""
        return TraceFiles(
            folder=folder,
            record=self.rules.record,
            before=before,
            grid_shape=shape,
            writes=writes,
            rules=self.rules,
        )

    def unstored(self, stream: Stream) -> Stream:
        """Every header is read, once. A new gather then costs all the old ones that feed it."""
        if self._scanned is None:
            self._scanned = self._scan(stream.of_headers())
        survey, grid, bounds = self._scanned
        headers = stream.of_headers().reader if stream.headers else None
        batch = max(1, 4 * BLOCK_BYTES // stream.survey.gather_bytes)
        read = _Unstored(grid.shape, self.rules, grid, stream.reader, headers, bounds, batch)
        return replace(stream, survey=survey, read=read, chunk=None, headers=None)

    def feeding(self, stream: Stream, positions: Positions) -> Positions:
        """Return the old gathers that may hold traces of some new ones."""
        _, grid, bounds = self._scanned or self._scan(stream.of_headers())
        return np.flatnonzero(grid.meets(bounds, positions))

    def _scan(self, stream: Stream) -> tuple[Survey, NewGrid, NDArray[np.int64]]:
        tiling, bounds = tiling_to_read(stream.survey, stream.chunk), []

        def tables() -> Iterable[Table]:
            scan = partial(_scan_block, self.rules, stream.read)
            for table, found in stream.mapper(scan, [tiling.region(n) for n in range(len(tiling))]):
                bounds.append(found)
                yield table

        survey, grid = self.rules.survey(stream.survey, tables())
        return survey, grid.gathers, np.concatenate(bounds)


@dataclass(frozen=True, eq=False)
class _Stored(GatherReader):
    store: TraceFiles
    grid: NewGrid
    stretches: NDArray[np.int64]
    """As in `SortedGrid`."""

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        def read(stretches: NDArray[np.int64]) -> list[tuple[Positions, NDArray[Any]]]:
            of_file = partial(self._read, positions, stretches)
            return self.store.reading(int(stretches[0, 2]), of_file, tally)

        with tally.timing("read"):
            # Object storage is slow to answer, so several requests are under way at once.
            mapper = in_threads if is_url(self.store.folder) else map
            parts = [part for found in mapper(read, self.by_file(positions)) for part in found]
            return Result(self.store.rules.block(self.grid, positions, parts))

    def by_file(self, positions: Positions) -> list[NDArray[np.int64]]:
        """Return the stretches that span one of the positions, for each file in order."""
        reach = positions[0] - self.shape[-1], positions[-1] + 1
        near = self.stretches[slice(*(bisect_left(self.stretches[:, 0], end) for end in reach))]
        below = np.searchsorted(positions, near[:, 0])
        near = near[below < np.searchsorted(positions, near[:, 1], "right")]
        near = near[np.argsort(near[:, 2], kind="stable")]
        return np.split(near, np.flatnonzero(np.diff(near[:, 2])) + 1) if len(near) else []

    def _read(
        self, positions: Positions, stretches: NDArray[np.int64], file: OpenFile
    ) -> list[tuple[Positions, NDArray[Any]]]:
        record, row, parts = self.store.record, row_type(len(self.shape) + 1), []
        for table_place, rows, place in stretches[:, 3:]:
            table = file.records(row, table_place, rows)["values"]
            held, counts = self.grid.positions(table[:, :-1]), table[:, -1]
            wanted, before = np.flatnonzero(np.isin(held, positions)), np.cumsum(counts) - counts
            for run in rectangles(wanted, (len(table),)) if len(wanted) else ():
                start = place + before[run[0]] * record.itemsize
                records = file.records(record, start, counts[run].sum())
                parts.append((np.repeat(held[run], counts[run]), records))
        return parts


def _scan_block(
    rules: Regathering, read: Reader, region: Region
) -> tuple[Table, NDArray[np.int64]]:
    """A block's table, and the bounds of the keys in each of its gathers."""
    block = read(region)
    places, keys = rules.traces(block)
    gathers = places // block.offset.shape[1]
    least, greatest = (np.full((len(block), keys.shape[1]), end) for end in (_GREATEST, _LEAST))
    np.minimum.at(least, gathers, keys)
    np.maximum.at(greatest, gathers, keys)
    return count_keys(keys, np.ones((len(keys), 1), np.int64))[0], np.stack(
        [least, greatest], axis=1
    )


@dataclass(frozen=True, eq=False)
class _Unstored(GatherReader):
    rules: Regathering
    grid: NewGrid
    before: GatherReader
    headers: GatherReader | None
    bounds: NDArray[np.int64]
    """(old gather, least or greatest, dimension): the new keys of its traces."""
    batch: int
    """Old gathers that are read at once."""

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        with tally.timing("read"):
            return Result(_regathered(self, tuple(positions.tolist())))

    def picked(self, block: Block, positions: Positions) -> tuple[NDArray[np.intp], Positions]:
        """The places in an old block of the traces that are wanted, and their new gathers."""
        places, keys = self.rules.traces(block)
        held = self.grid.positions(keys)
        wanted = np.isin(held, positions)
        return places[wanted], held[wanted]


@lru_cache(maxsize=2)
def _regathered(read: _Unstored, wanted: tuple[int, ...]) -> Block:
    """A report asks for the same few gathers once for each picture, so the latest are kept."""
    positions, parts = np.array(wanted, np.intp), []
    feeding = np.flatnonzero(read.grid.meets(read.bounds, positions))
    for start in range(0, len(feeding), read.batch):
        old = feeding[start : start + read.batch]
        if read.headers and len(read.shape) == 2:  # Bounds in 3-D hold many gathers that miss.
            block = read.headers.fetch(old, Tally()).block
            old = old[np.unique(read.picked(block, positions)[0] // block.offset.shape[1])]
        if len(old):
            block = read.before.fetch(old, Tally()).block
            places, held = read.picked(block, positions)
            records = np.zeros(len(places), read.rules.record)
            read.rules.fill(records, block, places)
            parts.append((held, records))
    return read.rules.block(read.grid, positions, parts)
