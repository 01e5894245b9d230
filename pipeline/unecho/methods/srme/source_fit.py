"""The inverse of the source wavelet, fitted to some recorded traces and their prediction."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg

from unecho.methods.measures import running_mean
from unecho.methods.srme.bounce import earliest_arrival, zone_below
from unecho.methods.srme.matching import (
    Match,
    Window,
    fit_filters,
    inverse_wavelets,
    robust_weights,
)
from unecho.methods.srme.spectra import Complex, Floats, Samples, Spectra, ramp

Predict = Callable[[Complex], tuple[Complex, Complex]]
"""From a (frequency,) inverse wavelet a to the (trace, frequency) multiples M, and dM/da."""

_GRAZING = 0.8
"""The fit fades in from this multiple of the direct wave's time, to play that wave down."""
_FREE_TRIP = 0.8
"""The share of a round trip in the water that a filter may span. One that reached through the
water layer would turn multiples into the primaries that they came from."""
_WHITENING_PERIODS, _WHITE_NOISE = 16, 0.1
"""The longest filter that whitens the traces before the fit, and its damping."""
_SETTLED = 0.003
"""The rounds end when one lowers the mean log of the local power by less than this."""


@dataclass(frozen=True, eq=False)
class SourceFit:
    inverse_wavelet: Match
    found: bool
    """Whether the prediction is like the data by more than chance."""
    explained: float
    """The share of the traces' weighted energy that it removes."""
    quietening: float
    """The mean log of the local power before over after. Strong primaries hardly bear on it, so it
    tells two fits apart more surely than `explained` does."""
    wide_quietening: float = 0.0
    """The same beyond 30 degrees from the vertical, where the ghosts and the obliquity tell."""


NO_FIT = SourceFit(Match(np.zeros(1), np.zeros((1, 1)), 0.0, False), False, 0.0, 0.0)


def fit_inverse_wavelet(
    data: Complex,
    predict: Predict | Complex,
    spectra: Spectra,
    offset: Floats,
    floor: Floats,
    velocity: float,
    period: float,
    *,
    span: float = math.inf,
    candidates: list[Window] | None = None,
    rounds: int = 8,
) -> SourceFit:
    """Return the filter a for which the primaries D - M(a) are the sparsest.

    Each Gauss-Newton round minimises the sum of w² (D - M - (a' - a) dM/da)² over a'. The traces
    are whitened first, so that a bubble does not smear the events together. The weights w fall
    with the local power of what is left, so that strong primaries do not pull the fit (Guitton and
    Verschuur, 2004). The filter's length is chosen by cross-validation.

    Args:
        data: (trace, frequency) spectra of a few hundred recorded traces, from `spectra.forward`.
        predict: Gives M and dM/da. Where M is a times a fixed raw prediction, give its spectra.
        spectra: The transform of both.
        offset: (trace,) absolute offsets, in the unit of `velocity`.
        floor: (trace,) the sea floor's two-way times, in seconds.
        velocity: Of sound in the water.
        period: The data's dominant period, in seconds.
        span: The fit ends so many seconds after the first multiple.
        candidates: The filters' first and last lags; by default those of `inverse_wavelets`.
        rounds: The most that are made.
    """
    spectra = spectra.coarsest()
    interval, gain, samples = (
        spectra.time.interval,
        spectra.spreading,
        period / spectra.time.interval,
    )
    used, event_time = _fitted_zone(spectra, offset, floor, velocity, period, span)
    trip = _FREE_TRIP * float(floor.min())
    candidates = candidates or inverse_wavelets(period, trip - period)
    lags = round(min(_WHITENING_PERIODS * period, 0.75 * trip) / interval)

    def model(inverse: Complex) -> tuple[Complex, Complex]:
        return predict(inverse) if callable(predict) else (inverse * predict, predict)

    recorded = spectra.inverse(data)
    plain = robust_weights(recorded, used, samples, smoothing=2)
    wide = (plain > 0) & (2 * offset[:, None] > velocity * spectra.time.values)
    inverse, best, found = np.zeros(spectra.bins, np.complex64), NO_FIT, None
    residual, (multiples, slope) = recorded, model(inverse)
    for _ in range(rounds):
        whitening = _whitening(residual, used, samples, lags, spectra)
        left, target, change = (
            spectra.inverse(part * whitening)
            for part in (data - multiples, data - multiples + inverse * slope, slope)
        )
        # Weights that followed the data's own envelope closely would hide its multiples.
        weights = robust_weights(left, used, samples, 2 if found is None else 0.5) / gain
        match = fit_filters(
            target * gain, change[None] * gain, weights, event_time, interval, period, candidates
        )
        found = match.significant if found is None else found
        inverse = match.response(spectra.laplace)[0]
        multiples, slope = model(inverse)
        residual = spectra.inverse(data - multiples)
        explained = 1 - energy(residual * plain) / (energy(recorded * plain) + 1e-300)
        ratio = _log_power_ratio(recorded, residual, plain, samples)
        means = (float(ratio[zone].sum() / max(zone.sum(), 1)) for zone in (plain > 0, wide))
        fit = SourceFit(match, found, explained, *means)
        settled = not fit.quietening > best.quietening + _SETTLED
        best = fit if fit.quietening > best.quietening - _SETTLED else best
        if settled:
            break
    return best


def _fitted_zone(
    spectra: Spectra, offset: Floats, floor: Floats, velocity: float, period: float, span: float
) -> tuple[Samples, Samples]:
    """Return (trace, time) weights for where to fit, and a time that is constant along an event."""
    time, direct = spectra.time.values.astype(np.float32), (offset / velocity)[:, None].astype("f4")
    first = earliest_arrival(floor, offset, 2, velocity, period)
    end = np.minimum(np.hypot(2 * floor, direct[:, 0]) + span, time[-1] - period)[:, None]
    used = zone_below(first, 1.5, period, spectra.time) * ramp((end - time) / period)
    used *= ramp((time - _GRAZING * direct) / (5 * period))
    return used, np.sqrt(np.maximum(time**2 - (0.75 * direct) ** 2, 0))


def _whitening(
    traces: Samples, used: Samples, period: float, lags: int, spectra: Spectra
) -> Complex:
    """Return the (frequency,) prediction-error filter of some traces, of `lags` samples."""
    length = fft.next_fast_len(traces.shape[1] + lags, real=True)
    levelled = fft.rfft(traces * robust_weights(traces, used, period, smoothing=3), length)
    correlation = fft.irfft((np.abs(levelled) ** 2).sum(axis=0), length)[: lags + 1].astype(float)
    if lags < 1 or not correlation[0] > 0:
        return np.ones(spectra.bins, np.complex64)
    correlation *= np.cos(np.pi / 2 * np.arange(lags + 1) / (lags + 1)) ** 2
    correlation[0] *= 1 + _WHITE_NOISE
    taps = np.r_[1, -linalg.solve_toeplitz(correlation[:-1], correlation[1:])]
    delays = np.exp(-spectra.laplace[:, None] * spectra.time.interval * np.arange(lags + 1))
    return (delays @ taps).astype(np.complex64)


def _log_power_ratio(data: Samples, residual: Samples, weights: Samples, period: float) -> Samples:
    """Return the (trace, time) log of the local power before over after."""
    half = round(0.75 * period)
    before, after = (running_mean((part * weights) ** 2, half, 2) for part in (data, residual))
    least = 0.01 * before.sum() / max(np.count_nonzero(weights), 1) + 1e-30
    return np.log((before + least) / (after + least))


def energy(traces: Samples) -> float:
    return float(np.square(traces, dtype=float).sum())
