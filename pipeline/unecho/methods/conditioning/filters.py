"""Zero-phase filters, resampling and time shifts, all by Fourier transform."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples, restore_mutes

Corners = tuple[float, float, float, float]

PASSED = 0.8
"""The share of the new Nyquist frequency that resampling keeps whole, as recorders' filters do."""
_ORDER = 16
"""The most terms of the filter that continues a trace. Twice as many terms gain only 1 dB."""


def band_response(frequency: NDArray[np.float64], corners: Corners) -> NDArray[np.float32]:
    """0 outside the outer corners and 1 between the inner ones, joined by squared sines. In Hz."""
    low, full, last, high = corners
    rise = (frequency - low) / (full - low) if full > low else frequency >= low
    fall = (high - frequency) / (high - last) if high > last else frequency <= high
    return (np.sin(np.pi / 2 * np.clip(np.minimum(rise, fall), 0, 1)) ** 2).astype(np.float32)


def continued(traces: Samples, margin: int, multiple: int = 1) -> Samples:
    """Return (trace, time) samples, longer by twice `margin` or more, for a circular transform.

    Each trace is continued by linear prediction from its first and its last sample that is not
    zero, and fades to 0 over `margin` samples. A bias or a swell then leaves no step for a filter
    to ring on: at the ends of the record, at a mute, or at the zeros that a static brought in.
    What comes before the start lies at the end, so the samples keep their positions. The new
    length is a `multiple` of the number given.
    """
    count = traces.shape[1]
    length = multiple * fft.next_fast_len(-(-(count + 2 * margin) // multiple), real=True)
    longer = np.zeros((len(traces), length), np.float32)
    longer[:, :count] = traces
    order = min(max(margin // 12, 2), _ORDER)
    design = min(max(margin, 8 * order), 1024, count)
    heard = traces != 0
    first, last = heard.argmax(axis=1), count - 1 - heard[:, ::-1].argmax(axis=1)
    for edge, direction in (last, 1), (first, -1):
        _continue(longer, edge, direction, design, margin, order)
    return longer


@compiled(error_model="numpy", fastmath={"contract"})
def _continue(
    longer: Samples, edge: NDArray[np.intp], direction: int, known: int, margin: int, terms: int
) -> None:
    """Add `margin` samples beyond each row's `edge`, predicted from the `known` up to there."""
    series, length = np.zeros((known + margin, len(longer))), longer.shape[1]
    for x in range(len(longer)):
        for t in range(known):
            series[known - 1 - t, x] = longer[x, (edge[x] - direction * t) % length]
    peak = _predict(series, known, terms)
    fade = np.cos(np.linspace(0, np.pi / 2, margin)) ** 2
    for x in range(len(longer)):
        for t in range(margin):
            at = edge[x] + direction * (t + 1)
            longer[x, at] += min(max(series[known + t, x], -2 * peak[x]), 2 * peak[x]) * fade[t]


@compiled(error_model="numpy", fastmath={"contract"})
def _predict(series: NDArray[np.float64], known: int, terms: int) -> NDArray[np.float64]:
    """Fill in (time, trace) `series` after its `known` samples, by Burg's (1967) prediction filter.

    Returns the peak of each trace's known samples.
    """
    traces = series.shape[1]
    forward, backward = series[:known].copy(), series[:known].copy()
    taps, before = np.zeros((terms + 1, traces)), np.zeros((terms + 1, traces))
    cross, power, noise = np.zeros(traces), np.zeros(traces), np.zeros(traces)
    taps[0] = 1
    for order in range(1, terms + 1):
        cross[:], power[:] = 0, 0
        for t in range(order, known):
            f, b = forward[t], backward[t - order]
            for x in range(traces):
                cross[x] += f[x] * b[x]
                power[x] += f[x] * f[x] + b[x] * b[x]
        for x in range(traces):
            # A little white noise keeps the filter from fitting the samples' rounding.
            noise[x] = 1e-9 * power[x] + 1e-300 if order == 1 else noise[x]
            cross[x] *= -2 / (power[x] + noise[x])
        for t in range(order, known):
            f, b = forward[t], backward[t - order]
            for x in range(traces):
                f[x], b[x] = f[x] + cross[x] * b[x], b[x] + cross[x] * f[x]
        taps, before = before, taps
        for k in range(order + 1):
            for x in range(traces):
                taps[k, x] = before[k, x] + cross[x] * before[order - k, x]
    for t in range(known, len(series)):
        for k in range(1, min(terms, t) + 1):
            now, earlier, tap = series[t], series[t - k], taps[k]
            for x in range(traces):
                now[x] -= tap[x] * earlier[x]
    peak = np.zeros(traces)
    for t in range(known):
        for x in range(traces):
            peak[x] = max(peak[x], abs(series[t, x]))
    return peak


def bandpass(traces: Samples, interval: float, corners: Corners) -> Samples:
    """(trace, time) samples filtered by `band_response`. `interval` is in seconds."""
    count = traces.shape[1]
    # A ramp w Hz wide rings for about 1.5 / w seconds, which must not wrap round to the far end.
    # The continuation fades over twice that, or its fading would let some of a swell through.
    low_ramp = corners[1] - corners[0] if corners[1] > 0 else np.inf
    high_ramp = corners[3] - corners[2] if corners[2] < 0.5 / interval else np.inf
    ringing = 1.5 / max(min(low_ramp, high_ramp), 1e-6) / interval
    longer = continued(traces, int(min(max(2 * ringing, 16), count)))
    spectra = fft.rfft(longer)
    spectra *= band_response(fft.rfftfreq(longer.shape[1], interval), corners)
    return np.ascontiguousarray(fft.irfft(spectra, longer.shape[1], overwrite_x=True)[:, :count])


def resample(traces: Samples, ratio: Fraction, count: int) -> Samples:
    """`count` samples of each (trace, time) row, at `ratio` times the interval, from its start.

    Going to a longer interval, the spectrum is kept up to `PASSED` of the new Nyquist frequency,
    and falls to 0 at it. Going to a shorter one, it is kept whole.
    """
    longer = continued(traces, math.ceil(32 * max(float(ratio), 1)), ratio.numerator)
    length = int(longer.shape[1] / ratio)
    spectra = fft.rfft(longer, norm="forward")[:, : length // 2 + 1]
    if ratio > 1:
        spectra *= band_response(fft.rfftfreq(length, 0.5), (0, 0, PASSED, 1))
    elif longer.shape[1] % 2 == 0 and ratio < 1:
        spectra[:, -1] /= 2  # The old Nyquist frequency now has a negative twin.
    return np.ascontiguousarray(fft.irfft(spectra, length, norm="forward")[:, :count])


def delayed(traces: Samples, shifts: NDArray[np.float64]) -> Samples:
    """Each (trace, time) row made later by its shift, in samples. Zeros come in at the ends.

    Mutes move with the data, to the nearest sample.
    """
    whole = np.rint(shifts).astype(int)
    fractions = np.round(shifts - whole, 4)
    moved, count = traces, traces.shape[1]
    if fractions.any():
        longer = continued(traces, 32)
        distinct, rows = np.unique(fractions, return_inverse=True)
        angle = np.outer(-2 * np.pi * distinct, fft.rfftfreq(longer.shape[1])).astype(np.float32)
        spectra = fft.rfft(longer) * (np.cos(angle) + 1j * np.sin(angle))[rows]
        moved = np.ascontiguousarray(fft.irfft(spectra, longer.shape[1])[:, :count])
        restore_mutes(moved, traces)
        moved[fractions == 0] = traces[fractions == 0]
    output = np.zeros_like(traces)
    for source, target, shift in zip(moved, output, np.clip(whole, -count, count), strict=True):
        target[max(shift, 0) : count + min(shift, 0)] = source[
            max(-shift, 0) : count - max(shift, 0)
        ]
    return output
