"""The towed cables of a shot, and the shots that make up one sail line."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.operation import Reader
from unecho.core.survey import Region
from unecho.methods.srme.spectra import Floats

LEAST_TRACES = 6
"""A cable with fewer live traces has no prediction made for it."""
_CABLE_SEPARATION = 20.0
"""Metres across the line that part two cables, beyond the feather which all of them share."""
_SECTOR = math.pi / 4
"""Lines whose headings lie in one sector of this angle are measured along the same direction."""
_LONGEST_HOLE, _MOST_SIDEWAYS = 1000.0, 120.0
"""Metres from one shot to the next, along the line and across it, at which a sail line ends."""
_MOST_STRAYS = 3
"""Shots in a row that may lie off the line, as with a wrong position, before it is taken to end."""
_PIECE_BYTES, _PIECE_GATHERS, _KEPT_BYTES = 32_000_000, 16, 150_000_000
"""Neighbours are read in pieces of at most this size, and so many bytes of them are kept."""


@dataclass(frozen=True, eq=False)
class Cable:
    """One gather's live traces on one cable. The two sides of a split spread are two cables."""

    gather: int
    """The gather's position in the survey's grid."""
    number: int
    """From 0, across the spread."""
    traces: NDArray[np.intp]
    offset: Floats
    """Absolute and ascending."""
    source: complex
    """x + i y."""
    heading: complex
    """The unit vector from the receivers towards the source."""


@dataclass(frozen=True)
class Acquisition:
    """How the shots of a survey lie. Lengths are in the survey's unit."""

    metre: float
    positions: Literal["coordinates", "cdp", "none"]
    """What places a shot along the line. With none, each gather stands alone."""
    cdp_spacing: float = 0.0
    """Where CDP numbers do, their spacing: positive if they rise in the direction of sailing."""
    origin: complex = 0j
    """A shot's position, which becomes a node of the grid."""
    direction: complex = 1 + 0j
    """The unit vector from one shot to the next."""
    shot_interval: float = 0.0
    sense: int = 0
    """1 if shots are numbered in the direction of sailing, -1 if against it, and 0 if unknown."""

    def cables(self, block: Block, index: int, gather: int) -> list[Cable]:
        """The cables of the block's gather `index`, which has the position `gather`."""
        rows = np.flatnonzero(block.live[index])
        if len(rows) < LEAST_TRACES:
            return []
        offset = block.offset[index, rows]
        source, reach = self._source_and_receivers(block, index, rows)
        axis = complex(
            np.exp(0.5j * np.angle(np.sum(np.exp(2j * np.angle(reach)) * np.abs(offset))))
        )
        sides = [(axis, (reach / axis).real <= 0), (-axis, (reach / axis).real > 0)]
        if self.positions == "none" and "shot" not in block.keys:
            sides = [(axis, np.ones(len(rows), bool))]  # A CMP gather is even in offset.
        cables = []
        for heading, side in sides:
            if side.sum() >= LEAST_TRACES:
                numbers = _cable_numbers(reach[side] / heading / self.metre)
                for number in np.unique(numbers):
                    chosen = np.flatnonzero(side)[numbers == number]
                    chosen = chosen[np.argsort(np.abs(offset[chosen]), kind="stable")]
                    distance = np.abs(offset[chosen])
                    cables.append(
                        Cable(gather, int(number), rows[chosen], distance, source, heading)
                    )
        return cables

    def _source_and_receivers(
        self, block: Block, index: int, rows: NDArray[np.intp]
    ) -> tuple[complex, NDArray[np.complex128]]:
        """The source's position, and the vector from it to each receiver."""
        offset = block.offset[index, rows]
        if self.positions == "none":
            return 0j, offset.astype(complex)
        if self.positions == "cdp":
            place = block.extra["cdp"][index, rows] * self.cdp_spacing + np.abs(offset) / 2
            return complex(np.median(place)), -np.abs(offset).astype(complex)
        x, y, receiver_x, receiver_y = (
            block.extra[f"{end}_{axis}"][index, rows]
            for end in ("source", "receiver")
            for axis in "xy"
        )
        return complex(np.median(x), np.median(y)), receiver_x - x + 1j * (receiver_y - y)

    def axis(self, cable: Cable) -> complex:
        """The direction along which the line is measured for this cable's prediction."""
        sector = round(float(np.angle(cable.heading / self.direction)) / _SECTOR) % 8
        return complex(self.direction * np.exp(1j * sector * _SECTOR))

    def along(self, cable: Cable, axis: complex) -> float:
        return ((cable.source - self.origin) / axis).real

    def follows(self, earlier: Cable, later: Cable) -> bool:
        """Whether a later shot's cable carries on the line of an earlier one's."""
        step = (later.source - earlier.source) / earlier.heading / self.metre
        backwards = self.sense * step.real * self.metre < -0.5 * self.shot_interval
        return (
            later.number == earlier.number
            and (later.heading / earlier.heading).real > math.cos(_SECTOR)
            and abs(step.real) <= _LONGEST_HOLE
            and abs(step.imag) <= _MOST_SIDEWAYS + 0.4 * abs(step.real)
            and not backwards
        )


