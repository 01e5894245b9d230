"""The hyperbolic events in a gather, primaries and multiples alike.

The most coherent are taken first and subtracted, and the spectrum is computed again. That uncovers
primaries under stronger multiples, and keeps an event's side lobes from counting as events.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.measures import running_sum
from unecho.methods.velocity.spectrum import FineGather, Samples, moveout_sums, within_stretch

Array = NDArray[np.float64]

LEAST_SIGNIFICANCE = 6.0
"""Random noise reaches this a few times in a gather."""

_PERIOD = 20
"""Samples in a dominant period, after resampling."""
_STRIDE = 4
"""Samples from one trial zero-offset time to the next: a fifth of a period."""
_STRETCH_LIMIT = 1.35
"""Of t / t0. At wider angles moveout is not hyperbolic, and velocities come out too fast."""
_PASSES, _CANDIDATES = 4, 150
"""The most times that the spectrum is computed, and the most peaks that are tried in each."""
_FULL_FOLD = 64
"""Past this number of traces significance grows only as its root, since noise is seldom random."""
_LOW_CUT = 0.9, 2.5
"""The ramp against ground roll, as in `_condition`. For 4 s at 4 ms it is 5 to 14 Hz."""
_QUIET = 0.1
"""Energy added to a semblance's divisor, as a share of the energy around."""


@dataclass(frozen=True, eq=False)
class Events:
    """One entry an event, in order of time."""

    time: Array
    """At zero offset, in seconds."""
    slowness: Array
    """1 / stacking velocity; 0 for a flat event."""
    significance: Array
    """-(N - 1) ln(1 - semblance), for N traces: a log-likelihood ratio against noise."""
    amplitude: Array
    """As a share of the gather's rms."""
    reach: Array
    """The farthest offset that took part."""
    near_share: Array
    """Its strength on the nearest third of those traces, as a share of that on them all."""
    nearest: Array
    """The gather's nearest offset."""
    period: Array
    """The gather's dominant period, in seconds."""

    def __len__(self) -> int:
        return len(self.time)

    @property
    def moveout(self) -> Array:
        """From `nearest` to `reach`, in periods: the more, the surer the velocity."""
        near, far = (np.hypot(self.time, x * self.slowness) for x in (self.nearest, self.reach))
        return (far - near) / self.period

    def take(self, chosen: NDArray[Any]) -> "Events":
        return Events(*(getattr(self, field.name)[chosen] for field in fields(self)))


def find_events(
    traces: Samples, offset: Array, start: float, interval: float, slowest: float
) -> Events:
    """The events, flat ones included, that are no slower than `slowest`."""
    from scipy.ndimage import maximum_filter

    found = np.zeros((0, 8))
    gather = _condition(traces, offset, start, interval)
    if gather is None:
        return Events(*found.T)
    period = _PERIOD * gather.interval
    t0 = start + gather.interval * np.arange(0, gather.traces.shape[1], _STRIDE)
    steepest = np.sqrt(_STRETCH_LIMIT**2 - 1)
    slowness = _trial_slownesses(gather.distance.max(), t0[-1], period, steepest, 1 / slowest)

    residual, first = gather.traces, within_stretch(gather, t0, slowness, _STRETCH_LIMIT)
    floor = 0.15 * _level(residual)
    for _ in range(_PASSES):
        gain = np.where(residual != 0, 1 / np.maximum(_level(residual), floor), np.float32(0))
        gained = replace(gather, traces=residual * gain)
        total, energy, fold = moveout_sums(gained, t0, slowness, first)
        half = _PERIOD // _STRIDE // 2
        divisor = running_sum(fold * (energy + 3 * _QUIET * fold), half) + 1e-6
        coherence = running_sum(total**2, half) / divisor
        significance = _significance(fold, coherence)
        peaks = (significance > 0.6 * LEAST_SIGNIFICANCE) & (
            significance == maximum_filter(significance, (3, 5))
        )
        rows, columns = np.nonzero(peaks)
        order = np.argsort(-significance[rows, columns], kind="stable")[:_CANDIDATES]
        trials = np.c_[t0[columns[order]], slowness[rows[order]]] / gather.interval
        new = np.zeros((len(trials), 8))
        _extract(residual, gain, gather.distance, start / gather.interval, steepest, trials, new)
        new = new[new[:, 2] > 0]
        found = np.r_[found, new]
        if len(new) < 3:
            break
    found[:, :2] *= gather.interval
    found[:, 6:] = gather.distance[0], period
    return Events(*found[np.argsort(found[:, 0], kind="stable")].T)


