"""One filter for each model of the multiples, fitted to a sample of a whole survey.

The filters f minimise the sum of w² (d - f1 * m1 - f2 * m2 ...)². A filter that is too long also
matches the model to primaries, so its length is chosen by cross-validation: each candidate is
fitted with some times left out, and judged on those.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage

from unecho.methods.srme.spectra import Floats, Samples

Window = tuple[float, float]
"""A filter's first and last lag, in seconds."""

_FOLDS = 5
_FOLD_PERIODS = 5.0
"""The length of a stretch of time that is left out. It holds a whole event."""
_MOST_ROWS = 30_000
"""Samples in the fit. What limits it is the number of events in them, so more gain nothing."""
_HALF_LENGTHS = (0.75, 1.25, 2.0, 3.0)
"""In periods, on either side of the filter's centre."""
_CENTRES = (0.0, -1.0, -2.0)
"""In periods. A prediction holds the wavelet's delay twice, and the data holds it once."""
_TAILS = (0.0, 0.2, 0.45)
"""Seconds added to the filter's end, for the inverse of a bubble."""
_AVERAGED = 3
"""The best candidates are averaged, which steadies the choice between them."""
_COST_OF_LENGTH = 0.001
"""The share of the energy that each period of a filter's length must remove to earn its place."""
_WHITE_NOISE = 1e-4


@dataclass(frozen=True, eq=False)
class Match:
    lags: Floats
    """(lag,) in seconds."""
    taps: Floats
    """(model, lag)."""
    explained: float
    """The share of the weighted energy that the filters remove from samples left out of the fit."""

    def response(self, laplace: NDArray[np.complex128]) -> NDArray[np.complex64]:
        """(model, frequency) spectra of the filters, at laplace = damping + 2 pi i f."""
        return (self.taps @ np.exp(-self.lags[:, None] * laplace)).astype(np.complex64)

    def filtered(self, models: Samples, interval: float) -> Samples:
        """(model, trace, time) models, each after its filter. They are sampled as the fit was."""
        length = fft.next_fast_len(models.shape[2] + len(self.lags), real=True)
        response = self.response(2j * np.pi * fft.rfftfreq(length, interval))[:, None]
        return fft.irfft(fft.rfft(models, length) * response, length)[..., : models.shape[2]]


def smoothed(power: Samples, width: float) -> Samples:
    """A power after two running means along time, each about `width` samples long."""
    size = 2 * round(width / 2) + 1
    return np.maximum(ndimage.uniform_filter1d(ndimage.uniform_filter1d(power, size), size), 0)


def robust_weights(residual: Samples, used: Samples, period: float) -> Samples:
    """(trace, time) weights that level the decay with time and play down strong primaries.

    Against the level at its time, a sample's weight is the inverse square root of its envelope,
    which makes the fit one in the L1 norm (Guitton and Verschuur, 2004). `used` is from 0 to 1,
    and `period` is in samples.
    """
    power = smoothed(residual**2 * used, 4 * period) / np.maximum(smoothed(used, 4 * period), 1e-3)
    level = smoothed((np.sqrt(power) * used).sum(axis=0), 12 * period)
    level /= np.maximum(smoothed(used.sum(axis=0), 12 * period), 1e-3)
    level *= level
    if not level.any():
        return np.zeros_like(used)
    # In a record with no noise, the quiet between events must not outweigh the events.
    level += 1e-5 * level.max()
    return used / np.sqrt(np.sqrt(power + 0.1 * level) * np.sqrt(level))


def short_filters(period: float, longest: float = np.inf) -> list[Window]:
    """Candidates for a model that already has the data's wavelet. `longest` is a half-length."""
    halves = {min(half * period, longest) for half in _HALF_LENGTHS}
    return [(-half, half) for half in halves]


