"""The sea floor of a survey: its two-way time under any gather, trace or map position."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field, PositiveFloat

from unecho.core.block import Block
from unecho.methods.control_points import Surface, between_nodes

Floats = NDArray[np.float64]

AlongLine = PositiveFloat | Annotated[dict[int, PositiveFloat], Field(min_length=1)]
"""One value, or values at some gathers of a line."""

COLUMN = "sea_floor_time"
"""The column in which the `sea_floor` step leaves the time at each trace's midpoint."""


@dataclass(frozen=True, eq=False)
class SeaFloor:
    """The floor's two-way time at zero offset, in seconds, all over a survey. It is small."""

    source: Literal["data", "headers", "given", "none"]
    water_velocity: float
    """In the survey's unit a second."""
    period: float = math.nan
    """The dominant period of the near traces, in seconds, if the floor was picked."""
    labels: Mapping[str, Floats] = field(default_factory=dict)
    """The ascending labels of the nodes, under each name in `Survey.grid`."""
    nodes: Floats = field(default_factory=lambda: np.full(1, np.nan))
    """The time at each node. From the data it is that of the wavelet's peak, not its onset."""
    surface: Surface | None = None
    """The same times by map position, if the traces have coordinates."""
    from_column: bool = False
    """Whether the blocks hold the times themselves, in `COLUMN`."""

    @property
    def found(self) -> bool:
        return self.source != "none"

    @property
    def earliest(self) -> float:
        return float(self.nodes.min())

    @property
    def latest(self) -> float:
        return float(self.nodes.max())

    def times(self, block: Block) -> Floats:
        """Return the (gather,) times, or NaN if the survey has no sea floor."""
        times = self.at(block.keys)
        if self.from_column and COLUMN in block.extra:
            exact = on_nearest_trace(block, block.extra[COLUMN])
        elif self.surface and self.surface.is_areal and len(block.keys) == 1:
            # Shot numbers jump from one sail line to the next, and positions do not.
            exact = self.at_position(*gather_positions(block).T)
        else:
            return times
        return np.where(np.isfinite(exact), exact, times)

    def at(self, keys: Mapping[str, Any]) -> Floats:
        """Return the times at the gathers with these labels."""
        if not self.found:
            return np.full(len(next(iter(keys.values()))), np.nan)
        places = [np.asarray(keys[name], float) for name in self.labels]
        return between_nodes(tuple(self.labels.values()), self.nodes, places)

    def at_position(self, x: ArrayLike, y: ArrayLike) -> Floats:
        """Return the times at map positions of any shape; the median if there is no `surface`."""
        places = np.stack(np.broadcast_arrays(x, y), axis=-1).astype(float)
        if self.surface is None:
            return np.full(places.shape[:-1], np.median(self.nodes))
        return np.maximum(self.surface.at(places)[0], self.earliest / 2)

    def under_traces(self, block: Block) -> Floats:
        """Return the (gather, trace) times at the traces' midpoints."""
        if self.from_column and COLUMN in block.extra:
            return block.extra[COLUMN]
        times = np.broadcast_to(self.times(block)[:, None], block.offset.shape)
        if self.surface is None or not {"shot", "receiver"} & block.keys.keys():
            return times
        exact = self.at_position(*np.moveaxis(_positions(block, "source", "receiver"), -1, 0))
        return np.where(np.isfinite(exact), exact, times)


def on_nearest_trace(block: Block, values: NDArray[Any]) -> Floats:
    """Return each gather's value on its nearest trace, from (gather, trace, ...) values."""
    nearest = np.nan_to_num(np.abs(block.offset), nan=np.inf).argmin(axis=1)
    return values[np.arange(len(block)), nearest]


def gather_positions(block: Block) -> Floats:
    """Return the (gather, 2) map positions of shots, receivers or midpoints; NaN if unknown."""
    ends = {"shot": ["source"], "receiver": ["receiver"]}.get(next(iter(block.keys)))
    if not ends and "cdp_x" in block.extra and block.extra["cdp_x"].ndim == 1:
        return np.c_[block.extra["cdp_x"], block.extra["cdp_y"]]
    return on_nearest_trace(block, _positions(block, *(ends or ["source", "receiver"])))


def _positions(block: Block, *ends: str) -> Floats:
    """Return the mean position of some ends of each trace, as (gather, trace, 2)."""
    unknown = np.full(block.offset.shape, np.nan)
    known = [[block.extra.get(f"{end}_{axis}", unknown) for end in ends] for axis in "xy"]
    return np.moveaxis(np.mean(known, axis=1), 0, -1)
