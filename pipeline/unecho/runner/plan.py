"""A workflow made ready for its survey: a `Point` for the input and for each step."""

import logging
import os
import tempfile
import textwrap
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from unecho.core.block import Block, unchanged
from unecho.core.errors import InputError
from unecho.core.options import is_url, resolve_path
from unecho.core.positions import Positions
from unecho.core.stream import Mapper, Stream
from unecho.core.survey import Survey
from unecho.core.threads import in_threads
from unecho.core.wording import counted, readable
from unecho.formats.segy.index import has_table
from unecho.formats.source import open_source, screened
from unecho.methods.base import Step
from unecho.runner.clusters import ClusterOptions, local_capacity
from unecho.runner.graph import SOURCE, Output
from unecho.runner.kept import KeptResults, nearest_folder
from unecho.runner.outputs.fingerprint import input_fingerprint
from unecho.runner.outputs.staging import state_folder
from unecho.runner.passes import WantedFiles, passes_for
from unecho.runner.points import Point, PointStep, identity, source_point
from unecho.runner.record import Record
from unecho.runner.workflow import Workflow

MOST_STORED_BYTES = 256_000_000
"""With no run, files are filled up to this size: a few sorted gathers would need most anyway."""
_LOGGED_CHARACTERS = 240
"""Of one choice: enough to paste a binning or a cut. The record has the whole of a longer one."""

log = logging.getLogger(__name__)


def kept_results(workflow: Workflow) -> KeptResults:
    """Return the folder of a workflow's kept results, for a command that is not a run."""
    options, document = workflow.settings.keep, workflow.document
    # A table such as the picks comes and goes with a parameter, so it is the last choice.
    first = min(workflow.graph.visible, key=lambda output: output.path.lower().endswith(".csv"))
    folder = f"{os.path.dirname(state_folder(first.path))}/kept"
    folder = resolve_path(options.folder, document.folder) if options.folder else folder
    given = workflow.settings.input
    if isinstance(given, Mapping):
        given = next(value for key, value in given.items() if str(key).lower() == "path")
    name = given[0] if isinstance(given, list | tuple) else given
    writes = is_url(folder) or os.access(nearest_folder(folder), os.W_OK)
    return KeptResults(folder, str(name), options, writes=writes)


def index_folder(workflow: Workflow) -> str:
    """Return where a run keeps the input's trace table, labelled with the input's fingerprint."""
    return f"{state_folder(workflow.graph.outputs[0].path)}/table"


@contextmanager
def open_plan(workflow: Workflow) -> Iterator["Plan"]:
    """Open a workflow's input in this process, to ask for a few gathers at any of its points."""
    source = input_fingerprint(workflow.input)
    index = index_folder(workflow)
    with tempfile.TemporaryDirectory(prefix="unecho-") as scratch, threadpool_limits(1):
        stream = open_source(
            workflow.input, index if has_table(index, source) else scratch, in_threads
        )
        plan = Plan.of(workflow, stream, source, kept_results(workflow))
        try:
            yield plan
        finally:
            plan.source.kept.finish()


