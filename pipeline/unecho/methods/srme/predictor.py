"""The grid on which multiples are predicted, and one shot made ready for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.reflection import first_reflection
from unecho.methods.srme.regular_grid import (
    along_cable,
    level_among_neighbours,
)
from unecho.methods.srme.spectra import Complex, Floats, Samples, Spectra, ramp, rising_from
from unecho.methods.srme.streamers import LEAST_TRACES, Cable, ShotReader

Method = Literal["surface", "water_layer"]

SOUND_LEVELS = (0.25, 3.0)
"""A trace whose level against its neighbours' is outside these is left out of the prediction."""
_FLOOR_CONTRAST = 4.0
"""The least ratio of the sea floor's amplitude to that in the water just above it."""
_STEEPEST_FLOOR = 0.38
"""The steepest dip that mutes allow for, 11 degrees, as two-way time over horizontal time."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """The grid on which a survey's multiples are predicted. Lengths are in the survey's unit."""

    spectra: Spectra
    floor: SeaFloor
    period: float
    scale: float
    """Samples are divided by this, so that the higher terms stay within float32."""
    group_interval: float
    spacing: float
    """Between the nodes, which serve for sources and receivers alike."""
    nearest: Mapping[int, int]
    """For each cable's number, the first offset that is recorded, in nodes."""
    count: int
    """Offsets, from zero."""
    aperture: int
    """In nodes."""
    recorded: int
    """Samples that hold data. After them the record is padding, as a static shift leaves it."""
    method: Method = "surface"
    orders: int = 1

    @property
    def offsets(self) -> Floats:
        return self.spacing * np.arange(self.count, dtype=float)

    @property
    def reach(self) -> tuple[float, float]:
        """How far behind and ahead of a shot the shots lie that its prediction needs."""
        gap = max(self.nearest.values())
        return (self.count + 4) * self.spacing, (self.aperture + gap + 4) * self.spacing

    def is_short(self, length: float) -> bool:
        """Whether most of a line of this length is extrapolated, as a flat earth."""
        return length < self.count * self.spacing / 2

    def first_node(self, cable: Cable) -> int:
        return self.nearest.get(cable.number, max(self.nearest.values()))

    def floor_under(self, reader: ShotReader, cable: Cable) -> float:
        """The sea floor's time at a shot.

        The survey's comes from control shots, which may be far apart or on another sail line.
        Where the near traces do not go from quiet to loud at that time, the shot is picked itself.
        """
        block, index = reader.gather(cable.gather)
        floor = float(self.floor.at({k: v[index : index + 1] for k, v in block.keys.items()})[0])
        water, time = self.floor.water_velocity, block.time
        near, arrival = cable.traces[:4], np.hypot(floor, cable.offset[:4] / water)
        if arrival[0] - cable.offset[0] / water < 5 * self.period:
            return floor  # The direct wave leaves no quiet to judge by.
        periods = (time.values - arrival[:, None]) / self.period
        size = np.abs(block.amplitude[index, near])
        above, early, at = (
            np.median((size * (np.abs(periods - centre) < reach)).max(axis=1))
            for centre, reach in ((-2.5, 1), (-1.1, 0.4), (0, 0.5))
        )
        if at > max(_FLOOR_CONTRAST * above, early):
            return floor
        own = first_reflection(
            block.amplitude[index, cable.traces], cable.offset, time, water, True
        )
        # Over a rough floor, single picks scatter by half a period, and the survey's is better.
        differs = own and own.fits and abs(own.time - floor) > 0.7 * self.period
        return own.time if own and differs else floor

    def below(self, floor: float, offset: Floats, trips: int, lead: float) -> Samples:
        """(offset, time): 0 above the earliest wave that has made `trips` round trips in the water.

        It starts to rise `lead` periods ahead of that wave. The sea floor may rise away from the
        source, and at wide angles head waves overtake its reflection.
        """
        water = self.floor.water_velocity
        dip = _STEEPEST_FLOOR * min(1, 2 * floor) * (offset - offset.min()) / water
        vertical = trips * np.maximum(floor - dip / 2, 0)
        velocity = water * (1 + 0.5 * ramp((offset / (water * trips * floor) - 1.5) / 6.5))
        start = np.hypot(vertical, offset / velocity) - lead * self.period
        return rising_from(start, self.period / 2, self.spectra.time)

    def steep_part(self, terms: Complex, band: slice) -> Complex:
        """What an obliquity of 1 adds to (order, frequency, shot, offset) terms.

        That is sin²θ for each bounce, with θ the angle at which the multiple arrives. It is the
        second difference along the cable over -(ω dx / c)². Below a third of the dominant
        frequency, that divisor would only raise noise, and it is held.
        """
        frequency = np.maximum(self.spectra.frequency[band], 1 / (3 * self.period))
        phase = 2 * np.pi * frequency * self.spacing / self.floor.water_velocity
        bounces = np.arange(1, len(terms) + 1)[:, None]
        steep = np.zeros_like(terms)
        steep[..., 1:-1] = np.diff(terms, 2)
        return steep * (-bounces / phase**2).astype(np.float32)[..., None, None]

    def levels(self, traces: Samples) -> Floats:
        """Each trace's level against its neighbours'."""
        time = self.spectra.time.values
        return level_among_neighbours(traces, (np.maximum(time, 0) / self.scale).astype(np.float32))

    def regular_shot(self, reader: ShotReader, cable: Cable, floor: float) -> Samples | None:
        """(offset, time) from the first node on, less the direct wave; None for a poor shot."""
        block, index = reader.gather(cable.gather)
        wanted = self.offsets[self.first_node(cable) :]
        near = np.searchsorted(cable.offset, wanted[-1] + 3 * self.group_interval)
        if near < LEAST_TRACES:
            return None
        offset, traces = cable.offset[:near], block.amplitude[index, cable.traces[:near]]
        # The mute keeps clear of the sea floor, as far as the direct wave's tail leaves room.
        direct = offset[0] / self.floor.water_velocity
        room = (math.hypot(floor, direct) - direct) / self.period
        traces *= self.below(floor, offset, 1, min(max(room - 4, 1.1), 2.5))
        level = self.levels(traces)
        sound = (level > SOUND_LEVELS[0]) & (level < SOUND_LEVELS[1])
        if sound.sum() < LEAST_TRACES or offset[sound][0] > wanted[0] + 6 * self.group_interval:
            return None
        time, water = self.spectra.time, self.floor.water_velocity
        regular = along_cable(
            traces[sound], offset[sound], wanted, self.group_interval, time, water
        )
        regular /= np.float32(self.scale)
        return regular
