"""The Radon operators as dense matrices, and the Fourier transforms around them.

Times and delays are in seconds and frequencies in Hz. Signals are (row, time), where a row is a
trace of a gather or a curvature of a panel. Their spectra are (frequency, row).
"""

import numpy as np
from numpy.typing import NDArray

Real = NDArray[np.floating]
Complex = NDArray[np.complexfloating]


def spectra(signals: Real, length: int, bins: slice) -> Complex:
    """Some frequencies of signals that are padded with zeros to `length` samples."""
    return np.fft.rfft(signals, length)[:, bins].T


def signals(spectra: Complex, length: int, bins: slice) -> Real:
    """The signals of `length` samples that hold these frequencies and no others."""
    whole = np.zeros((spectra.shape[1], length // 2 + 1), complex)
    whole[:, bins] = spectra.T
    return np.fft.irfft(whole, length)


def shift_matrices(delays: Real, frequencies: Real) -> Complex:
    """L[f, x, j] = exp(-2 pi i f delay[x, j]), for curves t = tau + delay (Hampson, 1986).

    `delays` is (trace, curvature). At each frequency the gather is d = L m.
    """
    return np.exp(-2j * np.pi * frequencies[:, None, None] * delays)


def hyperbolic_matrix(a: Real, b: Real, times: Real, band: tuple[float, float]) -> Real:
    """L[x, t, j, tau] for the curves T^2 = tau^2 + 2 b[j, x] tau + a[j, x].

    Each panel sample adds one impulse of the band to each trace (Thorson and Claerbout, 1985):

        d(x, t) = sum over j and tau of m(j, tau) dT/dtau impulse(t - T)

    The weight dT/dtau, at most 2, gives an event the panel's amplitude at every offset. Intercepts
    before time zero and arrivals outside the record add nothing.
    """
    interval, a, b = times[1] - times[0], a.T[..., None], b.T[..., None]
    arrival = np.sqrt(np.maximum(times**2 + 2 * b * times + a, 1e-12))
    inside = (times >= 0) & (arrival >= times[0]) & (arrival < times[-1] + interval)
    weight = np.clip((times + b) / arrival, 0, 2) * inside
    lag = times[:, None, None] - arrival[:, None]
    below_low, below_high = (2 * f * interval * np.sinc(2 * f * lag) for f in band)
    return (below_high - below_low) * weight[:, None]
