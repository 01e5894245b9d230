"""Interpolation across the traces of a gather: along time slices, or along a moveout curve.

Every radial trace is made this way. The traces may be at any offsets.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit
from numpy.typing import ArrayLike, NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.interpolation import HALF, SINC_TABLE, resample, sinc_at

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]

_SAME_PLACE = 0.1
"""Traces closer than this share of the usual spacing are averaged."""


def usual_spacing(offset: Floats) -> float:
    """The median distance between ascending offsets, guarded against clusters; 0 if all equal."""
    steps = np.diff(offset)
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return 0.0
    mean = steps.sum() / len(steps)
    return float(min(max(steps[len(steps) // 2], mean / 3), mean))


@dataclass(frozen=True, eq=False)
class Spread:
    """The traces of one gather, at distinct ascending offsets."""

    traces: Samples
    offset: Floats

    @classmethod
    def of(cls, traces: Samples, offset: Floats) -> "Spread":
        """From one or more live traces in ascending offset. Duplicates are averaged."""
        opens = np.concatenate([[True], np.diff(offset) > _SAME_PLACE * usual_spacing(offset)])
        if not opens.all():
            starts, fold = np.flatnonzero(opens), np.bincount(np.cumsum(opens) - 1)
            traces = (np.add.reduceat(traces, starts) / fold[:, None]).astype(np.float32)
            offset = np.add.reduceat(offset, starts) / fold
        traces = np.require(traces, np.float32, ["C", "W"])
        return cls(traces, np.array(offset, np.float64))

    @cached_property
    def spacing(self) -> float:
        return usual_spacing(self.offset)

    @property
    def left_share(self) -> Floats:
        """The weight of the interval on each trace's left in the slope at that trace.

        It is that of a parabola through three traces, limited so that the slope between two close
        traces cannot throw the curve far out in a wide gap beside them.
        """
        steps = np.diff(self.offset)
        ratio = steps[1:] / steps[:-1]
        inner = np.minimum(np.maximum(ratio / (1 + ratio), 1 - 2 * ratio), 2 / ratio)
        return np.concatenate([[0.0], inner, [1.0]])

    def slopes(self) -> Samples:
        """The slope, at each sample, of the cubic spline through its time slice."""
        slopes = np.zeros_like(self.traces)
        if len(self.offset) > 1:
            _spline_slopes(self.traces, self.offset, self.left_share, slopes)
        return slopes

    def along_slices(self, offsets: Floats) -> Samples:
        """The cubic spline through each time slice, at (new trace, time) offsets. NaN gives 0.

        Beyond an end it runs straight for half an interval, and is level after that. Between two
        muted samples it is 0.
        """
        shape = len(offsets), self.traces.shape[1]
        offsets = offsets if offsets.shape == shape else np.broadcast_to(offsets, shape)
        if len(self.offset) == 1:
            return np.where(np.isnan(offsets), np.float32(0), self.traces)
        output = np.zeros(offsets.shape, np.float32)
        _along_slices(self.traces, self.slopes(), self.offset, _table(offsets), output)
        return output

    def along_moveout(
        self, time: TimeAxis, offsets: ArrayLike, times: ArrayLike, slowness_squared: ArrayLike
    ) -> Samples:
        """The values at (new trace, sample) points (x, t). NaN, or a time off the record, gives 0.

        The four nearest traces are read where they cross the hyperbola through the point,

            t_j^2 = t^2 + slowness_squared (x_j^2 - x^2),

        and a cubic joins them. This is NMO, interpolation and inverse NMO in one: an event that
        follows the hyperbola does not alias, however steep. Beyond an end, the last trace is
        continued along the hyperbola. A point is muted if the nearest trace is.
        """
        tables = np.broadcast_arrays(offsets, times, slowness_squared)
        output = np.zeros(tables[0].shape, np.float32)
        padded = np.pad(self.traces, ((0, 0), (HALF, HALF)))
        x, t, curve = map(_table, tables)
        arguments = time.start, time.interval, SINC_TABLE, output
        _along_moveout(padded, self.offset, self.left_share, x, t, curve, *arguments)
        return output


def _table(values: NDArray) -> Floats:
    """The values as contiguous float64, so that each kernel compiles once."""
    return np.require(values if values.base is None else values.copy(), np.float64, "C")


def at_times(traces: Samples, axis: TimeAxis, times: Floats) -> Samples:
    """The traces' values at (trace, sample) times; 0 at NaN and off the record."""
    return resample(traces, (times - axis.start) / axis.interval)


def muted(traces: Samples) -> NDArray[np.bool_]:
    """Where samples are muted: runs of zeros. One zero alone is taken for a value."""
    zero = traces == 0
    pair = zero[..., 1:] & zero[..., :-1]
    zero[..., 1:-1] = pair[..., 1:] | pair[..., :-1]
    return zero


