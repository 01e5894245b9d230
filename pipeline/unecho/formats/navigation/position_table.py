"""Navigation in a table with named columns: a row for each trace, each shot or each point."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.navigation.line import (
    Columns,
    Indices,
    Line,
    columns_digest,
    rows_by_name,
    shot_numbers,
)
from unecho.formats.paths import natural_order
from unecho.formats.storage import list_files
from unecho.formats.tables import Table, read_table
from unecho.formats.tables.headings import CABLE, CHANNEL, LINE, RECORD, SHOT_POINT
from unecho.formats.tables.times import SECONDS_A_DAY, TIME_NAMES, read_times
from unecho.geometry.columns import take

_MAX_BYTES = 1 << 30
_EXAMPLE = "line,shot_point,channel,source_x,source_y,receiver_x,receiver_y"
_ENDS = {
    "source_": "s|src|sou|source|shot|sp|gun|shotpoint|cos",
    "receiver_": "r|g|rec|rcv|rcvr|recv|receiver|group|grp|channel|chan|cable|streamer",
    "": "",
}
_AXES = {
    "x": "(utm|map|grid)?(x|e|east|eastings?)(coord(inate)?|utm|pos)?",
    "y": "(utm|map|grid)?(y|n|north|northings?)(coord(inate)?|utm|pos)?",
    "longitude": "lon|long|lng|longitude",
    "latitude": "lat|latitude",
    "depth": "depth",
}
NAMES = {
    "line": LINE,
    "record": RECORD,
    "shot_point": SHOT_POINT,
    "shot": "shots?",
    "channel": CHANNEL,
    "trace": "trace",
    "cable": CABLE,
    "group": "(receiver|rec)?(group|grp)|receiver|rcv",
    "gun": "gun(array)?|source|src|array",
    "kind": "(record|point|row)?(type|kind)",
    "water_depth": "(source)?(water(depth|bottom)|wd|bathymetry|swdep)",
    **{
        end + axis: f"({prefix})({axes})|({axes})({prefix})"
        for end, prefix in _ENDS.items()
        for axis, axes in _AXES.items()
    },
    **TIME_NAMES,
}
_ANGLE = re.compile(
    r"(?i)([NSEW+-]?)\s*(\d{1,3}(?:\.\d+)?)(?:[^\w.]+(\d\d?(?:\.\d+)?))?(?:[^\w.]+(\d\d?(?:\.\d+)?))?"
    r"\W*([NSEW]?)"
)


@dataclass(frozen=True, eq=False)
class _Positions:
    """A table's source rows and receiver rows, by line. Each row has its shot's numbers."""

    sources: dict[str, Columns]
    receivers: dict[str, Columns]
    geographic: bool
    unit: str | None


def read_position_tables(paths: Sequence[str]) -> list[Line]:
    """Return the lines in some tables. Sources and receivers may be in different ones."""
    lines, spare = [], dict[str, str]()
    for path in paths:
        table = _read(path, _version(path))
        for name, rows in table.sources.items():
            shots = _shots(path, rows)
            line = Line(name, path, shots, None, columns_digest(shots), unit=table.unit)
            line = replace(line, geographic=table.geographic)
            lines.append(_with_receivers(line, path) if name in table.receivers else line)
        spare |= {name: path for name in table.receivers if name not in table.sources}
    for name, path in spare.items():
        places = [
            i for i, line in enumerate(lines) if line.name == name and not line.read_receivers
        ]
        if len(places) != 1:
            raise InputError(
                f"{path}: it has receivers and no sources. Add columns such as source_x and "
                "source_y, or give a table of the same lines' sources as well."
            )
        lines[places[0]] = _with_receivers(lines[places[0]], path)
    return lines


def _version(path: str) -> object:
    return tuple(list_files(path))


def _with_receivers(line: Line, path: str) -> Line:
    table = _read(path, _version(path))
    if table.geographic != line.geographic:
        raise InputError(f"{path}: give sources and receivers both in degrees, or both on the map.")
    digest = line.digest + columns_digest(table.receivers[line.name])
    keys: list[str] = [key for key in ("record", "shot_point") if key in table.receivers[line.name]]
    if not (shared := {key: line.shots[key] for key in keys if key in line.shots}):
        raise InputError(f"{path}: number the shots as {line.path} does, by record or shot point.")
    read = partial(_read_receivers, path, line.name, shared)
    depths = tuple({"receiver_depth"} & table.receivers[line.name].keys())
    return replace(line, read_receivers=read, digest=digest, receiver_columns=depths)


def _shot_keys(rows: Columns, names: Sequence[str] = ("record", "shot_point")) -> NDArray:
    return np.sum([rows[n] * (1 if n == "record" else 1j) for n in names if n in rows], axis=0)


def _shots(path: str, rows: Columns) -> Columns:
    """Return each shot's first row. Its other rows must have the same source position."""
    _, first, shot = np.unique(_shot_keys(rows), return_index=True, return_inverse=True)
    for name in "source_x", "source_y":
        for row in np.flatnonzero(np.abs(rows[name] - rows[name][first][shot]) > 0)[:1]:
            number = shot_numbers(rows)[row]
            raise InputError(
                f"{path}: shot {number:g} has two source positions. Keep one; or, if the table "
                "holds several lines, add a column `line`."
            )
    return take(rows, np.sort(first))


