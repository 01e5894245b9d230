"""The water layer over a plane sea floor, and the radial traces on which its multiples repeat.

The floor dips by a and lies at the distance h from the source, or from the midpoint. It meets the
surface at a shoreline s = h / sin a away. Each round trip turns the source's image by 2 a about the
shoreline, so after n trips, with f = n a, the path to the offset x has the length

    (c t)^2 = x^2 + g(x) (2 s sin f)^2,

where g = 1 + x / s in a shot gather, and 1 - (x / 2 s)^2 in a CMP gather. Solving this for n gives
every sample a vertical time n t0, with t0 = 2 h / c. In vertical time the floor and its multiples
are flat and evenly spaced.

A radial trace joins the points where they have one slope, sin(angle) / c. In a shot gather the
trace of angle 0 runs through their apexes, x = -2 s sin^2 f and c t = s sin 2 f. That is the circle

    (x + s)^2 + (c t)^2 = s^2,

whose curvature, which Henley (2000) found by trial, is 1 / s = 2 sin a / (c t0). As the dip goes to
0 the traces become the straight lines x = c t sin(angle) of Taner (1980).
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.methods.interpolation import HALF
from unecho.methods.radial.slices import Floats, Samples, Spread, at_times

_GUARD = 3
"""A rotated gather continues this many spacings past the recorded one, so that its edge inverts."""


@dataclass(frozen=True)
class Wedge:
    """The water over a plane sea floor.

    Offsets are in the unit of `velocity`, and times are in seconds. Methods broadcast their
    arguments, usually to (trace, sample), and give NaN where no ray in the water fits them.
    """

    velocity: float
    period: float
    """t0: the floor's two-way time at zero offset, in seconds."""
    dip: float
    """In radians; positive where the water deepens towards positive offsets."""
    shots: bool
    """Whether the traces share a source. Otherwise they share a midpoint."""

    @property
    def curvature(self) -> float:
        """1 / s: that of the circle through the apexes, in the plane of x and c t."""
        return 2 * math.sin(self.dip) / (self.velocity * self.period)

    @property
    def flat(self) -> "Wedge":
        """The water of the same period over a level sea floor."""
        return replace(self, dip=0.0)

    def recorded_time(self, offset: Floats, vertical: Floats) -> Floats:
        """t = sqrt(x^2 + g(x) (2 s sin f)^2) / c, with f = a `vertical` / t0."""
        chord, _ = self._image(vertical)
        return np.sqrt(offset**2 + self._widening(offset) * chord**2) / self.velocity

    def vertical_time(self, offset: Floats, recorded: Floats) -> Floats:
        """The inverse of `recorded_time`."""
        with np.errstate(invalid="ignore"):
            path = np.where(recorded > 0, self.velocity * recorded, np.nan)
            chord = np.sqrt((path**2 - offset**2) / self._widening(offset))
            if not self.dip:
                return chord / self.velocity
            return np.arcsin(self.curvature / 2 * chord) * (self.period / self.dip)

    def offset(self, tangent: Floats, vertical: Floats) -> Floats:
        """Where the radial trace with this tangent of its angle is at each vertical time."""
        apex, scale = self._apex(vertical)
        return apex + scale * tangent

    def tangent(self, offset: Floats, vertical: Floats) -> Floats:
        """The inverse of `offset`."""
        apex, scale = self._apex(vertical)
        return (offset - apex) / scale

    def vertical_axis(self, offset: Floats, time: TimeAxis) -> TimeAxis:
        """Samples from vertical time 0 to the end of the record. The mapping only stretches."""
        probes = np.linspace(0, time.end, 257)
        latest = np.nan_to_num(self.vertical_time(offset[:, None], probes)).max()
        return TimeAxis(0.0, time.interval, math.ceil(latest / time.interval) + HALF)

    def flatten(self, spread: Spread, time: TimeAxis, vertical: TimeAxis) -> Spread:
        """The traces in vertical time."""
        recorded = self.recorded_time(spread.offset[:, None], vertical.values)
        return replace(spread, traces=at_times(spread.traces, time, recorded))

    def unflatten(
        self, traces: Samples, offset: Floats, vertical: TimeAxis, time: TimeAxis
    ) -> Samples:
        """The inverse of `flatten`: (trace, vertical time) samples, back in recorded time."""
        return at_times(traces, vertical, self.vertical_time(offset[:, None], time.values))

    def rotate(self, onto: "Wedge", spread: Spread, time: TimeAxis, offset: Floats) -> Samples:
        """A gather as it would be over another floor: each radial trace moves to its new path."""
        vertical = self.vertical_axis(spread.offset, time)
        source = self.offset(onto.tangent(offset[:, None], vertical.values), vertical.values)
        guard = _GUARD * spread.spacing
        source[(source < spread.offset[0] - guard) | (source > spread.offset[-1] + guard)] = np.nan
        moved = self.flatten(spread, time, vertical).along_slices(source)
        return onto.unflatten(moved, offset, vertical, time)

    def destinations(self, onto: "Wedge", offset: Floats, time: TimeAxis) -> Floats:
        """The offset to which `rotate` takes each sample; NaN if it leaves the record."""
        vertical = self.vertical_time(offset[:, None], time.values)
        moved = onto.offset(self.tangent(offset[:, None], vertical), vertical)
        recorded, margin = onto.recorded_time(moved, vertical), HALF * time.interval
        stays = (recorded >= time.start + margin) & (recorded <= time.end - margin)
        return np.where(stays, moved, np.nan)

    def _image(self, vertical: Floats) -> tuple[Floats, Floats]:
        """The distance 2 s sin f from a source to its image, and the angle f."""
        turn = vertical * (self.dip / self.period)
        if not self.dip:
            return self.velocity * vertical, turn
        turn = np.where(np.abs(turn) < np.pi / 2, turn, np.nan)
        return 2 / self.curvature * np.sin(turn), turn

    def _apex(self, vertical: Floats) -> tuple[Floats, Floats]:
        """The offset of the radial trace of angle 0, and its change with the angle's tangent."""
        chord, turn = self._image(np.where(vertical > 0, vertical, np.nan))
        if self.shots:
            return -chord * np.sin(turn), chord * np.cos(turn)
        return 0 * chord, chord / np.cos(turn)

    def _widening(self, offset: Floats) -> Floats:
        """g(x); NaN where the source or the receiver would be ashore."""
        reach = self.curvature * offset
        widening = 1 + reach if self.shots else 1 - reach**2 / 4
        return np.where(widening > 0, widening, np.nan)


def most_vertical_samples(time: TimeAxis, dips: bool) -> int:
    """A bound on `Wedge.vertical_axis`: up a slope, vertical time reaches pi times the recorded."""
    return math.ceil((math.pi if dips else 1) * max(time.end, 0) / time.interval) + HALF
