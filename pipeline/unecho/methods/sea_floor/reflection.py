"""The sea floor's reflection in one gather, before or after NMO.

Over a plane floor that dips by a, the reflection reaches the signed offset x of a shot gather at

    t^2 = t0^2 + (x / v)^2 + 2 t0 (x / v) sin a,

where v is the water's velocity. In a CMP gather the last term is absent, and after NMO v is
infinite. The floor is the first strong event that the nearest traces share along such a curve.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unecho.core.survey import TimeAxis
from unecho.methods.measures import dominant_period

Floats = NDArray[np.float64]
Analytic = NDArray[np.complex64]

_NEAR_TRACES = 4, 10
"""The least and the most traces that find the event. Between them, a sixth of the gather."""
_MOVEOUT_TRACES = 24
"""The most traces that measure its velocity."""
_LOW_CUT = 0.6, 1.6
"""A ramp that takes out swell noise, in multiples of the geometric mean of the least and the
greatest frequency that the record can hold. For 4 s at 4 ms, that mean is 5.6 Hz."""
_WEAKEST = 0.1
"""The floor's amplitude is at least this share of the strongest event's."""
_WIDEST = 0.6
"""The tangent of the widest angle in the water at which more than the least traces are used."""
_LEAST_COHERENCE = 0.5
"""The share of their power that the near traces have in common. Noise seldom reaches it."""
_SHOT_DIPS, _CMP_DIPS = 15.0, 2.0
"""The steepest floor, in degrees. A CMP gather's allows for a shot that is labelled as one."""
_WEAKEST_TROUGH = -0.15
"""Of a normalised autocorrelation: about the reflection coefficient of a floor of mud."""
_LIKE_WATER = 0.92, 1.1
"""Velocities that pass for the water's, as multiples of it. A dip of 25 degrees gives 1.1."""


@dataclass(frozen=True)
class Reflection:
    """The first strong event of a gather."""

    time: float
    """Of its envelope's peak at zero offset, in seconds."""
    period: float
    """The near traces' dominant period, in seconds."""
    fits: bool
    """Whether it has the moveout that was expected, and nothing but the direct wave above it."""
    semblance: float
    """Along the expected moveout, out to the offsets that tell one velocity from another."""
    seen_from: float
    """The zero-offset time above which mutes or the direct wave could hide an earlier event."""


