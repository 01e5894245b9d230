"""The report of a workflow or of a file, made with no run."""

import logging
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import yaml
from threadpoolctl import threadpool_limits

from unecho.core.errors import InputError
from unecho.core.options import resolve_path
from unecho.core.stream import Stream
from unecho.core.threads import in_threads
from unecho.formats.cube import is_cube
from unecho.formats.document import Document
from unecho.formats.segy import state_of
from unecho.formats.source import InputOptions, open_source, screened
from unecho.formats.storage import read_json
from unecho.qc.flow_point import FlowPoint
from unecho.qc.gather_summary import ReportSummary
from unecho.qc.page import render
from unecho.qc.subject import Subject, named_gathers
from unecho.runner.outputs.fingerprint import digest, input_fingerprint
from unecho.runner.outputs.publishing import holding, publish_bytes
from unecho.runner.outputs.staging import Target, state_folder
from unecho.runner.placeholders import refuse_unfilled
from unecho.runner.plan import open_plan
from unecho.runner.record import Record
from unecho.runner.report import render_report
from unecho.runner.report_points import check_page
from unecho.runner.run import targets_of
from unecho.runner.workflow import parse_workflow

log = logging.getLogger(__name__)


def report_workflow(document: Document, page: str | None, force: bool, near: str) -> str:
    """Write a workflow's report, whether or not it has run, and return the page's path.

    With no `page` and no `report` key, it goes beside `near`.
    """
    refuse_unfilled(document)
    record = Record(document.source)
    with record.keeping_warnings():
        workflow = parse_workflow(document)
        page = page or workflow.settings.report or _page_beside(near)
        targets = targets_of(workflow, input_fingerprint(workflow.input))
        record.inputs = workflow.inputs
        for output in workflow.graph.visible:
            if notes := targets[output.path].finished():
                record.enter(workflow.graph, output, "finished", dict(notes))
            else:
                record.outputs[output.path] = {"path": output.path, "status": "not made"}
        record.tell_notes()
        target = targets.get(page) or Target(page, digest(page))
        with _writing(target, force), open_plan(workflow) as plan:
            text = render_report(plan, targets, record)
            publish_bytes(target, text.encode(errors="replace"))
    return page


def workflow_behind(path: str) -> Document | None:
    """The workflow that wrote an output or a run's record, if it would still write the same."""
    path = resolve_path(path)
    if path.lower().endswith(".json"):
        try:
            outputs = [str(output["path"]) for output in (read_json(path) or {})["outputs"]]
        except (KeyError, TypeError, OSError):
            raise InputError(
                f"{path}: this is missing, or is not a run's record. Give the workflow file."
            ) from None
        found = (workflow_behind(output) for output in outputs if not output.endswith(".json"))
        if document := next(filter(None, found), None):
            return document
        raise InputError(
            f"{path}: the outputs or the inputs of this run have moved or changed, or its "
            "workflow runs code of its own. Give the workflow file, or one of the outputs."
        )
    saved = (read_json(f"{state_folder(path)}/finished.json") or {}).get("workflow")
    if not saved:
        return None
    document = Document(yaml.safe_load(saved["text"]), saved["source"], saved["folder"])
    with suppress(InputError):
        workflow = parse_workflow(document)
        target = targets_of(workflow, input_fingerprint(workflow.input)).get(path)
        if any(node.step.runs_user_code for node in workflow.graph.nodes):
            log.info(
                "The workflow that wrote %s runs code of its own, so the output is shown by "
                "itself. If you trust that code, give the workflow file",
                path,
            )
            return None
        if target and target.finished():
            return document
    log.info("The workflow that wrote %s no longer matches it, so it is shown by itself", path)
    return None


def report_files(
    sources: Sequence[InputOptions], page: str | None, force: bool, at: Sequence[str] = ()
) -> str:
    """Write the report of one survey, or of two as before and after. Return the page's path."""
    target = Target(page or _page_beside(sources[-1].path[0]), digest(page))
    record = Record("report")
    with ExitStack() as stack:
        stack.enter_context(record.keeping_warnings())
        stack.enter_context(threadpool_limits(1))
        streams = []
        for source in sources:
            scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="unecho-"))
            stream = open_source(source, scratch, in_threads)
            streams.append(screened(stream, source.nan_samples == "refuse"))
        _check_comparable(streams)
        stack.enter_context(_writing(target, force))
        history = streams[-1].survey.history
        flat = "moveout_multiples_removed" in state_of(streams[-1].survey)
        step = ReportSummary(flat=flat, energy=len(streams) == 2)
        views = [
            FlowPoint(stream, step.summariser(stream), path if is_cube(path) else None)
            for stream, path in zip(streams, (s.path[0] for s in sources), strict=True)
        ]
        subject = Subject(views, source=views[0].stream)
        if len(views) == 2:
            before, after = (replace(view, stored=None) for view in views)
            subject = Subject([before, after], ["processing"])
        subject = replace(subject, chosen=named_gathers(subject.survey, at, "--at"))
        facts: dict[str, Any] = {"steps": history, "warnings": record.warnings}
        facts["inputs"] = [path for source in sources for path in source.path]
        title = " and ".join(os.path.basename(stream.survey.name) for stream in streams)
        publish_bytes(target, render(title, subject, facts, strict=True).encode())
    return target.path


def _check_comparable(streams: Sequence[Stream]) -> None:
    first, last = streams[0].survey, streams[-1].survey
    for survey in first, last:
        if survey.panel or survey.time.name != "time":
            raise InputError(
                f"{survey.name}: this holds transformed gathers, and a report shows traces. Give "
                "the workflow file, or plot it with `.unecho.plot` in Python."
            )
    same = {
        "gathers": first.grid.keys() == last.grid.keys()
        and all(np.array_equal(first.grid[name], last.grid[name]) for name in first.grid),
        "times": first.time == last.time,
        "kind, for only one is a stack": first.stacked == last.stacked,
        "moveout, for only one has had NMO": not (first.history or last.history)
        or ("nmo_velocity" in first.extra) == ("nmo_velocity" in last.extra),
    }
    if differing := next((name for name, agree in same.items() if not agree), None):
        raise InputError(
            f"{first.name} and {last.name} differ in {differing}, so they cannot be compared as "
            "before and after. Give the workflow file, or one of them. For one survey in many "
            "files, give a pattern in quotes."
        )


def _page_beside(path: str) -> str:
    return f"{os.path.splitext(resolve_path(path).removesuffix('.run.json'))[0]}_report.html"


@contextmanager
def _writing(target: Target, force: bool) -> Iterator[None]:
    check_page(target.path)
    with holding([target], force):
        yield