@compiled(fastmath={"contract"})
def _spline_slopes(traces: Samples, offset: Floats, left: Floats, slopes: Samples) -> None:
    """Solve  l m[i-1] + 2 m[i] + (1 - l) m[i+1] = 3 (l s[i-1] + (1 - l) s[i])  for the slopes m.

    s is the slope of each interval's chord, and l is `left`.
    """
    count, samples = traces.shape
    upper = np.zeros(count)
    for i in range(count):
        before, after = max(i - 1, 0), min(i + 1, count - 1)
        pivot = 2 - left[i] * upper[before]
        upper[i] = (1 - left[i]) / pivot
        behind = np.float32(3 * left[i] / pivot / (offset[i] - offset[before]) if i else 0)
        ahead = np.float32(3 * upper[i] / (offset[after] - offset[i]) if after > i else 0)
        carried = np.float32(left[i] / pivot)
        for n in range(samples):
            here = traces[i, n]
            chords = behind * (here - traces[before, n]) + ahead * (traces[after, n] - here)
            slopes[i, n] = chords - carried * slopes[before, n]
    for i in range(count - 2, -1, -1):
        carried = np.float32(upper[i])
        for n in range(samples):
            slopes[i, n] -= carried * slopes[i + 1, n]


@njit(inline="always")
def hermite(u: float, first: float, last: float, leaving: float, arriving: float) -> float:
    """The cubic with these values and slopes at u = 0 and 1."""
    rise = last - first
    cubic = leaving + arriving - rise - rise
    return first + u * (leaving + u * (rise - leaving - cubic + u * cubic))


@njit(inline="always")
def _interval(offset: Floats, x: float, guess: int) -> int:
    """The i with offset[i] <= x <= offset[i + 1], or an end interval; searched from `guess`."""
    while guess > 0 and x < offset[guess]:
        guess -= 1
    while guess < len(offset) - 2 and x > offset[guess + 1]:
        guess += 1
    return guess


@compiled(fastmath={"contract"})
def _along_slices(
    traces: Samples, slopes: Samples, offset: Floats, wanted: Floats, output: Samples
) -> None:
    """The kernel of `Spread.along_slices`. `wanted` and `output` are (new trace, time)."""
    i = 0
    for k in range(output.shape[0]):
        for n in range(output.shape[1]):
            x = wanted[k, n]
            if np.isnan(x):
                continue
            i = _interval(offset, x, i)
            if traces[i, n] == 0 and traces[i + 1, n] == 0:
                continue
            width = offset[i + 1] - offset[i]
            u = (x - offset[i]) / width
            leaving, arriving = width * slopes[i, n], width * slopes[i + 1, n]
            if u < 0:
                output[k, n] = traces[i, n] + max(u, -0.5) * leaving
            elif u > 1:
                output[k, n] = traces[i + 1, n] + min(u - 1, 0.5) * arriving
            else:
                output[k, n] = hermite(u, traces[i, n], traces[i + 1, n], leaving, arriving)


@compiled(fastmath={"reassoc", "contract"}, error_model="numpy")
def _along_moveout(
    padded: Samples,
    offset: Floats,
    left: Floats,
    offsets: Floats,
    times: Floats,
    slowness_squared: Floats,
    start: float,
    interval: float,
    table: Samples,
    output: Samples,
) -> None:
    """The kernel of `Spread.along_moveout`. `padded` has `HALF` zeros at each end of each trace."""
    last, end = len(offset) - 1, padded.shape[1] - 2 * HALF - 1
    flat, row, rate = padded.ravel(), padded.shape[1], 1 / interval
    values, i = np.zeros(4), 0
    for k in range(output.shape[0]):
        for n in range(output.shape[1]):
            x, t = offsets[k, n], times[k, n]
            if np.isnan(x) or not -1e-6 < (t - start) * rate < end + 1e-6:
                continue
            i = _interval(offset, x, i)
            nearest, is_muted = 1 if 2 * x <= offset[i] + offset[min(i + 1, last)] else 2, False
            for tap in range(4):
                j = min(max(i - 1 + tap, 0), last)
                change = slowness_squared[k, n] * (offset[j] + x) * (offset[j] - x)
                crossing = np.sqrt(max(t * t + change, 0.0)) if t > 0 else t
                position = min(max((crossing - start) * rate, 0.0), end)
                values[tap] = sinc_at(flat, j * row + position, table)
                if tap == nearest:
                    at = HALF + int(position + 1e-6)
                    is_muted = padded[j, at] == 0 and padded[j, at + 1] == 0
            if is_muted:
                continue
            if x <= offset[0] or x >= offset[last]:
                output[k, n] = values[1] if x <= offset[0] else values[2]
                continue
            width, rise = offset[i + 1] - offset[i], values[2] - values[1]
            leaving, arriving = (1 - left[i]) * rise, left[i + 1] * rise
            if i > 0:
                leaving += left[i] * (values[1] - values[0]) * width / (offset[i] - offset[i - 1])
            if i + 1 < last:
                share = (1 - left[i + 1]) * width / (offset[i + 2] - offset[i + 1])
                arriving += share * (values[3] - values[2])
            output[k, n] = hermite((x - offset[i]) / width, values[1], values[2], leaving, arriving)
