"""Find the receiver of each trace: in the navigation, or from a stated spread."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unecho.core.errors import InputError
from unecho.formats.navigation.line import Columns, Indices, Line, take
from unecho.formats.navigation.matching import Numbers
from unecho.formats.navigation.spread import towed_positions
from unecho.formats.segy.options import ChannelOffsets


@dataclass(frozen=True, eq=False)
class Receivers:
    """The receivers of some shots of one line, by shot and channel."""

    columns: Columns
    """One row a receiver, with `cable` counted from 1."""
    rows: Indices
    """(shot of the line, place): a row of `columns`, or -1. Places run through all the cables."""
    cable_starts: Indices
    """The place of each cable's first group."""
    first_channel: float
    """The channel at place 0."""

    def places(self, channel: Numbers, passes: Indices) -> Indices:
        """Return each trace's place. `passes` is its cable where channels start again on each."""
        place = (channel - self.first_channel).astype(np.intp)
        if not passes.any() or len(self.cable_starts) < 2:
            return place
        ends = np.r_[self.cable_starts, self.rows.shape[1], self.rows.shape[1]]
        cable = passes.clip(max=len(self.cable_starts))
        return np.where(place < np.diff(ends)[cable], ends[cable] + place, -1)

    def at(self, shot: Indices, place: Indices) -> Columns:
        """Return the columns for each shot and place, which are NaN where there is no receiver."""
        inside = (place >= 0) & (place < self.rows.shape[1]) & (shot >= 0) & (shot < len(self.rows))
        row = np.where(inside, self.rows[shot * inside, place * inside], -1)
        return {name: np.where(row < 0, np.nan, c[row]) for name, c in self.columns.items()}


def listed_receivers(
    line: Line, shots: Indices, channels: tuple[float, float], passes: int
) -> Receivers:
    """Return the receivers that the navigation lists for some ascending shots.

    `channels` are the least and the greatest in the data, and `passes` is how often they occur in
    a record. If there are as many channels as groups, the first channel is the first group,
    whatever their numbers. If not, channel 1 is group 1 of the first cable.
    """
    assert line.read_receivers
    columns = line.read_receivers(shots)
    shot = columns.pop("shot")
    if not len(shot):
        raise InputError(f"{line.path}: line {line.name} has no receivers for the recorded shots.")
    names = np.unique(columns["cable"])
    cable = np.searchsorted(names, columns["cable"]).clip(max=len(names) - 1)
    count = int(channels[1] - channels[0] + 1) * passes
    if "channel" in columns:
        number = columns.pop("channel")
        first, place = number.min(), (number - number.min()).astype(np.intp)
        starts = np.array([place[cable == c].min() for c in range(len(names))])
    else:
        place, starts = _places_of_groups(cable, columns.pop("group"), count)
        first = channels[0] if count == place.max() + 1 else 1
    if len(line) * (place.max() + 1.0) > 1e9 + 100 * len(place):
        raise InputError(f"{line.path}: its channels reach {first + place.max():g}. Check them.")
    rows = np.full((len(line), place.max() + 1), -1, np.int32)
    rows[shot, place] = np.arange(len(place))
    position = columns["receiver_x"] + 1j * columns["receiver_y"]
    for row in np.flatnonzero(np.abs(position[rows[shot, place]] - position) > 0)[:1]:
        number = line.shots.get("shot_point", line.shots.get("record"))[shot[row]]  # type: ignore[index]
        raise InputError(
            f"{line.path}: shot {number:g} has two positions for channel {first + place[row]:g}. "
            "Check that each receiver names its cable, and that each shot has its source record."
        )
    return Receivers(columns | {"cable": cable + 1.0}, rows, starts, first)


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
    channels: tuple[float, float],
    passes: int,
    spread: ChannelOffsets,
    cables: Sequence[float],
) -> Receivers:
    """Return receivers along the ship's track. `shots` are those recorded, in the data's order."""
    each, extra = divmod(int(channels[1] - channels[0] + 1) * passes, len(cables))
    if extra:
        raise InputError(
            f"{line.path}: channels {channels[0]:g} to {channels[1]:g} cannot be shared equally "
            f"among {len(cables)} cables. Set input.channels, or input.navigation.cables."
        )
    # As without navigation, the spread's first offset is that of channel 1.
    offset = spread.offsets(channels[0] + np.arange(each))
    if spread.shot_interval:
        ahead = offset * np.sign(spread.shot_interval)
    else:
        ahead = offset if offset.min() < 0 < offset.max() else -np.abs(offset)

    sources = line.shots["source_x"] + 1j * line.shots["source_y"]
    fired = _order_of_shooting(line.shots, shots)
    fired = fired[np.isfinite(sources[fired])]
    if len(np.unique(sources[fired])) < 2:
        raise InputError(
            f"{line.path}: line {line.name} has one position, which shows no heading for the "
            "cable. Give the whole line's navigation."
        )
    guns = len(np.unique(np.nan_to_num(line.shots.get("gun", np.zeros(1)))))
    shot, cable, channel = np.indices((len(fired), len(cables), each)).reshape(3, -1)
    position = towed_positions(sources[fired], guns, shot, ahead[channel], np.array(cables)[cable])
    rows = np.full((len(line), len(cables) * each), -1)
    rows[fired] = np.arange(len(shot)).reshape(len(fired), -1)
    columns = {"receiver_x": position.real, "receiver_y": position.imag, "cable": cable + 1.0}
    columns["side"] = np.where(offset < 0, -1.0, 1.0)[channel]
    return Receivers(columns, rows, each * np.arange(len(cables)), channels[0])


def _order_of_shooting(shots: Columns, recorded: Indices) -> Indices:
    """Return the rows in the order of their shot points, or its reverse if they were shot so."""
    order = np.argsort(shots.get("shot_point", shots.get("record")), kind="stable")  # type: ignore[arg-type]
    clock = np.nan_to_num(np.diff(take(shots, order).get("time_of_day", np.zeros(1))))
    steps = clock if clock.any() else np.diff(np.argsort(order)[recorded])
    return order[::-1] if np.sign(steps).sum() < 0 else order
