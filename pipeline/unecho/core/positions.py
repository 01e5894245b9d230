"""Gathers by their place in a survey's grid, counted last dimension fastest."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import Region
from unecho.core.wording import key_name

Positions = NDArray[np.intp]
"""The places of some gathers, ascending. They need not make a rectangle."""


def positions_in(region: Region, shape: tuple[int, ...]) -> Positions:
    along = [np.arange(*part.indices(length)) for part, length in zip(region, shape, strict=True)]
    return np.ravel_multi_index(np.ix_(*along), shape).ravel()


def positions_of(gathers: Sequence[Region], shape: tuple[int, ...]) -> Positions:
    """The positions of regions that hold one gather each."""
    return np.concatenate([positions_in(region, shape) for region in gathers])


def region_around(positions: Positions, shape: tuple[int, ...]) -> Region:
    """The smallest rectangle that holds them all."""
    places = np.unravel_index(positions, shape)
    return tuple(slice(int(place.min()), int(place.max()) + 1) for place in places)


def rectangles(positions: Positions, shape: tuple[int, ...]) -> list[Positions]:
    """The positions cut, in order, into parts that are whole rectangles."""
    around = region_around(positions, shape)
    if np.prod([part.stop - part.start for part in around]) == len(positions):
        return [positions]
    breaks = (np.diff(positions) != 1) | (positions[1:] % shape[-1] == 0)
    return np.split(positions, np.flatnonzero(breaks) + 1)


def by_chunk(
    positions: Positions, shape: tuple[int, ...], chunk: tuple[int, ...]
) -> list[Positions]:
    """The positions cut, in order, into parts that each lie in one chunk."""
    places = np.unravel_index(positions, shape)
    chunks = [place // size for place, size in zip(places, chunk, strict=True)]
    return np.split(positions, np.flatnonzero(np.diff(np.ravel_multi_index(chunks, shape))) + 1)


def gather_name(grid: Mapping[str, NDArray[np.int64]], position: int) -> str:
    """Such as "CDP 412" or "inline 7, crossline 30"."""
    return name_at(grid, np.unravel_index(position, [len(labels) for labels in grid.values()]))


def name_at(grid: Mapping[str, NDArray[np.int64]], index: Iterable[Any]) -> str:
    """`gather_name` of the gather that has this index along each dimension."""
    named = zip(grid.items(), index, strict=True)
    return ", ".join(f"{key_name(name)} {labels[i]}" for (name, labels), i in named)
