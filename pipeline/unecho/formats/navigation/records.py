"""Tell a file's records apart, and find the shot of the navigation that each one is."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.line import Columns, Indices, stacked
from unecho.formats.navigation.matching import Numbers, align, listing, look_up, runs
from unecho.formats.navigation.pairing import Pairing, shot_points, some_names


@dataclass(frozen=True, eq=False)
class Records:
    """The records of one seismic file, in its order."""

    of_trace: Indices
    """(trace,) each trace's record; -1 for an auxiliary channel."""
    pass_of_trace: NDArray[np.int16]
    """(trace,) how often the channel numbers have started again in its record: its cable."""
    channel: Numbers
    """(trace,)."""
    number: Numbers
    """(record,) the field record number."""
    shot_point: Numbers
    """(record,) as the headers have it, 0 where they are empty."""
    first_channel: float
    channel_count: int
    """From the least seismic channel to the greatest, on all the cables."""

    @cached_property
    def sizes(self) -> Indices:
        return np.bincount(self.of_trace + 1, minlength=len(self.number) + 1)[1:]

    @cached_property
    def _traces(self) -> list[Indices]:
        order = np.argsort(self.of_trace, kind="stable")[len(self.of_trace) - self.sizes.sum() :]
        return np.split(order, np.cumsum(self.sizes)[:-1])

    def traces_of(self, records: Indices) -> Indices:
        return np.sort(np.concatenate([self._traces[record] for record in records]))


@dataclass(frozen=True, eq=False)
class ShotMatch:
    shots: Columns
    """The shots of all the file's lines, with `line`, which is a place in `Pairing.lines`."""
    row: Indices
    """(record,) its row of `shots`, or -1."""
    bad: NDArray[np.bool_]
    """(record,) whether the log says to leave it out."""
    logged: NDArray[np.bool_]
    """Which of the log's rows have a record here."""
    doubts: list[str]


def record_starts(traces: Columns) -> Indices:
    """Return the traces at which the record or the shot point changes."""
    changes = [np.abs(np.diff(traces[name])) > 0 for name in ("record", "shot_point")]
    return np.flatnonzero(np.r_[True, changes[0] | changes[1]])


