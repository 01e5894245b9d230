"""The curves that a Radon transform sums along. Equation numbers are those of Oppert (2002).

Every curvature q is in seconds, at the reference offset H.
"""

from dataclasses import dataclass, replace

import numpy as np

from unecho.methods.radon.definition import Curve, Floats, Operator, Transform
from unecho.methods.radon.operators.hyperbolic import HyperbolicOperator
from unecho.methods.radon.operators.shifts import ShiftOperator
from unecho.methods.radon.stretch import Stretch, StretchedOperator


@dataclass(frozen=True)
class _Shifts(Curve):
    """A curve that keeps its shape at every intercept."""

    def operator(self, transform: Transform, offset: Floats) -> Operator:
        return ShiftOperator(transform, offset)


@dataclass(frozen=True)
class Linear(_Shifts):
    """t = tau + q h / H, the slant stack. The offset h is signed, and the slowness is q / H."""

    def shape(self, offset: Floats) -> Floats:
        return offset / self.reference_offset

    def of_slowness(self, slowness: Floats, intercept: Floats | float) -> Floats:
        return abs(self.reference_offset) * slowness


@dataclass(frozen=True)
class Parabolic(_Shifts):
    """t = tau + q (h / H)^2, for gathers after NMO (Hampson, 1986)."""

    def shape(self, offset: Floats) -> Floats:
        return (offset / self.reference_offset) ** 2


@dataclass(frozen=True)
class FosterMosher(_Shifts):
    """t = tau + q f(h) / f(H), with f(h) = sqrt(h^2 + z^2) - z (Foster and Mosher, 1992).

    It is exact for an event at time t0 under a constant velocity v if z = v t0: the focusing
    depth is that of the source's image, twice the reflector's.
    """

    focus_depth: float

    def shape(self, offset: Floats) -> Floats:
        z = self.focus_depth
        return (np.hypot(offset, z) - z) / (np.hypot(self.reference_offset, z) - z)


@dataclass(frozen=True)
class ShiftedHyperbola(_Shifts):
    """t = tau + q f(h) / f(H), with f(h) = sqrt(4 z^2 / S^2 + h^2 / S) - 2 z / S (3.29).

    This is Castle's (1994) curve for a reflector at z = v t0 / 2 under the rms velocity v. It is
    the same family as Foster and Mosher's, with their depth at 2 z / sqrt(S).
    """

    focus_depth: float
    heterogeneity: float

    def shape(self, offset: Floats) -> Floats:
        image = 2 * self.focus_depth / np.sqrt(self.heterogeneity)
        return FosterMosher(self.reference_offset, image).shape(offset)


@dataclass(frozen=True)
class FourthOrder(_Shifts):
    """t^2 = tau^2 + h^2 / v^2 + (1 - S) h^4 / (4 T^2 v^4), with T the focus time (3.27).

    It is the `inner` curve of a `Stretched` one, and q = H^2 / (2 T v^2). Beyond the offset at
    which the series turns back, the curve is level. Negative q mirrors positive q.
    """

    focus_time: float
    heterogeneity: float

    def delays(self, offset: Floats, curvatures: Floats) -> Floats:
        second = np.outer((offset / self.reference_offset) ** 2, np.abs(curvatures))
        bend = (self.heterogeneity - 1) / (2 * self.focus_time)
        if bend > 0:
            second = np.minimum(second, 0.5 / bend)
        return np.sign(curvatures) * (second - bend * second**2)


@dataclass(frozen=True)
class Anisotropic(_Shifts):
    """t^2 = tau^2 + h^2/v^2 - 2 eta h^4 / (v^2 (T^2 v^2 + (1 + 2 eta) h^2)) (3.32).

    This is Alkhalifah and Tsvankin's (1995) curve at the focus time T. It is the `inner` curve of
    a `Stretched` one, and q = H^2 / (2 T v^2). Negative q mirrors positive q.
    """

    focus_time: float
    eta: float

    def delays(self, offset: Floats, curvatures: Floats) -> Floats:
        second = np.outer((offset / self.reference_offset) ** 2, np.abs(curvatures))
        fourth = 2 * self.eta * second**2 / (self.focus_time / 2 + (1 + 2 * self.eta) * second)
        return np.sign(curvatures) * (second - fourth)


