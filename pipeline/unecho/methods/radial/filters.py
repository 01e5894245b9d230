"""Fan and dip filters: what is done with the low frequencies of the radial traces."""

import math
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.interpolation import resample
from unecho.methods.measures import running_mean
from unecho.methods.radial.low_pass import dip_low_pass, fan_low_pass
from unecho.methods.radial.radial_traces import Fan
from unecho.methods.radial.slices import Floats, Samples, Spread, usual_spacing

Mode = Literal["low_cut", "low_pass", "subtract"]

_WIDEST_GAP = 3.5
"""The traces on either side of a gap of more than this many spacings are filtered apart."""
_EDGE = 0.05
"""The filter fades in over this share of the velocity at each edge of a fan."""
_FITTED_PERIODS = 4.0
"""`subtract` fits its scale in windows of this many periods of the cutoff frequency."""
_TRACES_PER_WAVELENGTH = 4
"""Aliased noise is interpolated to this many traces in its shortest wavelength."""
MOST_REFINEMENT = 8
"""The most traces that are made for each recorded one."""


@dataclass(frozen=True)
class AliasedNoise:
    """Noise whose wavelength is shorter than two trace spacings."""

    velocity: float
    """Its phase velocity, in the unit of the offsets a second."""
    max_frequency: float
    """In Hz. The band fades from 1 at 0.9 times this to 0 at 1.1 times."""

    def interpolate(self, spread: Spread, interval: float, direction: int) -> Spread:
        """The noise's band of a gather, with traces added along the lines t = x / velocity.

        Linear moveout flattens the noise, a spline runs through each time slice, and the moveout is
        put back. `direction` is the sign of the noise's slope, or 0 for noise that travels away
        from offset 0 on both sides. `interval` is in seconds.
        """
        old, samples = spread.offset, spread.traces.shape[1]
        wavelengths = spread.spacing * self.max_frequency / self.velocity
        finer = min(math.ceil(_TRACES_PER_WAVELENGTH * wavelengths), MOST_REFINEMENT)
        new = np.interp(np.arange((len(old) - 1) * finer + 1) / finer, np.arange(len(old)), old)
        # A new trace draws on a few neighbours, so only their difference in moveout can wrap round.
        room = min(math.ceil(4 * spread.spacing / self.velocity / interval), samples)
        length = fft.next_fast_len(samples + samples // 8 + room, real=True)
        frequency = fft.rfftfreq(length, interval)
        frequency = frequency[frequency < 1.1 * self.max_frequency]
        band = np.minimum(5.5 - 5 * frequency / self.max_frequency, 1)

        def advance(offset: Floats) -> NDArray[np.complex128]:
            delay = (direction * offset if direction else np.abs(offset)) / self.velocity
            return np.exp(2j * np.pi * frequency * delay[:, None])

        flat = fft.rfft(spread.traces, length)[:, : len(frequency)] * band * advance(old)
        parts = Spread(np.ascontiguousarray(flat, np.complex64).view(np.float32), old)
        spectra = parts.along_slices(new[:, None]).view(np.complex64) / advance(new)
        return Spread(fft.irfft(spectra, length)[:, :samples].astype(np.float32), new)


@dataclass(frozen=True)
class RadialPass:
    """One pass of the filter, along a fan or along the parallel lines of one apparent velocity."""

    along: Fan | float
    cutoff: float
    """Hz, on the radial traces."""
    mode: Mode
    aliased: AliasedNoise | None = None

    def __call__(self, traces: Samples, offset: Floats, time: TimeAxis) -> Samples:
        """Filter live (trace, time) samples, at ascending signed offsets.

        With L the low frequencies of the radial traces, back at the recorded offsets, the result
        inside the fan is d - L for `low_cut`, L for `low_pass`, and d - s L for `subtract`, where
        s is `_fitted_scale`.
        """
        gaps = np.flatnonzero(np.diff(offset) > _WIDEST_GAP * usual_spacing(offset)) + 1
        parts = [
            self._filter(traces[start:stop], offset[start:stop], time)
            for start, stop in pairwise([0, *gaps, len(offset)])
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _filter(self, traces: Samples, offset: Floats, time: TimeAxis) -> Samples:
        traces, fan = np.require(traces, np.float32, ["C", "W"]), self.along
        offset = offset - (fan.origin_offset if isinstance(fan, Fan) else 0.0)
        spread = Spread.of(traces, offset)
        if len(spread.offset) < 2:
            return traces.copy()
        if self.aliased:
            direction = 0 if isinstance(fan, Fan) else int(np.sign(fan))
            spread = self.aliased.interpolate(spread, time.interval, direction)
        if isinstance(fan, Fan):
            elapsed, edges = replace(time, start=time.start - fan.origin_time), fan.velocities
            low = fan_low_pass(spread, offset, elapsed, edges, self.cutoff)
            times = elapsed.values
            slowness = 1 / np.where(times >= time.interval / 2, times, np.inf)
        else:
            low = _along_dip(spread, offset, time.interval, fan, self.cutoff)
            offset, slowness, edges = np.zeros(len(offset)), np.ones(time.count), (-1.0, 1.0)
        if self.mode == "subtract":
            low *= _fitted_scale(traces, low, round(_FITTED_PERIODS / self.cutoff / time.interval))
        _combine(traces, low, offset, slowness.astype(np.float32), *edges, self.mode == "low_pass")
        return low


def _along_dip(
    spread: Spread, offset: Floats, interval: float, velocity: float, cutoff: float
) -> Samples:
    """`dip_low_pass`, on finer samples if a line would otherwise skip traces and alias them."""
    finer = min(math.ceil(abs(velocity) * interval / (1.25 * spread.spacing)), 16)
    if finer > 1:
        positions = np.arange((spread.traces.shape[1] - 1) * finer + 1) / finer
        spread = replace(spread, traces=resample(spread.traces, positions))
    low = dip_low_pass(spread, offset, interval / finer, velocity, cutoff)
    return np.ascontiguousarray(low[:, ::finer])


def _fitted_scale(traces: Samples, noise: Samples, window: int) -> Samples:
    """The least-squares scale of the noise estimate in a running window, kept from 0 to 2.

    It is drawn towards 1 where the estimate is weak beside the data.
    """
    smooth = partial(running_mean, half=window // 4, passes=2)
    data, noise64 = traces.astype(float), noise.astype(float)
    weight = smooth(noise64**2 + 0.05 * data**2)
    weight = np.maximum(weight, 1e-12 * weight.max() + 1e-300)
    return np.clip(1 + smooth((data - noise64) * noise64) / weight, 0, 2).astype(np.float32)


@compiled(fastmath=True)
def _combine(
    traces: Samples,
    low: Samples,
    offset: Floats,
    slowness: Samples,
    slowest: float,
    fastest: float,
    keep_low: bool,
) -> None:
    """Turn `low` into the output: filtered inside the fan, the input outside, and 0 in mutes."""
    zero, one, last = np.float32(0), np.float32(1), traces.shape[1] - 1
    tiny = 1e-9 * (fastest - slowest)
    lower, upper = np.float32(slowest), np.float32(fastest)
    rise = np.float32(1 / max(_EDGE * min(abs(slowest), 4 * (fastest - slowest)), tiny))
    fall = np.float32(1 / max(_EDGE * min(abs(fastest), 4 * (fastest - slowest)), tiny))
    kept, sign = (one, -one) if keep_low else (zero, one)
    near = np.ones(last + 3, np.float32)
    near[0] = near[-1] = 0
    for i in range(len(offset)):
        x = np.float32(offset[i])
        for n in range(last + 1):
            near[n + 1] = traces[i, n]
        for n in range(last + 1):
            velocity, value = x * slowness[n], near[n + 1]
            inside = max(min((velocity - lower) * rise, (upper - velocity) * fall, one), zero)
            is_mute = (value == 0) & ((near[n] == 0) | (near[n + 2] == 0))
            weight = zero if is_mute | (slowness[n] == 0) else inside
            low[i, n] = value - weight * (kept * value + sign * low[i, n])
