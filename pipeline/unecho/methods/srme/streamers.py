"""The shots of each sail line, their places along it, and their cables."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.positions import Positions
from unecho.core.stream import Stream
from unecho.core.tiling import Tiling
from unecho.geometry import acquisition_of
from unecho.geometry.lines import strays
from unecho.methods.srme.spectra import Floats

LEAST_TRACES = 6
"""A cable with fewer live traces has no prediction made for it."""
_TRACK_SHOTS = 12
"""The track's direction is taken over so many shots, which are whole cycles of up to 4 guns."""
_PIECE_BYTES, _PIECE_GATHERS, _KEPT_BYTES = 32_000_000, 16, 150_000_000
"""Shots are read in pieces of at most this size, and so many bytes of them are kept."""


@dataclass(frozen=True, eq=False)
class Cable:
    """One shot's live traces on one cable. The two sides of a split spread are two cables."""

    shot: int
    """The shot's place among those of its `SailLine`."""
    number: int
    """That of the trace table, negated for receivers that lie ahead of the source."""
    traces: NDArray[np.intp]
    offset: Floats
    """Absolute and ascending."""


@dataclass(frozen=True, eq=False)
class SailLine:
    """The shots of one sail line, in order of place. Lengths are in the survey's unit."""

    number: int
    positions: Positions
    """In the survey's grid."""
    place: Floats
    """Along the track, rising in the direction of sailing. It is NaN where it is unknown."""
    heading: NDArray[np.complex128]
    """The track's direction as x + iy, or NaN if the traces have no coordinates."""

    @property
    def placed(self) -> int:
        """How many shots have a place. They come first."""
        return int(np.isfinite(self.place).sum())

    @property
    def shot_interval(self) -> float:
        return float(np.median(np.diff(self.place[: self.placed]))) if self.placed > 1 else 0.0

    @property
    def length(self) -> float:
        return float(np.ptp(self.place[: self.placed])) if self.placed else 0.0

    def around(
        self, shots: NDArray[np.intp], behind: float, ahead: float, margin: int
    ) -> NDArray[np.intp]:
        """Return the shots within some distances of any of `shots`, and `margin` more each way."""
        placed = self.place[: self.placed]
        within, places = np.zeros(len(self.place), bool), self.place[shots[shots < len(placed)]]
        within[shots] = True
        first = np.searchsorted(placed, places - behind) - margin
        stop = np.searchsorted(placed, places + ahead, "right") + margin
        for start, end in zip(first.clip(0).tolist(), stop.tolist(), strict=True):
            within[start : min(end, len(placed))] = True
        return np.flatnonzero(within)

    def cables(self, block: Block, index: int, shot: int) -> list[Cable]:
        """Return the cables of the block's gather `index`, which is this line's `shot`."""
        one = block.take(slice(index, index + 1))
        offset, live = one.offset[0], one.live[0]
        if np.isfinite(self.heading[shot]):
            ahead = (_reach(one)[0] / self.heading[shot]).real > 0
        else:  # A CMP gather is even in offset, and CDP numbers place a cable behind its source.
            split = "shot" in block.keys and not np.isfinite(self.place[shot])
            ahead = (offset * np.sign(np.nansum(offset)) < 0) & split
        numbers = np.nan_to_num(one.column("cable")[0], nan=1) if "shot" in block.keys else 1
        numbers, cables = np.where(ahead, -numbers, numbers), []
        for number in np.unique(numbers[live]):
            rows = np.flatnonzero(live & (numbers == number))
            rows = rows[np.argsort(np.abs(offset[rows]), kind="stable")]
            if len(np.unique(np.abs(offset[rows]))) >= LEAST_TRACES:
                cables.append(Cable(shot, int(number), rows, np.abs(offset[rows])))
        return cables


