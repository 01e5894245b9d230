"""What is wanted, grouped into passes: each goes once over a grid of gathers, a block to a task."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from unecho.core.positions import Positions
from unecho.core.stream import Sink
from unecho.core.survey import Survey
from unecho.core.tiling import Tiling
from unecho.formats.note_list import NoteListSink
from unecho.formats.sink import make_sink
from unecho.formats.sorting.block_files import BlockFiles
from unecho.formats.sorting.file_map import FileMap, Mask
from unecho.formats.sorting.gather_store import KeptGathers
from unecho.runner.clusters import Capacity
from unecho.runner.graph import Output
from unecho.runner.memory import MemoryModel, choose_tiling
from unecho.runner.points import Point
from unecho.runner.task import Item, Job, KeptStore, Link, Store

MOST_BLOCKS = 20_000
"""Blocks grow, as far as memory allows, so that a pass makes no more files than this. That is not
done for a cube of gathers, whose chunks would then be slow to read a gather from."""


@dataclass(frozen=True, eq=False)
class WantedOutput:
    point: Point
    output: Output
    survey: Survey
    resumed: Sequence[tuple[int, ...]]
    """The shapes of the blocks that earlier runs left unfinished."""
    finished_blocks: Callable[[Tiling, Sink], Collection[int]]
    """Stages the output, and gives the numbers of the blocks that it has."""

    def sink(self, tiling: Tiling) -> Sink:
        if self.output.lists_notes and self.point.step:
            return NoteListSink(tuple(self.survey.grid), self.point.step.note_columns, len(tiling))
        return make_sink(self.output.path, self.survey, tiling, self.output.export)


@dataclass(frozen=True, eq=False)
class WantedFiles:
    """Kept files that must hold some of a point's gathers before a later pass can read them."""

    point: Point
    files: BlockFiles
    reader: str
    """The name of the step that reads them."""
    gathers: Mask | None = None
    """Which gathers; None for all."""


Wanted = WantedOutput | WantedFiles


@dataclass(eq=False)
class Pass:
    """A step starts one if it has a grid of its own, or takes other gathers than its own."""

    root: Point
    wanted: Sequence[Wanted]
    points: Sequence[Point]
    """Those that its tasks go through, from the input or the last sort down."""
    first: int
    """The place among those of the last that is only read, if nothing is damaged."""
    tiling: Tiling
    memory: MemoryModel
    sinks: dict[int, Sink] = field(default_factory=dict)
    """Under the places in `wanted` of the outputs."""
    items: list[Item] = field(default_factory=list)
    computed: dict[Point, Mask] = field(default_factory=dict)
    """Which gathers each step has to make."""
    stored: dict[BlockFiles, int] = field(default_factory=dict)
    """The bytes that it adds to each set of kept files."""

    @property
    def peak_bytes(self) -> int:
        return self.memory.peak(math.prod(self.tiling.block))

    def job(self, writers: Mapping[int, Callable[[int, Any], None]]) -> Job:
        """Return what the workers need, given a writer for each of `sinks`."""
        numbers, links = {point: number for number, point in enumerate(self.points)}, []
        leads = _leads(self.root)
        for point in self.points:
            read = point.stream.reader
            kept = replace(read, leads=leads.get(point)) if type(read) is KeptGathers else None
            if point.parent in numbers and point.stage:
                make = point.parent.stream.operation(point.stage)
                links.append(Link(numbers[point.parent], make, kept))
            else:
                links.append(Link(None, kept.before if kept else read, kept))
        stores: list[Store | KeptStore] = []
        for index, one in enumerate(self.wanted):
            if isinstance(one, WantedFiles):
                stores.append(KeptStore(one.files, numbers[one.point]))
            else:
                link, output = numbers[one.point], one.output
                stores.append(
                    Store(output.path, link, writers[index], output.side, output.lists_notes)
                )
        return Job(self.tiling, links, stores)

    def finished(self) -> None:
        """Take in the kept files that its tasks wrote."""
        for files in self.stored:
            files.refresh()


