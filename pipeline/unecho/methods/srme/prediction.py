"""Surface multiples as products of the data with itself, one frequency at a time.

With D[s, r] the spectrum for a source at s and a receiver at r, a(f) the inverse of the source
wavelet and B the `bounce_factor`, the primaries P and the multiples M satisfy (Verschuur, Berkhout
and Wapenaar, 1992)

    M = a P B D,    P = D - M,

where the product sums over the place on the surface at which the wave bounces. The series
P = D - a D B D + a² D B D B D ... diverges over a hard sea floor. So each shot's row of P is solved
for, among the combinations of the series' first few terms (Arnoldi's method; Saad, 1981). Those
do not depend on a, so they are made once while a is fitted.

Sources and receivers lie on evenly spaced nodes, numbered in the direction of sailing, so that
`line[f, s, h]` is D[s, s - h]. The other side of each spread follows by reciprocity:
D[s, s + h] = D[s + h, s]. A shot's row runs from the cable's far end to `aperture` nodes ahead.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft, ndimage

from unecho.methods.srme.bounce import Depths, bounce_factor
from unecho.methods.srme.spectra import Complex, Floats, Samples, ramp
from unecho.methods.wavelet.ghosts import vertical_cosine

Nodes = NDArray[np.intp]

_TILE = 48
"""The sources of one product lie within so many nodes. With more, most of it is zeros."""
_FAR_TAPER = 8
"""Nodes over which the far end of the spread fades, so that it does not diffract."""
_EVANESCENT = 0.15
"""A bounce fades out as the sine of its angle goes this far beyond 1."""
_STEEPEST_DIP, _DIP_PERIODS, _CLEAR_DIP = 0.15, 3, 1.25
"""For `plane_dip`: a sine (9 degrees), the longest lag, and the least gain in the correlation."""
_STEEPEST = (0.7, 0.95)
"""The sines of the angles between which the modelled water layer fades out."""


@dataclass(frozen=True, eq=False)
class Terms:
    """Some shots' multiples for any inverse wavelet: M = a W (I + a H)⁻¹ e₁."""

    products: Complex
    """W, as (frequency, shot, term, offset)."""
    coupling: Complex
    """H, as (frequency, shot, term, term): how much of each term a bounce turns into each other."""

    @classmethod
    def of_series(cls, first: Complex, second: Complex) -> "Terms":
        """Return the terms of M = a T1 - a² T2, from (frequency, shot, offset) T1 and T2."""
        shift = np.broadcast_to(np.eye(2, k=-1, dtype=np.complex64), (*first.shape[:2], 2, 2))
        return cls(np.stack([first, second], axis=2), shift)

    @classmethod
    def joined(cls, parts: Sequence["Terms"], axis: int) -> "Terms":
        """Return some terms joined along frequency (0) or shot (1)."""
        products = np.concatenate([part.products for part in parts], axis)
        return cls(products, np.concatenate([part.coupling for part in parts], axis))

    def first(self, count: int) -> "Terms":
        return Terms(self.products[:, :, :count], self.coupling[..., :count, :count])

    def multiples(self, inverse_wavelet: Complex) -> tuple[Complex, Complex]:
        """Return M and dM/da, each as (frequency, shot, offset), for the (frequency,) a."""
        factor, unit = inverse_wavelet[:, None, None, None], np.eye(self.coupling.shape[-1])
        inverse = np.linalg.inv(unit + factor * self.coupling)
        weights = np.concatenate([factor * inverse[..., :1], inverse @ inverse[..., :1]], axis=-1)
        both = weights.mT.astype(np.complex64) @ self.products
        return both[:, :, 0], both[:, :, 1]


def offset_taper(offset: Nodes, count: int, aperture: int) -> Samples:
    """Return the weight of a trace `offset` nodes behind its source, on a spread of `count` nodes.

    Bounces up to `aperture` nodes outside the stretch between source and receiver are summed.
    """
    far = ramp((count - offset) / min(_FAR_TAPER, count / 4))
    return far * ramp((offset + aperture + 1) / (0.8 * aperture))


