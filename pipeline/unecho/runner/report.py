"""The report of a workflow, from its plan and from whichever of its outputs are finished."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from unecho.core.errors import InputError, warn
from unecho.core.options import OutputName
from unecho.core.stream import Stage
from unecho.formats.cube import is_cube, open_cube
from unecho.qc.flow_point import FlowPoint
from unecho.qc.gather_summary import ReportSummary, Summariser, has_gathers
from unecho.qc.page import render
from unecho.qc.subject import Subject, WarnedGather, named_gathers
from unecho.runner.graph import SOURCE, Output
from unecho.runner.outputs.fingerprint import parameters
from unecho.runner.outputs.staging import Target
from unecho.runner.plan import Plan
from unecho.runner.record import Record
from unecho.runner.report_points import (
    ComparedPoints,
    SummaryAt,
    summariser_at,
    summary_path,
    without,
)

WORST_DRAWN = 2
"""Gathers drawn for one warning."""
MOST_WARNED_DRAWN = 6
"""Gathers drawn for all of them."""


def render_report(plan: Plan, targets: Mapping[str, Target], record: Record) -> str:
    """The page. The steps that the plan lacks are prepared for it, in this process."""
    with threadpool_limits(1):
        for number, node in enumerate(plan.workflow.graph.nodes):
            if not node.hidden:
                plan.at(number)
        plan.enter_in(record)
        return _render(plan, targets, record.as_json(), _warned(plan, record))


def _render(
    plan: Plan, targets: Mapping[str, Target], record: Mapping[str, Any], warned: list[WarnedGather]
) -> str:
    """Where this run made no blocks, the page gives the timings of the last one that did."""
    outputs = plan.workflow.graph.outputs
    finished = {output: notes for output in outputs if (notes := targets[output.path].finished())}
    if not record["blocks"]["done"]:
        runs = [notes["run"] for notes in finished.values() if "run" in notes]
        none: dict[str, Any] = {"timings": None, "warnings": []}
        last = max(runs, key=lambda run: run["started"], default=none)
        warnings = dict.fromkeys([*last["warnings"], *record["warnings"]])
        record = {**record, **last, "warnings": list(warnings)}
    title = os.path.basename(plan.source.survey.name)
    strict, subject = record["status"] != "done", _subject(plan, list(finished))
    try:
        key = plan.workflow.document.overridden.get(("report_gathers",), "report_gathers")
        chosen = named_gathers(subject.survey, plan.workflow.settings.report_gathers, key)
    except InputError as error:
        if strict:
            raise
        chosen = None
        warn(f"{error} The report draws other gathers instead.")
    kept = summary_path(plan.workflow.settings.report or ".", "shots")
    shots = open_cube(kept) if any(output.path == kept for output in finished) else None
    subject = replace(subject, chosen=chosen, warned=warned, source=plan.source.stream, shots=shots)
    return render(title, subject, record, strict=strict)


def _warned(plan: Plan, record: Record) -> list[WarnedGather]:
    """The worst gather under every warning comes before the second worst under any."""
    found = []
    for (node, message), summary in sorted(record.tally.notes.items()):
        if not summary.warning or node not in plan.points:
            continue
        point = plan.points[node]
        before, after = (point.parent or point).stream, point.stream
        worst = {entry["gather"]: entry for entry in reversed(summary.worst)}
        names = dict.fromkeys(entry["gather"] for entry in summary.worst)
        for rank, name in enumerate(list(names)[:WORST_DRAWN]):
            entry, grid = worst[name], after.survey.grid
            places = [np.searchsorted(labels, entry["keys"][key]) for key, labels in grid.items()]
            position = int(np.ravel_multi_index(places, after.survey.shape))
            caption = (
                f"{point.name}: {message} At {name}{': ' * bool(entry['detail'])}{entry['detail']}."
            )
            found.append((rank, WarnedGather(point.name, caption, position, before, after)))
    return [warned for _, warned in sorted(found, key=lambda item: item[0])[:MOST_WARNED_DRAWN]]


def _subject(plan: Plan, finished: list[Output]) -> Subject:
    graph = plan.workflow.graph
    compared = ComparedPoints.of(graph)
    summariser = summariser_at(plan.at(compared.before), compared.summary)
    work = [graph.nodes[number] for number in compared.work]

    def at(number: int) -> FlowPoint:
        point, stored = plan.at(number), _stored(plan, number, finished, summariser)
        return FlowPoint(point.stream, summariser, stored, point.quick, point.skipped)

    points, names = [at(compared.before)], list[str]()
    if has_gathers(points[0].survey):
        for index in reversed(range(len(compared.earlier))):
            stage = without(
                plan.at(compared.before), [plan.at(n) for n in compared.earlier[index:]], {}
            )
            path = summary_path(plan.workflow.settings.report or ".", f"without-{index}")
            stored = path if any(output.path == path for output in finished) else None
            points.insert(
                0, FlowPoint(points[0].stream.then(stage), summariser, stored, rebuilt=True)
            )
            names.insert(0, graph.nodes[compared.earlier[index]].step.name)
    if not work:
        return Subject(points, names)
    after = at(compared.work[-1])
    ours, theirs = points[-1].survey, after.survey
    if ours.panel and not theirs.panel:
        alone = ReportSummary(flat=summariser.stacks).summariser(after.stream)
        return Subject([replace(after, summariser=alone)])
    if not has_gathers(theirs) or (theirs.shape, theirs.time) != (ours.shape, ours.time):
        return Subject(points, names)
    panels = None
    if panel_stage := _panel_stage(plan, compared.work[-1]):
        stream = plan.at(work[-1].parent).stream.then(panel_stage)
        panels = FlowPoint(stream, replace(summariser, flatten=None))
    name = " and ".join(dict.fromkeys(node.step.name for node in work))
    if sum(node.step.name == work[-1].step.name for node in graph.nodes) > len(work):
        name += f" ({os.path.basename(work[-1].where)})"
    return Subject([*points, after], [*names, name], panels)


def _stored(plan: Plan, point: int, finished: list[Output], summariser: Summariser) -> str | None:
    """The most useful finished cube that describes a point: a summary, a stack, or the gathers."""
    nodes = plan.workflow.graph.nodes
    own = not summariser.energy  # The workflow's own outputs then hold all the numbers.
    flat = summariser.stacks and not summariser.flatten  # Their stack is then the one to show.
    ranked = []
    for output in finished:
        if output.side or not is_cube(output.path):
            continue
        node = None if output.node == SOURCE else nodes[output.node]
        if node and node.parent == point and isinstance(node.step, SummaryAt):
            ranked.append((0, output.path))
        elif (
            own
            and flat
            and node
            and node.parent == point
            and node.step.role == "stack"
            and not parameters(node.step)
        ):
            ranked.append((1, output.path))
        elif own and output.node == point:
            ranked.append((2, output.path))
    if own and point == SOURCE and is_cube(source := plan.workflow.input.path[0]):
        ranked.append((3, source))
    return min(ranked)[1] if ranked else None


def _panel_stage(plan: Plan, number: int) -> Stage | None:
    """A demultiple as it would be with `output: panel`."""
    node = plan.workflow.graph.nodes[number]
    if node.step.role != "radon":
        return None
    silent = {name: None for name, value in node.step if isinstance(value, OutputName)}
    try:
        step = node.step.model_copy(update={**silent, "output": "panel"})
        return plan.at(node.parent).stage_for(step)
    except InputError:
        return None
