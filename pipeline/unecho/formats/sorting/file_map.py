"""Which kept file holds which gathers.

Every gather has a 64-bit fingerprint of all that made it, and a file is named by those of its
gathers. So a file stays valid when gathers are added elsewhere or the blocks change, and no file is
found once anything that made one of its gathers has changed.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.hashing import Hashes, mixed
from unecho.core.positions import Positions
from unecho.core.tiling import Tiling

Mask = NDArray[np.bool_]
Integers = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class FileMap:
    """Runs of consecutive gathers, ascending, each in one file. A file may hold several runs."""

    start: Integers
    stop: Integers
    """(run,) positions in the grid."""
    file: Integers
    """(run,) the file's number. Files are numbered in the order of their first gathers."""
    row: Integers
    """(run,) how many gathers come before it in its file."""
    names: Hashes
    """(file,)"""
    present: Mask
    """(file,) whether it has been written. The others are only planned."""

    @classmethod
    def of(
        cls, keys: Hashes, start: Integers, stop: Integers, group: NDArray[np.integer]
    ) -> "FileMap":
        """Put runs that have the same `group` in one file. `keys` are the gathers' fingerprints."""
        order = np.argsort(start)
        start, stop, group = start[order], stop[order], group[order]
        _, first, file = np.unique(group, return_index=True, return_inverse=True)
        file = np.argsort(np.argsort(first))[file]
        by_file = np.argsort(file, kind="stable")
        before = np.cumsum((stop - start)[by_file]) - (stop - start)[by_file]
        row = np.empty_like(start)
        row[by_file] = before - before[np.searchsorted(file[by_file], file[by_file])]
        sums = np.zeros(len(first), np.uint64)
        np.add.at(sums, file, _run_sums(keys, start, stop))
        return cls(start, stop, file, row, mixed(sums), np.zeros(len(first), bool))

    @classmethod
    def empty(cls) -> "FileMap":
        none = np.zeros(0, np.intp)
        return cls.of(none.astype(np.uint64), none, none, none)

    @classmethod
    def found(
        cls, keys: Hashes, indexes: Iterable[Hashes], on_disk: Hashes, unbroken: bool
    ) -> "FileMap":
        """Return those files of some earlier `index` arrays that still hold gathers of this grid.

        With `unbroken`, a file's gathers must also follow one another.
        """
        found = cls.empty()
        for index in indexes:
            first, length, name = index[np.isin(index[:, 2], on_disk)].T
            start = _positions_of(first, keys)
            fits = (start >= 0) & (length <= (len(keys) - start).astype(np.uint64)) & (length > 0)
            start, stop = start[fits], start[fits] + length[fits].astype(np.intp)
            more = cls.of(keys, start, stop, name[fits])
            covered = np.cumsum(np.r_[0, found.holds(len(keys))], dtype=np.int32)
            bad = covered[more.stop] > covered[more.start]
            if unbroken:
                bad[1:] |= (more.row[1:] > 0) & (more.start[1:] != more.stop[:-1])
            sound = np.isin(more.names, name)
            sound[more.file[bad]] = False
            found = found._with(keys, more, sound[more.file]).marked(on_disk)
        return found

    def index(self, keys: Hashes) -> Hashes:
        """Return (run, 3): the fingerprint of each run's first gather, its length and its file."""
        length = (self.stop - self.start).astype(np.uint64)
        return np.column_stack([keys[self.start], length, self.names[self.file]])

    def marked(self, on_disk: Hashes) -> "FileMap":
        present = np.isin(self.names, on_disk)
        return FileMap(self.start, self.stop, self.file, self.row, self.names, present)

    def planned(self, keys: Hashes, tiling: Tiling, wanted: Mask, unbroken: bool) -> "FileMap":
        """Return the files that are present, and new ones for each block's other wanted gathers."""
        lacking = wanted & ~self.holds(len(keys))
        edges = np.flatnonzero(lacking[1:] != lacking[:-1]) + 1
        blocks = tiling.starts
        # No run leaves its inline, so that it is still a run when the grid gains crosslines.
        edges = np.unique(np.r_[edges, blocks, np.arange(0, len(keys) + 1, tiling.grid[-1])])
        start, stop = edges[:-1][lacking[edges[:-1]]], edges[1:][lacking[edges[:-1]]]
        group = np.searchsorted(blocks, start, "right")
        if unbroken:
            group = group + np.cumsum(start != np.r_[0, stop][:-1])
        new = FileMap.of(keys, start, stop, group)
        return self._with(keys, new, np.ones(len(start), bool)).marked(self.names[self.present])

    def _with(self, keys: Hashes, other: "FileMap", runs: Mask) -> "FileMap":
        """The files that are present here, and some runs of another map."""
        own = self.present[self.file]
        start, stop = (
            np.r_[self.start[own], other.start[runs]],
            np.r_[self.stop[own], other.stop[runs]],
        )
        return FileMap.of(keys, start, stop, np.r_[self.file[own], -1 - other.file[runs]])

    def holds(self, gathers: int) -> Mask:
        """Return which gathers of the grid are in files that are present."""
        change, runs = np.zeros(gathers + 1, np.int8), self.present[self.file]
        change[self.start[runs]] += 1
        change[self.stop[runs]] -= 1
        return np.cumsum(change[:-1], dtype=np.int8) > 0

    @property
    def firsts(self) -> Positions:
        """The position of each file's first gather."""
        return self.start[self.row == 0]

    def positions(self, file: int) -> Positions:
        runs = np.flatnonzero(self.file == file)
        return np.concatenate([np.arange(self.start[run], self.stop[run]) for run in runs])

    def locate(self, positions: Positions) -> tuple[Integers, Integers]:
        """Return each gather's file, or -1 if it has none, and its row in that file."""
        if not len(self.start):
            return np.full(len(positions), -1), np.zeros(len(positions), np.intp)
        run = np.maximum(np.searchsorted(self.start, positions, "right") - 1, 0)
        inside = (self.start[run] <= positions) & (positions < self.stop[run])
        return np.where(inside, self.file[run], -1), self.row[run] + positions - self.start[run]


def _run_sums(keys: Hashes, start: Integers, stop: Integers) -> Hashes:
    if not len(start):
        return np.zeros(0, np.uint64)
    totals = np.cumsum(keys)
    return totals[stop - 1] - totals[start] + keys[start]


def _positions_of(wanted: Hashes, keys: Hashes) -> Integers:
    """The position of each wanted fingerprint, or -1."""
    if not len(wanted):
        return np.zeros(0, np.intp)
    order = np.argsort(keys)
    at = order[np.minimum(np.searchsorted(keys, wanted, sorter=order), len(keys) - 1)]
    return np.where(keys[at] == wanted, at, -1)
