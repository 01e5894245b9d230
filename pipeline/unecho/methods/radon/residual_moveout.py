"""How much slower than its NMO velocities a gather's primaries are.

Velocities that are too fast leave the primaries curving down, as multiples do. A velocity scan
still tells them apart: the primaries are the fastest events that line up from time to time.
"""

import numpy as np

from unecho.methods.compiling import compiled
from unecho.methods.radon.curves import Floats
from unecho.methods.radon.definition import Samples

ERRORS = np.arange(-12, 19) / 100
"""The trial velocities are slower than the picks by these shares."""
_TRACES, _LEAST_FOLD = 32, 8
"""So many traces are scanned at most, and a time with fewer than the second number is left out."""
_LONGEST_MOVEOUT = 15.0
"""In periods. Traces with more are left out, as one step of the scan would skip over an event."""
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


def velocity_error(
    traces: Samples, offset: Floats, times: Floats, velocity: Floats, period: float
) -> tuple[Floats, Floats, Floats]:
    """Some times, the share by which the primaries are slower than `velocity` at each, and the
    farthest offset that is not muted there.

    `traces` is a (trace, time) gather after NMO with that (time,) velocity. Traces whose offset is
    NaN are left out. `period` is the dominant one, in seconds. Where no primaries are seen, the
    error is that of the nearest time with some.
    """
    order = np.argsort(np.abs(offset), kind="stable")[: np.isfinite(offset).sum()]
    chosen = order[np.linspace(0, len(order) - 1, min(len(order), _TRACES)).round().astype(int)]
    every = max(int(period / 2 / (times[1] - times[0])), 1)
    sums, reach = semblance_sums(
        np.ascontiguousarray(traces[chosen], np.float32),
        np.abs(offset[chosen], dtype=float),
        times,
        velocity,
        period,
        every,
    )
    scanned, width = times[::every], _KNOT_PERIODS * period
    knots = np.linspace(times[0], times[-1], max(round((times[-1] - times[0]) / width), 1) + 1)
    window = np.exp(-0.5 * ((scanned - knots[:, None]) / width) ** 2).astype(np.float32)
    agreeing, whole = window @ sums.transpose(0, 2, 1)
    overall = sums[0].sum(axis=1) / (sums[1].sum(axis=1) + 1e-30)
    # The allowance keeps the edge of a mute, with its few samples, from making a peak.
    errors = _follow_primaries(agreeing / (whole + 0.02 * whole.max() + 1e-30), overall, ERRORS)
    return knots, errors, np.interp(knots, scanned, np.maximum.accumulate(reach))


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


@compiled(fastmath=True, error_model="numpy")
def semblance_sums(
    traces: Samples, offset: Floats, times: Floats, velocity: Floats, period: float, every: int
) -> tuple[Samples, Floats]:
    """The two (error, time) sums of the semblance, at `every` nth time, and the offset reached.

        (Σ_x d)² - Σ_x d²     and     (N - 1) Σ_x d²

    d is the sample at t² + x² / (v (1 - error))², which is found by undoing the NMO. It is divided
    by the gather's mean amplitude at that time, and clipped against spikes.
    """
    count, start, interval = len(times), times[0], times[1] - times[0]
    gain = _inverse_level(traces, max(int(2 * period / interval), 1))
    points = (count + every - 1) // every
    stack, power, fold = np.zeros((3, len(ERRORS), points), np.float32)
    reach, raw = np.zeros(points), np.zeros(count + 2, np.float32)
    arrival, slow = np.empty(count, np.float32), np.empty(points, np.float32)
    squares = (times[::every] ** 2).astype(np.float32)
    for x in range(len(traces)):
        for t in range(count):
            arrival[t] = (
                np.sqrt(times[t] ** 2 + (offset[x] / velocity[t]) ** 2) - start
            ) / interval
        _without_nmo(traces[x], gain, arrival, raw)
        first = points
        for i in range(points):
            t = i * every
            slow[i] = (offset[x] / velocity[t]) ** 2
            if traces[x, t] != 0 and times[t] > 0:
                reach[i] = max(reach[i], offset[x])
                if (arrival[t] - t) * interval < _LONGEST_MOVEOUT * period:
                    first = min(first, i)
        for e in range(len(ERRORS)):
            factor = np.float32(1 / (1 - ERRORS[e]) ** 2)
            for i in range(first, points):
                at = (np.sqrt(squares[i] + factor * slow[i]) - np.float32(start)) / np.float32(
                    interval
                )
                arrival[i] = min(at, np.float32(count))
            for i in range(first, points):
                n = np.uint32(arrival[i])
                value = raw[n] + (arrival[i] - np.float32(n)) * (raw[n + np.uint32(1)] - raw[n])
                stack[e, i] += value
                power[e, i] += value * value
                fold[e, i] += np.float32(value != 0)
    sums = np.zeros((2, len(ERRORS), points), np.float32)
    for e in range(len(ERRORS)):
        for i in range(points):
            if fold[e, i] >= _LEAST_FOLD:
                sums[0, e, i] = stack[e, i] ** 2 - power[e, i]
                sums[1, e, i] = (fold[e, i] - 1) * power[e, i]
    return sums, reach


@compiled(fastmath=True, error_model="numpy")
def _inverse_level(traces: Samples, half: int) -> Samples:
    count = traces.shape[1]
    size, live = np.zeros(count + 1), np.zeros(count + 1)
    for x in range(len(traces)):
        for t in range(count):
            size[t + 1] += abs(traces[x, t])
            live[t + 1] += traces[x, t] != 0
    for t in range(count):
        size[t + 1] += size[t]
        live[t + 1] += live[t]
    gain = np.zeros(count, np.float32)
    for t in range(count):
        low, high = max(t - half, 0), min(t + half + 1, count)
        # Times with under a thousandth of the usual amplitude, as in a soft mute, stay faint.
        least = 1e-3 * size[count] * (high - low) / count + 1e-30
        gain[t] = (live[high] - live[low]) / max(size[high] - size[low], least)
    return gain


@compiled(fastmath=True, error_model="numpy")
def _without_nmo(trace: Samples, gain: Samples, arrival: Samples, raw: Samples) -> None:
    """Put each sample back at its `arrival`, which is a fractional index into `raw`."""
    raw[:] = 0
    n, limit = 0, np.float32(4)
    for t in range(1, len(trace)):
        if trace[t - 1] == 0 or trace[t] == 0 or arrival[t] <= arrival[t - 1]:
            continue
        n = max(n, int(arrival[t - 1]) + 1)
        while n <= arrival[t] and n < len(trace):
            share = (n - arrival[t - 1]) / (arrival[t] - arrival[t - 1])
            value = gain[t] * (trace[t - 1] + share * (trace[t] - trace[t - 1]))
            raw[n] = min(max(value, -limit), limit)
            n += 1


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
