"""A workflow with what its run left, or a file by itself, which is a workflow of no steps."""

import os
import tempfile
from collections import OrderedDict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from unecho.core.errors import InputError
from unecho.core.options import resolve_path
from unecho.formats.document import Document, load_document
from unecho.formats.segy.index import has_table
from unecho.formats.source import InputOptions, check_input
from unecho.formats.storage import read_json
from unecho.methods.base import Step
from unecho.methods.stacking.stack import Stack
from unecho.runner.graph import SOURCE, Graph, Output
from unecho.runner.outputs.fingerprint import digest, input_fingerprint
from unecho.runner.outputs.staging import state_folder
from unecho.runner.overrides import with_overrides
from unecho.runner.placeholders import refuse_unfilled
from unecho.runner.plan import index_folder
from unecho.runner.record import Record
from unecho.runner.run import targets_of
from unecho.runner.workflow import parse_workflow
from unecho.viewer.cache import Caches
from unecho.viewer.files import SurveyFile
from unecho.viewer.points import SORT, USER_CODE, Point
from unecho.viewer.sorted_gathers import SortedGathers

Changes = Mapping[int, Step]
"""The steps that the user has changed on the page, under their nodes' numbers."""

_MOST_POINTS = 60
"""Prepared steps that are kept. Each change of a parameter makes a few more."""


@dataclass(eq=False)
class Flow:
    name: str
    folder: str
    """Where its relative paths start, and where picks are saved."""
    source: SurveyFile
    caches: Caches
    scratch: str
    graph: Graph = field(default_factory=Graph)
    stored: dict[int, SurveyFile] = field(default_factory=dict)
    """The finished outputs, under the nodes whose data they hold."""
    picked: dict[int, str] = field(default_factory=dict)
    """The files of velocities that the run picked, under the nodes that picked them."""
    record: Mapping[str, Any] = field(default_factory=dict)
    """The run's record, as far as its outputs are up to date."""
    remarks: list[str] = field(default_factory=list)
    run_code: bool = False
    _points: OrderedDict[str, Point] = field(default_factory=OrderedDict, init=False)

    @property
    def files(self) -> list[SurveyFile]:
        return [self.source, *self.stored.values()]

    def scratch_file(self, text: str) -> str:
        """The path of a temporary file of picks with this text."""
        path = os.path.join(self.scratch, f"{digest(text)}.csv")
        if not os.path.exists(path):
            Path(path).write_text(text)
        return path

    def children(self, node: int) -> list[int]:
        nodes = enumerate(self.graph.nodes)
        return [number for number, child in nodes if child.parent == node and not child.hidden]

    def step(self, node: int, changes: Changes) -> Step:
        """A node's step as it is run here. Velocities that the run picked are not picked again."""
        step = changes.get(node, self.graph.nodes[node].step)
        if node in self.picked and nmo_of(step) == nmo_of(self.graph.nodes[node].step):
            return with_velocity(step, self.picked[node])
        return step

    def point(self, node: int, changes: Changes) -> Point:
        """The data after a node. Outputs are used only where no step above has been changed."""
        if node == SOURCE:
            key = f"{id(self)}"
            return self._kept(Point(key, self.caches, file=self.source, stack=self._stack(node)))
        parent = self.point(self.graph.nodes[node].parent, changes)
        step = self.step(node, changes)
        if changes.keys().isdisjoint(self.graph.lineage(node)):
            key, file, stack = f"{id(self)}/{node}", self.stored.get(node), self._stack(node)
            return self._kept(Point(key, self.caches, parent, step, file, stack, self.run_code))
        point = self.then(parent, step)
        point.unchanged = self.point(node, {})
        return point

    def then(self, parent: Point, step: Step) -> Point:
        """The data after a step that the workflow does not have, or not in this form."""
        key = digest([parent.key, step.name, step.model_dump_json(warnings=False)])
        return self._kept(Point(key, self.caches, parent, step, run_code=self.run_code))

    def _kept(self, point: Point) -> Point:
        point = self._points.setdefault(point.key, point)
        self._points.move_to_end(point.key)
        if len(self._points) > _MOST_POINTS + len(self.graph.nodes):
            self._points.popitem(last=False)
        return point

    def _stack(self, node: int) -> SurveyFile | None:
        """The output that holds the plain stack of a node's gathers, or its data if that is one."""
        nodes = self.graph.nodes
        if any(nodes[number].step.name == Stack.name for number in self.graph.lineage(node)):
            return self.stored.get(node)
        stacks = (child for child in self.children(node) if nodes[child].step == Stack())
        return next((self.stored[child] for child in stacks if child in self.stored), None)