def inverse_wavelets(period: float, advance: float) -> list[Window]:
    """Candidates that undo a source wavelet, and advance the model by at most `advance` seconds.

    A filter that reached back through the water layer would turn multiples into the primaries
    that they came from.
    """
    earliest = -max(advance, _HALF_LENGTHS[0] * period)
    return [
        ((centre - half) * period, (centre + half) * period + tail)
        for centre, half, tail in itertools.product(_CENTRES, _HALF_LENGTHS, _TAILS)
        if (centre - half) * period >= earliest
    ]


def fit_filters(
    data: Samples,
    models: Samples,
    weights: Samples,
    event_time: Samples,
    interval: float,
    period: float,
    candidates: list[Window],
) -> Match:
    """The filters that match (model, trace, time) `models` to (trace, time) `data`.

    `event_time` (trace, time) is about constant along an event. It, `interval` and `period` are
    in seconds.
    """
    windows = {(round(first / interval), round(last / interval)) for first, last in candidates}
    lags = np.arange(min(w[0] for w in windows), max(max(w[1] for w in windows), 0) + 1)
    seconds = lags.astype(float) * interval
    fold = (event_time // (_FOLD_PERIODS * period)).astype(int) % _FOLDS
    products = _products(data, models, weights, fold, lags)
    energy = products[:, -1, -1].sum()
    if not (energy > 0 and np.trace(products.sum(axis=0)[:-1, :-1]) > 0):
        return Match(seconds, np.zeros((len(models), len(lags))), 0.0)
    every_lag = np.tile(lags, len(models))
    trials = [
        _validated(products, np.flatnonzero((first <= every_lag) & (every_lag <= last)))
        for first, last in sorted(windows)
    ]
    cost = _COST_OF_LENGTH * energy * interval / period
    best = sorted(trials, key=lambda t: cost * np.count_nonzero(t[1]) - t[0])[:_AVERAGED]
    taps = np.mean([taps for _, taps in best], axis=0).reshape(len(models), -1)
    return Match(seconds, taps, float(np.mean([gain for gain, _ in best]) / energy))


def _products(
    data: Samples, models: Samples, weights: Samples, fold: NDArray[np.int_], lags: NDArray[np.int_]
) -> Floats:
    """(fold, n, n): X'X, where X's columns are each model at each lag, and last the data."""
    padded = np.pad(models, ((0, 0), (0, 0), (lags[-1], -lags[0])))
    delayed = sliding_window_view(padded, len(lags), axis=2)[..., ::-1]
    rows = np.flatnonzero(weights)
    if len(rows) > _MOST_ROWS:
        rows = np.sort(np.random.default_rng(0).choice(rows, _MOST_ROWS, replace=False))
    products = []
    for number in range(_FOLDS):
        trace, time = np.unravel_index(rows[fold.flat[rows] == number], data.shape)
        columns = np.hstack([*delayed[:, trace, time], data[trace, time, None]])
        columns = columns * weights[trace, time, None].astype(float)
        products.append(columns.T @ columns)
    return np.array(products)


def _validated(products: Floats, columns: NDArray[np.intp]) -> tuple[float, Floats]:
    """The energy that some columns remove from the folds left out, and their fit to all folds."""
    normal, cross = products[:, columns[:, None], columns], products[:, columns, -1]
    whole, whole_cross = normal.sum(axis=0), cross.sum(axis=0)
    diagonal = np.diag(whole)
    whole = whole + np.diag(_WHITE_NOISE * np.where(diagonal > 0, diagonal, diagonal.max() or 1))

    def solve(matrix: Floats, target: Floats) -> Floats:
        return linalg.cho_solve(linalg.cho_factor(matrix, check_finite=False), target)

    gain = 0.0
    for left_out, left_out_cross in zip(normal, cross, strict=True):
        taps = solve(whole - left_out, whole_cross - left_out_cross)
        gain += 2 * taps @ left_out_cross - taps @ left_out @ taps
    taps = np.zeros(products.shape[1] - 1)
    taps[columns] = solve(whole, whole_cross)
    return gain, taps
