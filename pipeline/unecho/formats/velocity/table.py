"""Tables with one pick a row: where the picks start, and what each column holds."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from unecho.core.errors import InputError
from unecho.formats.tables.lines import TextFile, find_delimiter, is_blank, is_comment, split_cells
from unecho.formats.tables.numbers import looks_numeric
from unecho.formats.velocity import column_names as names
from unecho.formats.velocity.column_names import SKIP, Column
from unecho.formats.velocity.picks import RawPicks, best_keys, how_to_set
from unecho.formats.velocity.table_rows import read_rows
from unecho.formats.velocity.titles import NEEDS_RMS, check_titles

_BY_WIDTH = {
    2: ("time", "velocity"),
    3: ("cdp", "time", "velocity"),
    4: ("inline", "crossline", "time", "velocity"),
}
_NAME_THEM = "Add a header row such as cdp,time,velocity, or " + how_to_set(
    "columns", "[cdp, time, velocity]"
)
_TITLE_LINES = 1000
_INTERVAL = "interval or average ones, not stacking velocities"
_ADJECTIVES = r"rms|nmo|stacking|int(?:erval)?|dix|average|instantaneous|layer|(?:one|two|1|2).way"
_LEAST_COORDINATE = 100_000
"""No survey has both inline and crossline numbers as large, and most map coordinates are."""


def read_pick_table(
    source: TextFile,
    given: Sequence[str] | None,
    wanted: Collection[str],
    first_row: int | None = None,
) -> RawPicks:
    """The picks in a table. `wanted` are the survey's keys, for a table that offers several.

    `first_row` is the index of the first line of picks, where the caller knows it.
    """
    header_line, columns, start = (
        _find_start(source) if first_row is None else (None, [], first_row)
    )
    if start is None:
        if header_line is None and sum(not is_blank(line) for line in source.lines) > 1:
            raise InputError(
                f"{source.path}: there are no picks in it: it is not a table of numbers, nor an SU "
                "par, HANDVEL, VFUNC, V2, VELF or ProMAX file. Give rows of cdp,time,velocity."
            )
        return RawPicks(source.path, ("time", "velocity"))
    named = {column.role for column in columns}
    if (
        not {"time", "velocity"} <= named
        and len(columns) > len(re.split(r"[\s,;|]+", source.lines[start])) + 1
    ):
        header_line, columns = None, []  # a sentence that speaks of depth, and no header
    header = None if header_line is None else source.lines[header_line]
    delimiter = find_delimiter(source.lines[start], len(columns), header)
    width = len(split_cells(source.lines[start], delimiter))
    guessed = given is None and header_line is None
    if given is not None:
        columns = names.given_columns(given, source.path)
    elif header_line is None:
        columns = _guess_columns(source, start, width)
    else:
        columns = _with_unit_row(columns, source.lines[header_line + 1 : start], delimiter)
        if len(columns) == width + 1 and columns[0].role == SKIP and not delimiter:
            columns = columns[1:]

    roles = _roles(source, columns)
    keys = best_keys(roles, wanted)
    used = (*keys, "time", "velocity", *(r for r in ("eta", "heterogeneity") if r in roles))
    raw = RawPicks(source.path, used)
    _set_units(raw, source, columns, start)
    time, velocity = (columns[roles.index(role)] for role in ("time", "velocity"))
    raw.one_way = time.one_way
    if given is None:
        titles = [line for i, line in enumerate(source.lines[:start]) if i != header_line]
        titles += [line for line in source.lines[start:][-20:] if is_comment(line)]
        cure = f"remove it or {how_to_set('columns', '[cdp, time, velocity]')}"
        said = check_titles(source.path, titles, cure, rms=velocity.explicit, time=not guessed)
        raw.one_way = time.one_way if time.explicit else said
    read_rows(raw, source, start, roles, delimiter, header)
    if guessed:
        _check_guess(raw)
    return raw


def _find_start(source: TextFile) -> tuple[int | None, list[Column], int | None]:
    """The header's line, its columns, and the first row of picks, be it a good one or not."""
    header_line, columns = None, []
    start: int | None = None
    width = 0
    for index, line in enumerate(source.lines):
        if header_line is None and index > (_TITLE_LINES if start is None else start + 50):
            break
        if is_blank(line):
            continue
        if found := _header(line):
            if start is not None and len(found) == width:
                return index, found, start
            header_line, columns, start = index, found, None
        elif not is_comment(line):
            delimiter = find_delimiter(line, len(columns))
            cells = split_cells(line, delimiter)
            numeric = [looks_numeric(cell) for cell in cells if cell]
            if header_line is not None:
                # However it splits, a line of several numbers under the header is no title.
                several = sum(map(looks_numeric, re.split(r"[\s,;|]+", line)[:99])) > 1
                if several or (any(numeric) and (numeric[0] or len(cells) == len(columns))):
                    return header_line, columns, index
            # A title may hold numbers too, so look a little further for a header.
            elif start is None and sum(numeric) >= 2 and (numeric[0] or delimiter):
                start, width = index, len(cells)
    return header_line, columns, start


def _headings(line: str) -> list[list[str]]:
    """The ways to split a line into headings."""
    text = line[:2000].strip().lstrip("#*!%/ ")
    ways = [split_cells(text, mark) for mark in ";\t|," if mark in text]
    joined = re.sub(r"\s+(?=[(\[])", "", text)
    words = re.sub(
        rf"(?i)\b({_ADJECTIVES}) (?=vel|time)", lambda m: m[1].replace(" ", "") + "_", joined
    )
    return [*ways, words.split(), re.split(r"\s{2,}", joined)]


