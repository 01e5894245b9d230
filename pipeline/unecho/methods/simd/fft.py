"""Fourier transforms of 16 signals at once, in the layouts that the fast solvers work in.

Spectra are packed as (group of frequencies, row, 2, LANES): a vector holds 16 frequencies of one
trace or one curvature. Analytic signals are packed as (group of rows, time, 2, LANES).

`fft` leaves the frequencies in a scrambled order, and `inverse_fft` takes them in that order, so a
convolution never sorts them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from llvmlite import binding
from numba.core import config
from numba.extending import register_jitable
from numpy.typing import NDArray
from scipy.fft import next_fast_len

from unecho.methods.compiling import compiled
from unecho.methods.simd import lanes
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real_lanes, transpose

_SIN_THIRD = math.sin(2 * math.pi / 3)
_SIN_EIGHTH = math.sqrt(0.5)
_COS_FIFTH, _COS_TWO_FIFTHS = math.cos(2 * math.pi / 5), math.cos(4 * math.pi / 5)
_SIN_FIFTH, _SIN_TWO_FIFTHS = math.sin(2 * math.pi / 5), math.sin(4 * math.pi / 5)

_FEATURES = getattr(config, "CPU_FEATURES", None)
_FEATURES = binding.get_host_cpu_features().flatten() if _FEATURES is None else _FEATURES
_RADICES = (8, 4, 2, 3, 5) if "+avx512f" in _FEATURES else (4, 2, 3, 5)
"""Eight values at a time fit the registers of AVX-512, and save it about 6%. They do not fit those
of AVX2, which they slow by a quarter."""
_IN_CACHE = 256
"""A signal of this length is 32 kB, which the first-level cache of current processors holds."""
_ANALYTIC_MARGIN = 1.2
"""An analytic signal has this many samples for each frequency in its band. Weighting it in time
widens its spectrum, and the spare sixth takes that spread, which would otherwise wrap around."""


class Tables(NamedTuple):
    """What the transforms need for one length."""

    radices: NDArray[np.int64]
    """The length's factors, in the order of the passes."""
    roots: NDArray[np.complex64]
    """exp(-2 pi i k / length)."""
    place: NDArray[np.int64]
    """Where `fft` leaves frequency k."""


