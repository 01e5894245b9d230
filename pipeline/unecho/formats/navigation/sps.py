"""SPS, revisions 0 and 2.1: source points (S), receiver points (R), and their relation (X)."""

import re
from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.fixed_columns import RecordFile, Records, clock_seconds
from unecho.formats.navigation.line import (
    Columns,
    Indices,
    Line,
    columns_digest,
    rows_by_name,
    stacked,
)
from unecho.formats.navigation.matching import stem
from unecho.formats.navigation.projection import stated_system
from unecho.geometry.columns import take

FIELDS = {
    "line": ((2, 17), (2, 11)),
    "point": ((18, 25), (12, 21)),
    "index": ((26, 26), (24, 24)),
    "depth": ((33, 36), (31, 34)),
    "water_depth": ((43, 46), (41, 46)),
    "easting": ((47, 55), (47, 55)),
    "northing": ((56, 65), (56, 65)),
    "elevation": ((66, 71), (66, 71)),
    "record": ((8, 11), (8, 15)),
    "source_line": ((14, 29), (18, 27)),
    "source_point": ((30, 37), (28, 37)),
    "source_index": ((38, 38), (38, 38)),
    "first_channel": ((39, 42), (39, 43)),
    "last_channel": ((43, 46), (44, 48)),
    "channel_step": ((47, 47), (49, 49)),
    "receiver_line": ((48, 63), (50, 59)),
    "first_receiver": ((64, 71), (60, 69)),
    "last_receiver": ((72, 79), (70, 79)),
    "receiver_index": ((80, 80), (80, 80)),
}
"""The first and last column of each field, in revision 0 and in revision 2.1."""
_POINT_FIELDS, _RELATION_FIELDS = list(FIELDS)[:8], list(FIELDS)[8:]
_ONE_IF_BLANK = ("index", "source_index", "receiver_index", "channel_step")
_HEIGHTS = ("depth", "water_depth", "elevation")

Overrides = Mapping[str, tuple[int, int]]


def read_sps(files: Sequence[RecordFile], overrides: Overrides) -> list[Line]:
    """Return one line for each source line. `overrides` moves fields to other columns."""
    read = {file: {k: _read_records(file, k, overrides) for k in "SRX"} for file in files}
    # Where each name has its own S, R and X files, their points are numbered on their own too.
    sets = [
        [file for file in files if stem(file.path) == name]
        for name in dict.fromkeys(stem(file.path) for file in files)
    ]
    if not all(any(read[file][k] for file in own) for own in sets for k in "SRX"):
        sets = [list(files)]
    return [
        line
        for own in sets
        for line in _lines(
            own, {k: [part for file in own for part in read[file][k]] for k in "SRX"}
        )
    ]


def _lines(files: list[RecordFile], found: dict[str, list[Columns]]) -> list[Line]:
    if not found["S"] or bool(found["R"]) != bool(found["X"]):
        missing = " or ".join(letter for letter, parts in found.items() if not parts)
        raise InputError(
            f"{files[0].path}: the SPS navigation has no {missing} records. Give the S, R and X "
            "files together, as a list or a pattern."
        )
    path, system = files[0].path, _header(files[0])
    sources = stacked(found["S"])
    if not found["X"]:
        alone = {n: _shots(sources, rows) for n, rows in rows_by_name(sources["line"]).items()}
        return [
            Line(n, path, shots, None, columns_digest(shots), *system) for n, shots in alone.items()
        ]

    relations, receivers = stacked(found["X"]), stacked(found["R"])
    find_source, find_receiver = _Points(path, "S", sources), _Points(path, "R", receivers)
    lines = []
    for name, rows in rows_by_name(relations["source_line"]).items():
        spreads = take(relations, rows)
        keys = np.array([spreads[key] for key in ("record", "source_point", "source_index")])
        is_new = np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)]
        spreads["shot"], first = np.cumsum(is_new) - 1, take(spreads, is_new)
        source = find_source(first["source_line"], first["source_point"], first["source_index"])
        shots = _shots(sources, source) | {"record": first["record"]}
        shots["shot_point"] = first["source_point"]
        read = partial(_expand, spreads, find_receiver)
        digest = columns_digest(shots, read(np.arange(len(source))))
        heights = "receiver_depth", "receiver_elevation"
        lines.append(Line(name, path, shots, read, digest, *system, receiver_columns=heights))
    return lines


def _header(file: RecordFile) -> tuple[str | None, str | None]:
    """Return the coordinate system and the unit that the H records state."""
    cards = [line for line in file.head() if re.match(r"H\d\d", line)]
    values = {card[1:4].strip(): card[32:].strip(" ;") for card in reversed(cards)}
    grid_unit = values.get("20", "").upper()
    unit = "ft" if re.search("F(EE|OO)?T", grid_unit) else "m" if "MET" in grid_unit else None
    said = [values.get(code, "") for code in ("12", "18", "19", "220")]
    return stated_system(said, cards, metres=unit != "ft")[0], unit


