"""Which sail line each shot belongs to, and which gun fired it, where no navigation says.

Every length here is in shot intervals, so the result does not depend on the survey's scale.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from unecho.geometry.columns import Points, Values

_MOST_STRAYS = 3
"""Shots in a row that may lie off their line, as with a wrong fix, and still belong to it."""
_STRAY, _JUMP = 5, 3
"""Shot intervals from its neighbours at which a shot is a stray, and at which a line ends."""
_MOST_MISSING = 10
"""Records that may be missing between two parts of a line that has no positions."""
_MOST_GUNS = 6
_TRACK_SHOTS = 13
"""The ship's track is fitted to this many shots, which holds whole cycles of 2, 3, 4 or 6 guns."""


def find_lines(
    record: Values, source: Points, file: NDArray[Any], *, in_order: bool
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The order in which some shots were fired, and the line of each in that order, from 0.

    The shots come as they first appear in the files, and `in_order` says whether the files hold
    one shot after another. `source` is NaN where it is unknown.
    """
    order, ends = np.arange(len(record)), np.zeros(len(record), bool)
    placed = np.isfinite(source).mean() > 0.5
    if len(np.unique(record)) == len(record):
        order = np.argsort(record)
    elif in_order or not placed:
        order = order if in_order else np.lexsort((record, file))
        ends = _numbers_restart(record[order], file[order])
    else:
        chain = _chains(record, source)
        order = np.lexsort((record, chain))
        ends[1:] = np.diff(chain[order]) != 0
    record, source, file = record[order], source[order], file[order]
    if placed:
        for part in np.split(np.arange(len(order)), np.flatnonzero(ends)):
            ends[part[_track_breaks(record[part], source[part], file[part])]] = True
    elif len(order) > 1:
        step = np.abs(np.diff(record))
        ends[1:] |= (np.diff(file) != 0) & (step > _MOST_MISSING * np.median(step))
    return order, np.cumsum(ends)


def _gaps(record: Values, file: NDArray[Any]) -> Values:
    """How far the numbers move from each shot to the next. A new file counts for half a number."""
    return np.asarray(np.abs(np.diff(record)) + 0.5 * (np.diff(file) != 0))


def _numbers_restart(record: Values, file: NDArray[Any]) -> NDArray[np.bool_]:
    """The shots at which the numbering starts again, so that no line has a number twice."""
    starts, numbers = np.zeros(len(record), bool), record.tolist()
    # A line may start before its first repeated number, where the numbers move farthest.
    gap = np.r_[0, _gaps(record, file)]
    seen: dict[float, int] = {}
    first = 0
    for shot, number in enumerate(numbers):
        if (before := seen.get(number, -1)) >= first:
            first = shot - int(np.argmax(gap[before + 1 : shot + 1][::-1]))
            starts[first] = True
        seen[number] = shot
    return starts


def _chains(record: Values, source: Points) -> NDArray[np.intp]:
    """Join shots that have lost their order, each to the nearest with an earlier number."""
    from scipy.optimize import linear_sum_assignment

    order = np.lexsort((source.imag, source.real, record))
    groups = np.split(order, np.flatnonzero(np.diff(record[order])) + 1)
    chain = np.zeros(len(record), np.intp)
    if max(map(len, groups)) > 4096:  # These numbers are not those of shots.
        return chain
    source, last, centre = np.nan_to_num(source), np.zeros(0, complex), np.zeros(0, complex)
    for shots in groups:
        known, taken = linear_sum_assignment(np.abs(centre[:, None] - source[shots]))
        new = np.delete(shots, taken)
        chain[shots[taken]], chain[new] = known, len(last) + np.arange(len(new))
        # Between the last two shots lies the ship's track, whichever guns fired them.
        centre[known], last[known] = (last[known] + source[shots[taken]]) / 2, source[shots[taken]]
        centre, last = np.r_[centre, source[new]], np.r_[last, source[new]]
    return chain


def strays(source: Points) -> NDArray[np.bool_]:
    """Which of some shots, in the order of firing, lie far from their neighbours or nowhere."""
    stray = ~np.isfinite(source)
    known = source[~stray]
    if len(known) > _MOST_STRAYS:
        windows = sliding_window_view(np.pad(known, _MOST_STRAYS, "reflect"), 2 * _MOST_STRAYS + 1)
        middle = np.median(windows.real, axis=1) + 1j * np.median(windows.imag, axis=1)
        stray[~stray] = np.abs(known - middle) > _STRAY * (_interval(known) or np.inf)
    return stray


def wild_fixes(source: Points) -> NDArray[np.bool_]:
    """The strays of one line that cannot be where they are said to be.

    Such a shot lies far from every other, or leaves a hole where it should have been. One that
    was only fired out of turn does neither. Where many shots stray, there is no line to judge by.
    """
    stray = strays(source)
    sound = np.flatnonzero(~stray)
    if len(source) - len(sound) > max(_MOST_STRAYS, len(source) / 5) or len(sound) < 4:
        return np.zeros(len(source), bool)
    points = source[sound]
    interval, advance = _interval(points), np.median(np.abs(points[2:] - points[:-2])) / 2
    for shot in np.flatnonzero(stray & np.isfinite(source)):
        after = int(np.searchsorted(sound, shot))
        hole = 0 < after < len(sound) and abs(points[after] - points[after - 1]) > 1.5 * advance
        stray[shot] = hole or np.abs(points - source[shot]).min() > _STRAY * interval
    return stray


def _interval(source: Points) -> float:
    step = np.abs(np.diff(source))
    return float(np.median(step[step > 0])) if step.any() else 0.0


def _track_breaks(record: Values, source: Points, file: NDArray[Any]) -> list[int]:
    """The shots that start a new line: after a jump that is not straight ahead, or a U-turn."""
    sound = np.flatnonzero(~strays(source))
    points, interval = source[sound], _interval(source[sound])
    if len(points) < 4 or not interval:
        return []
    step, at = np.diff(points), np.arange(len(points) - 1)
    # Headings are taken over two shots, so that alternating guns do not turn them.
    before = points[at] - points[np.maximum(at - 2, 0)]
    after = points[np.minimum(at + 3, len(points) - 1)] - points[at + 1]
    with np.errstate(all="ignore"):
        ahead = np.ones(len(step), bool)
        for heading in before, after:
            seen = step / heading * np.abs(heading)
            ahead &= ~(np.abs(seen.imag) > 1.5 * interval + 0.1 * seen.real) & ~(seen.real < 0)
        turn = np.nan_to_num((after / before).real * np.abs(before / after), nan=1)
    jump = (np.abs(step) > _JUMP * interval) & (~ahead | (turn < 0))
    turn[np.convolve(jump, np.ones(5))[2:-2] > 0] = turn[:1] = turn[-1:] = 1
    sharpest = sliding_window_view(np.pad(turn, 2, constant_values=1), 5).argmin(axis=1) == 2
    gaps = _gaps(record, file)
    starts = []
    for place in np.flatnonzero(jump | (sharpest & (turn < -0.5))):
        # A gap in the numbers or a new file places the strays between two lines, and a U-turn.
        slack = 0 if jump[place] else _MOST_STRAYS
        near = np.arange(max(0, sound[place] - slack), min(len(gaps), sound[place + 1] + slack))
        widest = near[np.lexsort((np.abs(near - sound[place]), -gaps[near]))[0]]
        starts.append(int(widest) + 1)
    return starts


def find_guns(source: Points) -> NDArray[np.intp]:
    """The gun, from 0 on the port side, of each shot of one line in the order of firing.

    Guns fire in turn from their own distances beside the ship's track.
    """
    gun, sound = np.zeros(len(source), np.intp), np.flatnonzero(~strays(source))
    if len(sound) < 4:
        return gun
    points, size = source[sound], min(_TRACK_SHOTS, len(sound))
    windows = sliding_window_view(points, size)
    first = np.clip(np.arange(len(points)) - size // 2, 0, len(windows) - 1)
    half = 2 * (size // 4)
    heading = ((windows[:, -half:] - windows[:, :half]).mean(axis=1) / (size - half))[first]
    if not np.abs(heading).all():
        return gun
    port = ((points - windows.mean(axis=1)[first]) / heading).imag * np.abs(heading)
    lags = range(1, min(_MOST_GUNS, len(points) // 2) + 1)
    change = np.array([np.median(np.abs(port[lag:] - port[:-lag])) for lag in lags])
    # After one cycle of the guns the source is back at the same distance from the track.
    cycles = np.flatnonzero(change < change[0] / 4) + 1
    if not len(cycles) or change[0] < np.median(np.abs(heading)) / 5:
        return gun
    count = int(cycles[0])
    places = np.quantile(port, (np.arange(count)[::-1] + 0.5) / count)
    nearest = np.abs(port[:, None] - places).argmin(axis=1)
    # A stray takes its turn after the last sound shot.
    last = np.maximum(np.searchsorted(sound, np.arange(len(source)), "right") - 1, 0)
    sense = 1 if (np.diff(nearest) % count == 1).mean() > 0.5 else -1
    return np.asarray((nearest[last] + sense * (np.arange(len(gun)) - sound[last])) % count)
