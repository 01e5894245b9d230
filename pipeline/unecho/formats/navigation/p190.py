"""UKOOA P1/90: a position record for each shot's source, and R records for its receiver groups.

A first pass keeps the S records and notes where each shot's R records lie. Those are parsed only
when their shots are merged, a few megabytes at a time.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.stream import Mapper
from unecho.core.survey import FOOT
from unecho.formats.navigation.fixed_columns import PARSED_BYTES, RecordFile, Records, clock_seconds
from unecho.formats.navigation.line import Columns, Indices, Line, rows_by_name, stacked
from unecho.formats.navigation.projection import stated_system
from unecho.geometry.columns import take

_TASK_BYTES = 1 << 26
_GROUP_COLUMNS = (2, 28, 54)
"""Where each of an R record's three groups begins."""


@dataclass(frozen=True)
class Header:
    """What the H records say of the other records."""

    crs: str | None
    datum: str | None
    unit: str
    height_scale: float
    """Turns heights into the unit of the map."""
    decimal_angle: float | None
    """Degrees in the unit of angle, or None for degrees, minutes and seconds."""

    @classmethod
    def read(cls, file: RecordFile) -> "Header":
        cards = [line for line in file.head() if re.match(r"H\d{4}", line)]
        values = {card[1:5]: card[32:].strip() for card in reversed(cards)}
        grid, height = (_metres(file, values.get(code, "")) for code in ("2000", "2001"))
        angle = values.get("2002", "")
        datum = values.get("1500") or values.get("1400", "")
        said = [values.get(code, "") for code in ("1800", "1900", "2200")]
        return cls(
            *stated_system([datum, *said], cards, metres=grid == 1),
            unit="m" if grid == 1 else "ft",
            height_scale=height / grid if "2001" in values else 1,
            decimal_angle=None if angle[:1] != "2" else 1 if "DEG" in angle.upper() else 0.9,
        )


def _metres(file: RecordFile, value: str) -> float:
    """Return the size of the unit that an H2000 or H2001 record names."""
    if re.search(r"(?i)f(ee|oo)?t|0?\.3048", value):
        return FOOT
    if value[:1] == "2" and not re.search(r"(?i)(?<![a-z])met(re|er)", value):
        raise InputError(
            f"{file.path}: the header gives {value[1:25].strip()!r} as a unit, and only metres and "
            "feet are read. Convert the file."
        )
    return 1.0


def read_p190(files: Sequence[RecordFile], mapper: Mapper = map) -> list[Line]:
    """Return the lines in some files. The work is shared out through `mapper`."""
    headers = {file: Header.read(file) for file in files}
    parts = [
        (file, header, start)
        for file, header in headers.items()
        for start in range(0, file.size, _TASK_BYTES)
    ]
    found: dict[RecordFile, list[Columns]] = {file: [] for file in files}
    for (file, _, _), shots in zip(parts, mapper(_read_sources, parts), strict=True):
        found[file].append(shots)
    lines = [line for file in files for line in _split_lines(file, headers[file], found[file])]
    return list(mapper(_finish_line, lines))


def _read_sources(part: tuple[RecordFile, Header, int]) -> Columns:
    """Return the S records that begin in one part of a file."""
    file, header, start = part
    records = file.records(start, start + _TASK_BYTES, b"S")
    # The name may run on into the three spare columns.
    shots: Columns = {"line": records.text(2, 16), "start": records.places}
    shots["shot_point"] = records.numbers(20, 25, "shot point")
    for row in np.flatnonzero(np.isnan(shots["shot_point"]))[:1]:
        raise records.fault(row, "this S record has no shot point in columns 20-25. Give it one.")
    return shots | {
        "source_x": records.numbers(47, 55, "easting", to_the_right=True),
        "source_y": records.numbers(56, 64, "northing", to_the_right=True),
        "longitude": _degrees(records, header, 36, 46),
        "latitude": _degrees(records, header, 26, 35),
        "gun": np.array(
            [int(c, 36) if c.isascii() and c.isalnum() else np.nan for c in records.text(18, 18)]
        ),
        "source_water_depth": _depths(records, header, 65, 70),
        "day_of_year": records.numbers(71, 73),
        "time_of_day": clock_seconds(records, 74),
    }


