"""Local corrections to a model of one gather's multiples, made only where the data demands them.

Least-squares filters in small windows match a model to primaries as readily as to multiples. Here
each correction is set against the size that chance alone would give it, and is dropped unless it
stands well above that. Data and model are cut into overlapping windows of time and traces. In
each, with R the spectrum of data less model and M the model's, the correction is

    c(f) = sum over k of c_k b_k(f),    c_k = sum(b_k R conj(M)) / sum(b_k² |M|²),

where b_k are polynomials in frequency. The complex c_0 holds gain and phase; with c_1 it holds a
time shift. The variance of c_k follows from what the correction leaves unexplained.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.srme.spectra import Complex, Floats, Samples, ramp

WINDOW_PERIODS = 16.0
WINDOW_TRACES = 24
"""A window's size. It has about ten independent frequencies, enough to judge three terms by."""
_GATHER_RATIO = 6.0
"""A term for the whole gather is dropped unless |c|² is this many times its variance."""
_LEAST_VARIANCE = 0.002
"""A window with next to no primaries in it is no evidence for a correction of a few percent."""
_LARGEST = 2.0
"""No correction is larger than that for a reversed polarity. It would raise noise to a primary."""
_TOO_STRONG = 3.0
"""A model with this many times the data's energy in a window is wrong, and is only scaled down."""
_TOP_FREQUENCY = 3.2
"""Times the dominant frequency. Above it the model is left as it is."""
_OVERLAP = 1.5
"""By this factor a window's taper makes fewer frequencies independent."""