def nmo_of(step: Step) -> Any:
    """The NMO correction that a step is, or that it makes for its own use; else None."""
    return step if step.name == "nmo" else getattr(step, "nmo", None)


def with_velocity(step: Step, velocity: Any) -> Step:
    """A step that has an NMO correction, with other velocities for it."""
    nmo = nmo_of(step).model_copy(update={"velocity": velocity, "picking": None, "picks": None})
    return nmo if step.name == "nmo" else step.model_copy(update={"nmo": nmo})


def open_flows(
    paths: Sequence[str], overrides: Mapping[str, Any], caches: Caches, scratch: str, run_code: bool
) -> list[Flow]:
    """A flow for each path. An output that is named alone stands for the workflow that wrote it."""
    documents = [_workflow_at(path, alone=len(paths) == 1) for path in paths]
    stray = next((key for key in overrides if not key.lower().startswith("input.")), None)
    if stray and not any(documents):
        raise InputError(f"--set {stray}: a file is not processed, so only input keys apply.")
    flows = []
    for path, document in zip(paths, documents, strict=True):
        if document:
            document = with_overrides(document, overrides)
            flows.append(_open_workflow(document, caches, scratch, run_code))
            continue
        given = {k: v for k, v in overrides.items() if k.lower().startswith("input.")}
        bare = with_overrides(Document({"input": {"path": path}}, "command line"), given)
        options = bare.validate(InputOptions, ("input",), bare.data["input"])
        check_input(options)
        source = SurveyFile(options, tempfile.mkdtemp(dir=scratch))
        flows.append(
            Flow(os.path.basename(resolve_path(path)), os.getcwd(), source, caches, scratch)
        )
    for flow in flows:
        flow.source.check()
    return flows


def _workflow_at(path: str, alone: bool) -> Document | None:
    if path.lower().endswith((".yaml", ".yml")):
        return load_document(path, "workflow file")
    written = alone and read_json(f"{state_folder(resolve_path(path))}/finished.json")
    if not (path.lower().endswith(".json") or written):
        return None
    from unecho.commands.report import workflow_behind  # It loads Matplotlib.

    return workflow_behind(path)


def _open_workflow(document: Document, caches: Caches, scratch: str, run_code: bool) -> Flow:
    refuse_unfilled(document)
    workflow = parse_workflow(document)
    graph, fingerprint = workflow.graph, input_fingerprint(workflow.input)
    index = index_folder(workflow)
    index = index if has_table(index, fingerprint) else tempfile.mkdtemp(dir=scratch)
    name, folder = os.path.basename(document.source), resolve_path(".", document.folder)
    source = SurveyFile(workflow.input, index, workflow.settings.on_failure)
    flow = Flow(name, folder, source, caches, scratch, graph, run_code=run_code)

    targets, record, missing = targets_of(workflow, fingerprint), Record(document.source), []
    for output in graph.visible:
        if notes := targets[output.path].finished():
            record.enter(graph, output, "finished", dict(notes))
            record.warnings += notes.get("run", {}).get("warnings", [])
            _enter_output(flow, output, list(notes["survey"]["grid"]))
        else:
            missing.append(os.path.basename(output.path))
    flow.record = record.as_json()
    for number, node in enumerate(graph.nodes):
        if node.step.name == SORT and number not in flow.stored:
            point = replace(flow).point(number, {})
            barred = not run_code and any(step.name == USER_CODE for step in point.steps)
            if point.slow_step and not barred:
                flow.stored[number] = SortedGathers(workflow, number, index)
    if missing:
        flow.remarks.append(
            f"Not made yet, or out of date: {', '.join(missing)}. What the viewer needs of that "
            "is computed as you look."
        )
    return flow


def _enter_output(flow: Flow, output: Output, keys: list[str]) -> None:
    """Take in a finished output. `keys` are those of the input's gathers."""
    if output.side == "picks" and nmo_of(flow.graph.nodes[output.node].step):
        flow.picked[output.node] = output.path
    if output.side or (output.node in flow.stored and flow.stored[output.node].is_cube):
        return
    file = SurveyFile(InputOptions(path=(output.path,)), flow.scratch)
    if not file.is_cube:
        steps = [flow.graph.nodes[number].step for number in flow.graph.lineage(output.node)]
        sorts = [step for step in steps if step.name == SORT]
        given = {"path": output.path, "gather": dict(sorts[-1])["gather"] if sorts else keys}
        given["stacked"] = any(step.name == Stack.name for step in steps)
        file = SurveyFile(InputOptions.model_validate(given), tempfile.mkdtemp(dir=flow.scratch))
    if output.node != SOURCE:
        flow.stored[output.node] = file