def _read_receivers(path: str, name: str, shots: Columns, wanted: Indices) -> Columns:
    rows = _read(path, _version(path)).receivers[name]
    keys, row_keys = _shot_keys(shots)[wanted], _shot_keys(rows, list(shots))
    order = np.argsort(keys)
    place = order[np.searchsorted(keys, row_keys, sorter=order).clip(max=len(keys) - 1)]
    found = {n: v for n, v in rows.items() if n not in ("record", "shot_point")}
    return take(found | {"shot": wanted[place]}, keys[place] == row_keys)


@lru_cache(maxsize=2)
def _read(path: str, version: object) -> _Positions:
    table = read_table(path, "navigation file", NAMES, _EXAMPLE, max_bytes=_MAX_BYTES)
    table = _with_vague_headings_settled(table)
    shared = {key: table.numbers(key) for key in ("record", "shot_point") if key in table}
    geographic = not any(f"{end}x" in table for end in _ENDS)
    axes = ("longitude", "latitude") if geographic else ("x", "y")
    is_source = is_receiver = np.ones(len(table), bool)
    ends = {end: end for end in ("source_", "receiver_") if end + axes[0] in table}
    numbered = "channel" in table or "group" in table
    if not ends and "kind" in table:
        ends = {"source_": "", "receiver_": ""}
        kinds = np.array([cell[:1].upper() for cell in table.text("kind")])
        is_source, is_receiver = kinds == "S", np.isin(kinds, ("R", "G"))
    elif axes[0] in table:
        ends.setdefault("receiver_" if numbered and "receiver_" not in ends else "source_", "")
    if not shared or not ends or not len(table) or ("receiver_" in ends and not numbered):
        raise InputError(
            f"{path}: this is not P1/90 or SPS, and as a table it needs rows with a shot, a "
            f"position, and a channel for each receiver. Head it like `{_EXAMPLE}`; its headings "
            f"are {table.shown_headings}."
        )

    names = np.array(table.text("line") if "line" in table else [""] * len(table), str)
    found: dict[str, dict[str, Columns]] = {"source_": {}, "receiver_": {}}
    for end, prefix in ends.items():
        read = _degrees if geographic else partial(Table.numbers, blanks=True)
        columns = {
            end + xy: read(table, prefix + axis) for xy, axis in zip("xy", axes, strict=True)
        }
        # A bare "depth" beside a ship's position is as likely to be the water's.
        if prefix + "depth" in table and (prefix or numbered):
            columns[end + "depth"] = np.abs(table.numbers(prefix + "depth", blanks=True))
        elif end + "depth" in table:
            columns[end + "depth"] = np.abs(table.numbers(end + "depth", blanks=True))
        chosen = is_source if end == "source_" else is_receiver
        columns |= shared | (
            _source_columns(table) if end == "source_" else _numbering(table, chosen)
        )
        if chosen.any():
            columns = take(columns, chosen)
            found[end] = {n: take(columns, rows) for n, rows in rows_by_name(names[chosen]).items()}
    unit = table.heading(next(iter(ends.values())) + axes[0]).unit
    if unit == "km":
        raise InputError(f"{path}: the positions are in kilometres. Give metres or feet.")
    unit_name = "ft" if unit in ("ft", "feet") else "m" if re.match("m$|met", unit) else None
    return _Positions(found["source_"], found["receiver_"], geographic, unit_name)


