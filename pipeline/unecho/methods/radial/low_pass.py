"""The low frequencies of a gather's radial traces, which hold the events that run along them.

An event of frequency f and apparent velocity c appears on the radial trace of velocity v at the
frequency f (1 - v / c): near 0 Hz for noise that leaves the origin at v, and near f for a
reflection. The kernels here are the forward transform, the filter and the inverse. They
keep only the part of each radial trace that is on the spread, and work in windows of time, each
with no more radial traces than it needs. "Ray" is short for radial trace in this file.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.radial.slices import Floats, Samples, Spread, hermite

Indices = NDArray[np.int64]

_ORDER = 4
"""Of the Butterworth filter, which runs once each way and so falls 48 dB an octave."""
_RAYS_PER_TRACE = 1.5
"""Radial traces in each trace spacing, where they are farthest apart."""
_SETTLING_PERIODS = 1.5
"""Length of the filter's response on each side, in periods of the cutoff frequency."""
_LEAST_COVER = 0.4
"""The least divisor in `_restore_ends`, so that a short ray is not amplified without limit."""
_GUARD = 3
"""Rays kept beyond the spread and the fan, for the inverse to interpolate between."""
_AT_ONCE = 3
"""Rays that `_to_rays` writes in each turn of its inner loop."""


@dataclass(frozen=True, eq=False)
class _Rays:
    """In time slice n, ray k is at the offset origin[n] + step[n] k."""

    origin: Floats
    step: Floats
    first: Indices
    """The first ray that is kept in each slice."""
    pointer: Indices
    """Where each slice starts in a flat panel, and lastly its length."""
    count: int
    """Of the rays in all the slices."""

    @classmethod
    def between(cls, origin: Floats, step: Floats, least: Floats, greatest: Floats) -> "_Rays":
        """The rays from the `least` to the `greatest` offset of each slice, and `_GUARD` more."""
        first = np.ceil((least - origin) / step).astype(np.int64) - _GUARD
        last = np.floor((greatest - origin) / step).astype(np.int64) + _GUARD
        count = np.where(greatest >= least, last - first + 1, 0)
        lowest = first.min()
        pointer = np.concatenate([[0], np.cumsum(count)])
        total = int((first - lowest + count).max())
        return cls(origin + lowest * step, step, first - lowest, pointer, total)


def fan_low_pass(
    spread: Spread,
    offset: Floats,
    elapsed: TimeAxis,
    velocities: tuple[float, float],
    cutoff: float,
) -> Samples:
    """Low-pass along x = v t, for v between two velocities; back at `offset`, as (trace, time).

    Offsets and the times `elapsed`, in seconds, are measured from the fan's origin. `cutoff` is in
    Hz. What lies outside the fan has no meaning.
    """
    output = np.zeros((len(offset), elapsed.count), np.float32)
    ray_filter = _RayFilter(spread, offset, cutoff * elapsed.interval, output)
    ends = spread.offset[0], spread.offset[-1]
    for window in _fan_windows(elapsed, velocities, cutoff, ends, spread.spacing):
        ray_filter.filter(*window)
    return output


@lru_cache(maxsize=16)
def _fan_windows(
    elapsed: TimeAxis,
    velocities: tuple[float, float],
    cutoff: float,
    ends: tuple[float, float],
    spacing: float,
) -> list[tuple[_Rays, int, int, int]]:
    """The arguments of `_RayFilter.filter` for each window of a fan."""
    times, windows = elapsed.values, []
    margin = math.ceil(_SETTLING_PERIODS / (cutoff * elapsed.interval))
    opening, stop = int(np.searchsorted(times, elapsed.interval / 2)), len(times)
    while stop > opening:
        # The rays spread with time, so a window ends twice as late as it starts.
        start = int(np.searchsorted(times, times[stop - 1] / 2))
        start = start if opening + 2 * margin < start < stop else opening
        top = max(start - margin, opening)
        time = times[top : stop + margin]
        least = np.maximum(ends[0], velocities[0] * time)
        greatest = np.minimum(ends[1], velocities[1] * time)
        step = spacing / _RAYS_PER_TRACE * time / times[stop - 1]
        windows.append((_Rays.between(0 * time, step, least, greatest), top, start, stop))
        stop = start
    return windows


