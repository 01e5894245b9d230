"""Merge navigation with the traces of one seismic file."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.direct_wave import MergedLine, Samples, check_merge
from unecho.formats.navigation.line import Columns, Indices, Line, take
from unecho.formats.navigation.matching import listing, spans
from unecho.formats.navigation.options import NavigationOptions
from unecho.formats.navigation.pairing import Pairing, shot_points
from unecho.formats.navigation.receivers import Receivers, listed_receivers, towed_receivers
from unecho.formats.navigation.records import Records, ShotMatch, find_records, match_shots
from unecho.formats.segy.options import ChannelOffsets

_SPLIT = 0.1
"""A spread is split, and its offsets signed, if this share lies on each side of the source."""


@dataclass
class MergeReport:
    """What one file's merge found, in JSON values. Numbers are in the form that `spans` gives."""

    used: list[tuple[str, list[list[float]]]] = field(default_factory=list)
    """Each line's name, and its shots that have a record, be it good or bad."""
    good: list[tuple[str, list[list[float]]]] = field(default_factory=list)
    """The same for good records alone."""
    logged: list[tuple[str, str, list[list[float]]]] = field(default_factory=list)
    """The line and the file, as the log spells them, and the log's records that were found."""
    bad: list[list[float]] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def shot_numbers(line: Line) -> NDArray[np.float64]:
    return line.shots["shot_point" if "shot_point" in line.shots else "record"]


def merge(
    path: str,
    traces: Columns,
    pairing: Pairing,
    options: NavigationOptions,
    spread: ChannelOffsets | None,
    read: Callable[[Indices], Samples] | None,
    channels_stated: bool,
) -> tuple[Columns, NDArray[np.bool_], MergeReport]:
    """Return the columns of a file's seismic traces, which of them to keep, and a report.

    `traces` has `record`, `shot_point`, `channel` and `live`, in the file's order. `read` gives the
    samples of some of them, and is None if they are only a sample of the file.
    """
    records = find_records(traces)
    match = match_shots(path, records, pairing, whole=read is not None)
    good = (match.row >= 0) & ~match.bad
    report = MergeReport(bad=spans(records.number[match.bad]))
    report.doubts += match.doubts + _unmatched(path, records, match, pairing, read is not None)
    if pairing.log:
        rows = take(pairing.log.rows, match.logged)
        for name, file in dict.fromkeys(
            zip(rows["line"].tolist(), rows["file"].tolist(), strict=True)
        ):
            own = (rows["line"] == name) & (rows["file"] == file)
            report.logged.append((name, file, spans(rows["record"][own])))
    row = np.where(good, match.row, -1)[records.of_trace]
    columns = {name: np.where(row < 0, np.nan, c[row]) for name, c in match.shots.items()}
    columns.pop("record", None)

    lines = match.shots["line"][match.row]
    for number, line in enumerate(pairing.lines):
        first = int(np.argmax(match.shots["line"] == number))
        recorded = match.row[(match.row >= 0) & (lines == number)] - first
        if len(recorded):
            report.used.append((line.name, spans(shot_numbers(line)[recorded])))
        if not len(own := np.flatnonzero(columns["line"] == number)):
            continue
        report.good.append((line.name, spans(shot_numbers(line)[np.unique(row[own]) - first])))
        channel, passes = records.channel[own], records.pass_of_trace[own]
        receivers = _receivers(line, recorded, records, options, spread)
        shot, place = row[own] - first, receivers.places(channel, passes)
        found = receivers.at(shot, place)
        for name, values in found.items():
            columns.setdefault(name, np.full(len(row), np.nan))[own] = values
        placed = np.isfinite(found["receiver_x"] + found["receiver_y"])
        report.doubts += _unplaced(records, own, placed, place, receivers, channels_stated)
        if read and options.check:
            live = placed & traces["live"][own]
            merged = MergedLine(
                line, receivers, own, shot, place, records.number[records.of_trace[own]], live
            )
            report.doubts += check_merge(merged, read, traces.get("time_of_day"))

    kept = np.isfinite(
        columns.get("receiver_x", np.nan) + columns.get("receiver_y", columns["line"])
    )
    columns["offset"] = _offsets(columns, records, kept) if kept.any() else columns["line"]
    # Lines are counted within the file, in the order in which it comes to them.
    by_name = np.unique([line.name for line in pairing.lines], return_inverse=True)[1][lines]
    _, first_seen, line_of = np.unique(by_name[good], return_index=True, return_inverse=True)
    by_name[good] = first_seen.argsort().argsort()[line_of]
    columns["line"] = np.where(row < 0, np.nan, 1 + by_name[records.of_trace])
    return columns, kept, report


