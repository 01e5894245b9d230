"""Normal moveout: reflection times, and the correction that flattens them or puts them back."""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.interpolation import SINC_TABLE
from unecho.methods.simd.sinc import HALF, PHASES, sincs_at

Floats = NDArray[np.float64]
HYPERBOLA, SHIFTED, ANISOTROPIC = range(3)

_SHORTEST_KEPT = 10
"""In samples: less than about a wavelet between two mutes is of no use, and is muted too."""


@register_jitable(error_model="numpy", inline="always")
def traveltime(t0: Any, offset: Any, slowness: Any, curve: int = HYPERBOLA, shape: Any = 0) -> Any:
    """Reflection time t, in seconds, at offset x, for zero-offset time t0 and velocity 1/slowness.

    HYPERBOLA:    t² = t0² + x²/v²
    SHIFTED:      t = t0 (1 - 1/S) + sqrt(t0²/S² + x²/(S v²)); `shape` is S (Castle, 1994)
    ANISOTROPIC:  t² = t0² + x²/v² - 2 η x⁴ / (v² (t0² v² + (1 + 2η) x²)); `shape` is η
                  (Alkhalifah and Tsvankin, 1995)

    Takes arrays, or scalars inside compiled code.
    """
    square = (offset * slowness) ** 2
    if curve == SHIFTED:
        return t0 - t0 / shape + np.sqrt((t0 / shape) ** 2 + square / shape)
    if curve == ANISOTROPIC:
        square = square - 2 * shape * square**2 / (t0**2 + (1 + 2 * shape) * square + 1e-30)
    return np.sqrt(t0**2 + square)


def correct(
    amplitude: NDArray[np.float32],
    offset: Floats,
    live: NDArray[np.bool_],
    start: float,
    interval: float,
    velocity: NDArray[Any],
    *,
    curve: int = HYPERBOLA,
    shape: NDArray[Any] | None = None,
    stretch_limit: float | None = None,
    inverse: bool = False,
) -> NDArray[np.float32]:
    """Move each sample of (gather, trace, time) from t to t0 or, if `inverse`, from t0 to t.

    `velocity` and `shape` are (gather, time), or (gather, trace, time), against t0. A sample is
    muted if its stretch, dt0/dt, exceeds `stretch_limit`, or if the curve of a later t0 has crossed
    its own; what is left maps one to one. Above a mute, t / t0 must be within the limit too, which
    keeps out wide angles. Amplitudes are not scaled. Dead traces, the zeros at either end of a
    trace and, in the inverse, the mutes inside it come out exactly 0.
    """
    amplitude = np.require(amplitude, np.float32, ["C", "W"])
    output = np.zeros(amplitude.shape, np.float32)
    t0 = start + interval * np.arange(amplitude.shape[2], dtype=np.float64)
    distance = np.where(live, np.abs(offset), np.nan).astype(np.float64, order="C")
    least_slope = 1 / stretch_limit if stretch_limit else 1e-9
    for gather in range(len(amplitude)):
        slowness = 1 / np.array(velocity[gather], np.float64, ndmin=2, order="C")
        form = slowness if shape is None else np.array(shape[gather], float, ndmin=2, order="C")
        _correct_gather(
            amplitude[gather],
            distance[gather],
            t0,
            float(interval),
            slowness,
            curve,
            form,
            least_slope,
            inverse,
            SINC_TABLE,
            output[gather],
        )
    return output


