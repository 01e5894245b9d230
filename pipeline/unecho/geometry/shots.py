"""The shots of a survey, collected from its traces a part at a time."""

from collections.abc import Iterable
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
        ("record", "<f8"),
        ("source", "<c16"),
        ("line", "<f8"),
        ("gun", "<f8"),
    ]
)
"""One shot. `key` is from `shot_keys`, and `source` is x + iy."""
Shots = NDArray[Any]

_MERGE_ROWS = 1 << 18


def shot_keys(traces: Columns, salt: float = 0) -> NDArray[np.uint64]:
    """A number that each trace shares with the others of its shot, and with no other trace.

    It is a hash of the record number and the source's position. `salt` tells apart the files
    of a survey that has no positions.
    """
    source = position(traces, "source")
    return hashed(traces["record"], source.real, source.imag, salt * ~np.isfinite(source))


def list_shots(keys: NDArray[np.uint64], traces: Columns) -> Shots:
    """The shots of some traces, as they first appear. Lines and guns are NaN unless given."""
    first = np.sort(np.unique(keys, return_index=True)[1])
    shots = np.zeros(len(first), SHOT)
    shots["key"], shots["record"] = keys[first], np.nan_to_num(traces["record"][first])
    shots["source"] = position(traces, "source")[first]
    for name in "line", "gun":
        shots[name] = traces[name][first] if name in traces else np.nan
    return shots


def merged_shots(parts: Iterable[Shots]) -> Shots:
    """The distinct shots of some lists, as they first appear. Only those are held at once."""

    def distinct() -> Shots:
        shots = np.concatenate(held)
        return shots[np.sort(np.unique(shots["key"], return_index=True)[1])]

    held, waiting = [np.zeros(0, SHOT)], 0
    for part in parts:
        held.append(part)
        waiting += len(part)
        if waiting > max(_MERGE_ROWS, len(held[0])):
            held, waiting = [distinct()], 0
    return distinct()


@dataclass(frozen=True, eq=False)
class ShotTable:
    """Every shot of a survey with its line and gun, in order of key."""

    shots: Shots

    @classmethod
    def of(cls, shots: Shots, *, in_order: bool) -> "ShotTable":
        """Work out the lines and guns that the shots lack.

        `in_order` says whether the files hold one shot after another.
        """
        shots = shots.copy()
        if len(shots) and np.isnan(shots["line"] + shots["gun"]).any():
            # A source position that wavers among the traces of a record makes no second shot.
            same = _same_shot(shots, in_order=in_order)
            distinct = shots[np.unique(same, return_index=True)[1]]
            order, line = find_lines(
                distinct["record"], distinct["source"], distinct["file"], in_order=in_order
            )
            if np.isfinite(given := distinct["line"][order]).all():
                order, line = order[np.argsort(given, kind="stable")], np.sort(given)
            found = np.empty((2, len(distinct)))
            found[0, order] = 1 + line
            for part in np.split(order, np.flatnonzero(np.diff(line)) + 1):
                found[1, part] = 1 + find_guns(distinct["source"][part])
            for name, values in zip(("line", "gun"), found[:, same], strict=True):
                shots[name] = np.where(np.isnan(shots[name]), values, shots[name])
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
        records = np.unique(np.column_stack([self.shots["record"], self.shots["line"]]), axis=0)
        if not (np.diff(records[:, 0]) == 0).any() or not records[:, 0].any():
            return 0
        return 10 ** max(5, len(str(int(np.abs(records[:, 0]).max()))))


def _same_shot(shots: Shots, *, in_order: bool) -> NDArray[np.intp]:
    """A number from 0 that the rows of one shot share, ascending as they first appear."""
    record = shots["record"]
    if in_order:
        return np.r_[0, np.cumsum(np.diff(record) != 0)]
    _, first, inverse = np.unique(record, return_index=True, return_inverse=True)
    if len(first) > 0.75 * len(record) or len(first) == 1:
        return np.argsort(np.argsort(first))[inverse]
    return np.arange(len(record))
