"""How much slower than its NMO velocities a gather's primaries are.

Velocities that are too fast leave the primaries curving down, as multiples do. A velocity scan
still tells them apart: the primaries are the fastest events that line up from time to time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.measures import running_mean
from unecho.methods.radon.definition import Floats, Samples
from unecho.methods.velocity.moveout import correct
from unecho.methods.velocity.spectrum import FineGather, moveout_sums

_ERRORS = np.arange(-12, 19) / 100
"""The trial velocities are slower than the picks by these shares."""
_LEAST_ERROR = 0.02
"""Every automatic cut is clear of a smaller error already."""
_USUAL_RISE = 0.008
"""Where the NMO velocities are not known, they are taken to rise from that of water by this share
of it each period. Only the shape matters: the moveouts that are found are the data's own."""
_TRACES, _LEAST_FOLD = 32, 8
"""So many traces are scanned at most, and a time with fewer than the second number is left out."""
_LONGEST_MOVEOUT = 15.0
"""In periods. Samples with more are left out, as one step of the scan would skip over an event."""
_KNOT_PERIODS = 6.0
"""The distance between the times at which the error is measured, and the standard deviation of the
Gaussian that pools the semblance around each. Such a window holds several primaries."""
_LEAST_PEAK, _LEAST_OF_HIGHEST = 0.05, 0.2
"""A peak must rise above the scan on its fast side by the first number, and by this share of the
highest semblance. Chance gives under 0.02, and the side lobes of strong primaries an eighth."""
_LEAST_SEMBLANCE = 0.1
"""Primaries that are fainter than this over the whole record are too unsure to follow."""
_JUMP = 3
"""The steps of the scan by which the error may change from one time to the next."""
_BETTER, _FAR_BETTER = 1.1, 2.0
"""A velocity must give so many times the semblance of the picks for them to count as wrong at one
time. The second holds where they are right over the record as a whole."""


@dataclass(frozen=True, eq=False)
class SlowPrimaries:
    """The primaries of one gather, at some times in seconds."""

    times: Floats
    error: Floats
    """The share by which they are slower than the picks."""
    curvature: Floats
    """The moveout that is left to them, in seconds, over the square of the offset."""

    def describe(self, wrong: NDArray[np.bool_], start: float) -> str | None:
        """Describe the error at the `wrong` times, if they are a third of those below the start."""
        below = self.times >= start
        wrong = wrong & below
        if wrong.sum() < max(below.sum() / 3, 2):
            return None
        first, last = self.times[wrong][[0, -1]]
        return f"about {np.median(self.error[wrong]):.0%} slower, from {first:.2g} to {last:.2g} s"


def slow_primaries(
    block: Block, gather: int, period: float, water_velocity: float
) -> SlowPrimaries | None:
    """Scan one gather after NMO. Return None if its primaries are flat, or do not show."""
    live, times = block.live[gather], block.time.values
    if "nmo_velocity" in block.extra:
        velocity = block.extra["nmo_velocity"][gather].astype(float)
    else:
        velocity = water_velocity * (1 + _USUAL_RISE * np.maximum(times, 0) / period)
    if live.sum() < _LEAST_FOLD or len(times) < 2 or not (velocity > 0).all():
        return None
    rows = np.flatnonzero(live)[np.argsort(np.abs(block.offset[gather, live]), kind="stable")]
    rows = rows[np.linspace(0, len(rows) - 1, min(len(rows), _TRACES)).round().astype(int)]
    traces, distance = block.amplitude[gather, rows], np.abs(block.offset[gather, rows])
    knots, error = velocity_error(traces, distance, block.time, velocity, period)
    if not (error >= _LEAST_ERROR).any():
        return None
    reach = np.interp(knots, times, np.maximum.accumulate((distance * (traces != 0).T).max(axis=1)))
    error = error * (error >= _LEAST_ERROR) * (reach > 0) * (knots > 0)
    moveout = moveout_left(knots, error, reach, times, velocity)
    return SlowPrimaries(knots, error, moveout / np.maximum(reach**2, 1e-30))