def passes_for(wanted: Sequence[Wanted], capacity: Capacity, asked: int | None) -> list[Pass]:
    """Return the passes that make what is wanted, in order, with those for what they will read.

    `asked` is the user's number of gathers in a block.
    """
    waiting, passes = list(wanted), list[Pass]()
    while waiting:
        root = max((_root(one.point) for one in waiting), key=lambda point: point.stream.depth)
        group = _merged([one for one in waiting if _root(one.point) is root])
        waiting = [one for one in waiting if _root(one.point) is not root]
        if all(isinstance(one, WantedOutput) and one.output.hidden for one in group):
            continue  # The report's summaries are not worth a pass of their own.
        passes.insert(0, work := _pass(root, group, capacity, asked))
        waiting += _plan_blocks(work)
    return passes


def _merged(group: Sequence[Wanted]) -> list[Wanted]:
    """Files that two steps read are filled once, with all that either needs."""
    files: dict[BlockFiles, WantedFiles] = {}
    for one in group:
        if isinstance(one, WantedFiles):
            other = files.get(one.files, one).gathers
            both = None if other is None or one.gathers is None else other | one.gathers
            files[one.files] = replace(one, gathers=both)
    return [*(one for one in group if isinstance(one, WantedOutput)), *files.values()]


def _root(point: Point) -> Point:
    while point.parent and not (point.is_read or point.mapping.along or point.mapping.takes):
        point = point.parent
    return point


