"""Subtracting a model of the multiples only as far as it can be trusted.

Primaries are not all flat parabolas. Dip, diffractions and AVO scatter them over the panel, and put
some of their energy beyond any cut. They scatter more of it before the cut, where multiples put
little. So a model that is weak beside the scatter that it leaves is mostly primaries.
"""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.conditioning import Conditioned, at_samples, smoothed
from unecho.methods.radon.definition import Samples
from unecho.methods.radon.outliers import LOUD

_PERIODS = 4.0
"""The standard deviation of the Gaussian in time under which M' and S' are summed."""
_ODDS, _SURE = 1.8, 20.0
"""The constants a and b of `protect_primaries`. With the exponents, they were fitted to the scores
of gathers, near traces and stack on ray-traced, acoustic and elastic lines, raw and after SRME."""
_NOISE_COUNTED = 0.3
"""The share of the random noise that counts as scatter, unless the solver fits noise."""
_AFTER_SRME = 0.8
"""Converted waves and interbed multiples can be half of what still curves after SRME, and nothing
in one gather tells them from surface multiples. Over a hard floor this share gains 2 dB."""
_NEAREST = 0.1
"""The constant c. Where a gather starts at a third of its farthest offset, about half of the stack
of its model is primaries; where it starts at two thirds, nearly all of it is."""
_FLAT = 0.5
"""Events are flat where the stack holds this share of the gather's power."""
_LEAST_FOLD = 6
"""Fewer traces than this cannot show that an event is flat."""


def protect_primaries(
    model: Samples,
    gather: Conditioned,
    ramp: Samples,
    offset: NDArray[np.float64],
    period: float,
    fits_noise: bool,
    after_srme: bool,
) -> None:
    """Scale a model of the multiples, in place, by the share of it that can be trusted.

        share = odds / (1 + odds),   odds = a (M / S)^2.5 (M' / S')^0.5 + (M' / (b S'))^2.5

    M is the model's energy, and S that of the rest of the gather less its flat events with an AVO
    gradient. M' and S' are the same over a few periods.

    The model's stack is less sure than the rest. Multiples stack only on the near traces, where
    they are nearly flat. So the model is then changed, mostly there, to keep this much of its
    stack, with h the gather's nearest offset and H its farthest:

        share^3 / (1 + ((h / H)^2 / c)^2)

    Args:
        model: (trace, time), at the level of `gather.data`.
        gather: The gather that was fitted.
        ramp: (time,) from 0 to 1: how far each time may be changed, and counts.
        offset: (trace,).
        period: The dominant period, in samples.
        fits_noise: Whether the solver puts random noise into the model, as least squares does.
        after_srme: Whether the share is lowered to `_AFTER_SRME` of itself.
    """
    square = (offset**2 / max(np.max(offset**2), 1e-30)).astype(np.float32)
    count = model.shape[1]
    sums = np.zeros((9, count), np.float32)
    _sum_over_traces(model, gather.data, gather.known, square, sums)
    fold, y, yy, farthest, left, left_y, power, modelled, noise = sums
    fold = np.maximum(fold, 1)
    gradient = (left_y - left * y / fold) ** 2 / (np.abs(yy - y * y / fold) + 1e-4)
    scatter = np.maximum(power - left**2 / fold - gradient, 0)
    if not fits_noise:
        scatter -= (1 - _NOISE_COUNTED) * np.minimum(noise, scatter)
    rows = np.array([modelled, scatter]) * ramp
    near_in_time, step = smoothed(rows, _PERIODS * period)
    local, overall = _ratio(*near_in_time), _ratio(*rows.sum(axis=1, dtype=float))
    odds = _ODDS * overall**2.5 * np.sqrt(local) + (local / _SURE) ** 2.5
    share = at_samples(odds / (1 + odds) * (_AFTER_SRME if after_srme else 1), step, count)
    doubt = 1 - share**3 / (1 + (square.min() / _NEAREST) ** 2)
    reach = 1 / np.maximum(np.maximum.accumulate(farthest), np.float32(0.05))
    _scale(model, gather.known, share, doubt, reach, square, np.zeros((2, count), np.float32))


def subtract(
    model: Samples, ramp: Samples, gather: Conditioned, target: Samples, traces: NDArray[np.intp]
) -> tuple[float, Samples]:
    """Take a model of conditioned traces from the last samples of the `target`'s, in place.

    The model is multiplied by a (time,) `ramp` and by the gather's level, and zeroed where the
    gather holds no signal; it is left so. Returns its energy, and its (time,) sum over the
    known samples before the level is put back.
    """
    for x in gather.traces_in(LOUD):
        # A noisy or reversed trace may not hold the model at all. Take no more than it does.
        trace, taken = target[traces[x], -len(ramp) :] / gather.level, model[x] * ramp
        model[x] *= np.clip(np.dot(trace.astype(float), taken) / (taken @ taken + 1e-30), 0, 1)
    summed, arrays = np.zeros(len(ramp), np.float32), (gather.level, gather.known, gather.signal)
    return _subtract(model, ramp, *arrays, target, traces, summed), summed * ramp


