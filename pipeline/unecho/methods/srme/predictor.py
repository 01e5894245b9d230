"""The grid on which multiples are predicted, and one shot made ready for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.reflection import first_reflection
from unecho.methods.srme.bounce import NO_GHOSTS, Depths, earliest_arrival, zone_below
from unecho.methods.srme.regular_grid import SOUND_LEVELS, along_cable, level_among_neighbours
from unecho.methods.srme.spectra import Floats, Samples, Spectra
from unecho.methods.srme.streamers import LEAST_TRACES, Cable, ShotReader

Method = Literal["surface", "water_layer"]

_FLOOR_CONTRAST = 4.0
"""The least ratio of the sea floor's amplitude to that in the water just above it."""


@dataclass(frozen=True, eq=False)
class Predictor:
    """The grid on which a sail line's multiples are predicted. Lengths are in the survey's unit."""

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
    alone: bool
    """Whether each gather stands alone, for want of positions or of shots close enough together."""
    method: Method = "surface"
    depths: Depths = NO_GHOSTS
    terms: int = 1
    """How many the solution has. So many orders of multiples are exact."""

    @property
    def offsets(self) -> Floats:
        return self.spacing * np.arange(self.count, dtype=float)

    @property
    def reach(self) -> tuple[float, float]:
        """How far behind and ahead of a shot the shots lie that its prediction needs."""
        gap = max(self.nearest.values())
        behind, ahead = (self.count + 4) * self.spacing, (self.aperture + gap + 4) * self.spacing
        return (max(behind, ahead),) * 2 if min(self.nearest) < 0 else (behind, ahead)

    def stands_alone(self, reader: ShotReader, cable: Cable) -> bool:
        """Whether a cable is predicted from its own traces, with no other shot's."""
        unusual_side = cable.number < 0 < min(self.nearest)
        return self.alone or unusual_side or bool(np.isnan(reader.line.place[cable.shot]))

    def is_short(self, length: float) -> bool:
        """Whether most of a line of this length is extrapolated, as a flat earth."""
        return self.alone or length < self.count * self.spacing / 2

    def first_node(self, cable: Cable) -> int:
        return self.nearest.get(cable.number, max(self.nearest.values()))

    def floor_under(self, reader: ShotReader, cable: Cable) -> float:
        """The sea floor's time at a shot.

        The line's comes from control shots, which may be far apart.
        Where the near traces do not go from quiet to loud at that time, the shot is picked itself.
        """
        block, index = reader.gather(cable.shot)
        floor = float(self.floor.times(block.take(slice(index, index + 1)))[0])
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
        # Over a rough floor, single picks scatter by half a period, and the line's is better.
        differs = own and own.fits and abs(own.time - floor) > 0.7 * self.period
        return own.time if own and differs else floor

    def regular_shot(self, reader: ShotReader, cable: Cable, floor: float) -> Samples | None:
        """(offset, time) from the first node on, less the direct wave; None for a poor shot."""
        block, index = reader.gather(cable.shot)
        wanted = self.offsets[self.first_node(cable) :]
        near = np.searchsorted(cable.offset, wanted[-1] + 3 * self.group_interval)
        if near < LEAST_TRACES:
            return None
        time, water = self.spectra.time, self.floor.water_velocity
        offset = cable.offset[:near]
        traces = block.amplitude[index, cable.traces[:near], : time.count] / np.float32(self.scale)
        # The mute keeps clear of the sea floor, as far as the direct wave's tail leaves room.
        direct = offset[0] / water
        room = (math.hypot(floor, direct) - direct) / self.period
        arrival = earliest_arrival(floor, offset, 1, water, self.period)
        traces *= zone_below(arrival, min(max(room - 4, 1.1), 2.5), self.period, time)
        level = level_among_neighbours(traces, time)
        sound = (level > SOUND_LEVELS[0]) & (level < SOUND_LEVELS[1])
        if sound.sum() < LEAST_TRACES or offset[sound][0] > wanted[0] + 6 * self.group_interval:
            return None
        return along_cable(traces[sound], offset[sound], wanted, self.group_interval, time, water)
