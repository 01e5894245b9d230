"""Choices that are made once for each sail line, so that a new line changes no other."""

from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import region_around
from unecho.core.stream import Stream
from unecho.geometry import acquisition_of

T = TypeVar("T")

_GATHERS, _NEAREST, _OTHERS = 8, 8, 24
"""A line is judged on this many gathers; on their nearest traces, and others spread over all."""


@dataclass(frozen=True, eq=False)
class ByLine(Generic[T]):
    """One choice for each run of shots of one sail line. Other gathers all share one."""

    choices: tuple[T, ...]
    labels: tuple[int, ...]
    """Of the first shot of each run."""
    positions: tuple[int, ...]
    """Of the same shots in the survey."""

    def of_gather(self, block: Block, gather: int) -> T:
        label = block.keys["shot"][gather] if len(self.choices) > 1 else self.labels[0]
        return self.choices[max(bisect_right(self.labels, label) - 1, 0)]

    def at_position(self, position: int) -> T:
        """For `Stage.settings`."""
        return self.choices[bisect_right(self.positions, position) - 1]

    def shown(self, key: str, value: Callable[[T], Any]) -> dict[str, Any]:
        """For `Stage.resolved`: one value under `key`, or where they differ a list of them."""
        values = [value(choice) for choice in self.choices]
        return {key: values[0]} if len(set(values)) == 1 else {f"{key}_by_line": values}

    def place(self, number: int) -> str:
        """Return words for a message about one choice, which are none if it is the only one."""
        return f" on the line from shot {self.labels[number]}" * (len(self.choices) > 1)


def choose_by_line(stream: Stream, about: Any, choose: Callable[[list[Block]], T]) -> ByLine[T]:
    """Call `choose` with some traces of some gathers of each line, unless an earlier run did.

    `about` holds all else that the choice depends on. The blocks have the columns `source_depth`
    and `receiver_depth`, and no others.
    """
    survey = stream.survey
    counts = survey.counts.ravel()
    starts = _line_starts(stream)
    choices = []
    for start, stop in pairwise([*starts, len(counts)]):
        full = start + np.flatnonzero(counts[start:stop] >= 0.7 * counts[start:stop].max())
        chosen = np.unique(full[((np.arange(_GATHERS) + 0.5) * len(full) / _GATHERS).astype(int)])
        choices.append(stream.remember(about, chosen, partial(_choose, stream, chosen, choose)))
    labels = next(iter(survey.grid.values()))[starts]
    return ByLine(tuple(choices), tuple(labels.tolist()), tuple(starts))


def _line_starts(stream: Stream) -> list[int]:
    """The position of each line's first shot, found by bisection so that few headers are read."""
    if "shot" not in stream.survey.grid or acquisition_of(stream).lines == 1:
        return [0]
    filled, read = np.flatnonzero(stream.survey.counts).tolist(), stream.of_headers().read

    @cache
    def line(number: int) -> float:
        position = filled[number]
        return float(np.nan_to_num(read((slice(position, position + 1),)).column("line")[0, 0]))

    def changes(low: int, high: int) -> list[int]:
        if line(low) == line(high):
            return []
        middle = (low + high) // 2
        return [filled[high]] if middle == low else changes(low, middle) + changes(middle, high)

    return [0, *changes(0, len(filled) - 1)]


def _choose(stream: Stream, positions: NDArray[np.intp], choose: Callable[[list[Block]], T]) -> T:
    regions = [region_around(position, stream.survey.shape) for position in positions[:, None]]
    return choose(stream.map(_some_traces, regions))


def _some_traces(block: Block) -> Block:
    rows = np.flatnonzero(block.live[0] & block.amplitude[0].any(axis=1))
    rows = rows[np.argsort(np.abs(block.offset[0, rows]), kind="stable")]
    rows = np.r_[rows[:_NEAREST], rows[_NEAREST :: max(-(-len(rows) // _OTHERS), 1)]]
    arrays = {name: getattr(block, name)[:, rows] for name in ("amplitude", "offset", "live")}
    depths = {name: block.column(name)[:, rows] for name in ("source_depth", "receiver_depth")}
    return replace(block, header=block.header[:, rows], extra=depths, decode=None, **arrays)