def _pass(root: Point, group: Sequence[Wanted], capacity: Capacity, asked: int | None) -> Pass:
    top = next(point for point in reversed(root.lineage) if point.is_read)
    lineages = (one.point.lineage[len(top.lineage) - 1 :] for one in group)
    points = list(dict.fromkeys(point for lineage in lineages for point in lineage))
    first = max((n for n, point in enumerate(points) if _reads_kept(point)), default=1) - 1
    memory = _memory(points[first:])
    stages = [point.stage for point in points[first + 1 :] if point.stage]
    outputs = [one for one in group if isinstance(one, WantedOutput)]
    has_chunks = any(
        one.output.path.lower().endswith(".zarr") and not one.survey.stacked for one in outputs
    )
    tiling = choose_tiling(
        root.survey,
        memory,
        capacity.worker_bytes,
        capacity.workers,
        1 if any(stage.gathers_read for stage in stages) else asked,
        [block for one in outputs for block in one.resumed],
        root.stream.chunk,
        max((stage.block_gathers for stage in stages), default=1),
        1 if has_chunks else -(-root.survey.counts.size // MOST_BLOCKS),
    )
    return Pass(root, group, points, first, tiling, memory)


def _reads_kept(point: Point) -> bool:
    """Whether its step takes many gathers from its parent's files, which an earlier pass fills."""
    if not (point.parent and point.parent.files and point.step and point.stage):
        return False
    return bool(point.step.reads_neighbours and point.stage.takes)


def _memory(points: Sequence[Point]) -> MemoryModel:
    """A task reads the first point's gathers, and runs the steps of the others."""
    stages = {n: point.stage for n, point in enumerate(points) if n and point.stage}
    parents = {n: points.index(points[n].parent) for n in stages}
    memory = MemoryModel.of(0, points[0].survey, stages, parents)
    for number, stage in stages.items():
        if stage.gathers_read:
            gather = points[parents[number]].survey.gather_bytes
            each = _memory(points[:number]).per_gather + math.ceil(stage.block_copies * gather)
            memory = replace(memory, fixed=memory.fixed + stage.gathers_read * each)
    return memory


def _plan_blocks(work: Pass) -> list[WantedFiles]:
    """Find the blocks that each store lacks, and return the kept files that making them reads."""
    count, tiling = work.root.survey.counts.size, work.tiling
    sizes = np.diff(np.r_[tiling.starts, count])
    lacking = np.ones((len(tiling), len(work.wanted)), bool)
    given, made = dict[Point, Mask](), dict[Point, Mask]()
    for index, one in enumerate(work.wanted):
        if isinstance(one, WantedFiles):
            wanted = np.ones(count, bool) if one.gathers is None else one.gathers
            _plan_files(work, one.point, one.files, wanted)
            gathers = wanted & ~one.files.files.holds(count)
            lacking[:, index] = np.logical_or.reduceat(gathers, tiling.starts)
            _add(given, one.point, gathers)
        else:
            work.sinks[index] = sink = one.sink(tiling)
            lacking[list(one.finished_blocks(tiling, sink)), index] = False
            _add(made if one.output.side else given, one.point, np.repeat(lacking[:, index], sizes))
    kinds, kind = np.unique(lacking, axis=0, return_inverse=True)
    stores = [tuple(np.flatnonzero(row).tolist()) for row in kinds]
    work.items = [(n, stores[k]) for n, k in enumerate(kind.ravel().tolist()) if stores[k]]
    _plan_optional_files(work)
    for point in reversed(work.points):
        gathers = given.pop(point, np.zeros(point.survey.counts.size, bool))
        if point.files:
            gathers = gathers & ~point.files.files.holds(len(gathers))
        _add(made, point, gathers)
        if point.is_read or not point.parent or not (gathers := made.pop(point)).any():
            continue
        work.computed[point] = gathers
        if point.mapping.along or point.mapping.takes:
            taken = point.mapping(np.flatnonzero(gathers))
            gathers = np.zeros(point.parent.survey.counts.size, bool)
            gathers[taken] = True
        if _reads_kept(point) and (files := point.parent.files):
            absent = (gathers & ~files.files.holds(len(gathers))).any()
            return [WantedFiles(point.parent, files, point.name, gathers)] if absent else []
        _add(given, point.parent, gathers)
    return []


def _add(masks: dict[Point, Mask], point: Point, gathers: Mask) -> None:
    masks[point] = masks[point] | gathers if point in masks else gathers


def _plan_files(work: Pass, point: Point, files: BlockFiles, wanted: Mask) -> None:
    point.use(files)
    files.plan(point.keys.values, work.tiling, wanted, point.kept.reads)
    gathers = files.files.holds(len(wanted))
    work.stored[files] = files.size(point.survey, wanted & ~gathers)
    point.kept.claimed[files.folder] = files.size(point.survey, wanted | gathers)


def _plan_optional_files(work: Pass) -> None:
    """Plan the files of the points that are worth keeping, as far as the budget allows."""
    below = [point for point in work.points if _root(point) is work.root]
    computed = set()
    for one in work.wanted:
        path = [point for point in one.point.lineage if point in below]
        if not any(point.files for point in path):
            computed.update(path)
    for point in below:
        if point.files and point.files not in work.stored:
            every = np.ones(point.survey.counts.size, bool)
            if point.parent in computed and not (point.step and point.step.expensive):
                # Its input is computed in any case, and only for whole blocks.
                point.files.files = FileMap.empty()
            claimed = point.kept.claimed.get(point.files.folder, 0)
            if point.kept.has_room(point.files.size(point.survey, every) - claimed):
                _plan_files(work, point, point.files, every)


def _leads(root: Point) -> dict[Point, Positions]:
    """Where a pass reads only some gathers of a kept file, the first of those brings its notes."""
    leads, positions, point = {}, None, root
    while point.parent and not point.is_read:
        if point.mapping.along:
            every = np.arange(point.survey.counts.size)
            positions = point.mapping.own(every if positions is None else positions)
        point = point.parent
        if point.files and positions is not None:
            files, first = np.unique(point.files.files.locate(positions)[0], return_index=True)
            leads[point] = np.full(len(point.files.files.names), -1)
            leads[point][files[files >= 0]] = positions[first[files >= 0]]
    return leads
