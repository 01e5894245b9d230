"""Fit a few traces with plane waves that are sparse in time and angle: plain, and in vector lanes.

The method is accelerated iterative thresholding (Beck and Teboulle, 2009), with a preconditioner
for each frequency. With A the operator, P the preconditioner and d the data, each iteration is

    z = v + A* P known(d - A v)       move to the nearest model that fits the recorded samples
    m = z max(1 - threshold / e, 0)   in time, where e is the power around each sample of z
    v = m + k / (k + 3) (m - m_last)  at iteration k
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.compiling import compiled
from unecho.methods.simd import fft as lane_fft
from unecho.methods.simd import lanes
from unecho.methods.simd.lanes import (
    LANES,
    complex_lanes,
    conj,
    positive,
    real,
    real_lanes,
    reciprocal,
    transpose,
)

Spectra = NDArray[np.complex64]
Samples = NDArray[np.float32]

_SURROUNDINGS = 0.3
"""The weight in e of the mean power nearby. It keeps an event's bubble at the event's angle."""


class Problem(NamedTuple):
    """Frequencies count from 0. There are up to 16 traces, and a multiple of 16 waves."""

    data: Spectra
    """(frequency, trace)."""
    known: Samples
    """(2 times, trace), over one period of the transform: 1 where recorded, 0 where not."""
    operator: Spectra
    """(frequency, trace, wave)."""
    preconditioner: Spectra
    """(frequency, trace, trace)."""
    thresholds: Samples
    """(iteration, time). The number of times is a product of 2, 3 and 5."""
    decay: float
    """The factor by which a sample's share in the mean power nearby falls with each time."""


def plain_sparse_fit(problem: Problem) -> Spectra:
    """Return the (frequency, wave) spectra of the plane waves, in plain NumPy."""
    data, known, operator, preconditioner, thresholds, decay = problem
    frequencies, times = len(data), thresholds.shape[1]
    lags = np.subtract.outer(np.arange(times), np.arange(times))
    causal = (1 - decay) * decay ** np.abs(lags) * (lags >= 0)
    nearby = causal.T @ causal

    def fitted(model: Spectra) -> Spectra:
        misfit = fft.irfft(data - np.einsum("fxp,fp->fx", operator, model), 2 * times, axis=0)
        misfit = fft.rfft(misfit * known, axis=0)[:frequencies]
        weighted = np.einsum("fxy,fy->fx", preconditioner, misfit)
        return model + np.einsum("fxp,fx->fp", operator.conj(), weighted)

    last = ahead = np.zeros((frequencies, operator.shape[2]), np.complex64)
    for k, threshold in enumerate(thresholds):
        waves = fft.ifft(fitted(ahead), times, axis=0, norm="forward")
        power = np.abs(waves) ** 2
        power += _SURROUNDINGS * nearby @ power + 1e-20
        waves *= np.maximum(1 - threshold[:, None] / power, 0)
        model = fft.fft(waves, axis=0, norm="forward")[:frequencies]
        ahead, last = model + k / (k + 3) * (model - last), model
    return fitted(ahead)


def sparse_fit(problem: Problem) -> Spectra:
    """Return the (frequency, wave) spectra of the plane waves, working on 16 waves at once."""
    frequencies, traces, waves = problem.operator.shape
    groups, times = waves // LANES, problem.thresholds.shape[1]
    known = lanes.zeros(2 * times, LANES)
    known[:, :traces] = problem.known / times
    ahead, last = lanes.zeros(2, groups, frequencies, 2, LANES)
    fit_arguments = (
        _in_lanes(problem.data),
        known,
        _in_lanes(problem.operator),
        _in_lanes(problem.preconditioner.transpose(0, 2, 1)),
        lane_fft.tables(2 * times),
        lanes.empty(2 * times, 2, LANES),
        lanes.zeros(2, LANES, 2, LANES),
    )
    shrink_arguments = (
        np.float32(problem.decay),
        lane_fft.tables(times),
        lanes.empty(times, 2, LANES),
        lanes.empty(times, LANES),
    )
    for k, threshold in enumerate(problem.thresholds):
        _fit(ahead, *fit_arguments)
        for group in range(groups):
            _shrink(ahead[group], last[group], threshold, k / (k + 3), *shrink_arguments)
    _fit(ahead, *fit_arguments)
    return lanes.unpack(ahead).T


