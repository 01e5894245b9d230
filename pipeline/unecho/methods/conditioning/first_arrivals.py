"""The times of a gather's first arrivals: picked on land, and from the geometry at sea."""

import math

import numpy as np
from numpy.typing import NDArray

from unecho.methods.conditioning.mute_zones import Samples

Floats = NDArray[np.float64]

_STEEPEST = math.sin(math.radians(15))
"""The sea floor is allowed to dip this much, which brings its reflection in early."""
_KEPT, _GIVEN_UP = 1.4, 1.8
"""NMO stretches: up to the first the floor's reflection is kept, even where the direct wave
overlaps it, and from the second it goes with the direct wave. `nmo` mutes it at 1.5."""


def first_breaks(traces: Samples, window: int) -> NDArray[np.intp]:
    """The sample at which each (trace, time) row's energy first jumps (Coppens, 1985).

    The energy of the `window` samples to come is compared with the mean energy so far, to which
    a thousandth of the trace's greatest is added so that a mute or a quiet start does not count.
    """
    scaled = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1e-30)
    sums = np.cumsum(np.square(scaled, dtype=float), axis=1)
    ahead = (sums[:, window:] - sums[:, :-window]) / window
    behind = sums[:, :-window] / np.maximum(np.arange(1, ahead.shape[1] + 1), window)
    jump = ahead / (behind + 1e-3 * ahead.max(axis=1, keepdims=True) + 1e-30)
    rise = np.argmax(jump > 0.3 * jump.max(axis=1, keepdims=True), axis=1)
    within = (np.arange(jump.shape[1]) - rise[:, None]) <= window
    return np.argmax(jump * within, axis=1)


def marine_mute(
    direct: Floats, floor: Floats, earliest: float, at_end: bool, length: float, margin: float
) -> Floats:
    """The time down to which to mute the direct wave and refractions. All are in seconds.

    `direct` is the offset over the water's velocity, and `floor` the sea floor's two-way time at
    the gather: under one end of each ray if `at_end`, as in a shot, or else under the midpoint.
    Over a plane floor, with times a and b under source and receiver, the reflection comes at

        t^2 = a b + direct^2.

    Refractions come before it. The mute ends `margin` above it, or at the end of the direct wave,
    which is `length` long, where that is later. A floor that is
    shallower than `length` cannot be told from the direct wave, and goes with it. No time is
    taken to be under 0.9 `earliest`.
    """
    least, change = 0.9 * earliest, _STEEPEST * direct
    product = floor * (floor - 2 * change) if at_end else floor**2 - change**2
    reflection = np.sqrt(np.maximum(product, least * (floor if at_end else least)) + direct**2)
    stretch = np.hypot(floor, direct) / floor
    share = np.clip((stretch - _KEPT) / (_GIVEN_UP - _KEPT), 0, 1)
    above = reflection - margin
    clear = (np.hypot(floor, direct) - margin > direct + length) | (floor < length)
    return above + np.where(clear, 1, share) * np.maximum(direct + length - above, 0)
