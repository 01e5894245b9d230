"""The radial trace transform and its inverse.

A radial trace holds the samples on the line x = x0 + v (t - t0), at the gather's own times. Each
is interpolated from its time slice. Interpolating along the recorded traces instead would leave
linear noise at its recorded frequency, where along the line it is nearly constant.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.radial.slices import Floats, Samples, Spread

GUARD = 4
"""Radial traces continue this many of their spacings off the spread, so that its edge inverts."""


@dataclass(frozen=True)
class Fan:
    """Straight radial traces from one origin, between two signed velocities."""

    velocities: tuple[float, float]
    origin_offset: float = 0.0
    origin_time: float = 0.0

    def forward(self, spread: Spread, time: TimeAxis, axis: Floats) -> Samples:
        """The radial traces of the velocities on an even axis, as (velocity, time)."""
        elapsed = self._elapsed(time)
        offsets = self.origin_offset + axis[:, None] * elapsed
        guard = GUARD * (axis[1] - axis[0]) * elapsed
        offsets[(offsets < spread.offset[0] - guard) | (offsets > spread.offset[-1] + guard)] = (
            np.nan
        )
        return spread.along_slices(offsets)

    def inverse(self, panel: Samples, time: TimeAxis, axis: Floats, offset: Floats) -> Samples:
        """The traces at these offsets, with 0 where they are not `covered`."""
        return Spread(np.require(panel, np.float32, ["C", "W"]), np.array(axis)).along_slices(
            self._velocity(time, offset)
        )

    def covered(self, time: TimeAxis, offset: Floats) -> NDArray[np.bool_]:
        """The samples, as (trace, time), that lie in the fan."""
        return np.isfinite(self._velocity(time, offset))

    def _elapsed(self, time: TimeAxis) -> Floats:
        elapsed = time.values - self.origin_time
        return np.where(elapsed >= time.interval / 2, elapsed, np.nan)

    def _velocity(self, time: TimeAxis, offset: Floats) -> Floats:
        """Of the radial trace through each sample; NaN outside the fan."""
        velocity = (offset[:, None] - self.origin_offset) / self._elapsed(time)
        velocity[(velocity < self.velocities[0]) | (velocity > self.velocities[1])] = np.nan
        return velocity