def _header(line: str) -> list[Column]:
    """The columns, if a line names one of time and one of velocity."""
    best: list[Column] = []
    for headings in _headings(line):
        columns = [names.column(heading) for heading in headings]
        roles = {column.role for column in columns}
        if roles & {"time", "depth"} and roles & {"velocity", "interval"}:
            known = sum(column.role != SKIP for column in columns)
            if best == [] and (3 * known >= len(columns) or re.search(r"[;,|\t]", line)):
                best = columns
    return best


def _with_unit_row(columns: list[Column], lines: Sequence[str], delimiter: str) -> list[Column]:
    """Add the units in a row under the header."""
    for line in lines:
        cells = split_cells(line.lstrip("#"), delimiter)
        for role, reads in ("time", names.time_unit), ("velocity", names.speed_unit):
            if len(cells) == len(columns):
                found = [c for c, col in zip(cells, columns, strict=True) if col.role == role]
            else:
                found = [cell for cell in cells if role == "time" or "/" in cell]
                found = [cell for cell in found if role != "time" or "/" not in cell]
            if unit := next((cell for cell in found if reads(cell)), None):
                columns = [
                    replace(c, unit=c.unit or unit) if c.role == role else c for c in columns
                ]
    return columns


def _guess_columns(source: TextFile, start: int, width: int) -> list[Column]:
    if width not in _BY_WIDTH:
        raise InputError(
            f"{source.path}, line {start + 1}: there are {width} columns, and no header that "
            f"names one of time and one of velocity. {_NAME_THEM}."
        )
    roles = _BY_WIDTH[width]
    above = next((line for line in reversed(source.lines[:start]) if not is_blank(line)), "")
    for headings in _headings(above):
        if len(headings) == width:
            # A header in part unknown, perhaps in another language, must agree as far as it goes.
            columns = [names.column(heading) for heading in headings]
            if any(c.role not in (SKIP, role) for c, role in zip(columns, roles, strict=True)):
                if is_comment(above) or not re.search(r"[;,|\t]", above):
                    break
                raise InputError(
                    f"{source.path}: the header {above.strip()[:80]!r} does not name a column of "
                    f"time and one of stacking velocity. {_NAME_THEM}."
                )
            units = [re.search(r"[(\[](.*?)[)\]]|$", heading) for heading in headings]
            return [
                replace(c, role=role, unit=c.unit or (c.role == SKIP and unit and unit[1]) or "")
                for c, role, unit in zip(columns, roles, units, strict=True)
            ]
    return [Column(role) for role in roles]


def _check_guess(raw: RawPicks) -> None:
    """Refuse a table without a header whose numbers do not bear out the usual order."""
    table = raw.table
    location, time, velocity = table[:, :-2], table[:, -2], table[:, -1]
    functions = len(np.unique(location, axis=0)) if raw.keys else 1
    if location.shape[1] == 2 and np.abs(location).min() >= _LEAST_COORDINATE:
        raise InputError(
            f"{raw.source}: there is no header, and the first two columns look like map "
            "coordinates. Add a header row such as cdp_x,cdp_y,time,velocity, or "
            f"{how_to_set('columns', '[cdp_x, cdp_y, time, velocity]')}."
        )
    in_km = np.median(velocity) < 30
    slow = velocity.min() < (1.3 if in_km else 1300)
    swapped = (slow and (time.min() >= 1400 or 1.4 <= time.min() < 9)) or (
        in_km and time.min() >= 300
    )
    if swapped or (len(table) > 2 and functions > 0.6 * len(table)) or (location % 1).any():
        raise InputError(
            f"{raw.source}: there is no header, and the numbers do not look like "
            f"{','.join(raw.columns)}. {_NAME_THEM}."
        )


def _roles(source: TextFile, columns: list[Column]) -> list[str]:
    roles = [column.role for column in columns]
    if "line" in roles and "crossline" in roles and "inline" not in roles:
        roles[roles.index("line")] = "inline"
    for role, other, what in ("time", "depth", "depths"), ("velocity", "interval", _INTERVAL):
        if role not in roles:
            cause = f"its {'picks are at' if role == 'time' else 'velocities are'} {what}"
            raise InputError(
                f"{source.path}: {cause if other in roles else f'no column is {role}'}. "
                f"{NEEDS_RMS} If the heading is wrong, "
                f"{how_to_set('columns', '[cdp, time, velocity]')}."
            )
    for role in set(roles) - {SKIP, "depth", "interval", "unit"}:
        if roles.count(role) > 1:
            raise InputError(
                f"{source.path}: {roles.count(role)} columns could be the {role}. Remove one, or "
                f"{how_to_set('columns', '[cdp, time, velocity, skip]')}."
            )
    if ("inline" in roles) != ("crossline" in roles) and "cdp" not in roles:
        raise InputError(f"{source.path}: inline and crossline go together. {_NAME_THEM}.")
    return roles


def _set_units(raw: RawPicks, source: TextFile, columns: list[Column], start: int) -> None:
    stated = {column.role: column.unit for column in columns}
    raw.time_unit = names.time_unit(stated["time"])
    raw.unit = names.speed_unit(stated["velocity"]) or names.stated_speed_unit(source.lines[:start])
    for role, option, known in ("time", "time_unit", raw.time_unit), ("velocity", "unit", raw.unit):
        if stated[role] and not known:
            raw.unknown_units[option] = stated[role]
