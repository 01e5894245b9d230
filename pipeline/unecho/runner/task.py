"""The one kind of task: make a block, and write it to every output and kept file that lacks it."""

import resource
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unecho.core.errors import UnechoError
from unecho.core.operation import Operation, Result
from unecho.core.positions import Positions, positions_in
from unecho.core.readers import GatherReader, ThroughStep
from unecho.core.tally import Tally
from unecho.core.tiling import Tiling
from unecho.formats.sorting.block_files import BlockFiles
from unecho.formats.sorting.gather_store import GatherFiles, KeptGathers

Item = tuple[int, tuple[int, ...]]
"""A block's number, and those of the job's stores that lack it."""


@dataclass(frozen=True)
class Link:
    """A point of the flow, as a worker knows it. Links are numbered from the top down."""

    parent: int | None
    make: Operation | GatherReader
    """What makes its gathers from its parent's, or else reads them."""
    kept: KeptGathers | None


@dataclass(frozen=True)
class Store:
    """An output, as a worker knows it."""

    path: str
    link: int
    write: Callable[[int, Any], None]
    side: str | None = None
    lists_notes: bool = False

    def __call__(self, number: int, positions: Positions, read: GatherReader, tally: Tally) -> None:
        result = read.fetch(positions, tally)
        with tally.timing("write"):
            try:
                if self.lists_notes:
                    self.write(number, result)
                else:
                    self.write(number, result.side[self.side] if self.side else result.block)
            except OSError as error:
                raise write_error(self.path, error) from None


@dataclass(frozen=True)
class KeptStore:
    """Kept files that a later pass needs."""

    files: BlockFiles
    link: int
    side = None

    def __call__(self, number: int, positions: Positions, read: GatherReader, tally: Tally) -> None:
        known = self.files.files
        files = np.unique(known.locate(positions)[0])
        for file in files[~np.r_[known.present, True][files]].tolist():
            found = Tally(seconds=tally.seconds)
            block = read.fetch(known.positions(file), found).block
            if not isinstance(self.files, GatherFiles):  # Those are written as they are read.
                with tally.timing("write"):
                    self.files.write(file, block, found)


@dataclass
class Outcome:
    tallies: dict[int, Tally] = field(default_factory=dict)
    """For each store that was written, the tallies of the steps that led to it."""
    seconds: dict[str, float] = field(default_factory=dict)
    peak_bytes: int = 0
    """The most memory that the worker's process has held so far."""


@dataclass(frozen=True)
class Job:
    """All that the tasks of one pass share. It goes to each worker once."""

    tiling: Tiling
    links: Sequence[Link]
    stores: Sequence[Store | KeptStore]

    def __call__(self, item: Item) -> Outcome:
        """Make one block for the stores that lack it."""
        number, wanted = item
        outcome, readers = Outcome(), self._readers(wanted)
        positions = positions_in(self.tiling.region(number), self.tiling.grid)
        for index in sorted(wanted, key=lambda index: self.stores[index].link):
            outcome.tallies[index] = Tally(seconds=outcome.seconds)
            self.stores[index](number, positions, readers[index], outcome.tallies[index])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        outcome.peak_bytes = peak * (1 if sys.platform == "darwin" else 1024)
        return outcome

    def _readers(self, wanted: Sequence[int]) -> Mapping[int, GatherReader]:
        """A reader for each store. Where several need one step's result, it is computed once."""
        stores = {index: self.stores[index] for index in wanted}
        sides = Counter(store.link for store in stores.values() if store.side)
        uses = Counter(store.link for store in stores.values() if not store.side)
        for number, link in reversed(list(enumerate(self.links))):
            if link.parent is not None and (uses[number] or sides[number]):
                uses[link.parent] += 1
        made: list[GatherReader] = []
        given: list[GatherReader] = []
        for number, link in enumerate(self.links):
            read = link.make
            if isinstance(read, Operation):
                read = ThroughStep(read.shape, given[link.parent or 0], read)
            made.append(_shared(read, sides[number] + min(uses[number], 1)))
            read = replace(link.kept, before=made[-1]) if link.kept else made[-1]
            given.append(_shared(read, uses[number]))
        return {i: (made if store.side else given)[store.link] for i, store in stores.items()}


def _shared(read: GatherReader, uses: int) -> GatherReader:
    return _Shared(read.shape, read, uses) if uses > 1 else read


@dataclass(frozen=True, eq=False)
class _Shared(GatherReader):
    """Holds a result until all that use it have had it."""

    before: GatherReader
    uses: int
    held: dict[bytes, tuple[Result, Tally, int]] = field(default_factory=dict)

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        if (key := positions.tobytes()) in self.held:
            result, found, left = self.held.pop(key)
        else:
            found, left = Tally(seconds=tally.seconds), self.uses
            result = self.before.fetch(positions, found)
        if left > 1:
            self.held[key] = result, found, left - 1
        tally.add(found)
        return result


def write_error(path: str, error: OSError) -> UnechoError:
    return UnechoError(
        f"{path}: cannot write ({error.strerror or error}). Check free space, quota and "
        "permissions, then run again: finished blocks and earlier outputs are kept."
    )
