"""The plan of a run, with its time estimated from a few gathers. Nothing is written."""

import logging
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from typing import Any

import numpy as np

from unecho.core.operation import Operation
from unecho.core.positions import Positions, positions_in
from unecho.core.readers import GatherReader
from unecho.core.stream import Sink, Stream, bypassed
from unecho.core.tally import Tally
from unecho.core.tiling import Tiling
from unecho.core.wording import counted, size_text
from unecho.formats.segy.index import has_table
from unecho.formats.source import open_source
from unecho.runner.clusters.preflight import admitted
from unecho.runner.clusters.session import Opener, Session, scratch_folder
from unecho.runner.disk_space import check_space
from unecho.runner.graph import Output
from unecho.runner.outputs.staging import Partial, Target
from unecho.runner.passes import Pass, Wanted, WantedFiles, WantedOutput, passes_for
from unecho.runner.plan import Plan, index_folder, kept_results
from unecho.runner.points import Point
from unecho.runner.record import Record
from unecho.runner.workflow import Workflow

TRIAL_GATHERS = 16
DISK_BYTES_PER_SECOND = 300e6
"""Assumed of each worker, since a dry run writes nothing."""

log = logging.getLogger(__name__)


def dry_run_plan(
    workflow: Workflow,
    missing: Sequence[Output],
    targets: Mapping[str, Target],
    source: str,
    record: Record,
    opener: Opener,
    force: bool,
) -> dict[str, Any]:
    """`source` is the input's fingerprint. No code that the workflow names is run."""
    graph, index = workflow.graph, index_folder(workflow)
    kept = replace(kept_results(workflow), reads=not force, writes=False)
    with _trial_session(workflow, opener) as (folder, session):
        index = index if has_table(index, source) and not force else folder
        stream = open_source(workflow.input, index, session.map)
        plan = Plan.of(workflow, replace(stream, scratch=f"{folder}/steps"), source, kept)
        plan.mapper, plan.runs_user_code = session.mapper, False
        plan.enter_in(record)
        for number in graph.needed(graph.visible):
            plan.at(number)
        plan.enter_in(record)
        points = dict.fromkeys(plan.points.values())
        reused = [entry for point in points if (entry := _reused(point))]
        wanted = _wanted(plan, missing, {} if force else targets)
        passes = passes_for(wanted, session.capacity, workflow.settings.block_gathers)
        seconds = sum(_time(work, session) for work in passes if work.items)
    sizes = {work.wanted[i]: sink.size for work in passes for i, sink in work.sinks.items()}
    stored = [
        {"step": point.name, "bytes": size}
        for work in passes
        for point in points
        for files, size in work.stored.items()
        if size and files in (point.files, point.sort_input)
    ]
    result = {
        "gathers": record.survey["gathers"],
        "passes": len(passes),
        "blocks": sum(len(work.tiling) for work in passes),
        "blocks_to_make": sum(len(work.items) for work in passes),
        "block_gathers": max((math.prod(work.tiling.block) for work in passes), default=0),
        "workers": session.capacity.workers,
        "worker_memory_bytes": max((work.peak_bytes for work in passes), default=0),
        "worker_memory_limit_bytes": session.capacity.worker_bytes,
        "output_bytes": {
            one.output.path: size
            for one, size in sizes.items()
            if size and type(one) is WantedOutput
        },
        "scratch_bytes": sum(size for work in passes for size in work.stored.values()),
        "kept": {"folder": kept.folder, "budget_bytes": kept.budget},
        "reused": reused,
        "stored": stored,
        "estimated_seconds": round(seconds, 1),
    }
    _log(result, workflow)
    to_write = {path: size for work in passes for path, size in _to_write(work).items()}
    return result | {"disks": check_space(to_write | {kept.folder: result["scratch_bytes"]})}


def _wanted(plan: Plan, missing: Sequence[Output], targets: Mapping[str, Target]) -> list[Wanted]:
    """The outputs, and the files of each sort on the way to a missing one."""
    graph, wanted = plan.workflow.graph, list[Wanted]()
    for output in graph.visible:
        if not output.is_document:
            partials = targets[output.path].partials() if output.path in targets else []
            done = partial(_finished_blocks, partials, output not in missing)
            point, resumed = plan.points[output.node], [one.block for one in partials]
            wanted.append(WantedOutput(point, output, plan.survey(output), resumed, done))
    for number in graph.needed([output for output in missing if not output.hidden]):
        point = plan.points[number]
        if point.parent and point.quick and (files := point.sort_input):
            wanted.append(WantedFiles(point.parent, files, point.name))
    return wanted


def _finished_blocks(
    partials: Sequence[Partial], finished: bool, tiling: Tiling, sink: Sink
) -> set[int]:
    if finished:
        return set(range(len(tiling)))
    return {number for one in partials if one.block == tiling.block for number in one.done}


def _reused(point: Point) -> dict[str, Any] | None:
    """How many gathers are kept at a point. For a sort, they are those that go in."""
    files, held = point.files or point.sort_input, point if point.files else point.parent
    if not (files and held):
        return None
    filled = held.survey.counts.ravel() > 0
    found = int(np.count_nonzero(files.files.holds(len(filled)) & filled))
    return {"step": point.name, "gathers": found, "of": int(filled.sum())} if found else None


