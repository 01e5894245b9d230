"""A plan completed with no run, for `--dry-run`, `unecho test`, the report and the viewer.

With no scratch store, one CDP after a sort costs every shot that feeds it, and each of those shots
may cost its neighbours. That is bearable for the few gathers that are drawn, but not for the many
from which steps choose their parameters. Those are taken from a quick likeness of the stream, which
skips the steps before the store.
"""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, nullcontext

from unecho.core.errors import UnechoWarning
from unecho.core.stream import Stage, Stream, bypassed
from unecho.core.threads import in_threads
from unecho.core.tiling import Tiling, tiling_to_read
from unecho.runner.graph import SOURCE
from unecho.runner.plan import Plan

MOST_STORED_BYTES = 256_000_000
"""Up to this size a store is made in earnest: a few sorted gathers would need most of it anyway."""


def preview(plan: Plan, nodes: Iterable[int], folder: str | None = None) -> Plan:
    """Prepare the nodes that the plan lacks. Small stores are written to `folder`, if given."""
    for number in sorted(set(nodes) - plan.streams.keys()):
        parent = plan.parent(number)
        before = plan.streams[parent]
        with _choosing(plan, number, plan.skipped.get(parent, ())):
            plan.prepare_one(number, plan.quick.get(parent, before))
        if number in plan.streams:
            if parent in plan.quick:
                plan.quick[number] = plan.quick[parent].then(plan.stages[number])
                plan.skipped[number] = plan.skipped[parent]
        elif folder and parent not in plan.quick and _bytes(before) <= MOST_STORED_BYTES:
            plan.stored[number] = _stored(plan, number, f"{folder}/scratch-{number}")
            plan.connect(number, plan.stored[number])
        else:
            sampled, skipped = skipping(plan, parent)
            with _choosing(plan, number, skipped):
                plan.connect(number, plan.scratch[number].unstored(before), sampled)
            plan.quick[number], plan.skipped[number] = skipping(plan, number)
    return plan


@contextmanager
def _choosing(plan: Plan, number: int, skipped: tuple[str, ...]) -> Iterator[None]:
    """Warnings about samples that skip some steps would be about data that no run sees."""
    plan.chosen_without[number] = skipped
    with warnings.catch_warnings() if skipped else nullcontext():
        if skipped:
            warnings.simplefilter("ignore", UnechoWarning)
        yield


def _bytes(stream: Stream) -> int:
    return stream.survey.gather_bytes * math.prod(stream.survey.shape)


def _stored(plan: Plan, number: int, folder: str) -> Stream:
    scratch, parent = plan.scratch[number], plan.parent(number)
    stream = plan.streams[parent]
    tiling = tiling_to_read(stream.survey, stream.chunk)
    least = max(
        (plan.stages[n].block_gathers for n in plan.workflow.graph.lineage(parent)), default=1
    )
    if least > math.prod(tiling.block):
        tiling = Tiling.of(stream.survey.shape, least)
    sink = scratch.sink(stream.survey, tiling)
    sink.create(folder)
    write = sink.writer(folder)
    list(in_threads(lambda n: write(n, stream.read(tiling.region(n))), range(len(tiling))))
    return scratch.open(folder, stream, tiling)


def skipping(plan: Plan, number: int) -> tuple[Stream, tuple[str, ...]]:
    """A node's stream without the steps that only change amplitudes, and those steps' names."""
    stream, names = plan.streams[SOURCE], list[str]()
    for node in plan.workflow.graph.lineage(number):
        stage = plan.stages[node]
        if stage.sort and node in plan.stored:
            stream, names = plan.streams[node], []
            continue
        if _can_skip(stream, stage):
            stage = bypassed(stage, stream.survey)
            names.append(stage.name)
        stream = stream.then(stage)
    return stream, tuple(dict.fromkeys(names))


def _can_skip(stream: Stream, stage: Stage) -> bool:
    """Not if it changes the data's form, or leaves what a later step would need to undo it."""
    before, after = stream.survey, stage.survey
    added = {name: v for name, v in after.extra.items() if name not in before.extra}
    same_form = (
        after.counts is before.counts
        and (after.gather_shape, after.time) == (before.gather_shape, before.time)
        and before.extra.keys() <= after.extra.keys()
    )
    if stage.sort or stage.gathers_read or stage.takes_headers or not same_form:
        return False
    return bool(stage.takes) or not any(variable.dims for variable in added.values())
