"""Velocity spectra: how well a gather stacks along each trial moveout curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.interpolation import resample
from unecho.methods.measures import running_sum
from unecho.methods.velocity.moveout import ANISOTROPIC, traveltime

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class FineGather:
    """Traces sampled so finely that the nearest sample will do for any time."""

    traces: Samples
    """(trace, time); exactly 0 where muted."""
    distance: Floats
    """Absolute offsets."""
    start: float
    interval: float

    @classmethod
    def of(
        cls, traces: Samples, offset: Floats, start: float, interval: float, factor: float
    ) -> "FineGather":
        """Resampled `factor` times as finely."""
        positions = np.arange(int((traces.shape[1] - 1) * factor) + 1) / factor
        fine = np.zeros((len(traces), len(positions)), np.float32)
        before, after = np.floor(positions).astype(int), np.ceil(positions - 1e-9).astype(int)
        for trace, output in zip(traces, fine, strict=True):
            muted = trace == 0
            output[:] = np.where(muted[before] & muted[after], 0, resample(trace, positions))
        return cls(fine, np.abs(offset).astype(np.float64), start, interval / factor)


def within_stretch(gather: FineGather, t0: Floats, slowness: Floats, limit: float) -> NDArray[Any]:
    """Return the (slowness, trace) index of the first t0 at which t / t0 is within the limit."""
    return np.searchsorted(t0, np.outer(slowness, gather.distance) / np.sqrt(limit**2 - 1))


def moveout_sums(
    gather: FineGather,
    t0: Floats,
    slowness: Floats,
    first: NDArray[Any],
    profile: Floats | float = 1.0,
    eta: float = 0.0,
) -> Samples:
    """Return Σ d, Σ d² and the number of live samples d along each curve, as (3, slowness, t0).

    The curves are t² = t0² + (x slowness profile)², with Alkhalifah and Tsvankin's term if `eta`
    is not 0. `t0` is in seconds, and `profile` is one number or (t0,). A trace takes part from the
    index `first` of t0 on, which is (slowness, trace) or (trace,).
    """
    sums = np.zeros((3, len(slowness), len(t0)), np.float32)
    _scan(
        gather.traces,
        (np.outer(slowness, gather.distance) / gather.interval).astype(np.float32),
        np.full((len(slowness), len(gather.distance)), first, np.intp),
        (t0 / gather.interval).astype(np.float32),
        np.full(len(t0), profile, np.float32),
        np.float32(0.5 - gather.start / gather.interval),
        float(eta),
        sums,
    )
    return sums


@compiled(error_model="numpy", fastmath=True)
def _scan(traces, delays, firsts, t0, profile, shift, eta, sums):  # type: ignore[no-untyped-def]
    """`delays` holds x slowness, and `shift` rounds a time to its index. Times are in samples."""
    count = traces.shape[1]
    nearest, beyond = np.zeros(len(t0), np.uint32), np.float32(count)
    for row in range(len(delays)):
        for trace in range(len(traces)):
            x, first = delays[row, trace], firsts[row, trace]
            times, s, samples = t0[first:], profile[first:], traces[trace]
            total, energy, fold = sums[0, row, first:], sums[1, row, first:], sums[2, row, first:]
            if eta == 0:
                for i in range(len(times)):
                    time = np.sqrt(times[i] * times[i] + (x * s[i]) * (x * s[i]))
                    nearest[i] = np.int32(min(time + shift, beyond))
            else:
                for i in range(len(times)):
                    time = traveltime(times[i], x, s[i], ANISOTROPIC, eta)
                    nearest[i] = np.int32(min(time + shift, beyond))
            last = len(times)
            while last > 0 and nearest[last - 1] >= count:
                last -= 1
            for i in range(last):
                value = samples[min(nearest[i], np.uint32(count - 1))]
                total[i] += value
                energy[i] += value * value
                fold[i] += np.float32(value != 0)


def semblance(
    gather: FineGather,
    t0: Floats,
    velocity: Floats,
    half_window: int,
    stretch_limit: float,
    eta: float = 0.0,
) -> Samples:
    """Semblance from 0 to 1, as (velocity, t0) (Neidell and Taner, 1971).

        S = Σ_window (Σ_x d)² / Σ_window N Σ_x d²

    N is the number of live samples, but at least a tenth of the traces and at least 2, since a
    few traces agree along any curve. A thousandth of the greatest energy nearby is added to the
    divisor, so that the faint tails of noise-free wavelets do not count as events.
    """
    from scipy.ndimage import maximum_filter1d

    first = within_stretch(gather, t0, 1 / velocity, stretch_limit)
    total, energy, fold = moveout_sums(gather, t0, 1 / velocity, first, eta=eta)
    least = max(2.0, 0.1 * len(gather.traces))
    divisor = running_sum(np.maximum(fold, least) * energy, half_window)
    loudest = divisor.max(axis=0)
    floor = 1e-3 * maximum_filter1d(loudest, 8 * half_window + 1) + 1e-12 * loudest.max() + 1e-30
    return np.minimum(running_sum(total**2, half_window) / (divisor + floor), 1)
