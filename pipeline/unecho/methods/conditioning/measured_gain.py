"""Gains that are measured on the data."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples, soft_mute_edges

_LEAST_POWER = 1e-10
"""No window is lifted as if it had less than this share of its trace's mean power."""


def automatic_gain(traces: Samples, interval: float, window: float) -> Samples:
    """(trace, time) factors: 1 over the rms of the unmuted samples in a centred window.

    `interval` and `window` are in seconds. A mute that is small but not zero gets the factor at
    its edge, and so stays small.
    """
    factors = np.ones(traces.shape, np.float32)
    first, stop = soft_mute_edges(traces, interval)
    energy, fold = np.zeros((2, traces.shape[1] + 1))
    half = max(round(window / interval / 2), 1)
    _automatic_gain(traces, first, stop, half, energy, fold, factors)
    return factors


def balancing_gain(traces: Samples, interval: float) -> NDArray[np.float32]:
    """(trace,) factors: 1 over the rms of each trace's unmuted samples."""
    first, stop = soft_mute_edges(traces, interval)
    factors = np.ones(len(traces), np.float32)
    _balancing_gain(traces, first, stop, factors)
    return factors


@compiled(fastmath={"contract", "arcp", "nnan"}, error_model="numpy")
def _automatic_gain(traces, first, stop, half, energy, fold, factors):  # type: ignore[no-untyped-def]
    for x in range(len(traces)):
        trace, row = traces[x, first[x] : stop[x]], factors[x, first[x] : stop[x]]
        count, total, heard = len(trace), 0.0, 0
        for t in range(count):
            total += np.float64(trace[t]) ** 2
            heard += trace[t] != 0
            energy[t + 1], fold[t + 1] = total, heard
        if total < 1e-50:
            continue
        mean = total / heard
        for t in range(count):
            low, high = np.uintp(max(t - half, 0)), np.uintp(min(t + half + 1, count))
            samples = fold[high] - fold[low]
            power = np.float32((energy[high] - energy[low]) / mean) / np.float32(max(samples, 1))
            row[t] = max(power, np.float32(_LEAST_POWER)) if samples else np.float32(1)
        scale = np.float32(1 / np.sqrt(mean))
        for t in range(count):
            row[t] = scale / np.sqrt(row[t])
        factors[x, : first[x]] = row[0]
        factors[x, stop[x] :] = row[-1]


@compiled(fastmath={"reassoc"})
def _balancing_gain(traces, first, stop, factors):  # type: ignore[no-untyped-def]
    for x in range(len(traces)):
        trace = traces[x, first[x] : stop[x]]
        total, heard = 0.0, 0
        for t in range(len(trace)):
            total += np.float64(trace[t]) ** 2
            heard += trace[t] != 0
        if total > 1e-60:
            factors[x] = np.sqrt(heard / total)
