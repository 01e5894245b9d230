"""A workflow document, validated whole before any work."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

from pydantic import Field, PositiveInt

from unecho.core.errors import InputError, warn
from unecho.core.options import InputName, Options, OutputFile, is_url, named_files
from unecho.formats.document import Document, unknown
from unecho.formats.segy import ExportOptions
from unecho.formats.sink import output_format
from unecho.formats.source import InputOptions, check_input, is_other_order
from unecho.formats.yaml_text import Place
from unecho.methods import all_steps, step_named
from unecho.methods.sort import Sort
from unecho.runner.clusters import ClusterOptions, cluster_options
from unecho.runner.graph import SOURCE, Graph, Output
from unecho.runner.kept import KeepOptions
from unecho.runner.report_points import add_summaries

MAX_STEPS = 1000
MOST_REPORT_GATHERS = 24


class Write(ExportOptions):
    """Store the data as it is at this point, and pass it on. A path alone will do."""

    path: OutputFile
    """The suffix picks the format: `.zarr`, `.sgy`, `.segy` or `.su`."""


class Settings(Options):
    """The keys of a workflow file."""

    input: Any
    """What to read: a path, or the keys under *input*."""
    steps: list[Any] = Field(min_length=1)
    """What to do, in order."""
    cluster: Any = None
    """Where to run: the keys under *cluster*, a file that holds them, or a scheduler's address."""
    report: OutputFile | None = None
    """Path of an HTML page of quality checks, written after the outputs."""
    report_gathers: tuple[int | str, ...] = Field((), max_length=MOST_REPORT_GATHERS)
    """The gathers that the report draws, as in `[412, 900]`. In 3-D, `[30/112]` is an inline and a
    crossline. Left out, it draws three of high fold."""
    keep: KeepOptions = KeepOptions()
    """What a run keeps for the next: a budget of disk space, or the keys under *keep*."""
    on_failure: Literal["stop", "pass"] = "stop"
    """Whether a gather that fails stops the run, or is passed through and listed."""
    block_gathers: PositiveInt | None = None
    """Most gathers in a block. Left out, it follows from the workers' memory."""


@dataclass(frozen=True)
class Workflow:
    document: Document
    input: InputOptions
    graph: Graph
    cluster: ClusterOptions
    settings: Settings

    @property
    def inputs(self) -> list[str]:
        """Every file that is read: the survey, and those that steps name."""
        named = named_files([node.step for node in self.graph.nodes], InputName)
        return [*self.input.path, *self.input.side_files, *map(str, named)]


def parse_workflow(document: Document) -> Workflow:
    """Check every key, file and path. Steps meet the survey later, but also before any block."""
    settings = document.validate(Settings)
    spelt = {str(key).lower(): key for key in document.data}
    given = settings.input if isinstance(settings.input, Mapping) else {"path": settings.input}
    source = document.validate(InputOptions, (spelt["input"],), given)
    cluster = cluster_options(document, (spelt.get("cluster", "cluster"),), settings.cluster)
    graph, tip = Graph(), SOURCE
    if is_other_order(source):
        sort = Sort.model_validate({"gather": source.gather, "binning": source.binning})
        tip = graph.add(SOURCE, sort, document.where((spelt["input"],)))
        source = source.model_copy(update={"gather": None, "binning": None})
    add_steps(document, graph, tip, settings.steps, (spelt["steps"],))
    graph.add_unnamed_documents()
    names = [node.step.name for node in graph.nodes]
    for name in set(settings.keep.after) - set(names):
        raise document.error((spelt["keep"],), unknown("step of this workflow", name, names))
    if settings.report:
        in_shots = source.gather == "shot" or bool(source.navigation and not source.gather)
        add_summaries(graph, str(settings.report), in_shots)
    workflow = Workflow(document, source, graph, cluster, settings)
    _check_outputs(workflow)
    check_input(source)
    for node in graph.nodes:
        node.step.check()
    return workflow


