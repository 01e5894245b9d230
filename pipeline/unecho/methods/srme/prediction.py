"""Surface multiples as products of the data with itself, one frequency at a time.

With D[s, r] the spectrum for a source at s and a receiver at r, and a(f) the inverse of the source
wavelet, the primaries are (Verschuur, Berkhout and Wapenaar, 1992)

    P = D - a T1 + a² T2 - a³ T3 ...,    T1 = D D,    T2 = D D D, ...

where each product sums over the place on the surface at which the wave bounces. The functions
here give the terms T. Sources and receivers lie on evenly spaced nodes, numbered in the direction
of sailing, so that `line[f, s, h]` is D[s, s - h]. The other side of each spread follows by
reciprocity: D[s, s + h] = D[s + h, s].
"""

import numpy as np
from numpy.lib.stride_tricks import as_strided
from numpy.typing import NDArray
from scipy import fft, ndimage

from unecho.methods.srme.spectra import Complex, Floats, Samples, ramp

_ROWS = 32
"""Sources in one product. With more, most of it is the zeros outside the matrix's band."""
_FAR_TAPER = 8
"""Nodes over which the far end of the spread fades, so that it does not diffract."""
_STEEPEST_DIP, _DIP_LAGS, _CLEAR_DIP = 0.15, 0.12, 1.25
"""For `plane_dip`: a sine (9 degrees), seconds, and the least gain in the squared correlation."""
_STEEPEST = (0.7, 0.95)
"""The sines of the angles between which the modelled water layer fades out."""


def offset_taper(offset: NDArray[np.intp], count: int, aperture: int) -> Samples:
    """The weight of a trace `offset` nodes behind its source, on a spread of `count` nodes.

    Bounces up to `aperture` nodes outside the stretch between source and receiver are summed.
    """
    far = ramp((count - offset) / min(_FAR_TAPER, count / 4))
    return far * ramp((offset + aperture + 1) / (0.8 * aperture))


def surface_terms(line: Complex, sources: NDArray[np.intp], aperture: int, orders: int) -> Complex:
    """(order, frequency, source, offset) terms, from the (frequency, node, offset) `line`.

    `sources` ascend, and have a whole spread of nodes behind them and `aperture` ahead.
    """
    count = line.shape[2]
    matrix = _matrix(line, aperture)
    terms = np.empty((orders, len(line), len(sources), count), np.complex64)
    for start in range(0, len(sources), _ROWS):
        part = slice(start, start + _ROWS)
        nodes = slice(sources[part][0] - count + 1, sources[part][-1] + aperture + 1)
        data, own = matrix[:, nodes, nodes], sources[part] - nodes.start
        taper = offset_taper(own[:, None] - np.arange(data.shape[1]), count, aperture)
        rows = data[:, own]
        for term in terms:
            rows = rows @ data
            term[:, part] = _spreads(rows, own, count)
            rows *= taper
    return terms


def flat_terms(gather: Complex, aperture: int, orders: int) -> Complex:
    """(order, frequency, offset) terms, from one (frequency, offset) gather over a flat earth.

    There D[s, r] depends on s - r alone, and each product is a convolution along offset.
    """
    count = gather.shape[1]
    row, taper = _both_sides(gather, aperture, fft.next_fast_len(2 * (count + aperture)))
    data = fft.fft(row)
    terms = np.empty((orders, *gather.shape), np.complex64)
    for term in terms:
        row = fft.ifft(fft.fft(row) * data)
        term[:] = row[:, :count]
        row *= taper
    return terms


