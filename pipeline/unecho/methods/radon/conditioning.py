"""What is done to a gather before its transform: mutes and outliers filled, amplitudes levelled."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import leading_zeros, soft_mute_edges
from unecho.methods.measures import running_mean, running_rms
from unecho.methods.radon.definition import Samples
from unecho.methods.radon.outliers import GOOD, WEAK, WINDOW, measure_windows, silenced

_ABRUPT = 1e-3
"""Beside a mute there is a sample above this share of the gather's rms, and not a faded tail."""
_TREND = 1 / 7
"""The standard deviation of the Gaussian that finds the amplitudes' trend, as a share of the
record. A gain that changes along a multiple gives it a false AVO: half this cost one earth 2 dB."""
_FAINTEST = 1e-4
"""No part of a gather is raised to the level of another by more than the inverse of this."""


@dataclass(frozen=True)
class Conditioning:
    """How gathers are made ready for a fit."""

    exclude_outliers: bool = False
    soft_mutes: bool = False
    """Whether mutes that are small but not zero count as mutes. It suits flat events only: before
    NMO, the quiet above a far trace's first arrival is data."""
    level_trend: bool = False
    """Whether to take out the slow change of amplitude with time."""
    agc: int = 0
    """Half the window, in samples, of a gain control that takes the place of that."""


@dataclass(frozen=True, eq=False)
class Conditioned:
    """One gather's chosen traces, from some sample on, ready for a fit."""

    data: Samples
    """(trace, time), of the order of 1, with the unknown samples filled in."""
    known: NDArray[np.bool_]
    """(trace, time); false in mutes and outliers."""
    level: Samples
    """(time,): what the samples were divided by."""
    stack: Samples
    """(time,): the mean of the known samples of `data`."""
    fold: Samples
    """(time,): how many they are."""
    power: Samples
    """(time,): the sum of their squares."""
    state: NDArray[np.uint8]
    """(trace, window): `GOOD`, `LOUD` or `WEAK`, for each `WINDOW` samples."""
    signal: Samples
    """The whole gather as it came, with zeros where it holds no signal: in soft mutes too, and in
    weak windows. A model is subtracted only from its other samples."""
    has_outliers: bool

    def traces_in(self, state: int) -> list[int]:
        """The traces that are `LOUD`, or `WEAK`, from top to bottom."""
        if not self.has_outliers:
            return []
        return np.flatnonzero((self.state == state).all(axis=1)).tolist()


