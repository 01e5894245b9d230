"""Lists that name traces by line, shot, cable, channel or bin: kill lists and tables of statics."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.tables import Table, headings, read_table
from unecho.geometry.columns import hashed

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Row = dict[str, list[tuple[float, float]]]
"""For each key, the inclusive ranges that a row of a list names."""

KEYS = {
    "line": headings.LINE,
    "shot_point": headings.SHOT_POINT,
    "shot": f"shots?|{headings.RECORD}",
    "gun": r"guns?|array",
    "cable": headings.CABLE,
    "channel": f"{headings.CHANNEL}|receivers?|groups?",
    "cdp": r"cdps?|cmp",
    "inline": r"inline|iline|il",
    "crossline": r"crossline|xline|xl",
    "offset": r"offsets?(m|ft)?",
}
"""The pattern of each key's heading."""

_MAX_BYTES, _MAX_RULES = 64 * 2**20, 2_000_000
_NUMBER = r"[-+]?\d{1,15}(?:[.,](?!000\b)0+)?"
_RANGE = re.compile(rf"({_NUMBER})(?:\s*(?:-|\.\.|to)\s*({_NUMBER}))?")
_DASHES = str.maketrans({"\u2013": "-", "\u2014": "-", "\u2212": "-", "\xa0": " "})
_ANY = (-np.inf, np.inf)


@dataclass(frozen=True, eq=False)
class TraceList:
    """Rules, each with an inclusive range for every key. A row with several ranges has several."""

    keys: tuple[str, ...]
    low: Floats
    high: Floats
    """(rule, key); infinite where a rule takes any value."""
    rows: Indices
    """(rule,): the row that each comes from."""

    def __len__(self) -> int:
        return len(self.rows)

    def matches(self, values: Floats) -> tuple[Indices, Indices]:
        """Return each pair of a trace and a rule that it meets, from (trace, key) values."""
        values = np.nan_to_num(values, nan=-1e300)  # An unknown value meets only `all`.
        single, ranged = self._index
        pairs = [np.zeros((2, 0), np.intp)]
        for named, codes, rules in single:
            wanted = np.broadcast_to(hashed(*values.T[named]), len(values))
            first, stop = np.searchsorted(codes, wanted), np.searchsorted(codes, wanted, "right")
            for repeat in range((stop - first).max(initial=0)):
                traces = np.flatnonzero(first + repeat < stop)
                pairs.append(np.stack([traces, rules[first[traces] + repeat]]))
        least, most = values.min(axis=0, initial=np.inf), values.max(axis=0, initial=-np.inf)
        for rule in ranged[((self.low[ranged] <= most) & (self.high[ranged] >= least)).all(axis=1)]:
            inside = ((values >= self.low[rule]) & (values <= self.high[rule])).all(axis=1)
            pairs.append(np.stack([np.flatnonzero(inside), np.full(inside.sum(), rule)]))
        traces, rules = np.concatenate(pairs, axis=1)
        return traces, rules

    @cached_property
    def _index(self) -> tuple[list[tuple[Any, Any, Indices]], Indices]:
        """The rules with single values, sorted by their hashes for each set of keys; the others."""
        named = np.isfinite(self.low)
        is_single = ((self.low == self.high) | ~named).all(axis=1)
        single = []
        for keys in np.unique(named[is_single], axis=0):
            rules = np.flatnonzero(is_single & (named == keys).all(axis=1))
            codes = np.broadcast_to(hashed(*self.low[rules].T[keys]), len(rules))
            single.append((keys, np.sort(codes), rules[np.argsort(codes)]))
        return single, np.flatnonzero(~is_single)

    def describe(self, rule: int) -> str:
        """Return words such as "shot 204, channel 10 to 20"."""
        ranges = zip(self.keys, self.low[rule], self.high[rule], strict=True)
        return ", ".join(
            f"{key.replace('_', ' ')} {low:.0f}" + f" to {high:.0f}" * bool(high > low)
            for key, low, high in ranges
            if np.isfinite(low)
        )


