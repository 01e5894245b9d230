"""Traces between the source and the first receiver, from the nearest ones of the same midpoint.

The nearest few traces are moved to one offset at the water's velocity. What moveout is left is
measured from them and taken out as well. By reciprocity a CMP gather is even in offset, so they
are then extrapolated along the best line in offset squared, and moved to the wanted offset.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.methods.interpolation import resample
from unecho.methods.measures import running_mean
from unecho.methods.srme.spectra import Floats, Samples

_DOUBT = 2.0
"""A gradient is believed as far as its power exceeds so many times its variance."""
_MOST_RESIDUAL = 0.4
"""Periods of moveout, across the near gap, that can be measured without skipping a cycle."""


@dataclass(frozen=True, eq=False)
class NearTraces:
    """A model of some midpoints' near traces. Its arrays are (midpoint, time), at `offset`."""

    offset: float
    floor: Floats
    """(midpoint,) the sea floor's two-way time."""
    intercept: Samples
    gradient: Samples
    """A trace at h is intercept + gradient u, before its moveout, with u = (h / offset)² - 1."""
    residual: Samples
    """The moveout that the water's velocity does not give, in samples for each unit of u."""
    time: TimeAxis
    velocity: float
    period: float

    @classmethod
    def fitted(
        cls,
        read: Callable[[int, Samples], Samples],
        known: Floats,
        floor: Floats,
        time: TimeAxis,
        velocity: float,
        period: float,
    ) -> "NearTraces":
        """Return the model of the traces at the ascending offsets `known`.

        `read(k, positions)` gives those of offset k at (midpoint, time) positions in samples.
        """
        u = ((known / known[0]) ** 2 - 1).astype(np.float32)
        half, centred = max(round(period / time.interval), 1), u - u.mean()
        moves = [_moveout(far, known[0], floor, time, velocity, period) for far in known]

        def fitted_line(residual: Samples) -> tuple[Samples, Samples]:
            """Return the traces' mean, and their gradient less the share that is noise."""
            traces = np.array(
                [read(k, at + u[k] * residual) * gain for k, (at, gain) in enumerate(moves)]
            )
            mean, gradient = (
                traces.mean(axis=0),
                np.tensordot(centred / (centred @ centred), traces, 1),
            )
            misfit = np.square(traces - mean - centred[:, None, None] * gradient).sum(axis=0)
            variance = running_mean(misfit, half, 2) / (centred @ centred * max(len(u) - 2, 1))
            power = running_mean(gradient**2, half, 2) + np.float32(1e-30)
            return mean, gradient * np.maximum(1 - _DOUBT * variance / power, 0)

        middle, gradient = fitted_line(np.zeros((1, 1), np.float32))
        # A small delay q u changes a trace by -q u times its derivative.
        slope = np.gradient(np.pad(middle, ((0, 0), (2, 2))), axis=1)
        slope = (8 * slope[:, 2:-2] - slope[:, 1:-3] - slope[:, 3:-1]) / 6
        power = running_mean(slope**2, half, 2)
        power += 0.1 * running_mean(power, 8 * half) + np.float32(1e-30)
        limit = _MOST_RESIDUAL * period / time.interval
        residual = np.clip(-running_mean(gradient * slope, half, 2) / power, -limit, limit)
        middle, gradient = fitted_line(residual)
        intercept = middle - u.mean() * gradient
        return cls(known[0], floor, intercept, gradient, residual, time, velocity, period)

    def at(self, offset: float, midpoints: slice) -> Samples:
        """Return the (midpoint, time) traces at a nearer offset."""
        u, floor = np.float32((offset / self.offset) ** 2 - 1), self.floor[midpoints]
        at, gain = _moveout(self.offset, offset, floor, self.time, self.velocity, self.period)
        nearest = at.astype(np.intp).clip(0, self.time.count - 1)
        at -= u * np.take_along_axis(self.residual[midpoints], nearest, axis=1)
        return resample(self.intercept[midpoints] + u * self.gradient[midpoints], at) * gain


def _moveout(
    offset: float, nearer: float, floor: Floats, time: TimeAxis, velocity: float, period: float
) -> tuple[Samples, Samples]:
    """Return the sample of `offset` that holds each sample of `nearer`, and its loss by spreading.

    The delay is sqrt(r² + (offset² - nearer²) / v²) - r. The reference time r is t, except that it
    is held at the sea floor's time through that reflection's wavelet, which in shallow water would
    otherwise be stretched. `floor` is (trace,), and both results are (trace, time).
    """
    arrival = np.hypot(floor, nearer / velocity).astype(np.float32)[:, None]
    below = np.maximum(time.values.astype(np.float32) - arrival, 0)
    reference = arrival + below * below / (below + np.float32(period))
    later = np.sqrt(reference**2 + np.float32((offset**2 - nearer**2) / velocity**2))
    delay = (later - reference) / np.float32(time.interval)
    return np.arange(time.count, dtype=np.float32) + delay, np.sqrt(later / reference)
