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
_SYMMETRIC, _CAUSAL = 0.02, 0.035
"""Asymmetry of the envelope. Noisy zero-phase wavelets reach 0.016, and air guns 0.06 to 0.4."""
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
        # The picks move to the peak of the mean wavelet's envelope, and then to their best match.
        lags = np.arange(-2 * half, 2 * half)
        place += lags[np.argmax(_envelope(_mean_wavelet(traces, place, lags)) * (lags < half))]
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
    fine = np.arange(-3 * half * _FINE, 3 * half * _FINE) / _FINE
    clear = at >= np.median(at)
    origin = _time_zero(_mean_wavelet(traces[clear], place[clear], fine), fine, period)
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


def _envelope(wavelet: Floats) -> Floats:
    size = 4 * len(wavelet)
    return np.abs(np.fft.ifft(np.fft.rfft(wavelet, size), size))[: len(wavelet)]


def _time_zero(wavelet: Floats, lags: Floats, period: float) -> tuple[float, float]:
    """Return the range in which a wavelet's time zero lies.

    One with a symmetric envelope has been made zero phase, and is timed at its peak. A causal one
    is timed from where it starts. One that could be either has the whole range between.
    """
    envelope, reach = _envelope(wavelet), round(period * _FINE)
    centres = np.argmax(envelope * (lags < period)) + np.arange(-reach // 4, reach // 4 + 1)
    rise, fall = (
        envelope.take(centres[:, None] + way * np.arange(reach), mode="clip") for way in (-1, 1)
    )
    asymmetries = np.abs(rise - fall).sum(axis=1) / (rise + fall).sum(axis=1)
    peak, asymmetry = centres[np.argmin(asymmetries)], asymmetries.min()
    if asymmetry < _SYMMETRIC:
        return lags[peak], lags[peak]
    start = lags[np.argmax(np.abs(wavelet) > 0.1 * np.abs(wavelet[lags < period]).max())]
    return start - period / 5, start + period / 20 if asymmetry > _CAUSAL else lags[peak]