def _cable_numbers(reach: NDArray[np.complex128]) -> NDArray[np.intp]:
    """A cable for each receiver, from its place (along + i across, in metres) beside the source."""
    along, across = reach.real / max(np.abs(reach.real).max(), 1), reach.imag
    if np.ptp(across) < _CABLE_SEPARATION:
        return np.zeros(len(reach), np.intp)
    design = np.vander(along, 4)
    beside = across - design @ np.linalg.lstsq(design, across)[0]
    ordered = np.sort(beside)
    gaps = (np.flatnonzero(np.diff(ordered) > _CABLE_SEPARATION) + 1).tolist()
    borders, start = [], 0
    for gap in gaps:
        if gap - start >= LEAST_TRACES and len(ordered) - gap >= LEAST_TRACES:
            borders.append(ordered[gap])
            start = gap
    return np.searchsorted(borders, beside, side="right")


@dataclass(frozen=True)
class Neighbours:
    """A run of shots, and the shots around it that may be read."""

    region: Region
    within: Region
    read: Reader


@dataclass(eq=False)
class ShotReader:
    """The gathers in and around a block, by position. It reads pieces, and keeps a few."""

    block: Block
    neighbours: Neighbours
    acquisition: Acquisition
    _pieces: dict[int, Block] = field(default_factory=dict)
    _cables: dict[int, list[Cable]] = field(default_factory=dict)

    def gather(self, position: int) -> tuple[Block, int]:
        """A block that holds the gather, and its place in that block."""
        own, within = self.neighbours.region[0], self.neighbours.within[0]
        if own.start <= position < own.stop:
            return self.block, position - own.start
        gather_bytes = self.block.amplitude[0].nbytes
        size = min(max(_PIECE_BYTES // gather_bytes, 1), _PIECE_GATHERS)
        low, high = (within.start, own.start) if position < own.start else (own.stop, within.stop)
        start = max(position // size * size, low)
        if start not in self._pieces:
            if self._pieces and (len(self._pieces) + 1) * size * gather_bytes > _KEPT_BYTES:
                self._pieces.popitem()
            stop = min((position // size + 1) * size, high)
            self._pieces[start] = self.neighbours.read((slice(start, stop),))
        return self._pieces[start], position - start

    def cables(self, position: int) -> list[Cable]:
        if position not in self._cables:
            self._cables[position] = self.acquisition.cables(*self.gather(position), position)
        return self._cables[position]

    def onwards(self, cable: Cable, step: int) -> Iterator[Cable]:
        """The same cable in the later (`step` 1) or earlier (-1) shots of its sail line."""
        within, strays = self.neighbours.within[0], 0
        end = within.stop if step > 0 else within.start - 1
        for position in range(cable.gather + step, end, step):
            for other in self.cables(position):
                if self.acquisition.follows(*(cable, other)[::step]):
                    yield other
                    cable, strays = other, 0
                    break
            else:
                strays += bool(self.cables(position))
                if strays > _MOST_STRAYS:
                    return


def sail_lines(
    reader: ShotReader, wanted: list[Cable], behind: float, ahead: float, margin: int
) -> Iterator[tuple[list[Cable], list[Cable], complex]]:
    """Group cables by sail line: those of `wanted`, all that their prediction needs, and the axis.

    A line runs on for `margin` shots past the distances `behind` and `ahead` of the wanted ones.
    """
    acquisition, left = reader.acquisition, dict.fromkeys(wanted)
    last = max((cable.gather for cable in wanted), default=0)
    while left:
        first = next(iter(left))
        axis = acquisition.axis(first)
        line = [first]
        if acquisition.positions != "none":
            for cable in reader.onwards(first, 1):
                if cable.gather > last:
                    break
                line.append(cable)
        own = [cable for cable in line if cable in left and acquisition.axis(cable) == axis]
        places = [acquisition.along(cable, axis) for cable in own]
        if acquisition.positions != "none":
            for end, step in (line[-1], 1), (first, -1):
                beyond = 0
                for cable in reader.onwards(end, step):
                    line.append(cable)
                    place = acquisition.along(cable, axis)
                    beyond += not min(places) - behind <= place <= max(places) + ahead
                    if beyond > margin:
                        break
        for cable in own:
            del left[cable]
        yield own, sorted(line, key=lambda cable: acquisition.along(cable, axis)), axis