def _in_lanes(values: Spectra) -> lanes.Packed:
    """(..., count) complex values as (..., group, 2, LANES), filled up with zeros."""
    *rows, count = values.shape
    groups = lanes.groups(count)
    packed = (lanes.zeros if count % LANES else lanes.empty)(*rows, groups, 2, LANES)
    for part, source in enumerate((values.real, values.imag)):
        packed[..., part, : count // groups] = source.reshape(*rows, groups, -1)
    return packed


@compiled(error_model="numpy", _nrt=False)
def _fit(model, data, known, operator, preconditioner, fourier, signal, squares):  # type: ignore[no-untyped-def]
    """Add A* P known(d - A v) to the model v. Lanes hold waves in A and v, and traces in d."""
    frequencies, traces, groups = operator.shape[:3]
    v, d, a = complex_lanes(model), complex_lanes(data), complex_lanes(operator)
    misfit, square, parts = complex_lanes(signal), complex_lanes(squares), real_lanes(squares)
    zero = real(d[0]) * 0
    for t in range(len(signal)):
        misfit[t] = zero
    for f in range(1, frequencies):
        for x in range(traces):
            total = zero
            for g in range(groups):
                total += a[(f * traces + x) * groups + g] * v[g * frequencies + f]
            square[x] = total
        # Exchanging lanes and rows turns each trace's sum over its lanes into a sum over rows.
        for part in (0, LANES):
            transpose(parts, part, 2 * LANES, parts, 2 * LANES * LANES + part, 2 * LANES)
        total = d[f]
        for row in range(LANES, 2 * LANES):
            total -= square[row]
        misfit[fourier.place[f]] = total
    lane_fft.inverse_fft(signal, fourier)
    recorded = real_lanes(known)
    for t in range(len(signal)):
        misfit[t] = real(misfit[t]) * recorded[t]
    lane_fft.fft(signal, fourier)
    p = complex_lanes(preconditioner)
    for f in range(1, frequencies):
        at, total = fourier.place[f], zero
        for x in range(traces):
            total += p[f * traces + x] * complex(signal[at, 0, x], signal[at, 1, x])
        misfit[at] = total
        for g in range(groups):
            total = v[g * frequencies + f]
            for x in range(traces):
                weighted = complex(signal[at, 0, x], signal[at, 1, x])
                total += conj(a[(f * traces + x) * groups + g]) * weighted
            v[g * frequencies + f] = total


@compiled(error_model="numpy", _nrt=False)
def _shrink(ahead, last, threshold, momentum, decay, fourier, signal, means):  # type: ignore[no-untyped-def]
    """Threshold one group of waves in time, and step ahead from the `last` model."""
    v, before = complex_lanes(ahead), complex_lanes(last)
    waves, mean = complex_lanes(signal), real_lanes(means)
    zero, times = real(v[0]) * 0, len(signal)
    for f in range(times):
        waves[fourier.place[f]] = v[f] if f < len(ahead) else zero
    lane_fft.inverse_fft(signal, fourier)
    running = zero
    for t in range(times):
        running = real(running * decay + waves[t] * conj(waves[t]) + 1e-20)
        mean[t] = running
    running, share = zero, _SURROUNDINGS * (1 - decay) ** 2
    for t in range(times - 1, -1, -1):
        running = real(running * decay + mean[t])
        power = waves[t] * conj(waves[t]) + running * share
        waves[t] = waves[t] * positive(1 - reciprocal(power) * threshold[t])
    lane_fft.fft(signal, fourier)
    for f in range(len(ahead)):
        model = waves[fourier.place[f]] * (1 / times)
        v[f], before[f] = model + (model - before[f]) * momentum, model
