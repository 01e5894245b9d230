"""What has been chosen for one sail line, and its shots' traces in the line's own frame."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.methods.control_points import Surface
from unecho.methods.srme.areal.bounce_sum import Aperture
from unecho.methods.srme.areal.lattice import Floats, Points
from unecho.methods.srme.areal.reconstruction import Traces, phase_coordinates
from unecho.methods.srme.areal.spectra import LegSpectra
from unecho.methods.srme.bounce import Depths
from unecho.methods.srme.predictor import Method

_FRESNEL_RADII = 2.2
"""The aperture over a level floor, in radii of the widest Fresnel zone that the record holds."""
_TAPER = 0.6
"""The share of that aperture over which the weights fall to zero."""
_SQUEEZE = 1.3
"""Along the line the aperture is narrower by this: offset draws the bounces between the ends."""
_STEEPEST = 0.5
"""The sine of the steepest dip that the aperture follows."""
_CELL, _OFFSET_STEP = 1.45, 0.8
"""Between nodes, over the distance between bounce points."""
_WILD = 3.0
"""A receiver so many times farther from the source than most has a wrong position."""


class Shot(NamedTuple):
    """The live traces of one gather that have positions."""

    rows: NDArray[np.intp]
    source: complex
    receivers: Points


def shot_of(block: Block, index: int) -> Shot:
    """Return a gather's traces, with map positions."""
    one = block.take(slice(index, index + 1))
    source, receiver = (
        one.column(f"{end}_x")[0] + 1j * one.column(f"{end}_y")[0] for end in ("source", "receiver")
    )
    known = np.isfinite(source + receiver) & ((source != 0) | (receiver != 0))
    rows = np.flatnonzero(one.live[0] & known)
    if not len(rows):
        return Shot(rows, 0j, receiver[rows])
    at = complex(np.median(source[rows].real), np.median(source[rows].imag))
    distance = np.abs(receiver[rows] - at)
    rows = rows[distance <= _WILD * np.median(distance)]
    return Shot(rows, at, receiver[rows])


def cables_of(block: Block, index: int, rows: NDArray[np.intp]) -> list[NDArray[np.intp]]:
    """Return the places in `rows` of each cable's traces, in order of offset."""
    cable = np.nan_to_num(block.take(slice(index, index + 1)).column("cable")[0, rows])
    order = np.lexsort((np.abs(block.offset[index, rows]), cable))
    return np.split(order, np.flatnonzero(np.diff(cable[order])) + 1) if len(rows) else []


@dataclass(frozen=True, eq=False)
class LineSetup:
    """Lengths are in the survey's unit, and times in seconds."""

    origin: complex
    heading: complex
    """A point of the map and a unit vector, which are 0 and 1 in the line's frame."""
    floor: Surface
    """The sea floor's two-way time, by map position."""
    floor_time: float
    """Its median under the line."""
    water: float
    period: float
    spectra: LegSpectra
    scale: float
    """Samples are divided by this, so that their products stay within float32."""
    spacing: float
    """Between bounce points."""
    aperture: float | None
    """The user's radius, if there is one."""
    method: Method
    depths: Depths
    power: float
    """The power of time that gives the data a point source's spreading."""

    @property
    def cell(self) -> float:
        """The distance between nodes in midpoint."""
        return _CELL * self.spacing

    @property
    def offset_step(self) -> float:
        """The distance between nodes in offset, along which events differ more in slope."""
        return _OFFSET_STEP * self.spacing

    @property
    def wavelength(self) -> float:
        return self.water * self.period

    def local(self, shot: Shot) -> Shot:
        """Return a shot in the line's frame."""
        source = (shot.source - self.origin) / self.heading
        return Shot(shot.rows, source, (shot.receivers - self.origin) / self.heading)

    def floor_at(self, places: Points) -> tuple[Floats, Points]:
        """Return the floor's time and gradient at positions in the line's frame."""
        on_map = self.origin + places * self.heading
        time, by_axis = self.floor.at(np.stack([on_map.real, on_map.imag], axis=-1))
        slope = (by_axis[..., 0] + 1j * by_axis[..., 1]) / self.heading
        slope /= np.maximum(np.abs(slope) * self.water / (2 * _STEEPEST), 1)
        return np.maximum(time, self.floor.values.min() / 2), slope

    def aperture_of(self, slope: complex) -> Aperture:
        """Return the aperture of a shot over a floor with this gradient of two-way time.

        A bounce that parts a multiple into legs of t1 and t2 has a Fresnel zone of radius
        c sqrt(period t1 t2 / (t1 + t2)). It lies up to c t2 sin(dip) up the dip. The aperture
        holds the nearer half of that range, where the strong multiples of low order bounce.
        """
        end = max(self.spectra.record.end, self.period)
        level = self.aperture or _FRESNEL_RADII * self.water * np.sqrt(self.period * end / 4)
        shift = -slope * self.water**2 / 2 * max(end - self.floor_time, 0) / 4
        shift *= self.aperture is None
        return Aperture(complex(shift), float(level + abs(shift)), float(_TAPER * level), _SQUEEZE)

    def coordinates(self, midpoint: Points, offset: Floats) -> Floats:
        return phase_coordinates(midpoint, offset, self.floor_time, self.water, self.period)

    def gain(self) -> NDArray[np.float32]:
        """Return the (time,) factor from the data to what is convolved."""
        time = np.maximum(self.spectra.record.values / self.floor_time, 1 / 4)
        return (time**self.power / self.scale).astype(np.float32)


def geometry_of(shot: Shot, floor: Floats, slope: Points, water: float) -> Traces:
    """Return a shot's geometry, from the floor's time and gradient at its midpoints."""
    reach = shot.receivers - shot.source
    return Traces(floor, np.abs(reach) / water, (reach * slope.conj()).real / 2)