def plane_dip(gather: Complex, frequency: Floats, aperture: int, crossing: float) -> float:
    """The delay from node to node, in seconds, that a dipping earth adds to a shot's primaries.

    It adds twice as much to a first multiple, and `flat_terms` passes on only the primaries'. So
    the dip is the skew at which T1 correlates best with the (frequency, offset) `gather`, at lags
    of up to `_DIP_LAGS` seconds. It is 0 unless clearly better than none. `crossing` is the time
    that sound takes from one node to the next.
    """
    term = flat_terms(gather, aperture, 1)[0]
    # Each frequency and each offset is weighted up, half way to being as strong as any other.
    cross = gather * term.conj()
    for axis in 0, 1:
        level = ndimage.uniform_filter1d(np.abs(cross).mean(axis=axis), 15)
        cross = cross / np.expand_dims(np.sqrt(level + 1e-4 * level.max() + 1e-30), axis)
    count = gather.shape[1]
    skews = np.arange(-60, 61) / 60 * min(_STEEPEST_DIP * crossing, 15 / (frequency[-1] * count))
    phases = np.exp(2j * np.pi * frequency[:, None] * skews).astype(np.complex64)
    stacked = np.zeros(phases.shape, np.complex64)
    for column in cross.T[::-1]:
        stacked = stacked * phases + column[:, None]
    lags = max(round(_DIP_LAGS * frequency[-1]), 1)
    correlation = fft.ifft(stacked, axis=0)[np.arange(-lags, lags + 1)]
    fit = np.sum(np.abs(correlation).astype(float) ** 2, axis=0)
    return float(skews[fit.argmax()]) if fit.max() > _CLEAR_DIP * fit[len(fit) // 2] else 0.0


def water_layer_terms(
    line: Complex, sources: NDArray[np.intp], aperture: int, round_trip: Complex
) -> Complex:
    """As `surface_terms`, for the multiples of the water layer alone (Wang and others, 2011).

    With G one round trip in the water, and a(f) now the sea floor's reflection coefficient,
    P = (1 - a G) D (1 - a G), so T1 = G D + D G and T2 = G D G. G is modelled, so the sea floor
    need not have been recorded. `round_trip` is G in the form of `line`.
    """
    data, water = _matrix(line, aperture), _matrix(round_trip, aperture)
    source_side = water[:, sources] @ data
    terms = source_side + data[:, sources] @ water, source_side @ water
    return np.stack([_spreads(term, sources, line.shape[2]) for term in terms])


def flat_water_layer_terms(gather: Complex, aperture: int, round_trip: Complex) -> Complex:
    """As `flat_terms`, for the water layer alone. `round_trip` is (frequency, offset)."""
    length = fft.next_fast_len(2 * (gather.shape[1] + aperture))
    data, water = (fft.fft(_both_sides(part, aperture, length)[0]) for part in (gather, round_trip))
    return fft.ifft([2 * water * data, water * water * data])[..., : gather.shape[1]]


def water_round_trip(
    laplace: NDArray[np.complex128], floor: Floats, crossing: float, count: int
) -> Complex:
    """(frequency, node, offset): a wave's way down to a flat sea floor and up, as a phase shift.

    G(k) = exp(-T sqrt(laplace² + (k c)²)) for the two-way times T in `floor`. `crossing` is the
    time that sound takes from one node to the next.
    """
    wavenumber = 2 * np.pi * fft.fftfreq(fft.next_fast_len(4 * count)) / crossing
    sine = np.abs(wavenumber) / np.abs(laplace)[:, None]
    vertical = np.sqrt(laplace[:, None] ** 2 + wavenumber**2).astype(np.complex64)
    steep = ramp((_STEEPEST[1] - sine) / (_STEEPEST[1] - _STEEPEST[0]))
    shift = np.exp(-vertical[:, None] * floor.astype(np.float32)[:, None]) * steep[:, None]
    return fft.ifft(shift)[..., :count]


def sum_of_terms(terms: Complex, inverse_wavelet: Complex) -> Complex:
    """T1 - a T2 + a² T3 ..., which a turns into the multiples. a broadcasts against a term."""
    total = terms[-1]
    for term in terms[-2::-1]:
        total = term - inverse_wavelet * total
    return total


def _matrix(line: Complex, aperture: int) -> Complex:
    """(frequency, source, receiver), tapered. Its band is written through two diagonal views."""
    frequencies, nodes, count = line.shape
    ahead = min(aperture + 1, count)
    matrix = np.zeros((frequencies, ahead + nodes, count + nodes), np.complex64)[:, ahead:, count:]
    page, row, column = matrix.strides
    for step, width, sign in (column, count, 1), (row, ahead, -1):
        band = as_strided(matrix, (frequencies, nodes, width), (page, row + column, -step))
        taper = offset_taper(sign * np.arange(width), count, aperture)
        np.multiply(line[..., :width], taper, out=band)
    return matrix


def _spreads(rows: Complex, sources: NDArray[np.intp], count: int) -> Complex:
    """The spread behind each source, from (frequency, source, receiver) rows."""
    receivers = sources[:, None] - np.arange(count)
    return rows[:, np.arange(len(sources))[:, None], receivers]


def _both_sides(gather: Complex, aperture: int, length: int) -> tuple[Complex, Samples]:
    """A gather with its mirror image, in the order of an FFT and tapered; and that taper."""
    count = gather.shape[1]
    offset = np.arange(length)
    offset[count:] -= length
    taper = offset_taper(offset, count, aperture)
    return gather[:, np.minimum(np.abs(offset), count - 1)] * (taper * (offset > -count)), taper
