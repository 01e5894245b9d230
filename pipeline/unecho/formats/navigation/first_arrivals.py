"""Pick the first arrival on raw traces, to a fraction of a sample."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_ABOVE_NOISE = 16
"""Times the lower quartile of a trace's magnitudes: five standard deviations of Gaussian noise."""
_OF_PEAK = 0.01
"""A ghosted direct wave may be this much weaker than the sea floor's reflection."""
_FINE = 8
"""The mean wavelet is formed at this many points a sample."""


@dataclass(frozen=True, eq=False)
class Samples:
    traces: NDArray[np.float32]
    """(trace, time)."""
    start: Floats
    """(trace,) the time of the first sample, in seconds."""
    interval: float


@dataclass(frozen=True, eq=False)
class Picks:
    time: Floats
    """(trace,) the time of the same point of the wavelet on each, in seconds; NaN if none."""
    period: float = np.nan
    origin: tuple[float, float] = (np.nan, np.nan)
    """The earliest and latest that the wavelet's own time zero may be, after `time`."""

    def take(self, rows: NDArray[Any]) -> "Picks":
        return replace(self, time=self.time[rows])


def pick_first_arrivals(samples: Samples) -> Picks:
    """Return where each trace first stands above its noise, aligned on the mean wavelet."""
    # Differences take out swell noise, and cannot move energy earlier.
    traces = np.diff(samples.traces.astype(float), axis=1, prepend=samples.traces[:, :1])
    size = np.abs(traces)
    level = np.maximum(_ABOVE_NOISE * np.quantile(size, 0.25, axis=1), _OF_PEAK * size.max(axis=1))
    onset = np.argmax(size > level[:, None], axis=1)
    time, rows = np.full(len(traces), np.nan), np.flatnonzero(onset > 2)
    if len(rows) < 2:
        return Picks(time)
    traces, onset = traces[rows], onset[rows]

    period = 8.0  # In samples. It is measured on windows that it sets.
    for _ in range(3):
        start = _windows(traces, onset, np.arange(2 * round(period)))
        turn = np.linalg.norm(np.diff(start), axis=1) / np.linalg.norm(start, axis=1)
        period = min(np.pi / np.arcsin(np.median(turn).clip(1e-3, 2) / 2), traces.shape[1] / 4)
    half = round(period)
    start = np.abs(_windows(traces, onset, np.arange(half + 1)))
    place = onset + (start**2 @ np.arange(half + 1)) / (start**2).sum(axis=1)

    for _ in range(3):
        whole = np.rint(place).astype(int)
        pilot = _mean_wavelet(traces, place, np.arange(-2 * half, half // 2 + 1))
        around = _windows(traces, whole, np.arange(-3 * half, half // 2 + half + 1))
        shifted = np.lib.stride_tricks.sliding_window_view(around, len(pilot), axis=1)
        match = shifted @ pilot / np.sqrt((shifted**2).sum(axis=2) + 1e-300)
        best = 1 + np.argmax(match[:, 1:-1], axis=1)
        before, at, after = _windows(match, best, np.arange(-1, 2)).T
        part = (before - after) / np.minimum(2 * (before - 2 * at + after), -1e-300)
        place = whole + best - half + part.clip(-1, 1)

    time[rows] = samples.start[rows] + samples.interval * place
    lags = np.arange(-3 * half * _FINE, 3 * half * _FINE) / _FINE
    origin = _time_zero(_mean_wavelet(traces, place, lags), lags, period)
    # A difference lies half a sample before the sample that holds it.
    earliest, latest = samples.interval * (np.array(origin) - 0.5)
    return Picks(time, period * samples.interval, (earliest, latest))


def _windows(traces: Floats, centre: NDArray[np.intp], lags: NDArray[np.intp]) -> Floats:
    places = centre[:, None] + lags
    inside = (places >= 0) & (places < traces.shape[1])
    return np.take_along_axis(traces, places * inside, axis=1) * inside


def _mean_wavelet(traces: Floats, place: Floats, lags: NDArray[Any]) -> Floats:
    """Return the median of the traces around their picks, each scaled to unit energy."""
    some = slice(None, None, 1 + len(traces) // 200)
    traces, place = traces[some], place[some]
    near = np.arange(int(lags[0]) - 6, int(lags[-1]) + 8)
    distance = (place % 1)[:, None, None] + lags[:, None] - near
    weights = np.sinc(distance) * np.sinc(distance / 6) * (np.abs(distance) < 6)
    wavelets = np.einsum("tln,tn->tl", weights, _windows(traces, np.floor(place).astype(int), near))
    early = np.linalg.norm(wavelets[:, lags <= -lags[0] / 4], axis=1, keepdims=True)
    return np.median(wavelets / (early + 1e-300), axis=0)


def _time_zero(wavelet: Floats, lags: Floats, period: float) -> tuple[float, float]:
    """Return the range in which a wavelet's time zero lies.

    One with a symmetric envelope has been made zero phase, and is timed at its peak. Any other
    is causal, and is timed from where it starts.
    """
    size = 4 * len(wavelet)
    envelope = np.abs(np.fft.ifft(np.fft.rfft(wavelet, size), size))[: len(wavelet)]
    peak = int(np.argmax(envelope * (lags < period)))
    reach = min(peak, len(lags) - 1 - peak, round(period * _FINE))
    rise, fall = envelope[peak - reach : peak + 1][::-1], envelope[peak : peak + reach + 1]
    if np.abs(rise - fall).sum() < 0.03 * (rise + fall).sum():
        return lags[peak], lags[peak]
    start = lags[np.argmax(np.abs(wavelet) > 0.05 * np.abs(wavelet[lags < period]).max())]
    return start - period / 8, start + period / 8
