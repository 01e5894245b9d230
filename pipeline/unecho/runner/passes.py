"""Outputs grouped into passes: each goes once over a grid of gathers, a block to a task."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from unecho.core.stream import Sink
from unecho.core.tiling import Tiling
from unecho.formats.note_list import NoteListSink
from unecho.formats.sink import make_sink
from unecho.runner.clusters import Capacity
from unecho.runner.graph import SOURCE, Output
from unecho.runner.memory import IDLE_BYTES, MemoryModel, choose_tiling
from unecho.runner.plan import Plan
from unecho.runner.task import Job, Store


@dataclass(frozen=True)
class Pass:
    """A step starts one if it has a grid of its own, or needs blocks of its own for neighbours."""

    root: int
    """The node that starts it, or `SOURCE`."""
    tiling: Tiling
    memory: MemoryModel
    outputs: Sequence[Output]
    sinks: Sequence[Sink]

    @property
    def peak_bytes(self) -> int:
        return self.memory.peak(math.prod(self.tiling.block))


def passes_for(
    plan: Plan,
    outputs: Sequence[Output],
    capacity: Capacity,
    resumed: Mapping[str, Sequence[tuple[int, ...]]],
) -> list[Pass]:
    """Group outputs by their root. `resumed` holds the block shapes of unfinished ones."""
    groups: dict[int, list[Output]] = {}
    for output in outputs:
        if not output.is_document:
            groups.setdefault(_root(plan, output.node), []).append(output)
    passes = []
    for root, group in sorted(groups.items()):
        if all(output.hidden and output.feeds is None for output in group):
            continue  # The report's summaries are not worth a pass of their own.
        stream, memory = plan.streams[root], _memory(plan, root, _below(plan, root, group))
        feeding = [plan.stages[number] for number in _feeding(plan, root)]
        asked = 1 if any(s.gathers_read for s in feeding) else plan.workflow.settings.block_gathers
        tiling = choose_tiling(
            stream.survey,
            memory,
            capacity.worker_bytes,
            capacity.workers,
            asked,
            [block for output in group for block in resumed.get(output.path, ())],
            stream.chunk,
            wanted=max((stage.block_gathers for stage in feeding), default=1),
        )
        passes.append(Pass(root, tiling, memory, group, [_sink(plan, o, tiling) for o in group]))
    return passes


def job_for(plan: Plan, work: Pass, writers: Sequence[Callable[[int, Any], None]]) -> Job:
    parents = {number: plan.parent(number) for number in _below(plan, work.root, work.outputs)}
    operations = {n: plan.streams[p].operation(plan.stages[n]) for n, p in parents.items()}
    stores = tuple(
        Store(output.path, output.node, output.side, output.lists_notes, write)
        for output, write in zip(work.outputs, writers, strict=True)
    )
    return Job(plan.streams[work.root].reader, work.root, work.tiling, operations, parents, stores)


def _sink(plan: Plan, output: Output, tiling: Tiling) -> Sink:
    survey = plan.survey(output)
    if output.feeds is not None:
        return plan.scratch[output.feeds].sink(survey, tiling)
    if output.lists_notes:
        step = plan.workflow.graph.nodes[output.node].step
        return NoteListSink(tuple(survey.grid), step.note_columns)
    return make_sink(output.path, survey, tiling, output.export)


def _root(plan: Plan, node: int) -> int:
    for number in reversed(plan.workflow.graph.lineage(node)):
        stage = plan.stages[number]
        regrids = stage.survey.shape != plan.streams[plan.parent(number)].survey.shape
        if number in plan.scratch or stage.takes or regrids:
            return number
    return SOURCE


def _feeding(plan: Plan, root: int) -> list[int]:
    """The nodes that run each time a root's gathers are read: those since the last store."""
    lineage = plan.workflow.graph.lineage(root)
    stored = max((number for number in lineage if number in plan.scratch), default=SOURCE)
    return [number for number in lineage if number >= stored]


def _below(plan: Plan, root: int, outputs: Sequence[Output]) -> list[int]:
    return [number for number in plan.workflow.graph.needed(list(outputs)) if number > root]


def _memory(plan: Plan, root: int, nodes: Sequence[int]) -> MemoryModel:
    """A task runs `nodes` on what it reads, and may have to run the steps that feed its root."""

    def model(top: int, under: Sequence[int]) -> MemoryModel:
        stages, parents = {n: plan.stages[n] for n in under}, {n: plan.parent(n) for n in under}
        return MemoryModel.of(top, plan.streams[top].survey, stages, parents)

    if root == SOURCE or plan.stages[root].sort:
        return model(root, nodes)
    stage, parent = plan.stages[root], plan.parent(root)
    if root in plan.scratch:
        return model(parent, [root, *nodes])
    top = _root(plan, parent)
    above = [number for number in plan.workflow.graph.lineage(parent) if number > top]
    if not stage.gathers_read:
        return _memory(plan, top, [*above, root, *nodes])
    gathers = stage.gathers_read
    copies = stage.block_copies * plan.streams[parent].survey.gather_bytes * gathers
    window = _memory(plan, top, above).peak(gathers) - IDLE_BYTES + stage.fixed_bytes
    memory = model(root, nodes)
    return replace(memory, fixed=memory.fixed + window + math.ceil(copies))
