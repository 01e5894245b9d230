"""Running a workflow: only what is missing, and nothing lost when it is cut short."""

import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import UnechoError
from unecho.core.options import resolve_path
from unecho.formats.document import Document, load_document
from unecho.formats.source import open_source
from unecho.formats.storage import StorageError, remove, write_json
from unecho.runner import produce
from unecho.runner.clusters.preflight import admitted
from unecho.runner.clusters.session import Opener, open_session
from unecho.runner.clusters.users_client import take_client
from unecho.runner.dry_run import dry_run_plan
from unecho.runner.graph import SOURCE, Graph, Output
from unecho.runner.outputs.fingerprint import digest, input_fingerprint, output_fingerprints
from unecho.runner.outputs.lock import Lease
from unecho.runner.outputs.ownership import OutputOrigin
from unecho.runner.outputs.publishing import holding, publish_bytes
from unecho.runner.outputs.staging import Target, subfolders
from unecho.runner.overrides import with_overrides
from unecho.runner.placeholders import refuse_unfilled
from unecho.runner.plan import Plan, index_folder, kept_results
from unecho.runner.points import Point
from unecho.runner.record import Record, log_summary
from unecho.runner.workflow import Workflow, parse_workflow

log = logging.getLogger(__name__)


def run(
    workflow: str | os.PathLike[str] | Mapping[str, Any],
    *,
    overrides: Mapping[str, Any] | None = None,
    cluster: Any = None,
    force: bool = False,
    dry_run: bool = False,
) -> dict[str, Any]:
    """Run or resume a workflow, as `unecho run` does, and return the run's record.

    `workflow` is a file's path, or the same keys in a mapping whose paths are relative to the
    working directory. `overrides` are what `--set` gives, as in `{"demultiple.cut_ms": 120}`.
    `cluster` replaces the workflow's own. It may be anything that the key `cluster` takes, or a
    Dask `Client` or cluster object, which is left running.

    Raises `InputError` for a bad input or workflow, `LockedError` when another run holds the
    outputs, and `UnechoError` for a failure while running.

    A local cluster starts processes, so a script calls this under `if __name__ == "__main__":`.
    """
    if isinstance(workflow, Mapping):
        document = Document(dict(workflow), "workflow")
    else:
        document = load_document(workflow, "workflow file")
    document, overrides, opener = take_client(document, overrides or {}, cluster)
    document = with_overrides(document, overrides)
    refuse_unfilled(document)
    return execute(document, Record(document.source), force=force, dry_run=dry_run, opener=opener)


def execute(
    document: Document,
    record: Record,
    *,
    force: bool = False,
    dry_run: bool = False,
    opener: Opener = open_session,
) -> dict[str, Any]:
    """Run a document. `record` is filled in as work goes on, and also when it fails."""
    with _recording(record):
        workflow = parse_workflow(document)
        record.inputs = workflow.inputs
        source = input_fingerprint(workflow.input)
        targets, report = targets_of(workflow, source), workflow.settings.report
        if dry_run:
            for target in targets.values():
                target.check_replaceable(force)
            missing = _missing(workflow, targets, force, record)
            record.plan = dry_run_plan(workflow, missing, targets, source, record, opener, force)
            record.status = "planned"
            return record.as_json()
        mapper = partial(_on_cluster, opener, workflow)
        held = holding(list(targets.values()), force, resumable=True, mapper=mapper)
        with held as lease, _keeping(record, workflow, targets):
            missing = _missing(workflow, targets, force, record)
            if missing or (report and not targets[report].finished()):
                plan = _make(workflow, missing, targets, source, lease, record, force, opener)
                record.status = "done"
                record.tell_notes()
                if report:
                    _write_report(plan, targets[report], targets, record)
                plan.source.kept.finish()
            else:
                record.status = "up_to_date"
                record.tell_notes()
    log_summary(result := record.as_json(), record.selected)
    return result


def _on_cluster(
    opener: Opener, workflow: Workflow, function: Callable[[Any], Any], items: Sequence[Any]
) -> Iterator[Any]:
    """A `Mapper` that starts the cluster only if it is called, to finish a copy cut short."""
    with opener(workflow.cluster) as session:
        yield from session.map(function, items, "Finishing")


def targets_of(workflow: Workflow, source: str) -> dict[str, Target]:
    """Each output, and last the report, by its path. `source` is the input's fingerprint."""
    fingerprints = output_fingerprints(workflow.graph, source, workflow.settings.on_failure)
    origin = OutputOrigin.of(workflow.document, workflow.input.path)
    targets = {path: Target(path, value, origin) for path, value in fingerprints.items()}
    if report := workflow.settings.report:
        chosen = workflow.settings.report_gathers
        targets[report] = Target(str(report), digest([*fingerprints.values(), *chosen]), origin)
    return targets


