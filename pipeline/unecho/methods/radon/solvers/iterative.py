"""Least squares and sparse inversion where the normal equations are not Toeplitz."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.radon.definition import Floats, Operator, Samples, Transform
from unecho.methods.radon.solvers.base import Gathers, PanelFit, PanelSolver, Solver
from unecho.methods.radon.solvers.least_squares import LeastSquares
from unecho.methods.radon.solvers.sparse import Sparse
from unecho.methods.simd import lanes
from unecho.methods.simd.lanes import Packed

_DIRECTIONS = 40
"""How many earlier directions each new one is made conjugate to. It bounds the memory, at two
gathers a direction, and has no effect unless more iterations than this are asked for."""
_SPARSE_SCALE, _SPARSE_DAMPING = 1.5, 0.5
"""The preconditioner of `IterativeSparse` is about (scale L L' + damping)^-1. A scale above 1
allows for the error in the estimate of L L', so that the step seldom has to be cut. On a modelled
gather, halving either constant gains under 0.5 dB, and doubling the scale loses 3 dB."""


def trace_preconditioner(
    transform: Transform, fan: Floats, scale: float, damping: Samples
) -> Callable[[Samples], Samples]:
    """About (scale L L' + damping)^-1, as a filter for each trace. `damping` is (trace, 1).

    An eigenvalue of L L' is about the number of curvatures times the number of traces that the
    curves cannot tell from this one: those whose `fan` differs by less than a period. That number
    is smooth in frequency, so it is found at a few frequencies and interpolated.
    """
    time = transform.time
    length = fft.next_fast_len(time.count + 64, real=True)
    frequencies = fft.rfftfreq(length, time.interval)
    coarse = np.geomspace(frequencies[1], frequencies[-1], 24)
    parting = (np.pi * (fan[:, None] - fan)) ** 2
    alike = np.array([(1 / (1 + parting * f**2)).sum(axis=1) for f in coarse]).T
    alike = np.array([np.interp(frequencies, coarse, row) for row in alike])
    gain = (1 / (scale * transform.count * alike + damping)).astype(np.float32)
    return lambda d: fft.irfft(fft.rfft(d, length) * gain, length)[..., : time.count]


@dataclass(frozen=True)
class IterativeLeastSquares(PanelSolver):
    """m = (L' W L + mu G)^-1 L' W d, where mu is `damping` times the diagonal of L' W L.

    G is diagonal, and here the identity. The search is for y in m = G^-1 L' y, where
    (L G^-1 L' + mu / W) y = d, because that system has a cheap preconditioner. Its directions are
    made conjugate in the damped misfit of m, which therefore falls at every iteration.
    """

    damping: float = LeastSquares.damping
    iterations: int = 12
    """On the hyperbolic curve, half as many lose 0.5 dB and twice as many gain 0.4 dB."""

    def fixed_bytes(self, transform: Transform, traces: int) -> int:
        gather = 4 * traces * (transform.time.count + 128)
        directions = 2 * min(self.iterations, _DIRECTIONS) * gather
        return super().fixed_bytes(transform, traces) + directions

    def penalty(self, count: int) -> Samples:
        """The diagonal of G, as a column."""
        return np.ones((count, 1), np.float32)

    def fit(self, transform: Transform, operator: Operator, gathers: Gathers) -> PanelFit:
        inverse_penalty = np.reciprocal(self.penalty(transform.count))
        damping, scale = _trace_damping(self.damping, gathers.weight), float(inverse_penalty.mean())
        precondition = trace_preconditioner(transform, operator.fan, scale, damping)

        def fit(gather: Samples) -> Samples:
            dual, residual = np.zeros_like(gather), gather.copy()
            earlier: deque[tuple[Samples, Samples, float]] = deque(maxlen=_DIRECTIONS)
            for _ in range(self.iterations):
                direction = precondition(residual)
                model = operator.forward(inverse_penalty * operator.adjoint(direction))
                for past, past_model, size in earlier:
                    overlap = _ratio(_dot(past_model, model / damping + direction), size)
                    direction -= overlap * past
                    model -= overlap * past_model
                size = _dot(model, model / damping + direction)
                stride = _ratio(_dot(model, residual / damping), size)
                dual += stride * direction
                residual -= stride * (model + damping * direction)
                earlier.append((direction, model, size))
            return inverse_penalty * operator.adjoint(dual)

        return fit


@dataclass(frozen=True)
class IterativeSparse(Solver):
    """`Sparse`, with one L and one L' of any operator an iteration."""

    iterations: int = Sparse.iterations
    threshold: float = Sparse.threshold

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        sparse = Sparse(self.iterations, self.threshold)
        damping = _trace_damping(_SPARSE_DAMPING, gathers.weight)
        precondition = trace_preconditioner(transform, operator.fan, _SPARSE_SCALE, damping)
        panels = np.empty((len(gathers.data), transform.count, len(operator.intercepts)), "f4")
        for number, panel in enumerate(panels):
            pair = _RealPair(transform, operator, precondition)
            panel[:] = pair.unpack(sparse.fit(pair, gathers, number))
        return panels

    def fixed_bytes(self, transform: Transform, traces: int) -> int:
        return 2 * super().fixed_bytes(transform, traces)


class _RealPair:
    """The `Pair` that `Sparse` works with. Its panels are real, at the gather's sampling."""

    def __init__(self, transform: Transform, operator: Operator, precondition: PanelFit) -> None:
        self.transform, self._operator, self._precondition = transform, operator, precondition
        self.interval = transform.time.interval
        self.step = max(float(np.ptp(operator.fan)) / (transform.count - 1), 1e-3 * transform.step)
        self._stride = 1.0

    def unpack(self, panel: Packed) -> Samples:
        return panel[:, :, 0].mT.reshape(-1, panel.shape[1])[: self.transform.count]

    def forward(self, panel: Packed) -> Samples:
        return self._operator.forward(self.unpack(panel)[None])[0]

    def descend(self, gather: Samples) -> Packed:
        """The step is stable if P L L' is at most 1, and is cut whenever that proves false."""
        filtered = self._precondition(gather[None])
        summed = self._operator.adjoint(filtered)
        allowed = _ratio(_dot(filtered, gather[None]), _dot(summed, summed))
        self._stride = min(self._stride, allowed or 1.0)
        return lanes.pack(self._stride * summed[0])


def _trace_damping(damping: float, weight: NDArray[np.float64]) -> Samples:
    """mu / W as (trace, 1), where mu is `damping` times the diagonal of L' W L."""
    return (damping * weight.sum() / weight).astype(np.float32)[:, None]


def _dot(first: Samples, second: Samples) -> float:
    return float(np.einsum("gxt,gxt->x", first, second).sum(dtype=np.float64))


def _ratio(above: float, below: float) -> float:
    return above / below if below > 0 else 0.0