def look_flat(gathers: Sequence[Events], fastest: float) -> bool:
    """Whether many of the clear events are too flat to be reflections without NMO."""
    flat, total = 0.0, 0.0
    for events in gathers:
        least = replace(events, slowness=np.full(len(events), 2 / fastest)).moveout
        telling = events.significance * (least > 1) * (events.significance > 2 * LEAST_SIGNIFICANCE)
        flat, total = flat + float(telling @ (events.slowness * fastest < 1)), total + telling.sum()
    return flat > 0.15 * total


@register_jitable
def _significance(fold: Any, semblance: Any) -> Any:
    independent = np.minimum(fold, np.sqrt(_FULL_FOLD * fold))
    return (1 - independent) * np.log1p(-np.minimum(semblance, 0.99))


def _condition(traces: Samples, offset: Array, start: float, interval: float) -> FineGather | None:
    """The gather balanced, rid of ground roll's frequencies, and at `_PERIOD` samples a period."""
    from scipy import fft

    live = traces.any(axis=1)
    count = traces.shape[1]
    if live.sum() < 4 or count < 32 or np.ptp(np.abs(offset[live])) == 0:
        return None
    order = np.flatnonzero(live)[np.argsort(np.abs(offset[live]), kind="stable")]
    traces, offset = traces[order] / np.abs(traces).max(), offset[order]
    muted = traces == 0
    length = fft.next_fast_len(count + count // 8, real=True)
    frequency = fft.rfftfreq(length, interval)
    # The geometric mean of the least and the greatest frequency that the record can hold.
    middle = 1 / (interval * np.sqrt(2 * count))
    low_cut = np.interp(frequency / middle, _LOW_CUT, [0, 1]).astype(np.float32)
    spectrum = fft.rfft(traces, length) * low_cut
    filtered = np.where(muted, 0, fft.irfft(spectrum, length)[:, :count])

    # Gain first, or the loudest samples would decide the dominant frequency and the balance.
    level = np.sqrt(running_sum(filtered**2, count // 16)) + 1e-20
    even = filtered / np.maximum(level, 1e-3 * level.max())
    power = (np.abs(fft.rfft(even, length)) ** 2).sum(axis=0)
    stacked = running_sum(power, len(power) // 64)
    signal = np.maximum(stacked - 0.25 * stacked.max(), 0) + 1e-30
    dominant = float(
        np.clip(signal @ frequency / signal.sum(), _LOW_CUT[0] * middle, 0.3 / interval)
    )
    high_cut = np.interp(frequency, [2 * dominant, 2.8 * dominant], [1, 0]).astype(np.float32)
    filtered = np.where(muted, 0, fft.irfft(spectrum * high_cut, length)[:, :count])

    filtered /= _trace_scalars(filtered)[:, None]
    filtered /= filtered.std() + 1e-30
    return FineGather.of(filtered, offset, start, interval, _PERIOD * dominant * interval)


def _trace_scalars(traces: Samples) -> Samples:
    """Each trace's strength against its neighbours in offset, where it differs markedly."""
    from scipy.ndimage import median_filter

    strength = np.abs(traces).mean(axis=1) + 1e-30
    ratio = strength / median_filter(strength, 9, mode="nearest")
    return np.where(np.abs(np.log(ratio)) > 0.3, ratio, 1).astype(np.float32)


def _level(traces: Samples) -> Samples:
    """The rms of each trace's live samples over 10 periods."""
    periods = -(-traces.shape[1] // _PERIOD)
    padded = np.zeros((len(traces), periods, _PERIOD), np.float32)
    padded.reshape(len(traces), -1)[:, : traces.shape[1]] = traces
    energy = running_sum(np.einsum("tps,tps->tp", padded, padded), 5)
    level = np.sqrt(energy / np.maximum(running_sum(np.count_nonzero(padded, axis=2), 5), 1))
    level = np.maximum(level, 1e-3 * np.quantile(level.max(axis=1), 0.25) + 1e-20)
    following = np.c_[level[:, 1:], level[:, -1:]]
    ramp = np.arange(_PERIOD, dtype=np.float32) / _PERIOD
    fine = level[..., None] + (following - level)[..., None] * ramp
    return fine.reshape(len(traces), -1)[:, : traces.shape[1]]


def _trial_slownesses(
    farthest: float, end: float, period: float, steepest: float, greatest: float
) -> Array:
    """From 0, in steps that move no trace by more than 0.4 of a period at any time."""
    trials = [0.0]
    while trials[-1] < greatest:
        slowness = trials[-1]
        # The mute and the end of the record bound the offset; dt/ds = x sin(angle).
        sine = steepest / np.hypot(1, steepest)
        reach = min(farthest, max(end, period) * sine / max(slowness, 1e-30))
        trials.append(slowness + min(0.4 * period / (reach * sine), greatest / 30))
    return np.array(trials)


@register_jitable
def _near_share(window: Array, weight: Array, pilot: Array) -> float:
    """Of each trace's correlation with the pilot, the near third's mean over the whole mean."""
    used = int(np.count_nonzero(weight))
    third, seen, near, whole = max(used // 3, 1), 0, 0.0, 0.0
    for j in range(len(window)):
        if weight[j] > 0:
            product, power = 0.0, 1e-30
            for k in range(len(pilot)):
                product += window[j, k] * pilot[k]
                power += window[j, k] ** 2
            seen, whole = seen + 1, whole + product / np.sqrt(power)
            near = whole if seen <= third else near
    return (near / third) / (whole / used) if whole > 0 else 1.0


@compiled(error_model="numpy")
def _extract(
    residual: Samples,
    gain: Samples,
    distance: Array,
    start: float,
    steepest: float,
    trials: Array,
    found: Array,
) -> None:
    """Refine each trial (t0, slowness) and, if it is still an event, record and subtract it.

    Times are in samples. `distance` ascends.
    """
    traces, count = residual.shape
    half, width = _PERIOD, 2 * _PERIOD + 1
    window = np.zeros((traces, width))
    arrival, weight = np.zeros(traces), np.zeros(traces)
    basis, pilot = np.zeros((3, traces)), np.zeros(width)
    core = 0.7 * _PERIOD
    for trial in range(len(trials)):
        t0, s = trials[trial, 0], trials[trial, 1]
        significance, far, norm, power = 0.0, 0.0, 0.0, 0.0
        for iteration in range(6):
            # Flatten the event without stretching it. The last time, reach further to subtract it.
            reach = steepest * t0 * (1.5 if iteration == 5 else 1.0)
            fold, norm = 0, 0.0
            for k in range(width):
                pilot[k] = 0
            for j in range(traces):
                arrival[j] = np.sqrt(t0**2 + (distance[j] * s) ** 2) - start
                i = int(arrival[j])
                inside = distance[j] * s <= reach and half <= i < count - half - 1
                weight[j] = gain[j, i] ** 2 if inside else 0
                if weight[j] > 0:
                    fold, norm = fold + 1, norm + weight[j]
                    far = far if iteration == 5 else distance[j]
                    share = arrival[j] - i
                    for k in range(width):
                        early, late = residual[j, i + k - half], residual[j, i + k - half + 1]
                        window[j, k] = early + share * (late - early)
                        pilot[k] += weight[j] * window[j, k]
            if fold < 4 or far == 0:
                significance = 0.0
                break
            if iteration == 5:
                break

            power, centre, energy, sharpness, taper_sum = 0.0, 0.0, 0.0, 0.0, 0.0
            mean_slope, slope_square, pull = 0.0, 0.0, 0.0
            for j in range(traces):
                if weight[j] > 0:
                    basis[0, j] = distance[j] ** 2 / (2 * (arrival[j] + start))  # dt / d(s²)
                    mean_slope += weight[j] * basis[0, j] / norm
                    slope_square += weight[j] * basis[0, j] ** 2
            for k in range(1, width - 1):
                taper = np.exp(-(((k - half) / core) ** 4))
                change = (pilot[k + 1] - pilot[k - 1]) / (2 * norm)
                taper_sum += taper
                power += taper * (pilot[k] / norm) ** 2
                centre += taper * (pilot[k] / norm) ** 2 * (k - half)
                sharpness += taper * change**2
                for j in range(traces):
                    if weight[j] > 0:
                        energy += taper * weight[j] * window[j, k] ** 2
                        pull += (
                            taper * weight[j] * window[j, k] * change * (basis[0, j] - mean_slope)
                        )
            coherence = norm * power / (energy + _QUIET * fold * taper_sum)
            significance = _significance(float(fold), coherence)
            if significance < (0.5 if iteration < 4 else 1.0) * LEAST_SIGNIFICANCE:
                significance = 0.0
                break
            if iteration < 4:
                # A Gauss-Newton step in s² about the middle trace, then centre the wavelet.
                spread = max(slope_square - norm * mean_slope**2, 1e-30)
                limit = 0.3 * _PERIOD * 2 * np.sqrt(t0**2 + (far * s) ** 2) / far**2
                step = min(max(-pull / (sharpness * spread + 1e-30), -limit), limit)
                moveout = np.sqrt(t0**2 + far**2 * max(s**2 + step, 0.0)) - t0
                t0 = max(t0 - step * mean_slope + centre / power, 1.0)
                s = np.sqrt(moveout * (2 * t0 + moveout)) / far
        if significance == 0:
            continue
        found[trial, 0], found[trial, 1], found[trial, 2] = t0, s, significance
        found[trial, 3] = np.sqrt(power / _PERIOD)
        found[trial, 4] = far
        found[trial, 5] = _near_share(window, weight * (distance <= far), pilot)

        # Subtract the part of the window that is quadratic in squared offset, which allows for
        # AVO and for moveout that is not quite a hyperbola.
        for degree in range(min(3, 1 + fold // 8)):
            for j in range(traces):
                basis[degree, j] = (distance[j] / far) ** (2 * degree)
            for lower in range(degree + 1):
                product = 0.0
                for j in range(traces):
                    product += weight[j] * basis[degree, j] * basis[lower, j]
                for j in range(traces):
                    if lower < degree:
                        basis[degree, j] -= product * basis[lower, j]
                    else:
                        basis[degree, j] /= np.sqrt(product + 1e-9 * norm)
            for k in range(width):
                product = 0.0
                for j in range(traces):
                    product += weight[j] * basis[degree, j] * window[j, k]
                pilot[k] = product * min(1.0, 3 * min(k, width - 1 - k) / half)
            for j in range(traces):
                if weight[j] > 0:
                    i = int(arrival[j])
                    share = arrival[j] - i
                    for k in range(1, width):
                        value = pilot[k] + share * (pilot[k - 1] - pilot[k])
                        if residual[j, i + k - half] != 0:
                            residual[j, i + k - half] -= basis[degree, j] * value
