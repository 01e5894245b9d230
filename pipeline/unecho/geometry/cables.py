"""Which cable each trace was recorded on, where no navigation says.

Channel numbers either run on from one cable to the next, or start again on each.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from unecho.geometry.columns import Columns, Values, position

_SHORTEST_CABLE = 3
"""In channels."""
_MOST_CABLES = 48


def median_by(groups: NDArray[np.number], values: Values) -> Values:
    """(group, 2): each distinct group, ascending, and the median of its values."""
    order = np.lexsort((values, groups))
    distinct, first, count = np.unique(groups[order], return_index=True, return_counts=True)
    return np.column_stack([distinct, values[order][first + count // 2]])


def channel_distances(traces: Columns) -> Values:
    """(channel, 2): each channel number, and its usual distance from the source."""
    distance = np.abs(traces["offset"])
    usable = np.isfinite(distance + traces["channel"]) & traces["live"]
    return median_by(traces["channel"][usable], distance[usable])


def first_channels(distances: Sequence[Values]) -> list[float]:
    """The channels at which the second and later cables start, where the numbers run on.

    `distances` are results of `channel_distances`. Along a cable the distance from the source
    changes steadily. At the next cable it jumps back, or it turns where every other cable is
    numbered from its tail. A split spread has a least distance only, and counts as one cable.
    """
    channel, distance = median_by(*np.concatenate([np.zeros((0, 2)), *distances]).T).T
    if len(channel) < 2 * _SHORTEST_CABLE:
        return []
    threes = np.lib.stride_tricks.sliding_window_view(np.pad(distance, 1, "edge"), 3)
    steady = np.median(threes, axis=1)  # One bad channel is no jump.
    length, step = np.ptp(steady), np.diff(distance)
    if not length > 0:
        return []
    usual = np.median(np.abs(step) / np.diff(channel)) * np.diff(channel)
    jumps = (np.abs(step) > np.maximum(length / 4, 1.5 * usual)) & (step * np.median(step) < 0)
    starts = _whole_cables(steady, np.flatnonzero(jumps) + 1) or _turns(distance, length)
    return channel[starts].tolist()


def _whole_cables(distance: Values, jumps: NDArray[np.intp]) -> list[int]:
    """The jumps that have a cable on either side, and not a few stray or auxiliary channels."""
    runs = np.split(np.arange(len(distance)), jumps)
    longest = max(np.ptp(distance[run]) for run in runs)
    cables = [r for r in runs if len(r) >= _SHORTEST_CABLE and np.ptp(distance[r]) > longest / 3]
    return [
        int(later[0])
        for earlier, later in itertools.pairwise(cables)
        # A cable that only goes on from where a bad channel broke it is the same cable.
        if min(distance[earlier].max(), distance[later].max())
        > max(distance[earlier].min(), distance[later].min())
    ]


def _turns(distance: Values, length: float) -> list[int]:
    """Where the numbering turns round, at the tail or the head of cables of equal length."""
    for cables in range(2, min(_MOST_CABLES, len(distance) // _SHORTEST_CABLE) + 1):
        if len(distance) % cables == 0:
            rows = distance.reshape(cables, -1).copy()
            rows[1::2] = rows[1::2, ::-1]
            alike = np.ptp(rows, axis=0).max() < length / 2
            steady = (np.diff(rows) > 0).all() or ((np.diff(rows) < 0).all() and cables > 2)
            if alike and steady:
                return list(range(rows.shape[1], len(distance), rows.shape[1]))
    return []


def repeats_of(channel: NDArray[np.number]) -> NDArray[np.intp]:
    """For one shot's traces in order, 0 for the first with each channel number, then 1, 2..."""
    order = np.argsort(channel, kind="stable")
    _, first, count = np.unique(channel[order], return_index=True, return_counts=True)
    repeats = np.empty(len(channel), np.intp)
    repeats[order] = np.arange(len(channel)) - np.repeat(first, count)
    return repeats


def restarted_cables(shots: NDArray[np.uint64], traces: Columns) -> Values:
    """Each trace's cable, from 1, in the shots whose channel numbers start again on each cable.

    It is NaN in other shots. `shots` tells the traces' shots apart, and each must be whole.
    """
    cable, channel = np.full(len(shots), np.nan), traces["channel"]
    if ((shots[1:] != shots[:-1]) | (np.diff(channel) > 0)).all() and _in_runs(shots):
        return cable
    order = np.lexsort((channel, shots))
    same_shot = shots[order][1:] == shots[order][:-1]
    repeated = same_shot & (np.diff(channel[order]) == 0)
    if 4 * np.count_nonzero(repeated) < len(shots):
        return cable
    reach = position(traces, "receiver") - position(traces, "source")
    for rows in map(np.sort, np.split(order, np.flatnonzero(~same_shot) + 1)):
        channels, places = len(np.unique(channel[rows])), len(np.unique(reach[rows]))
        # Copies and components of a trace share their receiver, and make no second cable.
        apart = places > channels or np.isnan(reach[rows]).all()
        if apart and channels >= max(_SHORTEST_CABLE, len(rows) / _MOST_CABLES):
            cable[rows] = 1 + _cables_of_shot(channel[rows], reach[rows])
    return cable


def _in_runs(shots: NDArray[np.uint64]) -> bool:
    """Whether each shot's traces lie together."""
    runs = shots[1:][shots[1:] != shots[:-1]]
    return len(np.unique(np.r_[shots[:1], runs])) == min(len(shots), len(runs) + 1)


def _cables_of_shot(channel: Values, reach: NDArray[np.complex128]) -> NDArray[np.intp]:
    """Cables from 0: in the order of the traces if each lies together, or else from port.

    `reach` is the vector from the source to each receiver.
    """
    repeats, step = repeats_of(channel), np.diff(channel)
    count = int(repeats.max()) + 1
    runs = np.r_[0, np.cumsum(step * np.median(step) < 0)]
    if runs[-1] + 1 == count:
        return runs
    if not (np.isfinite(reach).all() and reach.sum()):
        return repeats
    across = (reach / reach.sum()).imag
    # Channels that every cable has show where the cables lie, however they are feathered.
    full = np.unique(channel[repeats == count - 1])
    rows = np.flatnonzero(np.isin(channel, full))
    places = across[rows[np.lexsort((across[rows], channel[rows]))]].reshape(len(full), count)
    cables = np.array([np.interp(channel, full, place) for place in places.T])
    return np.asarray(np.abs(cables - across).argmin(axis=0))
