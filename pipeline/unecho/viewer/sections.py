"""Sections and time slices, filled in a little at a time, from coarse to fine.

A picture has about one cell for each pixel, however large the survey is. A stored stack is read.
Where there is none, one gather for each cell is processed and stacked.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import distance_transform_edt

from unecho.core.block import Block
from unecho.core.errors import UnechoError
from unecho.core.survey import Survey, TimeAxis
from unecho.methods.stacking.mean import stack
from unecho.viewer.cache import Cache, NotReady, Place
from unecho.viewer.display import Samples
from unecho.viewer.sides import Side, positions_in

Kind = Literal["stack", "near"]
"""What stands for a gather: its stack, or its nearest trace."""

MEASURES = ("fold", "removed_energy")
VELOCITY_TIMES = 48
"""The number of evenly spaced times at which a gather's velocities are kept."""
_READ_TRACES = 1024
"""About how many traces of a stored stack are read at a time."""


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
    live, offset = gather.live[0], gather.offset[0]
    if kind == "stack":
        trace = stack(gather.amplitude, gather.live)[0]
    else:
        trace = gather.amplitude[0, np.where(live, np.abs(offset), np.inf).argmin()] * live.any()
    measures = {name: float(gather.extra[name][0]) for name in MEASURES if name in gather.extra}
    measures["fold"] = float(gather.fold[0])
    velocity = None
    if "nmo_velocity" in gather.extra:
        samples = np.linspace(0, gather.time.count - 1, VELOCITY_TIMES).round().astype(int)
        velocity = gather.extra["nmo_velocity"][0, samples]
    return GatherSummary(trace, measures, velocity)


def is_stored(side: Side, kind: Kind) -> bool:
    """Whether a side's section is read from a file, with no gather processed."""
    if side.stack_file is None:
        return False
    return kind == "stack" or side.point.file is side.stack_file