def find_records(traces: Columns, channels: tuple[int, int] | None) -> Records:
    """Return the records among some traces. Two that have the same numbers are kept apart."""
    channel, starts = np.nan_to_num(traces["channel"]), record_starts(traces)
    keys = np.nan_to_num(traces["record"][starts]) + 1j * np.nan_to_num(
        traces["shot_point"][starts]
    )
    run = np.repeat(np.arange(len(starts)), np.diff(np.r_[starts, len(channel)]))
    if not channel.any():
        channel = 1.0 + np.arange(len(channel)) - starts[run]
    seismic = is_seismic(channel, channels)
    used = slice(None) if seismic.all() else seismic
    least, span = channel[used].min(), np.ptp(channel[used]) + 1

    def repeats(group: Indices) -> int:
        """Return how many traces have the channel of another in their group."""
        return int(np.sum(np.diff(np.sort((group * span + channel)[used])) == 0))

    _, first, key = np.unique(keys, return_index=True, return_inverse=True)
    passes, count = np.zeros(len(channel), np.int16), 1
    if 4 * repeats(run) > seismic.sum():
        step = np.diff(channel[used])
        restarts = np.cumsum(np.r_[False, step * np.median(step) < 0])
        passes[used] = restarts - restarts[np.searchsorted(run[used], run[used])]
        count += int(np.median(np.maximum.reduceat(passes, starts)))
    elif len(first) < len(keys) and 4 * repeats(key[run]) < max(len(run) // len(keys), 2):
        # No channel comes twice under one number, so the traces may be in any order.
        run, keys = first.argsort().argsort()[key][run], keys[np.sort(first)]
    # A record that has auxiliary channels alone is no record.
    held = np.bincount(run[used], minlength=len(keys)) > 0
    of_trace = np.where(seismic, (np.cumsum(held) - 1)[run], -1)
    return Records(
        of_trace, passes, channel, keys.real[held], keys.imag[held], least, int(span) * count
    )


def is_seismic(channel: Numbers, channels: tuple[int, int] | None) -> NDArray[np.bool_]:
    first, last = channels or (-np.inf, np.inf)
    return ~((channel < first) | (channel > last))


def match_shots(path: str, records: Records, pairing: Pairing, whole: bool) -> ShotMatch:
    """Return the shot of each record. If they are not the `whole` file, doubt is no error."""
    lines, log = pairing.lines, pairing.log
    shots = stacked([line.shots | {"line": np.full(len(line), n)} for n, line in enumerate(lines)])
    point = shot_points({"record": records.number, "shot_point": records.shot_point})
    bad, line, doubts = np.zeros(len(point), bool), np.full(len(point), ""), list[str]()

    def by_record(listed: Numbers, source: str) -> Indices:
        if (rows := align(records.number, listed)) is None and whole:
            raise InputError(
                f"{path}: its record numbers run {len(runs(records.number))} times, and those of "
                f"{source} {len(runs(listed))} times, so they cannot be paired. Name each line "
                "after its file, or give a log with the columns file, line, record and shot_point."
            )
        return look_up(records.number, listed) if rows is None else rows

    in_log = np.zeros(len(log.rows["bad"]) if log else 0, bool)
    if log and len(in_log):
        rows = log.rows
        if log.numbers_records:
            entry = by_record(rows["record"], log.name)
            listed, logged = entry >= 0, rows["shot_point"][entry]
            in_log[entry[listed]] = True
            # The headers speak for records that the log lacks, if the two agree elsewhere.
            agree = np.all((logged == point) | np.isnan(logged), where=listed)
            only_changes = records.shot_point.any() and listed.mean() < 0.5
            point = np.where(listed, logged, point if agree or only_changes else np.nan)
            bad, line = listed & rows["bad"][entry], np.where(listed, rows["line_name"][entry], "")
        else:
            # Rows of other lines, or of a line that the navigation lacks, are not this file's.
            names = [line.name for line in lines]
            ours = (rows["line"] == "") | np.isin(rows["line_name"], names)
            marked, in_log = rows["bad"] & ours, ours & np.isin(rows["record"], records.number)
            bad = np.isin(records.number, rows["record"][marked])
            bad |= np.isin(point, rows["shot_point"][marked])

    row = np.full(len(point), -1)
    if "record" in shots:
        row = by_record(shots["record"], lines[0].path)
    # Records are surer than shot points, unless the log has numbered them or they do not fit.
    use_points = "record" not in shots or (log and log.numbers_records) or (row >= 0).mean() < 0.5
    if "shot_point" in shots and use_points:
        shot_names = np.array([line.name for line in lines])[shots["line"]]
        for name in np.unique(line):
            ours = np.flatnonzero(line == name)
            theirs = np.flatnonzero((shot_names == name) | (not name))
            found = _by_shot_point(path, point[ours], shots, shot_names, theirs, doubts)
            row[ours] = np.where(found < 0, -1, theirs[found])
    row[np.isnan(shots["source_x"] + shots["source_y"])[row]] = -1
    return ShotMatch(shots, row, bad, in_log, doubts)


def _by_shot_point(
    path: str,
    points: Numbers,
    shots: Columns,
    names: NDArray[np.str_],
    rows: Indices,
    doubts: list[str],
) -> Indices:
    """Return the place among `rows` of each shot point, or -1."""
    listed = shots["shot_point"][rows]
    values, counts = np.unique(listed[np.isin(listed, points)], return_counts=True)
    holders = np.unique(names[rows][np.isin(listed, values[counts > 1])]).tolist()
    if len(holders) > 1:
        raise InputError(
            f"{path}: its name matches no line of the navigation, and its shot points are on "
            f"several: {some_names(holders)}. Name the file after its line, or give a log with "
            "the columns line, record and shot_point."
        )
    if (found := align(points, listed)) is None:
        doubts.append(
            f"the navigation has shot point {listing(values[counts > 1])} more than once, and the "
            "last was used. Remove those that were shot again."
        )
    return look_up(points, listed) if found is None else found
