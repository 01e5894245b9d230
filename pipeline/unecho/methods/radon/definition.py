"""What defines a Radon transform: a curve, its curvatures, a time axis and a band.

A gather d(h, t) is modelled from a panel m(q, tau) as d = L m, the sum of one event along each
curve. L' is the adjoint, which sums a gather along the curves. Times and curvatures are in seconds,
frequencies in Hz, and offsets h in the survey's unit.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.simd.fft import fast_length

Samples = NDArray[np.float32]
Floats = NDArray[np.float64]


class Operator(ABC):
    """L for one set of offsets.

    Gathers are (gather, trace, time) and panels (gather, curvature, intercept), in float32. L
    spreads each panel sample along its curve with a weight of about 1.
    """

    intercepts: Floats
    """The time of each sample of a panel, in seconds. They need not be those of the gather."""
    fan: Floats
    """(trace,): the time between the curves of the least and the greatest curvature, in seconds."""

    @abstractmethod
    def forward(self, panels: Samples) -> Samples:
        """Return L m, the gathers that panels model."""

    @abstractmethod
    def adjoint(self, gathers: Samples) -> Samples:
        """Return L' d, the sum along each curve."""

    def to_time(self, panels: Samples) -> Samples:
        """Return panels on the gather's own time axis, as they are stored."""
        return panels

    def from_time(self, panels: Samples) -> Samples:
        """Return stored panels on `intercepts`."""
        return panels


@dataclass(frozen=True)
class Curve:
    """A family of traveltime curves with intercept tau and curvature q.

    A subclass is a frozen dataclass of numbers. It defines `shape` if t = tau + q f(h), and then
    has the fast solvers; otherwise it defines `delays`. Unless it says otherwise, the curvature is
    the moveout at the reference offset.
    """

    reference_offset: float

    def shape(self, offset: Floats) -> Floats | None:
        """Return f(h) at each signed offset, or None if the curve is not t = tau + q f(h)."""
        return None

    def delays(self, offset: Floats, curvatures: Floats) -> Floats:
        """Return t - tau in seconds, as (trace, curvature)."""
        shape = self.shape(offset)
        assert shape is not None
        return np.outer(shape, curvatures)

    def of_moveout(self, moveout: Floats, intercept: Floats | float) -> Floats:
        """Return the curvature that reaches the reference offset at intercept + moveout."""
        return moveout

    def of_slowness(self, slowness: Floats, intercept: Floats | float) -> Floats:
        """Return the curvature of an event with stacking velocity 1 / slowness, before NMO."""
        return np.hypot(intercept, self.reference_offset * slowness) - intercept

    def operator(self, transform: "Transform", offset: Floats) -> Operator:
        """Return the operator from a panel to a gather with these offsets."""
        raise NotImplementedError


@dataclass(frozen=True)
class Transform:
    """One Radon transform, for any set of offsets. It is small and can be hashed and pickled."""

    curve: Curve
    first: float
    """The least curvature. For most curves it is a moveout at the reference offset."""
    last: float
    """The greatest curvature."""
    count: int
    """The number of curvatures, evenly spaced; at least 2."""
    time: TimeAxis
    band: tuple[float, float]
    """The least and greatest frequency modelled, in Hz."""

    @property
    def curvatures(self) -> Floats:
        return np.linspace(self.first, self.last, self.count)

    @property
    def step(self) -> float:
        return (self.last - self.first) / (self.count - 1)

    def operator(self, offset: Floats) -> Operator:
        return self.curve.operator(self, offset)


class Period:
    """A gather's time axis made periodic, and the frequencies of a band on it.

    It is padded so that no curve wraps into the gather. The end of the padding stands for the
    intercepts before the first sample. `length` is in samples, `duration` in seconds, and the
    band's frequencies are `bins` / `duration`.
    """

    def __init__(self, delays: Floats, time: TimeAxis, band: tuple[float, float]) -> None:
        before = math.ceil(max(delays.max(), 0) / time.interval - 1e-6)
        after = math.ceil(max(-delays.min(), 0) / time.interval - 1e-6)
        self.length = fast_length(time.count + before + after)
        self.duration = self.length * time.interval
        self._start, self._lead = time.start, (before + 0.5) * time.interval
        # Zero frequency has no moveout, and the Nyquist frequency cannot hold a shift.
        self.bins = slice(
            max(1, math.ceil(band[0] * self.duration)),
            min(self.length // 2, math.floor(band[1] * self.duration + 1e-6) + 1),
        )

    def times(self, count: int) -> Floats:
        """The times of `count` samples spread evenly over the period."""
        elapsed = np.arange(count) * (self.duration / count)
        return self._start + elapsed - self.duration * (elapsed > self.duration - self._lead)


def phasors(cycles: Floats) -> NDArray[np.complex64]:
    """exp(2 pi i cycles), true to float32 however many the cycles."""
    angle = (cycles - np.rint(cycles)).astype(np.float32) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def curvature_step(shape: Floats, frequency: float) -> float:
    """The greatest step that does not alias: neighbouring curves part by a period at most.

    For t = tau + q f(h), with `shape` the values of f, dq = 1 / (frequency (max f - min f))
    (Turner, 1990; Oppert, 2002, 3.33 to 3.35).
    """
    return 1 / (frequency * float(np.ptp(shape)))


def alias_frequency(shape: Floats, span: float) -> float:
    """The frequency above which ascending offsets alias a range of curvatures `span` wide.

    There the first and last curves part by a period between neighbouring traces:
    frequency = 1 / (span df). For a line df = dh, and for a parabola df = 2 h dh at the far end.
    """
    widest = span * float(np.abs(np.diff(shape)).max())
    return 1 / widest if widest else np.inf
