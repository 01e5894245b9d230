"""The inverse of the source, fitted to the control shots and their predicted terms."""

import math
from dataclasses import dataclass, replace

import numpy as np

from unecho.methods.srme.matching import (
    Match,
    fit_filters,
    inverse_wavelets,
    robust_weights,
    short_filters,
    smoothed,
)
from unecho.methods.srme.prediction import sum_of_terms
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.spectra import Complex, Floats, Samples, ramp

_WIDEST = 1.07
"""Times up to this multiple of the direct wave's are left out of the fit: waves that run along the
surface need more than a first-order obliquity factor."""
_DIVERGED = 1.01
"""A round is rejected if it leaves this much more energy than the best."""
_OBLIQUITY_LIMIT = 0.8
"""Ghosts at source and receiver give about +0.5, and no ghosts -0.5."""


@dataclass(frozen=True, eq=False)
class Controls:
    """Traces of the control shots, along the first axis of each array."""

    data: Complex
    terms: Complex
    """(trace, 2, order, frequency): each term, and its `Predictor.steep_part`."""
    offset: Floats
    floor: Floats


@dataclass(frozen=True, eq=False)
class SourceFit:
    """The factor a(f) (1 + obliquity sin²θ) of each bounce, for a wave at θ from the vertical."""

    inverse_wavelet: Match
    obliquity: float
    orders: int
    """The number of terms that goes with it."""
    explained: float
    """The share of the controls' weighted energy that it removes."""
    quietening: float
    """The mean log of the local power before over after. Strong primaries hardly bear on it, so it
    tells two fits apart more surely than `explained` does."""


def fit_source(predictor: Predictor, controls: list[Controls], span: float) -> SourceFit:
    """The fit over `span` seconds from the first multiple.

    Each round fits the filter to the sum of one more term, formed with the filter of the round
    before (Berkhout and Verschuur, 1997), and then the obliquity to what is left.
    """
    if not controls:
        return SourceFit(Match(np.zeros(1), np.zeros((1, 1)), 0.0), 0.0, 1, 0.0, 0.0)
    spectra, period = predictor.spectra.coarsest(), predictor.period
    interval, gain = spectra.time.interval, spectra.spreading
    terms, steep = np.concatenate([c.terms for c in controls]).transpose(1, 2, 0, 3)
    data = spectra.inverse(np.concatenate([c.data for c in controls]))
    offset, floor = (np.concatenate([getattr(c, n) for c in controls]) for n in ("offset", "floor"))
    used, event_time = _fitted_zone(predictor, offset, floor, span)
    candidates = inverse_wavelets(period, 0.6 * floor.min() - period)
    if predictor.method == "water_layer":
        # Only a strength and a small shift: a longer filter would act as a deconvolution.
        candidates = short_filters(period, interval)

    plain = robust_weights(data, used, period / interval)
    before = _weighted_energy(data, plain) + 1e-300
    weights, inverse, obliquity = plain, np.zeros(spectra.bins, np.complex64), 0.0
    rounds: list[tuple[float, SourceFit]] = []
    for orders in [*range(1, len(terms) + 1), len(terms)]:
        oblique = terms[:orders] + np.float32(obliquity) * steep[:orders]
        model = spectra.inverse(sum_of_terms(oblique, inverse))[None] * gain
        match = fit_filters(
            data * gain, model, weights / gain, event_time, interval, period, candidates
        )
        inverse = match.response(spectra.laplace)[0]
        multiples, change = (
            spectra.inverse(inverse * sum_of_terms(part, inverse))
            for part in (oblique, steep[:orders])
        )
        residual = data - multiples
        left = _weighted_energy(residual, plain) / before
        if not math.isfinite(left) and rounds:
            break
        # The fit's own figure rests on the weights and the sum of the round before.
        explained = min(match.explained, 1 - left)
        quietening = _quietening(data, residual, plain, used, period / interval)
        rounds.append((left, SourceFit(match, obliquity, orders, explained, quietening)))
        if match.explained <= 0:
            break
        weights = robust_weights(residual, used, period / interval)
        if predictor.method == "surface" and orders >= min(2, len(terms)):
            columns = np.stack([(part * weights).ravel() for part in (change, multiples)], axis=1)
            obliquity += np.linalg.lstsq(columns.astype(float), (residual * weights).ravel())[0][0]
            obliquity = float(np.clip(obliquity, -_OBLIQUITY_LIMIT, _OBLIQUITY_LIMIT))
    least = min(left for left, _ in rounds)
    return [fit for left, fit in rounds if not left > _DIVERGED * least][-1]


def _fitted_zone(
    predictor: Predictor, offset: Floats, floor: Floats, span: float
) -> tuple[Samples, Samples]:
    """(trace, coarse time): where the fit is made, and a time that is constant along an event."""
    coarse, period = replace(predictor, spectra=predictor.spectra.coarsest()), predictor.period
    time = coarse.spectra.time.values.astype(np.float32)
    used = np.empty((len(offset), len(time)), np.float32)
    for value in np.unique(floor):
        own = offset[floor == value]
        start, stop = (coarse.below(value, own, 2, lead) for lead in (1.5, -span / period))
        used[floor == value] = start * (1 - stop)
    direct = (offset / predictor.floor.water_velocity).astype(np.float32)[:, None]
    end = predictor.spectra.time.values[predictor.recorded - 1]
    used *= ramp((time - _WIDEST * direct) / (5 * period)) * ramp((end - time) / period - 1)
    return used, np.sqrt(np.maximum(time**2 - (0.75 * direct) ** 2, 0))


def _quietening(
    data: Samples, residual: Samples, weights: Samples, used: Samples, period: float
) -> float:
    before, after = (smoothed((part * weights) ** 2, 1.5 * period) for part in (data, residual))
    least = 0.01 * before.mean() + 1e-30
    return float(np.sum(np.log((before + least) / (after + least)) * used) / max(used.sum(), 1))


def _weighted_energy(traces: Samples, weights: Samples) -> float:
    return float(np.square(traces * weights, dtype=float).sum())
