"""Receiver positions for navigation that has sources alone: cables that follow the ship's track."""

import numpy as np
from numpy.typing import NDArray

Points = NDArray[np.complex128]
Floats = NDArray[np.float64]

_WILD_STEPS = 5
"""A fix this many shot intervals off the track is a fault of the navigation, not a turn."""
_HEADING_SHOTS = 10
"""Beyond its ends the track runs straight on, at its mean heading over this many shots."""


def towed_positions(
    sources: Points, guns: int, shot: NDArray[np.intp], ahead: Floats, starboard: Floats
) -> Points:
    """Return the positions, as x + iy, of receivers that keep their places along the track.

    sources: (shot,) at least two different positions, in the order of shooting.
    guns: how many fire in turn. The track runs between them.
    shot: (receiver,) each receiver's row of `sources`.
    ahead: (receiver,) its distance along the track from its source; negative astern.
    starboard: (receiver,) its distance to the right of the track.
    """
    good = ~_wild(sources)
    # The mean of whole cycles of guns lies on the track. Four shots also serve unnamed twin guns.
    count = int(np.count_nonzero(good))
    window = min(max(2 * guns, 4), max((count - 2) // 2 * 2, 1))
    track = np.convolve(sources[good], np.ones(window) / window, "valid")
    moves = np.r_[True, np.diff(track) != 0]
    nearest = (np.cumsum(good) - 1 - (window - 1) // 2).clip(0, len(track) - 1)
    track, nearest = track[moves], (np.cumsum(moves) - 1)[nearest]
    length = np.r_[0, np.cumsum(np.abs(np.diff(track)))]
    place = np.arange(len(track))
    reach = np.where((place == 0) | (place == place[-1]), _HEADING_SHOTS, 1)
    heading = track[(place + reach).clip(max=place[-1])] - track[(place - reach).clip(0)]
    heading /= np.abs(heading)

    beside = (sources - track[nearest]) / heading[nearest]
    along = (length[nearest] + np.where(good, beside.real, 0))[shot] + ahead
    direction = np.interp(along, length, heading)
    direction /= np.abs(direction)
    beyond = along - along.clip(0, length[-1])
    receivers = np.interp(along, length, track) + (beyond - 1j * starboard) * direction
    # A wild fix takes its receivers with it, so that it keeps its offsets and can be named.
    return receivers + np.where(good, 0, sources - track[nearest])[shot]


def _wild(sources: Points) -> NDArray[np.bool_]:
    """Return which fixes lie far from those around them. A gap in the shooting is no such thing."""
    if len(sources) < 5:
        return np.zeros(len(sources), bool)
    steps = np.diff(sources)
    limit = _WILD_STEPS * np.median(np.abs(steps[steps != 0]))
    around = np.lib.stride_tricks.sliding_window_view(sources, 5)
    middle = np.median(around.real, axis=1) + 1j * np.median(around.imag, axis=1)
    return np.abs(sources - np.pad(middle, 2, "edge")) > limit