def _read_records(file: RecordFile, letter: str, overrides: Overrides) -> list[Columns]:
    """Return a file's records of one kind, if it has any."""
    records = file.records(0, file.size, letter.encode())
    # Remarks that happen to begin with the letter have no numbers where the records have.
    digits = (records.chars[:, 38:] >= ord("0")) & (records.chars[:, 38:] <= ord("9"))
    words = (records.chars[:, 38:46] >= ord("a")).any(axis=1)
    records = records.take(np.flatnonzero(digits.any(axis=1) & ~words))
    if not len(records):
        return []
    revision = _is_revision_2(records, letter)
    columns: Columns = {}
    for name in _RELATION_FIELDS if letter == "X" else _POINT_FIELDS:
        first, last = overrides.get(name, FIELDS[name][revision])
        if name.endswith("line"):
            columns[name] = _line_names(records.text(first, last))
            continue
        checked = name not in (*_HEIGHTS, *_ONE_IF_BLANK)
        label = name.replace("_", " ")
        columns[name] = records.numbers(first, last, label if checked else None, name == "northing")
        if name in _ONE_IF_BLANK:
            columns[name] = np.fmax(columns[name], 1)
        elif name in _HEIGHTS:  # Writers put 0 where they do not know.
            columns[name][columns[name] == 0] = np.nan
        elif name not in ("easting", "northing") and (blank := np.isnan(columns[name])).any():
            raise records.fault(
                int(np.argmax(blank)),
                f"the {label}, in columns {first}-{last}, is blank. Fill it in, or say where it "
                "is with input.navigation.sps_columns.",
            )
    if letter == "S":
        columns |= {
            "day_of_year": records.numbers(72, 74),
            "time_of_day": clock_seconds(records, 75),
        }
    return [columns]


def _is_revision_2(records: Records, letter: str) -> bool:
    """Whether numbers end where revision 2.1 has them end. Headers often name the wrong one."""
    ends = (15, 27, 37, 43, 48) if letter == "X" else (11, 21)
    fits = np.all([records.holds(column, b"0123456789") for column in ends], axis=0)
    return bool(np.mean(fits & (records.holds(22, b" ") | (letter == "X"))) > 0.5)


def _line_names(names: NDArray[np.str_]) -> NDArray[np.str_]:
    """Return the names with numbers in one spelling, so that 100.00 is 100."""
    distinct, code = np.unique(names, return_inverse=True)
    plain = [f"{float(n):.12g}" if re.fullmatch(r"-?\d+\.\d*", n) else n for n in distinct]
    return np.array(plain, str)[code]


def _shots(sources: Columns, rows: Indices) -> Columns:
    """Return these source points as shots. A row of -1 is a point that the S records lack."""
    names = {
        "shot_point": "point",
        "source_x": "easting",
        "source_y": "northing",
        "source_depth": "depth",
        "source_elevation": "elevation",
        "source_water_depth": "water_depth",
        "day_of_year": "day_of_year",
        "time_of_day": "time_of_day",
    }
    return {ours: np.where(rows < 0, np.nan, sources[name][rows]) for ours, name in names.items()}


class _Points:
    """Finds S or R points by their line, number and index."""

    def __init__(self, path: str, letter: str, points: Columns) -> None:
        self.points, self.lines = points, np.unique(points["line"])
        keys = self._keys(points["line"], points["point"], points["index"])
        self.order = np.argsort(keys, kind="stable")
        self.keys = keys[self.order]
        place = (points["easting"] + 1j * points["northing"])[self.order]
        moved = (np.diff(self.keys) == 0) & (np.abs(np.diff(place)) > 0)
        for row in self.order[1:][moved][:1]:
            raise InputError(
                f"{path}: the SPS {letter} records give two positions for line "
                f"{points['line'][row]}, point {points['point'][row]:g}. Remove one, or give it "
                "another point index."
            )

    def _keys(self, line: NDArray[np.str_], point: NDArray, index: NDArray) -> NDArray[np.int64]:
        code = np.searchsorted(self.lines, line).clip(max=len(self.lines) - 1)
        code = np.where(self.lines[code] == line, code, -1)
        return (code << 44) + np.rint(point * 100).astype(np.int64) * 10 + index.astype(np.int64)

    def __call__(self, line: NDArray[np.str_], point: NDArray, index: NDArray) -> Indices:
        """Return each point's row, or -1."""
        keys = self._keys(line, point, index)
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.order[places], -1)


def _expand(spreads: Columns, find_receiver: _Points, shots: Indices) -> Columns:
    """Return one row for each channel that the X records of these shots name."""
    spreads = take(spreads, np.isin(spreads["shot"], shots))
    span = spreads["last_channel"] - spreads["first_channel"]
    counts = (np.abs(span) // spreads["channel_step"]).astype(int) + 1
    rows = take(spreads, np.repeat(np.arange(len(counts)), counts))
    step = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
    share = step / np.repeat(np.maximum(counts - 1, 1), counts)
    point = rows["first_receiver"] + share * (rows["last_receiver"] - rows["first_receiver"])
    found = find_receiver(rows["receiver_line"], point, rows["receiver_index"])
    direction = np.repeat(np.sign(span), counts)
    names = {"x": "easting", "y": "northing", "depth": "depth", "elevation": "elevation"}
    return {
        "shot": rows["shot"],
        "channel": rows["first_channel"] + direction * step * rows["channel_step"],
        # A shot's receiver lines are its cables, in the order of their channels.
        "cable": _cables(rows),
    } | {
        f"receiver_{ours}": np.where(found < 0, np.nan, find_receiver.points[name][found])
        for ours, name in names.items()
    }


def _cables(rows: Columns) -> Indices:
    changes = np.cumsum(np.r_[0, rows["receiver_line"][1:] != rows["receiver_line"][:-1]])
    return 1 + changes - changes[np.searchsorted(rows["shot"], rows["shot"])]
