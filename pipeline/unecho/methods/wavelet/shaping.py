"""Filters that turn a source's wavelet into its first pulse, and that pulse to zero phase."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unecho.formats.signature import Signature
from unecho.methods.conditioning.mute_zones import Samples
from unecho.methods.measures import dominant_period

Floats = NDArray[np.float64]
Spectrum = NDArray[np.complex128]

_WATER_LEVEL = 1e-5
"""Frequencies under this share of the wavelet's peak power are left as they are."""
_WEAKEST_BUBBLE = 0.015
"""As a share of the first pulse's height, both smoothed."""


def bubble_period(signature: Signature) -> float | None:
    """Return the seconds from the first pulse to the bubble's, or None if there is no bubble."""
    pulse, peak = _upright(signature)
    edges = np.flatnonzero(np.r_[0, pulse, 0] < pulse[peak] / 2) - 1
    width = edges[edges > peak][0] - edges[edges < peak][-1] - 1
    smooth = ndimage.gaussian_filter1d(pulse, width / 2, mode="constant")
    peaks = 1 + np.flatnonzero((smooth[1:-1] > smooth[:-2]) & (smooth[1:-1] >= smooth[2:]))
    peaks = peaks[peaks > peak + 4 * width]
    # A pulse stands out on both sides, as the slow swing of a low-cut filter does not.
    sides = smooth.take(peaks + np.outer([-1, 1], (peaks - peak) // 6), mode="clip").max(axis=0)
    peaks = peaks[smooth[peaks] - sides > _WEAKEST_BUBBLE * smooth[peak]]
    if not len(peaks):
        return None
    return (
        float(peaks[np.argmax(smooth[peaks] > smooth[peaks].max() / 2)] - peak) * signature.interval
    )


def _upright(signature: Signature) -> tuple[Floats, int]:
    """The samples with the first pulse positive, and the place of its peak."""
    values = signature.amplitude / np.abs(signature.amplitude).max()
    rise = int(np.argmax(np.abs(values) > 0.5))
    values = values * np.sign(values[rise])
    fall = rise + int(np.argmax(np.r_[values[rise:], 0] <= 0))
    return values, rise + int(values[rise:fall].argmax())


def signature_filter(signature: Signature, frequency: Floats) -> tuple[Spectrum, Spectrum]:
    """Return the filter that removes a signature's bubble, and the spectrum of what it leaves.

        H = (P conj(S) + e) / (|S|^2 + e)

    S is the signature's spectrum and P the wanted one. The level e makes H = 1 where the source is
    weak. `frequency` runs evenly from 0 Hz to the data's Nyquist frequency.

    An array's weak bubble rides on the tail of the first pulse, which must stay, so it is taken
    out of the cepstrum. A single gun's is too strong for that, and is tapered off in time.
    """
    from scipy.signal import czt

    values, peak = _upright(signature)

    def spectrum(samples: Floats) -> Spectrum:
        turn = np.exp(-2j * np.pi * frequency[1] * signature.interval)
        sums = czt(samples, len(frequency), turn) * (frequency * signature.interval <= 0.5)
        return np.asarray(sums * np.exp(-2j * np.pi * frequency * signature.start))

    whole, period = spectrum(values), bubble_period(signature)
    if period is None:
        return np.ones_like(whole), whole
    lag = (np.arange(len(values)) - peak) * signature.interval / period
    tapered = spectrum(values * np.sin(np.pi / 2 * np.clip((0.85 - lag) / 0.4, 0, 1)) ** 2)
    strong = np.clip((values[lag > 0.6].max() - 0.2) / 0.1, 0, 1)
    power = np.abs(whole) ** 2
    weak = whole * _without_echoes(power, 2 * frequency[-1] * period)
    # Well below the bubble's frequency, a taper would only add a bias that no source has.
    level = power.max() * (_WATER_LEVEL + strong * np.exp(-((5 * frequency * period) ** 2)))
    response = ((strong * tapered + (1 - strong) * weak) * whole.conj() + level) / (power + level)
    return response, response * whole


def _without_echoes(power: Floats, period: float) -> Spectrum:
    """The minimum-phase filter that removes a cepstrum's peaks at multiples of `period` samples.

    They are measured from a smooth curve through the cepstrum midway between them.
    """
    from scipy.interpolate import CubicSpline

    cepstrum = fft.irfft(np.log(power + _WATER_LEVEL * power.max()))
    lag = np.arange(len(cepstrum))
    knots = period * np.r_[0.6, np.arange(1.5, max(len(power) / period, 2))]
    between = np.interp(knots, lag, ndimage.gaussian_filter1d(cepstrum * lag, period / 12))
    peaks = cepstrum - CubicSpline(knots, between)(lag) / np.maximum(lag, 1)
    used = np.clip((lag / period - 0.6) / 0.2, 0, 1) * (lag < min(knots[-1], len(power)))
    return np.asarray(np.exp(-fft.rfft(peaks * used)))


def minimum_phase_pulse(traces: Samples, length: int) -> Spectrum:
    """Return the spectrum, for `length` samples, of the minimum-phase pulse that some traces hold.

    The earth's reflectivity is taken to be white. The mean power spectrum of the (trace, time)
    samples is smoothed, and given the phase that its logarithm implies (Kolmogorov, 1939).
    """
    ramp = np.arange(traces.shape[1], dtype=float)
    gained = traces * ramp * np.minimum(ramp[::-1] / (0.1 * len(ramp)), 1)
    gained /= np.maximum(np.linalg.norm(gained, axis=1, keepdims=True), 1e-300)
    power = (np.abs(fft.rfft(gained, length)) ** 2).mean(axis=0)
    cepstrum = fft.irfft(np.log(power + 1e-9 * power.max()), length)
    lag = np.arange(length) / min(8 * dominant_period(np.diff(gained)), length / 2)
    cepstrum *= np.cos(np.pi / 2 * np.minimum(lag, 1)) ** 2
    cepstrum[0] /= 2
    return np.asarray(np.exp(fft.rfft(cepstrum)))


def to_zero_phase(pulse: Spectrum) -> Spectrum:
    """Return the filter conj(P) / |P|, which fades out where the pulse P has no energy."""
    power = np.abs(pulse) ** 2
    return np.asarray(pulse.conj() / np.sqrt(power + 0.1 * _WATER_LEVEL * power.max()))
