"""Merge navigation with the traces of one seismic file."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.direct_wave import CHECKED_SHOTS, MergedLine, check_merge
from unecho.formats.navigation.first_arrivals import Samples
from unecho.formats.navigation.line import Columns, Indices, Line, shot_numbers
from unecho.formats.navigation.matching import Numbers, listing, runs, spans
from unecho.formats.navigation.pairing import Pairing, shot_points
from unecho.formats.navigation.receivers import Receivers, listed_receivers, towed_receivers
from unecho.formats.navigation.records import Records, ShotMatch, find_records, match_shots
from unecho.formats.segy.options import ChannelOffsets
from unecho.geometry.columns import position, take

_BATCH_TRACES = 1 << 16
_SPLIT = 0.1
"""Offsets are signed if this share of a line's cables lie on both sides of their source."""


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


@dataclass(frozen=True)
class MergeOptions:
    channels: tuple[int, int] | None
    """The seismic channels, if the user has stated them."""
    spread: ChannelOffsets | None
    cables: tuple[float, ...]
    check: bool


def merge(
    path: str,
    traces: Columns,
    pairing: Pairing,
    options: MergeOptions,
    read: Callable[[Indices], Samples] | None,
) -> tuple[Columns, MergeReport]:
    """Return the columns of a file's traces, and a report. A trace to leave out has a NaN offset.

    `traces` has `record`, `shot_point`, `channel` and `live`, in the file's order. `read` gives the
    samples of some of them, and is None if they are only a sample of the file.
    """
    records = find_records(traces, options.channels)
    match = match_shots(path, records, pairing, whole=read is not None)
    report = MergeReport(bad=spans(records.number[match.bad]), logged=_logged(pairing, match))
    report.doubts += match.doubts + _unmatched(path, records, match, pairing, read is not None)
    good, lines = (match.row >= 0) & ~match.bad, match.shots["line"][match.row]
    # Lines are counted within the file, in the order in which it comes to them.
    names = list(dict.fromkeys(pairing.lines[number].name for number in lines[good]))
    of_shots = {name: values for name, values in match.shots.items() if name != "record"}
    of_shots["line"] = np.array(
        [names.index(n.name) + 1 if n.name in names else 0 for n in pairing.lines]
    )[of_shots["line"]]
    columns = {
        name: np.r_[np.where(good, values[match.row], np.nan), np.nan].astype(_dtype(name))[
            records.of_trace
        ]
        for name, values in of_shots.items()
    }
    columns["offset"] = np.full(len(records.of_trace), np.nan)

    for number, line in enumerate(pairing.lines):
        own = (match.row >= 0) & (lines == number)
        shot = match.row - int(np.argmax(match.shots["line"] == number))
        if own.any():
            report.used.append((line.name, spans(shot_numbers(line.shots)[shot[own]])))
        if (own & good).any():
            report.good.append((line.name, spans(shot_numbers(line.shots)[shot[own & good]])))
            line_merge = _LineMerge(line, records, np.where(own & good, shot, -1), options)
            report.doubts += line_merge.place_receivers(columns)
            if read and options.check:
                checked = line_merge.sample(traces["live"] & np.isfinite(columns["offset"]))
                report.doubts += check_merge(checked, read, traces.get("time_of_day"))

    if (
        renumbered := _renumbered(records.number, np.where(good, of_shots["line"][match.row], 0))
    ) is not None:
        columns["record"] = np.r_[renumbered, np.nan][records.of_trace]
    return columns, report


def _renumbered(records: Numbers, line: Indices) -> Numbers | None:
    """Return the record numbers plus 10,000 for each time that they start again within a line.

    The step is a higher power of ten for longer numbers. Returns None if none starts again.
    """
    numbers, step = records.copy(), 10 ** max(4, len(str(int(records.max()))))
    for own in (np.flatnonzero(line == n) for n in np.unique(line[line > 0])):
        for count, run in enumerate(runs(records[own])):
            numbers[own[run]] += count * step
    return None if (numbers == records).all() else numbers


def _dtype(name: str) -> type:
    """Return the smallest type that holds a column, since a line has millions of traces."""
    return np.float32 if name in ("line", "cable", "gun", "day_of_year") else np.float64


def _logged(pairing: Pairing, match: ShotMatch) -> list[tuple[str, str, list[list[float]]]]:
    if pairing.log is None:
        return []
    rows = take(pairing.log.rows, match.logged)
    return [
        (line, file, spans(rows["record"][(rows["line"] == line) & (rows["file"] == file)]))
        for line, file in dict.fromkeys(
            zip(rows["line"].tolist(), rows["file"].tolist(), strict=True)
        )
    ]


