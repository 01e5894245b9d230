"""The description of a survey: everything about it but the traces."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

Region = tuple[slice, ...]
"""A rectangle of gathers: one slice of positions, with start and stop, per gather dimension."""

Decoder = Callable[[Any, str], NDArray[np.float64]]
"""Gives a column that a block holds only in its header bytes, from the block and the name."""

HEADER_BYTES = 240
FOOT = 0.3048
"""In metres."""


@dataclass(frozen=True)
class TimeAxis:
    """Evenly spaced samples, in seconds. `start` is the recording delay."""

    start: float
    interval: float
    count: int
    name: str = "time"
    units: str = "s"

    @property
    def values(self) -> NDArray[np.float64]:
        # Rounded, so that `sel(time=2.1)` finds its sample.
        return np.round(self.start + self.interval * np.arange(self.count, dtype=np.float64), 12)

    @property
    def end(self) -> float:
        return self.start + self.interval * (self.count - 1)


@dataclass(frozen=True, eq=False)
class Axis:
    """A labelled axis of a panel, such as moveout or velocity."""

    name: str
    values: NDArray[np.float64]
    units: str


@dataclass(frozen=True)
class Variable:
    """An array that travels with each gather. `dims` are those after the gather dimensions."""

    dims: tuple[str, ...] = ()
    units: str | None = None
    dtype: str = "float64"


@dataclass(frozen=True, eq=False)
class Survey:
    """What a source holds, or what a step will make of it.

    It stays on the driver, because `counts` grows with the survey: workers get blocks alone.
    """

    name: str
    """The file, or files, to name in a message."""
    grid: Mapping[str, NDArray[np.int64]]
    """Ascending labels of `cdp`, of `shot`, or of `inline` and `crossline`."""
    counts: NDArray[np.int32]
    """Traces in each gather of the grid, dead ones included, padding not.

    It must be exact before any block is read: it places each block in a SEG-Y output.
    """
    traces: int
    """Length of the trace dimension."""
    time: TimeAxis
    offset_range: tuple[float, float]
    """Least and greatest signed offset."""
    unit: str | None = None
    """Unit of distance: "m", "ft", or None where the input does not say."""
    stacked: bool = False
    """Blocks hold one trace a gather, and cubes have no trace dimension."""
    panel: tuple[Axis, ...] = ()
    """The axes that take the place of `trace` in `amplitude`, after a transform."""
    extra: Mapping[str, Variable] = field(default_factory=dict)
    """The arrays in `Block.extra`."""
    file_headers: Mapping[str, Any] = field(default_factory=dict)
    """The input's text and binary headers and how to read `header`, as JSON values."""
    rewritten: frozenset[str] = frozenset()
    """Values that `header` does not hold truly, so that an export must write them in.

    Names are `offset`, the keys of `grid`, and the columns in `extra`.
    """
    history: tuple[Mapping[str, Any], ...] = ()
    """The steps so far, each as `{"step": name, **resolved parameters}`."""
    decode: Decoder | None = None
    """What every block of the survey has for `Block.decode`."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.grid.values())

    @property
    def unit_in_metres(self) -> float:
        """The unit of distance. Where it is not stated, it is taken for the metre."""
        return FOOT if self.unit == "ft" else 1.0

    @property
    def farthest_offset(self) -> float:
        return max(abs(self.offset_range[0]), abs(self.offset_range[1]))

    @property
    def gather_shape(self) -> tuple[int, ...]:
        """Shape of one gather's `amplitude` in a block."""
        across = tuple(len(axis.values) for axis in self.panel) or (self.traces,)
        return (*across, self.time.count)

    @property
    def sizes(self) -> dict[str, int]:
        """Length of each dimension that follows the gather dimensions."""
        panel = {axis.name: len(axis.values) for axis in self.panel}
        return {"trace": self.traces, "byte": HEADER_BYTES, self.time.name: self.time.count} | panel

    @property
    def gather_bytes(self) -> int:
        """Memory that one gather takes in a block."""
        sizes = self.sizes
        extra = sum(
            np.dtype(variable.dtype).itemsize * math.prod(sizes[dim] for dim in variable.dims)
            for variable in self.extra.values()
        )
        return 4 * math.prod(self.gather_shape) + self.traces * (HEADER_BYTES + 9) + extra

    def last(self, step: str) -> Mapping[str, Any] | None:
        """The resolved parameters of the latest step of that name, if there was one."""
        return next((entry for entry in reversed(self.history) if entry["step"] == step), None)

    def sample(self, count: int) -> list[Region]:
        """Up to `count` single gathers of high fold, spread evenly through the survey."""
        counts = self.counts.ravel()
        full = np.flatnonzero(counts >= max(1, 0.8 * np.quantile(counts[counts > 0], 0.9)))
        count = min(count, len(full))
        chosen = full[((np.arange(count) + 0.5) * len(full) / count).astype(int)]
        return [
            tuple(slice(int(i), int(i) + 1) for i in np.unravel_index(position, self.shape))
            for position in chosen
        ]


def region_keys(
    grid: Mapping[str, NDArray[np.int64]], region: Region
) -> dict[str, NDArray[np.int64]]:
    """The labels of each gather in a region, last dimension fastest."""
    labels = [values[part] for values, part in zip(grid.values(), region, strict=True)]
    mesh = np.meshgrid(*labels, indexing="ij")
    return {name: values.ravel() for name, values in zip(grid, mesh, strict=True)}