def first_reflection(
    traces: NDArray[np.float32], offset: Floats, time: TimeAxis, velocity: float, shots: bool
) -> Reflection | None:
    """The first strong event on the nearest traces, or None if they share none.

    `traces` are live and (trace, time), with mutes at zero. `velocity` is the water's, in the unit
    of `offset` a second, or infinity for gathers that are flat.
    """
    order = np.argsort(np.abs(offset), kind="stable")
    order = order[np.count_nonzero(traces, axis=1)[order] > 0]
    if len(order) < 2 or time.count < 16:
        return None
    near = order[: int(np.clip(len(order) // 6, *_NEAR_TRACES))]
    signal = _analytic(traces[near])
    usual = _usual_traces(signal)
    signal, delay = signal[usual], offset[near[usual]] / velocity
    if len(signal) < 2:
        return None
    period = float(np.median(dominant_period(signal.real, each=True))) * time.interval
    if not period < (time.end - time.start) / 4:
        return None
    found = _first_event(signal, delay, time, period, _SHOT_DIPS if shots else 0.0)
    if found is None:
        return None
    t0, sine, quiet, seen_from = found

    steep = int(np.count_nonzero(np.abs(delay) <= _WIDEST * t0))
    centre = (min(max(steep, _NEAR_TRACES[0]), len(delay)) - 1) // 2
    middle = float(delay[centre])
    arrival = float(_arrival(t0, middle, sine))
    # Flat gathers give no velocity to choose the offsets by, so their nearer half serves.
    reach = min(0.9 * t0, math.sqrt(12 * period * t0 + middle**2)) * velocity
    wide = order[: max(len(near), np.count_nonzero(np.abs(offset[order]) <= reach))]
    wide = wide if math.isfinite(velocity) else order[: max(len(near), len(order) // 2)]
    wide = wide[:: math.ceil(len(wide) / _MOVEOUT_TRACES)]
    anchor = float(offset[near[usual]][centre])
    event = _Event(_analytic(traces[wide]), offset[wide], time, period)
    if math.isinf(velocity):
        expected, other = event.flatness(anchor, arrival)
    else:
        steepest = _SHOT_DIPS if shots else _CMP_DIPS
        expected, other, sine = event.fit_to_water(anchor, arrival, velocity, steepest)
        t0 = float(_zero_offset_time(arrival, middle, sine if shots else 0.0))
    by_chance = min(0.3 + 1.6 / len(wide), 0.9)
    fits = quiet and expected > max(by_chance, 0.95 * other)
    if not fits and shots and 0 < (lag := arrival - abs(middle)) < 5 * period and middle:
        # This may be the direct wave's bubble, which deghosting leaves stronger than it was.
        below = time.values > np.abs(offset)[:, None] / velocity + lag + 5 * period
        if np.abs(traces * below)[near].max() > np.abs(traces * ~below)[near].max():
            later = first_reflection(traces * below, offset, time, velocity, shots)
            if later and later.fits:
                return later
    if fits and t0 < 3 * (seen_from + period) and math.isfinite(velocity):
        t0 = _hidden_period(signal, delay, time, period, seen_from, t0) or t0
    return Reflection(float(t0), period, bool(fits), expected, seen_from) if t0 > 0 else None


def _arrival(t0: Floats | float, delay: Floats | float, sine: Floats | float) -> Floats:
    """The equation above, with `delay` for x / v."""
    return np.sqrt(np.maximum(t0**2 + delay**2 + 2 * t0 * delay * sine, 0))


def _zero_offset_time(arrival: float, delay: float, sine: Floats | float) -> Floats:
    return np.sqrt(np.maximum(arrival**2 - delay**2 * (1 - sine**2), 0)) - delay * sine


def _analytic(traces: NDArray[np.float32]) -> Analytic:
    """Analytic traces without swell noise. What was muted stays 0."""
    count = traces.shape[1]
    length = fft.next_fast_len(count + count // 8)
    ramp = np.interp(fft.rfftfreq(length) * math.sqrt(2 * count), _LOW_CUT, (0, 2))
    scaled = traces / np.abs(traces).max()
    return fft.ifft(fft.rfft(scaled, length) * ramp.astype(np.float32), length)[:, :count] * (
        traces != 0
    )


def _usual_traces(signal: Analytic) -> NDArray[np.bool_]:
    """Mark the traces whose usual level is within a factor of 4 of the median trace's."""
    level = np.quantile(np.abs(signal), 0.9, axis=1) + 0.01 * np.abs(signal).mean(axis=1)
    return (level <= 4 * np.median(level)) & (level >= np.median(level) / 4) & (level > 0)


def _along(signal: Analytic, time: TimeAxis, times: Floats) -> Analytic:
    """Each trace's values at (..., trace, n) times; 0 off the record and beside a mute."""
    position = np.clip((times - time.start) / time.interval + 1, 0, time.count)
    index = position.astype(np.intp)
    fraction = (position - index).astype(np.float32)
    index += (time.count + 2) * np.arange(len(signal))[:, None]
    padded = np.pad(signal, ((0, 0), (1, 1))).ravel()
    before, after = padded[index], padded[index + 1]
    return (before + fraction * (after - before)) * ((before != 0) & (after != 0))


def _shared_power(flat: Analytic, window: int) -> tuple[Floats, Floats]:
    """The mean product of different traces at each time, and their mean power.

    Amplitudes are first clipped at twice the median trace's, so that a spike counts for little.
    """
    size = np.abs(flat)
    fold = np.count_nonzero(size, axis=0)
    middle = np.minimum(len(size) - fold + (fold - 1) // 2, len(size) - 1)
    limit = 2 * np.take_along_axis(np.sort(size, axis=0), middle[None], axis=0)
    flat = flat * np.minimum(1, limit / np.maximum(size, 1e-20))
    power = (np.minimum(size, limit).astype(float) ** 2).sum(axis=0)
    shared = (np.abs(flat.sum(axis=0)).astype(float) ** 2 - power) * (fold > 1)
    means = [shared / np.maximum(fold * (fold - 1), 1), power / np.maximum(fold, 1)]
    shared, power = ndimage.gaussian_filter1d(np.array(means), window / 5, mode="constant")
    return shared, power


def _first_event(
    signal: Analytic, delay: Floats, time: TimeAxis, period: float, steepest: float
) -> tuple[float, float, bool, float] | None:
    """Its zero-offset time, the sine of its dip, whether it has quiet above, and `seen_from`."""
    width = max(3, round(period / time.interval))
    t0 = time.values[time.values > 0]
    if len(t0) < 2 * width:
        return None
    sines = np.sin(np.radians(np.linspace(-steepest, steepest, 7))) * 0.85
    sines = sines if steepest and delay.any() else np.zeros(1)
    flat = _along(signal, time, _arrival(t0, delay[:, None], sines[:, None, None]))
    # Beyond the few nearest traces, wide angles are left out: refractions and mutes begin there.
    used = np.abs(delay)[:, None] <= _WIDEST * t0
    used[: _NEAR_TRACES[0]] = True
    below_direct = t0 > np.abs(delay).min() + 3 * period
    weight = _polarities(flat[len(sines) // 2][:, below_direct]) * used
    flat = flat * weight
    shared, power = np.array([_shared_power(traces, width) for traces in flat]).swapaxes(0, 1)
    best, level = shared.argmax(axis=0), shared[len(sines) // 2]
    shared, power = (np.take_along_axis(a, best[None], axis=0)[0] for a in (shared, power))
    strength = np.where(shared > _LEAST_COHERENCE * power, shared, 0)

    direct = np.zeros(len(t0), bool)
    if delay.any():
        # The direct wave and its bubble are straight: they line up better on t = x / v + lag.
        middle = np.abs(delay)[(used.sum(axis=0) - 1) // 2]
        lag = np.hypot(t0, middle) - middle
        linear = _along(signal, time, np.abs(delay)[:, None] + lag)
        straight, _ = _shared_power(linear * weight, width)
        # Close behind it, a steep floor would be as straight, so there no dip is allowed.
        curved = np.where(lag < 3 * period, level, shared)
        direct = (lag < period / 2) | ((straight > curved) & (lag < 15 * period))
        direct[: _end_of_direct_wave(straight, level, lag / period)] = True
        strength[direct] = 0
    if not strength.max() > 0:
        return None

    heard = np.count_nonzero(flat[len(sines) // 2], axis=0) > 1
    peak = _first_peak(strength, shared, 0, width)
    while (later := _beyond_water(peak, strength, shared, t0, ~heard | direct, width)) is not None:
        direct[: peak + 2 * width] = True
        peak = later
    if not width // 2 <= peak < len(t0) - width:
        return None
    before, top, after = shared[peak - 1 : peak + 2]
    bend = before - 2 * top + after
    shift = float(np.clip((before - after) / (2 * bend), -0.5, 0.5)) if bend < 0 else 0.0

    hidden = ~heard | (direct & (power > _WEAKEST * top))
    above = slice(0, max(peak - 2 * width, 0))
    water = power[above][~hidden[above]]
    quiet = not len(water) or np.median(water) < 0.5 * power[peak]
    # A floor is louder than its multiples.
    louder = direct & (power > 1.5 * power[peak])
    seen_from = t0[np.flatnonzero((~heard | louder)[:peak]).max(initial=0)]
    return t0[peak] + shift * time.interval, sines[best[peak]], bool(quiet), float(seen_from)


def _end_of_direct_wave(straight: Floats, curved: Floats, lag: Floats) -> int:
    """Where the power first rises again after the direct wave's peak; 0 if there is no such wave.

    `straight` and `curved` are the shared power along lines and hyperbolas. `lag` is in periods.
    """
    early = np.count_nonzero(lag < 1.5)
    peak = int(straight[: max(early, 1)].argmax())
    if peak + 1 >= early or straight[peak] < 0.97 * curved[peak]:
        return 0
    return peak + int(np.argmax(np.diff(np.maximum(straight, curved)[peak:]) > 0))


def _hidden_period(
    signal: Analytic, delay: Floats, time: TimeAxis, period: float, seen_from: float, first: float
) -> float | None:
    """The time of a floor that lies above `seen_from`, if the event at `first` is its multiple.

    Multiples alternate in sign, so the floor's time is the lag of a trough in the autocorrelation.
    The next two multiples must follow `first` at that lag, and the one before must be hidden.
    """
    t0 = np.arange(seen_from, min(seen_from + 8 * first, time.end), time.interval)
    flat = _along(signal, time, _arrival(t0, delay[:, None], 0.0)).real * t0
    power = (np.abs(fft.rfft(flat, 2 * len(t0))) ** 2).sum(axis=0)
    values = fft.irfft(power)[: len(t0)]
    lags = time.interval * np.arange(len(values))
    at = int((values * (lags > 1.8 * period) * (lags < first + period)).argmin())
    lag = float(lags[at])
    if values[at] >= _WEAKEST_TROUGH * values[0] or lag >= 0.7 * first:
        return None
    # The pick holds the wavelet's delay, of up to a period, and the lag does not.
    if first - lag > seen_from + period or (first + period / 3) % lag > 4 / 3 * period:
        return None
    arrivals = _arrival(first + lag * np.arange(3)[:, None, None], delay[:, None], 0.0)
    train = _along(signal, time, arrivals + period * np.linspace(-0.5, 0.5, 7)).reshape(3, -1)
    train /= np.maximum(np.linalg.norm(train, axis=1, keepdims=True), 1e-20)
    return lag if ((train[1:] * train[:-1].conj()).real.sum(axis=1) < -0.5).all() else None


def _first_peak(strength: Floats, shared: Floats, start: int, width: int) -> int:
    """The first maximum of `shared` from `start` on that is strong."""
    rising = (np.diff(shared, prepend=0) > 0)[start:]
    onset = start + int(np.argmax(rising & (strength[start:] > _WEAKEST**2 * strength.max())))
    # What was found may be ringing ahead of the floor, which is then much the stronger.
    event = strength[onset : onset + 3 * width]
    peak = onset + int(np.argmax(event > 0.3 * event.max()))
    while peak + 1 < len(shared) and shared[peak + 1] > shared[peak]:
        peak += 1
    return peak


def _beyond_water(
    peak: int, strength: Floats, shared: Floats, t0: Floats, hidden: NDArray[np.bool_], width: int
) -> int | None:
    """The next event, if the one at `peak` lies in the water; otherwise None.

    It does if quiet follows it, and then a much stronger event. What a mute leaves of the direct
    wave may be strong, but it begins at the mute and has no multiple at twice its time.
    """
    start = peak + 3 * width
    if not (strength[start:] > _WEAKEST**2 * strength.max()).any():
        return None
    later = _first_peak(strength, shared, start, width)
    between = shared[start : later - width]
    if len(between) < width or np.median(between) > _WEAKEST**2 * shared[peak]:
        return None
    cut_short = hidden[max(peak - width, 0) : peak].any() and t0[later] > 2.5 * t0[peak]
    return later if shared[later] > (0.1 if cut_short else 6) * shared[peak] else None


def _polarities(flat: Analytic) -> NDArray[np.float32]:
    """(trace, 1): -1 for a trace that is opposed to both its neighbours, and otherwise 1."""
    unit = flat / np.maximum(np.linalg.norm(flat, axis=1, keepdims=True), 1e-20)
    opposed = (unit[1:] * unit[:-1].conj()).real.sum(axis=1) < -0.3
    alone = np.r_[opposed[0] and not opposed[1:2].any(), opposed[:-1] & opposed[1:], False]
    return np.where(alone, -1, 1).astype(np.float32)[:, None]


@dataclass(frozen=True, eq=False)
class _Event:
    """Traces on which to try curves through one arrival on the trace at the offset `anchor`."""

    signal: Analytic
    offset: Floats
    time: TimeAxis
    period: float

    def semblance(self, curves: Floats) -> Floats:
        """Of one period about each of (curve, trace) times, with the traces made equally loud."""
        window = _along(
            self.signal, self.time, curves[..., None] + self.period * np.linspace(-0.5, 0.5, 7)
        )
        size = np.linalg.norm(window, axis=2, keepdims=True)
        # What is far fainter than the nearest traces has been muted, if not to zero.
        heard = size > _WEAKEST * np.median(size[:, :3], axis=1, keepdims=True)
        stack = (window * heard / np.maximum(size, 1e-20)).sum(axis=1)
        fold = heard.sum(axis=(1, 2))
        return (np.abs(stack) ** 2).sum(axis=1) / np.maximum(fold, 2) ** 2

    def fit_to_water(
        self, anchor: float, arrival: float, velocity: float, steepest: float
    ) -> tuple[float, float, float]:
        """The best semblance at the water's velocity and at any other; and the sine of the dip."""
        ratio = np.linspace(0, 1.7, 69)[:, None]  # of the squared slownesses
        spread = (self.offset**2 - anchor**2) / velocity**2
        level = self.semblance(np.sqrt(np.maximum(arrival**2 + ratio * spread, 0)))
        water = (ratio[:, 0] >= _LIKE_WATER[1] ** -2) & (ratio[:, 0] <= _LIKE_WATER[0] ** -2)
        sines = np.sin(np.radians(np.linspace(-steepest, steepest, 61)))[:, None]
        t0 = _zero_offset_time(arrival, anchor / velocity, sines)
        dipping = self.semblance(_arrival(t0, self.offset / velocity, sines))
        expected = max(level[water].max(), dipping.max())
        # Of dips that fit equally well, the least is taken.
        sine = sines[np.argmax(dipping - 0.05 * np.abs(sines[:, 0])), 0]
        return float(expected), float(level[~water].max()), float(sine)

    def flatness(self, anchor: float, arrival: float) -> tuple[float, float]:
        """The best semblance with less than a period of moveout, and with more."""
        shape = (self.offset**2 - anchor**2) / max((self.offset**2).max(), 1e-20)
        moveout = np.arange(-2, 12, 0.2)
        found = self.semblance(arrival + self.period * moveout[:, None] * shape)
        flat = np.abs(moveout) < 1.01
        return float(found[flat].max()), float(found[~flat].max())