@dataclass(frozen=True, eq=False)
class _LineMerge:
    """The records of a file that belong to one line."""

    line: Line
    records: Records
    shot: Indices
    """(record,) its row of `line.shots`, or -1."""
    options: MergeOptions

    def receivers(self, shots: Indices) -> Receivers:
        line, records, spread = self.line, self.records, self.options.spread
        if spread:
            recorded = self.shot[self.shot >= 0]
            return towed_receivers(line, shots, recorded, records, spread, self.options.cables)
        if line.read_receivers is None:
            raise InputError(
                f"{line.path}: it has sources and no receivers. State the spread, as in "
                "input.offsets: {first: 150, step: 12.5}, and the cable will follow the track."
            )
        return listed_receivers(line, shots, records)

    def place_receivers(self, columns: Columns) -> list[str]:
        """Fill in the receivers and offsets, a batch of records at a time. Returns warnings."""
        records, own = self.records, np.flatnonzero(self.shot >= 0)
        lost, split, unused, groups = [], [], False, 0
        for batch in np.array_split(
            own, min(len(own), 1 + records.sizes[own].sum() // _BATCH_TRACES)
        ):
            rows = records.traces_of(batch)
            receivers, record = self.receivers(np.unique(self.shot[batch])), records.of_trace[rows]
            place = receivers.places(records.channel[rows], records.pass_of_trace[rows])
            found = receivers.at(self.shot[record], place)
            reach = (
                position(found, "receiver") - position(self.line.shots, "source")[self.shot[record]]
            )
            if (side := found.pop("side", None)) is None:
                side, share = _sides(reach, record, place, found["cable"])
                split.append(share)
            found["offset"] = np.abs(reach) * side
            for name, values in found.items():
                if name not in columns:
                    columns[name] = np.full(len(records.of_trace), np.nan, _dtype(name))
                columns[name][rows] = values
            lost.append(rows[np.isnan(reach)])
            groups = max(groups, receivers.rows.shape[1])
            unused |= records.channel_count < receivers.rows.shape[1]
        if split and np.mean(split) < _SPLIT:
            rows = records.traces_of(own)
            columns["offset"][rows] = np.abs(columns["offset"][rows])
        return self._unplaced(np.concatenate(lost), groups, unused)

    def _unplaced(self, lost: Indices, groups: int, unused: bool) -> list[str]:
        """Return a warning of traces that have no receiver, or of groups that have no channel."""
        records = self.records
        if len(lost):
            cure = (
                f"The navigation has {groups:,} groups. If some channels are auxiliary, name the "
                "seismic ones with input.channels."
            )
            return [
                f"{len(lost):,} traces have no receiver position, and are left out: channels "
                f"{listing(records.channel[lost])} of records "
                f"{listing(records.number[records.of_trace[lost]])}. "
                f"{cure if records.channel_count > groups else 'Check the navigation.'}"
            ]
        if unused and not self.options.channels:
            return [
                f"the navigation has {groups:,} groups, and the data has {records.channel_count:,} "
                "channels. If channel 1 is the first group, say so with input.channels; if not, "
                "take the other groups out of the navigation."
            ]
        return []

    def sample(self, live: NDArray[np.bool_]) -> MergedLine:
        """Return some records from all along the line, with the shots on either side of them."""
        records, own = self.records, np.flatnonzero(self.shot >= 0)
        chosen = own[np.linspace(0, len(own) - 1, min(len(own), CHECKED_SHOTS)).round().astype(int)]
        shots = np.unique((self.shot[chosen, None] + [-1, 0, 1]).clip(0, len(self.line) - 1))
        receivers, rows = self.receivers(shots), records.traces_of(chosen)
        rows = rows[live[rows]]
        place = receivers.places(records.channel[rows], records.pass_of_trace[rows])
        record = records.of_trace[rows]
        return MergedLine(
            self.line, receivers, rows, self.shot[record], place, records.number[record]
        )


def _sides(
    reach: NDArray[np.complex128], record: Indices, place: Indices, cable: Numbers
) -> tuple[Indices, float]:
    """Return each receiver's side of its source, and the share of cables that lie on both sides.

    The side is 1 in the direction in which the cable's channels run, and otherwise -1.
    """
    group = np.unique(
        record * (np.nanmax(np.r_[0, cable]) + 1) + np.nan_to_num(cable), return_inverse=True
    )[1]
    order = np.argsort(group * (np.ptp(place) + 1) + place, kind="stable")
    order = order[np.isfinite(reach[order])]
    same = np.diff(group[order]) == 0
    direction = np.zeros(group.max() + 1, complex)
    np.add.at(direction, group[order][1:][same], np.diff(reach[order])[same])
    behind = (reach * direction[group].conj()).real < 0
    counts = np.bincount(group, behind)
    return np.where(behind, -1, 1), float(
        np.mean((counts > 0) & (counts < np.bincount(group[order], minlength=len(counts))))
    )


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
            f"{listing(shot_numbers(line.shots), 3)}. Give input.navigation.log, a table of record "
            "against shot point, or check that it lists these records."
        )
    if lost.any():
        doubts.append(
            f"there is no navigation for {np.count_nonzero(lost):,} of its {len(lost):,} records. "
            f"Left out: {listing(records.number[lost])}. Add their positions, or mark them as bad "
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
