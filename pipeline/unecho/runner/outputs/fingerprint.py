"""Digests that tell whether an output still follows from its input and its workflow.

They leave out the release and every default, so that an upgrade does not remake finished outputs.
"""

import hashlib
import json
import os
from typing import Any

from unecho.core.options import InputName, Options, OutputName, named_files, shown_path
from unecho.formats.source import InputOptions
from unecho.formats.storage import filesystem, list_files, read_ranges
from unecho.methods.base import Step
from unecho.runner.graph import Graph, Output

_PROBE_BYTES = 1 << 16
_SMALL_BYTES = 64_000_000
"""A file that a step names is read whole up to this size. A larger one goes by its stamp."""


def digest(value: Any) -> str:
    text = json.dumps(value, sort_keys=True, default=lambda item: item.tolist())
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def stamp(path: str) -> str | None:
    """A digest of the sizes and ages of a file, or of the files in a cube. A move keeps it.

    It equals `digest` of the list of the files, as stored records have it, and is built up
    without that list.
    """
    running, separator = hashlib.sha256(), "["
    for file in list_files(path):
        running.update((separator + json.dumps(file)).encode())
        separator = ", "
    running.update(b"]")
    return None if separator == "[" else running.hexdigest()[:20]


def input_fingerprint(options: InputOptions) -> str:
    """Changes with the input's files and with how they are read."""
    files = [(stamp(path), _probe(path)) for path in options.path]
    chosen = _chosen(options, {"path"})
    if options.navigation:
        contents = [_content(path) for path in options.side_files]
        chosen["navigation"] = [_chosen(options.navigation, {"path", "log"}), contents]
    return digest([chosen, files])


def _probe(path: str) -> str:
    """A digest of a local file's ends and middle, for copies that keep size and age."""
    if not os.path.isfile(path):
        return ""
    size = os.path.getsize(path)
    starts = (0, size // 2, max(0, size - _PROBE_BYTES))
    parts = read_ranges(path, [(start, start + _PROBE_BYTES) for start in starts])
    return hashlib.sha256(b"".join(parts)).hexdigest()


def output_fingerprints(graph: Graph, source: str, on_failure: str) -> dict[str, str]:
    """For each output's path, a digest of all that its content depends on."""
    steps = [_describe(node.step) for node in graph.nodes]

    def fingerprint(output: Output) -> str:
        chain = [steps[number] for number in graph.lineage(output.node)]
        return digest([source, chain, output.side, _chosen(output.export), on_failure])

    return {output.path: fingerprint(output) for output in graph.outputs}


def _chosen(options: Options, leave_out: set[str] | None = None) -> dict[str, Any]:
    return options.model_dump(mode="json", exclude=leave_out, exclude_defaults=True)


def parameters(step: Step) -> dict[str, Any]:
    """Return what the user gave a step, less the paths of its own outputs."""
    return _chosen(step, {name for name, value in step if isinstance(value, OutputName)})


def file_contents(step: Step) -> list[str]:
    """Return a digest of each file that a step reads."""
    return [_content(path) for path in named_files(step, InputName)]


def _describe(step: Step) -> str:
    """A step's parameters, with the content of each file that it reads in place of its path."""
    text = json.dumps([step.name, parameters(step)], sort_keys=True)
    for path in named_files(step, InputName):
        text = text.replace(json.dumps(shown_path(path)), _content(path))
    return text


def _content(path: str) -> str:
    """A small file goes by its bytes, so that a fresh copy of it makes nothing stale."""
    fs = filesystem(path)
    if fs.isdir(path) or fs.size(path) > _SMALL_BYTES:
        return digest([stamp(path), _probe(path)])
    return hashlib.sha256(fs.cat_file(path)).hexdigest()