def velocity_error(
    traces: Samples, distance: Floats, time: TimeAxis, velocity: Floats, period: float
) -> tuple[Floats, Floats]:
    """Return some times, and the share e by which the primaries are slower than the picks at each.

    The NMO is undone, and the primaries are followed through the semblance along the hyperbolas
    t^2 = t0^2 + x^2 / (v (1 - e))^2. Where none are seen, e is that of the nearest time with some.

    Args:
        traces: (trace, time), after NMO.
        distance: (trace,) absolute offsets.
        time: Their time axis.
        velocity: (time,) that of the NMO, in the offsets' unit a second.
        period: The dominant period, in seconds.
    """
    size = np.array([np.abs(traces).sum(axis=0, dtype=float), np.count_nonzero(traces, axis=0)])
    size, fold = running_mean(size, round(2 * period / time.interval))
    # Times with under a thousandth of the usual amplitude, as in a soft mute, stay faint.
    gain = fold / np.maximum(size, 1e-3 * size.mean() + 1e-36)
    level = np.clip(traces * gain.astype(np.float32), -4, 4)[None]
    axis = time.start, time.interval
    live = np.ones((1, len(traces)), bool)
    [raw] = correct(level, distance[None], live, *axis, velocity[None], inverse=True)

    every = max(int(period / 2 / time.interval), 1)
    t0, slowness = time.values[::every], 1 / velocity[::every]
    late = np.sqrt(t0**2 + (distance[:, None] * slowness) ** 2) - t0
    first = np.count_nonzero((late > _LONGEST_MOVEOUT * period) | (t0 <= 0), axis=1)
    gather = FineGather(raw, distance, *axis)
    total, energy, fold = moveout_sums(gather, t0, 1 / (1 - _ERRORS), first, slowness)
    sums = np.array([total**2 - energy, (fold - 1) * energy]) * (fold >= _LEAST_FOLD)

    width = _KNOT_PERIODS * period
    knots = np.linspace(time.start, time.end, max(round((time.end - time.start) / width), 1) + 1)
    window = np.exp(-0.5 * ((t0 - knots[:, None]) / width) ** 2).astype(np.float32)
    agreeing, whole = window @ sums.transpose(0, 2, 1)
    overall = sums[0].sum(axis=1) / (sums[1].sum(axis=1) + 1e-30)
    # The allowance keeps the edge of a mute, with its few samples, from making a peak.
    semblance = agreeing / (whole + 0.02 * whole.max() + 1e-30)
    return knots, _follow_primaries(semblance, overall, _ERRORS)


def moveout_left(
    knots: Floats, error: Floats, offset: Floats, times: Floats, velocity: Floats
) -> Floats:
    """The seconds by which NMO leaves an event late at an offset, if it is slower by `error`.

    Both are given at the `knots`. The NMO stretch is included, up to a factor of two.
    """
    picked = np.interp(knots, times, velocity)
    on_time = np.hypot(knots, offset / picked)
    late = np.hypot(knots, offset / (picked * (1 - error))) - on_time
    below = np.hypot(knots + late, offset / np.interp(knots + late, times, velocity))
    return late / np.maximum((below - on_time) / np.where(late == 0, 1, late), 0.5)


@compiled()
def _follow_primaries(semblance: Samples, overall: Samples, errors: Floats) -> Floats:
    """The error at each time of a (time, error) semblance, or 0 where the picks serve.

    The primaries make the fastest peak of the `overall` semblance. They are followed up and down
    from the time at which that peak is highest.
    """
    found, picks = np.zeros(len(semblance)), int(np.argmin(np.abs(errors)))
    usual = _fastest_peak(overall, 0, len(errors))
    if usual < 0 or overall[usual] < _LEAST_SEMBLANCE:
        return found
    anchor = np.argmax(semblance[:, usual])
    better = _FAR_BETTER if abs(usual - picks) <= 1 else _BETTER
    for step in (1, -1):
        place, knot, error = usual, anchor, 0.0
        while 0 <= knot < len(semblance):
            row = semblance[knot]
            peak = _fastest_peak(row, place - _JUMP, place + _JUMP + 1)
            if peak >= 0:
                place = peak
                error = errors[peak] if row[peak] > better * row[picks] else 0.0
            if _fastest_peak(row, picks - 1, picks + 2) < 0:
                found[knot] = error
            knot += step
    return found


@compiled()
def _fastest_peak(semblance: Samples, first: int, end: int) -> int:
    """The place of the first clear peak in a range of places, or -1."""
    lowest, needed = semblance[0], max(_LEAST_PEAK, _LEAST_OF_HIGHEST * semblance.max())
    for e in range(1, min(end, len(semblance) - 1)):
        lowest = min(lowest, semblance[e - 1])
        is_peak = semblance[e - 1] < semblance[e] >= semblance[e + 1]
        if e >= first and is_peak and semblance[e] - lowest >= needed:
            return e
    return -1
