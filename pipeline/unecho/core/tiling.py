"""The division of a survey's grid into blocks."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import Region, Survey

BLOCK_BYTES = 32_000_000
"""Beyond this a larger block is no faster, and loses more when its worker is killed."""


@dataclass(frozen=True)
class Tiling:
    """Blocks of one shape, numbered last dimension fastest.

    A 3-D block is part of one inline or several whole inlines, so that the blocks in order give
    the gathers in order, and each is one stretch of a SEG-Y output.
    """

    grid: tuple[int, ...]
    block: tuple[int, ...]

    @classmethod
    def of(cls, grid: tuple[int, ...], gathers: int) -> "Tiling":
        """The most even tiling with at most `gathers` in a block."""
        block: list[int] = []
        for length in reversed(grid):
            pieces = math.ceil(length / max(1, gathers))
            block.insert(0, math.ceil(length / pieces))
            gathers //= length
        return cls(grid, tuple(block))

    @property
    def counts(self) -> tuple[int, ...]:
        """Blocks along each dimension."""
        return tuple(-(-length // size) for length, size in zip(self.grid, self.block, strict=True))

    @property
    def keeps_order(self) -> bool:
        """Whether the blocks in order give the gathers in order."""
        return len(self.grid) == 1 or self.block[0] == 1 or self.block[1] == self.grid[1]

    @property
    def starts(self) -> NDArray[np.intp]:
        """The position of each block's first gather."""
        along = [np.arange(0, n, size) for n, size in zip(self.grid, self.block, strict=True)]
        return np.ravel_multi_index(np.ix_(*along), self.grid).ravel()

    def __len__(self) -> int:
        return math.prod(self.counts)

    def region(self, number: int) -> Region:
        place = np.unravel_index(number, self.counts)
        return tuple(
            slice(int(i) * size, min((int(i) + 1) * size, length))
            for i, size, length in zip(place, self.block, self.grid, strict=True)
        )

    def number_at(self, region: Region) -> int:
        """The block that holds a region's first gather."""
        place = [part.start // size for part, size in zip(region, self.block, strict=True)]
        return int(np.ravel_multi_index(place, self.counts))


def tiling_to_read(survey: Survey, chunk: tuple[int, ...] | None) -> Tiling:
    """Blocks in which to go through a survey: its stored chunks, if they will do."""
    if chunk and math.prod(chunk) * survey.gather_bytes <= 4 * BLOCK_BYTES:
        stored = Tiling(survey.shape, tuple(map(min, chunk, survey.shape)))
        if stored.keeps_order:
            return stored
    return Tiling.of(survey.shape, BLOCK_BYTES // survey.gather_bytes)