def dip_low_pass(
    spread: Spread, offset: Floats, interval: float, velocity: float, cutoff: float
) -> Samples:
    """Low-pass along the parallel lines x = v t + constant: a fan whose origin is far away.

    The result is (trace, time), at `offset`. `interval` is in seconds and `cutoff` in Hz.
    """
    samples = spread.traces.shape[1]
    output = np.zeros((len(offset), samples), np.float32)
    least, greatest = spread.offset[[0, -1], None]
    if abs(velocity) * interval < greatest[0] - least[0]:
        origin = velocity * interval * np.arange(samples, dtype=np.float64)
        step = np.full(samples, spread.spacing / _RAYS_PER_TRACE)
        rays = _Rays.between(origin, step, least, greatest)
        _RayFilter(spread, offset, cutoff * interval, output).filter(rays, 0, 0, samples)
    return output


def butterworth_terms(cutoff: float) -> tuple[NDArray[np.complex64], NDArray[np.complex64]]:
    """Poles z and weights w of h[n] = Re sum(w z^|n|), whose spectrum is 1 / (1 + (f / fc)^8).

    The cutoff fc is in cycles a sample. The filter has zero phase, and halves the amplitude at fc.
    """
    roots = np.exp(1j * np.pi * (0.5 + (np.arange(_ORDER // 2) + 0.5) / _ORDER))
    poles = np.exp(2 * np.pi * cutoff * roots)
    weights = roots / (roots * (1 + poles) / (1 - poles)).real.sum()
    return poles.astype(np.complex64), weights.astype(np.complex64)


@lru_cache(maxsize=16)
def _response(cutoff: float, samples: int) -> tuple[NDArray, NDArray, Samples]:
    """The poles and weights of h, and the share of h that is missed by a ray ending at each lag."""
    poles, weights = butterworth_terms(cutoff)
    lags = 1 + np.arange(min(math.ceil(_SETTLING_PERIODS / cutoff), samples))
    beyond = (np.exp(np.log(poles) * lags[:, None]) @ (weights / (1 - poles))).real
    return poles, weights, np.concatenate([[1], 1 - beyond[::-1], beyond, [0]]).astype(np.float32)


class _RayFilter:
    """One gather, ready to be filtered along any rays."""

    def __init__(self, spread: Spread, offset: Floats, cutoff: float, output: Samples) -> None:
        self.spread, self.offset, self.output = spread, np.array(offset, np.float64), output
        self.slopes = spread.slopes()
        self.poles, self.weights, self.missed = _response(cutoff, output.shape[1])

    def filter(self, rays: _Rays, top: int, start: int, stop: int) -> None:
        """Fill the output from sample `start` to `stop`, from rays that begin at sample `top`."""
        spread, layout = self.spread, (rays.origin, rays.step, rays.first, rays.pointer)
        if len(rays.step) < 2 or not rays.pointer[-1]:
            return
        panel, low = np.empty((2, rays.pointer[-1] + _AT_ONCE), np.float32)
        _to_rays(spread.traces, self.slopes, spread.offset, top, *layout, panel)
        _filter_rays(panel, rays.first, rays.pointer, rays.count, self.poles, self.weights, low)
        rows, record = (start - top, stop - top), (-top, self.output.shape[1] - 1 - top)
        _restore_ends(
            low,
            *layout,
            rays.count,
            spread.offset[0],
            spread.offset[-1],
            *rows,
            *record,
            self.missed,
        )
        _to_traces(low, *layout, self.offset, top, start, stop, self.output)


@compiled(fastmath=True, error_model="numpy")
def _to_rays(
    traces: Samples,
    slopes: Samples,
    offset: Floats,
    top: int,
    origin: Floats,
    step: Floats,
    first: Indices,
    pointer: Indices,
    panel: Samples,
) -> None:
    """The spline through each time slice at its rays, and 0 off the spread."""
    count = len(offset)
    edges = np.empty(count, np.uint32)
    entry = np.empty(count, np.float32)
    widths, narrowness = np.empty(count, np.float32), np.empty(count, np.float32)
    for i in range(count - 1):
        widths[i] = offset[i + 1] - offset[i]
        narrowness[i] = 1 / widths[i]
    for row in range(len(step)):
        n, rays, pitch = (
            np.uint64(top + row),
            pointer[row + 1] - pointer[row],
            np.float32(step[row]),
        )
        leftmost, base = origin[row] + step[row] * first[row], np.uint64(pointer[row])
        density = 1 / step[row]
        for i in range(count):
            position = np.float32((offset[i] - leftmost) * density)
            edge = min(max(np.ceil(position), np.float32(0)), np.float32(rays))
            edges[i] = np.int32(edge)
            entry[i] = (edge - position) * pitch
        for j in range(np.uint64(edges[0])):
            panel[base + j] = 0
        for i in range(np.uint64(count - 1)):
            after = i + np.uint64(1)
            here, there = traces[i, n], traces[after, n]
            leaving, arriving = widths[i] * slopes[i, n], widths[i] * slopes[after, n]
            u, stride = entry[i] * narrowness[i], pitch * narrowness[i]
            place, end = base + edges[i], base + edges[after]
            while place < end:
                # A fixed number at once has no branch to mispredict. Any surplus is overwritten.
                for lane in range(_AT_ONCE):
                    panel[place + np.uint64(lane)] = hermite(u, here, there, leaving, arriving)
                    u += stride
                place += np.uint64(_AT_ONCE)
        for j in range(np.uint64(edges[-1]), np.uint64(rays)):
            panel[base + j] = 0


@compiled(fastmath=True)
def _filter_rays(
    panel: Samples,
    first: Indices,
    pointer: Indices,
    rays: int,
    poles: NDArray[np.complex64],
    weights: NDArray[np.complex64],
    low: Samples,
) -> None:
    """Convolve every ray with h: a recursion down the slices, plus one up them."""
    rows = len(first)
    centre = weights[0].real + weights[1].real
    for j in range(len(panel)):
        low[j] = -centre * panel[j]  # Both recursions count h[0].
    for downwards in (True, False):
        real, imaginary = np.zeros((2, rays), np.float32), np.zeros((2, rays), np.float32)
        for count in range(rows):
            row = count if downwards else rows - 1 - count
            ray, base = np.uint64(first[row]), np.uint64(pointer[row])
            length = np.uint64(pointer[row + 1] - pointer[row])
            for term in range(2):
                a, b, c, d = (
                    poles[term].real,
                    poles[term].imag,
                    weights[term].real,
                    weights[term].imag,
                )
                for j in range(length):
                    x, y = real[term, ray + j], imaginary[term, ray + j]
                    x, y = a * x - b * y + panel[base + j], a * y + b * x
                    real[term, ray + j], imaginary[term, ray + j] = x, y
                    low[base + j] += c * x - d * y


@compiled(error_model="numpy")
def _restore_ends(
    low: Samples,
    origin: Floats,
    step: Floats,
    first: Indices,
    pointer: Indices,
    rays: int,
    least: float,
    greatest: float,
    start: int,
    stop: int,
    first_recorded: int,
    last_recorded: int,
    missed: Samples,
) -> None:
    """Near the ends of a ray, divide by the share of the filter that lies on it.

    Otherwise half of the noise would stay where it enters the spread, and is strongest.
    """
    reach, most = len(missed) // 2, len(missed) - 1
    for ray in range(rays):
        x = origin[0] + step[0] * ray
        speed = origin[1] + step[1] * ray - x
        speed = speed if abs(speed) > 1e-9 * step[0] else 1e-9 * step[0]
        one, other = (least - x) / speed, (greatest - x) / speed
        enters = int(np.ceil(min(max(min(one, other), first_recorded), last_recorded + 1)))
        leaves = int(np.floor(max(min(max(one, other), last_recorded), first_recorded - 1)))
        row = max(start, enters - reach)
        while row < min(stop, leaves + reach) and enters <= leaves:
            if enters + reach <= row < leaves - reach:
                row = leaves - reach
                continue
            at = pointer[row] + ray - first[row]
            if pointer[row] <= at < pointer[row + 1]:
                before = missed[np.uint64(min(max(row - enters + reach, 0), most))]
                after = missed[np.uint64(min(max(leaves - row + reach, 0), most))]
                low[np.uint64(at)] /= max(np.float32(1) - before - after, np.float32(_LEAST_COVER))
            row += 1


@compiled(fastmath=True, error_model="numpy")
def _to_traces(
    low: Samples,
    origin: Floats,
    step: Floats,
    first: Indices,
    pointer: Indices,
    offset: Floats,
    top: int,
    start: int,
    stop: int,
    output: Samples,
) -> None:
    """Cubic interpolation between the rays of each time slice, at the traces' offsets."""
    half = np.float32(0.5)
    count = len(offset)
    index, share = np.empty(count, np.uint32), np.empty(count, np.float32)
    for n in range(np.uint64(start), np.uint64(stop)):
        row = np.int64(n) - top
        rays, density = pointer[row + 1] - pointer[row], 1 / step[row]
        shift = origin[row] * density + first[row]
        base = np.uint64(pointer[row])
        for i in range(count):
            position = min(
                max(np.float32(offset[i] * density - shift), np.float32(1)), np.float32(rays - 3)
            )
            index[i] = np.int32(position) - 1
            share[i] = position - np.floor(position)
        for i in range(np.uint64(count if rays > 3 else 0)):
            at = base + index[i]
            a, b = low[at], low[at + np.uint64(1)]
            c, d = low[at + np.uint64(2)], low[at + np.uint64(3)]
            output[i, n] = hermite(share[i], b, c, half * (c - a), half * (d - b))