@compiled(error_model="numpy", fastmath={"reassoc", "contract", "arcp"})
def _correct_gather(
    gather: NDArray[np.float32],
    distance: Floats,
    t0: Floats,
    interval: float,
    slowness: Floats,
    curve: int,
    shape: Floats,
    least_slope: float,
    inverse: bool,
    table: NDArray[np.float32],
    output: NDArray[np.float32],
) -> None:
    """Loops count from 0 over slices, or are unsigned, for only then does numba vectorise them."""
    count = len(t0)
    padded = np.zeros(count + 2 * HALF, np.float32)
    arrival = np.zeros(count)  # t for each t0, in samples
    origin = np.zeros(count)  # t0 for each t, in samples
    ticks = np.zeros(count, np.int64)
    kept = np.zeros(count, np.bool_)
    start, rate = t0[0], 1 / interval
    surface = min(max(math.ceil(-start * rate - 1e-9), 0), count)
    for trace in range(len(gather)):
        x, source, target = distance[trace], gather[trace], output[trace]
        if x == 0:
            for i in range(count):
                target[i] = source[i]
        if not x > 0 or count < 2:
            continue

        for i in range(count):
            padded[HALF + i] = source[i]
        s, form = slowness[min(trace, len(slowness) - 1)], shape[min(trace, len(shape) - 1)]
        if curve == HYPERBOLA:
            for i in range(count):
                arrival[i] = (math.sqrt(t0[i] ** 2 + (x * s[i]) ** 2) - start) * rate
        else:
            for i in range(count):
                arrival[i] = (traveltime(t0[i], x, s[i], curve, form[i]) - start) * rate

        # From `top` down nothing is muted. Above it there may be parts to keep, from `highest`.
        top = max(_stretch_mute(arrival, least_slope), surface)
        highest = _keep_above(arrival, surface, top, least_slope, start * rate, kept)
        positions, begin, stop = arrival, highest, count
        if inverse:
            positions, (begin, stop) = origin, _invert(arrival, highest, origin)
        else:
            # What is muted needs only some place on the trace, and the order is kept.
            for i in range(top - 1, highest - 1, -1):
                if not kept[i]:
                    arrival[i] = arrival[i + 1] if i + 1 < count else count

        first, last = 0, count - 1
        while first < count and source[first] == 0:
            first += 1
        while last > first and source[last] == 0:
            last -= 1
        while begin < stop and positions[begin] < max(first - 0.999, 0.0):
            begin += 1
        while begin < stop and positions[stop - 1] > min(last + 0.999, count - 1):
            stop -= 1

        places, values = positions[begin:stop], target[begin:stop]
        for i in range(len(places)):
            ticks[i] = np.int64(places[i] * PHASES + 0.5)
        for group in range(len(places) // 4):
            i = 4 * group
            four = ticks[i], ticks[i + 1], ticks[i + 2], ticks[i + 3]
            values[i], values[i + 1], values[i + 2], values[i + 3] = sincs_at(padded, four, table)
        for i in range(len(places) // 4 * 4, len(places)):
            values[i] = sincs_at(padded, (ticks[i],), table)[0]

        if not inverse:
            for i in range(highest, top):
                target[i] = target[i] if kept[i] else 0
            continue
        inner, zeros = source[first : last + 1], 0
        for i in range(len(inner)):
            zeros += inner[i] == 0
        if zeros > 1:
            for i in range(len(places)):
                before = HALF + np.int64(places[i])
                if padded[before] == 0 and padded[before + 1] == 0:
                    values[i] = 0


@register_jitable(inline="always")
def _stretch_mute(arrival: Floats, least_slope: float) -> int:
    """The first sample from which on `arrival` ascends, at a slope of at least `least_slope`."""
    count = len(arrival)
    top = 0 if arrival[1] - arrival[0] >= least_slope else 1
    for i in range(count - 2):
        steep = arrival[i + 2] - arrival[i] >= 2 * least_slope
        top = max(top, 0 if steep & (arrival[i + 2] > arrival[i + 1]) else i + 2)
    return top if arrival[count - 1] - arrival[count - 2] >= least_slope else count


@register_jitable(inline="always")
def _keep_above(
    arrival: Floats, surface: int, top: int, least_slope: float, delay: float, kept: NDArray[Any]
) -> int:
    """Mark the samples above `top` that are neither stretched nor crossed; return the first.

    With none, that is `top`. `arrival` and `delay` are in samples.
    """
    count, highest, run = len(arrival), top, 0
    earliest = arrival[top] if top < count else np.inf  # of all the later t0
    for i in range(top - 1, surface - 1, -1):
        if not (arrival[i] + delay) * least_slope <= i + delay or np.isnan(earliest):
            break
        above, below = max(i - 1, 0), min(i + 1, count - 1)
        steep = arrival[below] - arrival[above] >= (below - above) * least_slope
        kept[i] = steep and arrival[i] < earliest
        earliest = min(earliest, arrival[i])
        if not kept[i] and run < _SHORTEST_KEPT:
            kept[i : i + run + 1] = False
        run = run + 1 if kept[i] else 0
        highest = i if run >= _SHORTEST_KEPT else highest
    return highest


@register_jitable(inline="always")
def _invert(arrival: Floats, top: int, origin: Floats) -> tuple[int, int]:
    """Fill in the last t0 of each t that `arrival[top:]` passes; return the range of those t."""
    end = len(arrival) - 1
    if top >= end or not 0 <= arrival[top] <= end:
        return 0, 0
    # Upwards, so that a t which an interval does not hold is written again by the one that does.
    earliest = arrival[end]
    for i in range(end - 1, top - 1, -1):
        lower, upper = arrival[np.uint64(i)], arrival[np.uint64(i + 1)]
        if not lower < earliest:
            continue
        j, slope = int(min(earliest, end)), 1 / (upper - lower)
        origin[np.uint64(j)] = i + (j - lower) * slope
        while j - 1 >= lower:
            j -= 1
            origin[np.uint64(j)] = i + (j - lower) * slope
        earliest = lower
    return math.ceil(arrival[top]), int(min(arrival[end], end)) + 1
