"""The damped least-squares Radon transform (Hampson, 1986), by Levinson's recursion.

`reference.solvers.least_squares` is the same in plain NumPy.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import phasors
from unecho.methods.radon.operators.toeplitz import EXACT, FINE, ToeplitzOperator, cached
from unecho.methods.radon.solvers.base import Gathers, SpectralSolver
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import fast_length, fft, inverse_fft, tables
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real, reciprocal

_LEAST_DAMPING = 1e-6
"""For each curvature. The greatest eigenvalue of L' W L is its diagonal times the number of
curvatures, and float32 rounds it by about 1e-7. With less damping than ten times that, the matrix
may not be positive, and the recursion gives NaN."""


@dataclass(frozen=True)
class LeastSquares(SpectralSolver):
    """m = (L' W L + mu I)^-1 L' W d at each frequency."""

    damping: float = 0.05
    """mu, as a fraction of the diagonal of L' W L. The default is a compromise: 0.01 removes
    0.7 dB less from the field gather, and 0.2 matches modelled primaries 0.8 dB worse."""

    @property
    def accuracy(self) -> tuple[int, float]:
        return FINE if self.damping >= 0.02 else EXACT

    def spectra(self, operator: ToeplitzOperator, gathers: Gathers) -> Iterator[Packed]:
        inverse = ToeplitzInverse(operator, self.damping, gathers.weight)
        for gather in gathers.data:
            yield inverse.apply(operator.adjoint(operator.band.spectra(gather), gathers.weight))


class ToeplitzInverse:
    """The inverse of T = L' W L + mu I at every frequency, where mu = damping * sum(W).

    Levinson's recursion gives the filter a for which T a = (1 / a[0], 0, ..., 0). With n
    curvatures, a(t) the polynomial of the filter and b(t) = t^n conj(a(t)) on the unit circle, the
    formula of Gohberg and Semencul (1972) is

        sum of T^-1[i, j] t^i conj(s)^j = (a(t) conj(a(s)) - b(t) conj(b(s))) / (1 - t conj(s))

    Take s at the N roots of 1 and t at the N roots of -1, for any N from n up. Dividing by
    1 - t conj(s) is then half of the interpolation from the first set to the second, so T^-1 y
    costs six FFTs of length N.
    """

    def __init__(
        self, operator: ToeplitzOperator, damping: float, weight: NDArray[np.float64]
    ) -> None:
        self._count = count = operator.transform.count
        length, damping = fast_length(count, 8), max(damping, _LEAST_DAMPING * count)
        self._fourier, self._work = tables(length), lanes.empty(2, length, 2, LANES)
        # Multiplying a polynomial's coefficients by `shift` takes its FFT from s to t.
        self._shift = tables(2 * length).roots
        frequency = np.argsort(self._fourier.place) + np.array([[0], [0.5]])
        self._powers = phasors(-frequency * count / length)

        def build() -> Packed:
            column = operator.normal_column(weight)
            column[:, 0] = np.array([[(1 + damping) * weight.sum()], [0]])
            filters = lanes.empty(operator.band.groups, 2, length, 2, LANES)
            _levinson(column, filters, count, self._shift, self._fourier)
            return filters

        self._filters = cached((operator.key, weight.tobytes(), damping), build)

    def apply(self, model: Packed) -> Packed:
        """Multiply the spectra of a panel by the inverse, in place, and return them."""
        tabled = self._filters, self._powers, self._shift, self._fourier
        _apply_inverse(model, self._work[0], self._work[1], self._count, *tabled)
        return model


@compiled()
def _levinson(column, filters, count, shift, fourier):  # type: ignore[no-untyped-def]
    """Fill `filters` with a(s) and a(t), in the FFT's order, from the first column of T."""
    length = len(fourier.roots)
    for group in range(len(column)):
        t = complex_lanes(column[group])
        a, shifted = complex_lanes(filters[group, 0]), complex_lanes(filters[group, 1])
        a[0], error, misfit = 1.0, real(t[0]), t[1]
        for n in range(1, count):
            reflection = misfit * reciprocal(error) * -1.0
            error = real(error + reflection * conj(misfit))
            a[n] = reflection
            # The misfit of the next order is summed while the filter is updated.
            misfit, other = t[min(n + 1, count - 1)], t[1] * reflection
            for j in range(1, (n + 1) // 2):
                early = a[j] + reflection * conj(a[n - j])
                late = a[n - j] + reflection * conj(a[j])
                a[j], a[n - j] = early, late
                misfit += t[n + 1 - j] * early
                other += t[j + 1] * late
            if n % 2 == 0:
                a[n // 2] += reflection * conj(a[n // 2])
                other += t[n // 2 + 1] * a[n // 2]
            misfit += other
        # The scale also holds the formula's half and the two inverse FFTs' 1 / N.
        scale = lanes.root(reciprocal(error * 2.0)) * (1 / length)
        for j in range(length):
            a[j] = a[j] * scale if j < count else scale * 0.0
            shifted[j] = a[j] * shift[j]
        fft(filters[group, 0], fourier)
        fft(filters[group, 1], fourier)


@compiled()
def _apply_inverse(model, first, second, count, filters, powers, shift, fourier):  # type: ignore[no-untyped-def]
    """The formula's two terms are made in `first` and `second`. `powers` holds s^n and t^n."""
    length, u, v = len(fourier.roots), complex_lanes(first), complex_lanes(second)
    m, a = complex_lanes(model), complex_lanes(filters)
    for group in range(len(model)):
        top, at_s, at_t = group * model.shape[1], 2 * group * length, (2 * group + 1) * length
        for j in range(count):
            u[j] = m[top + j]
        for j in range(count, length):
            u[j] = 0.0
        fft(first, fourier)
        for k in range(length):
            u[k], v[k] = u[k] * conj(a[at_s + k]), u[k] * a[at_s + k] * conj(powers[0, k])
        inverse_fft(first, fourier)
        inverse_fft(second, fourier)
        for j in range(length):
            u[j], v[j] = u[j] * shift[j], v[j] * shift[j]
        fft(first, fourier)
        fft(second, fourier)
        for k in range(length):
            u[k] = u[k] * a[at_t + k] - v[k] * conj(a[at_t + k]) * powers[1, k]
        inverse_fft(first, fourier)
        for j in range(count):
            m[top + j] = u[j] * conj(shift[j])
