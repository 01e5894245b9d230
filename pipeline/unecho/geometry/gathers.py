"""From the keys of traces to a grid of gathers, and from traces to the gathers of a block.

Reading SEG-Y and sorting both go this way. Each part of a survey counts its own keys, and the
driver adds up the counts, so it holds a few numbers for each gather and none for a trace.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.positions import Positions
from unecho.core.survey import Variable
from unecho.geometry.bins import Bins, Plane
from unecho.geometry.columns import CENTRE, Merged, gather_mean

Keys = NDArray[np.int64]
"""(item, gather dimension): the keys of traces or of gathers, before they become labels."""
KeyCounts = NDArray[np.int64]
"""A row for each distinct key, in order: the key, its number of traces, and any other sums."""

MAX_BINS = 500_000_000
MAX_GATHER_BYTES = 1 << 33
_USUAL_FOLD = {"shot": 500_000, "receiver": 500_000, "cdp": 10_000, "inline": 50_000}
_LEAST_OCCUPANCY = 0.02
_BATCH_ROWS = 2_000_000


def count_keys(keys: Keys, sums: NDArray[np.int64]) -> tuple[KeyCounts, NDArray[np.intp]]:
    """(item, value) `sums` added up for each distinct key, and the stable order of the keys."""
    low, high = key_bounds(keys).tolist()
    spans = [max(1, greatest - least + 1) for least, greatest in zip(low, high, strict=True)]
    if len(keys) and math.prod(spans) < 2**62:
        # One number a key, which sorts fastest, above all where the keys come in sorted runs.
        order = np.argsort(np.ravel_multi_index(tuple((keys - low).T), spans), kind="stable")
    else:
        order = np.lexsort(keys.T[::-1])
    keys = keys[order]
    starts = np.flatnonzero(np.r_[len(keys) > 0, (keys[1:] != keys[:-1]).any(axis=1)])
    return np.column_stack([keys[starts], np.add.reduceat(sums[order], starts)]), order


def total_counts(parts: Iterable[KeyCounts], rank: int) -> KeyCounts:
    """The sum of several parts' counts, whose keys have `rank` columns."""
    total = Merged(lambda rows: count_keys(rows[:, :rank], rows[:, rank:])[0])
    for part in parts:
        total.add(part)
    return total.result()


def key_bounds(keys: Keys) -> NDArray[np.int64]:
    """(least or greatest, dimension). With no keys, the least is above the greatest."""
    limits = np.iinfo(np.int64)
    return np.array([[c.min(initial=limits.max), c.max(initial=limits.min)] for c in keys.T]).T


@dataclass(frozen=True, eq=False)
class NewGrid:
    """A survey's gathers without their trace counts, which stay on the driver."""

    keys: tuple[NDArray[np.int64], ...]
    """The distinct keys along each dimension, ascending."""
    labels: Mapping[str, NDArray[np.int64]]
    """The label that each becomes."""
    fold: int

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(found) for found in self.keys)

    def positions(self, keys: Keys) -> Positions:
        places = [np.searchsorted(*pair) for pair in zip(self.keys, keys.T, strict=True)]
        return np.ravel_multi_index(places, self.shape)

    def labels_at(self, positions: Positions) -> dict[str, NDArray[np.int64]]:
        places = np.unravel_index(positions, self.shape)
        return {n: labels[at] for (n, labels), at in zip(self.labels.items(), places, strict=True)}

    def meets(self, bounds: NDArray[np.int64], positions: Positions) -> NDArray[np.bool_]:
        """Which (item, least or greatest, dimension) bounds on keys may hold a wanted gather."""
        meets = np.ones(len(bounds), bool)
        for axis, places in enumerate(np.unravel_index(positions, self.shape)):
            wanted = self.keys[axis][np.unique(places)]
            below = np.searchsorted(wanted, bounds[:, 0, axis])
            meets &= below < np.searchsorted(wanted, bounds[:, 1, axis], "right")
        return meets

    def stretches(
        self, counts: KeyCounts, positions: Positions
    ) -> tuple[list[tuple[int, int]], Positions]:
        """Where a part that is in order of key holds the traces of some gathers.

        Returns the first and the stop of each stretch of traces, and the gather of each trace.
        """
        rank = len(self.keys)
        stops = np.cumsum(counts[:, rank])
        low, high = self.keys[0][np.unravel_index(positions[[0, -1]], self.shape)[0]]
        rows = np.arange(*np.searchsorted(counts[:, 0], [low, high + 1]))
        held = self.positions(counts[rows, :rank])
        wanted = np.isin(held, positions)
        rows, held = rows[wanted], held[wanted]
        runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1) if len(rows) else []
        spans = [(int(stops[r[0]] - counts[r[0], rank]), int(stops[r[-1]])) for r in runs]
        return spans, np.repeat(held, counts[rows, rank])

    def arrange(
        self, positions: Positions, held: Positions, offset: NDArray[np.float64]
    ) -> tuple[NDArray[np.bool_], NDArray[np.intp]]:
        """Lay out some traces, whose gathers are `held`, as a block of the gathers at `positions`.

        Returns which (gather, trace) places are filled, and the flat place of each trace. Traces
        ascend in offset, and those of equal offset keep the order in which they came.
        """
        gather = np.searchsorted(positions, held)
        present = np.arange(self.fold) < np.bincount(gather, minlength=len(positions))[:, None]
        places = np.empty(len(held), np.intp)
        places[np.lexsort((offset, gather))] = np.flatnonzero(present)
        return present, places


