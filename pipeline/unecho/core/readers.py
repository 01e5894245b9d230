"""Readers that give any set of gathers, through whatever steps come before them."""

from dataclasses import dataclass

import numpy as np

from unecho.core.block import Block, concatenate
from unecho.core.operation import Operation, Reader, Result
from unecho.core.positions import Positions, by_chunk, positions_in, rectangles, region_around
from unecho.core.survey import Region
from unecho.core.tally import Tally


@dataclass(frozen=True, eq=False)
class GatherReader:
    """A `Reader` that also takes gathers that make no rectangle, and tells what its steps found."""

    shape: tuple[int, ...]

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        raise NotImplementedError

    def gathers(self, positions: Positions) -> Block:
        return self.fetch(positions, Tally()).block

    def __call__(self, region: Region) -> Block:
        return self.gathers(positions_in(region, self.shape))


@dataclass(frozen=True, eq=False)
class FromStorage(GatherReader):
    read: Reader
    chunk: tuple[int, ...] | None
    """A stored chunk is read once for all the gathers that are wanted of it."""

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        parts = rectangles(positions, self.shape)
        if self.chunk and len(parts) > 1:
            parts = by_chunk(positions, self.shape, self.chunk)
        with tally.timing("read"):
            return Result(concatenate([self._part(part) for part in parts]))

    def _part(self, positions: Positions) -> Block:
        around = region_around(positions, self.shape)
        block = self.read(around)
        if len(block) == len(positions):
            return block
        return block.take(np.searchsorted(positions_in(around, self.shape), positions))


@dataclass(frozen=True, eq=False)
class ThroughStep(GatherReader):
    before: GatherReader
    operation: Operation

    def fetch(self, positions: Positions, tally: Tally) -> Result:
        block = self.before.fetch(self.operation.mapping.own(positions), tally).block
        return self.operation(block, positions, tally)
