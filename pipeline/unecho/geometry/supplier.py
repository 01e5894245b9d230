"""How navigation adds columns to the trace table, and drops traces from it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from unecho.geometry.columns import Columns


@dataclass(frozen=True)
class Supplied:
    """What a supplier makes of some traces."""

    columns: Columns
    """A value for every trace, kept or not, under each name in `Supplier.columns`.

    NaN leaves the header's value in force. A boolean `live` may be added, to mark traces dead.
    """
    kept: NDArray[np.bool_] | None = None
    """Which traces stay in the survey, unless all do."""
    report: Any = None
    """A JSON value, which is stored with the table and given to `Supplier.warnings`."""


class Supplier(Protocol):
    """A source of columns other than the trace headers. It is small, and goes to workers.

    Offsets follow from its positions, unless it gives `offset`. Lines, cables and guns that it
    does not give are worked out. Keys and bins are settled afterwards.
    """

    @property
    def columns(self) -> tuple[str, ...]:
        """The names in `COLUMNS` that it gives. There may be none, if it only drops traces."""

    @property
    def crs(self) -> str | None:
        """The coordinate system of its positions, such as "EPSG:32631"."""

    @property
    def unit(self) -> str | None:
        """The unit of its lengths: "m", "ft" or None."""

    @property
    def whole_files(self) -> bool:
        """Whether it must see all of a file's traces at once, which takes more memory."""

    @property
    def lines_by_file(self) -> bool:
        """Whether the lines that it gives count from 1 in each file."""

    def fingerprint(self, path: str, traces: Columns) -> str:
        """A digest that changes with what it gives one seismic file, and with nothing else.

        `traces` are a sample from all through the file, with the columns that a call gets.
        """

    def __call__(self, path: str, traces: Columns, whole: bool = True) -> Supplied:
        """The columns for a run of whole records of one seismic file.

        `traces` holds what the headers say, in file order: `trace` (counted from 0 in the file),
        `live`, `record`, `shot_point`, `channel`, `cable`, `time_of_day`, `day_of_year`, `offset`
        and the source and receiver positions. `cable` is 1, unless channel numbers start again
        within a record. The driver also gives a few records as a sample, which are not `whole`.
        """

    def warnings(self, reports: Sequence[tuple[str, Any]]) -> list[str]:
        """What to tell the user, from each run's file and report. It may raise `InputError`."""
