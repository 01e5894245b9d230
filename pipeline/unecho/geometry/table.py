"""Going through a survey's trace table a part at a time, where the workers are."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.stream import Reader, Stream
from unecho.core.survey import Region
from unecho.core.tiling import tiling_to_read
from unecho.geometry.columns import COLUMNS, Columns

T = TypeVar("T")

Scan = Callable[[Callable[[Columns], Any]], Iterable[Any]]
"""Applies a function that can be pickled to each part of a table, and gives the results."""


def scan_table(stream: Stream, function: Callable[[Columns], T]) -> Iterable[T]:
    """Apply a function to the traces of a stream, a part at a time. Its results should be small.

    It is given `live` and every column in `COLUMNS`. No samples are read, so traces that a step
    has marked dead may still count as live.
    """
    if stream.table and stream.table.counts is stream.survey.counts:
        return stream.table.scan(stream.mapper, function)
    tiling = tiling_to_read(stream.survey, stream.chunk)
    regions = [tiling.region(number) for number in range(len(tiling))]
    return stream.mapper(partial(_of_region, stream.of_headers().read, function), regions)


def _of_region(read: Reader, function: Callable[[Columns], T], region: Region) -> T:
    return function(TracesOf(read(region)))


@dataclass(frozen=True, eq=False)
class TracesOf(Mapping[str, NDArray[Any]]):
    """The columns of a block's traces, gather by gather and without the padding."""

    block: Block

    def __getitem__(self, name: str) -> NDArray[Any]:
        values = self.block.live if name == "live" else self.block.column(name)
        return np.asarray(values[np.isfinite(self.block.offset)])

    def __contains__(self, name: object) -> bool:
        return name == "live" or name in COLUMNS

    def __iter__(self) -> Iterator[str]:
        return iter(("live", *COLUMNS))

    def __len__(self) -> int:
        return 1 + len(COLUMNS)


def padded(values: NDArray[Any], present: NDArray[np.bool_], fill: float = np.nan) -> NDArray[Any]:
    """(gather, trace, ...) values from those of the traces that are `present`."""
    array = np.full(present.shape + values.shape[1:], fill, values.dtype)
    array[present] = values
    return array
