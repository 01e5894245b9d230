"""Streams of blocks, the stages that transform them and the sinks that store them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.inputs import GatherMap, Inputs, Takes
from unecho.core.notes import Note
from unecho.core.operation import Apply, OnFailure, Operation, Reader, Result, as_result
from unecho.core.positions import Positions
from unecho.core.readers import FromStorage, GatherReader, ThroughStep
from unecho.core.state import State
from unecho.core.survey import Region, Survey

# A step finds here all that it needs of the engine.
__all__ = [
    "Apply",
    "Inputs",
    "Mapper",
    "Note",
    "Reader",
    "Result",
    "Sink",
    "Stage",
    "Stream",
    "as_result",
    "bypassed",
]

T = TypeVar("T")

Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""Like `map`, in order and perhaps on a cluster. The function and the items must pickle."""

Remember = Callable[[Any, Positions, Callable[[], Any]], Any]
"""What stands behind `Stream.remember` in a run."""


@dataclass(frozen=True, eq=False)
class Stage:
    """A step made ready for one survey: every parameter resolved, every check passed."""

    survey: Survey
    """What comes out. A stage that leaves each trace in its place keeps the very same `counts`.

    Its grid may hold only some of the input's labels. The other gathers are then not computed.
    """
    apply: Apply
    """Goes to workers: a `partial` or small dataclass that holds no `Survey` and no samples."""
    resolved: Mapping[str, Any] = field(default_factory=dict)
    """Values chosen for the parameters that the user left open, as JSON values."""
    side: Mapping[str, Survey] = field(default_factory=dict)
    """Further outputs, each under the name of the step's field that holds its path."""
    documents: Mapping[str, str] = field(default_factory=dict)
    """Small text files to write, such as picks, under the name of the field with the path."""
    takes: Takes | None = None
    """The input gathers that output gathers depend on, if those are not just their own.

    `apply` is then given `Inputs` as well, from which it reads them a few at a time.
    """
    gathers_read: int = 0
    """The most of those that `apply` reads at once, for the memory of the steps before it."""
    settings: Callable[[int], Any] | None = None
    """From an output position to all that `apply` holds which bears on that gather.

    A kept gather is reused while this stays the same. Left out, the whole of `apply` counts. Give
    it where `apply` holds a choice for each sail line, so that a new line leaves the others valid.
    Gathers with equal settings should get the very same object, which is then hashed once.
    """
    cost: Callable[[Positions], float] | None = None
    """A worker's seconds for some output gathers. Left out, a dry run times a trial block."""
    leaves: tuple[State, ...] | None = None
    """Takes the place of `Step.leaves`, where the state depends on what was given or found."""
    block_gathers: int = 1
    """Blocks should hold at least this many gathers, if memory allows, to repay what they take."""
    new_traces: bool = False
    """True if `offset`, `live`, `header` or the extras that came in may change."""
    block_copies: float = 0.0
    """Peak scratch memory, beyond the input and the outputs, as a multiple of the input block."""
    fixed_bytes: int = 0
    """Peak memory that does not grow with the block: operators, caches, one gather's scratch."""
    takes_headers: bool = False
    """True if `apply` also works on a block that has no samples."""
    sort: "Sorter | None" = None
    """Set by a stage that regathers. Its true grid is that of the stream which this gives."""
    name: str = "a step"
    """For messages. `bind` sets it."""


def bypassed(stage: Stage, before: Survey) -> Stage:
    """A stage that passes its gathers on as they are, with NaN for the extras that it would add."""
    after = stage.survey
    added = {n: v.dims for n, v in after.extra.items() if n not in before.extra}
    shapes = {name: tuple(after.sizes[dim] for dim in dims) for name, dims in added.items()}
    return replace(stage, apply=partial(_with_unknown, shapes), takes=None, settings=None)


def _with_unknown(shapes: Mapping[str, tuple[int, ...]], block: Block) -> Block:
    unknown = {name: np.full((len(block), *shape), np.nan) for name, shape in shapes.items()}
    return replace(block, extra={**block.extra, **unknown})


@dataclass(frozen=True, eq=False)
class TraceTable:
    """A stored trace table. It is true of a survey for as long as that keeps these `counts`."""

    counts: NDArray[np.int32]
    scan: Callable[[Mapper, Callable[[Any], Any]], Iterable[Any]]
    """Applies a function to the columns of each part."""


