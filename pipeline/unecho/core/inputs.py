"""Which input gathers a step's output gathers take, and the means to read them.

An output gather stands for the input gather that has the same labels, and the step is given a
block of those. A step that needs others as well says which in `Stage.takes`, and reads them from
`Inputs` a few at a time. The runner uses that one function to limit what is computed, and to tell
which kept results still hold.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block, concatenate
from unecho.core.positions import Positions, positions_in
from unecho.core.survey import Region

Takes = Callable[[Positions], Positions]
"""From ascending output positions to the ascending input positions that they depend on.

It goes to workers, so it must pickle. What it gives for several gathers is the union of what it
gives for each.
"""


@dataclass(frozen=True, eq=False)
class GatherMap:
    """The input positions behind the output positions of one stage."""

    shape: tuple[int, ...]
    """Of the input's grid."""
    along: tuple[NDArray[np.intp], ...] | None = None
    """For each dimension, the input's place of each output label. None if the grids are one."""
    takes: Takes | None = None

    @classmethod
    def between(
        cls,
        before: Mapping[str, NDArray[np.int64]],
        after: Mapping[str, NDArray[np.int64]],
        takes: Takes | None = None,
    ) -> "GatherMap":
        shape = tuple(len(labels) for labels in before.values())
        if shape == tuple(len(labels) for labels in after.values()):
            return cls(shape, None, takes)
        return cls(shape, tuple(np.searchsorted(before[n], after[n]) for n in before), takes)

    def own(self, positions: Positions) -> Positions:
        """Return the input gather that each output gather stands for."""
        if self.along is None:
            return positions
        places = np.unravel_index(positions, [len(kept) for kept in self.along])
        own = tuple(kept[place] for kept, place in zip(self.along, places, strict=True))
        return np.ravel_multi_index(own, self.shape)

    def __call__(self, positions: Positions) -> Positions:
        """Return every input gather that some output gathers depend on."""
        own = self.own(positions)
        return np.union1d(own, self.takes(positions)) if self.takes else own


@dataclass(frozen=True, eq=False)
class Inputs:
    """The second argument of `apply`, in a stage that has `takes`."""

    positions: Positions
    """Of the gathers to make, in the output's grid. They need not follow one another."""
    block: Block
    """The input gathers that those stand for."""
    mapping: GatherMap
    fetch: Callable[[Positions], Block]

    @classmethod
    def alone(cls, block: Block) -> "Inputs":
        """Return the inputs of a block that has no other gathers around it."""
        return cls(np.arange(len(block)), block, GatherMap((len(block),)), block.take)

    @cached_property
    def own(self) -> Positions:
        """The positions of `block` in the input's grid."""
        return self.mapping.own(self.positions)

    @cached_property
    def taken(self) -> Positions:
        """All the input positions that may be read."""
        return self.mapping(self.positions)

    def read(self, positions: Positions) -> Block:
        """Return the input gathers at some ascending positions, all of which are in `taken`."""
        if not np.isin(positions, self.taken).all():
            raise IndexError("the step reads a gather that its `takes` does not name")
        held = np.isin(positions, self.own)
        if not held.any():
            return self.fetch(positions)
        block = self.block.take(np.searchsorted(self.own, positions[held]))
        if held.all():
            return block
        order = np.argsort(np.concatenate([positions[held], positions[~held]]))
        return concatenate([block, self.fetch(positions[~held])]).take(order)

    def part(self, gathers: slice) -> "Inputs":
        """Return the inputs of some of the block's gathers."""
        return replace(self, positions=self.positions[gathers], block=self.block.take(gathers))


@dataclass(frozen=True)
class Around:
    """A `Takes` for the gathers within `reach` places on either side, along a line of `length`."""

    reach: int
    length: int

    def __call__(self, positions: Positions) -> Positions:
        runs = np.split(positions, np.flatnonzero(np.diff(positions) > 2 * self.reach) + 1)
        spans = [
            (max(r[0] - self.reach, 0), min(r[-1] + self.reach + 1, self.length)) for r in runs
        ]
        return np.concatenate([np.arange(*span) for span in spans])


@dataclass(frozen=True, eq=False)
class Windows:
    """A `Takes` for a rectangle of input gathers behind each output gather, as in supergathers."""

    along: tuple[tuple[slice, ...], ...]
    """For each gather dimension, the input places behind each output place."""
    shape: tuple[int, ...]
    """Of the input's grid."""

    def region(self, position: int | np.integer) -> Region:
        place = np.unravel_index(position, [len(windows) for windows in self.along])
        return tuple(windows[i] for windows, i in zip(self.along, place, strict=True))

    def __call__(self, positions: Positions) -> Positions:
        windows = [positions_in(self.region(position), self.shape) for position in positions]
        return np.unique(np.concatenate(windows))


def each_window(apply: Callable[[Block], Block], block: Block, inputs: Inputs) -> Block:
    """Make each output gather by `apply`, from one block of all the gathers that it takes."""
    singles = (inputs.part(slice(i, i + 1)) for i in range(len(block)))
    made = concatenate([apply(inputs.read(one.taken)) for one in singles])
    return replace(made, keys=block.keys)
