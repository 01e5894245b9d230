"""The shot point at each place along a 2-D line, by which a stack is tied to its navigation."""

import numpy as np

from unecho.geometry.columns import Points, Values
from unecho.geometry.lines import strays
from unecho.geometry.shots import Shots
from unecho.geometry.track import Track

_MOST_TIES = 129
_TOLERANCE = 0.1
"""In shot intervals."""

Ties = list[list[float]]
"""[shot point, x, y] of some shots, in ascending order."""


def shot_point_ties(shots: Shots) -> Ties | None:
    """The fewest evenly spread shots that place the others, or None if they make no one line."""
    shots = shots[np.isfinite(shots["shot_point"] + shots["source"])]
    shots = shots[np.unique(shots["shot_point"], return_index=True)[1]]
    shots = shots[~strays(shots["source"])]
    point, source, step = shots["shot_point"], shots["source"], np.diff(shots["source"])
    if len(shots) < 2 or not step.all() or ((step[1:] * step[:-1].conj()).real <= 0).any():
        return None
    count = 2
    while True:
        rows = np.unique(np.linspace(0, len(shots) - 1, count).round().astype(int))
        ties = np.column_stack([point, source.real, source.imag])[rows].tolist()
        error = np.abs(shot_points_at(ties, source) - point).max() / np.median(np.diff(point))
        if error < _TOLERANCE or count >= min(len(shots), _MOST_TIES):
            return list(ties)
        count = 2 * count - 1


def shot_points_at(ties: Ties, points: Points) -> Values:
    """The shot point abreast of each point. Beyond the ends, the numbering goes on evenly."""
    number, x, y = np.transpose(ties)
    if len(ties) == 2:
        known, along = np.arange(2.0), ((points - x[0] - 1j * y[0]) / np.diff(x + 1j * y)).real
    else:
        track = Track.through(np.column_stack([x, y]).tolist())
        known, along = track.locate(x + 1j * y).real, track.locate(points).real
    rates = np.diff(number) / np.diff(known)
    before, after = np.minimum(along - known[0], 0), np.maximum(along - known[-1], 0)
    return np.asarray(np.interp(along, known, number) + rates[0] * before + rates[-1] * after)
