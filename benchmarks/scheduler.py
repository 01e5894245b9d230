"""A 10 TB survey planned for 1,000 workers, from generated tables. No samples exist.

The flow has the passes of the raw marine one: a gain, a step that takes the shots of three sail
lines as 3-D SRME does, a sort, NMO and a stack. The driver and the scheduler do all that they would
in a run, and one worker does the workers' part of the planning. Only the first tasks of a pass are
sent. They carry the real job and do nothing, and the pass's files then count as written.
"""

import json
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any, ClassVar

import cloudpickle
import numpy as np

from benchmarks.papers.common import table
from benchmarks.processes import measure
from unecho.core.block import Block, unchanged
from unecho.core.hashing import mixed
from unecho.core.inputs import Inputs
from unecho.core.positions import Positions, positions_in
from unecho.core.stream import Stage, Stream
from unecho.core.survey import HEADER_BYTES, Region, Survey, TimeAxis, Variable
from unecho.core.tally import Tally
from unecho.formats.document import Document
from unecho.formats.sorting.block_files import BlockFiles, record_type
from unecho.formats.sorting.regathering import Regathering
from unecho.formats.sorting.trace_store import TraceFiles, TraceStore
from unecho.geometry.keys import Chosen, KeyRule
from unecho.methods import all_steps
from unecho.methods.base import Step
from unecho.runner.clusters import Capacity, ClusterOptions
from unecho.runner.clusters.session import Session, open_session
from unecho.runner.passes import Pass, Wanted, WantedOutput, passes_for
from unecho.runner.plan import Plan, kept_results
from unecho.runner.task import Item, Job, Outcome
from unecho.runner.workflow import parse_workflow

LINES, SHOTS, CABLES, CHANNELS = 100, 1420, 12, 480
TIME = TimeAxis(0, 0.002, 3000)
"""With two guns, in bins of 6.25 by 25 m: 10.0 TB as SEG-Y, and 14.8 million bins."""
INLINES, BINS_A_SHOT = 2 * CABLES, 4
"""Of one sail line, and the crosslines that the ship moves between shots."""
CLUSTER = Capacity(workers=1000, worker_bytes=8_000_000_000)
TIMED_TASKS = 3000


def _shots(region: Region) -> Block:
    """Silent shots, for the few that steps read to check their parameters."""
    labels = np.arange(LINES * SHOTS)[region[0]]
    offset = np.tile(np.sort(np.tile(150 + 12.5 * np.arange(CHANNELS), CABLES)), (len(labels), 1))
    samples = np.broadcast_to(np.float32(0), (*offset.shape, TIME.count))
    header = np.zeros((*offset.shape, HEADER_BYTES), np.uint8)
    return Block(samples, offset, offset > 0, header, {"shot": labels}, TIME)


def _three_lines(positions: Positions) -> Positions:
    """The shots within a cable's length, on the same sail line and on those beside it."""
    taken = np.zeros((LINES, SHOTS), bool) if len(positions) > 1 else None
    for line, shot in zip(*np.divmod(positions, SHOTS), strict=True):
        near = slice(max(line - 1, 0), line + 2), slice(max(shot - 240, 0), shot + 241)
        if taken is None:
            return positions_in(near, (LINES, SHOTS))
        taken[near] = True
    return np.flatnonzero(taken)


def _own(block: Block, inputs: Inputs) -> Block:
    return block


class Areal(Step):
    name: ClassVar[str] = "areal"
    reads_neighbours = expensive = True

    def prepare(self, stream: Stream) -> Stage:
        return Stage(stream.survey, _own, takes=_three_lines, fixed_bytes=1_500_000_000)


class GeneratedSort(Step):
    name: ClassVar[str] = "generated_sort"
    role = "sort"

    def prepare(self, stream: Stream) -> Stage:
        arrays = [("offset", "f8", ()), ("amplitude", "f4", (TIME.count,)), ("live", "?", ())]
        record = record_type([*arrays, ("header", "u1", (HEADER_BYTES,))])
        chosen, extra = Chosen(KeyRule(("inline", "crossline"))), dict[str, Variable]()
        rules = Regathering(chosen, TIME, record, extra, False, None)
        return Stage(stream.survey, unchanged, sort=_GeneratedStore(rules))


class _GeneratedStore(TraceStore):
    def files(self, *arguments: Any) -> TraceFiles:
        files = super().files(*arguments)
        return _GeneratedFiles(**{part.name: getattr(files, part.name) for part in fields(files)})