@dataclass(frozen=True, eq=False)
class Stream:
    """A survey and the means to read it, through whatever steps came before."""

    survey: Survey
    read: Reader
    mapper: Mapper = map
    chunk: tuple[int, ...] | None = None
    """The shape of the stored blocks, where it is cheapest to read them whole."""
    headers: Reader | None = None
    """Reads blocks for their offsets, headers and positions alone, if that is cheaper than `read`.

    They may have no samples, and lack what the steps have added or marked dead.
    """
    depth: int = 0
    """How many steps came before."""
    on_failure: OnFailure = None
    scratch: str | None = None
    """In a run, a folder that workers can read, for a step's own files.

    A later run may find what this one left there, so a file's name must tell its content.
    """
    memory: Remember | None = None
    table: TraceTable | None = None
    """The input's stored trace table, for `geometry.scan_table`."""
    identity: NDArray[np.uint64] | None = None
    """At a source, a hash for each gather of its own traces and of how they are read."""

    @property
    def reader(self) -> GatherReader:
        if isinstance(self.read, GatherReader):
            return self.read
        return FromStorage(self.survey.shape, self.read, self.chunk)

    def gathers(self, positions: Positions) -> Block:
        """One block of the gathers at some ascending positions."""
        return self.reader.gathers(positions)

    def remember(self, about: Any, positions: Positions, compute: Callable[[], T]) -> T:
        """Return `compute()`, or what it gave in an earlier run.

        The result must pickle, and follow from the gathers at `positions` and from `about`, which
        holds every other input as plain values, arrays or dataclasses. A run remembers the whole of
        `prepare` by itself. This is for a part that outlasts a change elsewhere in the survey, as
        one sail line's calibration does.
        """
        return self.memory(about, positions, compute) if self.memory else compute()

    def map(self, function: Callable[[Block], T], regions: Sequence[Region]) -> list[T]:
        """Apply a function to regions where the workers are. Its results should be small."""
        return list(self.mapper(_Then(self.read, function), regions))

    def of_headers(self) -> "Stream":
        """The stream to read where samples are not needed."""
        return replace(self, read=self.headers or self.read)

    def operation(self, stage: Stage) -> Operation:
        """What runs a stage on this stream's blocks."""
        before, after = self.survey, stage.survey
        same_form = all(getattr(before, n) == getattr(after, n) for n in ("time", "extra", "panel"))
        return Operation(
            stage.name,
            stage.apply,
            self.survey.name,
            stage.survey.shape,
            self.depth + 1,
            stage.new_traces,
            same_form and after.counts is before.counts and not (stage.side or stage.new_traces),
            self.on_failure,
            GatherMap.between(before.grid, after.grid, stage.takes),
            self.reader.gathers if stage.takes else None,
        )

    def then(self, stage: Stage) -> "Stream":
        """The stream of a stage's output. Nothing is stored: each read runs the steps again."""
        after = replace(self, survey=stage.survey, depth=self.depth + 1, memory=None)
        if stage.sort:
            return self.regathered(stage, stage.sort.unstored(self))
        shape, operation = stage.survey.shape, self.operation(stage)
        headers = self.of_headers().reader
        after = replace(after, read=ThroughStep(shape, self.reader, operation), headers=None)
        if shape != self.survey.shape:
            after = replace(after, chunk=None)
        if stage.takes_headers:
            return replace(after, headers=ThroughStep(shape, headers, operation))
        in_place = stage.survey.counts is self.survey.counts
        return replace(after, headers=headers) if in_place else after

    def regathered(self, stage: Stage, gathers: "Stream") -> "Stream":
        """The output of a sort, given the gathers that its `Sorter` has made of this stream."""
        survey = replace(gathers.survey, history=stage.survey.history)
        return replace(gathers, survey=survey, depth=self.depth + 1)


class Sink(Protocol):
    """One output. Its constructor refuses a survey that the format cannot hold."""

    @property
    def size(self) -> int:
        """Bytes of the output, before any compression."""

    def create(self, path: str) -> None:
        """Lay out an output that no reader takes for a finished one. Blocks that are there stay."""

    def writer(self, path: str) -> Callable[[int, Block], None]:
        """What workers call with a block's number and the block.

        It is small, can be pickled, is safe to repeat, and returns once the data is on disk.
        """

    def checker(self, path: str) -> Callable[[int], bool]:
        """What workers call to learn whether a block is whole, and belongs where it is."""

    def finish(self, path: str) -> None:
        """Write what makes the output readable, after the last block."""


class Sorter(Protocol):
    """Puts traces into new gathers."""

    def unstored(self, stream: Stream) -> Stream:
        """Return the new gathers with nothing stored, which suits the reading of a few."""


@dataclass(frozen=True)
class _Then:
    first: Callable[[Any], Any]
    second: Callable[[Any], Any]

    def __call__(self, value: Any) -> Any:
        return self.second(self.first(value))
