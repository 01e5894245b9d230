"""Autocorrelation and gapped (predictive) deconvolution, of many traces at once."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]


def autocorrelation(traces: Samples, lags: int) -> Floats:
    """Lags 0 to `lags` - 1 of each (trace, time) row, over its value at lag 0. Silence gives 0."""
    length = fft.next_fast_len(traces.shape[1] + lags, real=True)
    spectra = fft.rfft(traces.astype(float), length)
    values = fft.irfft(spectra.real**2 + spectra.imag**2, length)[:, :lags]
    return values / np.where(values[:, :1] > 0, values[:, :1], np.inf)


def levinson(column: Floats, right: Floats) -> Floats:
    """Solve one positive definite, symmetric Toeplitz system a row (Levinson, 1947)."""
    column, right = np.ascontiguousarray(column.T), np.ascontiguousarray(right.T)
    error_filter, solution = np.zeros((2, *column.shape))
    error_filter[0], power = 1, column[0].copy()
    solution[0] = right[0] / power
    for order in range(1, len(column)):
        lagged = column[order:0:-1]
        reflection = -np.einsum("kt,kt->t", error_filter[:order], lagged) / power
        error_filter[: order + 1] += reflection * error_filter[order::-1]
        power *= 1 - reflection**2
        step = (right[order] - np.einsum("kt,kt->t", solution[:order], lagged)) / power
        solution[: order + 1] += step * error_filter[order::-1]
    return solution.T


def predictable_part(
    traces: Samples, design: slice, gap: int, taps: int, prewhitening: float
) -> Samples:
    """What the lags `gap` to `gap` + `taps` - 1 predict of each trace (Peacock and Treitel, 1969).

    Each trace has its own operator, from the autocorrelation of its samples in `design`.
    """
    correlation = autocorrelation(traces[:, design], gap + taps)
    column = correlation[:, :taps].copy()
    column[:, 0] = 1 + prewhitening
    operators = levinson(column, correlation[:, gap:]).astype(np.float32)
    samples = traces.shape[1]
    length = fft.next_fast_len(samples + taps, real=True)
    convolved = fft.irfft(fft.rfft(traces, length) * fft.rfft(operators, length), length)
    return np.pad(convolved[:, : samples - gap], ((0, 0), (gap, 0)))
