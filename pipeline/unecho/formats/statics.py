"""A table of statics: by line, shot, gun, cable or channel, or by the time of day."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.core.survey import FOOT
from unecho.formats.tables import Table, read_table
from unecho.formats.tables.headings import MILLISECONDS
from unecho.formats.tables.times import SECONDS_A_DAY, TIME_NAMES, read_times
from unecho.formats.trace_lists import KEYS, TraceList, listed_traces

Floats = NDArray[np.float64]

_SHIFT = r"(static|shift|correction|corr|stat)"
_VALUES = {
    "source_static": rf"(source|src|shot|gun){_SHIFT}(ms)?|sstat",
    "receiver_static": rf"(receiver|rcv|rec|group|cable){_SHIFT}(ms)?|gstat",
    "static": rf"(total|time|tide|tidal)?{_SHIFT}(ms)?|statics|tstat|ms|(tide|time)ms",
    "tide": r"tide(height|level)?|height|(sea|water)level",
}
_MILLISECONDS = {"": 1, **MILLISECONDS}
_METRES = {"": None, "cm": 0.01, "ft": FOOT, "feet": FOOT} | {
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), 1.0),
}


@dataclass(frozen=True, eq=False)
class Statics:
    """The rows of a table. Every shift is in ms, and a positive one makes events later."""

    traces: TraceList
    shifts: Floats
    """(row, 3): the source's part, the receiver's, and what belongs to neither."""
    tide: Floats
    """(row,): the sea's height above the datum."""
    tide_unit: float | None
    """In metres. None stands for the survey's unit."""
    times: Floats | None
    """(row,): seconds from the start of the year if `dated`, or else from midnight."""
    dated: bool


def read_statics(path: str) -> Statics:
    """Read a table that has one or more of the `KEYS` or a time, and a static or a tide."""
    table = read_table(path, "statics table", _VALUES | KEYS | TIME_NAMES, "shot,static_ms")
    if not len(table) or not any(name in table for name in _VALUES):
        raise InputError(
            f"{path}: the table has no statics. Give it rows, under a heading such as "
            "`shot,static_ms` or `time,tide_m`."
        )
    traces, times, dated = listed_traces(table), None, False
    # Beside a shot's number, its time is only a remark.
    if "time" in table and not {"shot", "shot_point"} & set(traces.keys):
        times, dated = _read_times(table)
    elif not any(key in table for key in KEYS):
        raise InputError(
            f"{path}: no column says which traces a row is for. Head one with time, "
            f"{', '.join(KEYS)}."
        )

    def column(name: str, units: dict[str, float | None]) -> tuple[Floats, float | None]:
        if name not in table:
            return np.zeros(len(table)), None
        if (heading := table.heading(name)).unit not in units:
            example = "tide_m, or static_ms" if name == "tide" else f"{name}_ms"
            raise InputError(f"{path}: the unit of {heading.text!r} does not fit. Use {example}.")
        return table.numbers(name), units[heading.unit]

    parts = [column(name, {**_MILLISECONDS}) for name in list(_VALUES)[:3]]
    shifts = np.stack([values * (unit or 1) for values, unit in parts], axis=1)
    tide, unit = column("tide", _METRES)
    if "static" in table:
        # A static beside its parts, or beside the tide, is taken for their total.
        shifts[:, 2] -= shifts[:, :2].sum(axis=1)
        tide = np.zeros(len(table))
    traces = _without_repeats(table, traces, times, np.c_[shifts, tide])
    return Statics(traces, shifts, tide, unit, times, dated)


def _read_times(table: Table) -> tuple[Floats, bool]:
    """Clock times, or seconds from midnight where the heading gives that unit."""
    if _MILLISECONDS.get(table.heading("time").unit) != 1000:
        return read_times(table)
    days = table.whole_numbers("day") - 1 if "day" in table else 0
    return table.numbers("time") + SECONDS_A_DAY * days, "day" in table


def _without_repeats(
    table: Table, traces: TraceList, times: Floats | None, values: Floats
) -> TraceList:
    """Drop the rules that repeat an earlier one, and refuse those that contradict it."""
    rows = traces.rows
    names = np.c_[traces.low, traces.high, np.zeros(len(rows)) if times is None else times[rows]]
    _, first, group = np.unique(names, axis=0, return_index=True, return_inverse=True)
    earlier = rows[first[group.ravel()]]
    for rule in np.flatnonzero((values[rows] != values[earlier]).any(axis=1))[:1]:
        raise table.fault(
            rows[rule],
            f"line {table.line_numbers[earlier[rule]]} gives another static for "
            f"{traces.describe(rule) or 'this time'}. Keep one, or add the column that tells them "
            "apart, such as line, cable or date.",
        )
    first = np.sort(first)
    return replace(traces, low=traces.low[first], high=traces.high[first], rows=rows[first])
