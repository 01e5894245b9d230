"""Subtracting a model of the multiples only as far as it can be trusted.

Primaries are not all flat parabolas. Diffractions, dip, AVO and interbed multiples put some of
their energy beyond any cut, and the transform carries it back to the nearest traces, where it
stacks. So a model that is weak beside what it leaves is mostly not surface multiples.
"""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.conditioning import Conditioned, at_samples, smoothed
from unecho.methods.radon.definition import Samples
from unecho.methods.radon.outliers import LOUD

_LONG, _SHORT = 24.0, 4.0
"""The standard deviations, in periods, of the Gaussians in time under which powers are compared."""
_ODDS, _ODDS_WITH_NOISE, _AT_FAR_OFFSETS, _INTERBED = 0.9, 0.3, 6.0, 0.03
"""The constants a, b and c of `protect_primaries`; c is about the power of interbed multiples over
that of the primaries. They, the windows and the exponents were fitted to the scores of gathers,
near traces and stack on three wave-equation lines, raw and after SRME, and on twelve ray-traced
earths."""
_AFTER_SRME = 1 / 6
"""After SRME, weak curved events are more often bubbles or diffractions than multiples. With twice
this share of `a`, Radon lowered a score on two of seven wave-equation lines and geometries."""
_LEAST_STACKED, _MODEL_WEIGHT, _STACK_WEIGHT = 0.4, 0.5, 12.0
"""The constants k, m and z. On wave-equation lines the best share of a model's stack was 0.5 to 0.9
where the model was no stronger than the scatter, and near 1 elsewhere. A share below the best gains
a little less, and one above twice the best lowers the stack."""
_NOISE_COUNTED = 0.1
"""At least this share of what is not flat counts as scatter, even if it is all random noise."""
_SPLITTING_DIP = 4.0
"""In degrees. Removing peg-legs helped the stack under a dip of 1, and harmed it under 8."""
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
    dip: Samples,
    fits_noise: bool,
    after_srme: bool,
) -> None:
    """Scale a (trace, time) model of the multiples, in place, by the trust that it deserves.

        share = odds / (1 + odds)
        odds = a (M / F) (M / S) (M / Z) (1 + b (h / H)^2) M / (M + c F)

    M is the power of the model, F that of the gather without it, and Z that of the model's stack.
    S is the part of F that is not flat events with an AVO gradient; random noise counts in it only
    for a solver that `fits_noise`, whose `a` is lower too. So is it `after_srme`.
    H is the farthest offset that is not muted at that time.

    The model's stack is less sure than the rest, since it comes from the near traces, where events
    have no moveout. So the model is then changed, mostly there, to keep this share of its stack:

        k + (1 - k) odds / (1 + odds),   odds = (m M / S)^2 + (z Z / S)^2

    Over a dipping floor each peg-leg splits in two, whose stacks may cancel until one is removed.
    So k and the root of these odds are divided by 1 + (dip / 4 degrees)^2, with a (time,) `dip`.

    The powers are summed over the traces and smoothed in time, S over fewer periods than the
    others. `period` is in samples. A time counts as far as the (time,) `ramp` lets it be changed.
    """
    square = (offset**2 / max(np.max(offset**2), 1e-30)).astype(np.float32)
    sums = np.zeros((10, model.shape[1]), np.float32)
    _sum_over_traces(model, gather.data, gather.known, square, sums)
    fold, y, yy, farthest, left, left_y, power, modelled, stacked, noise = sums
    fold = np.maximum(fold, 1)
    gradient = (left_y - left * y / fold) ** 2 / (np.abs(yy - y * y / fold) + 1e-4)
    scatter = np.maximum(power - left**2 / fold - gradient, 0)
    count = model.shape[1]

    rows = np.array([modelled, scatter, noise, power, stacked**2 / fold]) * ramp
    (multiples, scattered, random, flat, stack), step = smoothed(rows, _LONG * period)
    weakness = multiples / (multiples + _INTERBED * flat + 1e-30)
    odds = at_samples(_ratio(multiples, flat) * _ratio(multiples, stack) * weakness, step, count)
    scattered = _scatter(scattered, random, fits_noise)
    stack_odds = _ratio(np.hypot(_MODEL_WEIGHT * multiples, _STACK_WEIGHT * stack), scattered) ** 2
    level = 1 / (1 + (dip / _SPLITTING_DIP) ** 2)
    doubt = (1 - _LEAST_STACKED * level) / (1 + at_samples(stack_odds, step, count) * level**2)

    (multiples, scattered, random), step = smoothed(rows[:3], _SHORT * period)
    odds *= at_samples(_ratio(multiples, _scatter(scattered, random, fits_noise)), step, count)
    odds *= (_ODDS_WITH_NOISE if fits_noise else _ODDS) * (_AFTER_SRME if after_srme else 1)
    reach = 1 / np.maximum(np.maximum.accumulate(farthest), np.float32(0.05))
    _scale(model, gather.known, odds, doubt, reach, square, np.zeros((2, count), np.float32))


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


def _scatter(
    not_flat: NDArray[np.float64], random: NDArray[np.float64], fits_noise: bool
) -> NDArray[np.float64]:
    return not_flat if fits_noise else np.maximum(not_flat - random, _NOISE_COUNTED * not_flat)


def _ratio(above: NDArray[np.float64], below: NDArray[np.float64]) -> NDArray[np.float64]:
    return above / (below + 1e-6 * above + 1e-30)


@compiled(fastmath=True)
def _sum_over_traces(model, data, known, square, sums):  # type: ignore[no-untyped-def]
    """The sums at each time that `protect_primaries` needs, over the known samples."""
    fold, y, yy, farthest, left, left_y = sums[0], sums[1], sums[2], sums[3], sums[4], sums[5]
    power, modelled, stacked, noise = sums[6], sums[7], sums[8], sums[9]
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
            stacked[t] += weight * row[t]
            step = trace[t] - row[t] - last_trace[t] + last_row[t]
            noise[t] += np.float32(0.5) * weight * np.float32(last_live[t]) * step * step


@compiled(fastmath=True, error_model="numpy")
def _scale(model, known, by_time, doubt, reach, square, sums):  # type: ignore[no-untyped-def]
    """Apply the share, then take out `doubt` of the stack with weights 1 / (1 + (h / H)^2)^2."""
    one, stack, weights = np.float32(1), sums[0], sums[1]
    for x in range(len(model)):
        row, live, h = model[x], known[x], square[x]
        for t in range(len(row)):
            odds = by_time[t] * (one + np.float32(_AT_FAR_OFFSETS) * reach[t] * h)
            row[t] *= odds / (one + odds)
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
