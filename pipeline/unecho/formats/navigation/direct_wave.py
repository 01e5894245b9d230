"""Check a merge against the data: the first arrival must come later as the offset grows.

The first arrival is picked at both ends of each cable, on some shots along the line. Its times are
then compared with the offsets as merged, and with those of a merge one shot or one channel away.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.formats.navigation.first_arrivals import Picks, Samples, pick_first_arrivals
from unecho.formats.navigation.line import Indices, Line
from unecho.formats.navigation.matching import Numbers, listing
from unecho.formats.navigation.receivers import Receivers

CHECKED_SHOTS = 48
_END_CHANNELS = 8
"""So many channels are picked at each end of a cable."""
_MOST = 0.8
"""The share of the picks that must agree before a fault is named."""
_CHANCE = 1e-5
"""A neighbouring shot must fit so much better that chance would do it no more often than this."""
_PICK_ERROR = 0.01
"""In periods: no pick is trusted to less."""
_WATER_VELOCITY = {"m": (1400, 1570), "ft": (4590, 5150)}


@dataclass(frozen=True, eq=False)
class MergedLine:
    """The live traces of some shots that are merged with one line. Each array is (trace,)."""

    line: Line
    receivers: Receivers
    trace: Indices
    """What to give `read`."""
    shot: Indices
    place: Indices
    record: Numbers

    def offsets(self, rows: Indices, shots: int = 0, channels: int = 0) -> Numbers:
        """Return the offsets that some traces would have, some shots or channels further on."""
        shot = self.shot[rows] + shots
        found = self.receivers.at(shot, self.place[rows] + channels)
        x, y = (self.line.shots[f"source_{axis}"].take(shot, mode="clip") for axis in "xy")
        return np.hypot(found["receiver_x"] - x, found["receiver_y"] - y)


def check_merge(
    merged: MergedLine, read: Callable[[Indices], Samples], clock: Numbers | None
) -> list[str]:
    """Return a warning if the data contradicts the merge. `clock` is the headers' time of day."""
    if not len(rows := _end_traces(merged)):
        return []
    picks = pick_first_arrivals(read(merged.trace[rows]))
    rows, picks = rows[np.isfinite(picks.time)], picks.take(np.isfinite(picks.time))
    fault = _by_clock(merged, clock) if clock is not None else None
    if len(rows) >= _END_CHANNELS and not fault:
        fault = _wrong_ends(merged, rows, picks.time)
        offset = merged.offsets(rows)
        near = offset <= np.median(offset)
        fault = fault or _shot_out(merged, rows[near], picks.take(near))
        fault = fault or _channel_out(merged, rows[near], picks.take(near))
    return (
        [f"{fault} To accept the merge as it is, set input.navigation.check to false."]
        if fault
        else []
    )


def _end_traces(merged: MergedLine) -> Indices:
    """Return the traces at both ends of each cable."""
    ends = np.r_[merged.receivers.cable_starts, merged.receivers.rows.shape[1]]
    return np.flatnonzero(np.abs(merged.place[:, None] + 0.5 - ends).min(axis=1) < _END_CHANNELS)


def _by_clock(merged: MergedLine, clock: Numbers) -> str | None:
    """Name a merge whose records have the very times of the shots before or after their own."""
    rows = np.unique(merged.record, return_index=True)[1]
    recorded, fired = clock[merged.trace[rows]], merged.line.shots.get("time_of_day")
    if fired is None or len(np.unique(recorded)) < len(rows) / 2:
        return None
    fits = {
        k: np.abs(fired.take(merged.shot[rows] + k, mode="clip") - recorded) < 1.5
        for k in (-1, 0, 1)
    }
    for step in -1, 1:
        out = fits[step] & ~fits[0]
        # A clock that is wrong by one shot interval would look the same, unless some shots fit.
        steady = np.ptp(np.diff(np.sort(recorded))) < 1.5
        if (
            out.sum() > 2
            and (fits[0] | fits[step]).mean() > _MOST
            and (fits[0].any() or not steady)
        ):
            return _one_shot_out(merged.record[rows][out], "the times in the headers", step)
    return None


def _one_shot_out(records: Numbers, evidence: str, step: int) -> str:
    return (
        f"the navigation looks one shot out from about record {records.min():g} to "
        f"{records.max():g}: {evidence} fit the shot {'after' if step > 0 else 'before'} each "
        "record's own. Look for a missed shot or an extra record, and put it in the observer's log."
    )


def _wrong_ends(merged: MergedLine, rows: Indices, time: Numbers) -> str | None:
    """Name cables whose near end has the times of a far end, whole or in one channel."""
    offset, early = merged.offsets(rows), time < np.mean(np.quantile(time, [0.2, 0.8]))
    nearest, farthest = np.quantile(offset, [0.2, 0.8])
    if farthest < 2 * nearest:  # Both ends are far from the source, as in a split spread.
        return None

    def wrong(offset: Numbers) -> NDArray[np.bool_]:
        return np.isfinite(offset) & ((offset < (nearest + farthest) / 2) != early)

    cable = np.searchsorted(merged.receivers.cable_starts, merged.place[rows], "right")
    turned = np.bincount(cable, wrong(offset)) > _MOST * np.bincount(cable).clip(_END_CHANNELS)
    if turned.any():
        return (
            f"cable {listing(np.flatnonzero(turned))} looks reversed: the direct wave comes "
            "first at the end that the navigation puts farthest from the source. Channels run "
            "through each cable by group number, so number its groups from the other end."
        )
    for step in -1, 1, -2, 2:
        # These traces would move from the end of one cable to the other end of the next.
        other = merged.offsets(rows, channels=step)
        moved = np.abs(other - offset) > (farthest - nearest) / 2
        if moved.sum() > 2 and (wrong(offset) & ~wrong(other))[moved].mean() > _MOST:
            return (
                "the navigation looks one channel out: at the ends of the cables, the direct wave "
                f"fits the group {'after' if step > 0 else 'before'} each channel's own. If there "
                "are auxiliary channels, name the seismic ones with input.channels."
            )
    return None


