"""Match a file to a line by name, and records to rows by numbers that may start again."""

import os
import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from unecho.formats.navigation.line import Indices

Numbers = NDArray[np.float64]


def stem(path: str) -> str:
    """Return a file's name without its folder and suffix."""
    return re.sub(r"\.[A-Za-z][A-Za-z0-9]{0,4}$", "", os.path.basename(path.replace("\\", "/")))


def matching_name(file: str, names: Iterable[str]) -> str | None:
    """Return the one name that a file's name stands for, if there is one.

    Letter case, punctuation and leading zeros do not count. An equal name is best, then the
    longest that is part of the file's name, then one that holds the file's name, and last one
    with the same numbers, as L1001 has with line_1001.
    """
    own = _words(file)
    spelt = {name: _words(name) for name in names}
    spelt = {name: words for name, words in spelt.items() if words.strip()}
    numbers = re.findall(r"\d+", own)
    inside = {name: len(words) for name, words in spelt.items() if words in own}
    for found in (
        [name for name, words in spelt.items() if words.replace(" ", "") == own.replace(" ", "")],
        [name for name, length in inside.items() if length == max(inside.values())],
        [name for name, words in spelt.items() if own in words],
        [name for name, words in spelt.items() if numbers and re.findall(r"\d+", words) == numbers],
    ):
        if len(found) == 1:
            return found[0]
    return None


def _words(name: str) -> str:
    """Return the runs of letters and of digits, each between spaces."""
    words = re.findall(r"\d+|[^\W\d_]+", name.lower())
    return f" {' '.join(word.lstrip('0') or '0' for word in words)} "


def look_up(wanted: Numbers, listed: Numbers) -> Indices:
    """Return the last row of `listed` that holds each wanted number, or -1."""
    if not len(listed):
        return np.full(len(wanted), -1)
    order = np.argsort(listed, kind="stable")
    rows = order[np.searchsorted(listed, wanted, "right", order) - 1]
    return np.where(listed[rows] == wanted, rows, -1)


def align(wanted: Numbers, listed: Numbers) -> Indices | None:
    """Return the row of `listed` for each wanted number, or -1; None if that is in doubt.

    Where numbers start again, both lists must start again as often, and are matched run by run.
    """
    hits = listed[np.isin(listed, wanted)]
    if len(np.unique(hits)) == len(hits):
        return look_up(wanted, listed)
    ours, theirs = runs(wanted), runs(listed)
    if len(ours) != len(theirs):
        return None
    rows = np.full(len(wanted), -1)
    for own, other in zip(ours, theirs, strict=True):
        found = look_up(wanted[own], listed[other])
        rows[own] = np.where(found < 0, -1, other[found])
    return rows


def runs(numbers: Numbers) -> list[Indices]:
    """Split the rows that have a number wherever the numbers turn back and then repeat."""
    rows = np.flatnonzero(~np.isnan(numbers))
    starts, direction = [], 0.0
    for place, step in enumerate(np.sign(np.diff(numbers[rows])).tolist(), 1):
        turns = step == 0 or step == -direction
        starts += [place] * turns
        direction = 0 if turns else step
    found: list[Indices] = []
    for run in np.split(rows, starts):
        if found and not np.isin(numbers[run], numbers[found[-1]]).any():
            found[-1] = np.r_[found[-1], run]
        else:
            found.append(run)
    return found


def spans(numbers: Iterable[float] | Numbers) -> list[list[float]]:
    """Return the distinct numbers as [first, last] of each stretch of consecutive ones."""
    values = np.unique(np.fromiter(numbers, float))
    values = values[~np.isnan(values)]
    parts = np.split(values, np.flatnonzero(np.diff(values) != 1) + 1)
    return [[float(part[0]), float(part[-1])] for part in parts if len(part)]


def numbers_in(stretches: Iterable[list[float]]) -> Numbers:
    """Return the numbers that `spans` was given."""
    return np.concatenate([[], *(np.arange(first, last + 0.5) for first, last in stretches)])


def listing(numbers: Iterable[float] | Numbers, most: int = 12) -> str:
    """Return such as "7, 12-15 and 3 more"."""
    found = spans(numbers)
    shown = [f"{a:.12g}" if a == b else f"{a:.12g}-{b:.12g}" for a, b in found[:most]]
    more = sum(int(last - first) + 1 for first, last in found[most:])
    return ", ".join(shown) + (f" and {more:,} more" if more else "")