def add_steps(document: Document, graph: Graph, tip: int, steps: Any, place: Place) -> None:
    if not isinstance(steps, list | tuple) or not steps:
        raise document.error(
            place, "a branch is a list of steps, such as [stack, {write: a.zarr}]."
        )
    for position, item in enumerate(steps):
        key, value = _one_step(document, item, (*place, position))
        name, at = str(key).lower(), (*place, position, key)
        if len(graph.nodes) + len(graph.outputs) >= MAX_STEPS:
            raise document.error(at, f"a workflow has at most {MAX_STEPS} steps. Split it.")
        if name == "branch":
            add_steps(document, graph, tip, value, at)
        elif name == "write":
            graph.outputs.append(_output(document, tip, value, at))
        elif kind := step_named(name):
            step = document.validate(kind, at, value)
            tip = graph.add(tip, step, document.where(at), place=at)
        else:
            raise document.error(at, unknown("step", key, [*all_steps(), "branch", "write"]))


def _one_step(document: Document, item: Any, place: Place) -> tuple[Any, Any]:
    if isinstance(item, str):
        return item, None
    if isinstance(item, Mapping) and len(item) == 1:
        return next(iter(item.items()))
    raise document.error(
        place,
        f"a step is a name, or one name with its parameters, and this is {repr(item)[:80]}. Start "
        "each step with '- ', and indent its parameters further than its name.",
    )


def _output(document: Document, node: int, value: Any, at: Place) -> Output:
    write = document.validate(Write, at, value if isinstance(value, Mapping) else {"path": value})
    export = ExportOptions(**write.model_dump(exclude={"path"}, exclude_unset=True))
    return Output(str(write.path), node, None, export, document.where(at))


def _check_outputs(workflow: Workflow) -> None:
    graph, report = workflow.graph, workflow.settings.report
    if not graph.outputs:
        raise InputError(
            f"{workflow.document.source}: the workflow writes nothing. End it with a step such as "
            "`- write: out/stack.zarr`."
        )
    for output in graph.outputs:
        if not output.is_document:
            _check_format(output)
    written = [(output.path, output.where) for output in graph.outputs]
    written += [(report, workflow.document.source)] if report else []
    inputs = [*workflow.inputs, workflow.document.source]
    for index, (path, where) in enumerate(written):
        if clash := next((other for other in inputs if _overlap(path, other)), None):
            raise InputError(
                f"{where}: the output {path} is also the input {clash}, or one holds the other. "
                "An input is never written to: give the output another name or folder."
            )
        if clash := next((other for other, _ in written[:index] if _overlap(path, other)), None):
            raise InputError(
                f"{where}: the output {path} is also the output {clash}, or one holds the other. "
                "Give each a name of its own."
            )
    for number in set(range(len(graph.nodes))) - set(graph.needed(graph.outputs)):
        if not report:
            node = graph.nodes[number]
            warn(f"{node.where}: no `write` follows {node.step.name}, so it is left out.")


def _check_format(output: Output) -> None:
    if output.lists_notes:
        if not output.path.lower().endswith(".csv"):
            raise InputError(f"{output.where}: {output.side} is a table. End its name with .csv.")
        return
    try:
        kind = output_format(output.path)
    except InputError as error:
        raise InputError(f"{output.where}: {error}") from None
    if kind == "cube" and (given := output.export.model_dump(exclude_defaults=True)):
        raise InputError(
            f"{output.where}: {', '.join(given)} applies to SEG-Y and SU, and {output.path} is a "
            "cube. Remove it."
        )


def _overlap(first: str, second: str) -> bool:
    """Whether two paths are one file, through links too, or one lies inside the other."""
    one, other = (path if is_url(path) else os.path.realpath(path) for path in (first, second))
    if f"{one}/".startswith(f"{other}/") or f"{other}/".startswith(f"{one}/"):
        return True
    return os.path.exists(one) and os.path.exists(other) and os.path.samefile(one, other)
