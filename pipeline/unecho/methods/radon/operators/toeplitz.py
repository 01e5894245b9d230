"""The fast Radon operator, for curves t = tau + q f(h) with evenly spaced curvatures.

At one frequency v, and with c the middle curvature's number,

    (L m)[x] = exp(-2 pi i v f[x] q[c]) * sum over j of m[j] exp(-2 pi i v f[x] dq (j - c))

The sum is the Fourier transform of m along the curvatures, read at the wavenumber v f[x] dq. So L
is a non-uniform FFT: one FFT onto a fine grid of wavenumbers, and then a short interpolation for
each trace with a Kaiser-Bessel window, whose own transform is divided out of m beforehand. Its cost
grows as the traces plus the curvatures, where a matrix's grows as their product. The window's
width sets its accuracy. L' W L is Toeplitz for any offsets. Kernels work on 16 frequencies at once.
"""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Floats, Period, Samples, Transform
from unecho.methods.radon.zone import Zone
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import Band, fast_length, fft, inverse_fft, tables
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real, real_lanes

EXACT, FINE, COARSE = (8, 2.0), (6, 2.0), (5, 1.4)
"""The window's width in cells of the grid, and the least number of cells a curvature. The relative
errors are about 1e-7, which is float32's rounding, 1e-5 and 1e-3."""

CACHE_BYTES = 48 * 2**20
"""The most that a process keeps from one gather to the next. A geometry of 96 traces and 1500
samples takes about 4 MB, so this holds the few that alternate along a line."""

Arrays = TypeVar("Arrays", bound=NDArray[Any] | tuple[NDArray[Any], ...])
_cache: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
_lock = threading.Lock()
_KEY_BYTES = 2**20
"""What a key with no arrays counts for, which bounds their number."""


def cached(key: Hashable, build: Callable[[], Arrays]) -> Arrays:
    """What `build` returns, which must depend on `key` alone and must not be written to.

    Arrays are kept from the second time that they are asked for. In field data each gather has its
    own offsets, and its tables then reuse memory that is still in the processor's cache.
    """
    with _lock:
        seen = key in _cache
        arrays, _ = _cache.setdefault(key, (None, _KEY_BYTES))
        _cache.move_to_end(key)
    if arrays is not None:
        return arrays
    arrays = build()
    with _lock:
        if seen:
            parts = arrays if isinstance(arrays, tuple) else [arrays]
            _cache[key] = arrays, sum(part.nbytes for part in parts)
        # An ordered dictionary's own `values` would hash every key again.
        held = sum(size for _, size in dict.values(_cache))
        while held > CACHE_BYTES:
            held -= _cache.popitem(last=False)[1][1]
    return arrays


class _Interpolation(NamedTuple):
    """How each trace is read from the grid, at every frequency."""

    first: NDArray[np.int32]
    """(group, trace): the first cell that any of the group's frequencies needs."""
    taps: NDArray[np.int64]
    """(trace,): the number of cells, which is the width plus the drift across a group."""
    weights: Packed
    """(group, tap of every trace in turn, LANES)."""
    group_phase: NDArray[np.complex64]
    """(group, trace): the middle curvature's phase at the group's first frequency."""
    lane_phase: Packed
    """(1, trace, 2, LANES): what each frequency of a group adds to that phase."""