def _with_vague_headings_settled(table: Table) -> Table:
    """Return the table with "shot" and "trace" standing for the columns that it lacks."""
    meant: dict[str | None, str] = {"shot": "record" if "shot_point" in table else "shot_point"}
    meant |= {"trace": "channel"}
    meant = {vague: name for vague, name in meant.items() if name not in table}
    return replace(
        table, headings=[replace(h, name=meant.get(h.name, h.name)) for h in table.headings]
    )


def _source_columns(table: Table) -> Columns:
    columns: Columns = {}
    if "gun" in table:
        columns["gun"] = _ranks(table.text("gun"))
    if "water_depth" in table:
        columns["source_water_depth"] = np.abs(table.numbers("water_depth", blanks=True))
    if "time" in table:
        try:
            seconds, dated = read_times(table)
        except InputError:  # Times serve only tides, which say so if there are none.
            return columns
        columns["time_of_day"] = seconds % SECONDS_A_DAY
        columns |= {"day_of_year": seconds // SECONDS_A_DAY + 1} if dated else {}
    return columns


def _numbering(table: Table, rows: NDArray[np.bool_]) -> Columns:
    """Return the columns that tell a shot's receivers apart."""
    name = "channel" if "channel" in table else "group"
    number = table.whole_numbers(name, blanks=True)
    for row in np.flatnonzero(np.isnan(number) & rows)[:1]:
        raise table.fault(row, f"the {name} is empty. Give a number.")
    if "cable" not in table:
        return {name: number, "cable": np.ones(len(table))}
    # Numbers that start again on each cable count its groups, whatever their heading.
    cable = _ranks(table.text("cable"))
    pairs = np.unique((cable + 1j * number)[rows])
    return {"cable": cable, name if len(pairs) == len(np.unique(pairs.imag)) else "group": number}


def _ranks(names: Sequence[str]) -> NDArray[np.float64]:
    """Return the names as numbers: themselves if they are numbers, or else their order from 1."""
    distinct = sorted(set(names) - {""}, key=natural_order)
    plain = all(re.fullmatch(r"\d{1,6}(\.0*)?", name) for name in distinct)
    ranks = {name: float(name) if plain else rank for rank, name in enumerate(distinct, 1)}
    return np.array([ranks.get(name, np.nan) for name in names], float)


def _degrees(table: Table, name: str) -> NDArray[np.float64]:
    """Return decimal degrees from cells such as -73.64, 73.64W or 73 38 23.7 W."""
    cells = table.text(name)
    if not re.search(r"(?i)[NSEW]\W*$|^[NSEW] ?\d|\d[^\d.,e\n]+\d", cells[0]):
        return table.numbers(name, blanks=True)
    values = np.full(len(cells), np.nan)
    for row, cell in enumerate(cells):
        if angle := _ANGLE.fullmatch(cell):
            size = sum(float(angle[2 + part] or 0) / 60**part for part in range(3))
            values[row] = -size if (angle[1] + angle[5]).upper() in ("S", "W", "-") else size
        elif cell:
            raise table.fault(row, f"{cell[:40]!r} is no angle. Give decimal degrees, as -73.6399.")
    return values
