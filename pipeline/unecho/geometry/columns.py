"""The named columns of the trace table, which `Block.column` gives for a block's traces."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.hashing import mixed
from unecho.core.survey import Survey, Variable

Values = NDArray[np.float64]
Points = NDArray[np.complex128]
"""x + iy."""
Columns = Mapping[str, NDArray[Any]]
"""One value for each of some traces, under each column's name."""

ENDS = ("source_x", "source_y", "receiver_x", "receiver_y")
CENTRE = ("cdp_x", "cdp_y")
POSITIONS = (*ENDS, *CENTRE)
DEPTHS = (
    "source_depth", "receiver_depth", "source_elevation", "receiver_elevation",
    "water_depth", "source_water_depth", "receiver_water_depth",
)  # fmt: skip
STATICS = ("source_static", "receiver_static", "total_static")
"""A positive static makes events later."""
MUTES = ("mute_start", "mute_end")
ORIGIN = ("line", "cable", "gun")
"""The columns that no standard header word holds."""
NUMBERS = (*ORIGIN, "record", "shot", "shot_point", "channel", "cdp", "inline", "crossline")

COLUMNS: dict[str, str | None] = {
    **dict.fromkeys(NUMBERS),
    **dict.fromkeys(("offset", *POSITIONS, *DEPTHS), "length"),
    **dict.fromkeys((*STATICS, *MUTES), "ms"),
    "time_of_day": "s",
    "day_of_year": None,
}
"""Each column's unit. A length is in the survey's unit."""

_MERGE_ROWS = 1 << 18


def column_variable(name: str, unit: str | None, *, stacked: bool = False) -> Variable:
    """How a column is held among a survey's extras. `unit` is the survey's unit of distance."""
    units = unit if COLUMNS[name] == "length" else COLUMNS[name]
    return Variable(() if stacked else ("trace",), units)


def with_columns(survey: Survey, *names: str) -> Survey:
    """The survey after a step that sets these columns with `Block.with_columns`."""
    added = {name: column_variable(name, survey.unit, stacked=survey.stacked) for name in names}
    return replace(survey, extra={**survey.extra, **added}, rewritten=survey.rewritten | {*names})


def with_mutes(survey: Survey) -> Survey:
    """The survey after a step that moves the top mute, which an export finds in the samples."""
    return replace(survey, rewritten=survey.rewritten | {*MUTES})


def position(columns: Columns, end: str) -> Points:
    """x + iy of the "source", the "receiver" or the "cdp"."""
    return np.asarray(columns[f"{end}_x"] + 1j * columns[f"{end}_y"], complex)


def take(columns: Columns, rows: NDArray[Any] | slice) -> dict[str, NDArray[Any]]:
    """The same rows of every column."""
    return {name: values[rows] for name, values in columns.items()}


def gather_mean(values: Values, counted: NDArray[np.bool_]) -> Values:
    """The mean of each row, exactly its value where all are equal, and NaN where none count."""
    counted = counted & np.isfinite(values)
    first = values[np.arange(len(values)), counted.argmax(axis=1)]
    with np.errstate(invalid="ignore"):
        spread = np.where(counted, values - first[:, None], 0).sum(axis=1)
        return np.asarray(first + spread / counted.sum(axis=1))


class Merged:
    """Rows that come a part at a time, and are merged whenever many have collected."""

    def __init__(self, merge: Callable[[NDArray[Any]], NDArray[Any]]) -> None:
        self._merge, self._waiting = merge, 0
        self._held: list[NDArray[Any]] = []

    def add(self, rows: NDArray[Any]) -> None:
        self._held.append(rows)
        self._waiting += len(rows)
        if self._waiting > max(_MERGE_ROWS, len(self._held[0])):
            self.result()

    def result(self) -> NDArray[Any]:
        self._held, self._waiting = [self._merge(np.concatenate(self._held))], 0
        return self._held[0]


def hashed(*columns: Any) -> NDArray[np.uint64]:
    """A 64-bit hash of each row of some columns of numbers, in which NaN counts as 0."""
    state = np.zeros(1, np.uint64)
    for column in map(np.asarray, columns):
        if column.dtype != np.uint64:  # Adding 0 turns -0 into 0.
            column = np.asarray(np.where(np.isnan(column), 0.0, column) + 0.0).view(np.uint64)
        state = mixed(state ^ column)
    return state
