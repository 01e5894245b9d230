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
    traces: NDArray[Any],
    half: int,
    floor: float,
    *,
    together: bool = False,
    within: tuple[NDArray[np.intp], NDArray[np.intp]] | None = None,
) -> NDArray[np.float32]:
    """Return the level by which AGC divides: the rms of the non-zero samples in a running window.

    Args:
        traces: (trace, time).
        half: The window takes this many samples on either side of its centre.
        floor: The least level, as a share of the rms of the whole trace. It hides the rounding of
            the sums if it is 1e-5 or more.
        together: Measure one level for all the traces, which leaves their ratios as they are.
        within: For each level, the first sample that counts and the one after the last. Samples
            outside get the level at the edge.

    Returns:
        (trace, time), or (1, time) if `together`. It is 1 on a trace of zeros.
    """
    count = traces.shape[-1]
    rows: NDArray[Any] = np.ascontiguousarray(traces).reshape(-1, count)
    rows = rows[None] if together else rows[:, None]
    first, stop = within or (np.zeros(len(rows), np.intp), np.full(len(rows), count, np.intp))
    levels = np.empty((len(rows), count), np.float32)
    _running_rms(rows, first, stop, min(int(half), count), floor, levels)
    return levels if together else levels.reshape(traces.shape)


@compiled(error_model="numpy", fastmath={"contract", "arcp", "nnan"})
def _running_rms(
    groups: NDArray[Any],
    first: NDArray[np.intp],
    stop: NDArray[np.intp],
    half: int,
    floor: float,
    levels: NDArray[Any],
) -> None:
    """Each of the (group, trace, time) groups has one level, from differences of running totals."""
    width = 2 * half + 1
    energy, heard = np.zeros(levels.shape[1] + width), np.zeros(levels.shape[1] + width, np.int32)
    for x in range(len(groups)):
        row = levels[x, first[x] : stop[x]]
        count, total, samples = len(row), 0.0, 0
        for member in range(groups.shape[1]):
            trace, own, own_samples = groups[x, member, first[x] : stop[x]], 0.0, 0
            for t in range(count):
                own, own_samples = own + np.float64(trace[t]) ** 2, own_samples + (trace[t] != 0)
                at = np.uintp(t + half + 1)
                energy[at] = own + energy[at] if member else own
                heard[at] = own_samples + heard[at] if member else own_samples
            total, samples = total + own, samples + own_samples
        if not total > 1e-50 * samples:
            levels[x] = 1
            continue
        energy[count + half + 1 :], heard[count + half + 1 :] = total, samples
        share, rms, least = samples / total, np.sqrt(total / samples), np.float32(floor**2)
        for t in range(count):
            end = np.uintp(t + width)
            power = np.float32((energy[end] - energy[t]) * share)
            power /= np.float32(max(heard[end] - heard[t], 1))
            row[t] = np.float32(rms) * np.sqrt(max(power, least))
        levels[x, : first[x]], levels[x, stop[x] :] = row[0], row[-1]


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
