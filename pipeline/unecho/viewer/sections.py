"""Sections and time slices, filled in a little at a time, from coarse to fine.

A picture has about one cell for each pixel, however large the survey is. A stored stack is read.
Where there is none, one gather for each cell is processed and stacked.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import UnechoError
from unecho.core.survey import Survey, TimeAxis
from unecho.methods.stacking.mean import stack
from unecho.runner.points import Point
from unecho.viewer.comparisons import removed
from unecho.viewer.display import Samples
from unecho.viewer.files import MEASURES
from unecho.viewer.pausing import NotReady
from unecho.viewer.questions import Kind
from unecho.viewer.sides import Side, positions_in

VELOCITY_TIMES = 48
"""The number of evenly spaced times at which a gather's velocities are kept."""
_READ_TRACES = 1024
"""About how many traces of a stored stack are read at a time."""
_CHUNK_GATHERS = 16
"""The most gathers of one stored chunk that are processed at a time."""


@dataclass(frozen=True)
class Cells:
    """The part of a grid that a picture shows, as a range of positions along each dimension."""

    ranges: tuple[range, ...]

    @classmethod
    def of(cls, spans: list[tuple[int, int]], most: list[int]) -> "Cells":
        """At most `most` cells over each span.

        Steps are powers of two and cells start at multiples of them, so that after a zoom or a
        pan most of the gathers that were processed are used again.
        """
        ranges = []
        for (start, stop), count in zip(spans, most, strict=True):
            step = 2 ** max(0, math.ceil(math.log2((stop - start) / count)))
            ranges.append(range(start - start % step, stop, step))
        return cls(tuple(ranges))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.ranges))

    @property
    def step(self) -> int:
        """The gathers in one cell."""
        return math.prod(part.step for part in self.ranges)

    def edges(self, dimension: int) -> tuple[float, float]:
        part = self.ranges[dimension]
        return part.start - 0.5, part.start + len(part) * part.step - 0.5

    def members(self, every: bool) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The places of each cell's first gather, or of every one, and the cell of each."""
        axes = [np.arange(r.start, r.stop, 1 if every else r.step) for r in self.ranges]
        places = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        within = [(places[:, n] - r.start) // r.step for n, r in enumerate(self.ranges)]
        return places, np.ravel_multi_index(within, self.shape)

    def labels(self, survey: Survey, places: NDArray[np.intp]) -> dict[str, NDArray[np.int64]]:
        return {name: held[places[:, n]] for n, (name, held) in enumerate(survey.grid.items())}


@dataclass(frozen=True)
class GatherSummary:
    trace: Samples
    measures: Mapping[str, float]
    velocity: Samples | None


def summarise(gather: Block, kind: Kind) -> GatherSummary:
    live, offset, extra = gather.live[0], gather.offset[0], gather.extra
    if kind == "stack":
        trace = stack(gather.amplitude, gather.live)[0]
    else:
        trace = gather.amplitude[0, np.where(live, np.abs(offset), np.inf).argmin()] * live.any()
    measures = {n: float(extra[n][0]) for n in MEASURES if n in extra and extra[n].ndim == 1}
    samples = np.linspace(0, gather.time.count - 1, VELOCITY_TIMES).round().astype(int)
    velocity = extra["nmo_velocity"][0, samples] if "nmo_velocity" in extra else None
    return GatherSummary(trace, measures | {"fold": float(gather.fold[0])}, velocity)


def is_stored(side: Side, kind: Kind) -> bool:
    """Whether a side's section is read from a file, with no gather processed."""
    try:
        file = side.stack_file
    except (UnechoError, NotReady):
        return False
    return bool(file) and (kind == "stack" or side.flow.stored.get(side.node) is file)


def spread_order(count: int) -> NDArray[np.intp]:
    """Return the numbers below `count` in an order that leaves small gaps, wherever it is cut."""
    return np.argsort(np.argsort((np.arange(count) * 0.6180339887 + 0.5) % 1))  # The golden ratio.


class SideTraces:
    """The cells of one side of a picture, and the work that remains to fill them."""

    def __init__(self, side: Side, picture: "Picture") -> None:
        self.kind, self.shape, self.cache = (
            picture.kind,
            picture.cells.shape,
            side.flow.caches.traces,
        )
        self.file = side.stack_file if is_stored(side, self.kind) else None
        self.point: Point = (
            self.file.point if self.file else side.flattened if picture.flatten else side.point
        )
        survey = self.point.survey
        self.caption = ["stack" if self.kind == "stack" or survey.stacked else "near trace"]
        self.caption += side.caption(None if self.file else self.point)
        self.time, self.samples = survey.time, picture.samples(survey.time)

        places, self.cell = picture.cells.members(picture.averaged)
        self.positions = positions_in(survey, picture.cells.labels(picture.survey, places))
        count = math.prod(self.shape)
        self.sums = np.zeros((count, self.samples.stop - self.samples.start), np.float32)
        self.counts = np.zeros(count, np.int32)
        self.measures = {name: np.full(count, np.nan, np.float32) for name in MEASURES}
        self.velocity = np.full((count, VELOCITY_TIMES), np.nan, np.float32)
        present = np.flatnonzero(self.positions >= 0)
        self.empty = np.bincount(self.cell[present], minlength=count) == 0
        self.todo = deque(self._batches(present) if len(present) else ())
        self.batches = len(self.todo)

    def _places(self, members: NDArray[np.intp]) -> NDArray[np.intp]:
        return np.transpose(np.unravel_index(self.positions[members], self.point.survey.shape))

    def _batches(self, members: NDArray[np.intp]) -> list[NDArray[np.intp]]:
        """Members that are best read together, ordered so that the picture fills in evenly."""
        tile = np.array(self.point.stream.chunk or [1] * len(self.shape))
        if self.file:
            tile[-1] *= max(1, _READ_TRACES // tile.prod())
        group = np.unique(self._places(members) // tile, axis=0, return_inverse=True)[1]
        order = np.argsort(group, kind="stable")
        batches = np.split(members[order], np.flatnonzero(np.diff(group[order])) + 1)
        if not self.file:
            size = _CHUNK_GATHERS
            batches = [b[at : at + size] for b in batches for at in range(0, len(b), size)]
        return [batches[number] for number in spread_order(len(batches))]

    def advance(self) -> None:
        members = self.todo[0]
        if self.file:
            places = self._places(members)
            first, last = places.min(axis=0), places.max(axis=0)
            region = tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))
            traces = self.file.stacked_traces(region)[(*(places - first).T, self.samples)]
        else:
            traces = self._processed(members)
        cells = self.cell[members]
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        self.sums[cells[starts]] += np.add.reduceat(traces, starts)
        self.counts[cells[starts]] += np.diff(starts, append=len(cells)).astype(np.int32)
        self.todo.popleft()

    def _processed(self, members: NDArray[np.intp]) -> Samples:
        read, traces = cache(partial(self.point.stream.gathers, self.positions[members])), []
        for number, member in enumerate(members):
            summary = self.cache.get(
                (self.point, self.kind, int(self.positions[member])),
                lambda: summarise(read().take(slice(number, number + 1)), self.kind),  # noqa: B023
            )
            for name, value in summary.measures.items():
                self.measures[name][self.cell[member]] = value
            if summary.velocity is not None:
                self.velocity[self.cell[member]] = summary.velocity
            traces.append(summary.trace[self.samples])
        return np.array(traces)

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.counts > 0

    def traces(self, known: NDArray[np.bool_]) -> Samples:
        """(cell, time). A cell not among `known` repeats the nearest one that is.

        A cell that has no gather is NaN.
        """
        source = np.arange(len(known))
        if not (known | self.empty).all():
            from scipy.ndimage import distance_transform_edt  # The first picture need not wait.

            nearest = distance_transform_edt(~known.reshape(self.shape), return_indices=True)[1]
            source = np.ravel_multi_index(tuple(nearest), self.shape).ravel()
        traces = self.sums[source]
        traces /= np.maximum(self.counts[source], 1)[:, None]
        traces[self.empty] = np.nan
        return traces


@dataclass(eq=False)
class Picture:
    """The traces of some cells on each side of a comparison."""

    sides: Mapping[str, Side]
    kind: Kind
    cells: Cells
    flatten: bool
    """Whether gathers that lack NMO are given it."""
    subtracts: bool
    """Whether the sides have the same moveout, so that their difference means something."""
    times: tuple[float, float] | None = None
    """Keeps only part of each trace, as for time slices."""

    def __post_init__(self) -> None:
        self.survey = self.sides["after"].outline
        self.filled: dict[str, SideTraces] = {}
        self.faults: dict[str, Exception] = {}
        """Why a side cannot be shown, or cannot yet."""
        self._stored = [name for name, side in self.sides.items() if is_stored(side, self.kind)]
        self.averaged = len(self._stored) == len(self.sides) and self.times is None
        """Whether each cell is the mean of all its traces. One trace a cell would alias."""

    @property
    def nbytes(self) -> int:
        samples = self.samples(self.survey.time)
        width = samples.stop - samples.start + VELOCITY_TIMES + 16
        return 4 * width * math.prod(self.cells.shape) * len(self.sides)

    def samples(self, time: TimeAxis) -> slice:
        if self.times is None:
            return slice(0, time.count)
        first, last = np.clip(np.searchsorted(time.values, self.times), 0, time.count - 1)
        return slice(max(0, int(first) - 1), int(last) + 1)

    def work(self, go_on: Callable[[], bool]) -> None:
        """Fill in cells until `go_on` says to stop, which it is asked after each batch.

        Stored stacks come first, and are shown before any step is prepared for the other side.
        """
        self.faults = {n: f for n, f in self.faults.items() if not isinstance(f, NotReady)}
        while name := self._next_side():
            try:
                if name not in self.filled:
                    self.filled[name] = SideTraces(self.sides[name], self)
                if self.filled[name].todo:
                    self.filled[name].advance()
            except (UnechoError, NotReady) as fault:
                self.faults[name] = fault
                continue
            if not go_on() or (name in self._stored and not self.filled[name].todo
                               and self._next_side() not in self._stored):  # fmt: skip
                return

    def _next_side(self) -> str | None:
        """A stored side if one is unfinished; or else the side that is furthest behind."""
        waiting = [n for n in self.sides if n not in self.faults and self._progress(n) < 1]
        return min(waiting, key=lambda n: (n not in self._stored, self._progress(n)), default=None)

    def _progress(self, name: str) -> float:
        side = self.filled.get(name)
        return 0.0 if side is None else 1 - len(side.todo) / max(1, side.batches)

    @property
    def progress(self) -> float:
        """From 0 to 1, which means that nothing more will come."""
        ended = [name for name, fault in self.faults.items() if not isinstance(fault, NotReady)]
        return min((self._progress(name) for name in self.sides if name not in ended), default=1)

    def traces(self, shared: bool = False) -> dict[str, tuple[Samples, TimeAxis]]:
        """What there is so far of each side, and of "before" less each other side.

        With `shared`, only the cells that every side has are given.
        """
        filled = {n: self.filled[n] for n in self.sides if n in self.filled}
        parts = {n: (s.traces(s.known), s.time) for n, s in filled.items() if s.known.any()}
        before = filled.get("before") if self.subtracts else None
        for name, side in list(filled.items())[1:]:
            if before and side.time == before.time and (known := before.known & side.known).any():
                parts[removed(name)] = before.traces(known) - side.traces(known), side.time
        cells = np.all([s.known for s in filled.values()], axis=0) if shared else slice(None)
        return {name: (traces[cells], time) for name, (traces, time) in parts.items()}

    def captioned(self, pictures: dict[str, Any]) -> dict[str, Any]:
        """Return pictures of `traces`, each with the words that make its title true."""
        for name, picture in pictures.items():
            side = self.filled[name if name in self.filled else "after"]
            picture["caption"] = side.caption + picture.get("caption", [])
        return pictures
