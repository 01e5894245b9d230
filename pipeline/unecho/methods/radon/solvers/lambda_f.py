"""The lambda-f Radon transform (Ursin, Abbad and Porsani, 2009). Equation numbers are theirs.

For curves t = tau + q f(h), lambda = q times the frequency, in cycles at the reference offset.
`reference.solvers.lambda_f` is the same in plain NumPy.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.linalg import lapack

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Operator, Period, Samples, Transform, phasors
from unecho.methods.radon.operators.shifts import ShiftOperator
from unecho.methods.radon.solvers.base import Gathers, Solver, panel_bytes
from unecho.methods.radon.zone import Zone
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import Band
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real_lanes

_LEAST_CYCLES = 3.0
"""A band is split no further once its first and last curves part by fewer periods than this.
It saves SVDs at the lowest frequencies: from 1.5 to 6, no score changes by 0.1 dB."""
_SPACING = 0.6
"""The lambdas' spacing, as a share of the critical 1 / (max f - min f). At the critical spacing the
nearest and the farthest traces look alike. Half as much gains 0.2 dB for twice the columns, and 0.9
loses 0.8 dB."""
_SINGLE_PRECISION = 0.01
"""Down to this truncation, float32 holds the squares of the singular values that are kept."""
_KEPT_GEOMETRIES = 4
"""The sets of offsets whose SVDs are kept: as many as alternate along a usual streamer line."""


@dataclass(frozen=True)
class Octave:
    """A run of frequencies and their lambdas: `half` on each side of `middle`, `spacing` apart."""

    groups: range
    """The groups of frequencies, in packed spectra."""
    middle: float
    spacing: float
    half: int

    @property
    def upper(self) -> NDArray[np.float64]:
        """The lambdas above the middle, measured from it. Those below are their mirror image."""
        return self.spacing * (np.arange(self.half) + 0.5)


@dataclass(frozen=True, eq=False)
class Factors:
    """L = P A Q: P is the phase of the middle lambda, A is real and Q is unitary.

    L[trace, lambda] = exp(-2 pi i lambda f(h)) is (7) with NumPy's sign. Each pair of lambdas about
    the middle makes a cosine and a sine column of A, so L has the singular values of A, and all
    the products are real.
    """

    phase: NDArray[np.complex64]
    """The diagonal of P."""
    real: Samples
    """A: the cosines, then the sines."""
    left: Samples
    """U / sigma, for the singular values kept: (A A')^+ is this times its transpose."""
    inverse: Samples
    """A^+ = A' (A A')^+, which gives the minimum-norm model (8, 10)."""


@dataclass(frozen=True)
class LambdaF(Solver):
    """With lambda = q f, the operator is the same at every frequency, and one SVD inverts it.

    The paper has one range of lambda, that of the top frequency: `octaves` = 1. On wide-band data
    that range is far too wide for the low frequencies, and aliases them. So by default each
    octave has its own. Singular values below `truncation` times the greatest are dropped (11).
    """

    truncation: float = 0.1
    """Relative to the greatest singular value, where the paper's is absolute. The default is a
    compromise: 0.01 removes 1.7 dB less from the field gather, and 0.2 matches modelled primaries
    0.8 dB worse."""
    octaves: int = 10
    """The most runs of frequencies. Ten octaves hold any seismic band."""

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        """The tau-q panel, by interpolation in lambda.

        The model is a sum of one sinusoid in lambda for each trace, so its exact interpolant at
        lambda = q f is a sum along the curves. The factor f dq / dlambda keeps its amplitude.
        """
        assert isinstance(operator, ShiftOperator)
        period, band = operator.spectral.period, operator.spectral.band
        factored, ones = self.factors(transform, period, gathers), np.ones(len(gathers.offset))
        panels = np.empty((len(gathers.data), transform.count, period.length), np.float32)
        for gather, panel in zip(gathers.data, panels, strict=True):
            spectra = band.spectra(gather)
            for octave, factors in factored:
                data = factors.left @ (factors.left.T @ _unpack_octave(spectra, octave, factors))
                _pack_octave(data, spectra, octave, factors)
                density = _frequencies(octave, band, period) * transform.step / octave.spacing
                spectra[octave.groups.start : octave.groups.stop] *= density.reshape(
                    -1, 1, 1, LANES
                )
            band.signals(operator.spectral.adjoint(spectra, ones), panel)
        return panels

    def model(
        self, transform: Transform, gathers: Gathers, zones: Sequence[Zone | None]
    ) -> list[Samples]:
        """L F L^+ d (15), where F is the radial filter. One that varies in time needs the panel."""
        if not all(zone is None or zone.constant for zone in zones):
            return super().model(transform, gathers, zones)
        ends = transform.curve.delays(gathers.offset, np.array([transform.first, transform.last]))
        period = Period(ends, transform.time, transform.band)
        band = Band(period.length, period.bins)
        factored = self.factors(transform, period, gathers)
        models = [np.empty(gathers.data.shape, np.float32) for _ in zones]
        for number, gather in enumerate(gathers.data):
            spectra = band.spectra(gather)
            panels = [
                each.inverse @ _unpack_octave(spectra, octave, each) for octave, each in factored
            ]
            for model, zone in zip(models, zones, strict=True):
                for panel, (octave, factors) in zip(panels, factored, strict=True):
                    kept = panel
                    if zone:
                        kept = np.empty_like(panel)
                        _apply_filter(
                            panel, radial_filter(zone, octave, band.first, period.duration), kept
                        )
                    _pack_octave(factors.real @ kept, spectra, octave, factors)
                band.signals(spectra, model[number])
        return models

    def fixed_bytes(self, transform: Transform, traces: int) -> int:
        lambdas = 2 * max(transform.count, (transform.last - transform.first) * transform.band[1])
        factors = 8 * traces * (traces + 2 * int(lambdas))
        return (_KEPT_GEOMETRIES + 6) * factors + 16 * panel_bytes(transform, traces)

    def factors(
        self, transform: Transform, period: Period, gathers: Gathers
    ) -> list[tuple[Octave, Factors]]:
        """Each octave of the band, from the top down, with its operator for these offsets."""
        shape = transform.curve.shape(gathers.offset)
        assert shape is not None
        octaves = tuple(self._split(transform, period, float(np.ptp(shape))))
        return _factorise(octaves, shape.tobytes(), gathers.weight.tobytes(), self.truncation)

    def _split(self, transform: Transform, period: Period, aperture: float) -> Iterator[Octave]:
        # Rounded up, so that gathers with much the same offsets share their radial filters.
        aperture = 2 ** (math.ceil(4 * math.log2(max(aperture, 1e-3)) - 0.1) / 4)
        spacing = min(transform.step * transform.band[1], _SPACING / aperture)
        first, stop = period.bins.start, lanes.groups(period.bins.stop - period.bins.start)
        for number in range(1, self.octaves + 1):
            if stop <= 0:
                return
            top = min((first + LANES * stop) / period.duration, transform.band[1])
            cycles, start = top * (transform.last - transform.first) * aperture, 0
            if number < self.octaves and cycles > _LEAST_CYCLES:
                start = min(max(round((top / 2 * period.duration - first) / LANES), 0), stop - 1)
            bottom = (first + LANES * start) / period.duration
            corners = np.outer([bottom, top], [transform.first, transform.last])
            half = max(4, math.ceil(np.ptp(corners) / spacing / 2))
            middle = (corners.min() + corners.max()) / 2
            yield Octave(range(start, stop), middle, np.ptp(corners) / (2 * half - 1), half)
            stop = start


def panel_lambdas(transform: Transform) -> NDArray[np.float64]:
    """The lambdas of `lambda_f_panels`: those of the top frequency, at two for each curvature."""
    return transform.band[1] * np.linspace(transform.first, transform.last, 2 * transform.count)


def lambda_f_panels(
    transform: Transform, gathers: Gathers, truncation: float, length: int
) -> NDArray[np.complex64]:
    """The paper's model m(lambda, f) = L^+ d(f) (13), as (gather, lambda, frequency).

    The frequencies are those of traces padded to `length` samples, from zero to the top of the
    band. The spectra are NumPy's, with their phase measured from time zero.
    """
    shape, time = transform.curve.shape(gathers.offset), transform.time
    lambdas = panel_lambdas(transform)
    assert shape is not None
    octave = Octave(range(0), float(lambdas.mean()), lambdas[1] - lambdas[0], transform.count)
    [(_, factors)] = _factorise((octave,), shape.tobytes(), gathers.weight.tobytes(), truncation)
    frequencies = fft.rfftfreq(length, time.interval)
    frequencies = frequencies[frequencies <= transform.band[1]]
    data = fft.rfft(gathers.data, length)[..., : len(frequencies)]
    data *= np.outer(factors.phase.conj(), phasors(-frequencies * time.start))
    cosine, sine = np.split(factors.inverse @ data / math.sqrt(2), 2, axis=1)
    return np.concatenate([(cosine - 1j * sine)[:, ::-1], cosine + 1j * sine], axis=1)


@lru_cache(maxsize=_KEPT_GEOMETRIES)
def _factorise(
    octaves: tuple[Octave, ...], shapes: bytes, weights: bytes, truncation: float
) -> list[tuple[Octave, Factors]]:
    """The singular values and vectors of A come from the smaller of A A' and A' A."""
    shape, found = np.frombuffer(shapes), []
    single = truncation >= _SINGLE_PRECISION
    precision: Any = np.float32 if single else np.float64
    root = np.sqrt(np.frombuffer(weights)).astype(precision)[:, None]
    for octave in octaves:
        upper = math.sqrt(2) * phasors(np.outer(shape, octave.upper))
        real = np.concatenate([upper.real, upper.imag], axis=1)
        weighted = real * root
        wide = real.shape[1] >= len(real)
        gram = weighted @ weighted.T if wide else weighted.T @ weighted
        squares, vectors, _ = (lapack.ssyevd if single else lapack.dsyevd)(gram.T, overwrite_a=True)
        kept = squares > truncation**2 * squares[-1]
        singular, vectors = np.sqrt(squares[kept]), vectors[:, kept]
        left = (vectors if wide else weighted @ vectors / singular) * root / singular
        inverse = (real.T @ left @ left.T).astype(np.float32)
        phase = phasors(-octave.middle * shape)
        found.append((octave, Factors(phase, real, left.astype(np.float32), inverse)))
    return found


@lru_cache(maxsize=32)
def radial_filter(zone: Zone, octave: Octave, first_bin: int, duration: float) -> Packed:
    """F (14), whose edges are the lines lambda = q f, as (lambda pair, group, 2, LANES).

    A lambda takes the zone's mean weight over the curvatures that it stands for. A pair holds half
    the sum of its upper and lower weights, and half their difference.
    """
    bins = first_bin + np.arange(LANES * octave.groups.start, LANES * octave.groups.stop)
    edges = octave.middle + octave.spacing * np.arange(-octave.half, octave.half + 1)
    slopes = edges[:, None] * duration / bins
    # The zone is sampled finely near its edges, and is level beyond them.
    reach = 1.5 * max(abs(edge[0][1]) for edge in (zone.low, zone.high) if edge)
    reach += zone.taper + duration / 1000
    fine = np.linspace(-reach, reach, 4097)
    weight = zone.weights(fine, np.zeros(1))[:, 0].astype(float)
    area = np.cumsum(weight) * (fine[1] - fine[0])
    beyond = slopes - np.clip(slopes, -reach, reach)
    area = np.interp(slopes, fine, area) + beyond * np.where(beyond > 0, weight[-1], weight[0])
    share = np.diff(area, axis=0) / np.diff(slopes, axis=0)
    upper, lower = share[octave.half :], share[octave.half - 1 :: -1]
    pairs = np.array([upper + lower, upper - lower]).reshape(2, octave.half, -1, LANES) / 2
    return np.ascontiguousarray(pairs.transpose(1, 2, 0, 3), np.float32)


def _frequencies(octave: Octave, band: Band, period: Period) -> NDArray[np.float64]:
    bins = np.arange(LANES * octave.groups.start, LANES * octave.groups.stop)
    return (band.first + bins) / period.duration


def _unpack_octave(spectra: Packed, octave: Octave, factors: Factors) -> Samples:
    """P' d for an octave, as a real matrix with a row for each trace."""
    rows = np.empty((len(factors.phase), 2 * LANES * len(octave.groups)), np.float32)
    _copy_with_phase(spectra[octave.groups.start : octave.groups.stop], rows, factors.phase, False)
    return rows


def _pack_octave(rows: Samples, spectra: Packed, octave: Octave, factors: Factors) -> None:
    """The inverse of `_unpack_octave`."""
    _copy_with_phase(spectra[octave.groups.start : octave.groups.stop], rows, factors.phase, True)


@compiled()
def _copy_with_phase(spectra, rows, phase, back):  # type: ignore[no-untyped-def]
    """rows = P' spectra or, going `back`, spectra = P rows."""
    packed, flat, groups = complex_lanes(spectra), complex_lanes(rows), len(spectra)
    for x in range(len(phase)):
        for group in range(groups):
            here, there = group * spectra.shape[1] + x, x * groups + group
            if back:
                packed[here] = flat[there] * phase[x]
            else:
                flat[there] = conj(conj(packed[here]) * phase[x])


@compiled()
def _apply_filter(panel, weights, kept):  # type: ignore[no-untyped-def]
    """Q F Q' times the cosine and sine coefficients."""
    m, out, w = complex_lanes(panel), complex_lanes(kept), real_lanes(weights)
    size = weights.shape[0] * weights.shape[1]
    for i in range(size):
        cosine, sine, even, odd = m[i], m[size + i], w[2 * i], w[2 * i + 1] * 1j
        out[i], out[size + i] = even * cosine + odd * sine, even * sine - odd * cosine