def condition(
    gather: Samples,
    traces: NDArray[np.intp],
    offset: NDArray[np.float64],
    energy: NDArray[np.float64],
    how: Conditioning,
    data: Samples,
    known: NDArray[np.bool_],
) -> Conditioned:
    """Make some traces of a contiguous (trace, time) gather ready, in `data` and `known`.

    If those are shorter than the gather, they take its last samples. `offset` and `energy`, the
    sum of squares, are those of the chosen traces. The energy is above zero.

    A mute is the zeros at the top of a trace, a later run of zeros with an abrupt end, or a soft
    mute. Flat events are continued through it, with the mean of the known samples at each time. An
    outlier is filled from the traces on either side.
    """
    count, first = data.shape[1], gather.shape[1] - data.shape[1]
    rms = float(np.sqrt(np.partition(energy, len(energy) // 2)[len(energy) // 2] / gather.shape[1]))
    signal = _without_soft_mutes(gather, traces, offset) if how.soft_mutes else gather
    squares, live, state = measure_windows(signal, traces, first, rms, how.exclude_outliers)
    fitted, bad = signal, state != GOOD
    if has_outliers := bool(bad.any()):
        fitted = silenced(fitted, traces, first, bad)
        signal = silenced(signal, traces, first, state == WEAK)
    if how.agc:
        level = running_rms(fitted[traces, first:] / rms, how.agc, 3e-3, together=True)[0]
        trend = np.sqrt(running_mean(np.square(level, dtype=float), how.agc // 2))
    else:
        trend = _trend(squares, live, state, count, how.level_trend * _TREND * gather.shape[1])
    level = (rms * trend).astype(np.float32)
    stack, fold, power = np.zeros((3, count), np.float32)
    _fill_mutes(fitted, traces, first, 1 / level, data, known, stack, fold, power)
    if has_outliers:
        _fill_outliers(data, known, bad)
    return Conditioned(data, known, level, stack, fold, power, state, signal, has_outliers)


def conditioned_gather(block: Block) -> tuple[Conditioned, NDArray[np.float64]] | None:
    """Return a block's first gather as after NMO, and its offsets; None if it has no data."""
    energy = live_energy(block)[0]
    traces = np.flatnonzero(energy)
    if not len(traces):
        return None
    amplitude = np.require(block.amplitude[0], np.float32, ["C", "W"])
    offset, shape = block.offset[0, traces], (len(traces), block.time.count)
    how, room = Conditioning(True, True, True), (np.empty(shape, "f4"), np.empty(shape, bool))
    return condition(amplitude, traces, offset, energy[traces], how, *room), offset


def live_energy(block: Block) -> NDArray[np.float64]:
    """Return the (gather, trace) sum of squares of each live trace, and 0 for the others."""
    return np.where(block.live, _energy(np.require(block.amplitude, np.float32, ["C", "W"])), 0)


@compiled(fastmath=True)
def _energy(amplitude: Samples) -> NDArray[np.float64]:
    energy = np.empty(amplitude.shape[:2])
    for gather in range(amplitude.shape[0]):
        for trace in range(amplitude.shape[1]):
            total = 0.0
            for t in range(amplitude.shape[2]):
                total += np.float64(amplitude[gather, trace, t]) ** 2
            energy[gather, trace] = total
    return energy


def far_taper(offset: NDArray[np.float64], share: float) -> NDArray[np.float64]:
    """Trace weights that fall as a cosine over the outer `share` of the offsets, nearly to 0."""
    distance = np.abs(offset)
    length = share * np.ptp(distance)
    if length == 0:
        return np.ones(len(offset))
    inside = np.clip((distance.max() - distance) / length, 0, 1)
    return 0.02 + 0.98 * np.sin(np.pi / 2 * inside) ** 2


@compiled(fastmath=True)
def smoothed(rows: Samples, width: float) -> tuple[NDArray[np.float64], int]:
    """The sums of (row, time) values under a Gaussian whose standard deviation is `width` samples.

    They are taken once in each `step` samples, at its middle, and `step` is returned too.
    """
    step = max(int(width / 3 + 1e-6), 1)
    count = (rows.shape[1] + step - 1) // step
    sums, smooth = np.zeros((len(rows), count)), np.zeros((len(rows), count))
    for row in range(len(rows)):
        for i in range(count):
            part = rows[row, i * step : (i + 1) * step]
            for t in range(len(part)):
                sums[row, i] += part[t]
    for lag in range(min(int(6 * width / step + 1e-6) + 1, count)):
        weight = math.exp(-0.5 * (lag * step / width) ** 2) * (1 if lag else 0.5)
        for row in range(len(rows)):
            for i in range(count - lag):
                smooth[row, i] += weight * sums[row, i + lag]
                smooth[row, i + lag] += weight * sums[row, i]
    return smooth, step


@compiled(fastmath=True)
def at_samples(values: NDArray[np.float64], step: int, count: int) -> Samples:
    """Values from the middle of each `step` samples, interpolated to all `count` of them."""
    result = np.empty(count, np.float32)
    for t in range(count):
        place = min(max((t - (step - 1) / 2) / step, 0.0), len(values) - 1.0)
        low = int(place)
        result[t] = values[low] + (place - low) * (
            values[min(low + 1, len(values) - 1)] - values[low]
        )
    return result


def _without_soft_mutes(
    gather: Samples, traces: NDArray[np.intp], offset: NDArray[np.float64]
) -> Samples:
    """The gather with zeros in its soft mutes; the same array if it has none."""
    chosen = gather[: len(traces)] if traces[-1] == len(traces) - 1 else gather[traces]
    first, stop = soft_mute_edges(chosen)
    lost = gather.shape[1] - stop
    if not (first.any() or lost.any()):
        return gather
    # Where a mute cuts a strong event, the filter's ringing hides its edge on a trace or two.
    if first.any():
        around = np.lib.stride_tricks.sliding_window_view(np.pad(first, 3, mode="edge"), 7)
        first = np.maximum(first, np.sort(around, axis=1)[:, 3])
    # NMO shortens a trace as the square of its offset. That shows only where it is by much.
    seen, farthest = np.flatnonzero(lost * offset), np.argsort(np.abs(offset))[-5:]
    if len(seen) >= 3 and np.count_nonzero(lost[farthest]) >= 3:
        low, usual, high = np.quantile(lost[seen] / offset[seen] ** 2, [0.25, 0.5, 0.75])
        if high - low < 0.3 * usual:
            lost = np.maximum(lost, np.minimum(np.rint(usual * offset**2), lost.max()).astype(int))
    gather, stop = gather.copy(), gather.shape[1] - lost
    for x in np.flatnonzero(first | lost):
        gather[traces[x], : first[x]] = gather[traces[x], stop[x] :] = 0
    return gather


@compiled()
def _trend(energy, live, state, count, width):  # type: ignore[no-untyped-def]
    """The rms of the good samples under a Gaussian `width` samples wide, as (count,).

    With a width of 0 it is constant. One level serves all the traces of a gather, so that dividing
    by it leaves AVO as it is.
    """
    sums, total = np.zeros((2, state.shape[1]), np.float32), 0.0
    for x in range(len(state)):
        for w in range(state.shape[1]):
            good = state[x, w] == GOOD
            sums[0, w] += energy[x, w] if good else np.float32(0)
            sums[1, w] += live[x, w] if good else np.float32(0)
    for w in range(state.shape[1]):
        total += sums[0, w]
    level = np.zeros(1)
    level[0], step = math.sqrt(total / (len(state) * count)) if 0 < total < math.inf else 1.0, 1
    if width and 0 < total < math.inf:
        smooth, step = smoothed(sums, width / WINDOW)
        level, greatest = smooth[0], 0.0
        for i in range(len(level)):
            level[i] = math.sqrt(level[i] / (smooth[1, i] + 1e-30))
            greatest = max(greatest, level[i])
        for i in range(len(level)):
            level[i] = max(level[i], _FAINTEST * greatest)
    return at_samples(level, step * WINDOW, count)


@compiled()
def _fill_mutes(gather, traces, start, scale, data, known, total, fold, power):  # type: ignore[no-untyped-def]
    """Fill `data` and `known`, and leave the mean of the known samples in `total`."""
    count = len(scale)
    whole = np.empty((len(traces), 2), np.intp)  # Between these samples, a trace has no mute.
    for x in range(len(traces)):
        source, row, live = gather[traces[x], start:], data[x], known[x]
        zeros = np.int32(0)
        for t in range(count):
            value = source[t] * scale[t]
            zeros = np.int32(zeros + np.int32(source[t] == 0))
            row[t] = value
            total[t] += value
            power[t] += value * value
        # The runs of zeros are sought from both ends, since that is where they nearly always are.
        first, last = leading_zeros(source), count
        live[:first], live[first:] = False, True
        zeros -= first
        while zeros:
            while source[last - 1] != 0:
                last -= 1
            end = last
            while source[last - 1] == 0:
                last, zeros = last - 1, zeros - 1
            edge = abs(row[last - 1]) + (abs(row[end]) if end < count else 0)
            live[last:end] = edge < _ABRUPT or (end - last == 1 and end < count)
        whole[x, 0], whole[x, 1] = first, last
        for t in range(count):
            fold[t] += np.float32(live[t])
    for t in range(count):
        total[t] /= max(fold[t], np.float32(1))
    for x in range(len(traces)):
        row, last = data[x], whole[x, 1]
        for t in range(whole[x, 0]):
            row[t] = total[t]
        row, live, means = row[last:], known[x, last:], total[last:]
        for t in range(len(row)):
            mean, value = means[t], row[t]
            row[t] = value if live[t] else mean


@compiled()
def _fill_outliers(data, known, bad):  # type: ignore[no-untyped-def]
    """Interpolate each bad window between the nearest good traces, or copy the only one."""
    traces = len(data)
    for x in range(traces):
        for w in range(bad.shape[1]):
            if not bad[x, w]:
                continue
            above = below = x
            while above >= 0 and bad[above, w]:
                above -= 1
            while below < traces and bad[below, w]:
                below += 1
            above, below = (above if above >= 0 else below), (below if below < traces else above)
            share = np.float32((x - above) / (below - above) if below > above else 0)
            for t in range(w * WINDOW, min((w + 1) * WINDOW, data.shape[1])):
                known[x, t] = False
                if 0 <= above < traces:
                    data[x, t] = data[above, t] + share * (data[below, t] - data[above, t])