def adapt(data: Samples, model: Samples, used: Samples, period: float) -> Samples:
    """The (trace, time) `model`, corrected to fit `data`. Traces are in order of offset.

    `used` is 1 where the two may be compared and 0 where not, and `period` is the dominant
    period in samples. Corrections are tried for the whole gather, and then for each window.
    """
    hop = fft.next_fast_len(max(4, round(WINDOW_PERIODS * period / 2)), real=True)
    bins = min(round(2 * hop * _TOP_FREQUENCY / period), hop) + 1
    top = max(int(used.any(axis=0).argmax()) // hop - 1, 0) * hop
    if top:
        below = adapt(data[:, top:], model[:, top:], used[:, top:], period)
        return np.hstack([model[:, :top], below])
    gain = levelling_gain(data, model, used, hop)
    if gain is None:
        return model
    seen, left = (_windows(part * (gain * used), hop, bins) for part in (model, data - model))
    hats = _hats(len(data))

    def by_window(values: NDArray[Any]) -> NDArray[Any]:
        return np.tensordot(hats.astype(values.dtype), values, 1)

    cross = by_window(left * seen.conj()).astype(complex)
    power = by_window(seen.real**2 + seen.imag**2).astype(float)
    missed, modelled = by_window(np.linalg.vecdot(left, left).real), power.sum(axis=2)
    shared = cross.real.sum(axis=2)
    too_strong = (modelled > _TOO_STRONG * (missed + 2 * shared + modelled))[..., None]
    scaled_down = np.clip(shared / (modelled + 1e-300), -1, 0)[..., None]
    level = (missed + modelled)[..., None]
    weight = 1 / np.sqrt(level + 1e-3 * level.mean() + 1e-300)
    cross, power = cross * weight, power * weight
    whole = _correction(cross.sum(axis=0, keepdims=True), power.sum(axis=0, keepdims=True), (1, 2))
    correction = whole + _correction(cross - whole * power, power, (2,))
    correction /= np.maximum(np.abs(correction) / _LARGEST, 1)
    correction = np.where(too_strong, scaled_down, correction)
    if not correction.any():
        return model
    filters = np.tensordot(hats.T.astype(np.complex64), correction.astype(np.complex64), 1)
    return model + _joined(filters * _windows(model * gain, hop, bins), hop, data.shape[1]) / gain


def _correction(
    cross: NDArray[np.complex128], power: Floats, over: tuple[int, ...]
) -> NDArray[np.complex128]:
    """The shrunk correction for (offset, time, frequency) sums, shared along the axes `over`."""

    def total(values: NDArray[Any]) -> NDArray[Any]:
        return values.sum(axis=over, keepdims=True)

    tiny = 1e-12 * power.sum() + 1e-300

    def mean(values: Floats) -> Floats:
        return total(values * power) / (total(power) + tiny)

    frequency = np.arange(power.shape[2]) - mean(np.arange(power.shape[2], dtype=float))
    frequency = np.clip(frequency / np.sqrt(mean(frequency**2) + 1e-9), -2.5, 2.5)
    basis: list[Floats] = []
    for degree in range(3):
        term = frequency**degree
        for lower in basis:
            term = term - lower * mean(term * lower) / (mean(lower**2) + 1e-12)
        basis.append(term)
    norms = [total(term**2 * power) + tiny for term in basis]
    fitted = [total(term * cross) / norm for term, norm in zip(basis, norms, strict=True)]
    whole = sum(c * term for c, term in zip(fitted, basis, strict=True))
    unexplained = cross - whole * power
    independent = total(power) ** 2 / (total(power**2) + tiny**2 + 1e-300) / _OVERLAP
    inflation = _OVERLAP * independent / np.maximum(independent - len(basis), 0.1)
    correction = np.zeros(frequency.shape, complex)
    for term, norm, c in zip(basis, norms, fitted, strict=True):
        variance = inflation * total(np.abs(term * unexplained) ** 2) / norm / norm
        if len(over) > 1:
            # The jackknife: how far the term moves as each time window is left out.
            rest = norm - (term**2 * power).sum(axis=2, keepdims=True) + 1e-3 * norm
            moves = (term * unexplained).sum(axis=2, keepdims=True) / rest
            variance = np.maximum(variance, total(np.abs(moves) ** 2))
        correction += term * c * _believed(abs(c) ** 2, variance, norm)
    return correction


def _believed(size: Floats, variance: Floats, norm: Floats) -> Floats:
    """The share of each window's term that is kept, from its |c|², variance and model energy.

    By chance the ratio of |c|² to its variance is exponential. The median of n such ratios is then
    ln 2, with a standard error of 1 / sqrt(n). The windows' terms are let in as their median
    exceeds that by two to four standard errors, over the whole gather and over the offsets nearby.
    So a strong primary that happens to lie on a multiple does not count. Only windows at other
    times are independent.
    """
    ratio = size / (variance + _LEAST_VARIANCE)
    if ratio.size == 1:
        return np.maximum(1 - _GATHER_RATIO / (ratio + 1e-12), 0)
    votes = np.sqrt(norm)
    around = [slice(max(row - 1, 0), row + 2) for row in range(len(ratio))]
    nearby = np.array([weighted_quantile(ratio[rows], votes[rows], 0.5) for rows in around])
    median = np.minimum(nearby, weighted_quantile(ratio, votes, 0.5))[:, None, None]
    by_time = votes.sum(axis=0)
    error = np.linalg.norm(by_time) / by_time.sum()
    need = ramp((median - np.log(2)) / (2 * error) - 1)
    return need * (1 - 1 / np.maximum(ratio, np.maximum(median, 1)))


def weighted_quantile(values: NDArray[Any], weights: NDArray[Any], share: float) -> float:
    """Return the value below which lies some share of the weights."""
    order = np.argsort(values, axis=None)
    total = np.cumsum(weights.flat[order], dtype=float)
    return float(values.flat[order[np.searchsorted(total, share * total[-1])]])


def levelling_gain(data: Samples, model: Samples, used: Samples, hop: int) -> Samples | None:
    """(time,) a smooth gain that gives all times one level; None if there is nothing to compare."""
    count = data.shape[1]
    starts = np.arange(0, count, hop)
    size = np.add.reduceat(((np.abs(data) + np.abs(model)) * used).sum(axis=0), starts)
    number = np.add.reduceat(used.sum(axis=0), starts)
    known = size > 0
    if not known.any() or not model.any():
        return None
    level = size[known] / number[known].astype(float)
    level = np.log(level + 1e-3 * level.max())
    return np.exp(-np.interp(np.arange(count), starts[known] + hop / 2, level)).astype(np.float32)


def _hats(traces: int) -> Samples:
    """(window, trace) triangles that overlap by half, and sum to 1 at every trace."""
    count = round(2 * traces / WINDOW_TRACES)
    if count < 2:
        return np.ones((1, traces), np.float32)
    place = np.linspace(-0.5, count - 0.5, traces).clip(0, count - 1)
    return np.maximum(1 - np.abs(place - np.arange(count)[:, None]), 0).astype(np.float32)


def _taper(hop: int) -> Samples:
    return np.sin(np.pi * (np.arange(2 * hop, dtype=np.float32) + 0.5) / (2 * hop))


def _windows(traces: Samples, hop: int, bins: int) -> Complex:
    """(trace, window, frequency) spectra of windows that overlap by half."""
    padded = np.pad(traces, ((0, 0), (hop, hop + -traces.shape[1] % hop)))
    return fft.rfft(sliding_window_view(padded, 2 * hop, axis=1)[:, ::hop] * _taper(hop))[
        ..., :bins
    ]


def _joined(spectra: Complex, hop: int, count: int) -> Samples:
    """The inverse of `_windows`."""
    windows = fft.irfft(spectra, 2 * hop) * _taper(hop)
    return (windows[:, :-1, hop:] + windows[:, 1:, :hop]).reshape(len(spectra), -1)[:, :count]
