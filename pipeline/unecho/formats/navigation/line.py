"""The navigation of one sail line, whatever file it came from."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.hashing import value_digest

Columns = dict[str, NDArray[Any]]
"""Arrays of one length. An unknown value is NaN."""

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Line:
    """A line's shots, which are held, and its receivers, which are read when they are needed."""

    name: str
    path: str
    shots: Columns
    """One row a shot, in the file's order: `source_x`, `source_y`, and `shot_point` or `record`.

    There may also be `gun`, the depths and elevation at the source, and the day and time.
    """
    read_receivers: Callable[[Indices], Columns] | None
    """Given ascending rows of `shots`, returns one row for each receiver of those shots.

    The columns are `shot` (a row of `shots`), `receiver_x`, `receiver_y`, and `channel` or else
    `cable` and `group`. Cables are numbers that sort as their names do. None if there are none.
    """
    digest: str
    """Changes with this line's navigation, and not with that of other lines in its file."""
    crs: str | None = None
    """The map's coordinate system, as "EPSG:32631", or in words if it has no known code."""
    unit: str | None = None
    datum: str | None = None
    """The geographic system that latitudes and longitudes are in, if the file says."""
    geographic: bool = False
    """True while x and y are still longitude and latitude, in degrees."""
    receiver_columns: tuple[str, ...] = ()
    """Those of `receiver_depth` and `receiver_elevation` that `read_receivers` gives."""

    def __len__(self) -> int:
        return len(self.shots["source_x"])


def shot_numbers(shots: Columns) -> NDArray[np.float64]:
    """Return the shot points, or the records of navigation that has none."""
    return shots["shot_point" if "shot_point" in shots else "record"]


def stacked(parts: list[Columns]) -> Columns:
    """Return the rows of all the parts. A column that a part lacks is NaN there."""
    names = dict.fromkeys(name for part in parts for name in part)
    sizes = [len(next(iter(part.values()))) for part in parts]
    return {
        name: np.concatenate(
            [
                p[name] if name in p else np.full(n, np.nan)
                for p, n in zip(parts, sizes, strict=True)
            ]
        )
        for name in names
    }


def rows_by_name(names: NDArray[np.str_]) -> dict[str, Indices]:
    """Return the rows that have each name, in order of first appearance."""
    distinct, first, code = np.unique(names, return_index=True, return_inverse=True)
    rows = np.split(np.argsort(code, kind="stable"), np.cumsum(np.bincount(code))[:-1])
    return {str(distinct[place]): rows[place] for place in np.argsort(first)}


def columns_digest(*tables: Columns) -> str:
    return f"{value_digest(tables):016x}"
