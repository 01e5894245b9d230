"""Find the traces that a kill list or a table of statics names, and warn of what does not match."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError, warn
from unecho.core.stream import Stream
from unecho.core.wording import counted
from unecho.formats.statics import Statics
from unecho.formats.tables.times import SECONDS_A_DAY
from unecho.formats.trace_lists import Floats, Indices, TraceList
from unecho.geometry import acquisition_of, scan_table
from unecho.geometry.columns import Columns

_LONGEST_GAP = 4
"""Rows by time are interpolated across a gap of up to this many of their usual intervals."""


@dataclass(frozen=True, eq=False)
class Listed:
    """A list of traces, with the column of the trace table that holds each of its keys."""

    traces: TraceList
    columns: tuple[str, ...]

    def values(self, table: Columns) -> Floats:
        """(trace, key)."""
        values = np.rint([table[name] for name in self.columns])
        return values.reshape(len(self.columns), len(table["live"])).T

    def matches(self, table: Columns) -> tuple[Indices, Indices]:
        return self.traces.matches(self.values(table))


def checked_list(traces: TraceList, source: str, stream: Stream) -> Listed:
    """Hold a list against every trace of the survey. `source` names the list in messages."""
    survey, factor = stream.survey, acquisition_of(stream).line_factor
    columns = list(traces.keys)
    if "shot" in columns:
        # Where records start again on each line, a shot's label is its line and its record in one.
        shots = traces.low[:, columns.index("shot")]
        if not (factor and (shots >= factor).any()):
            columns[columns.index("shot")] = "record"
            if factor and "line" not in columns:
                warn(
                    f"{source}: shot numbers start again on each sail line, so each row applies "
                    "on every line. Add a column `line`."
                )
    listed = Listed(traces, tuple(columns))
    used = np.zeros(len(traces), bool)
    least, most = np.full((2, len(columns)), np.nan)
    for rules, low, high in scan_table(stream, partial(_rules_met, listed)):
        used[rules], least, most = True, np.fmin(least, low), np.fmax(most, high)
    for key, low, high in zip(traces.keys, least, most, strict=True):
        if key not in survey.grid and not (low < 0 or high > 0):
            raise InputError(
                f"{source}: the list names traces by {key}, which is 0 in the headers of "
                f"{survey.name}. Say where it is with input.keys, or list them by "
                f"{', '.join(survey.grid)} and offset."
            )
    if len(unused := np.flatnonzero(~used)):
        names = list(dict.fromkeys(map(traces.describe, unused[:1000])))
        held = TraceList(traces.keys, least[None], most[None], unused[:1]).describe(0)
        warn(
            f"{source}: no trace matches {counted(len(set(traces.rows[unused])), 'row')}: "
            f"{'; '.join(names[:5])}{' and others' * (len(names) > 5)}. {survey.name} has {held}. "
            "Check that the list belongs to this survey."
        )
    return listed


def _rules_met(listed: Listed, table: Columns) -> tuple[Indices, Floats, Floats]:
    """The rules that some traces meet, and the least and the greatest value of each key."""
    values = listed.values(table)
    low, high = (limit.reduce(values, axis=0, initial=np.nan) for limit in (np.fmin, np.fmax))
    return np.unique(listed.traces.matches(values)[1]), low, high


@dataclass(frozen=True, eq=False)
class TableShifts:
    """A table of statics made ready for a survey."""

    listed: Listed
    """With times, it has one rule for all the rows that name the same traces."""
    shifts: Floats
    """(rule, 3) in ms; with times, (row, 3) in order of rule and then of time."""
    times: Floats | None = None
    bounds: Indices | None = None
    """Where each rule's rows start, and where the last one's stop."""
    dated: bool = False

    @classmethod
    def of(cls, statics: Statics, shifts: Floats, source: str, stream: Stream) -> "TableShifts":
        """`shifts` is (row, 3), and includes the tide's."""
        traces = statics.traces
        if statics.times is None:
            return cls(checked_list(traces, source, stream), shifts[traces.rows])
        _, first, group = np.unique(
            np.c_[traces.low, traces.high, 0 * traces.rows], True, True, axis=0
        )
        rules = TraceList(traces.keys, traces.low[first], traces.high[first], traces.rows[first])
        rows = traces.rows[np.lexsort((statics.times[traces.rows], group.ravel()))]
        bounds = np.r_[0, np.cumsum(np.bincount(group.ravel()))]
        listed = checked_list(rules, source, stream)
        return cls(listed, shifts[rows], statics.times[rows], bounds, statics.dated)

    def __call__(self, table: Columns) -> tuple[Floats, NDArray[np.bool_]]:
        """Return the (trace, 3) sums of the rows that apply, and whether any applies."""
        shifts, covered = np.zeros((len(table["live"]), 3)), np.zeros(len(table["live"]), bool)
        for traces, values in self._parts(table):
            np.add.at(shifts, traces, values)
            covered[traces] = True
        return shifts, covered

    def _parts(self, table: Columns) -> Iterator[tuple[Indices, Floats]]:
        traces, rules = self.listed.matches(table)
        if self.times is None or self.bounds is None:
            yield traces, self.shifts[rules]
            return
        clock = table["time_of_day"]
        clock = clock + SECONDS_A_DAY * (table["day_of_year"] - 1) if self.dated else clock
        for rule in np.unique(rules):
            rows = slice(*self.bounds[rule : rule + 2])
            times, values, own = self.times[rows], self.shifts[rows], traces[rules == rule]
            longest = _LONGEST_GAP * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
            if not self.dated:  # The rows may run through midnight.
                times = np.r_[times[-1] - SECONDS_A_DAY, times, times[0] + SECONDS_A_DAY]
                values = np.r_[values[-1:], values, values[:1]]
                longest = min(longest, 0.49 * SECONDS_A_DAY)
            ends = np.r_[-np.inf, times, np.inf]
            before = ends[np.searchsorted(times, clock[own], "right")]
            own = own[ends[np.searchsorted(times, clock[own]) + 1] - before <= longest]
            yield own, np.stack([np.interp(clock[own], times, part) for part in values.T], axis=1)