def _receivers(
    line: Line,
    recorded: Indices,
    records: Records,
    options: NavigationOptions,
    spread: ChannelOffsets | None,
) -> Receivers:
    channels = records.channel.min(), records.channel.max()
    passes = int(np.median(np.maximum.reduceat(records.pass_of_trace, _starts(records)))) + 1
    if line.read_receivers and not spread:
        # The check of the merge also tries the shots on either side.
        shots = np.unique(np.r_[recorded - 1, recorded, recorded + 1].clip(0, len(line) - 1))
        return listed_receivers(line, shots, channels, passes)
    if not spread:
        raise InputError(
            f"{line.path}: it has sources and no receivers. State the spread, as in input.offsets: "
            "{first: 150, step: 12.5}, and the cable will follow the ship's track."
        )
    return towed_receivers(line, recorded, channels, passes, spread, options.cables)


def _starts(records: Records) -> Indices:
    return np.flatnonzero(np.r_[True, np.diff(records.of_trace) != 0])


def _unmatched(
    path: str, records: Records, match: ShotMatch, pairing: Pairing, whole: bool
) -> list[str]:
    """Return warnings of records that have no shot, or that share one."""
    lost, doubts = (match.row < 0) & ~match.bad, []
    if lost.all() and whole:
        line = pairing.lines[0]
        points = shot_points({"record": records.number, "shot_point": records.shot_point})
        raise InputError(
            f"{path}: none of its records has navigation. They are {listing(records.number, 3)}, "
            f"at shot points {listing(points, 3)}, and line {line.name or '1'} of {line.path} has "
            f"{listing(shot_numbers(line), 3)}. Give input.navigation.log, a table of record "
            "against shot point, or check that it lists these records."
        )
    if lost.any():
        doubts.append(
            f"{np.count_nonzero(lost):,} of its {len(lost):,} records have no navigation, and are "
            f"left out: {listing(records.number[lost])}. Add their positions, or mark them as bad "
            "in the observer's log."
        )
    used = np.where(match.bad, -1, match.row)
    shared = (np.bincount(used + 1)[used + 1] > 1) & (used >= 0)
    if shared.any():
        doubts.append(
            f"records {listing(records.number[shared])} share their shot point with another. If it "
            "was shot again, mark the first as bad in the observer's log; if the numbers start "
            "again, give each record its own shot point there."
        )
    return doubts


def _unplaced(
    records: Records,
    own: Indices,
    placed: NDArray[np.bool_],
    place: Indices,
    receivers: Receivers,
    channels_stated: bool,
) -> list[str]:
    """Return warnings of traces that have no receiver, and of groups that have no channel."""
    groups, doubts = receivers.rows.shape[1], []
    if not placed.all():
        lost = own[~placed]
        beyond = ((place < 0) | (place >= groups)).any()
        doubts.append(
            f"{len(lost):,} traces have no receiver position, and are left out: channels "
            f"{listing(records.channel[lost])} of records "
            f"{listing(records.number[records.of_trace[lost]])}. "
            + (
                f"The navigation has {groups:,} groups. If some channels are auxiliary, name the "
                "seismic ones with input.channels."
                if beyond
                else "Check the navigation."
            )
        )
    elif (
        not channels_stated
        and np.ptp(place) + 1 < np.ptp(np.flatnonzero((receivers.rows >= 0).any(axis=0))) + 1
    ):
        doubts.append(
            f"the navigation has {groups:,} groups, and the data has channels "
            f"{listing(records.channel[own])}. If channel 1 is the first group, say so with "
            "input.channels; if not, take the other groups out of the navigation."
        )
    return doubts


def _offsets(columns: Columns, records: Records, kept: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return the distances from source to receiver, signed along the channels in a split spread."""
    reach = columns["receiver_x"] - columns["source_x"]
    reach = reach + 1j * (columns["receiver_y"] - columns["source_y"])
    if "side" in columns:
        return np.abs(reach) * columns.pop("side")
    known = take({"reach": reach, "record": records.of_trace, "cable": columns["cable"]}, kept)
    known = take(known, np.lexsort((records.channel[kept], known["cable"], known["record"])))
    same = (np.diff(known["record"]) == 0) & (np.diff(known["cable"]) == 0)
    direction = np.zeros(len(records.number), complex)
    np.add.at(direction, known["record"][1:][same], np.diff(known["reach"])[same])
    behind = (reach * direction[records.of_trace].conj()).real < 0
    is_split = _SPLIT < behind[kept].mean() < 1 - _SPLIT
    return np.abs(reach) * np.where(behind & is_split, -1, 1)
