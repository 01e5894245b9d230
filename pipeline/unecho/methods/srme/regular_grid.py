"""Traces at evenly spaced positions, from those that were recorded, and back."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.interpolation import HALF, SINC_TABLE, sinc_at
from unecho.methods.srme.spectra import Floats, Samples

SOUND_LEVELS = (0.25, 3.0)
"""A trace is left out of predictions and fits if its relative level is outside these."""
_COINCIDENT = 0.03
"""Positions this share of the spacing apart are one."""
_STEERING_VELOCITY = 1.2
"""Times the water's. Its slopes lie midway between those of the sea floor and of deep events."""


def interpolation_weights(
    known: Floats, wanted: Floats, spacing: float, taps: int
) -> tuple[NDArray[np.intp], Samples]:
    """For each wanted position, the `taps` known ones around it and their weights, summing to 1.

    `known` ascends, about `spacing` apart. The weights are those of ordinary kriging, with a
    covariance that is band-limited to 60% of the Nyquist wavenumber, plus two longer ones that
    make the weights linear across a hole. Beyond either end, the end's value is held.
    """
    taps = min(taps, len(known))
    wanted = np.clip(wanted, known[0], known[-1])
    first = np.clip(np.searchsorted(known, wanted) - taps // 2, 0, len(known) - taps)
    index = first[:, None] + np.arange(taps)
    distance = (known[index] - wanted[:, None]) / spacing
    weights = np.eye(taps)[np.abs(distance).argmin(axis=1)]
    between = np.abs(distance).min(axis=1) > _COINCIDENT
    if between.any():
        distance = distance[between]
        system = np.ones((len(distance), taps + 1, taps + 1))
        system[:, :-1, :-1] = _covariance(distance[:, :, None] - distance[:, None])
        system += np.diag([1e-4] * taps + [-1])
        target = np.pad(_covariance(distance), ((0, 0), (0, 1)), constant_values=1)
        weights[between] = np.linalg.solve(system, target[..., None])[:, :-1, 0]
    return index, weights.astype(np.float32)


def _covariance(distance: Floats) -> Floats:
    band_limited = np.sinc(0.6 * distance) * np.exp(-((distance / 6) ** 2))
    return band_limited + 2 * np.exp(-((distance / 4) ** 2)) - 0.02 * np.abs(distance)


def along_line(known: Floats, wanted: Floats, spacing: float) -> sparse.csr_array:
    """The (wanted, known) matrix that interpolates between shots, at a constant offset."""
    index, weights = interpolation_weights(known, wanted, spacing, 6)
    starts = np.arange(0, index.size + 1, index.shape[1])
    matrix = sparse.csr_array((weights.ravel(), index.ravel(), starts), (len(wanted), len(known)))
    matrix.eliminate_zeros()
    return matrix


def along_cable(
    traces: Samples, known: Floats, wanted: Floats, spacing: float, time: TimeAxis, water: float
) -> Samples:
    """(wanted, time) from (known, time) traces of one gather, whose absolute offsets ascend.

    out(h, t) = sum of w_i d(h_i, t + p (h_i - h)), where p = h / (v² t) is the slope of a
    hyperbola, so that steep events are not aliased. `water` is the water's velocity. Offsets more
    than `spacing` beyond the farthest trace get zeros.
    """
    index, weights = interpolation_weights(known, wanted, spacing, 4)
    weights[wanted > known[-1] + spacing] = 0
    step = known[index] - wanted[:, None]
    step[np.abs(step) <= _COINCIDENT * spacing] = 0
    slope = (known[index] + wanted[:, None]) / 2 / (_STEERING_VELOCITY * water) ** 2
    output = np.zeros((len(wanted), time.count), np.float32)
    _sum_along_slopes(
        np.require(traces, np.float32, ["C", "W"]),
        index,
        weights,
        step / time.interval,
        slope,
        1 / np.maximum(time.values, time.interval),
        1 / (_STEERING_VELOCITY * water),
        SINC_TABLE,
        output,
    )
    return output


@compiled(error_model="numpy", fastmath={"reassoc", "contract"})
def _sum_along_slopes(
    traces: Samples,
    index: NDArray[np.intp],
    weights: Samples,
    step: Floats,
    slope: Floats,
    reciprocal_time: Floats,
    steepest: float,
    table: Samples,
    output: Samples,
) -> None:
    count = traces.shape[1]
    padded = np.zeros(count + 2 * HALF, np.float32)
    for row in range(len(output)):
        target = output[row]
        for tap in range(index.shape[1]):
            source, weight = traces[index[row, tap]], weights[row, tap]
            if weight == 0:
                continue
            if step[row, tap] == 0:
                for t in range(count):
                    target[t] += weight * source[t]
                continue
            for t in range(count):
                padded[HALF + t] = source[t]
            for t in range(count):
                at = t + step[row, tap] * min(slope[row, tap] * reciprocal_time[t], steepest)
                if 0 <= at <= count - 1:
                    target[t] += weight * sinc_at(padded, at, table)


def level_among_neighbours(traces: Samples, time: TimeAxis) -> Floats:
    """Return each trace's rms, after a gain by time, over the median of the seven around it."""
    gained = traces / (np.abs(traces).max() or 1) * np.maximum(time.values, 0).astype(np.float32)
    rms = np.sqrt(np.einsum("xt,xt->x", gained, gained).astype(float))
    usual = ndimage.median_filter(rms, 7, mode="mirror")
    return np.divide(rms, usual, out=np.zeros_like(rms), where=usual > 0)
