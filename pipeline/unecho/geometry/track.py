"""The smooth curve along which a crooked 2-D line is binned."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from unecho.geometry.columns import Points, Values

_STEPS_A_POINT = 64
"""The curve is held as this many straight steps between two of the points that state it."""
_FEWEST_SHOTS = 7
_BEND_BINS, _BEND_DEGREES = 2, 6
"""A line is crooked if it leaves a straight one by this much, and its heading changes by this."""


@dataclass(frozen=True, eq=False)
class Track:
    """A cubic spline through some points, which goes straight on beyond its ends."""

    points: Points
    distance: Values
    """Of each point along the curve."""
    tree: Any

    @staticmethod
    def through(points: Sequence[Sequence[float]]) -> "Track":
        return _track(tuple(complex(*point) for point in points))

    def locate(self, points: Points) -> Points:
        """For each point, its distance along the track + i times its distance to the left."""
        known, place = np.isfinite(points), np.full(points.shape, complex(np.nan, np.nan))
        nearest = self.tree.query(np.column_stack([points[known].real, points[known].imag]))[1]
        place[known] = self.distance[nearest] + (
            (points[known] - self.points[nearest]) / self.heading[nearest]
        )
        return place

    def at(self, distance: Values) -> Points:
        """The points at some distances along the track."""
        inside = np.clip(distance, 0, self.distance[-1])
        beyond = (distance - inside) * self.heading[np.where(distance < 0, 0, -1)]
        return np.asarray(np.interp(inside, self.distance, self.points) + beyond)

    @functools.cached_property
    def heading(self) -> Points:
        step = np.gradient(self.points)
        return np.asarray(step / np.abs(step))


def _lengths(points: Points) -> Values:
    return np.r_[0, np.cumsum(np.abs(np.diff(points)))]


@functools.lru_cache(maxsize=4)
def _track(through: tuple[complex, ...]) -> Track:
    from scipy.interpolate import CubicSpline
    from scipy.spatial import KDTree

    chords = _lengths(np.array(through))
    fine = np.linspace(0, chords[-1], _STEPS_A_POINT * max(len(through), 32))
    points = CubicSpline(chords, np.array(through))(fine)
    return Track(points, _lengths(points), KDTree(np.column_stack([points.real, points.imag])))


def crooked_track(source: Points, spread: float, size: float) -> Points | None:
    """A few points along the smoothed track of a line's shots, or None if the line is straight.

    `source` is in the order of firing. Local parabolas, each as long as the `spread`, keep bends
    and lose zigzags. The curve through the points follows them to a fifth of the bin `size`.
    """
    from scipy.signal import savgol_filter

    strides = source[2:] - source[:-2]
    if len(source) < _FEWEST_SHOTS or not strides.any():
        return None
    # Shots that go to and fro, or jump about, mark no track.
    onwards = (strides[1:] * strides[:-1].conj()).real >= 0
    if onwards.mean() < 0.9:
        return None
    # Evenly spaced points bridge the holes that missing shots leave.
    middles = np.r_[source[0], (source[1:] + source[:-1]) / 2, source[-1]]
    distance, interval = _lengths(middles), float(np.median(np.abs(strides[strides != 0]))) / 2
    count = int(np.clip(distance[-1] / interval + 1, _FEWEST_SHOTS, 100 * len(source)))
    even = np.interp(np.linspace(0, distance[-1], count), distance, middles) - source[0]
    window = int(np.clip(spread / interval, 2 * _FEWEST_SHOTS, max(count / 2, 2 * _FEWEST_SHOTS)))
    window = min(window, count - 1) | 1
    smooth = savgol_filter(even.real, window, 2) + 1j * savgol_filter(even.imag, window, 2)
    chord, lag = smooth[-1] - smooth[0], window // 2
    aside = np.ptp((smooth / chord).imag) * abs(chord) if chord else np.inf
    turn = np.degrees(np.ptp(np.unwrap(np.angle(smooth[lag:] - smooth[:-lag]))))
    if aside < _BEND_BINS * size or turn < _BEND_DEGREES:
        return None
    smooth, chosen = smooth + source[0], 3
    while True:
        points = smooth[np.unique(np.linspace(0, count - 1, chosen).round().astype(int))]
        curve = _track(tuple(points.tolist()))
        if chosen >= count or np.abs(curve.locate(smooth).imag).max() < size / 5:
            return np.asarray(points)
        chosen += max(1, chosen // 3)
