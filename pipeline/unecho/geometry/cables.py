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
_MOST_TRACES = 1 << 15
"""Of a part, so many are looked at for jumps between receivers."""


def median_by(groups: Values, values: Values) -> Values:
    """(group, 2): each distinct group, ascending, and the median of its values that are known."""
    groups, values = groups[np.isfinite(values)], values[np.isfinite(values)]
    order = np.lexsort((values, groups))
    distinct, first, count = np.unique(groups[order], return_index=True, return_counts=True)
    return np.column_stack([distinct, values[order][first + (count - 1) // 2]])


def channel_distances(traces: Columns) -> Values:
    """(channel, 2): each channel number, and its usual distance from the source."""
    usable = np.isfinite(traces["channel"]) & traces["live"]
    return median_by(traces["channel"][usable], np.abs(traces["offset"][usable]))


def channel_jumps(shots: NDArray[np.uint64], traces: Columns) -> Values:
    """(channel, 2): channel numbers, and 1 for those whose receivers usually start a new cable.

    The receiver before such a one lies on another cable: farther off than a group interval, and
    either at the other end, or at the same end where the numbering turns round.
    """
    order = np.lexsort((traces["channel"], shots))[:_MOST_TRACES]
    channel, step = traces["channel"][order], np.diff(position(traces, "receiver")[order])
    step[(np.diff(channel) != 1) | (shots[order][1:] != shots[order][:-1]) | (step == 0)] = np.nan
    if not np.isfinite(step).any():
        return np.zeros((0, 2))
    before, own, after = step[:-2], step[1:-1], step[2:]
    with np.errstate(invalid="ignore"):
        back = ((own / before).real < -1) | ((after / before).real < 0)
    jumps = back & (np.abs(own) > 1.5 * np.nanmedian(np.abs(step)))
    return median_by(channel[2:-1], np.where(np.isfinite(before + own + after), jumps, np.nan))


def pooled(parts: Sequence[Values]) -> Values:
    """The median for each channel of several results of `channel_distances` or `channel_jumps`."""
    return median_by(*np.concatenate([np.zeros((0, 2)), *parts]).T)


def first_channels(distances: Values, jumps: Values) -> list[float]:
    """The channels at which the second and later cables start, where the numbers run on.

    Where `jumps` does not say, `distances` do: along a cable the distance from the source changes
    steadily, and at the next it jumps back. A split spread counts as one cable.
    """
    channel, distance = distances.T
    if len(channel) < 2 * _SHORTEST_CABLE:
        return []
    threes = np.lib.stride_tricks.sliding_window_view(np.pad(distance, 1, "edge"), 3)
    steady, step = np.median(threes, axis=1), np.diff(distance)  # One bad channel is no jump.
    usual = np.median(np.abs(step) / np.diff(channel)) * np.diff(channel)
    far = np.abs(step) > np.maximum(np.ptp(steady) / 4, 1.5 * usual)
    by_distance = channel[
        _whole_cables(steady, np.flatnonzero(far & (step * np.median(step) < 0)) + 1)
    ]
    starts = np.union1d(np.setdiff1d(by_distance, jumps[:, 0]), jumps[jumps[:, 1] > 0, 0])
    # A receiver that is always misplaced makes two jumps close together, and no cable.
    lengths = np.diff(np.searchsorted(channel, np.r_[-np.inf, starts, np.inf]))
    return list(starts[np.minimum(lengths[1:], lengths[:-1]) >= _SHORTEST_CABLE].tolist())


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
    by_shot = sorted(map(np.sort, np.split(order, np.flatnonzero(~same_shot) + 1)), key=min)
    for rows in by_shot:
        channels, places = len(np.unique(channel[rows])), len(np.unique(reach[rows]))
        # Copies and components of a trace share their receiver, and make no second cable.
        apart = places > channels or np.isnan(reach[rows]).all()
        if apart and channels >= max(_SHORTEST_CABLE, len(rows) / _MOST_CABLES):
            cable[rows] = 1 + _cables_of_shot(channel[rows], reach[rows])
    _renumber_short_shots(cable, by_shot, traces)
    return cable


def _renumber_short_shots(cable: Values, shots: list[NDArray[np.intp]], traces: Columns) -> None:
    """Number the cables of a shot that lacks some as those of the nearest shot that has all."""
    counts, firsts = np.array([cable[rows].max() for rows in shots]), [rows[0] for rows in shots]
    source, receiver = position(traces, "source"), position(traces, "receiver")
    full = np.flatnonzero(counts == np.nanmax(np.r_[counts, 0]))
    for short in np.flatnonzero(counts < np.nanmax(np.r_[counts, 0])):
        rows = shots[short]
        model = shots[full[np.abs(source[firsts][full] - source[rows[0]]).argmin()]]
        if not np.isfinite(receiver[rows].sum() + receiver[model].sum()):
            continue
        astern = (receiver[model] - source[model]).mean()
        theirs, own = (median_by(cable[r], (receiver[r] / astern).imag) for r in (model, rows))
        nearest = theirs[np.abs(own[:, 1:] - theirs[:, 1]).argmin(axis=1), 0]
        if len(np.unique(nearest)) == len(own):
            cable[rows] = nearest[np.searchsorted(own[:, 0], cable[rows])]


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