def inline_kill_list(entries: Sequence[Mapping[str, Any]]) -> TraceList:
    """Read entries such as `{"shot": 204, "channel": [7, "10-20"]}`. Raises ValueError."""
    rows = []
    for entry in entries:
        row: Row = {}
        for name, given in entry.items():
            if (key := headings.read_heading(str(name), KEYS).name) is None:
                raise ValueError(f"{name!r} is not a key of a kill list. Use {', '.join(KEYS)}")
            parts = given if isinstance(given, list | tuple) else [given]
            row[key] = [span for part in parts for span in _ranges(str(part), key)]
        rows.append(_not_every_trace(row))
    return _rules(rows)


def read_kill_list(path: str) -> TraceList:
    """Read a table whose heading names its columns. Columns of remarks are passed over."""
    table = read_table(path, "kill list", KEYS, "shot,channel", max_bytes=_MAX_BYTES)
    # To pass over a column of numbers could kill more traces than were meant.
    for heading, cells in zip(table.headings, table.columns, strict=True):
        for row, cell in enumerate(() if heading.name else cells):
            if _RANGE.fullmatch(cell):
                raise table.fault(
                    row,
                    f"{cell} is in the column {heading.text!r}, which cannot be matched. Use the "
                    f"columns {', '.join(KEYS)}, and put any other number in words or remove it.",
                )
    return listed_traces(table, every_trace=False)


def listed_traces(table: Table, *, every_trace: bool = True) -> TraceList:
    """Read the columns of a table that are in `KEYS`. `every_trace` allows a row to name all."""
    columns = {key: table.text(key) for key in KEYS if key in table}
    rows = []
    for number in range(len(table)):
        try:
            row = {
                key: _ranges(cells[number].split(" #")[0], key) for key, cells in columns.items()
            }
            rows.append(row if every_trace else _not_every_trace(row))
        except ValueError as error:
            raise table.fault(number, f"{error}.") from None
    try:
        return _rules(rows)
    except ValueError as error:
        raise InputError(f"{table.path}: {error}.") from None


def _ranges(cell: str, key: str) -> list[tuple[float, float]]:
    if cell.isdecimal():
        return [(float(cell), float(cell))]
    text = cell.translate(_DASHES).strip(" '").lower()
    if text in ("all", "*"):
        return [_ANY]
    if key == "offset" and re.fullmatch(r"[-+]?\d{1,15}[.,](\d{1,2}|\d{4,})", text):
        return [(round(float(text.replace(",", "."))),) * 2]
    # NumPy saves 1204 as 1.204000e+03. A spreadsheet's 1.20E+03 has lost digits, and is refused.
    written = re.fullmatch(r"-?\d\.?(\d*)e\+(\d\d)", text)
    if written and len(written[1]) >= int(written[2]) and float(text).is_integer():
        return [(float(text), float(text))]
    spans = []
    for part in [text] if _RANGE.fullmatch(text) else re.split(r"[,;]\s+|;", text):
        if not (match := _RANGE.fullmatch(part)):
            counting = f". {key.title()}s count from 1" * (key in ("line", "cable", "gun"))
            raise ValueError(
                f"the {key} is {cell[:40]!r}. Give a whole number, a range such as 10-20, or "
                f"`all`{counting}"
            )
        low, high = (float(end.replace(",", ".")) for end in (match[1], match[2] or match[1]))
        if low > high:
            raise ValueError(f"the {key} range {part} runs backwards. Put the smaller number first")
        spans.append((low, high))
    return spans


def _not_every_trace(row: Row) -> Row:
    if all(_ANY in spans for spans in row.values()):
        raise ValueError("this would kill every trace. Name a shot or a channel")
    return row


def _rules(rows: list[Row]) -> TraceList:
    keys = tuple(key for key in KEYS if any(row.get(key, [_ANY]) != [_ANY] for row in rows))
    each = (
        (number, rule)
        for number, row in enumerate(rows)
        for rule in itertools.product(*(row.get(key, [_ANY]) for key in keys))
    )
    rules = list(itertools.islice(each, _MAX_RULES + 1))
    if len(rules) > _MAX_RULES:
        raise ValueError(f"a list may have at most {_MAX_RULES:,} entries. Use ranges")
    bounds = np.array([rule for _, rule in rules], float).reshape(len(rules), len(keys), 2)
    numbers = np.array([number for number, _ in rules], np.intp)
    return TraceList(keys, bounds[..., 0], bounds[..., 1], numbers)