class _GeneratedFiles(TraceFiles):
    def _summary(self, files: Sequence[int]) -> tuple[Any, Any, Tally]:
        """What a worker would find in the files' tables. Lines are sailed in both directions."""
        folds, stretches = dict[int, Any](), []
        for file in files:
            line, shot = np.divmod(self.files.positions(file), SHOTS)
            start = BINS_A_SHOT * np.where(line % 2, SHOTS - 1 - shot, shot)
            for number in np.unique(line).tolist():
                fold = folds.setdefault(number, np.zeros(BINS_A_SHOT * SHOTS + CHANNELS, int))
                own = start[line == number]
                for first in own:
                    fold[first : first + CHANNELS] += 1
                ends = own.min(), own.max() + CHANNELS - 1
                for inline in range(number * INLINES, (number + 1) * INLINES):
                    stretches.append((inline, ends[0], inline, ends[1], file, 0, 0, 0))
        rows = [
            np.column_stack(
                [np.full(len(at), inline), at, (fold[at] + 1) // 2, mixed(at).view(int)]
            )
            for number, fold in folds.items()
            for at in [np.flatnonzero(fold)]
            for inline in range(number * INLINES, (number + 1) * INLINES)
        ]
        return np.concatenate(rows), np.array(stretches), Tally()


@dataclass(frozen=True)
class _Idle:
    """Carries a real job to the workers, and returns what it would, without the work."""

    job: Job

    def __call__(self, item: Item) -> Outcome:
        return Outcome({index: Tally() for index in item[1]}, {"read": 0.0, "write": 0.0})


def _try_pass(work: Pass, session: Session, folder: Path, start: float) -> dict[str, Any]:
    job = work.job({index: sink.writer(str(folder)) for index, sink in work.sinks.items()})
    next(session.completed(_Idle(job), work.items[: 2 * CLUSTER.workers], "block"))
    found = {"waited": time.perf_counter() - start}
    if work.root.sort_input:
        cpu = time.process_time()
        list(session.completed(_Idle(job), work.items[:TIMED_TASKS], "block"))
        found["cost"] = (time.process_time() - cpu) / TIMED_TASKS
    for files in work.stored:
        _count_as_written(files)
    found |= {"blocks": len(work.items), "files": sum(len(f.files.names) for f in work.stored)}
    found |= {"bytes": math.prod(work.tiling.block) * work.root.survey.gather_bytes}
    if sort := work.root.sort_input:
        reader: Any = work.root.stream.reader
        blocks = np.random.default_rng(0).integers(len(work.tiling), size=300)
        regions = (positions_in(work.tiling.region(n), work.tiling.grid) for n in blocks)
        each = np.mean([len(reader.by_file(positions)) for positions in regions])
        found["opens"] = each * len(work.tiling) / len(sort.files.names)
    return found | {"job_bytes": len(cloudpickle.dumps(job))}


def _count_as_written(files: BlockFiles) -> None:
    files.files = files.files.marked(files.files.names)


def _in_driver(folder: Path, gathers: bool) -> list[dict[str, Any]]:
    all_steps().update({step.name: step for step in (Areal, GeneratedSort)})
    (folder / "empty.sgy").touch()
    steps: list[Any] = [{"gain": {"time_power": 1}}, "areal", "generated_sort"]
    steps += [{"static": {"shift_ms": 4}}, *[{"write": "out/gathers.zarr"}] * gathers]
    steps += ["stack", {"write": "out/stack.zarr"}]
    flow = {"input": "empty.sgy", "steps": steps, "keep": "40 TB"}
    workflow, passes = parse_workflow(Document(flow, "benchmark", str(folder))), []
    with open_session(ClusterOptions(workers=1)) as session:
        start, shots = time.perf_counter(), np.arange(LINES * SHOTS)
        counts = np.full(len(shots), CABLES * CHANNELS, np.int32)
        survey = Survey("10 TB", {"shot": shots}, counts, CABLES * CHANNELS, TIME, (150, 6140), "m")
        kept = replace(kept_results(workflow), run="benchmark", reads=False)
        plan = Plan.of(workflow, Stream(survey, _shots, identity=mixed(shots)), "", kept)
        plan.mapper, last = session.mapper, False
        while not last:
            wanted: list[Wanted] = list(plan.prepare(range(len(workflow.graph.nodes))).values())
            for output in workflow.graph.outputs if (last := not wanted) else ():
                point = plan.points[output.node]
                wanted.append(WantedOutput(point, output, point.survey, (), lambda *_: ()))
            for work in passes_for(wanted, CLUSTER, None):
                passes.append(_try_pass(work, session, folder, start))
            start = time.perf_counter()
    return passes


def run(folder: Path) -> str:
    rows = []
    for gathers in "", "gathers":
        (place := folder / f"ten_terabytes{gathers}").mkdir(exist_ok=True)
        driver = measure(sys.executable, "-m", "benchmarks.scheduler", place.resolve(), gathers)
        names = "Before SRME", "SRME and sort", f"Stack{' and gathers' * bool(gathers)}"
        for name, found in list(zip(names, driver.record, strict=True))[2 * bool(gathers) :]:
            row = [name, f"{found['blocks']:,} of {found['bytes'] / 1e6:.0f} MB"]
            row += [f"{found['waited']:.0f} s", f"{found['files']:,}"]
            if "opens" in found:
                row += [f"{found['opens']:.0f}", f"{1 / found['cost']:,.0f}"]
                row += [f"{driver.driver_bytes / 1e9:.2f} GB"]
            rows.append((*row, "", "", "")[:7])
    heading = ["Pass", "Blocks", "First block after", "Kept files", "Opens of each sort file"]
    return table([*heading, "Tasks a second", "Driver's peak"], rows)


if __name__ == "__main__":
    from benchmarks import scheduler  # Workers find its classes under this name.

    print(json.dumps(scheduler._in_driver(Path(sys.argv[1]), bool(sys.argv[2]))))