def fast_length(count: int, multiple: int = 32) -> int:
    """The least length from `count` up that is `multiple` times a product of 2, 3 and 5."""
    return multiple * next_fast_len(-(-count // multiple), real=True)


@lru_cache(maxsize=64)
def tables(length: int) -> Tables:
    """The tables for a length that is a product of 2, 3 and 5, and at least 2."""
    radices: list[int] = []
    for radix in _RADICES:
        while length // math.prod(radices) % radix == 0:
            radices.insert(0, radix)
    place = np.arange(length).reshape(radices).T.ravel()
    roots = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return Tables(np.array(radices), roots, place)


@compiled(_nrt=False, error_model="numpy")
def fft(signal: Packed, fourier: Tables) -> None:
    """X[place[k]] = sum of x[t] exp(-2 pi i k t / length), in place (Cooley and Tukey, 1965).

    The first pass splits a long signal into parts, and each is finished while it is in the cache.
    `_nrt=False` spares these short calls numba's counting of references.
    """
    radices, roots = fourier.radices, fourier.roots
    x, length = complex_lanes(signal), len(roots)
    part = length if length <= _IN_CACHE else length // radices[0]
    _split(x, 0, length, length, radices[0], roots)
    for start in range(0, length, part):
        size = length // radices[0]
        for number in range(1, len(radices)):
            _split(x, start, start + part, size, radices[number], roots)
            size //= radices[number]


@compiled(_nrt=False, error_model="numpy")
def inverse_fft(signal: Packed, fourier: Tables) -> None:
    """x[t] = sum of X[place[k]] exp(2 pi i k t / length), in place: the adjoint of `fft`.

    It does not divide by the length.
    """
    radices, roots = fourier.radices, fourier.roots
    x, length = complex_lanes(signal), len(roots)
    part = length if length <= _IN_CACHE else length // radices[0]
    for start in range(0, length, part):
        size = 1
        for number in range(len(radices) - 1, 0, -1):
            size *= radices[number]
            _join(x, start, start + part, size, radices[number], roots)
    _join(x, 0, length, length, radices[0], roots)


@register_jitable
def _three(a, b, c):  # type: ignore[no-untyped-def]
    """The Fourier transform of three values."""
    even, odd = a - (b + c) * 0.5, (b - c) * (1j * _SIN_THIRD)
    return a + (b + c), even - odd, even + odd


@register_jitable
def _four(a, b, c, d):  # type: ignore[no-untyped-def]
    """The Fourier transform of four values."""
    a, b, c, d = a + c, a - c, b + d, (b - d) * 1j
    return a + c, b - d, a - c, b + d


@register_jitable
def _five(a, b, c, d, e):  # type: ignore[no-untyped-def]
    """The Fourier transform of five values."""
    b, c, d, e = b + e, c + d, (c - d) * 1j, (b - e) * 1j
    even, odd = a + b * _COS_FIFTH + c * _COS_TWO_FIFTHS, e * _SIN_FIFTH + d * _SIN_TWO_FIFTHS
    even2, odd2 = a + b * _COS_TWO_FIFTHS + c * _COS_FIFTH, e * _SIN_TWO_FIFTHS - d * _SIN_FIFTH
    return a + b + c, even - odd, even2 - odd2, even2 + odd2, even + odd


@register_jitable
def _eight(a, b, c, d, e, f, g, h):  # type: ignore[no-untyped-def]
    """The Fourier transform of eight values, from those of the even and the odd ones."""
    a, c, e, g = _four(a, c, e, g)
    b, d, f, h = _four(b, d, f, h)
    d, f, h = (d - d * 1j) * _SIN_EIGHTH, f * 1j, (h + h * 1j) * _SIN_EIGHTH
    return a + b, c + d, e - f, g - h, a - b, c - d, e + f, g + h


@register_jitable(_nrt=False, error_model="numpy")
def _split(x, start, stop, size, radix, roots):  # type: ignore[no-untyped-def]
    """One pass of `fft`: each run of `size` values becomes `radix` runs to transform apart."""
    span, step = size // radix, len(roots) // size
    for j in range(span):
        k, k2, k4 = np.uint64(j * step), np.uint64(2 * j * step), np.uint64(4 * j * step)
        i, w = start + j, roots[k]
        while i < stop:
            a, b = x[i], x[i + span]
            if radix == 8:
                c, d, e = x[i + 2 * span], x[i + 3 * span], x[i + 4 * span]
                f, g, h = x[i + 5 * span], x[i + 6 * span], x[i + 7 * span]
                x[i], b, c, d, e, f, g, h = _eight(a, b, c, d, e, f, g, h)
                if j:
                    b, c, d, e = b * w, c * roots[k2], d * roots[k2 + k], e * roots[k4]
                    f, g, h = f * roots[k4 + k], g * roots[k4 + k2], h * roots[k4 + k2 + k]
                x[i + span], x[i + 2 * span], x[i + 3 * span], x[i + 4 * span] = b, c, d, e
                x[i + 5 * span], x[i + 6 * span], x[i + 7 * span] = f, g, h
            elif radix == 4:
                x[i], b, c, d = _four(a, b, x[i + 2 * span], x[i + 3 * span])
                if j:
                    b, c, d = b * w, c * roots[k2], d * roots[k2 + k]
                x[i + span], x[i + 2 * span], x[i + 3 * span] = b, c, d
            elif radix == 2:
                x[i], x[i + span] = a + b, (a - b) * w
            elif radix == 3:
                x[i], b, c = _three(a, b, x[i + 2 * span])
                x[i + span], x[i + 2 * span] = b * w, c * roots[k2]
            else:
                x[i], b, c, d, e = _five(a, b, x[i + 2 * span], x[i + 3 * span], x[i + 4 * span])
                x[i + span], x[i + 2 * span] = b * w, c * roots[k2]
                x[i + 3 * span], x[i + 4 * span] = d * roots[k2 + k], e * roots[k4]
            i += size


@register_jitable(_nrt=False, error_model="numpy")
def _join(x, start, stop, size, radix, roots):  # type: ignore[no-untyped-def]
    """The adjoint of `_split`. A small inverse transform is the forward one of reversed values."""
    span, step = size // radix, len(roots) // size
    for j in range(span):
        k, k2, k4 = np.uint64(j * step), np.uint64(2 * j * step), np.uint64(4 * j * step)
        i, w = start + j, conj(roots[k])
        while i < stop:
            a, b = x[i], x[i + span]
            if radix == 8:
                c, d, e = x[i + 2 * span], x[i + 3 * span], x[i + 4 * span]
                f, g, h = x[i + 5 * span], x[i + 6 * span], x[i + 7 * span]
                if j:
                    b, c, d = b * w, c * conj(roots[k2]), d * conj(roots[k2 + k])
                    e, f = e * conj(roots[k4]), f * conj(roots[k4 + k])
                    g, h = g * conj(roots[k4 + k2]), h * conj(roots[k4 + k2 + k])
                x[i], b, c, d, e, f, g, h = _eight(a, h, g, f, e, d, c, b)
                x[i + span], x[i + 2 * span], x[i + 3 * span], x[i + 4 * span] = b, c, d, e
                x[i + 5 * span], x[i + 6 * span], x[i + 7 * span] = f, g, h
            elif radix == 4:
                c, d = x[i + 2 * span], x[i + 3 * span]
                if j:
                    b, c, d = b * w, c * conj(roots[k2]), d * conj(roots[k2 + k])
                x[i], x[i + span], x[i + 2 * span], x[i + 3 * span] = _four(a, d, c, b)
            elif radix == 2:
                x[i], x[i + span] = a + b * w, a - b * w
            elif radix == 3:
                c = x[i + 2 * span] * conj(roots[k2])
                x[i], x[i + span], x[i + 2 * span] = _three(a, c, b * w)
            else:
                c = x[i + 2 * span] * conj(roots[k2])
                d = x[i + 3 * span] * conj(roots[k2 + k])
                e = x[i + 4 * span] * conj(roots[k4])
                x[i], x[i + span], x[i + 2 * span], d, e = _five(a, e, d, c, b * w)
                x[i + 3 * span], x[i + 4 * span] = d, e
            i += size


class Band:
    """Transforms between signals of one period and a run of their frequencies.

    The period is `length` samples, from `fast_length`. The `bins` lie strictly between zero and the
    Nyquist frequency. An analytic signal holds those frequencies alone, moved down to start at
    zero, so it needs few samples; its modulus is the envelope of the real signal. Spectra have
    NumPy's sign and scale. One thread uses a band at a time.
    """

    def __init__(self, length: int, bins: slice) -> None:
        self.length, self.first, self.count = length, bins.start, max(0, bins.stop - bins.start)
        self.groups = lanes.groups(self.count)
        least = max(1, math.ceil(_ANALYTIC_MARGIN * self.count), LANES * self.groups)
        self.analytic_length = fast_length(least)
        self._real = (self.first, self.count, tables(length // 2), tables(length).roots)
        self._work = lanes.empty(max(length // 2, self.analytic_length), 2, LANES)
        self._tile = lanes.empty(2 * LANES, LANES)

    def spectra(self, signals: NDArray[np.float32]) -> Packed:
        """The spectra of real (row, time) signals, which zeros pad to the period."""
        spectra = lanes.empty(self.groups, LANES * lanes.groups(len(signals)), 2, LANES)
        signals = np.ascontiguousarray(signals, np.float32)
        _real_spectra(signals, spectra, self._work, self._tile, *self._real)
        return spectra

    def signals(self, spectra: Packed, signals: NDArray[np.float32]) -> NDArray[np.float32]:
        """Fill contiguous (row, time) `signals` from their spectra, and return them."""
        _real_signals(spectra, signals, self._work, self._tile, *self._real)
        return signals

    def analytic(self, spectra: Packed, signals: Packed) -> Packed:
        """Fill the analytic signals from their spectra, and return them."""
        _analytic(spectra, signals, self._tile, self.count, tables(self.analytic_length))
        return signals

    def analytic_spectra(self, signals: Packed, spectra: Packed) -> Packed:
        """The inverse of `analytic`."""
        fourier = tables(self.analytic_length)
        _analytic_spectra(signals, spectra, self._work, self._tile, self.count, fourier)
        return spectra


@register_jitable
def _load_frequencies(spectra, group, top, tile):  # type: ignore[no-untyped-def]
    """Fill the tile with one group of frequencies, each as a vector of the 16 rows from `top`."""
    start = 2 * (group * spectra.shape[1] + top) * LANES
    for part in range(0, 2 * LANES, LANES):
        transpose(real_lanes(spectra), start + part, 2 * LANES, real_lanes(tile), part, 2 * LANES)


@register_jitable
def _store_frequencies(spectra, group, top, tile):  # type: ignore[no-untyped-def]
    """The inverse of `_load_frequencies`."""
    start = 2 * (group * spectra.shape[1] + top) * LANES
    for part in range(0, 2 * LANES, LANES):
        transpose(real_lanes(tile), part, 2 * LANES, real_lanes(spectra), start + part, 2 * LANES)


@compiled()
def _real_spectra(signals, spectra, work, tile, first, count, fourier, turns):  # type: ignore[no-untyped-def]
    """Even and odd samples are transformed as one complex signal, and then taken apart."""
    half, place, samples = len(fourier.roots), fourier.place, min(signals.shape[1], len(turns))
    z, out, stride = complex_lanes(work), complex_lanes(tile), signals.shape[1]
    for top in range(0, len(signals), LANES):
        rows = min(LANES, len(signals) - top)
        for t in range(0, samples, LANES):
            source, start, step = real_lanes(signals), top * stride + t, stride
            if rows < LANES or t + LANES > samples:
                source, start, step = real_lanes(tile), 0, LANES
                for row in range(LANES):
                    source[row] = 0.0
                for row in range(rows):
                    for i in range(min(LANES, samples - t)):
                        tile[row, i] = signals[np.uint64(top + row), np.uint64(t + i)]
            transpose(source, start, step, z, t * LANES, LANES)
        for pair in range((samples + 1) // 2, half):
            z[pair] = 0.0
        fft(work, fourier)
        for group in range(len(spectra)):
            for lane in range(LANES):
                k = first + group * LANES + lane
                if k < first + count:
                    a, b = z[place[k]], conj(z[place[half - k]])
                    out[lane] = (a + b - (a - b) * 1j * turns[k]) * 0.5
                else:
                    out[lane] = 0.0
            _store_frequencies(spectra, group, top, tile)


@compiled()
def _real_signals(spectra, signals, work, tile, first, count, fourier, turns):  # type: ignore[no-untyped-def]
    """The steps of `_real_spectra`, undone in the reverse order."""
    half, place, samples = len(fourier.roots), fourier.place, signals.shape[1]
    z, given, scale = complex_lanes(work), complex_lanes(tile), np.float32(1 / len(turns))
    for top in range(0, len(signals), LANES):
        for k in range(half):
            z[k] = 0.0
        for group in range(len(spectra)):
            _load_frequencies(spectra, group, top, tile)
            for lane in range(min(LANES, count - group * LANES)):
                k = first + group * LANES + lane
                even = given[lane] * scale
                odd = even * conj(turns[k]) * 1j
                z[place[k]] += even + odd
                z[place[half - k]] += conj(even - odd)
        inverse_fft(work, fourier)
        rows = min(LANES, len(signals) - top)
        for t in range(0, samples, LANES):
            if rows == LANES and t + LANES <= samples:
                transpose(z, t * LANES, LANES, real_lanes(signals), top * samples + t, samples)
                continue
            transpose(z, t * LANES, LANES, given, 0, LANES)
            for row in range(rows):
                for i in range(min(LANES, samples - t)):
                    signals[np.uint64(top + row), np.uint64(t + i)] = tile[row, i]


@compiled()
def _analytic(spectra, signals, tile, count, fourier):  # type: ignore[no-untyped-def]
    """The band's frequencies, and zeros above them, go through the inverse transform."""
    length, place, given = len(fourier.roots), fourier.place, complex_lanes(tile)
    scale = np.float32(1 / length)
    for row in range(len(signals)):
        z = complex_lanes(signals[row])
        for group in range(len(spectra)):
            _load_frequencies(spectra, group, row * LANES, tile)
            for lane in range(LANES):
                z[place[group * LANES + lane]] = given[lane] * scale
        for k in range(count, length):
            z[place[k]] = 0.0
        inverse_fft(signals[row], fourier)


@compiled()
def _analytic_spectra(signals, spectra, work, tile, count, fourier):  # type: ignore[no-untyped-def]
    """The forward transform of each group of rows, of which the band's frequencies are kept."""
    length, place = len(fourier.roots), fourier.place
    given, z, out = complex_lanes(signals), complex_lanes(work), complex_lanes(tile)
    for row in range(len(signals)):
        for t in range(length):
            z[t] = given[row * length + t]
        fft(work, fourier)
        for group in range(len(spectra)):
            for lane in range(LANES):
                out[lane] = z[place[group * LANES + lane]]
            for lane in range(count - group * LANES, LANES):
                out[lane] = 0.0
            _store_frequencies(spectra, group, row * LANES, tile)
