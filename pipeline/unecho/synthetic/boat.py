"""A modelled survey as it comes off the boat: its records, P1/90 files and observer's log."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.formats.navigation.projection import to_degrees
from unecho.synthetic.earth import Floats
from unecho.synthetic.model import Model
from unecho.synthetic.recipe import Boat

_FIRST_RECORD, _FIRST_SHOT_POINT = 101, 1001
_SPEED, _TURN = 2.5, 3 * 3600
"""The ship's speed in m/s, and the seconds that it takes between two lines."""
_START = 120 * 86_400 + 6 * 3600
"""Seconds of the year at the first shot."""
_CABLE_NAMES = "123456789ABCDEFGHIJKLMNOPQRSTUVWXYZ"


@dataclass(frozen=True, eq=False)
class SailLine:
    """The shots that were fired on one line, in order."""

    name: str
    number: NDArray[np.int64]
    """In the model, counted from 0."""
    shot_point: NDArray[np.int64]
    record: NDArray[np.int64]
    """The field record number, or 0 for a shot that was not recorded."""
    misfired: NDArray[np.bool_]


def sail_lines(model: Model, boat: Boat) -> list[SailLine]:
    """Return the lines. Records count on through the survey, and shot points follow the map."""
    number = np.arange(len(model))
    recorded, misfired = ~np.isin(number + 1, boat.missed), np.isin(number + 1, boat.misfires)
    record = (_FIRST_RECORD - 1 + np.cumsum(recorded)) * recorded
    point = _FIRST_SHOT_POINT + np.array([model.layout.station(n) for n in range(len(model))])
    parts = number.reshape(model.layout.spread.lines, -1)
    return [
        SailLine(f"line{n}", p, point[p], record[p], misfired[p]) for n, p in enumerate(parts, 1)
    ]


def on_map(boat: Boat, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    """Return eastings and northings, to the decimetre that P1/90 holds."""
    place = complex(*boat.origin) + (x + 1j * y) * np.exp(1j * np.radians(90 - boat.azimuth))
    return np.round(place.real, 1), np.round(place.imag, 1)


def observers_log(lines: list[SailLine]) -> str:
    rows = ["line,record,shot_point,status"]
    for line in lines:
        for record, point, misfired in zip(
            line.record, line.shot_point, line.misfired, strict=True
        ):
            status = "missed" if not record else "misfire" if misfired else "ok"
            rows.append(f"{line.name},{record or ''},{point},{status}")
    return "\n".join([*rows, ""])


def p190(model: Model, boat: Boat, line: SailLine) -> str:
    """Return a line's P1/90 file: an S record for each shot, and then its R records."""
    layout, zone = model.layout, abs(boat.utm_zone)
    hemisphere, base = ("NORTHERN", 32600) if boat.utm_zone > 0 else ("SOUTHERN", 32700)
    header = {
        "H0100SURVEY AREA": "Synthetic survey, ray-traced by unecho synth",
        "H0202TAPE VERSION": "UKOOA P1/90",
        "H0800COORDINATE LOCATION": "CENTRE OF SOURCE",
        "H1100RECEIVER GROUPS PER SHOT": f"{layout.traces:4d}",
        "H1500GEODETIC DATUM AS PLOTTED": "WGS-84      WGS-84       6378137.000 298.2572236",
        "H1800PROJECTION TYPE": "001 UNIVERSAL TRANSVERSE MERCATOR",
        "H1900PROJECTION ZONE": f"ZONE {zone} {hemisphere} HEMISPHERE",
        "H2000GRID UNITS": "1METRES                   1.000000000000",
        "H2001HEIGHT UNITS": "1METRES                   1.000000000000",
        "H2002ANGULAR UNITS": "1DEGREES",
    }
    cards = [f"{label:<32}{value}" for label, value in header.items()]
    for number, point in zip(line.number.tolist(), line.shot_point, strict=True):
        at = layout.positions(number)
        x, y = on_map(boat, at.source_x[0], at.source_y[0])
        longitude, latitude = to_degrees(f"EPSG:{base + zone}", x, y)
        depth = model.water_depth(at.source_x[0], at.source_y[0])
        sailed = number * layout.spread.spacing / _SPEED + number // layout.spread.count * _TURN
        day, second = divmod(round(_START + sailed), 86_400)
        cards.append(
            f"S{line.name:<15}1{layout.gun(number) + 1} {point:6d}{_angle(latitude, 'NS'):>10}"
            f"{_angle(longitude, 'EW'):>11}{x:9.1f}{y:9.1f}{depth:6.1f}{day % 365 + 1:3d}"
            f"{second // 3600:02d}{second // 60 % 60:02d}{second % 60:02d}"
        )
        groups = np.reshape(on_map(boat, at.receiver_x, at.receiver_y), (2, len(layout.cables), -1))
        for name, (east, north) in zip(_CABLE_NAMES, groups.swapaxes(0, 1), strict=False):
            places = [f"{n + 1:4d}{east[n]:9.1f}{north[n]:9.1f}    " for n in range(len(east))]
            cards += [f"R{''.join(places[n : n + 3]):<78}{name}" for n in range(0, len(places), 3)]
    return "".join(f"{card:<80}\n" for card in cards)


def _angle(degrees: float, sides: str) -> str:
    minutes, hundredths = divmod(round(abs(degrees) * 360_000), 6000)
    return f"{minutes // 60}{minutes % 60:02d}{hundredths / 100:05.2f}{sides[int(degrees < 0)]}"
