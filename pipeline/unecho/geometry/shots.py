"""The shots of a survey, collected from its traces a part at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.geometry.columns import Columns, Values, hashed, position
from unecho.geometry.lines import find_guns, find_lines

SHOT = np.dtype(
    [
        ("key", "<u8"),
        ("file", "<i4"),
        ("traces", "<i4"),
        ("channel", "<f8"),
        ("record", "<f8"),
        ("shot_point", "<f8"),
        ("source", "<c16"),
        ("line", "<f8"),
        ("gun", "<f8"),
    ]
)
"""One shot. `key` is from `shot_keys`, `channel` is its least, and `source` is x + iy."""
Shots = NDArray[Any]


def shot_keys(traces: Columns) -> NDArray[np.uint64]:
    """A hash of each trace's record number and source position, which tells its shot."""
    return hashed(traces["record"], traces["source_x"], traces["source_y"])


def shot_keys_in_file(traces: Columns, salt: int) -> tuple[NDArray[np.uint64], bool]:
    """As `shot_keys` for consecutive traces, and whether they hold one shot after another.

    If they do, a run of one record number is a shot even where its source position wavers. A shot
    with no position is then told by its place in the file, which `salt` stands for.
    """
    keys, record = shot_keys(traces), traces["record"]
    starts = np.r_[True, record[1:] != record[:-1]][: len(keys)]
    if np.count_nonzero(starts) > 1.5 * len(np.unique(keys)):
        return keys, False
    moves = np.r_[True, keys[1:] != keys[:-1]][: len(keys)]
    starts = moves if np.count_nonzero(moves) <= 2 * np.count_nonzero(starts) else starts
    first = np.flatnonzero(starts)
    by_place = hashed(np.uint64(salt), traces["trace"][first])
    placed = np.isfinite(traces["source_x"][first])
    return np.where(placed, keys[first], by_place)[np.cumsum(starts) - 1], True


def list_shots(keys: NDArray[np.uint64], traces: Columns) -> Shots:
    """The shots of some traces, as they first appear. Lines and guns are NaN unless given."""
    runs = np.flatnonzero(np.r_[True, keys[1:] != keys[:-1]][: len(keys)])
    shots = np.zeros(len(runs), SHOT)
    shots["key"], shots["record"] = keys[runs], np.nan_to_num(traces["record"][runs])
    shots["source"], shots["traces"] = (
        position(traces, "source")[runs],
        np.diff(np.r_[runs, len(keys)]),
    )
    shots["channel"] = np.minimum.reduceat(np.nan_to_num(traces["channel"]), runs)
    for name in "line", "gun", "shot_point":
        shots[name] = traces[name][runs] if name in traces else np.nan
    return distinct_shots(shots)


def distinct_shots(shots: Shots) -> Shots:
    """One row for each key, as they first appear."""
    _, first, same = np.unique(shots["key"], return_index=True, return_inverse=True)
    distinct = shots[first]
    distinct["traces"] = np.bincount(same, shots["traces"], len(first))
    np.minimum.at(distinct["channel"], same, shots["channel"])
    return distinct[np.argsort(first)]


@dataclass(frozen=True, eq=False)
class ShotTable:
    """Every shot of a survey with its line and gun, in order of key."""

    shots: Shots

    @classmethod
    def of(cls, shots: Shots, *, in_order: bool, lines_by_file: bool = False) -> "ShotTable":
        """Work out the lines and guns that the shots lack.

        `in_order` says whether the files hold one shot after another. With `lines_by_file`, the
        lines that are given count from 1 in each file, and are numbered again through the survey.
        """
        if not len(shots):
            return cls(shots)
        shots, same = shots.copy(), _same_shot(shots, in_order=in_order)
        # A shot's position is that of most of its traces.
        by_size = np.argsort(-shots["traces"], kind="stable")
        distinct = shots[by_size[np.unique(same[by_size], return_index=True)[1]]]
        order, found_line = find_lines(
            distinct["record"], distinct["source"], distinct["file"], in_order=in_order
        )
        given, line = distinct["line"][order], 1.0 + found_line
        if lines_by_file:
            names = np.where(np.isnan(given), hashed(line), hashed(given, distinct["file"][order]))
            line = 1.0 + _as_they_appear(names)
        else:
            line = np.where(np.isnan(given), line, given)
        order, line = order[np.argsort(line, kind="stable")], np.sort(line)
        distinct["line"][order] = line
        for part in np.split(order, np.flatnonzero(np.diff(line)) + 1):
            if np.isnan(guns := distinct["gun"][part]).any():
                found = 1 + find_guns(distinct["source"][part])
                distinct["gun"][part] = np.where(np.isnan(guns), found, guns)
        shots["line"], shots["gun"] = distinct["line"][same], distinct["gun"][same]
        return cls(shots[np.argsort(shots["key"])])

    def column(self, name: str, keys: NDArray[np.uint64]) -> Values:
        """A field of `SHOT` for each key, and NaN for a key that the table lacks."""
        if not len(self.shots):
            return np.full(keys.shape, np.nan)
        rows = np.minimum(np.searchsorted(self.shots["key"], keys), len(self.shots) - 1)
        return np.where(self.shots["key"][rows] == keys, self.shots[name][rows], np.nan)

    def count(self, name: str) -> int:
        """How many lines or guns there are."""
        return max(1, len(np.unique(self.shots[name])))

    @property
    def line_factor(self) -> int:
        """The power of ten by which a line's number goes into its shots' labels.

        It is 0 unless two lines have a record number in common.
        """
        records = np.unique(self.shots["record"] + 1j * self.shots["line"]).real
        if not (np.diff(records) == 0).any() or len(np.unique(records)) < 2:
            return 0
        return int(10 ** max(5, len(str(int(np.abs(records).max())))))


def _as_they_appear(values: NDArray[Any]) -> NDArray[np.intp]:
    """A number from 0 for each distinct value, in the order in which they first appear."""
    _, first, inverse = np.unique(values, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[inverse]


def _same_shot(shots: Shots, *, in_order: bool) -> NDArray[np.intp]:
    """A number from 0 that the rows of one shot share, ascending as they first appear.

    A shot has several rows if some of its traces have other positions, or lie in other files.
    """
    record, channel = shots["record"], shots["channel"]
    by_record = _as_they_appear(record)
    if np.isnan(shots["source"]).all() or not by_record.any():
        # Files that share out the channels of every shot hold one line, and not one each.
        pairs = len(np.unique(record + 1j * channel))
        if not channel.any() or 2 * (len(shots) - pairs) <= len(shots) - by_record.max() - 1:
            return by_record
    if in_order:
        again = (np.diff(channel) == 0) & (channel[1:] != 0) & (shots["traces"][1:] > 1)
        return np.r_[0, np.cumsum((np.diff(record) != 0) | again)]
    by_size = np.argsort(-shots["traces"], kind="stable")
    largest = by_size[np.unique(by_record[by_size], return_index=True)[1]][by_record]
    few = shots["traces"] < np.maximum(2, shots["traces"][largest] / 4)
    return _as_they_appear(np.where(few, largest, np.arange(len(shots))))