def _to_write(work: Pass) -> dict[str, float]:
    """The bytes that each output of a pass still lacks."""
    return {
        one.output.path: work.sinks[index].size
        * sum(index in stores for _, stores in work.items)
        / len(work.tiling)
        for index, one in enumerate(work.wanted)
        if isinstance(one, WantedOutput)
    }


@contextmanager
def _trial_session(workflow: Workflow, opener: Opener) -> Iterator[tuple[str, Session]]:
    """A scratch folder, and workers that have passed the checks that a run makes."""
    with ExitStack() as stack:
        local, outputs = workflow.cluster.is_local, workflow.graph.outputs
        folders = {
            output.path: stack.enter_context(scratch_folder(None if local else output.path))
            for output in outputs
            if output is outputs[0] or not (local or output.is_document)
        }
        session = stack.enter_context(opener(workflow.cluster))
        with admitted(session, workflow.input.path, folders) as session:
            yield folders[outputs[0].path], session


def _time(work: Pass, session: Session) -> float:
    """Seconds for a pass, from each step's own cost or from a trial at a place of high fold."""
    survey, top = work.root.survey, work.points[work.first]
    stages = {p: p.stage for p in work.points[work.first + 1 :] if p.stage}
    wanted = max([TRIAL_GATHERS, *(stage.block_gathers for stage in stages.values())])
    trial = Tiling.of(survey.shape, min(wanted, math.prod(work.tiling.block)))
    tried = positions_in(trial.region(trial.number_at(survey.sample(1)[0])), survey.shape)
    # A run would read kept files here. The trial skips the steps before them.
    streams: dict[Point | None, Stream] = {top: top.cheaply()[0]}
    trials, seconds = [], 0.0
    for point, stage in stages.items():
        before, gathers = streams[point.parent], np.flatnonzero(work.computed.get(point, ()))
        if stage.cost:
            seconds += stage.cost(gathers) if len(gathers) else 0
            stage = bypassed(stage, before.survey)
        elif len(gathers):
            at, traces = _above(work.root, point, tried), point.survey.counts.ravel()
            share = traces[gathers].sum() / max(traces[at].sum(), 1)
            trials.append(_Trial(before.reader, before.operation(stage), at, float(share)))
        streams[point] = before.then(stage)
    seconds += sum(session.map(_Trial.seconds, trials))
    read = top.survey.gather_bytes * top.survey.counts.size * len(work.items) / len(work.tiling)
    moved = read + sum(work.stored.values()) + sum(_to_write(work).values())
    workers = max(1, min(session.capacity.workers, len(work.items)))
    return float(seconds + moved / DISK_BYTES_PER_SECOND) / workers


def _above(root: Point, point: Point, positions: Positions) -> Positions:
    """The gathers of a point in a pass that some gathers of its root stand for."""
    for below in reversed(root.lineage[len(point.lineage) :]):
        positions = below.mapping.own(positions)
    return positions


@dataclass(frozen=True, eq=False)
class _Trial:
    read: GatherReader
    operation: Operation
    positions: Positions
    share: float
    """All the step's work, as a multiple of the trial's."""

    def seconds(self) -> float:
        """The second of two runs is timed; the first compiles kernels and builds operators."""
        block, tally = self.read.gathers(self.operation.mapping.own(self.positions)), Tally()
        self.operation(block, self.positions, Tally())
        self.operation(block, self.positions, tally)
        return self.share * sum(tally.seconds.values())


def _log(plan: Mapping[str, Any], workflow: Workflow) -> None:
    log.info(
        "Plan: %s in %s of %s%s; %s to make",
        counted(plan["gathers"], "gather"),
        counted(plan["blocks"], "block"),
        "up to " * (plan["passes"] > 1) + str(plan["block_gathers"]),
        f", in {plan['passes']} passes" * (plan["passes"] > 1),
        counted(plan["blocks_to_make"], "block"),
    )
    log.info(
        "Memory per worker: %.2f GB of %.2f GB",
        plan["worker_memory_bytes"] / 1e9,
        plan["worker_memory_limit_bytes"] / 1e9,
    )
    for path, size in plan["output_bytes"].items():
        log.info("Output size: %s MB before compression, %s", f"{size / 1e6:,.1f}", path)
    for entry in plan["reused"]:
        gathers = f"{entry['gathers']:,} of {counted(entry['of'], 'gather')}"
        log.info("Will reuse the kept result of %s for %s", entry["step"], gathers)
    if stored := plan["stored"]:
        log.info(
            "Will store %s in %s, where up to %s is kept after the run",
            ", ".join(f"{size_text(entry['bytes'])} after {entry['step']}" for entry in stored),
            plan["kept"]["folder"],
            size_text(plan["kept"]["budget_bytes"]),
        )
    untimed = any(node.step.runs_user_code for node in workflow.graph.nodes)
    time_left = timedelta(seconds=math.ceil(plan["estimated_seconds"]))
    log.info(
        "Estimated time: %s on %s, after start-up%s",
        time_left,
        counted(plan["workers"], "worker"),
        ", and not counting your own functions, which a dry run does not import" * untimed,
    )