class ToeplitzOperator:
    """L for one set of offsets, between packed spectra. One thread uses it at a time.

    `shape` is f(h) at each trace. A panel's spectra are (group, curvature, 2, LANES) and a gather's
    are (group, trace, 2, LANES), with rows of zeros up to a multiple of LANES.
    """

    def __init__(
        self, transform: Transform, shape: Floats, accuracy: tuple[int, float] = EXACT
    ) -> None:
        self.transform, self.shape, self._width = transform, shape, accuracy[0]
        self.key = transform, shape.tobytes(), accuracy
        ends = np.array([transform.first, transform.last])
        self.period = Period(shape[:, None] * ends, transform.time, transform.band)
        self.band = Band(self.period.length, self.period.bins)
        cells = fast_length(math.ceil(accuracy[1] * transform.count), 16)
        self._fourier, self._grid = tables(cells), lanes.empty(cells, 2, LANES)
        self._cells, self._gain, self._series = _kaiser_bessel(transform.count, cells, self._width)
        self._interpolation = cached(self.key, self._tabulate)

    def new_model(self) -> Packed:
        """Room for the spectra of a panel."""
        return lanes.empty(self.band.groups, LANES * lanes.groups(self.transform.count), 2, LANES)

    def new_panel(self) -> Packed:
        """Room for a panel as analytic signals."""
        return lanes.empty(lanes.groups(self.transform.count), self.band.analytic_length, 2, LANES)

    def forward(self, model: Packed) -> Packed:
        """Return L m."""
        return self._forward(self._gain, model)

    def adjoint(self, data: Packed, weight: Floats) -> Packed:
        """Return L' W d, where W is a weight for each trace."""
        model, scratch = self.new_model(), (self._cells, self._grid, self._fourier)
        _adjoint(data, model, weight.astype(np.float32), self._gain, self._interpolation, *scratch)
        return model

    def zoned(self, zone: Zone | None) -> Callable[[Packed], Packed]:
        """The function that gives L m from the part of m in a zone. None is the whole.

        Only the curvatures that an edge of the zone moves across are taken to time and back.
        """
        if zone is None:
            return self.forward
        times = np.zeros(1) if zone.constant else self.period.times(self.band.analytic_length)
        share = zone.weights(self.transform.curvatures, times)
        gain, varying = self._gain * share[:, 0], np.flatnonzero(np.ptp(share, axis=1))
        if not len(varying):
            return partial(self._forward, gain)
        gain[varying] = self._gain[varying]
        packed = lanes.pack(share[varying] * np.complex64(1 + 1j))
        panel = lanes.empty(*packed.shape)
        rows = lanes.zeros(self.band.groups, LANES * len(packed), 2, LANES)

        def forward(model: Packed) -> Packed:
            rows[:, : len(varying)] = model[:, varying]
            np.multiply(self.band.analytic(rows, panel), packed, out=panel)
            part = self.new_model()
            part[:] = model
            part[:, varying] = self.band.analytic_spectra(panel, rows)[:, : len(varying)]
            return self._forward(gain, part)

        return forward

    def normal_column(self, weight: Floats) -> Packed:
        """The first column of the Toeplitz matrix L' W L, shaped as the spectra of a panel."""
        return self.adjoint(self._first_column(), weight)

    def preconditioner(self, damping: float) -> Packed:
        """A diagonal P near (L L' + mu I)^-1, to multiply the spectra of a gather by.

        With K = L L' and n curvatures, P[x] = 1 / (mu + sum over y of |K[x, y]|^2 / n), and mu is
        `damping` times the number of traces. The sum is n times the number of traces that the
        curves cannot tell from x at that frequency. It is L applied to the first column of L' L
        under a triangular taper.
        """

        def build() -> Packed:
            traces, first = len(self.shape), self._first_column()
            column = self.adjoint(first, np.ones(traces))
            triangle = 2 - 2 * np.arange(column.shape[1], dtype=np.float32) / self.transform.count
            triangle[0] = 1
            column *= triangle[:, None, None]
            alike = (self.forward(column) * first).sum(axis=2)
            gain = 1 / (np.maximum(alike, 0) + np.float32(damping * traces))
            return np.repeat(gain[:, :, None], 2, axis=2)

        return cached((self.key, damping), build)

    def _forward(self, gain: Samples, model: Packed) -> Packed:
        data = lanes.empty(self.band.groups, LANES * lanes.groups(len(self.shape)), 2, LANES)
        _forward(model, data, gain, self._interpolation, self._cells, self._grid, self._fourier)
        return data

    def _first_column(self) -> Packed:
        """Return the first column of L, shaped as the spectra of a gather."""
        data = lanes.zeros(self.band.groups, LANES * lanes.groups(len(self.shape)), 2, LANES)
        _outer(*self._phases(self.transform.first), data)
        return data

    def _phases(self, curvature: float) -> tuple[NDArray[np.complex64], Packed]:
        """Return one column of L, as a factor for each group of frequencies and for each lane."""
        of_group = np.empty((self.band.groups, len(self.shape)), np.complex64)
        of_lane = lanes.empty(1, len(self.shape), 2, LANES)
        turn = np.exp(self.shape * (-2j * np.pi * curvature / self.period.duration))
        _powers(turn, turn**self.band.first, of_group, of_lane)
        return of_group, of_lane

    def _tabulate(self) -> _Interpolation:
        transform, cells, width = self.transform, len(self._grid), self._width
        # The cells by which each trace moves along the grid from one frequency to the next.
        slope = self.shape * (-cells * transform.step / self.period.duration)
        taps = np.ceil(width + (LANES - 1) * np.abs(slope)).astype(np.int64)
        first = np.empty((self.band.groups, len(slope)), np.int32)
        weights = lanes.empty(self.band.groups, int(taps.sum()), LANES)
        drift = (slope[:, None] * np.arange(LANES)).astype(np.float32)
        _window(slope, drift, self.band.first, cells, width, self._series, taps, first, weights)
        middle = transform.first + transform.count // 2 * transform.step
        return _Interpolation(first, taps, weights, *self._phases(middle))


@lru_cache(maxsize=64)
def _kaiser_bessel(
    count: int, cells: int, width: int
) -> tuple[NDArray[np.int64], Samples, Samples]:
    """Return each curvature's cell, the inverse of the window's transform there, and its series.

    The window is I0(beta sqrt(u)) - 1 with u = 1 - (2 x / width)^2, scaled to a peak of 1. The
    series holds its coefficients of u, u^2 and so on. Beta puts the edge of its transform just
    inside the nearest alias (Beatty, Nishimura and Pauly, 2005).
    """
    beta = math.pi * math.sqrt((width * (1 - max(count / cells, 0.5) / 2)) ** 2 - 0.8)
    peak, from_middle = float(np.i0(beta)), np.arange(count) - count // 2
    series = np.cumprod((beta / 2 / np.arange(1, 4 * width - 5)) ** 2) / peak
    r = np.sqrt(beta**2 - (np.pi * width / cells * from_middle) ** 2)
    gain = peak / width * r / np.sinh(r)
    return tables(cells).place[from_middle], gain.astype(np.float32), series.astype(np.float32)


