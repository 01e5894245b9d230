"""A workflow made ready for its survey: each step prepared, and the stream that it gives."""

import logging
import textwrap
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from unecho.core.block import unchanged
from unecho.core.errors import InputError
from unecho.core.stream import Mapper, Scratch, Stage, Stream
from unecho.core.survey import Survey
from unecho.core.wording import counted, readable
from unecho.formats.sorting import GatherStore
from unecho.formats.source import screened
from unecho.methods.base import bind
from unecho.qc.gather_summary import Summariser
from unecho.runner.graph import SOURCE, Output
from unecho.runner.record import Record
from unecho.runner.report_stages import report_stage
from unecho.runner.workflow import Workflow

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Plan:
    """It grows as a run goes on.

    A sort, or a step that reads processed neighbours, takes its input from a scratch store. The
    steps after it choose their parameters from samples of their own input, so they are prepared
    only when that store has been written. `preview` completes a plan where no run will do so.
    """

    workflow: Workflow
    source: Stream
    """The input before its samples are screened."""
    stages: dict[int, Stage] = field(default_factory=dict)
    streams: dict[int, Stream] = field(default_factory=dict)
    """What each node, and `SOURCE`, gives. A node that waits for its store has none yet."""
    scratch: dict[int, Scratch] = field(default_factory=dict)
    """The store of each node that takes its input from one."""
    stored: dict[int, Stream] = field(default_factory=dict)
    """What each store holds, once it has been written."""
    quick: dict[int, Stream] = field(default_factory=dict)
    """In a preview, cheaper likenesses of the streams that a run would read through a store."""
    skipped: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """The names of the steps that each of `quick` leaves out."""
    chosen_without: dict[int, tuple[str, ...]] = field(default_factory=dict)
    """For a node prepared on such a likeness, the steps that its samples had not been through."""
    runs_user_code: bool = True
    """If false, a step that would run the user's code passes its gathers on unchanged."""
    mapper: Callable[[str], Mapper] | None = None
    """Gives the cluster's mapper, with its progress shown under a label."""
    summariser: Summariser | None = None
    """What the report's summaries share."""
    _entered: set[int] = field(default_factory=set, init=False)

    def __post_init__(self) -> None:
        source = replace(self.source, on_failure=self.workflow.settings.on_failure)
        self.streams.setdefault(
            SOURCE, screened(source, self.workflow.input.nan_samples == "refuse")
        )

    def prepare(self, nodes: Iterable[int]) -> list[int]:
        """Prepare the nodes whose input can be read, and return those that wait for a store."""
        nodes = sorted(nodes)
        for number in nodes:
            if self.parent(number) in self.streams:
                self.prepare_one(number, self.streams[self.parent(number)])
        return [number for number in nodes if number in self.scratch and number not in self.streams]

    def prepare_one(self, number: int, sampled: Stream) -> None:
        """Give a node its stream, or else a store. It chooses its parameters from `sampled`."""
        node = self.workflow.graph.nodes[number]
        if number in self.streams or number in self.scratch:
            return
        if node.step.reads_neighbours and not self._is_only_read(node.parent):
            self.scratch[number] = GatherStore()
        elif (stage := self._bind(number, sampled)).sort:
            self.scratch[number] = stage.sort
        else:
            self.streams[number] = self.streams[node.parent].then(stage)

    def connect(self, number: int, stored: Stream, sampled: Stream | None = None) -> None:
        """Give a waiting node what its store holds."""
        if stage := self.stages.get(number):
            self.streams[number] = self.streams[self.parent(number)].regathered(stage, stored)
            self.stages[number] = replace(stage, survey=self.streams[number].survey)
        else:
            self.streams[number] = stored.then(self._bind(number, sampled or stored))

    def _bind(self, number: int, stream: Stream) -> Stage:
        node = self.workflow.graph.nodes[number]
        if self.mapper:
            label = f"Choosing the parameters of {node.step.name}"
            stream = replace(stream, mapper=self.mapper(label))
        try:
            stage = (
                report_stage(self, node.step, stream) if node.hidden else bind(node.step, stream)
            )
        except InputError as error:
            raise InputError(f"{error} ({node.where})") from None
        if node.step.runs_user_code and not self.runs_user_code:
            stage = replace(stage, apply=unchanged)
        self.stages[number] = stage
        return stage

    def parent(self, number: int) -> int:
        return self.workflow.graph.nodes[number].parent

    def _is_only_read(self, number: int) -> bool:
        """Whether a few gathers cost no more than their reading: no step, and no whole chunk."""
        if number == SOURCE:
            return self.source.chunk is None
        stage = self.stages[number]
        return bool(stage.sort) or (stage.takes_headers and self._is_only_read(self.parent(number)))

    def summary(self) -> dict[str, Any]:
        """The input in numbers."""
        survey = self.source.survey
        return {
            "gathers": int((survey.counts > 0).sum()),
            "traces": int(survey.counts.sum(dtype="int64")),
            "grid": dict(zip(survey.grid, survey.shape, strict=True)),
            "most_traces": survey.traces,
            "samples": survey.time.count,
            "interval_ms": round(1000 * survey.time.interval, 6),
        }

    def enter_in(self, record: Record) -> None:
        """Record and log what the input holds, and what has been chosen since the last call."""
        if SOURCE not in self._entered:
            record.survey = found = self.summary()
            log.info(
                "%s: %s, %s of %s at %g ms",
                self.source.survey.name,
                counted(found["gathers"], "gather"),
                counted(found["traces"], "trace"),
                counted(found["samples"], "sample"),
                found["interval_ms"],
            )
        for number, stage in self.stages.items():
            node = self.workflow.graph.nodes[number]
            if node.hidden or number in self._entered:
                continue
            if self.chosen_without.get(number) and number in record.steps:
                continue  # What a run chose, on the true data, stands.
            record.steps[number] = stage.survey.history[-1]
            given = node.step.model_dump(mode="json")
            chosen = [
                f"{name}={textwrap.shorten(readable(value), 80, placeholder=' ...')}"
                for name, value in stage.resolved.items()
                if value != given.get(name)
            ]
            skipped = ", ".join(self.chosen_without.get(number, ()))
            caveat = f" (here from gathers that skip {skipped}; a run may differ)" * bool(skipped)
            if chosen:
                log.info("%s chose %s%s", node.step.name, ", ".join(chosen), caveat)
        self._entered = {SOURCE, *self.stages}

    def survey(self, output: Output) -> Survey:
        if output.side is None or output.is_document or output.lists_notes:
            return self.streams[output.node].survey
        if output.side not in self.stages[output.node].side:
            raise self._not_made(output)
        return self.stages[output.node].side[output.side]

    def document(self, output: Output) -> str:
        if not output.side or output.side not in self.stages[output.node].documents:
            raise self._not_made(output)
        return self.stages[output.node].documents[output.side]

    def _not_made(self, output: Output) -> InputError:
        return InputError(
            f"{output.where}: the step cannot write {output.side} to {output.path}. Check the "
            "suffix: picks go to .csv, and samples to .zarr, .sgy or .su."
        )
