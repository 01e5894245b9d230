"""Find the receiver of each trace: in the navigation, or from a stated spread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.line import Columns, Indices, Line, shot_numbers
from unecho.formats.navigation.matching import Numbers
from unecho.formats.navigation.records import Records
from unecho.formats.navigation.spread import towed_positions
from unecho.formats.segy.options import ChannelOffsets
from unecho.geometry.columns import position, take


@dataclass(frozen=True, eq=False)
class Receivers:
    """The receivers of some shots of one line, by shot and channel."""

    columns: Columns
    """One row a receiver, with `cable` counted from 1."""
    shots: Indices
    """Ascending rows of the line's shots."""
    rows: Indices
    """(shot, place): a row of `columns`, or -1. Places run through all the cables."""
    cable_starts: Indices
    """The place of each cable's first group."""
    first_channel: float
    """The channel at place 0."""

    def places(self, channel: Numbers, passes: NDArray[np.int16]) -> Indices:
        """Return each trace's place. `passes` is its cable where channels start again on each."""
        place = (channel - self.first_channel).astype(np.intp)
        if not passes.any() or len(self.cable_starts) < 2:
            return place
        ends = np.r_[self.cable_starts, self.rows.shape[1], self.rows.shape[1]]
        cable = passes.clip(max=len(self.cable_starts))
        return np.where(place < np.diff(ends)[cable], ends[cable] + place, -1)

    def at(self, shot: Indices, place: Indices) -> Columns:
        """Return the columns for each shot and place, which are NaN where there is no receiver."""
        own = np.searchsorted(self.shots, shot).clip(max=len(self.shots) - 1)
        inside = (place >= 0) & (place < self.rows.shape[1]) & (self.shots[own] == shot)
        row = np.where(inside, self.rows[own, place * inside], -1)
        return {name: np.where(row < 0, np.nan, c[row]) for name, c in self.columns.items()}


def listed_receivers(line: Line, shots: Indices, records: Records) -> Receivers:
    """Return the receivers that the navigation lists for some ascending shots.

    If the records have as many channels as there are groups, the first channel is the first group,
    whatever their numbers. If not, channel 1 is group 1 of the first cable.
    """
    assert line.read_receivers
    columns = line.read_receivers(shots)
    shot = np.searchsorted(shots, columns.pop("shot"))
    if not len(shot):
        raise InputError(f"{line.path}: line {line.name} has no receivers for the recorded shots.")
    names = np.unique(columns["cable"])
    cable = np.searchsorted(names, columns["cable"]).clip(max=len(names) - 1)
    count = records.channel_count
    if "channel" in columns:
        number = columns.pop("channel")
        first, place = number.min(), (number - number.min()).astype(np.intp)
        starts = np.array([place[cable == c].min() for c in range(len(names))])
    else:
        place, starts = _places_of_groups(cable, columns.pop("group"), count)
        first = records.first_channel if count == place.max() + 1 else 1
    if len(shots) * (place.max() + 1.0) > 1e8 + 100 * len(place):
        raise InputError(f"{line.path}: its channels reach {first + place.max():g}. Check them.")
    rows = np.full((len(shots), place.max() + 1), -1, np.int32)
    rows[shot, place] = np.arange(len(place))
    points = position(columns, "receiver")
    for row in np.flatnonzero(np.abs(points[rows[shot, place]] - points) > 0)[:1]:
        number = shot_numbers(line.shots)[shots[shot[row]]]
        raise InputError(
            f"{line.path}: shot {number:g} has two positions for channel {first + place[row]:g}. "
            "Check that each receiver names its cable, and that each shot has its source record."
        )
    return Receivers(columns | {"cable": cable + 1.0}, shots, rows, starts, first)


def _places_of_groups(cable: Indices, group: Numbers, channels: int) -> tuple[Indices, Indices]:
    """Return each group's place, and that of each cable's first: by cable, and then by number."""
    least = int(group.min())
    number = (group - least).astype(np.intp)
    present = np.zeros((cable.max() + 1, number.max() + 1), bool)
    present[cable, number] = True
    if np.count_nonzero(present) != channels:  # Groups that are never listed keep their places.
        last = present.shape[1] - np.argmax(present[:, ::-1], axis=1)
        afresh = (present.sum(axis=0) > 1).any()
        first = (
            np.zeros_like(last)
            if afresh
            else np.r_[0, np.sort(last)[:-1]][last.argsort().argsort()]
        )
        span = np.arange(present.shape[1])
        present = (span >= first[:, None]) & (span < last[:, None])
    places = np.cumsum(present).reshape(present.shape) - 1
    return places[cable, number], np.r_[0, np.cumsum(present.sum(axis=1))[:-1]]


def towed_receivers(
    line: Line,
    shots: Indices,
    recorded: Indices,
    records: Records,
    spread: ChannelOffsets,
    cables: Sequence[float],
) -> Receivers:
    """Return some shots' receivers along the track. `recorded` is all of the file's shots."""
    each, extra = divmod(records.channel_count, len(cables))
    if extra:
        raise InputError(
            f"{line.path}: {records.channel_count:,} channels cannot be shared equally among "
            f"{len(cables)} cables. Set input.channels, or input.navigation.cables."
        )
    # As without navigation, the spread's first offset is that of channel 1.
    offset = spread.offsets(records.first_channel + np.arange(each))
    if spread.shot_interval:
        ahead = offset * np.sign(spread.shot_interval)
    else:
        ahead = offset if offset.min() < 0 < offset.max() else -np.abs(offset)

    sources = position(line.shots, "source")
    fired = _order_of_shooting(line.shots, recorded)
    fired = fired[np.isfinite(sources[fired])]
    if len(np.unique(sources[fired])) < 2:
        raise InputError(
            f"{line.path}: line {line.name} has one position, which shows no heading for the "
            "cable. Give the whole line's navigation."
        )
    guns = len(np.unique(np.nan_to_num(line.shots.get("gun", np.zeros(1)))))
    wanted = np.flatnonzero(np.isin(fired, shots))
    shot, cable, channel = np.indices((len(wanted), len(cables), each)).reshape(3, -1)
    place = towed_positions(
        sources[fired], guns, wanted[shot], ahead[channel], np.array(cables)[cable]
    )
    columns = {"receiver_x": place.real, "receiver_y": place.imag, "cable": cable + 1.0}
    columns["side"] = np.where(offset < 0, -1.0, 1.0)[channel]
    rows = np.full((len(shots), len(cables) * each), -1)
    rows[np.searchsorted(shots, fired[wanted])] = np.arange(len(shot)).reshape(-1, rows.shape[1])
    return Receivers(columns, shots, rows, each * np.arange(len(cables)), records.first_channel)


def _order_of_shooting(shots: Columns, recorded: Indices) -> Indices:
    """Return the rows in the order of their shot points, or its reverse if they were shot so."""
    order = np.argsort(shot_numbers(shots), kind="stable")
    clock = np.nan_to_num(np.diff(take(shots, order).get("time_of_day", np.zeros(1))))
    steps = clock if clock.any() else np.diff(np.argsort(order)[recorded])
    return order[::-1] if np.sign(steps).sum() < 0 else order