@compiled()
def flat_energy_lost(
    stack: Samples, fold: Samples, squares: Samples, model: Samples, period: float, start: int
) -> tuple[float, int, int]:
    """The share of the flat events' energy that went, and the samples between which most did.

    `stack`, `fold` and `squares` are the gather's, and `model` comes from `subtract`. Only the
    times from sample `start` on at which the gather is mostly flat count: multiples stack too.
    """
    rows = np.zeros((3, len(stack)), np.float32)
    for t in range(max(start, 0), len(stack)):
        if fold[t] >= _LEAST_FOLD:
            rows[0, t], rows[2, t] = fold[t] * stack[t] ** 2, squares[t]
            rows[1, t] = fold[t] * (stack[t] - model[t] / fold[t]) ** 2
    smooth, step = smoothed(rows, period)
    before, after, power = smooth[0], smooth[1], smooth[2]
    lost, whole, running = 0.0, 1e-30, np.zeros(len(before))
    for i in range(len(before)):
        # The allowance keeps a stray flat window among multiples from counting for a whole gather.
        whole += 0.02 * power[i]
        if before[i] > _FLAT * power[i]:
            whole, lost = whole + before[i], lost + before[i] - after[i]
        running[i] = lost
    early = late = 0
    for i in range(len(before)):
        early, late = early + (running[i] < 0.1 * lost), late + (running[i] < 0.9 * lost)
    return max(lost / whole, 0.0), early * step, late * step


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64]:
    return above / (below + 1e-6 * above + 1e-30)


@compiled(fastmath=True)
def _sum_over_traces(model, data, known, square, sums):  # type: ignore[no-untyped-def]
    """The sums at each time that `protect_primaries` needs, over the known samples."""
    fold, y, yy, farthest, left, left_y = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    power, modelled, noise = sums[6], sums[7], sums[8]
    for x in range(len(model)):
        row, trace, live, h = model[x], data[x], known[x], square[x]
        for t in range(len(row)):
            weight = np.float32(live[t])
            fold[t] += weight
            y[t] += weight * h
            yy[t] += weight * h * h
            farthest[t] = max(farthest[t], weight * h)
        for t in range(len(row)):
            weight = np.float32(live[t])
            rest = weight * (trace[t] - row[t])
            left[t] += rest
            left_y[t] += rest * h
            power[t] += rest * rest
        # Random noise is half of the squared difference between adjacent traces.
        before = max(x - 1, 0)
        last_row, last_trace, last_live = model[before], data[before], known[before]
        for t in range(len(row)):
            weight = np.float32(live[t])
            modelled[t] += weight * row[t] * row[t]
            step = trace[t] - row[t] - last_trace[t] + last_row[t]
            noise[t] += np.float32(0.5) * weight * np.float32(last_live[t]) * step * step


@compiled(fastmath=True, error_model="numpy")
def _scale(model, known, share, doubt, reach, square, sums):  # type: ignore[no-untyped-def]
    """Apply the share, then take out `doubt` of the stack with weights 1 / (1 + (h / H)^2)^2."""
    one, stack, weights = np.float32(1), sums[0], sums[1]
    for x in range(len(model)):
        row, live, h = model[x], known[x], square[x]
        for t in range(len(row)):
            row[t] *= share[t]
            stack[t] += row[t] * np.float32(live[t])
            weights[t] += np.float32(live[t]) / (one + reach[t] * h) ** 2
    for t in range(len(stack)):
        stack[t] *= doubt[t] / max(weights[t], np.float32(0.25))
    for x in range(len(model)):
        row, h = model[x], square[x]
        for t in range(len(row)):
            row[t] -= stack[t] / (one + reach[t] * h) ** 2


@compiled(fastmath={"reassoc"})
def _subtract(model, ramp, level, known, signal, target, traces, summed):  # type: ignore[no-untyped-def]
    first, energy, gain = target.shape[1] - len(ramp), 0.0, ramp * level
    for x in range(len(traces)):
        row, live = model[x], known[x]
        for t in range(len(ramp)):
            summed[t] += row[t] * live[t]
        heard, out = signal[traces[x], first:], target[traces[x], first:]
        for t in range(len(ramp)):
            value = row[t] * gain[t]
            value = value if heard[t] != 0 else np.float32(0)
            row[t] = value
            out[t] -= value
            energy += np.float64(value) ** 2
    return energy
