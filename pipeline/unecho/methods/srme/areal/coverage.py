"""Where each shot lies, and which other shots its multiples are predicted from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import Positions
from unecho.core.stream import Stream
from unecho.core.tiling import tiling_to_read
from unecho.methods.srme.areal.lattice import Floats, Points
from unecho.methods.srme.areal.line_setup import shot_of
from unecho.methods.srme.streamers import SailLine

_BEYOND = 12
"""Shots taken past the last that lies in range. They are the nearest where shots are missing."""
_WILD = 2.0
"""A spread that is so many times the size of most on its line has wrong positions."""


@dataclass(frozen=True, eq=False)
class Spreads:
    """The outline of each gather on the map. It is NaN where a gather has no positions."""

    source: Points
    """(gather,)."""
    corners: Points
    """(gather, 4): a box along the cables that holds the source and the receivers."""

    @classmethod
    def of(cls, stream: Stream) -> "Spreads":
        tiling = tiling_to_read(stream.survey, stream.chunk)
        regions = [tiling.region(number) for number in range(len(tiling))]
        found = np.concatenate(stream.of_headers().map(_outlines, regions))
        return cls(found[:, 0], found[:, 1:])

    def placed(self, line: SailLine) -> Positions:
        """Return the shots of a line whose sources lie on its track, with their cables near."""
        shots = np.sort(line.positions[np.isfinite(line.heading)])
        shots = shots[np.isfinite(self.source[shots])]
        size = np.abs(self.corners[shots] - self.source[shots, None]).max(axis=1)
        return shots[size <= _WILD * np.median(size)] if len(shots) else shots

    def frame(self, shots: Positions) -> tuple[complex, complex]:
        """Return the middle of a sail line, and the direction from its cables to its sources."""
        source = self.source[shots]
        towards = source - self.corners[shots].mean(axis=1)
        heading = complex(np.median(towards.real), np.median(towards.imag))
        middle = complex(np.median(source.real), np.median(source.imag))
        return middle, complex(np.exp(1j * np.angle(heading)))

    def boxes(self, shots: Positions, frame: tuple[complex, complex]) -> tuple[Floats, Floats]:
        """Return the (shot, 2) least and greatest x and y of some spreads, in a line's frame."""
        corners = (self.corners[shots] - frame[0]) / frame[1]
        xy = np.stack([corners.real, corners.imag], axis=-1)
        return xy.min(axis=1), xy.max(axis=1)


def _outlines(block: Block) -> Points:
    """Return (gather, 5): the source, and the four corners."""
    found = np.full((len(block), 5), np.nan, complex)
    for index in range(len(block)):
        shot = shot_of(block, index)
        if len(shot.rows):
            reach = np.r_[0, shot.receivers - shot.source]
            along = np.exp(1j * np.angle(reach.sum()))
            x, y = (reach / along).real, (reach / along).imag
            box = np.add.outer([x.min(), x.max()], [1j * y.min(), 1j * y.max()]).ravel()
            found[index] = shot.source, *(shot.source + box * along)
    return found


@dataclass(frozen=True, eq=False)
class LineReach:
    """The shots that may serve one sail line.

    They are the same for all its shots, so that a leg is the same whichever block it is made for.
    """

    shots: Positions
    """Its own."""
    track: tuple[float, float]
    """The least and the greatest x of their sources."""
    spans: Floats
    """(shot, 2): for each, the least and the greatest x of a source that can serve it."""
    others: Sequence[tuple[int, Positions, Floats]]
    """For itself and each other line that serves it: the index, the shots, and their rising x."""

    @classmethod
    def of(
        cls, spreads: Spreads, lines: Sequence[Positions], index: int, radius: float
    ) -> "LineReach":
        """`radius` is how far beyond its spread a shot's multiples bounce."""
        own = lines[index]
        frame = spreads.frame(own)
        low, high = spreads.boxes(own, frame)
        # A leg's midpoint lies half way from a receiver to a bounce point.
        near, far, others = low - radius / 2, high + radius / 2, []
        for number, shots in enumerate(lines):
            source = (spreads.source[shots] - frame[0]) / frame[1]
            at = np.c_[source.real, source.imag]
            first, last = ((edge + at) / 2 for edge in spreads.boxes(shots, frame))
            rows = np.flatnonzero(((first < far.max(axis=0)) & (last > near.min(axis=0))).all(1))
            if number != index:
                rows = rows[[((first[r] < far) & (last[r] > near)).all(1).any() for r in rows]]
            if len(rows):
                rows = rows[np.argsort(source.real[rows], kind="stable")]
                others.append((number, shots[rows], source.real[rows]))
        x = ((spreads.source[own] - frame[0]) / frame[1]).real
        return cls(own, (x.min(), x.max()), np.c_[low[:, 0] - radius, high[:, 0] + radius], others)

    def runs(self, shots: Positions) -> list[NDArray[np.intp]]:
        """Return the places in `shots` of runs that are each about one spread long, or less."""
        spans = self.spans[np.searchsorted(self.shots, shots)]
        order = np.argsort(spans[:, 1], kind="stable")
        stretch = (spans[order, 1] - spans[order[0], 1]) // np.median(np.diff(spans))
        return np.split(order, np.flatnonzero(np.diff(stretch)) + 1)

    def takes(self, shots: Positions) -> Positions:
        """Return the gathers that serve some of the line's own."""
        spans, taken = self.spans[np.searchsorted(self.shots, shots)], []
        for _, positions, x in self.others:
            first, stop = (
                (np.searchsorted(x, spans) + np.array([-_BEYOND, _BEYOND])).clip(0, len(x)).T
            )
            opened = np.bincount(first, minlength=len(x) + 1)
            taken.append(
                positions[np.cumsum(opened - np.bincount(stop, None, len(opened)))[:-1] > 0]
            )
        return np.unique(np.concatenate(taken))


@dataclass(frozen=True, eq=False)
class Coverage:
    """Gives the gathers from which some gathers are predicted in 3-D."""

    line: NDArray[np.intp]
    """(gather,): the index of its sail line in `reaches`, or -1 if it is not predicted in 3-D."""
    reaches: Mapping[int, LineReach]

    def __call__(self, positions: Positions) -> Positions:
        lines = self.line[positions]
        parts = [self.reaches[n].takes(positions[lines == n]) for n in np.unique(lines) if n >= 0]
        return np.unique(np.concatenate([positions, *parts]))