def bounce_filter(
    laplace: NDArray[np.complex128], width: int, spacing: float, depths: Depths, velocity: float
) -> Complex:
    """Return B as (frequency, 1, wavenumber), for rows of `width` nodes that are `spacing` apart.

    `laplace` is the damping plus 2 pi i f. `spacing` and `depths` are in the unit of `velocity`.
    """
    frequency = laplace[:, None, None] / (2j * np.pi)
    wavenumber = fft.fftfreq(fft.next_fast_len(width + width // 3), spacing)
    sine = np.abs(wavenumber * velocity / frequency)
    wavenumber = wavenumber / np.maximum(sine / (1 + _EVANESCENT), 1)
    cosine = vertical_cosine(frequency, wavenumber, velocity)
    factor = bounce_factor(frequency, cosine, depths, velocity)
    return (factor * ramp(1 + (1 - sine) / _EVANESCENT)).astype(np.complex64)


def _solved(
    rows: Complex, times_data: Callable[[Complex], Complex], bounce: Complex, count: int, terms: int
) -> Terms:
    """Return the terms for (frequency, shot, node) rows of D, by Arnoldi's orthogonalisation."""
    width = rows.shape[2]
    taper = offset_taper(count - 1 - np.arange(width), count, width - count)
    size = np.sqrt(np.vecdot(rows, rows).real)[..., None]
    basis = [rows / (size + np.float32(1e-30))]
    products = np.empty((*rows.shape[:2], terms, count), np.complex64)
    coupling = np.zeros((*rows.shape[:2], terms + 1, terms), np.complex64)
    for term in range(terms):
        rows = times_data(fft.ifft(fft.fft(basis[-1], bounce.shape[2]) * bounce)[..., :width])
        products[:, :, term] = rows[..., count - 1 :: -1] * size
        rows = rows * taper
        for earlier, vector in enumerate(basis):
            coupling[..., earlier, term] = share = np.vecdot(vector, rows)
            rows -= share[..., None] * vector
        coupling[..., term + 1, term] = left = np.sqrt(np.vecdot(rows, rows).real)
        basis.append(rows * (1 / (left[..., None] + np.float32(1e-30))))
    return Terms(products, coupling[..., :terms, :])


class BandMatrix:
    """The tapered matrix D for some frequencies. Its memory serves each part of a band in turn.

    Each row is stored around its diagonal, so that the size grows with the line, not its square.
    """

    def __init__(self, frequencies: int, nodes: int, count: int, aperture: int) -> None:
        self.count, self.aperture, self.centre = count, aperture, count + aperture + _TILE
        self._memory = np.zeros((frequencies, nodes, 2 * self.centre), np.complex64)
        self._rows = self._memory

    def fill(self, line: Complex) -> "BandMatrix":
        """Take the values of a (frequency, node, offset) line, and return the matrix."""
        frequencies, nodes, count = line.shape
        self._rows, centre = self._memory[:frequencies], self.centre
        behind = offset_taper(np.arange(count), count, self.aperture)
        np.multiply(line, behind, out=self._rows[..., centre : centre - count : -1])
        for lag in range(1, min(self.aperture + 1, count, nodes)):
            self._rows[:, :-lag, centre + lag] = line[:, lag:, lag]
        ahead = offset_taper(-np.arange(self.aperture + 1), count, self.aperture)
        self._rows[..., centre : centre + self.aperture + 1] *= ahead
        return self

    def rows(self, sources: Nodes) -> Complex:
        """Return the (frequency, source, node) rows of some sources."""
        return self._rows[
            :, sources, self.centre - self.count + 1 : self.centre + self.aperture + 1
        ]

    def times(self, sources: Nodes) -> Callable[[Complex], Complex]:
        """Return the function that multiplies rows of the sources of one tile by the matrix."""
        width, starts = self.count + self.aperture, sources - sources[0]
        corner = self._rows[:, sources[0] - self.count + 1 :, self.centre :]
        page, row, column = corner.strides
        size = width + starts[-1]
        square = as_strided(corner, (len(corner), size, size), (page, row - column, column))
        placed = np.zeros((len(corner), len(sources), size), np.complex64)
        own = (size * np.arange(len(sources)) + starts)[:, None] + np.arange(width)

        def product(rows: Complex) -> Complex:
            for source, start in enumerate(starts):
                placed[:, source, start : start + width] = rows[:, source]
            return (placed @ square).reshape(len(rows), -1).take(own, axis=1)

        return product


def _tiles(sources: Nodes) -> Iterator[Nodes]:
    while len(sources):
        stop = np.searchsorted(sources, sources[0] + _TILE)
        yield sources[:stop]
        sources = sources[stop:]


def surface_terms(data: BandMatrix, sources: Nodes, bounce: Complex, terms: int) -> Terms:
    """Return the terms of all surface multiples, for the shots at some nodes.

    Args:
        data: The line's matrix.
        sources: Ascending nodes, each with a whole spread behind it and the aperture ahead.
        bounce: From `bounce_filter`, for the matrix's frequencies.
        terms: How many to make. The first so many orders of multiples are exact.
    """
    tiles = _tiles(sources)
    parts = [_solved(data.rows(s), data.times(s), bounce, data.count, terms) for s in tiles]
    return Terms.joined(parts, 1)


def _plane_earth(
    gather: Complex, aperture: int, tilt: NDArray[np.complex128]
) -> tuple[Complex, Callable[[Complex], Complex]]:
    """Return a (frequency, offset) gather's row, and the product with D, over a plane earth.

    There D[s, r] = g(|s - r|) exp(tilt (s + r)), so that the product is a convolution.
    """
    count = gather.shape[1]
    offset = count - 1 - np.arange(count + aperture)
    skew = np.exp(-tilt[:, None, None] * offset).astype(np.complex64)
    level = (gather[:, None] / skew[..., count - 1 :: -1])[..., np.abs(offset).clip(0, count - 1)]
    level *= offset_taper(offset, count, aperture)
    length = fft.next_fast_len(2 * len(offset))
    spectrum, kept = fft.fft(level, length), slice(count - 1, count - 1 + len(offset))
    return (
        level * skew,
        lambda rows: fft.ifft(fft.fft(rows * skew, length) * spectrum)[..., kept] * skew,
    )


def plane_terms(
    gather: Complex, aperture: int, bounce: Complex, terms: int, tilt: NDArray[np.complex128]
) -> Terms:
    """As `surface_terms`, for one (frequency, offset) gather that stands alone.

    `tilt` (frequency,) is the Laplace variable times the delay from `plane_dip`.
    """
    return _solved(*_plane_earth(gather, aperture, tilt), bounce, gather.shape[1], terms)


def plane_dip(
    gather: Complex, frequency: Floats, aperture: int, crossing: float, period: float
) -> float:
    """Return the delay from node to node, in seconds, that a dipping earth adds to the primaries.

    It adds twice as much to a first multiple, and a flat earth's product passes on only the
    primaries'. So the dip is the skew at which that product correlates best with the (frequency,
    offset) `gather`. It is 0 unless clearly better than none. `crossing` is the time that sound
    takes from one node to the next, and `period` the dominant period.
    """
    count = gather.shape[1]
    row, times_data = _plane_earth(gather, aperture, np.zeros(len(gather), complex))
    # Each frequency and each offset is weighted up, half way to being as strong as any other.
    cross = gather * times_data(row)[:, 0, count - 1 :: -1].conj()
    for axis in 0, 1:
        level = ndimage.uniform_filter1d(np.abs(cross).mean(axis=axis), 15)
        cross = cross / np.expand_dims(np.sqrt(level + 1e-4 * level.max() + 1e-30), axis)
    skews = np.arange(-60, 61) / 60 * min(_STEEPEST_DIP * crossing, 15 / (frequency[-1] * count))
    phases = np.exp(2j * np.pi * frequency[:, None] * skews).astype(np.complex64)
    stacked = np.zeros(phases.shape, np.complex64)
    for column in cross.T[::-1]:
        stacked = stacked * phases + column[:, None]
    lags = max(round(_DIP_PERIODS * period * frequency[-1]), 1)
    correlation = fft.ifft(stacked, axis=0)[np.arange(-lags, lags + 1) % len(stacked)]
    fit = np.sum(np.abs(correlation).astype(float) ** 2, axis=0)
    return float(skews[fit.argmax()]) if fit.max() > _CLEAR_DIP * fit[len(fit) // 2] else 0.0


def water_layer_terms(data: BandMatrix, water: BandMatrix, sources: Nodes) -> Terms:
    """As `surface_terms`, for the multiples of the water layer alone (Wang and others, 2011).

    With G one round trip in the water, and a(f) now the sea floor's reflection coefficient,
    P = (1 - a G) D (1 - a G), so T1 = G D + D G and T2 = G D G. G is modelled, so the sea floor
    need not have been recorded.
    """
    parts = [
        _water_layer(data.rows(s), data.times(s), water.rows(s), water.times(s), data.count)
        for s in _tiles(sources)
    ]
    return Terms.joined(parts, 1)


def plane_water_layer_terms(gather: Complex, aperture: int, round_trip: Complex) -> Terms:
    """As `water_layer_terms`, for one gather. It and `round_trip` are (frequency, offset)."""
    flat = np.zeros(len(gather), complex)
    data, water = (_plane_earth(part, aperture, flat) for part in (gather, round_trip))
    return _water_layer(*data, *water, gather.shape[1])


def _water_layer(
    data: Complex,
    times_data: Callable[[Complex], Complex],
    water: Complex,
    times_water: Callable[[Complex], Complex],
    count: int,
) -> Terms:
    source_side = times_data(water)
    terms = source_side + times_water(data), times_water(source_side)
    return Terms.of_series(*(term[..., count - 1 :: -1] for term in terms))


def water_round_trip(
    laplace: NDArray[np.complex128], floor: Floats, crossing: float, count: int
) -> Complex:
    """Return a wave's way down to a flat sea floor and up, as (frequency, node, offset).

    G(k) = exp(-T sqrt(laplace² + (k c)²)) for the two-way times T in `floor`. `crossing` is the
    time that sound takes from one node to the next.
    """
    wavenumber = 2 * np.pi * fft.fftfreq(fft.next_fast_len(4 * count)) / crossing
    sine = np.abs(wavenumber) / np.abs(laplace)[:, None]
    vertical = np.sqrt(laplace[:, None] ** 2 + wavenumber**2).astype(np.complex64)
    steep = ramp((_STEEPEST[1] - sine) / (_STEEPEST[1] - _STEEPEST[0]))
    # Nodes whose depths agree to a thirtieth of their spacing share one response.
    steps, own = np.unique(np.round(16 * floor / crossing), return_inverse=True)
    times = (steps * crossing / 16).astype(np.float32)
    shift = np.exp(-vertical[:, None] * times[:, None]) * steep[:, None]
    return fft.ifft(shift)[:, own, :count]
