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
from scipy import fft

from unecho.methods.measures import running_mean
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
_TAILS = (4.0, 8.0, 16.0)
"""Periods added to the filter's end, for the inverse of a bubble."""
_AVERAGED = 3
"""The best candidates are averaged, which steadies the choice between them."""
_COST_OF_LENGTH = 0.0005
"""The share of the energy that each period of a filter's length must remove to earn its place."""
_WHITE_NOISE = 1e-6
_SIGNIFICANT = 2.5
"""Standard errors by which the gain on the samples left out must exceed zero."""
_QUIETEST = 0.1
"""The weights stop rising where the local power falls to this share of the usual at its time."""


@dataclass(frozen=True, eq=False)
class Match:
    lags: Floats
    """(lag,) in seconds."""
    taps: Floats
    """(model, lag)."""
    explained: float
    """The share of the weighted energy that the filters remove from samples left out of the fit."""
    significant: bool
    """Whether that share is more than chance would give."""

    def response(self, laplace: NDArray[np.complex128]) -> NDArray[np.complex64]:
        """(model, frequency) spectra of the filters, at laplace = damping + 2 pi i f."""
        return (self.taps @ np.exp(-self.lags[:, None] * laplace)).astype(np.complex64)

    def filtered(self, models: Samples, interval: float) -> Samples:
        """(model, trace, time) models, each after its filter. They are sampled as the fit was."""
        length = fft.next_fast_len(models.shape[2] + len(self.lags), real=True)
        response = self.response(2j * np.pi * fft.rfftfreq(length, interval))[:, None]
        return fft.irfft(fft.rfft(models, length) * response, length)[..., : models.shape[2]]


def robust_weights(residual: Samples, used: Samples, period: float, smoothing: float) -> Samples:
    """Return (trace, time) weights that level the decay with time and play down strong primaries.

    A sample's weight is the inverse of the local rms, so that the fit leans on the quiet between
    primaries. `used` is from 0 to 1. `period` is in samples, and the rms is taken over about
    `smoothing` periods on either side.
    """

    def mean(values: Samples, weights: Samples, periods: float) -> Samples:
        half = max(round(periods * period), 1)
        return running_mean(values, half, 2) / np.maximum(running_mean(weights, half, 2), 1e-3)

    power = mean(residual**2 * used, used, smoothing)
    level = mean((np.sqrt(power) * used).sum(axis=0), used.sum(axis=0), 6) ** 2
    if not level.any():
        return np.zeros_like(used)
    # In a record with no noise, the quiet between events must not outweigh the events.
    return used / np.sqrt(power + _QUIETEST * (level + 1e-5 * level.max()))


def short_filters(period: float, longest: float = np.inf) -> list[Window]:
    """Candidates for a model that already has the data's wavelet. `longest` is a half-length."""
    halves = {min(half * period, longest) for half in _HALF_LENGTHS}
    return [(-half, half) for half in halves]


def inverse_wavelets(period: float, advance: float) -> list[Window]:
    """Return candidates that undo a wavelet, and advance the model by at most `advance` seconds."""
    earliest = -max(advance / period, _HALF_LENGTHS[0])
    pairs = itertools.product(_CENTRES, _HALF_LENGTHS)
    short = [(max(centre - half, earliest), centre + half) for centre, half in pairs]
    short = [(first, last) for first, last in short if last - first >= 2 * _HALF_LENGTHS[0]]
    # In water only two periods deep, a tail would match one order of multiples to the next.
    long = [(-half, tail) for half in _HALF_LENGTHS[1:] if -half >= earliest for tail in _TAILS]
    return [(first * period, last * period) for first, last in short + long]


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
        return Match(seconds, np.zeros((len(models), len(lags))), 0.0, False)
    every_lag = np.tile(lags, len(models))
    trials = [
        _validated(products, np.flatnonzero((first <= every_lag) & (every_lag <= last)))
        for first, last in sorted(windows)
    ]
    cost = _COST_OF_LENGTH * energy * interval / period
    best = sorted(trials, key=lambda t: cost * np.count_nonzero(t[1]) - t[0].sum())[:_AVERAGED]
    taps = np.mean([taps for _, taps in best], axis=0).reshape(len(models), -1)
    gains = np.mean([gain for gain, _ in best], axis=0)
    explained = float(gains.sum() / energy)
    cycles = np.count_nonzero(weights, axis=1).max() * interval / period
    significant = _beyond_chance(gains, products[:, -1, -1], cycles)
    return Match(seconds, taps, explained, significant)


def _beyond_chance(gains: Floats, energies: Floats, cycles: float) -> bool:
    """Return whether the (fold,) gains on samples left out are more than chance would give.

    Either the folds agree on a gain, or it is too large for chance even if all the traces together
    hold no more independent samples than one does, which is two in each of its `cycles`.
    """
    filled = energies > 0.02 * energies.sum()
    shares = gains[filled] / energies[filled]
    agreed = len(shares) > 2 and shares.mean() > _SIGNIFICANT * shares.std() / np.sqrt(
        len(shares) - 1
    )
    return bool(agreed or 2 * cycles * gains.sum() / energies.sum() > _SIGNIFICANT**2)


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


def _validated(products: Floats, columns: NDArray[np.intp]) -> tuple[Floats, Floats]:
    """Return the energy that some columns remove from each fold left out, and their fit to all."""
    normal, cross = products[:, columns[:, None], columns], products[:, columns, -1]
    whole, whole_cross = normal.sum(axis=0), cross.sum(axis=0)
    diagonal = np.diag(whole)
    whole = whole + np.diag(_WHITE_NOISE * np.where(diagonal > 0, diagonal, diagonal.max() or 1))
    targets = np.vstack([whole_cross - cross, whole_cross])[..., None]
    fits = np.linalg.solve(np.concatenate([whole - normal, whole[None]]), targets)
    gains = np.vecdot(fits[:-1, :, 0], 2 * cross - (normal @ fits[:-1])[..., 0])
    taps = np.zeros(products.shape[1] - 1)
    taps[columns] = fits[-1, :, 0]
    return gains, taps
