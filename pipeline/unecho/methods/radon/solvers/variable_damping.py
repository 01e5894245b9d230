"""The solvers whose damping changes with curvature, so that Levinson's recursion cannot serve.

Equation numbers are those of Oppert (2002). `reference.solvers` has both in plain NumPy.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Operator, Samples, Transform
from unecho.methods.radon.operators.shifts import ShiftOperator
from unecho.methods.radon.operators.toeplitz import ToeplitzOperator
from unecho.methods.radon.solvers.base import Gathers, PanelFit, PanelSolver
from unecho.methods.radon.solvers.iterative import IterativeLeastSquares
from unecho.methods.radon.solvers.least_squares import ToeplitzInverse
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import fast_length, fft, inverse_fft, tables
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real, real_lanes

_FIRST_DAMPING = 0.01
"""The damping of high resolution's first model (3.18): Oppert's 1% of the diagonal."""
_STEPS = 6
"""Conjugate-gradient steps in each iteration of high resolution, from the last one's model. Twice
as many gain nothing, and half as many lose 1.3 dB on the field gather's added events."""
_UNPRECONDITIONED = 4
"""Where L' W L is not Toeplitz there is no preconditioner, and this many times the steps are taken.
That brings the tests' fourth-order curve as near to the exact solution as their parabola."""
_TYPICAL_WEIGHT = 8
"""The constant that stands for the offset weights in their preconditioner. It is near the geometric
mean of their ends, 1 and n, for 50 to 100 curvatures. It changes only how fast the steps converge.
"""


def offset_weights(count: int) -> Samples:
    """Oppert's weights (3.12) for `count` curvatures, as a column.

    She lays h_max / (1 + h) along the diagonal of L' L, which runs over curvatures. With h counted
    in steps, that is G[j] = n / (1 + j): the least curvatures are damped most. Only this reading is
    not Toeplitz and lessens the smear to the left of an event, as she finds.
    """
    return (count / np.arange(1, count + 1)).astype(np.float32)[:, None]


@dataclass(frozen=True)
class OffsetWeighted(IterativeLeastSquares):
    """m = (L' W L + mu G)^-1 L' W d, where the diagonal G holds the `offset_weights`."""

    damping: float = 0.01
    """mu, as a fraction of the diagonal of L' W L. The default is Oppert's."""
    iterations: int = 15
    """Conjugate-gradient steps. The default is within -50 dB of the exact solution in the tests."""

    def penalty(self, count: int) -> Samples:
        return offset_weights(count)

    def fit(self, transform: Transform, operator: Operator, gathers: Gathers) -> PanelFit:
        if not isinstance(operator, ShiftOperator):
            return super().fit(transform, operator, gathers)
        spectral, damping = operator.spectral, self.damping * self.penalty(transform.count)
        equations = NormalEquations(operator, gathers.weight, _TYPICAL_WEIGHT * self.damping)

        def fit(gather: Samples) -> Samples:
            summed = spectral.adjoint(spectral.band.spectra(gather[0]), gathers.weight)
            return operator.panel(equations.solve(summed, damping, self.iterations))

        return fit


@dataclass(frozen=True)
class HighResolution(PanelSolver):
    """Sacchi and Ulrych's (1995) reweighted least squares, at each frequency (3.18 to 3.20):

        m <- (L' W L + D)^-1 L' W d,  with D = lambda / (b + |m|^2) from the last m

    Both constants come from the data, as Oppert takes them: |m|^2 is relative to its greatest value
    at that frequency, and lambda to the diagonal of L' W L.
    """

    iterations: int = 3
    """Reweightings after the first model. Oppert finds three enough."""
    damping: float = 0.003
    """lambda, for which Oppert uses 0.0001 to 0.01. Against the default, 0.001 removes 0.3 dB less
    from the field gather, and 0.01 matches modelled primaries 2.8 dB worse."""
    threshold: float = 0.01
    """b. The default is Oppert's."""
    reweighting: str = "band"
    """With "band", |m|^2 is summed over all frequencies (Schonewille and Zwartjes, 2001), so that
    those which alias borrow the curvatures of those which do not. With "frequency" it is not."""
    offset_weighted: bool = False
    """Whether the first model has the damping of `OffsetWeighted`, as in Oppert's Table 4.3. The
    later ones take theirs from the model before, as always."""

    def fit(self, transform: Transform, operator: Operator, gathers: Gathers) -> PanelFit:
        assert isinstance(operator, ShiftOperator)
        spectral, count = operator.spectral, transform.count
        # The geometric mean of the least and the greatest value that D can take.
        typical = self.damping / math.sqrt(self.threshold * (1 + self.threshold))
        equations = NormalEquations(operator, gathers.weight, typical)
        first = _FIRST_DAMPING * offset_weights(count) if self.offset_weighted else _FIRST_DAMPING

        def fit(gather: Samples) -> Samples:
            summed = spectral.adjoint(spectral.band.spectra(gather[0]), gathers.weight)
            model = equations.solve(summed, first, _STEPS)
            for _ in range(self.iterations):
                power = np.einsum("gqcf,gqcf->gqf", model[:, :count], model[:, :count])
                if self.reweighting == "band":
                    power = power.sum(axis=(0, 2), keepdims=True)
                power /= power.max(axis=1, keepdims=True) + np.float32(1e-30)
                damping = self.damping / (self.threshold + power)
                model = equations.solve(summed, damping, _STEPS, model)
            return operator.panel(model)

        return fit


