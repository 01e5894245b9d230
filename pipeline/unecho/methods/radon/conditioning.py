"""What is done to a gather before its transform: mutes and outliers filled, amplitudes levelled."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import leading_zeros, soft_mute_edges
from unecho.methods.measures import running_mean, running_rms
from unecho.methods.radon.definition import Samples
from unecho.methods.radon.outliers import SOUND, WEAK, WINDOW, measure_windows, silenced

_ABRUPT = 1e-3
"""Beside a mute there is a sample above this share of the gather's rms, and not a faded tail."""
_TREND = 0.6
"""The standard deviation, in seconds, of the Gaussian that finds the trend of the amplitudes. A
gain that changes along a multiple gives it a false AVO: at 0.25 s that cost one earth 2 dB."""
_FAINTEST = 1e-4
"""No part of a gather is raised to the level of another by more than the inverse of this."""


@dataclass(frozen=True)
class Conditioning:
    """How gathers are made ready for a fit."""

    interval: float
    """Between samples, in seconds."""
    exclude_outliers: bool = False
    soft_mutes: bool = False
    """Whether mutes that are small but not zero count as mutes. It suits flat events only: before
    NMO, the quiet above a far trace's first arrival is data."""
    level_trend: bool = False
    """Whether to take out the slow change of amplitude with time."""
    agc: float | None = None
    """The window in seconds of a gain control, which takes the place of that."""

    @classmethod
    def after_nmo(cls, interval: float) -> "Conditioning":
        return cls(interval, exclude_outliers=True, soft_mutes=True, level_trend=True)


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
    """(trace, window): `SOUND`, `LOUD` or `WEAK`, for each `WINDOW` samples."""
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
    windows = measure_windows(signal, traces, first, rms, how.exclude_outliers)
    fitted, unsound = signal, windows.state != SOUND
    if has_outliers := bool(unsound.any()):
        fitted = silenced(fitted, traces, first, unsound)
        signal = silenced(signal, traces, first, windows.state == WEAK)
    if how.agc:
        half = max(1, round(how.agc / how.interval / 2))
        level = running_rms(fitted[traces, first:] / rms, half, 3e-3, together=True)[0]
        trend = np.sqrt(running_mean(np.square(level, dtype=float), half // 2))
    else:
        width = _TREND / how.interval if how.level_trend else 0.0
        trend = _trend(windows.energy, windows.count, windows.state, count, width)
    level = (rms * trend).astype(np.float32)
    stack, fold, power = np.zeros((3, count), np.float32)
    _fill_mutes(fitted, traces, first, 1 / level, data, known, stack, fold, power)
    if has_outliers:
        _fill_outliers(data, known, unsound)
    return Conditioned(data, known, level, stack, fold, power, windows.state, signal, has_outliers)


@compiled(fastmath=True)
def trace_energy(amplitude: Samples) -> NDArray[np.float64]:
    """The sum of squares of each trace of (gather, trace, time)."""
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
    step = max(int(width / 3), 1)
    count = (rows.shape[1] + step - 1) // step
    sums, smooth = np.zeros((len(rows), count)), np.zeros((len(rows), count))
    for row in range(len(rows)):
        for i in range(count):
            part = rows[row, i * step : (i + 1) * step]
            for t in range(len(part)):
                sums[row, i] += part[t]
    for lag in range(min(int(6 * width / step) + 1, count)):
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
    """The rms of the sound samples under a Gaussian `width` samples wide, as (count,).

    With a width of 0 it is constant. One level serves all the traces of a gather, so that dividing
    by it leaves AVO as it is.
    """
    sums, total = np.zeros((2, state.shape[1]), np.float32), 0.0
    for x in range(len(state)):
        for w in range(state.shape[1]):
            sound = state[x, w] == SOUND
            sums[0, w] += energy[x, w] if sound else np.float32(0)
            sums[1, w] += live[x, w] if sound else np.float32(0)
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
def _fill_outliers(data, known, unsound):  # type: ignore[no-untyped-def]
    """Interpolate each unsound window between the nearest sound traces, or copy the only one."""
    traces = len(data)
    for x in range(traces):
        for w in range(unsound.shape[1]):
            if not unsound[x, w]:
                continue
            above = below = x
            while above >= 0 and unsound[above, w]:
                above -= 1
            while below < traces and unsound[below, w]:
                below += 1
            above, below = (above if above >= 0 else below), (below if below < traces else above)
            share = np.float32((x - above) / (below - above) if below > above else 0)
            for t in range(w * WINDOW, min((w + 1) * WINDOW, data.shape[1])):
                known[x, t] = False
                if 0 <= above < traces:
                    data[x, t] = data[above, t] + share * (data[below, t] - data[above, t])