def _fit(offset: Numbers, time: Numbers, degree: int) -> Numbers:
    """Return the terms of a polynomial of time against offset that wild picks do not pull."""
    scale = offset.max() or 1.0
    powers, weight = np.vander(offset / scale, degree + 1), np.ones(len(time))
    for _ in range(12):
        terms = np.linalg.lstsq(powers * weight[:, None], time * weight)[0]
        residual = time - powers @ terms
        spread = 3 * np.median(np.abs(residual)) + 1e-9 * np.ptp(time) + 1e-30
        weight = (1 + (residual / spread) ** 2) ** -0.5
    return terms / scale ** np.arange(degree, -1, -1)


def _shot_out(merged: MergedLine, rows: Indices, picks: Picks) -> str | None:
    """Name a stretch of the line that fits the neighbouring shots far better than its own.

    Offsets must differ from shot to shot for this to show, as they do with two guns.
    """
    from scipy.special import fdtrc

    shots, first, shot = np.unique(merged.shot[rows], return_index=True, return_inverse=True)
    if len(shots) < 4:
        return None
    offset, by_shot = merged.offsets(rows), [shot == n for n in range(len(shots))]

    def misfits(offset: Numbers, terms: Numbers) -> Numbers:
        """Return each shot's upper quartile of squared residuals, which one bad pick spares."""
        squares = (picks.time - np.polyval(terms, offset)) ** 2
        quartiles = [np.sort(squares[own])[3 * (own.sum() - 1) // 4] for own in by_shot]
        return np.array(quartiles) + (_PICK_ERROR * picks.period) ** 2

    as_merged = misfits(offset, _fit(offset, picks.time, 2))
    start, stop = np.triu_indices(len(shots) + 1, 1)
    least, found = _CHANCE, None
    for step in -1, 1:
        other = merged.offsets(rows, shots=step)
        # The curve is fitted to each quarter of the line, since the fault may begin anywhere.
        for part in np.array_split(np.arange(len(shots)), min(4, len(shots) // 4)):
            if (chosen := np.isin(shot, part) & np.isfinite(other)).sum() < _END_CHANNELS:
                continue
            terms = _fit(other[chosen], picks.time[chosen], 2)
            moved, own = misfits(other, terms), np.minimum(as_merged, misfits(offset, terms))
            known, own = np.isfinite(moved), np.minimum(own, np.quantile(own, 0.9))
            sums = np.cumsum(np.pad(np.where(known, [own, moved, known], 0), [(0, 0), (1, 0)]), 1)
            own, moved, count = sums[:, stop] - sums[:, start]
            chance = np.nan_to_num(fdtrc(count, count, own / np.maximum(moved, 1e-300)), nan=1)
            if chance[best := np.argmin(chance)] < least:
                records = merged.record[rows][first][start[best] : stop[best]]
                least, found = chance[best], _one_shot_out(records, "the direct wave's times", step)
    return found


def _channel_out(merged: MergedLine, rows: Indices, picks: Picks) -> str | None:
    """Name a direct wave that is early or late by more than half the time between two groups."""
    offset, unit = merged.offsets(rows), merged.line.unit or "m"
    slowness, intercept = terms = _fit(offset, picks.time, 1)
    scatter = np.median(np.abs(picks.time - np.polyval(terms, offset)))
    steps = np.abs(merged.offsets(rows, channels=1) - offset)
    slowest, fastest = _WATER_VELOCITY[unit]
    if (
        not (1 / fastest < slowness < 1 / slowest and scatter < picks.period / 10)
        or np.isnan(steps).all()
    ):
        return None
    # In shallow water the sea floor's reflection may be what was picked.
    depth = np.nan_to_num(merged.line.shots.get("source_water_depth", np.zeros(1))).max()
    behind = (np.hypot(offset.min(), 2 * depth) - offset.min()) * slowness
    earliest, latest = intercept + np.array(picks.origin)
    earliest -= 2 * behind * (behind < picks.period)
    late, group = np.clip(0, earliest, latest), np.nanmedian(steps)
    if abs(late) < group * slowness / 2:
        return None
    size = abs(earliest + latest) / 2
    count = max(1, round(size / slowness / group))
    return (
        f"the navigation looks {'one channel' if count == 1 else f'{count} channels'} out: the "
        f"direct wave comes {1000 * size:.0f} ms {'late' if late > 0 else 'early'} "
        f"for its offsets, and takes {1000 * group * slowness:.0f} ms from one group to the next. "
        "If there are auxiliary channels, name the seismic ones with input.channels. If the guns "
        "fired before or after time zero, correct that with `static`."
    )