def table_bytes(transform: Transform, traces: int, padded: int) -> int:
    """Return a bound on one operator's tables, for traces padded to so many samples."""
    frequencies = LANES + padded * min(transform.band[1] * transform.time.interval, 0.5)
    drift = LANES * fast_length(2 * transform.count, 16) * transform.step / transform.time.interval
    return int(4 * traces * frequencies * (EXACT[0] + 2 + drift / padded))


@compiled()
def _window(slope, drift, lowest, cells, width, series, taps, first, weights):  # type: ignore[no-untyped-def]
    """Fill `first` and `weights`. `drift` is (trace, lane), and `lowest` the band's first bin."""
    out, along, i = real_lanes(weights), real_lanes(drift), 0
    for group in range(len(first)):
        for x in range(len(taps)):
            position = (lowest + LANES * group) * slope[x]
            cell = math.floor(position + min((LANES - 1) * slope[x], 0) - width / 2) + 1
            first[group, x] = cell % cells
            for tap in range(taps[x]):
                away = (along[x] + (position - cell - tap)) * (2 / width)
                u = lanes.positive(1 - away * away)
                # Horner's rule in u^2, for the odd and the even powers side by side.
                square, odd, even = u * u, u * 0.0, u * 0.0
                for k in range(len(series) // 2):
                    odd = real(odd * square + series[np.uintp(len(series) - 2 - 2 * k)])
                    even = real(even * square + series[np.uintp(len(series) - 1 - 2 * k)])
                out[i] = odd * u + even * square
                i += 1


@compiled()
def _powers(turn, start, of_group, of_lane):  # type: ignore[no-untyped-def]
    """Fill in turn^lane and start turn^(LANES group), for each trace."""
    for x in range(len(turn)):
        power, value = 1 + 0j, start[x]
        for lane in range(LANES):
            of_lane[0, x, 0, lane], of_lane[0, x, 1, lane] = power.real, power.imag
            power *= turn[x]
        for group in range(len(of_group)):
            of_group[group, x] = value
            value *= power


@compiled()
def _outer(group_phase, lane_phase, data):  # type: ignore[no-untyped-def]
    """data[group, trace] = group_phase[group, trace] lane_phase[trace]."""
    d, phase = complex_lanes(data), complex_lanes(lane_phase)
    for group in range(len(data)):
        for x in range(group_phase.shape[1]):
            d[group * data.shape[1] + x] = phase[x] * group_phase[group, x]


@compiled()
def _forward(model, data, gain, interpolation, cells, grid, fourier):  # type: ignore[no-untyped-def]
    """Fill the data with L m. Each curvature is multiplied by its `gain`, and put in its cell."""
    first, taps, weights, group_phase, lane_phase = interpolation
    m, d, g = complex_lanes(model), complex_lanes(data), complex_lanes(grid)
    w, phase, i = real_lanes(weights), complex_lanes(lane_phase), 0
    for group in range(len(data)):
        for cell in range(len(grid)):
            g[cell] = 0.0
        for j in range(len(cells)):
            if gain[j]:
                g[cells[j]] = m[group * model.shape[1] + j] * gain[j]
        inverse_fft(grid, fourier)
        for x in range(len(taps)):
            cell, total = np.int64(first[group, x]), g[0] * 0.0
            for _ in range(taps[x]):
                total += g[cell] * w[i]
                i, cell = i + 1, (cell + 1 if cell + 1 < len(grid) else 0)
            d[group * data.shape[1] + x] = total * (phase[x] * group_phase[group, x])
        for x in range(len(taps), data.shape[1]):
            d[group * data.shape[1] + x] = 0.0


@compiled()
def _adjoint(data, model, weight, gain, interpolation, cells, grid, fourier):  # type: ignore[no-untyped-def]
    """Fill the model with L' W d: the steps of `_forward`, transposed and in the reverse order."""
    first, taps, weights, group_phase, lane_phase = interpolation
    m, d, g = complex_lanes(model), complex_lanes(data), complex_lanes(grid)
    w, phase, i = real_lanes(weights), complex_lanes(lane_phase), 0
    for group in range(len(model)):
        for cell in range(len(grid)):
            g[cell] = 0.0
        for x in range(len(taps)):
            cell = np.int64(first[group, x])
            value = d[group * data.shape[1] + x] * conj(phase[x] * group_phase[group, x])
            value *= weight[x]
            for _ in range(taps[x]):
                g[cell] += value * w[i]
                i, cell = i + 1, (cell + 1 if cell + 1 < len(grid) else 0)
        fft(grid, fourier)
        for j in range(len(cells)):
            m[group * model.shape[1] + j] = g[cells[j]] * gain[j]
        for j in range(len(cells), model.shape[1]):
            m[group * model.shape[1] + j] = 0.0