class NormalEquations:
    """(L' W L + D) m = L' W d at every frequency, for any diagonal D, by conjugate gradients.

    Where L' W L is Toeplitz it is embedded in a circulant matrix, and a product with it is two
    FFTs (Sacchi and Porsani, 1999). The exact inverse for a constant D, `typical`, is then the
    preconditioner. Elsewhere a product is L and then L'. Every D is relative to the diagonal.
    """

    def __init__(
        self, operator: ShiftOperator, weight: NDArray[np.float64], typical: float
    ) -> None:
        spectral = operator.spectral
        self._count, self._diagonal = operator.curvatures, float(weight.sum())
        self._product: Callable[[Packed], Packed]
        self._inverse: ToeplitzInverse | None = None
        if isinstance(spectral, ToeplitzOperator):
            self._product = _circulant(spectral, weight, self._count)
            self._inverse = ToeplitzInverse(spectral, typical, weight)
        else:
            self._product = lambda model: spectral.adjoint(spectral.forward(model), weight)

    def solve(
        self, summed: Packed, damping: Samples | float, steps: int, start: Packed | None = None
    ) -> Packed:
        """m from L' W d, and D as (group, curvature, lane). It overwrites the first guess."""
        diagonal = lanes.empty(len(summed), self._count, LANES)
        diagonal[:] = self._diagonal * damping
        model = lanes.zeros(*summed.shape) if start is None else start
        residual, direction, descent = lanes.zeros(3, *summed.shape)
        residual[:] = summed
        if start is not None:
            residual -= self._product(model)
            residual[:, : self._count] -= diagonal[:, :, None] * model[:, : self._count]
        power = lanes.zeros(len(summed), LANES) + np.float32(1)
        for _ in range(steps if self._inverse else _UNPRECONDITIONED * steps):
            descent[:] = residual
            if self._inverse:
                self._inverse.apply(descent)
            _next_direction(direction, residual, descent, power, self._count)
            _take_step(model, residual, direction, self._product(direction), diagonal, power)
        return model


@compiled()
def _next_direction(direction, residual, descent, power, count):  # type: ignore[no-untyped-def]
    """p <- z + p (r' z) / (the last r' z), where z is the preconditioned residual r.

    `power` holds r' z for each frequency.
    """
    p, r, z = complex_lanes(direction), complex_lanes(residual), complex_lanes(descent)
    rho, rows = real_lanes(power), direction.shape[1]
    for group in range(len(direction)):
        now = rho[group] * 0.0
        for j in range(group * rows, group * rows + count):
            now += conj(r[j]) * z[j]
        ratio = real(now) * lanes.reciprocal(rho[group] + 1e-20)
        rho[group] = lanes.positive(now)
        for j in range(group * rows, group * rows + count):
            p[j] = z[j] + ratio * p[j]


@compiled()
def _take_step(model, residual, direction, product, diagonal, power):  # type: ignore[no-untyped-def]
    """m += s p and r -= s A p, where s = (r' z) / (p' A p). `product` is L' W L p."""
    m, r = complex_lanes(model), complex_lanes(residual)
    p, ap, d = complex_lanes(direction), complex_lanes(product), real_lanes(diagonal)
    rho, rows, count = real_lanes(power), model.shape[1], diagonal.shape[1]
    for group in range(len(model)):
        top, size = group * rows, rho[group] * 0.0
        for j in range(count):
            ap[top + j] += d[group * count + j] * p[top + j]
            size += conj(p[top + j]) * ap[top + j]
        stride = rho[group] * lanes.reciprocal(lanes.positive(size) + 1e-20)
        for j in range(top, top + count):
            m[j] += stride * p[j]
            r[j] -= stride * ap[j]


def _circulant(
    operator: ToeplitzOperator, weight: NDArray[np.float64], count: int
) -> Callable[[Packed], Packed]:
    """The product with L' W L, as a circular convolution that is long enough not to wrap."""
    length = fast_length(2 * count - 1, 16)
    fourier, column = tables(length), operator.normal_column(weight)[:, :count]
    column = column[:, :, 0] + 1j * column[:, :, 1]
    column[:, 0] /= 2
    eigenvalues = lanes.empty(len(column), length, LANES)
    eigenvalues[:, fourier.place] = 2 / length * np.fft.fft(column, length, axis=1).real
    work = lanes.empty(length, 2, LANES)

    def product(model: Packed) -> Packed:
        result = lanes.zeros(*model.shape)
        _convolve(model, result, eigenvalues, work, count, fourier)
        return result

    return product


@compiled()
def _convolve(model, result, eigenvalues, work, count, fourier):  # type: ignore[no-untyped-def]
    """Filter the model along its curvatures. The eigenvalues are in the FFT's order."""
    length, x = len(fourier.roots), complex_lanes(work)
    for group in range(len(model)):
        m, out = complex_lanes(model[group]), complex_lanes(result[group])
        gain = real_lanes(eigenvalues[group])
        for j in range(count):
            x[j] = m[j]
        for j in range(count, length):
            x[j] = 0.0
        fft(work, fourier)
        for k in range(length):
            x[k] *= gain[k]
        inverse_fft(work, fourier)
        for j in range(count):
            out[j] = x[j]
