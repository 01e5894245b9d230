"""Dates and times of day in a table, as seconds."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np
from numpy.typing import NDArray

from unecho.formats.tables.table import Table

TIME_NAMES = {
    "time": r"(shot|gps|utc)?(date)?time(stamp|ofday)?|utc|hhmmss",
    "date": r"(shot)?date",
    "day": r"(julian|j)?day(ofyear)?|doy|jd",
}
"""The headings that `read_times` uses. Add them to the names that a table is read with."""

SECONDS_A_DAY = 86_400
_CLOCK = re.compile(
    r"(?:(?P<date>.*\d)[T\s]+)?(?P<h>\d{1,2}):(?P<m>[0-5]\d)(?::(?P<s>[0-6]\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[AP]M)?\s*(?:Z|UTC|GMT|\+00:?00)?",
    re.IGNORECASE,
)
_PACKED = re.compile(r"(?P<date>)(?P<h>\d\d)(?P<m>[0-5]\d)(?P<s>[0-5]\d(?:\.\d+)?)(?P<half>)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def read_times(table: Table) -> tuple[NDArray[np.float64], bool]:
    """Return each row's time in seconds, and whether the table gives days.

    Seconds count from the start of the year if it does, and from midnight if it does not.
    """
    seconds, dates = np.zeros(len(table)), []
    for row, cell in enumerate(table.text("time")):
        clock = _CLOCK.fullmatch(cell) or _PACKED.fullmatch(cell)
        if not clock or int(clock["h"]) > (12 if clock["half"] else 24):
            raise table.fault(
                row, f"the time is {cell[:40]!r}. Give UTC, as 14:30:05 or 2024-03-01 14:30:05."
            )
        hour = int(clock["h"])
        hour = hour % 12 + 12 * (clock["half"].upper() == "PM") if clock["half"] else hour
        seconds[row] = 3600 * hour + 60 * int(clock["m"])
        seconds[row] += float((clock["s"] or "0").replace(",", "."))
        dates.append(clock["date"] or "")
    if any(dates) or "date" in table:
        days = _days_of_year(table, dates if any(dates) else table.text("date"))
    elif "day" in table:
        days = table.whole_numbers("day")
    else:
        return seconds, False
    return seconds + (days - 1) * SECONDS_A_DAY, True


def _days_of_year(table: Table, dates: Sequence[str]) -> NDArray[np.float64]:
    """Return the day of the year of each date. All must have their parts in one order."""
    distinct = list(dict.fromkeys(dates))
    readings = [[_day_of_year(text, order) for text in distinct] for order in ("ymd", "dmy", "mdy")]
    possible = {tuple(days) for days in readings if all(days)}
    if len(possible) != 1:
        text = distinct[0 if possible else max(days.index(0) for days in readings)]
        problem = "could have its day or its month first" if possible else "cannot be read"
        raise table.fault(
            dates.index(text), f"the date {text[:40]!r} {problem}. Write dates as 2024-03-01."
        )
    days = dict(zip(distinct, possible.pop(), strict=True))
    return np.array([days[text] for text in dates], np.float64)


def _day_of_year(text: str, order: str) -> int:
    """Return a date's day of the year, or 0 if its parts cannot be in that order."""
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text.lower())
    parts = dict(zip(order, words := re.findall(r"\d+|[a-z]+", text), strict=False))
    if len(words) != 3 or (order == "ymd" and len(parts["y"]) != 4):
        return 0
    month = _MONTHS.index(parts["m"][:3]) + 1 if parts["m"][:3] in _MONTHS else parts["m"]
    try:
        year = int(parts["y"]) + 2000 * (len(parts["y"]) == 2)
        return date(year, int(month), int(parts["d"])).timetuple().tm_yday
    except (ValueError, OverflowError):
        return 0