def _missing(
    workflow: Workflow, targets: Mapping[str, Target], force: bool, record: Record
) -> list[Output]:
    missing, blocks = [], 0
    for output in workflow.graph.visible:
        if not force and (about := targets[output.path].finished()):
            record.enter(workflow.graph, output, "kept", about)
            blocks = max(blocks, about["blocks"])
        else:
            record.outputs[output.path] = {"path": output.path, "status": "unfinished"}
            missing.append(output)
    if not missing:
        record.blocks.update(total=blocks, reused=blocks)
    return missing + _report_summaries(workflow.graph, missing, targets, force)


def _report_summaries(
    graph: Graph, missing: Sequence[Output], targets: Mapping[str, Target], force: bool
) -> list[Output]:
    """The report's missing summaries of the gathers that are computed anyway."""
    by_block = [output for output in missing if not output.is_document]
    computed = {SOURCE, *graph.needed(by_block)} if by_block else set()
    wanted = [o for o in graph.outputs if o.hidden and graph.last_named(o.node) in computed]
    return [output for output in wanted if force or not targets[output.path].finished()]


def _make(
    workflow: Workflow,
    missing: Sequence[Output],
    targets: Mapping[str, Target],
    source: str,
    lease: Lease,
    record: Record,
    force: bool,
    opener: Opener,
) -> Plan:
    graph = workflow.graph
    # A report needs every step, and one that cannot be prepared should fail before the work.
    nodes = range(len(graph.nodes)) if workflow.settings.report else graph.needed(list(missing))
    for number in nodes:
        graph.nodes[number].step.load_user_code()
    kept = replace(kept_results(workflow), run=graph.visible[-1].path, reads=not force, writes=True)
    with ExitStack() as stack:
        with record.phase("start"):
            session = stack.enter_context(opener(workflow.cluster))
            folders = {o.path: targets[o.path].folder for o in missing if not o.is_document}
            first = next(iter(targets.values()))
            folders.setdefault(first.path, first.folder)  # It holds the input's index.
            if workflow.settings.keep.folder:
                folders[kept.folder] = kept.folder
            session = stack.enter_context(admitted(session, workflow.input.path, folders))
        with record.phase("scan"):
            index = _index_folder(workflow, force)
            stream = open_source(
                workflow.input, index, session.mapper("Reading trace headers"), source
            )
        plan = Plan.of(workflow, stream, source, kept)
        plan.mapper = session.mapper
        production = produce.Production(plan, dict(targets), session, lease, record)
        production.make(missing, nodes)
        with record.phase("finish"):
            if input_fingerprint(workflow.input) != source:
                raise UnechoError(
                    f"{plan.source.survey.name}: the input changed while it was being read, so "
                    "nothing was put in place. Run again once it is complete."
                )
            lease.confirm()
            production.publish()
    plan.mapper = None
    record.selected = _selected([plan.points[o.node] for o in missing if not o.hidden])
    return plan


def _selected(points: Sequence[Point]) -> tuple[int, int] | None:
    """How many gathers were kept and of how many, if every output follows a selection."""
    found = []
    for point in points:
        cuts = [p for p in point.lineage if p.step and p.step.role == "subset" and p.mapping.along]
        if not (cuts and cuts[-1].parent):
            return None
        found.append([np.count_nonzero(p.survey.counts) for p in (cuts[-1], cuts[-1].parent)])
    return (int(max(found)[0]), int(max(found)[1])) if found else None


def _write_report(
    plan: Plan, target: Target, targets: Mapping[str, Target], record: Record
) -> None:
    from unecho.runner.report import render_report  # It loads Matplotlib.

    with record.phase("report"):
        page = render_report(plan, targets, record)
        publish_bytes(target, page.encode(errors="replace"))
    record.outputs[target.path] = {"path": target.path, "status": "written"}


def _index_folder(workflow: Workflow, force: bool) -> str:
    """The trace table is kept with the first output, so that a rerun scans only new files."""
    folder = index_folder(workflow)
    # Earlier releases kept a sort index and scratch there.
    for other in (*subfolders(os.path.dirname(folder), ("index-", "scratch")), *[folder] * force):
        remove(other)
    return folder


@contextmanager
def _recording(record: Record) -> Iterator[None]:
    """Enter whatever ends the run in its record, and word the system's errors for the user."""
    try:
        with record.keeping_warnings():
            yield
    except OSError as error:
        failure = UnechoError(
            f"{error.filename or record.workflow}: {error.strerror or error}. Check free space, "
            "quota and permissions, then run again: finished blocks and earlier outputs are kept."
        )
        record.fail(failure)
        raise failure from error
    except BaseException as error:
        record.fail(error)
        raise


@contextmanager
def _keeping(record: Record, workflow: Workflow, targets: Mapping[str, Target]) -> Iterator[None]:
    """Keep the record beside the last output. A run with nothing to do leaves the one there."""
    last = list(targets.values())[-1]
    from_file = os.path.isfile(resolve_path(workflow.document.source))
    path = f"{last.path}.run.json" if from_file else f"{last.folder}/run.json"
    try:
        yield
    except BaseException as error:
        record.fail(error)
        raise
    finally:
        if record.status != "up_to_date":
            with suppress(OSError, StorageError):
                write_json(path, record.as_json())
