"""Opening what the user named: workflows, outputs, other files, and the trials of `unecho test`."""

import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from unecho.core.errors import InputError
from unecho.core.options import resolve_path
from unecho.formats.cube import is_cube
from unecho.formats.document import Document, load_document
from unecho.formats.segy.index import has_table
from unecho.formats.source import InputOptions, check_input
from unecho.formats.storage import read_json
from unecho.runner.graph import SOURCE, Output
from unecho.runner.outputs.fingerprint import input_fingerprint, stamp
from unecho.runner.outputs.staging import state_folder
from unecho.runner.overrides import with_overrides
from unecho.runner.placeholders import refuse_unfilled
from unecho.runner.plan import index_folder
from unecho.runner.run import targets_of
from unecho.runner.workflow import parse_workflow
from unecho.viewer.cache import Caches
from unecho.viewer.comparisons import Comparison, comparisons_of
from unecho.viewer.files import SurveyFile
from unecho.viewer.flow import Flow, nmo_of


@dataclass
class Opener:
    overrides: Mapping[str, Any]
    scratch: str
    run_code: bool
    caches: Caches = field(default_factory=Caches)
    stamps: dict[tuple[str, str], str | None] = field(default_factory=dict)
    """For each file that bears on the page, under its name and the path that tells of a change."""

    def changed(self) -> list[str]:
        """Return the names of the files that are no longer as they were when opened."""
        return sorted({name for (name, path), was in self.stamps.items() if stamp(path) != was})

    def _watch(self, path: str, sign: str | None = None) -> None:
        sign = sign or (f"{path}/zarr.json" if is_cube(path) else path)
        self.stamps[os.path.basename(path), sign] = stamp(sign)

    def open(self, paths: Sequence[str]) -> list[Comparison]:
        """Return the stages. An output that is named alone stands for the workflow behind it."""
        listing = f"{paths[0].removesuffix('/trials.json')}/trials.json"
        if len(paths) == 1 and paths[0].endswith((".trials", "trials.json")):
            return [self._trials(listing)]
        documents = [_workflow_at(path, alone=len(paths) == 1) for path in paths]
        stray = next((key for key in self.overrides if not key.lower().startswith("input.")), None)
        if stray and not any(documents):
            raise InputError(f"--set {stray}: a file is not processed, so only input keys apply.")
        pairs = zip(paths, documents, strict=True)
        return comparisons_of([self._workflow(d) if d else self._file(path) for path, d in pairs])

    def _trials(self, listing: str) -> Comparison:
        self._watch(listing)
        try:
            saved, folder = read_json(listing) or {}, os.path.dirname(listing)
            key = saved["key"].rpartition(".")[2]
            names = tuple(f"{key}={trial['label']}" for trial in saved["values"])
            *others, last = (self._file(f"{folder}/{trial['path']}") for trial in saved["values"])
        except (KeyError, TypeError, ValueError, AttributeError):
            raise InputError(
                f"{listing}: this is missing or damaged. Run `unecho test` with --stack again."
            ) from None
        earlier = tuple((flow, SOURCE) for flow in others)
        return Comparison(f"trials of {saved['key']}", last, SOURCE, earlier, trials=names)

    def _file(self, path: str) -> Flow:
        given = {k: v for k, v in self.overrides.items() if k.lower().startswith("input.")}
        bare = with_overrides(Document({"input": {"path": path}}, "command line"), given)
        options = bare.validate(InputOptions, ("input",), bare.data["input"])
        check_input(options)
        for one in options.path:
            self._watch(one)
        source = SurveyFile(options, tempfile.mkdtemp(dir=self.scratch))
        source.check()
        name = os.path.basename(path)
        return Flow(name, os.getcwd(), {SOURCE: source}, self.caches, self.scratch)

    def _workflow(self, document: Document) -> Flow:
        refuse_unfilled(document := with_overrides(document, self.overrides))
        workflow = parse_workflow(document)
        name, folder = os.path.basename(document.source), resolve_path(".", document.folder)
        for path in f"{folder}/{name}", *workflow.inputs:
            self._watch(path)
        fingerprint, index = input_fingerprint(workflow.input), index_folder(workflow)
        index = index if has_table(index, fingerprint) else tempfile.mkdtemp(dir=self.scratch)
        stored = {SOURCE: SurveyFile(workflow.input, index)}
        stored[SOURCE].check()
        flow = Flow(
            name, folder, stored, self.caches, self.scratch, workflow, fingerprint, self.run_code
        )
        targets, missing = targets_of(workflow, fingerprint), []
        for output in workflow.graph.outputs:
            if not output.hidden:
                self._watch(output.path, f"{state_folder(output.path)}/finished.json")
            if notes := targets[output.path].finished():
                flow.record.enter(workflow.graph, output, "finished", dict(notes))
                flow.record.warnings += notes.get("run", {}).get("warnings", [])
                _enter_output(flow, output, list(notes["survey"]["grid"]))
            elif not output.hidden:
                missing.append(os.path.basename(output.path))
        if missing:
            flow.remarks.append(
                f"Not made yet, or out of date: {', '.join(missing)}. What the viewer needs of "
                "that is computed as you look."
            )
        return flow


def _workflow_at(path: str, alone: bool) -> Document | None:
    if path.lower().endswith((".yaml", ".yml")):
        return load_document(path, "workflow file")
    written = alone and read_json(f"{state_folder(path)}/finished.json")
    if not (path.lower().endswith(".json") or written):
        return None
    from unecho.commands.report import workflow_behind  # It loads Matplotlib.

    return workflow_behind(path)


def _enter_output(flow: Flow, output: Output, keys: list[str]) -> None:
    """Take in a finished output. `keys` are those of the input's gathers."""
    steps, known = flow.steps(output.node), flow.stored.get(output.node)
    if output.side == "picks" and nmo_of(steps[-1]):
        flow.picked[output.node] = output.path
    if output.side or output.node == SOURCE or (known and known.is_cube):
        return
    given: dict[str, Any] = {"path": output.path}
    if not is_cube(output.path):
        sorts = [dict(step)["gather"] for step in steps if step.role == "sort"]
        given |= {"gather": [keys, *sorts][-1], "stacked": any(s.role == "stack" for s in steps)}
    options = InputOptions.model_validate(given)
    flow.stored[output.node] = SurveyFile(options, tempfile.mkdtemp(dir=flow.scratch))
