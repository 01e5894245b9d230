"""Coordinate systems: those that headers name, and latitudes and longitudes put on a map."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError
from unecho.formats.navigation.line import Columns, Indices, Line

WGS84 = "EPSG:4326"
_DATUMS = {
    r"WGS\W*(19)?84|World Geodetic System 1984": (4326, {"N": (32600, 1, 60), "S": (32700, 1, 60)}),
    r"WGS\W*(19)?72(?!\W*BE)": (4322, {"N": (32200, 1, 60), "S": (32300, 1, 60)}),
    r"ED\W*(19)?50|European( Datum)? 1950": (4230, {"N": (23000, 28, 38)}),
    r"ETRS\W*89|EUREF\W*89": (4258, {"N": (25800, 28, 37)}),
    r"NAD\W*(19)?27": (4267, {"N": (26700, 1, 22)}),
    r"NAD\W*(19)?83": (4269, {"N": (26900, 1, 23)}),
    r"GDA\W*(19)?94": (4283, {"S": (28300, 48, 58)}),
}
"""Each datum's EPSG code, and for each hemisphere that of UTM zone 0 and the zones that exist."""


def stated_system(
    said: Sequence[str], remarks: Sequence[str], metres: bool
) -> tuple[str | None, str | None]:
    """Return the map's system and its datum's, from a file's header records.

    `said` are the values of the datum, the projection, the zone and the central meridian.
    UTM on a common datum gets its EPSG code. Any other map is described in the header's words.
    """
    datum, projection, zone, meridian = said
    known = (codes for name, codes in _DATUMS.items() if re.match(name, datum, re.IGNORECASE))
    code, zones = next(known, (None, {}))
    geographic = f"EPSG:{code}" if code else None
    for remark in remarks:
        stated = re.search(r"(?i)EPSG\D{0,24}(\d{4,5})\b", remark)
        if stated and (len(stated[1]) == 5 or re.search(r"(?i)projected", remark)):
            return f"EPSG:{stated[1]}", geographic
    text = f"{zone} {projection}".upper()
    if metres and re.search(r"U\W?T\W?M|UNIVERSAL TRANS", text):
        number = re.search(r"(?<!\d)(\d\d?)(?!\d) *([NS](?![A-Z]))?", zone.upper()) or re.search(
            r"(?:ZONE|UTM) *(\d\d?) *([NS](?![A-Z]))?", text
        )
        south = "SOUTH" in text or (number and number[2] == "S") or zones.keys() == {"S"}
        base, first, last = zones.get("S" if south else "N", (0, 0, -1))
        if number and first <= int(number[1]) <= last:
            return f"EPSG:{base + int(number[1])}", geographic
    words = [" ".join(value.split()) for value in (datum[:12], projection, zone, meridian)]
    return ", ".join(filter(None, words)) if projection or zone else None, geographic


def on_one_map(lines: Sequence[Line], crs: str | None) -> list[Line]:
    """Return the lines in one map's coordinates, with its system and unit.

    `crs` is the user's choice, and overrules headers. With none, angles are projected to the
    system that the files state, or else to the UTM zone in which the first line lies.
    """
    for quality in ("crs", "unit") if crs is None else ("unit",):
        stated = {getattr(line, quality): line for line in lines if getattr(line, quality)}
        if len(stated) > 1:
            (one, first), (other, second), *_ = stated.items()
            raise InputError(
                f"{second.path}: its positions are in {other}, and those of {first.path} are in "
                f"{one}. Convert one; or, if a header is wrong, set input.navigation.crs."
            )
    unit = next((line.unit for line in lines if line.unit), None)
    given, crs = crs, crs or next((line.crs for line in lines if line.crs), None)
    angles = [line for line in lines if line.geographic]
    if angles and not given and not (crs or "").startswith("EPSG:"):
        if len(angles) < len(lines):
            raise InputError(
                f"{angles[0].path}: it has latitudes and longitudes, and other lines are on a map "
                "whose system is not known. Set input.navigation.crs, as in EPSG:32631."
            )
        crs = _utm_zone(angles[0])
    if crs and (given or angles):
        crs, unit = _checked_system(crs)
    return [replace(_projected(line, crs or ""), crs=crs, unit=unit) for line in lines]


def _utm_zone(line: Line) -> str:
    longitude, latitude = (np.nanmedian(line.shots[name]) for name in ("source_x", "source_y"))
    if np.isnan(longitude + latitude):
        raise InputError(f"{line.path}: line {line.name} has no positions. Check the file.")
    return f"EPSG:{(32600 if latitude >= 0 else 32700) + int((longitude + 180) % 360 // 6) + 1}"


def _checked_system(crs: str) -> tuple[str, str]:
    """Return a map system's usual name, and its unit."""
    pyproj = _pyproj()
    try:
        system = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        system = None
    if system is None or not system.is_projected:
        raise InputError(
            f"input.navigation.crs: {crs!r} is not a map projection that PROJ knows. Give the "
            "system of the eastings and northings, as in EPSG:32631."
        )
    return system.to_string(), "m" if system.axis_info[0].unit_conversion_factor > 0.5 else "ft"


def _projected(line: Line, crs: str) -> Line:
    if not line.geographic:
        return line
    project = partial(_project, line.path, line.datum or WGS84, crs)
    read = line.read_receivers and partial(_read_projected, line.read_receivers, project)
    return replace(line, shots=project("source", line.shots), read_receivers=read, geographic=False)


def _read_projected(
    read: Callable[[Indices], Columns], project: Callable[[str, Columns], Columns], shots: Indices
) -> Columns:
    return project("receiver", read(shots))


def _project(path: str, datum: str, crs: str, end: str, columns: Columns) -> Columns:
    longitude, latitude = columns[f"{end}_x"], columns[f"{end}_y"]
    if (wrong := (np.abs(latitude) > 90) | (np.abs(longitude) > 360)).any():
        raise InputError(
            f"{path}: no place has latitude {latitude[wrong][0]:g} and longitude "
            f"{longitude[wrong][0]:g}. Give decimal degrees, or head the columns x and y."
        )
    x, y = _transformer(datum, crs).transform(longitude, latitude)
    fixed = np.isfinite(x) & ((longitude != 0) | (latitude != 0))  # Loggers write 0, 0 for no fix.
    return columns | {
        f"{end}_x": np.where(fixed, x, np.nan),
        f"{end}_y": np.where(fixed, y, np.nan),
    }


def to_degrees(crs: str, x: Any, y: Any) -> tuple[Any, Any]:
    """Return the longitude and latitude, in WGS 84, of points on a map."""
    return _transformer(crs, WGS84).transform(x, y)


@cache
def _transformer(source: str, target: str) -> Any:
    return _pyproj().Transformer.from_crs(source, target, always_xy=True)


def _pyproj() -> Any:
    """Import pyproj, which is slow to load and which most surveys do not need."""
    import pyproj

    # Grids fetched on demand would make a result depend on the host that computed it.
    pyproj.network.set_network_enabled(False)
    return pyproj
