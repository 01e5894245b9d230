"""The focusing parameter of a curve: from a velocity function, or fitted to an event."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.measures import dominant_period
from unecho.methods.radon.definition import Curve, Floats, Samples

CurveFor = Callable[[float], Curve]
"""A curve for each value of its parameter."""

_TRIALS, _ZOOMS = 25, 3
"""A search tries this many values, this many times. Each range is a sixth of the last, so the
final step is about a thousandth of the limits' range."""
_FINER = 8
"""Traces are interpolated to this many times their samples, and then read at the nearest. At 4 ms
that is at most 0.25 ms out, or 5 degrees at 60 Hz."""


def heterogeneity(times: Floats, velocity: Floats, at: float) -> float:
    """Castle's S = mu4 / mu2^2 (3.26) at a time, from rms velocities by Dix's formula."""
    knots = np.linspace(0, at, 513)
    square = np.diff(knots * np.interp(knots, times, velocity) ** 2) / np.diff(knots)
    square = np.maximum(square, 0)
    return float(np.mean(square**2) / np.mean(square) ** 2)


def residual_moveout(
    offset: Floats, times: Floats, velocity: Floats, intercept: float, own_velocity: float
) -> Floats:
    """What is left of a hyperbola's moveout at each offset, after NMO with `velocity`."""
    recorded = np.hypot(intercept, offset / own_velocity)
    flat = np.linspace(intercept, recorded.max(), 512)
    mapped = np.hypot(flat, offset[:, None] / np.interp(flat, times, velocity))
    rising = np.maximum.accumulate(mapped, axis=1)
    found = [np.interp(time, row, flat) for time, row in zip(recorded, rising, strict=True)]
    return np.array(found) - intercept


def fit_moveout(
    curve_for: CurveFor,
    limits: tuple[float, float],
    offset: Floats,
    moveout: Floats,
    intercept: float,
) -> float:
    """The parameter, within its limits, whose curves come closest to a known moveout."""
    far = float(moveout[np.abs(offset).argmax()])

    def closeness(delays: Floats) -> Floats:
        return -np.var(delays - moveout[:, None], axis=0)

    return _search(curve_for, limits, offset, intercept, far * np.linspace(0.8, 1.2, 81), closeness)


def fit_event(
    curve_for: CurveFor,
    limits: tuple[float, float],
    gather: Samples,
    offset: Floats,
    time: TimeAxis,
    intercept: float,
    moveouts: Floats,
) -> float:
    """The parameter whose curves give the strongest stack near an intercept.

    Analytic traces are stacked, so that the phase of the wavelet does not matter.
    """
    length = fft.next_fast_len(time.count + 32)
    spectra = fft.rfft(gather / np.abs(gather).max(), length)
    traces = fft.ifft(spectra, _FINER * length)[:, : _FINER * time.count]
    traces[:, [0, -1]] = 0
    rate, rows = _FINER / time.interval, np.arange(len(offset))[:, None]

    # The event's intercept may lie about half a period from the time that is given.
    early_and_late = np.linspace(-0.4, 0.4, 9) * dominant_period(gather) * time.interval

    def strength(delays: Floats) -> Floats:
        stacks = []
        for start in intercept - time.start + early_and_late:
            samples = np.rint(rate * (start + delays)).astype(np.intp)
            stacks.append(np.abs(traces[rows, samples.clip(0, traces.shape[1] - 1)].sum(axis=0)))
        return np.max(stacks, axis=0)

    return _search(curve_for, limits, offset, intercept, moveouts, strength)


def _search(
    curve_for: CurveFor,
    limits: tuple[float, float],
    offset: Floats,
    intercept: float,
    moveouts: Floats,
    score: Callable[[Floats], NDArray[np.floating]],
) -> float:
    """Scan the parameter and the moveout together, and then more finely around the best pair."""
    values = np.linspace(*limits, _TRIALS)
    for _ in range(_ZOOMS):
        curves = [curve_for(float(value)) for value in values]
        scores = [score(c.delays(offset, c.of_moveout(moveouts, intercept))) for c in curves]
        row, column = np.unravel_index(np.argmax(scores), np.shape(scores))
        best, reach = float(values[row]), 2 * (values[1] - values[0])
        values = np.linspace(max(best - reach, limits[0]), min(best + reach, limits[1]), _TRIALS)
        moveouts = moveouts[column] + np.ptp(moveouts[:2]) * np.linspace(-8, 8, 81)
    return best
