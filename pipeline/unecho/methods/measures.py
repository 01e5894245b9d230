"""Measures that many methods take of traces: running sums, the level for AGC, and the period."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled


def running_sum(values: NDArray[Any], half: int) -> NDArray[Any]:
    """Return the sum of each sample and `half` on either side of it, along the last axis.

    Samples beyond the ends count as 0. The result is float64 if the values are, or else float32.
    Nothing is subtracted, so loud samples leave no rounding error in the quiet ones after them.
    """
    dtype = np.float64 if values.dtype == np.float64 else np.float32
    sums = np.empty(values.shape, dtype)
    if values.size:
        count = values.shape[-1]
        rows = np.ascontiguousarray(values, dtype).reshape(-1, count)
        _running_sum(rows, min(int(half), count), sums.reshape(rows.shape))
    return sums


@compiled()
def _running_sum(rows: NDArray[Any], half: int, sums: NDArray[Any]) -> None:
    """Cut each row into parts one window long. A window is one part's tail and the next's head."""
    width, count = 2 * half + 1, rows.shape[1]
    length = (count // width + 2) * width
    padded, heads, tails = np.zeros(length), np.empty(length), np.empty(length)
    for x in range(len(rows)):
        for t in range(count):
            padded[np.uintp(half + t)] = rows[x, t]
        for start in range(0, length, width):
            head = tail = 0.0
            for k in range(width):
                early, late = np.uintp(start + k), np.uintp(start + width - 1 - k)
                heads[early] = head
                head += padded[early]
                tail += padded[late]
                tails[late] = tail
        for t in range(count):
            sums[x, t] = tails[t] + heads[np.uintp(t + width)]


def running_mean(values: NDArray[Any], half: int, passes: int = 1) -> NDArray[Any]:
    """Return `running_sum` over the number of samples in it. Two passes make a triangle."""
    counts = running_sum(np.ones(values.shape[-1], np.float32), half)
    for _ in range(passes):
        values = running_sum(values, half)
        values /= counts
    return values


def running_rms(
    traces: NDArray[Any], half: int, floor: float, *, together: bool = False
) -> NDArray[np.float32]:
    """Return the level by which AGC divides: the rms of the non-zero samples in a running window.

    Args:
        traces: (trace, time).
        half: The window takes this many samples on either side of its centre.
        floor: The least level, as a share of the rms of the whole trace.
        together: Measure one level for all the traces, which leaves their ratios as they are.

    Returns:
        (trace, time), or (1, time) if `together`. It is 1 on a trace of zeros.
    """
    rows: NDArray[Any] = np.ascontiguousarray(traces).reshape(-1, traces.shape[-1])
    rows = rows[None] if together else rows[:, None]
    levels = np.ones((len(rows), rows.shape[2]), np.float32)
    _running_rms(rows, min(int(half), rows.shape[2]), floor, levels)
    return levels if together else levels.reshape(traces.shape)


@compiled(error_model="numpy", fastmath={"reassoc", "contract", "arcp", "nnan"})
def _running_rms(groups: NDArray[Any], half: int, floor: float, levels: NDArray[Any]) -> None:
    """Each of the (group, trace, time) groups has one level."""
    values, sums = np.empty((2, levels.shape[1])), np.empty((2, levels.shape[1]))
    for x in range(len(groups)):
        values[:] = 0
        power, heard, energy, count = values[0], values[1], 0.0, 0.0
        for trace in groups[x]:
            for t in range(len(trace)):
                square, is_heard = np.float64(trace[t]) ** 2, np.float64(trace[t] != 0)
                power[t], heard[t] = power[t] + square, heard[t] + is_heard
                energy, count = energy + square, count + is_heard
        if energy > 1e-50 * count:
            _running_sum(values, half, sums)
            least = floor**2 * energy / count
            for t in range(len(power)):
                levels[x, t] = np.sqrt(max(sums[0, t] / max(sums[1, t], 1.0), least))


def dominant_period(traces: NDArray[Any], *, each: bool = False) -> Any:
    """Return the period, in samples, of the sinusoid that changes as fast as the traces do.

        T = 2 pi sqrt(sum of d[t]^2 / sum of (d[t + 1] - d[t])^2)

    `traces` is (..., time). The result is one number, or with `each` one for each trace. It is
    infinite where nothing changes. White noise shortens it, and swell lengthens it.
    """
    rows = np.ascontiguousarray(traces).reshape(math.prod(traces.shape[:-1]), traces.shape[-1])
    energy, change = _energy_and_change(rows).reshape(2, *traces.shape[:-1])
    if not each:
        energy, change = energy.sum(), change.sum()
    ratio = np.divide(energy, change, out=np.full(np.shape(energy), np.inf), where=change > 0)
    periods = 2 * np.pi * np.sqrt(ratio)
    return periods if each else float(periods)


@compiled(fastmath={"reassoc", "contract"})
def _energy_and_change(rows: NDArray[Any]) -> NDArray[np.float64]:
    sums = np.zeros((2, len(rows)))
    for x in range(len(rows) if rows.shape[1] else 0):
        row = rows[x]
        energy, change = np.float64(row[0]) ** 2, 0.0
        for t in range(len(row) - 1):
            value = np.float64(row[np.uintp(t + 1)])
            energy += value * value
            change += (value - row[t]) ** 2
        sums[0, x], sums[1, x] = energy, change
    return sums