def sail_lines(stream: Stream) -> list[SailLine]:
    """Return the survey's sail lines, from its headers. Gathers that are not shots make one."""
    survey = stream.survey
    filled = np.flatnonzero(survey.counts)
    if "shot" not in survey.grid:
        unknown = np.full(len(filled), np.nan)
        return [SailLine(1, filled, unknown, unknown + 0j)]
    acquisition_of(stream)  # Works out the lines once, where the data does not record them.
    tiling = Tiling.of(survey.shape, max(_PIECE_BYTES // survey.gather_bytes, 1))
    regions = [tiling.region(number) for number in range(len(tiling))]
    shots = np.concatenate(stream.of_headers().map(_shot_rows, regions))[filled]
    numbers = np.nan_to_num(shots[:, 0].real, nan=1).astype(int)
    order = np.argsort(numbers, kind="stable")
    parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    return [_placed(int(numbers[p[0]]), filled[p], *shots[p, 1:].T) for p in parts]


def _reach(block: Block) -> NDArray[np.complex128]:
    """Return the (gather, trace) vectors from the source to the receivers."""
    x, y = (block.column(f"receiver_{a}") - block.column(f"source_{a}") for a in "xy")
    return x + 1j * y


def _shot_rows(block: Block) -> NDArray[np.complex128]:
    """Return each shot's line, source, mean vector to the receivers, and what its CDPs say.

    The last two are the CDP at zero offset, and the change of CDP with offset. Coordinates that
    do not give about the traces' offsets are left out.
    """
    rows = np.full((len(block), 5), np.nan, complex)
    line, x, y, cdp = (block.column(name) for name in ("line", "source_x", "source_y", "cdp"))
    for i, (reach, offset) in enumerate(zip(_reach(block), np.abs(block.offset), strict=True)):
        if not (there := np.isfinite(offset)).any():
            continue
        rows[i, 0], reach, offset = line[i, there][0], reach[there], offset[there]
        if np.median(np.abs(np.abs(reach) - offset)) < 0.3 * offset.mean():
            rows[i, 1:3] = complex(np.median(x[i, there]), np.median(y[i, there])), reach.mean()
        elif np.ptp(offset) > 0 and np.ptp(cdp[i, there]) > 0:
            rows[i, 3:] = np.polyfit(offset, cdp[i, there], 1)[::-1]
    return rows


def _placed(number: int, positions: Positions, *columns: NDArray[np.complex128]) -> SailLine:
    """Return a line from the columns of `_shot_rows`. Shots off the track get no place."""
    source, reach, cdp, slope = columns
    place, heading = np.full(len(source), np.nan), np.full(len(source), np.nan, complex)
    sound = np.flatnonzero(~strays(source))
    if len(sound) > 1 and np.abs(np.diff(source[sound])).any():
        points, span = source[sound], min(_TRACK_SHOTS, max(2 * ((len(sound) - 1) // 2), 1))
        first = np.clip(np.arange(len(points)) - span // 2, 0, len(points) - 1 - span)
        along = np.exp(1j * np.angle(points[first + span] - points[first]))
        along *= -1 if np.median((reach[sound] / along).real) > 0 else 1
        heading[sound] = along
        place[sound] = np.r_[0, np.cumsum((np.diff(points) / along[1:]).real)]
    elif np.isfinite(slope).sum() > 1:
        spacing = -0.5 / np.nanmedian(slope.real)
        place = np.where(strays(cdp), np.nan, (cdp.real - np.nanmin(cdp.real)) * spacing)
    order = np.argsort(place, kind="stable")
    return SailLine(number, positions[order], place[order], heading[order])


@dataclass(eq=False)
class ShotReader:
    """Some shots of a line. It reads them in pieces, and keeps a few of those."""

    line: SailLine
    shots: NDArray[np.intp]
    """Those that may be read, ascending."""
    read: Callable[[Positions], Block]
    gather_bytes: int
    _pieces: dict[int, tuple[Block, Positions]] = field(default_factory=dict)
    _cables: dict[int, list[Cable]] = field(default_factory=dict)

    def gather(self, shot: int) -> tuple[Block, int]:
        """Return a block that holds the shot, and its place in that block."""
        size = min(max(_PIECE_BYTES // self.gather_bytes, 1), _PIECE_GATHERS)
        piece = int(np.searchsorted(self.shots, shot)) // size
        if piece not in self._pieces:
            if self._pieces and (len(self._pieces) + 1) * size * self.gather_bytes > _KEPT_BYTES:
                self._pieces.popitem()
            positions = np.sort(self.line.positions[self.shots[piece * size :][:size]])
            self._pieces[piece] = self.read(positions), positions
        block, positions = self._pieces[piece]
        return block, int(np.searchsorted(positions, self.line.positions[shot]))

    def cables(self, shot: int) -> list[Cable]:
        if shot not in self._cables:
            self._cables[shot] = self.line.cables(*self.gather(shot), shot)
        return self._cables[shot]

    def same_cable(self, shots: NDArray[np.intp], number: int) -> list[Cable]:
        """Return one cable of some shots, in order of place with the cable behind the source."""
        found = [c for shot in shots.tolist() for c in self.cables(shot) if c.number == number]
        return found if number > 0 else found[::-1]

    def place(self, cable: Cable) -> float:
        """Return the source's place, measured in the direction in which the cable is towed."""
        return float(np.sign(cable.number) * np.nan_to_num(self.line.place[cable.shot]))
