"""Find spikes, and bridge them from the samples on either side."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples
from unecho.methods.conditioning.neighbours import source_distance

_BLOCK = 8
"""Samples that share one peak value in the search."""
_CONTEXT = 5
"""Blocks on either side of a spike that give its trace's level."""
_LONGEST = 12
"""Samples in the longest spike. Anything longer is a burst."""
_ORDER, _DESIGN = 10, 60
"""The length of the filter that bridges a spike, and the samples each side that it is fitted to."""


class Spike(NamedTuple):
    trace: int
    start: int
    stop: int
    ratio: float
    """Its size over that of the neighbouring traces."""


def find_spikes(
    gather: Samples, offset: NDArray[np.float64], reach: int, threshold: float
) -> list[Spike]:
    """Runs of a few samples that are `threshold` times sharper than anything around them.

    Sharpness is the absolute second difference, to which swell adds little. A spike is compared
    with its own trace before and after it, and with the four nearest traces within `reach`
    samples, where a real arrival would show as well. `gather` is (trace, time), by offset.
    """
    count, samples = gather.shape
    if count < 2 or samples < 2 * _BLOCK:
        return []
    peaks = np.zeros((count, -(-samples // _BLOCK)), np.float32)
    _block_peaks(gather, np.zeros(peaks.shape[1] * _BLOCK, np.float32), peaks)
    distance = source_distance(offset)
    levels = _outstanding(peaks, distance, -(-reach // _BLOCK), threshold)
    spikes: list[Spike] = []
    for x, block in np.argwhere(levels > 0).tolist():
        if spikes and spikes[-1].trace == x and spikes[-1].stop >= block * _BLOCK:
            continue
        level = float(levels[x, block])
        start, stop = _extent(gather[x], block * _BLOCK, level * threshold / 2)
        if not 0 < stop - start <= _LONGEST:
            continue
        at_source = bool(start < 2 * reach and np.count_nonzero(distance < distance[x]) < 2)
        if _is_no_arrival(gather, x, start, stop, threshold, at_source):
            spikes.append(Spike(x, start, stop, float(peaks[x, block]) / level))
    return spikes


def bridge(trace: NDArray[np.float32], gaps: list[tuple[int, int]]) -> None:
    """Replace each (start, stop) gap, in place, with what best fits the trace around it.

    A prediction filter is fitted to the surrounding samples, and the gap gets the values that
    make its error least (Janssen, Veldhuis and Vries, 1986).
    """
    known = np.ones(len(trace), bool)
    for start, stop in gaps:
        known[start:stop], trace[start:stop] = False, 0
    for start, stop in gaps:
        around = slice(max(start - _DESIGN, 0), stop + _DESIGN)
        part = trace[around].astype(float)
        if len(part) <= 3 * _ORDER or not part.any():
            continue
        part /= np.abs(part).max()
        rows = sliding_window_view(part, _ORDER + 1)
        whole = rows[sliding_window_view(known[around], _ORDER + 1).all(axis=1)]
        products = whole.T @ whole
        products += products[::-1, ::-1] + (1e-7 * products.trace() + 1e-12) * np.eye(_ORDER + 1)
        taps = np.linalg.solve(products, np.eye(_ORDER + 1)[0])
        errors = np.zeros((len(rows), len(part)))
        errors[np.arange(len(rows))[:, None], sliding_window_view(range(len(part)), _ORDER + 1)] = (
            taps / taps[0]
        )
        errors = np.concatenate([errors, errors[::-1, ::-1]])
        gap = errors[:, start - around.start : stop - around.start]
        normal = gap.T @ gap + 1e-6 * np.eye(stop - start)
        trace[start:stop] = np.linalg.solve(normal, -gap.T @ (errors @ trace[around]))


def _is_no_arrival(
    gather: Samples, x: int, start: int, stop: int, threshold: float, at_source: bool
) -> bool:
    """False where the samples may be real, although the neighbours do not show them.

    That is beside a mute, whose edge is sharp too, and at the source. There a spike must exceed
    all that the neighbours ever record.
    """
    sides = [side for side in range(x - 2, x + 3) if 0 <= side < len(gather) and side != x]
    around = np.r_[gather[x, max(start - 3, 0) : start], gather[x, stop : stop + 3]]
    if stop - start <= 4 and not around.any():
        return True
    hidden = not gather[sides, max(start - 1, 0) : stop + 1].any(axis=1).all()
    if not (at_source or hidden or np.count_nonzero(around == 0) > 1):
        return True
    greatest = np.median(np.abs(gather[sides]).max(axis=1))
    return bool(np.abs(gather[x, start:stop]).max() > threshold / 2 * greatest)


def _extent(trace: NDArray[np.float32], first: int, level: float) -> tuple[int, int]:
    """The samples that cause the second differences above `level` in and next to a block."""
    begin = max(first - 2 * _LONGEST, 0)
    part = trace[begin : first + _BLOCK + 2 * _LONGEST].astype(float)
    sharp = begin + 1 + np.flatnonzero(np.abs(np.diff(part, 2)) > level)
    inside = sharp[(sharp > first - _LONGEST - 2) & (sharp < first + _BLOCK + _LONGEST + 2)]
    if not len(inside):
        return 0, 0
    # A spike also bends the sample before it and the one after, unless it ends the trace.
    low, high = int(inside[0]), int(inside[-1])
    start, stop = (0 if low == 1 else low + 1), (len(trace) if high == len(trace) - 2 else high)
    return (start, stop) if stop > start else (low, high + 1)


@compiled()
def _block_peaks(gather: Samples, sharpness: Samples, peaks: Samples) -> None:
    for x in range(len(gather)):
        trace = gather[x]
        for t in range(len(trace) - 2):
            sharpness[t + 1] = abs(trace[t] + trace[t + 2] - trace[t + 1] - trace[t + 1])
        for block in range(peaks.shape[1]):
            peak = np.float32(0)
            for k in range(_BLOCK):
                peak = max(peak, sharpness[np.uintp(block * _BLOCK + k)])
            peaks[x, block] = peak


@compiled()
def _outstanding(peaks: Samples, distance: NDArray, reach: int, threshold: float) -> Samples:
    """The level around each block that exceeds it `threshold` times; 0 for the other blocks."""
    count, blocks = peaks.shape
    levels = np.zeros(peaks.shape, np.float32)
    for x in range(count):
        first = max(min(x - 2, count - 5), 0)
        near, far = (x + 1 if x == 0 else x - 1), (x - 1 if x == count - 1 else x + 1)
        slight = min(peaks[near].mean(), peaks[far].mean()) / threshold
        for block in range(blocks):
            limit = peaks[x, block] / threshold
            if limit <= max(min(peaks[near, block], peaks[far, block]), slight):
                continue
            # The second greatest of the neighbours, since one of them may be noisy.
            greatest = second = 0.0
            for side in range(first, min(first + 5, count)):
                level = 0.0
                for b in range(max(block - reach, 0), min(block + reach + 1, blocks)):
                    level = max(level, peaks[side, b] if side != x else 0.0)
                level *= max(distance[side] / distance[x], 1.0)
                greatest, second = max(greatest, level), max(second, min(greatest, level))
            level = second if count > 3 and second > 0 else greatest
            for direction in (-1, 1):  # Likewise on its own trace, which may have another spike.
                strong, total, seen = 0, 0.0, 0
                for k in range(2, 2 + _CONTEXT):
                    if 0 <= block + direction * k < blocks:
                        value = peaks[x, block + direction * k]
                        strong += value >= limit
                        total, seen = total + value * (value < limit), seen + (value < limit)
                level = max(level, np.inf if strong > 2 else total / max(seen, 1))
            if level < limit:
                levels[x, block] = max(level, slight / 10)
    return levels