def _depths(records: Records, header: Header, first: int, last: int) -> NDArray[np.float64]:
    """Return depths in the unit of the map. Writers put 0 where they do not know."""
    depth = np.abs(records.numbers(first, last)) * header.height_scale
    return np.where(depth > 0, depth, np.nan)


def _degrees(records: Records, header: Header, first: int, last: int) -> NDArray[np.float64]:
    """Return the angle in a field whose last column is N, S, E or W."""
    if header.decimal_angle:
        angle = records.numbers(first, last - 1) * header.decimal_angle
    else:
        angle = records.numbers(first, last - 8) + records.numbers(last - 7, last - 6) / 60
        angle += records.numbers(last - 5, last - 1) / 3600
    return np.where(records.holds(last, b"SWsw"), -angle, angle)


def _split_lines(
    file: RecordFile, header: Header, parts: list[Columns]
) -> Iterator[tuple[RecordFile, Header, str, Columns]]:
    shots = stacked(parts)
    if not len(shots["start"]):
        raise InputError(
            f"{file.path}: this P1/90 file has no S records, which give the sources' positions. "
            "Ask for a source and receiver file, or give the positions as CSV."
        )
    shots["stop"] = np.r_[shots["start"][1:], file.size]
    for name, rows in rows_by_name(shots.pop("line")).items():
        yield file, header, name, take(shots, rows)


def _finish_line(found: tuple[RecordFile, Header, str, Columns]) -> Line:
    """Read through a line's records, for its digest and to see whether it has receivers."""
    file, header, name, shots = found
    starts, stops = shots.pop("start"), shots.pop("stop")
    running, has_receivers = hashlib.sha256(repr(header).encode()), False
    for rows in _adjoining(starts, stops, np.arange(len(starts))):
        text = file.read(starts[rows[0]], stops[rows[-1]])
        has_receivers = has_receivers or b"\nR" in text
        # What follows the line's last S or R record belongs to the next line.
        last = max(text.rfind(b"\nR"), text.rfind(b"\nS")) + 1
        running.update(text[:last] + text[last:].split(b"\n")[0].rstrip())
    angles = {"source_x": shots.pop("longitude"), "source_y": shots.pop("latitude")}
    geographic = not np.nan_to_num(shots["source_x"]).any() and not has_receivers
    return Line(
        name,
        file.path,
        shots | angles if geographic else shots,
        partial(_read_groups, file, header, starts, stops) if has_receivers else None,
        running.hexdigest()[:20],
        header.crs,
        header.unit,
        header.datum,
        geographic,
        ("receiver_depth",) * has_receivers,
    )


def _adjoining(starts: Indices, stops: Indices, shots: Indices) -> list[Indices]:
    """Split some shots into runs that lie together in the file, and are small enough to parse."""
    apart = starts[shots[1:]] != stops[shots[:-1]]
    full = np.diff(np.cumsum(np.r_[0, (stops - starts)[shots[:-1]]]) // PARSED_BYTES) > 0
    return np.split(shots, np.flatnonzero(apart | full) + 1)


def _read_groups(
    file: RecordFile, header: Header, starts: Indices, stops: Indices, shots: Indices
) -> Columns:
    """Return the groups of some shots. An R record belongs to the S record before it."""
    parts = []
    for rows in _adjoining(starts, stops, shots):
        records = file.records(starts[rows[0]], stops[rows[-1]], b"R")
        shot = rows[np.searchsorted(starts[rows], records.places) - 1].astype(np.int32)
        cable = records.chars[:, 79]
        if (unnamed := cable == ord(" ")).any() and not unnamed.all():
            raise records.fault(
                int(np.argmax(unnamed)),
                "this R record names no streamer in column 80, and others do. It may be cut short.",
            )
        for at in _GROUP_COLUMNS:
            group = records.numbers(at, at + 3, "group number")
            depth = _depths(records, header, at + 22, at + 25)
            part: Columns = {
                "shot": shot,
                "cable": cable,
                "group": group.astype(np.float32),
                "receiver_x": records.numbers(at + 4, at + 12, "easting", to_the_right=True),
                "receiver_y": records.numbers(at + 13, at + 21, "northing", to_the_right=True),
                "receiver_depth": depth,
            }
            # Writers fill an unused place with blanks or with zeros.
            used = ~np.isnan(group) & ((group != 0) | (np.abs(part["receiver_y"]) > 0))
            parts.append(part if used.all() else take(part, used))
    return stacked(parts)