@dataclass(frozen=True)
class Stretched(Curve):
    """The curves u = u0 + g(h, q) of `inner`, as seen in t: t^2 = tau^2 + 2 T g(h, q).

    With a parabola inside, these are Yilmaz's (1989) exact hyperbolas, and q = H^2 / (2 T v^2).
    """

    inner: Curve
    focus_time: float
    earliest: float
    """The whole band is kept from this time on."""

    def delays(self, offset: Floats, curvatures: Floats) -> Floats:
        """The moveouts of events at the focus time."""
        square = self.focus_time * (self.focus_time + 2 * self.inner.delays(offset, curvatures))
        return np.sqrt(np.maximum(square, 0)) - self.focus_time

    def of_moveout(self, moveout: Floats, intercept: Floats | float) -> Floats:
        shift = (np.maximum(intercept + moveout, 0) ** 2 - intercept**2) / (2 * self.focus_time)
        if isinstance(self.inner, Parabolic):
            return shift
        trials = np.linspace(-4, 4, 8001) * np.abs(shift).max()
        shifts = self.inner.delays(np.array([self.reference_offset]), trials)[0]
        rising = np.r_[np.diff(shifts) > 0, True] & np.r_[True, np.diff(shifts) > 0]
        return np.interp(shift, shifts[rising], trials[rising]) if rising.any() else shift

    def of_slowness(self, slowness: Floats, intercept: Floats | float) -> Floats:
        return (self.reference_offset * slowness) ** 2 / (2 * self.focus_time)

    def stretch(self, transform: Transform) -> tuple[Stretch, Transform]:
        """The resampling, and the transform that acts on what it makes."""
        stretch = Stretch(transform.time, self.focus_time, self.earliest, transform.band[1])
        low, high = (self.focus_time * frequency for frequency in transform.band)
        band = low / transform.time.end, high / self.earliest
        return stretch, replace(transform, curve=self.inner, time=stretch.axis, band=band)

    def operator(self, transform: Transform, offset: Floats) -> Operator:
        stretch, inner = self.stretch(transform)
        return StretchedOperator(stretch, inner.operator(offset))


@dataclass(frozen=True)
class Hyperbolic(Curve):
    """t^2 = tau^2 + h^2 / v^2, with its own shape at every intercept.

    Before NMO the curvatures stand for velocities, and q = H / v. After NMO they are residual
    moveouts: the hyperbola passes through t = tau + q at H, and q may be negative.
    """

    by_velocity: bool
    typical_time: float
    """The intercept at which `delays` gives the moveouts. The operator does not depend on it."""

    def terms(self, offset: Floats, curvatures: Floats) -> tuple[Floats, Floats]:
        """a and b in t^2 = tau^2 + 2 b tau + a, as (curvature, trace)."""
        b = np.outer(curvatures, (offset / self.reference_offset) ** 2)
        return curvatures[:, None] * b, 0 * b if self.by_velocity else b

    def of_moveout(self, moveout: Floats, intercept: Floats | float) -> Floats:
        if not self.by_velocity:
            return moveout
        return np.sqrt(np.maximum(moveout, 0) * (2 * intercept + np.abs(moveout)))

    def of_slowness(self, slowness: Floats, intercept: Floats | float) -> Floats:
        if self.by_velocity:
            return self.reference_offset * slowness
        return super().of_slowness(slowness, intercept)

    def delays(self, offset: Floats, curvatures: Floats) -> Floats:
        (a, b), tau = self.terms(offset, curvatures), self.typical_time
        return np.sqrt(np.maximum(tau**2 + 2 * b * tau + a, 0)).T - tau

    def operator(self, transform: Transform, offset: Floats) -> Operator:
        a, b = self.terms(offset, transform.curvatures)
        return HyperbolicOperator(a, b, transform.time, transform.band)
