"""A gather on a new grid.

Henley (2000) regrids by a radial transform and an inverse to other offsets. Both interpolate along
time slices, so here that is done once, straight from the old offsets to the new.
"""

import math

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.radial.slices import Floats, Samples, Spread, at_times, muted

_SQUARED = "time_squared"
_LOSSLESS_AFTER = 1 / 8
"""After this share of the record, the samples in time squared are as close as the recorded ones."""


def at_offsets(spread: Spread, time: TimeAxis, offset: Floats, velocity: Samples | None) -> Samples:
    """(new trace, time) samples at `offset`.

    They are interpolated along time slices, or along the hyperbolas t^2 = t0^2 + x^2 / v^2 of a
    `velocity` that is given at each zero-offset time t0 of the axis.
    """
    if velocity is None:
        return spread.along_slices(offset[:, None])
    times, slowness_squared = time.values, 1 / velocity.astype(float) ** 2
    curves = np.empty((len(offset), time.count))
    for row, x in zip(curves, offset, strict=True):
        # Where hyperbolas cross, the one of the earlier zero-offset time is followed.
        recorded = np.maximum.accumulate(
            np.sqrt(np.maximum(times, 0) ** 2 + x**2 * slowness_squared)
        )
        row[:] = np.interp(times, recorded, slowness_squared)
    return spread.along_moveout(time, offset[:, None], times, curves)


def within_reach(known: Floats, wanted: Floats, reach: float, max_gap: float) -> NDArray[np.bool_]:
    """The wanted offsets that are within `reach` of a known one, or in a gap that may be filled."""
    edges = np.concatenate([[-np.inf], known, [np.inf]])
    after = np.searchsorted(edges, wanted)
    behind, ahead = wanted - edges[after - 1], edges[after] - wanted
    gap = behind + ahead
    return (np.minimum(behind, ahead) <= reach) | (np.isfinite(gap) & (gap <= max_gap))


def squared_axis(time: TimeAxis) -> TimeAxis:
    """Even steps in the square of the positive times."""
    start = max(time.start, 0.0)
    interval = round(2 * time.interval * max(start, _LOSSLESS_AFTER * time.end), 12)
    count = math.ceil((time.end**2 - start**2) / interval) + 1
    return TimeAxis(round(start**2, 12), interval, count, _SQUARED, "s^2")


def resample_time(traces: Samples, axis: TimeAxis, onto: TimeAxis) -> Samples:
    """From an axis in time to one in time squared, or back. Mutes stay 0."""
    if axis == onto:
        return traces
    values = onto.values
    if onto.name == _SQUARED:
        wanted = np.sqrt(values)
    else:
        wanted = np.where(values >= 0, values**2, np.nan)
    nearest = np.rint((np.nan_to_num(wanted) - axis.start) / axis.interval)
    is_muted = muted(traces)[:, np.clip(nearest, 0, axis.count - 1).astype(np.intp)]
    return np.where(is_muted, np.float32(0), at_times(traces, axis, wanted))
