"""Find an air gun's bubble in the data, and the filter that removes it."""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import ndimage

from unecho.methods.measures import dominant_period, running_mean

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]

_SHORTEST, _LONGEST = 2.0, 24.0
"""The filter's lags, in dominant periods. Shorter ones belong to the pulse and its ghosts."""
_WIDTHS = (0.2, 0.4, 0.8)
"""Of the Gaussians that make up a bubble pulse, in dominant periods."""
_PULSES = 5
_GROUPS = 5
"""Ranges of offset, of which all but one must show the bubble."""
_LEAST_CORRELATION, _PLAIN_CORRELATION = 0.2, 0.6
"""Between the data and its past at the bubble's period, as a mean over the ranges: the least that
is believed, and the least at which the shape of the pulses is fitted as well as their size."""
_QUIETEST = 1e-5
"""No time counts as quieter than this share of its trace's peak power."""


@dataclass(frozen=True, eq=False)
class Bubble:
    """A bubble's period in samples, and the filter that removes it."""

    period: float
    inverse: Floats | None
    """From lag 0. It is None where the period may as well be that of a reverberation."""


def find_bubble(traces: Samples, distance: Floats) -> Bubble | None:
    """Return the bubble that some traces share, or None if they show none.

    One filter f is sought that makes the output e[t] = d[t] + sum of f[k] d[t - k] as sparse as
    possible. That is least squares with each sample weighted by the inverse of the output's power
    around it, so the quiet times after strong events decide. f is a sum of smooth pulses at
    multiples of one period.

    A bubble repeats every event with the same sign, and after the same time at every offset. A
    water-layer reverberation has the opposite sign, and a period that shrinks with angle. So only
    the first arrivals are used, whose angles are widest, and the ranges of offset must agree.

    Args:
        traces: (trace, time), from any gathers of one source, with no NMO and none all zeros.
        distance: (trace,), their absolute offsets.
    """
    if len(traces) < 2 * _GROUPS:
        return None
    period = 1.2 * float(np.median(dominant_period(np.diff(traces), each=True)))
    longest = min(_LONGEST * period, traces.shape[1] / 2)
    if not longest > 3 * _SHORTEST * period:
        return None
    step = max(int(period / 3), 1)
    lags = np.arange(round(_SHORTEST * period), int(longest), step)
    groups = [
        _with_past(traces[rows], lags, step)
        for rows in np.array_split(np.argsort(distance, kind="stable"), _GROUPS)
    ]
    half = round(period / step)

    def pulses(centres: Floats, width: float) -> Floats:
        return np.exp(-0.5 * (np.subtract.outer(lags, centres) / (width * period)) ** 2)

    trials = np.arange(lags[0], 0.6 * longest, period / 16)
    shapes = np.hstack([pulses(trials, 0.3), pulses(trials, 0.12)])
    smooth, sharp = np.hsplit(np.array([_correlations(g, shapes, half) for g in groups]), 2)
    mean = smooth.mean(axis=0)
    shared = (np.sort(smooth, axis=0)[1] > 0.25 * mean) & (trials > lags[0] + 0.6 * period)
    best = int(np.argmax(mean * (shared & (trials < 0.42 * longest))))
    # A reverberation also correlates positively, in its side lobes and at twice its period.
    opposite = -np.minimum(mean, sharp.mean(axis=0))[trials < 1.3 * trials[best]].min()
    is_peak = shared[best] and mean[best] >= mean[best - 1 : best + 2].max()
    if not is_peak or mean[best] < _LEAST_CORRELATION:
        return None
    if mean[best] < opposite:
        return Bubble(float(trials[best]), None)

    centres = trials[best] * np.arange(1, _PULSES + 1)
    centres = centres[centres < lags[-1] - period]
    shifts = pulses(centres, 0.3) * np.subtract.outer(lags, centres) / period
    basis = np.hstack([shifts, *(pulses(centres, width) for width in _WIDTHS)])
    if mean[best] < _PLAIN_CORRELATION:  # Free shapes would fit the reflections too.
        basis = np.hstack([shifts[:, :1], pulses(centres[:3], 0.32)])
    taps, trust = np.zeros(len(lags)), np.maximum(smooth[:, best], 0) ** 2
    for _ in range(8):
        each = np.array([_products(group, taps, half) for group in groups])
        taps = _solve(
            np.tensordot(trust / (np.einsum("gkk->g", each) + 1e-300), each, 1), basis, 1e-4
        )
    inverse = np.zeros(lags[-1] + step)
    inverse[lags] = taps
    inverse = np.convolve(inverse, np.bartlett(2 * step + 1) / step, "same")
    inverse[0] = 1
    return Bubble(float(trials[best]), inverse)


def _with_past(traces: Samples, lags: NDArray[np.intp], step: int) -> Samples:
    """(trace, time, 1 + lag): every `step`-th sample from the first arrival on, and those before.

    The traces are differentiated, which shortens the pulse's own tail, and smoothed.
    """
    data = ndimage.gaussian_filter1d(np.diff(traces / np.abs(traces).max()), step / 2)
    data /= np.maximum(np.abs(data).max(axis=1, keepdims=True), 1e-30)
    onset = (np.abs(data) > 0.1).argmax(axis=1)
    times = onset[:, None] + np.arange(0, int(1.3 * lags[-1]), step)
    padded = np.pad(data, ((0, 0), (lags[-1], times.max())))
    past = sliding_window_view(padded, lags[-1] + 1, axis=1)
    rows = past[np.arange(len(data))[:, None], times][..., lags[-1] - np.r_[0, lags]]
    return rows * (rows[..., :1] != 0)  # Mutes and the end of the record predict nothing.


def _correlations(rows: Samples, shapes: Floats, half: int) -> Floats:
    """Of the data with its past under each (lag, shape), weighted as a free filter finds best."""
    taps = np.zeros(len(shapes))
    for _ in range(4):
        products = _products(rows, taps, half)
        taps = _solve(products, np.eye(len(shapes)), 3e-3)
    power = products[0, 0] * (shapes * (products[1:, 1:] @ shapes)).sum(axis=0)
    return products[0, 1:] @ shapes / np.sqrt(power + 1e-300)


def _products(rows: Samples, taps: Floats, half: int) -> Floats:
    """The sums of products of the columns, over the running power of the output of `taps`."""
    output = rows @ np.r_[1, taps].astype(np.float32)
    weighted = rows / np.sqrt(running_mean(output**2, half) + _QUIETEST)[..., None]
    weighted = weighted.reshape(-1, rows.shape[2])
    return (weighted.T @ weighted).astype(float)


def _solve(products: Floats, basis: Floats, damping: float) -> Floats:
    """The taps, a sum of the (lag, shape) `basis`, that leave the least weighted output."""
    normal = basis.T @ products[1:, 1:] @ basis
    normal += np.diag(damping * normal.diagonal() + 1e-30)
    return basis @ np.linalg.solve(normal, -basis.T @ products[1:, 0])