@dataclass(frozen=True, eq=False)
class Grid:
    """A survey's gathers with their trace counts, and what looks wrong with them."""

    gathers: NewGrid
    counts: NDArray[np.int32] | None
    """Traces in each bin. None if the grid is implausible, and so was never allocated."""
    traces: int
    fault: str | None = None
    """Why the keys look wrong, with the numbers."""
    sums: Sequence[NDArray[np.int64]] = ()
    """The parts' other sums in each bin."""

    @property
    def labels(self) -> Mapping[str, NDArray[np.int64]]:
        return self.gathers.labels

    @property
    def fold(self) -> int:
        return self.gathers.fold


def make_grid(
    names: Sequence[str],
    parts: Iterable[KeyCounts],
    most_traces: int,
    samples: int,
    *,
    check: bool,
    ranked: bool = False,
) -> Grid:
    """Add up the counts of some parts, which hold no more than `most_traces` between them.

    Only keys that occur become labels, or with `ranked` are numbered from 1. `samples` is the
    length of a trace. Without `check`, only an impossible grid is a fault.
    """
    most_bins = min(MAX_BINS, max(2500, most_traces / _LEAST_OCCUPANCY) if check else MAX_BINS)
    along, traces, sums = _sums_by_bin(parts, len(names), most_bins)
    numbers = [np.arange(1, len(found) + 1) if ranked else found for found in along]
    labels = dict(zip(names, numbers, strict=True))
    gathers = NewGrid(along, labels, 0)
    if traces == 0:
        return Grid(gathers, None, 0)
    size = math.prod(gathers.shape)
    extent = " by ".join(f"{len(v):,} {name}s ({v[0]} to {v[-1]})" for name, v in labels.items())
    sparse = f"the keys give a grid of {extent}, which is {size:,} bins for {traces:,} traces"
    if size > most_bins:
        return Grid(gathers, None, traces, sparse)
    counts = sums[0]
    fold, filled, fault = int(counts.max()), int(np.count_nonzero(counts)), None
    if check and size > max(2500, filled / _LEAST_OCCUPANCY):
        fault = f"{sparse}, and only {filled:,} bins hold any"
    lopsided = fold > 1000 and filled > 1 and fold > 50 * (traces - fold) / (filled - 1)
    unusual = check and (lopsided or fold > _USUAL_FOLD[names[0]])
    if unusual or 4 * fold * samples > MAX_GATHER_BYTES:
        place = gathers.labels_at(np.array([counts.argmax()]))
        where = ", ".join(f"{name} {label[0]}" for name, label in place.items())
        fault = f"one gather, {where}, would hold {fold:,} of the {traces:,} traces"
    return Grid(NewGrid(along, labels, fold), counts, traces, fault, sums[1:])


def _sums_by_bin(
    parts: Iterable[KeyCounts], rank: int, most_bins: float
) -> tuple[tuple[NDArray[np.int64], ...], int, list[NDArray[Any]]]:
    """The distinct keys along each axis, the number of traces, and each sum on that grid.

    A bin takes a few bytes, where a row of keys would take tens. The grid grows as parts come,
    unless it passes `most_bins`.
    """
    along, traces, sums = (np.zeros(0, np.int64),) * rank, 0, list[NDArray[Any]]()
    for rows in _batches(parts):
        before, along = along, tuple(map(np.union1d, along, rows.T))
        traces, grid = traces + int(rows[:, rank].sum()), NewGrid(along, {}, 0)
        if math.prod(grid.shape) > most_bins:
            continue
        old, at = np.ix_(*map(np.searchsorted, along, before)), grid.positions(rows[:, :rank])
        for number, values in enumerate(rows.T[rank:]):
            grown = np.zeros(grid.shape, np.int64 if number else np.int32)
            if number < len(sums):
                grown[old] = sums[number]
            np.add.at(grown.reshape(-1), at, values.astype(grown.dtype))
            sums[number : number + 1] = [grown]
    return along, traces, sums


def _batches(parts: Iterable[KeyCounts]) -> Iterator[KeyCounts]:
    held: list[KeyCounts] = []
    waiting = 0
    for part in parts:
        held.append(part)
        if (waiting := waiting + len(part)) >= _BATCH_ROWS:
            yield np.concatenate(held)
            held, waiting = [], 0
    if held:
        yield np.concatenate(held)


def gather_extras(
    by_trace: Mapping[str, NDArray[Any]],
    variables: Mapping[str, Variable],
    labels: Mapping[str, NDArray[np.int64]],
    present: NDArray[np.bool_],
    live: NDArray[np.bool_],
    grid: Bins | Plane | None,
) -> dict[str, NDArray[Any]]:
    """A block's extras from (gather, trace) values. A gather's own are its live traces' mean.

    In 3-D, `grid` places every bin if it is `Bins`, and the empty ones if it is a `Plane`. The CDPs
    of a 2-D line stay at their mean midpoints, which feathering moves off the line.
    """
    counted = np.where(live.any(axis=1, keepdims=True), live, present)
    extra = {n: v if variables[n].dims else gather_mean(v, counted) for n, v in by_trace.items()}
    if len(labels) < 2 or CENTRE[0] not in extra or not grid:
        return extra
    if isinstance(grid, Bins):
        centre = grid.centre(labels)
        return extra | {"cdp_x": centre.real.copy(), "cdp_y": centre.imag.copy()}
    for name, (origin, down, along) in zip(CENTRE, grid, strict=False):
        fitted = origin + down * labels["inline"] + along * labels["crossline"]
        extra[name] = np.where(present[:, 0], extra[name], fitted)
    return extra
