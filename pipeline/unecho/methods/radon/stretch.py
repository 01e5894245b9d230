"""The t-squared stretch (Yilmaz, 1989), which turns hyperbolas into shifts.

The stretched time is u = t^2 / (2 T). It is in seconds, and runs at the rate of t at the focus
time T. A frequency f at time t becomes f T / t, so the earliest data decides the sampling.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.radon.definition import Operator, Samples

_HALF_WIDTH = 8
"""The interpolator is a sinc under a Kaiser window, with this many samples on each side."""
_KAISER_BETA = 6.0
"""By Kaiser's formulas this gives ripples of about -63 dB, and with 16 samples a pass band up to
about 0.38 of the sampling rate."""
_SAMPLES_A_PERIOD = 2.6
"""At the top of the band. It is 1 / 0.38, so the interpolator passes the whole band."""


@dataclass(frozen=True)
class Stretch:
    """Resampling between t and u. Each way is filtered to the coarser of the two samplings."""

    time: TimeAxis
    focus_time: float
    earliest: float
    """Frequencies up to `top` are kept from this time on. Before it, they are filtered out."""
    top: float

    @property
    def axis(self) -> TimeAxis:
        """The samples of u."""
        first, last = (
            max(t, 0) ** 2 / (2 * self.focus_time) for t in (self.time.start, self.time.end)
        )
        interval = self.earliest / self.focus_time / (_SAMPLES_A_PERIOD * self.top)
        return TimeAxis(first, interval, math.ceil((last - first) / interval) + 1)

    def times(self, stretched: NDArray[np.float64]) -> NDArray[np.float64]:
        """t for each u, in seconds."""
        return np.sign(stretched) * np.sqrt(2 * self.focus_time * np.abs(stretched))

    def apply(self, signals: Samples) -> Samples:
        """Signals (..., t) as (..., u)."""
        return _product(_matrices(self)[0], signals)

    def undo(self, signals: Samples) -> Samples:
        """Signals (..., u) as (..., t)."""
        return _product(_matrices(self)[1], signals)

    def undo_adjoint(self, signals: Samples) -> Samples:
        return _product(_matrices(self)[1].T, signals)


@lru_cache(maxsize=2)
def _matrices(stretch: Stretch) -> tuple[Any, Any]:
    """A windowed sinc in t where u is the finer, and in u where t is."""
    time, axis = stretch.time, stretch.axis
    t, at = time.values, stretch.times(axis.values)
    place = (np.maximum(t, 0) ** 2 / (2 * stretch.focus_time) - axis.start) / axis.interval
    # The samples of u in one sample of t.
    rate = np.maximum(t, 0) * time.interval / (stretch.focus_time * axis.interval)
    rate_at = np.interp(at, t, rate)
    between_t = _interpolator((at - time.start) / time.interval, time.count)
    between_u = _interpolator(place, axis.count)
    finer, finer_at = _blend(rate), _blend(rate_at)
    to_u = between_t.multiply(finer_at[:, None]) + between_u.T.multiply((1 - finer) * rate)
    to_t = between_u.multiply(((1 - finer) * (t >= 0))[:, None])
    to_t += between_t.T.multiply(finer_at / np.maximum(rate_at, 1e-9))
    return to_u.tocsr().astype(np.float32), to_t.tocsr().astype(np.float32)


def _blend(rate: NDArray[np.float64]) -> NDArray[np.float64]:
    """0 where t is sampled the more finely and 1 where u is, with a ramp where they are alike."""
    return np.sin(np.pi / 2 * np.clip((rate - 0.85) / 0.3, 0, 1)) ** 2


def _interpolator(positions: NDArray[np.float64], count: int) -> Any:
    """The sparse matrix that takes `count` samples to their values at positions among them."""
    from scipy.sparse import csr_array
    from scipy.special import i0

    columns = np.floor(positions)[:, None] + np.arange(1 - _HALF_WIDTH, _HALF_WIDTH + 1)
    distance = columns - positions[:, None]
    window = i0(_KAISER_BETA * np.sqrt(1 - (distance / _HALF_WIDTH) ** 2)) / i0(_KAISER_BETA)
    rows, taps = np.nonzero((columns >= 0) & (columns < count))
    weights = (np.sinc(distance) * window)[rows, taps]
    return csr_array((weights, (rows, columns[rows, taps].astype(int))), (len(positions), count))


def _product(matrix: Any, signals: Samples) -> Samples:
    result = np.empty((*signals.shape[:-1], matrix.shape[0]), np.float32)
    for source, target in zip(signals, result, strict=True):
        target[:] = (matrix @ np.ascontiguousarray(source.T)).T
    return result


class StretchedOperator(Operator):
    """An operator in u, followed by the return to t. Its panels are evenly sampled in u."""

    def __init__(self, stretch: Stretch, inner: Operator) -> None:
        self.stretch, self.inner = stretch, inner
        self.intercepts = stretch.times(inner.intercepts)

    def forward(self, panels: Samples) -> Samples:
        return self.stretch.undo(self.inner.forward(panels))

    def adjoint(self, gathers: Samples) -> Samples:
        return self.inner.adjoint(self.stretch.undo_adjoint(gathers))

    def to_time(self, panels: Samples) -> Samples:
        return self.stretch.undo(self.inner.to_time(panels))

    def from_time(self, panels: Samples) -> Samples:
        return self.inner.from_time(self.stretch.apply(panels))