class SideTraces:
    """The cells of one side of a picture, and the work that remains to fill them."""

    def __init__(self, side: Side, kind: Kind, picture: "Picture") -> None:
        self.file = side.stack_file if is_stored(side, kind) else None
        self.point = side.flattened if kind == "stack" and not self.file else side.point
        self.kind, self.summaries, self.shape = kind, picture.summaries, picture.cells.shape
        stream = self.file.stream if self.file else self.point.stream
        self.time: TimeAxis = stream.survey.time
        self.samples = picture.samples(self.time)

        places, self.cell = picture.cells.members(picture.averaged)
        self.places = positions_in(stream.survey, picture.cells.labels(picture.survey, places))
        count = math.prod(self.shape)
        self.sums = np.zeros((count, self.samples.stop - self.samples.start), np.float32)
        self.counts = np.zeros(count, np.int32)
        self.measures = {name: np.full(count, np.nan, np.float32) for name in MEASURES}
        self.velocity = np.full((count, VELOCITY_TIMES), np.nan, np.float32)
        present = np.flatnonzero(self.places[:, 0] >= 0)
        self.empty = np.bincount(self.cell[present], minlength=count) == 0
        self.todo = deque(self._batches(present, stream.chunk))
        self.batches = len(self.todo)

    def _batches(self, members: NDArray[np.intp], chunk: Place | None) -> list[NDArray[np.intp]]:
        """Members that are best read together, ordered so that the picture fills in evenly."""
        tile = np.array(chunk or [1] * len(self.shape))
        if self.file:
            tile[-1] *= max(1, _READ_TRACES // tile.prod())
        if not len(members):
            return []
        tiles, group = np.unique(self.places[members] // tile, axis=0, return_inverse=True)
        order = np.argsort(group, kind="stable")
        batches = np.split(members[order], np.flatnonzero(np.diff(group[order])) + 1)
        # Multiples of the golden ratio leave the smallest gaps, wherever the work is stopped.
        rank = (np.arange(len(tiles)) * 0.6180339887 + 0.5) % 1
        spread = np.argsort(np.argsort(rank))
        return [batches[number] for number in spread]

    def advance(self) -> None:
        members = self.todo[0]
        places, cells = self.places[members], self.cell[members]
        if self.file:
            first, last = places.min(axis=0), places.max(axis=0)
            region = tuple(slice(int(a), int(b) + 1) for a, b in zip(first, last, strict=True))
            traces = self.file.stacked_traces(region)[(*(places - first).T, self.samples)]
        else:
            traces = np.array([self._process(p, c) for p, c in zip(places, cells, strict=True)])
        starts = np.flatnonzero(np.diff(cells, prepend=-1))
        self.sums[cells[starts]] += np.add.reduceat(traces, starts)
        self.counts[cells[starts]] += np.diff(starts, append=len(cells)).astype(np.int32)
        self.todo.popleft()

    def _process(self, position: NDArray[np.intp], cell: int) -> Samples:
        place = tuple(position.tolist())
        summary = self.summaries.get(
            (self.point.key, self.kind, place),
            lambda: summarise(self.point.gather(place), self.kind),
        )
        for name, value in summary.measures.items():
            self.measures[name][cell] = value
        if summary.velocity is not None:
            self.velocity[cell] = summary.velocity
        return summary.trace[self.samples]

    @property
    def known(self) -> NDArray[np.bool_]:
        return self.counts > 0

    def traces(self, known: NDArray[np.bool_]) -> Samples:
        """(cell, time). A cell not among `known` repeats the nearest one that is.

        A cell that has no gather is NaN.
        """
        source = np.arange(len(known))
        if not (known | self.empty).all():
            nearest = distance_transform_edt(~known.reshape(self.shape), return_indices=True)[1]
            source = np.ravel_multi_index(tuple(nearest), self.shape).ravel()
        traces = self.sums[source]
        traces /= np.maximum(self.counts[source], 1)[:, None]
        traces[self.empty] = np.nan
        return traces


class Picture:
    """The traces of some cells on each side of a comparison."""

    def __init__(
        self,
        sides: Mapping[str, Side],
        kind: Kind,
        cells: Cells,
        summaries: Cache,
        times: tuple[float, float] | None = None,
    ) -> None:
        """`times` keeps only part of each trace, as for time slices."""
        self.sides, self.kind, self.cells = sides, kind, cells
        self.summaries, self.times = summaries, times
        self.survey = sides["after"].outline
        self.filled: dict[str, SideTraces] = {}
        self.faults: dict[str, Exception] = {}
        """Why a side cannot be shown, or cannot yet."""
        stored = [name for name in sides if self._is_stored(name)]
        self.averaged = len(stored) == len(sides) and times is None
        """Whether each cell is the mean of all its traces. One trace a cell would alias."""
        self._order = sorted(sides, key=lambda name: name not in stored)
        self._stored = stored

    def _is_stored(self, name: str) -> bool:
        try:
            return is_stored(self.sides[name], self.kind)
        except (UnechoError, NotReady):
            return False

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
                    self.filled[name] = SideTraces(self.sides[name], self.kind, self)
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
        waiting = [n for n in self._order if n not in self.faults and self._progress(n) < 1]
        return min(waiting, key=lambda n: (n not in self._stored, self._progress(n)), default=None)

    def _progress(self, name: str) -> float:
        side = self.filled.get(name)
        return 0.0 if side is None else 1 - len(side.todo) / max(1, side.batches)

    @property
    def progress(self) -> float:
        """From 0 to 1, which means that nothing more will come."""
        ended = [name for name, fault in self.faults.items() if not isinstance(fault, NotReady)]
        return min((self._progress(name) for name in self.sides if name not in ended), default=1)

    def traces(self) -> dict[str, tuple[Samples, TimeAxis]]:
        """What there is so far of each side, "before" first."""
        filled = {n: self.filled[n] for n in self.sides if n in self.filled}
        filled = {name: side for name, side in filled.items() if side.known.any()}
        return {name: (side.traces(side.known), side.time) for name, side in filled.items()}

    def removed(self) -> Samples | None:
        """Before less after, from the cells that both have."""
        if len(self.filled) < 2 or self.filled["before"].time != self.filled["after"].time:
            return None
        before, after = self.filled["before"], self.filled["after"]
        known = before.known & after.known
        return before.traces(known) - after.traces(known) if known.any() else None
