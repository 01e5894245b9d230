"""Making the outputs that are missing: pass after pass of blocks, and then the move into place."""

import logging
import math
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import yaml

from unecho.core.options import resolve_path
from unecho.core.stream import Sink
from unecho.core.tally import Tally
from unecho.core.tiling import Tiling
from unecho.core.version import __version__
from unecho.core.wording import counted
from unecho.formats.cube.schema import attributes
from unecho.formats.document import Document
from unecho.formats.sorting.block_files import BlockFiles
from unecho.formats.storage import StorageError
from unecho.runner.clusters.session import Session
from unecho.runner.gather_keys import program_digest
from unecho.runner.graph import Output
from unecho.runner.outputs import publishing
from unecho.runner.outputs.fingerprint import digest
from unecho.runner.outputs.lock import Lease
from unecho.runner.outputs.staging import Partial, Target
from unecho.runner.passes import Pass, Wanted, WantedFiles, WantedOutput, passes_for
from unecho.runner.plan import Plan
from unecho.runner.progress import track
from unecho.runner.record import Record

SAVE_SECONDS = 0.5
"""Least time between two saves of the list of finished blocks."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Staged:
    """An output whose blocks are being made."""

    partial: Partial
    sink: Sink
    tiling: Tiling


@dataclass
class Production:
    """One run's work on its missing outputs."""

    plan: Plan
    targets: dict[str, Target]
    session: Session
    lease: Lease
    record: Record
    _staged: dict[Output, _Staged] = field(default_factory=dict, init=False)
    _filled: set[BlockFiles] = field(default_factory=set, init=False)

    def make(self, missing: Sequence[Output], also_prepare: Sequence[int]) -> None:
        """Each round makes what can be reached, and the kept files that the next round reads."""
        plan, waiting = self.plan, list(missing)
        needed = plan.workflow.graph.needed([output for output in missing if not output.hidden])
        plan.enter_in(self.record)
        while True:
            with self.record.phase("prepare"):
                blocked = plan.prepare({*needed, *also_prepare})
            plan.enter_in(self.record)
            files = [wanted for number, wanted in blocked.items() if number in needed]
            ready = [output for output in waiting if output.node in plan.points]
            waiting = [output for output in waiting if output not in ready]
            self._make_round(ready, files)
            if not files:
                break
        for number in needed:
            if (found := plan.points[number].sort_input) and found not in self._filled:
                self._filled.add(found)
                count = len(found.files.names)
                self.record.blocks.update(total=count, reused=count)

    def _make_round(self, outputs: Sequence[Output], files: Sequence[WantedFiles]) -> None:
        wanted: list[Wanted] = list(files)
        for output in outputs:
            if not output.is_document:
                resumed = [one.block for one in self.targets[output.path].partials()]
                point, survey = self.plan.points[output.node], self.plan.survey(output)
                wanted.append(
                    WantedOutput(point, output, survey, resumed, partial(self._stage, output))
                )
        with self.record.phase("blocks"):
            asked = self.plan.workflow.settings.block_gathers
            passes = passes_for(wanted, self.session.capacity, asked)
            for output in outputs:
                if output.is_document:
                    self._write_document(output)
            for work in passes:
                self._make_blocks(work)

    def _stage(self, output: Output, tiling: Tiling, sink: Sink) -> list[int]:
        """Start or resume an output, and return those of its finished blocks that are sound."""
        started = self.targets[output.path].start(self._key(output, tiling), tiling.block, sink)
        self._staged[output] = _Staged(started, sink, tiling)
        if not (done := sorted(started.done)):
            return []
        verdicts = self.session.map(sink.checker(started.data), done, "Checking finished blocks")
        sound = [number for number, is_sound in zip(done, verdicts, strict=True) if is_sound]
        if lost := len(done) - len(sound):
            log.info("%s: %s will be made again", output.path, counted(lost, "damaged block"))
        return sound

    def _make_blocks(self, work: Pass) -> None:
        """Make each block that any output or kept file of a pass lacks."""
        record, items = self.record, work.items
        staged = {
            i: self._staged[w.output] for i, w in enumerate(work.wanted) if type(w) is WantedOutput
        }
        partials = {index: one.partial for index, one in staged.items()}
        self._announce(work)
        job = work.job({i: one.sink.writer(one.partial.data) for i, one in staged.items()})
        due = 0.0
        try:
            with track("Blocks", len(items)) as advance:
                for position, outcome in self.session.completed(job, items, "block"):
                    for index in outcome.tallies.keys() & partials.keys():
                        partials[index].enter(items[position][0], outcome.tallies[index])
                    record.blocks["done"] += 1
                    record.worker_seconds.update(outcome.seconds)
                    record.memory["peak"] = max(record.memory["peak"], outcome.peak_bytes)
                    advance()
                    if self.lease.lost:
                        raise self.lease.lost
                    if time.monotonic() > due:
                        due = _save(partials.values())
        except Exception:
            record.blocks["failed"] += 1
            raise
        finally:
            if not self.lease.lost:
                # On a full disk the last list that was saved still holds.
                with suppress(OSError, StorageError):
                    _save(partials.values())
        work.finished()
        self._filled.update(work.stored)

    def _announce(self, work: Pass) -> None:
        record, reused = self.record, len(work.tiling) - len(work.items)
        record.blocks.update(total=len(work.tiling), reused=reused)
        record.memory["predicted"] = max(record.memory["predicted"], work.peak_bytes)
        readers = [one.reader for one in work.wanted if isinstance(one, WantedFiles)]
        log.info(
            "%s of %s to make%s%s; about %.2f GB a worker",
            counted(len(work.items), "block"),
            counted(math.prod(work.tiling.block), "gather"),
            f" before {' and '.join(readers)}" if readers else "",
            f", {reused:,} kept from an earlier run" if reused else "",
            work.peak_bytes / 1e9,
        )

    def _key(self, output: Output, tiling: Tiling) -> str:
        """Blocks are reused only under the same code, resolved parameters and tiling."""
        survey, fingerprint = self.plan.survey(output), self.targets[output.path].fingerprint
        layout = [survey.shape, survey.gather_shape, tiling.block]
        return digest([__version__, program_digest(), fingerprint, attributes(survey), layout])

    def _write_document(self, output: Output) -> None:
        about = self._about(output, Tally(), 0)
        content = self.plan.document(output).encode(errors="replace")
        publishing.publish_bytes(self.targets[output.path], content, about)
        self.record.enter(self.plan.workflow.graph, output, "written", about)

    def publish(self) -> None:
        graph, whole, staged = self.plan.workflow.graph, self.record.as_json(), {}
        run = {key: whole[key] for key in ("started", "timings", "blocks", "versions", "warnings")}
        for output, made in self._staged.items():
            point, tally = self.plan.points[output.node], Tally()
            tally.add(point.tally)
            tally.add(made.partial.tally)
            sorts = [above.sort_input for above in point.lineage if above.sort_input]
            blocks = len(made.tiling) + sum(len(sort.files.names) for sort in sorts)
            about = self._about(output, tally, blocks)
            target = self.targets[output.path]
            staged[output] = publishing.Staged(
                target, made.partial, made.sink, about | {"run": run}
            )
        publishing.publish(list(staged.values()), self.session.mapper("Finishing"))
        for output, finished in staged.items():
            self.record.enter(graph, output, "written", finished.notes)

    def _about(self, output: Output, tally: Tally, blocks: int) -> dict[str, Any]:
        """What a later run needs to tell of an output without opening the input."""
        plan = self.plan
        lineage = plan.workflow.graph.lineage(output.node)
        return {
            "release": __version__,
            "survey": plan.summary(),
            "steps": [plan.points[node].survey.history[-1] for node in lineage],
            "tally": tally.as_json(),
            "blocks": blocks,
            "workflow": _saved(plan.workflow.document),
        }


def _save(partials: Iterable[Partial]) -> float:
    """Save progress, and return when to do so next: a slow disk gets a tenth of the time."""
    start = time.monotonic()
    for one in partials:
        one.save()
    now = time.monotonic()
    return now + max(SAVE_SECONDS, 10 * (now - start))


def _saved(document: Document) -> dict[str, str] | None:
    """The workflow as it was run, less its cluster, by which `unecho report OUTPUT` finds it."""
    data = {key: value for key, value in document.data.items() if str(key).lower() != "cluster"}
    try:
        text = yaml.safe_dump(data, sort_keys=False)
    except yaml.YAMLError:
        return None  # A program gave objects that no file could hold.
    return {"text": text, "source": document.source, "folder": resolve_path(".", document.folder)}
