"""A survey in outline: each shot's source, and a few points along each of its cables."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.wording import counted
from unecho.geometry.bins import Binning
from unecho.geometry.columns import Columns, Values, position
from unecho.geometry.lines import Points, strays
from unecho.geometry.table import Scan

PARTS = 16
"""Each cable is cut into so many parts, in order of offset."""
OF_SHOTS = ("line", "gun", "source_x", "source_y")
OF_PARTS = ("receiver_x", "receiver_y", "mean_offset")

_MOST_TRACES = 20_000_000
"""A larger survey is outlined from some of its shots."""
_HEADING_SHOTS = 4
"""The ship's heading is taken between the same gun's shots this many turns before and after."""
_MOST_FEATHER = 60
"""Degrees. Receivers that lie further off the line than this are not towed."""


def outline_shots(
    traces: Columns, shot: NDArray[np.intp], shots: int, cables: int, measures: Columns
) -> dict[str, Values]:
    """Return `OF_SHOTS` as (shot,), and `OF_PARTS` and the measures as (shot, cable, part).

    `shot` gives each trace's row. Every value is a mean over its traces, or NaN if there are none.
    """

    def means(cell: NDArray[np.intp], values: Values, shape: tuple[int, ...]) -> Values:
        known = np.isfinite(values)
        sums, counts = (
            np.bincount(cell[known], w, math.prod(shape)) for w in (values[known], None)
        )
        return np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).reshape(shape)

    group = shot * cables + np.nan_to_num(traces["cable"], nan=1).clip(1, cables).astype(int) - 1
    sizes, rank = np.bincount(group), np.empty(len(group), np.intp)
    rank[np.lexsort((traces["offset"], group))] = np.arange(len(group))
    part = (rank - (np.cumsum(sizes) - sizes)[group]) * PARTS // sizes[group]
    by_part = {name: traces[name] for name in OF_PARTS[:2]} | {"mean_offset": traces["offset"]}
    return {name: means(shot, traces[name], (shots,)) for name in OF_SHOTS} | {
        name: means(group * PARTS + part, values, (shots, cables, PARTS))
        for name, values in {**by_part, **measures}.items()
    }


def _outline_part(cables: int, every: int, traces: Columns) -> dict[str, NDArray[Any]]:
    """Return the outline of one pair of shots in `every`, with their labels and trace counts."""
    labels = np.nan_to_num(np.where(np.isnan(traces["shot"]), traces["record"], traces["shot"]))
    rows = np.flatnonzero(labels // 2 % every == 0)
    labels, shot, counts = np.unique(labels[rows], return_inverse=True, return_counts=True)
    own = {name: traces[name][rows] for name in (*OF_SHOTS, *OF_PARTS[:2], "cable", "offset")}
    found = outline_shots(own, shot, len(labels), cables, {})
    return found | {"shot": labels.astype(np.int64), "traces": counts}


@dataclass(frozen=True, eq=False)
class Outline:
    """What `outline_shots` gives for all of a survey's shots, or for some from all through it."""

    columns: Mapping[str, NDArray[Any]]
    """With `shot`, the gathers' labels, in ascending order."""

    @classmethod
    def of(cls, scan: Scan, cables: int, traces: int) -> "Outline":
        """Return the outline of a trace table that has so many cables and traces."""
        parts = list(scan(partial(_outline_part, cables, 1 + traces // _MOST_TRACES)))
        found = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        # A shot that lies in several parts of the table goes by the one that has most of it.
        order = np.lexsort((-found.pop("traces"), found["shot"]))
        rows = order[np.unique(found["shot"][order], return_index=True)[1]]
        return cls({name: values[rows] for name, values in found.items()})

    def __len__(self) -> int:
        return len(self.columns["shot"])

    @cached_property
    def source(self) -> Points:
        return position(self.columns, "source")

    @cached_property
    def receivers(self) -> Points:
        """(shot, cable, part)."""
        return position(self.columns, "receiver")

    @cached_property
    def line(self) -> NDArray[np.intp]:
        return np.nan_to_num(self.columns["line"], nan=1).astype(np.intp)

    @property
    def has_positions(self) -> bool:
        return bool(np.nan_to_num(self.receivers - self.source[:, None, None]).any())

    @cached_property
    def heading(self) -> Points:
        """(shot,) unit vectors along the line, towards later shots; NaN where there is none."""
        heading = np.full(len(self), np.nan, complex)
        series = self.line + 1j * np.nan_to_num(self.columns["gun"])
        for rows in (np.flatnonzero(series == key) for key in np.unique(series)):
            rows = rows[~strays(self.source[rows])]
            ahead, behind = (
                self.source[rows].take(np.arange(len(rows)) + way * _HEADING_SHOTS, mode="clip")
                for way in (1, -1)
            )
            heading[rows] = np.where(ahead != behind, ahead - behind, np.nan)
        with np.errstate(invalid="ignore"):
            return heading / np.abs(heading)

    def along_first_line(self, points: Points) -> Points:
        """Return points as their distance along the first line, plus i times that to its left."""
        first = self.line == self.line[0]
        heading = np.nansum(self.heading[first]) or 1
        return (points - self.source[np.isfinite(self.source)][0]) * abs(heading) / heading

    @cached_property
    def feathering(self) -> Values | None:
        """(shot,) degrees clockwise from the line to the cables; None if they are not towed."""
        steps = np.diff(self._filled(self.receivers), axis=2).sum(axis=(1, 2))
        with np.errstate(invalid="ignore"):
            angle = (
                np.angle((self.heading / np.where(steps == 0, np.nan, steps)) ** 2, deg=True) / 2
            )
        offset = self.columns["mean_offset"]
        is_split = (offset < 0).any(axis=(1, 2)) & (offset > 0).any(axis=(1, 2))
        towed = (np.abs(angle) < _MOST_FEATHER) & ~is_split
        return angle if 2 * towed.sum() > len(self) else None

    @staticmethod
    def _filled(points: Points) -> Points:
        """Return (shot, cable, part) points in which an empty part repeats the one before."""
        last = np.maximum.accumulate(np.isfinite(points) * np.arange(points.shape[2]), axis=2)
        return np.nan_to_num(np.take_along_axis(points, last, axis=2))

    def counts(self) -> str:
        """Return such as "3 sail lines, 2 cables and 2 guns"."""
        guns = len(np.unique(np.nan_to_num(self.columns["gun"])))
        lines = counted(
            len(np.unique(self.line)), "sail line" if self.feathering is not None else "line"
        )
        return f"{lines}, {counted(self.receivers.shape[1], 'cable')} and {counted(guns, 'gun')}"

    def description(self, binning: Binning) -> str:
        """Return such as "3-D, with 3 sail lines, 2 cables and 2 guns, at azimuth 31"."""
        course = "crooked" if binning.track else f"at azimuth {binning.azimuth:g}"
        return f"{len(binning.sizes) + 1}-D, with {self.counts()}, {course}"