@dataclass(eq=False)
class Plan:
    """It grows as points are asked for.

    The steps after a sort choose their parameters from sorted gathers. So a run calls `prepare`,
    fills the files that it names, and calls it again. Other commands call `at`.
    """

    workflow: Workflow
    points: dict[int, Point]
    """Under the nodes' numbers, and `SOURCE`."""
    mapper: Callable[[str], Mapper] | None = None
    """Gives the cluster's mapper, with its progress under a label. Without one, threads work."""
    runs_user_code: bool = True
    """If false, a step that would run the user's code passes its gathers on unchanged."""
    _entered: set[Point] = field(default_factory=set, init=False)

    @classmethod
    def of(cls, workflow: Workflow, stream: Stream, source: str, kept: KeptResults) -> "Plan":
        """`stream` is the input as it is stored, and `source` its fingerprint."""
        on_failure, nan_samples = workflow.settings.on_failure, workflow.input.nan_samples
        plan = cls(workflow, {})
        stream = replace(stream, on_failure=on_failure, mapper=partial(plan._map, "Surveying"))
        stream = screened(stream, nan_samples == "refuse")
        plan.points[SOURCE] = source_point(stream, kept, source, on_failure, nan_samples)
        return plan

    @property
    def source(self) -> Point:
        return self.points[SOURCE]

    def at(self, node: int) -> Point:
        """Return the point after a node, whether or not the workflow has been run."""
        for number in self.workflow.graph.lineage(node):
            if number not in self.points:
                with self._naming(number):
                    self._fill_if_small(
                        self._parent(number), self.workflow.graph.nodes[number].step
                    )
                    self._add(number)
        return self.points[node]

    def then(self, point: Point, step: Step) -> Point:
        """Return the point after a step that the workflow lacks, or has with other parameters."""
        self._fill_if_small(point, step)
        return self._after(point, step)

    def prepare(self, nodes: Collection[int]) -> dict[int, WantedFiles]:
        """Add the nodes that can be prepared, and return the files that each other waits for."""
        waiting = {}
        for number in sorted(set(nodes) - self.points.keys()):
            node = self.workflow.graph.nodes[number]
            if node.parent in self.points:
                with self._naming(number):
                    limited = self._is_limited(number, nodes)
                    if wanted := self._waits_for(self._parent(number), node.step, limited):
                        waiting[number] = wanted
                    else:
                        self._add(number)
        return waiting

    def _parent(self, number: int) -> Point:
        return self.points[self.workflow.graph.nodes[number].parent]

    def _add(self, number: int) -> None:
        """Branches that begin with the same steps share their points."""
        graph = self.workflow.graph
        parent, step = self._parent(number), graph.nodes[number].step
        same = (
            p
            for p in self.points.values()
            if p.parent is parent and p.step and identity(p.step) == identity(step)
        )
        self.points[number] = next(same, None) or self._after(parent, step)
        for child in graph.children(number):
            self.points[number].keep_for(graph.nodes[child].step)

    def _after(self, point: Point, step: Step) -> Point:
        stage = point.stage_for(step, self._mapper(step))
        if step.runs_user_code and not self.runs_user_code:
            stage = replace(stage, apply=unchanged)
        return point.then(step, stage, self._mapper(step))

    def _mapper(self, step: Step) -> Mapper:
        return partial(self._map, f"Choosing the parameters of {step.name}")

    def _map(
        self, label: str, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> Iterable[Any]:
        return (self.mapper(label) if self.mapper else in_threads)(function, items)

    def _is_limited(self, number: int, nodes: Collection[int]) -> bool:
        """Whether a step leaves gathers out after this one, before any sort."""
        graph = self.workflow.graph
        below = [child for child in graph.children(number) if child in nodes]
        roles = {child: graph.nodes[child].step.role for child in below}
        return any(
            role == "subset" or (role != "sort" and self._is_limited(child, nodes))
            for child, role in roles.items()
        )

    def _waits_for(self, point: Point, step: Step, limited: bool = False) -> WantedFiles | None:
        """The files to fill before a step is prepared, or its result is read.

        A step that reads neighbours also does so to choose its parameters. It has them computed
        for it as it goes only where the run is `limited` to some of the gathers.
        """
        if isinstance(step, PointStep):
            return None
        point.keep_for(step)
        if step.reads_neighbours and point.files and not (limited or point.is_all_in(point.files)):
            return None if point.known_stage(step) else WantedFiles(point, point.files, step.name)
        if point.stage_for(step, self._mapper(step)).sort:
            files = point.sort_files(step)
            return None if point.is_all_in(files) else WantedFiles(point, files, step.name)
        return None

    def _fill_if_small(self, point: Point, step: Step) -> None:
        if point.kept.writes and not point.quick and (wanted := self._waits_for(point, step)):
            lacking = ~wanted.files.files.holds(point.survey.counts.size)
            if wanted.files.size(point.survey, lacking) <= MOST_STORED_BYTES:
                self.fill(wanted)

    def fill(self, wanted: WantedFiles) -> None:
        """Make some kept files in this process, and first those that they are made from."""
        for work in passes_for([wanted], local_capacity(ClusterOptions()), None):
            list(in_threads(work.job({}), work.items))
            work.finished()

    def gathers(self, point: Point, positions: Positions) -> Block:
        """Return many gathers. They are made in threads, and kept with those that they take."""
        wanted, taken = list[WantedFiles](), positions
        point.keep()
        for above in reversed(point.lineage) if point.kept.writes else ():
            if above.files:
                gathers = np.zeros(above.survey.counts.size, bool)
                gathers[taken] = True
                wanted.insert(0, WantedFiles(above, above.files, above.name, gathers))
                taken = np.flatnonzero(gathers & ~above.files.files.holds(len(gathers)))
            if not len(taken) or (above.is_read and not above.quick):
                break
            taken = above.taken(taken)
        for one in wanted:
            self.fill(one)
        return point.stream.gathers(positions)

    @contextmanager
    def _naming(self, number: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{error} ({self.workflow.graph.nodes[number].where})") from None

    def summary(self) -> dict[str, Any]:
        """The input in numbers."""
        survey = self.source.survey
        return {
            "gathers": int(np.count_nonzero(survey.counts)),
            "traces": int(survey.counts.sum(dtype="int64")),
            "grid": dict(zip(survey.grid, survey.shape, strict=True)),
            "most_traces": survey.traces,
            "samples": survey.time.count,
            "interval_ms": round(1000 * survey.time.interval, 6),
        }

    def enter_in(self, record: Record) -> None:
        """Record and log what the input holds, and what has been chosen since the last call."""
        for number, point in self.points.items():
            if number == SOURCE and point not in self._entered:
                self._enter_input(record)
            elif number != SOURCE and not self.workflow.graph.nodes[number].hidden:
                if point.parent and point.parent.skipped and number in record.steps:
                    continue  # What a run chose, on the true data, stands.
                record.steps[number] = point.survey.history[-1]
                if point not in self._entered:
                    _log_choices(point)
            self._entered.add(point)

    def _enter_input(self, record: Record) -> None:
        record.survey = found = self.summary()
        log.info(
            "%s: %s, %s of %s at %g ms",
            self.source.survey.name,
            counted(found["gathers"], "gather"),
            counted(found["traces"], "trace"),
            counted(found["samples"], "sample"),
            found["interval_ms"],
        )

    def survey(self, output: Output) -> Survey:
        point = self.points[output.node]
        if output.side is None or output.is_document or output.lists_notes:
            return point.survey
        if not point.stage or output.side not in point.stage.side:
            raise self._not_made(output)
        return point.stage.side[output.side]

    def document(self, output: Output) -> str:
        stage = self.points[output.node].stage
        if not (stage and output.side and output.side in stage.documents):
            raise self._not_made(output)
        return stage.documents[output.side]

    def _not_made(self, output: Output) -> InputError:
        return InputError(
            f"{output.where}: the step cannot write {output.side} to {output.path}. Check the "
            "suffix: picks go to .csv, and samples to .zarr, .sgy or .su."
        )


def _log_choices(point: Point) -> None:
    if not (point.parent and point.step and point.stage):
        return
    skipped = ", ".join(point.parent.skipped)
    given = point.step.model_dump(mode="json")
    chosen = [
        f"{name}={textwrap.shorten(readable(value), _LOGGED_CHARACTERS, placeholder=' ...')}"
        for name, value in point.stage.resolved.items()
        if value != given.get(name)
    ]
    caveat = f" (here from gathers that skip {skipped}; a run may differ)" * bool(skipped)
    if chosen:
        log.info("%s chose %s%s", point.name, ", ".join(chosen), caveat)
    if point.sort_input and not point.quick:
        gathers = counted(int(np.count_nonzero(point.survey.counts)), "gather")
        log.info("Sorted into %s of up to %s", gathers, counted(point.survey.traces, "trace"))
