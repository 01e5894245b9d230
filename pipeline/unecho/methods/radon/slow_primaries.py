"""Keeping the cut clear of primaries that NMO has left curving down, and saying where they are."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.methods.radon.curves import Floats
from unecho.methods.radon.residual_moveout import moveout_left, velocity_error
from unecho.methods.radon.zone import Edge

_WRONG_PICKS = 0.06
"""An error this large, in much of a record, is laid to the picks. On wave-equation lines, folds and
faults alone put the stacking velocities a few percent below the vertical rms velocities."""
_USUAL_RISE = 0.2
"""Where the NMO velocities are not known, they are taken to rise from that of water by this share
of it each second. Only the shape matters: the moveouts that are found are the data's own."""
_LEAST_ERROR = 0.02
"""Every automatic cut is clear of a smaller error already."""
_LEAST_TRACES = 8


@dataclass(frozen=True, eq=False)
class SlowPrimaries:
    """The primaries of one gather, where they are slower than the picks."""

    times: Floats
    error: Floats
    """The share by which they are slower."""
    curvature: Floats
    """The moveout that is left to them, in seconds, over the square of the offset."""

    def moveouts(self, offset: float) -> Edge:
        return tuple(zip(self.times.tolist(), (self.curvature * offset**2).tolist(), strict=True))

    def wrong_picks(self, start: float) -> str | None:
        """By how much and where, if the picks are far too fast in much of the record."""
        return self.describe(self.error >= _WRONG_PICKS, start)

    def describe(self, wrong: NDArray[np.bool_], start: float) -> str | None:
        """The error at some of the times, if they are a third of those below the start."""
        below = self.times >= start
        wrong = wrong & below
        if wrong.sum() < max(below.sum() / 3, 2):
            return None
        first, last = self.times[wrong][[0, -1]]
        return f"about {np.median(self.error[wrong]):.0%} slower, from {first:.1f} to {last:.1f} s"


def slow_primaries(
    block: Block, gather: int, period: float, water_velocity: float
) -> SlowPrimaries | None:
    """Scan one gather after NMO. The result is None if its primaries are flat, or do not show."""
    live, times = block.live[gather] & np.isfinite(block.offset[gather]), block.time.values
    if live.sum() < _LEAST_TRACES or len(times) < 2:
        return None
    if "nmo_velocity" in block.extra:
        velocity = block.extra["nmo_velocity"][gather].astype(float)
    else:
        velocity = water_velocity * (1 + _USUAL_RISE * np.maximum(times, 0))
    if not (velocity > 0).all():
        return None
    offset = np.where(live, block.offset[gather], np.nan)
    knots, error, reach = velocity_error(block.amplitude[gather], offset, times, velocity, period)
    error = error * (error >= _LEAST_ERROR) * (reach > 0) * (knots > 0)
    if not error.any():
        return None
    moveout = moveout_left(knots, error, reach, times, velocity)
    return SlowPrimaries(knots, error, moveout / np.maximum(reach, 1) ** 2)
