"""What a bounce at the sea surface does to a wave, and when waves that have bounced can arrive."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from unecho.core.survey import TimeAxis
from unecho.methods.srme.spectra import Floats, Samples, rising_from
from unecho.methods.wavelet.ghosts import ghost_response

Depths = tuple[float, float]
"""Of the source and of the receivers, where the data has their ghosts, and 0 where it has not."""
NO_GHOSTS: Depths = (0.0, 0.0)

_NOTCH_FLOOR = 0.1
"""A ghost's response is 2 at its peaks, and is not divided by where it falls below this. Waves
and errors in the depths fill a real notch to about that level."""
_FASTEST_FLOOR = 3.0
"""Head waves may run along the sea floor at so many times the water's velocity."""
_STEEPEST_FLOOR, _DEEP_PERIODS = 0.19, 12
"""Mutes allow for a floor that dips at this sine (11 degrees), and for less under water whose
two-way time is below so many periods."""


def bounce_factor(
    frequency: ArrayLike, cosine: ArrayLike, depths: Depths, velocity: float
) -> NDArray[np.complexfloating[Any, Any]]:
    """Return the factor that joins two recorded plane waves into one that bounced between them.

        B = cos(angle) / (Gs Gr)

    The product of two traces holds each ghost G twice, and the multiple holds it once. The cosine
    is the obliquity: it turns the second trace's monopole source into a reflected wave. B is given
    times (2 pi i f z / velocity) for each ghost at a depth z, so that it is 1 for a long, vertical
    wave. That part is the same at all angles, and goes into the fitted inverse of the wavelet.

    Args:
        frequency: f, in Hz. For traces that were multiplied by exp(-a t), pass f - i a / (2 pi).
        cosine: Of the wave's angle to the vertical at the bounce. It may be complex.
        depths: Of the source and the receivers, in the unit of `velocity`; 0 for no ghost.
        velocity: Of sound in the water.

    Returns:
        B, in the shape to which `frequency` and `cosine` broadcast.
    """
    factor = np.ones_like(frequency, complex) * cosine
    for depth in filter(None, depths):
        long_wave = np.multiply(frequency, 4j * np.pi * depth / velocity)
        ghost = ghost_response(frequency, depth, cosine, velocity)
        least = _NOTCH_FLOOR * np.minimum(np.abs(long_wave), 1)
        factor = factor * long_wave * ghost.conj() / (np.abs(ghost) ** 2 + least**2 + 1e-30)
    return factor


def earliest_arrival(
    floor: ArrayLike, offset: Floats, trips: int, velocity: float, period: float
) -> Floats:
    """Return the (trace,) time of the first wave that makes some round trips in the water.

    It is the reflection from a floor that rises away from the source, or the head wave along it.

    Args:
        floor: The sea floor's two-way time under the source, in seconds: one, or (trace,).
        offset: (trace,) absolute offsets, in the unit of `velocity`.
        trips: 1 for the sea floor's reflection, and 2 for its first multiple.
        velocity: Of sound in the water.
        period: The data's dominant period, in seconds.
    """
    across = offset / velocity
    dip = _STEEPEST_FLOOR * np.minimum(np.divide(floor, _DEEP_PERIODS * period), 1)
    vertical = trips * np.maximum(floor - dip * (across - across.min()), 0)
    sine = np.minimum(across / (np.hypot(across, vertical) + 1e-30), 1 / _FASTEST_FLOOR)
    return across * sine + vertical * np.sqrt(1 - sine**2)


def zone_below(arrival: Floats, lead: float, period: float, time: TimeAxis) -> Samples:
    """Return (trace, time) weights that start to rise `lead` periods ahead of some arrivals."""
    return rising_from(arrival - lead * period, period / 2, time)
