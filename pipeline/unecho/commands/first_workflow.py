"""A commented first workflow for a survey."""

import os
import re
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np
import yaml

from unecho.commands.new_file import write_new
from unecho.commands.survey_folder import navigation_beside, with_folders
from unecho.commands.survey_kind import SurveyKind, examine, has_positions
from unecho.core.errors import InputError, warn
from unecho.core.options import is_url, resolve_path
from unecho.core.wording import counted
from unecho.formats.cube import is_cube
from unecho.formats.document import Document
from unecho.formats.source import InputOptions
from unecho.formats.storage import filesystem
from unecho.geometry.bins import binning_text
from unecho.runner.placeholders import NAME

_LEAST_FOLD = 8
"""Fewer traces than this give neither velocities nor a Radon model."""
_REASONS = {
    "salvage": "The file is truncated, so only its whole traces are read. Better, copy it again.",
    "offsets": "SRME, NMO and Radon need offsets. Once you can state them, run `unecho init` "
    "again with --set, and it will add the steps that suit the data.",
    "unit": "The file states no unit, and the sea floor's moveout is that of feet.",
}


def write_first_workflow(document: Document, output: str, velocity: str | None) -> str:
    """Write the workflow for a document that holds only `input`, and say what was found."""
    path, given = resolve_path(output), with_folders(document.data["input"])
    taken = InputError(f"{output}: this file exists. Name another with --output.")
    if os.path.lexists(path):
        raise taken
    if velocity and not filesystem(file := resolve_path(velocity)).exists(file):
        raise InputError(f"{velocity}: no such file. Leave --velocity out to have them picked.")
    options = document.validate(InputOptions, ("input",), given)
    kind, doubts = None, []
    if not options.navigation and (beside := _wanted_navigation(options, given["path"])):
        try:
            kind = examine(document.validate(InputOptions, ("input",), given | beside))
            given |= beside
        except InputError as error:
            doubts.append(f"There is navigation nearby, which is not used. {error}")
    kind = kind or examine(options)
    kind.doubts += doubts
    folder = os.path.dirname(path)
    velocity = velocity and _seen_from(folder, velocity)

    keys = _with_paths_from(folder, given) | kind.keys
    # A stack or a lone gather may have no keys to name. A cube has an order of its own.
    if np.count_nonzero(kind.survey.counts) > 1 and not kind.survey.stacked:
        names = list(kind.survey.grid)
        if not is_cube(options.path[0]) or names == ["shot"]:
            keys["gather"] = names[0] if len(names) == 1 else names
    name = re.sub(r"[^A-Za-z0-9_-]+", "_", _survey_name(options.path, given["path"]))[:60].strip(
        "_"
    )
    out, summary = f"out/{name or 'survey'}", _summary(kind)
    lines = [
        *_comment(summary),
        *_comment("Paths are relative to this file. `unecho schema --markdown` lists every key."),
        *(line for doubt in kind.doubts for line in _comment(f"To check: {doubt}")),
        "input:",
        *_input_lines(keys, kind),
        "steps:",
        *_steps(kind, out, velocity),
        f"report: {out}/report.html",
        "# cluster: cluster/slurm.yaml    # `unecho examples --copy . cluster` makes such files",
    ]
    if not write_new(path, "".join(f"{line}\n" for line in lines).encode()):
        raise taken
    for doubt in kind.doubts:
        warn(doubt)
    return summary


def _wanted_navigation(options: InputOptions, paths: Any) -> dict[str, Any]:
    """The `navigation` key, if there are such files beside traces that have no positions."""
    beside = {} if is_cube(options.path[0]) else navigation_beside(np.atleast_1d(paths).tolist())
    return {} if not beside or has_positions(options) else beside


def _survey_name(paths: Sequence[str], given: Any) -> str:
    """That of the one file, or of the folder of a pattern or of several files."""
    first = PurePath(paths[0])
    return first.stem if len(paths) == 1 and first.name in str(given) else first.parent.name


def _with_paths_from(folder: str, keys: Mapping[str, Any]) -> dict[str, Any]:
    """The input's keys, with their paths as a workflow in that folder needs them."""
    moved = dict(keys)
    for key in {"path", "log", "navigation"} & keys.keys():
        if isinstance(keys[key], Mapping):
            moved[key] = _with_paths_from(folder, keys[key])
        else:
            paths = [_seen_from(folder, name) for name in np.atleast_1d(keys[key]).tolist()]
            moved[key] = paths[0] if len(paths) == 1 else paths
    return moved


def _seen_from(folder: str, name: str) -> str:
    """A path for a workflow in that folder: relative, if the file lies in or near it."""
    path = resolve_path(name)
    if not is_url(path):
        relative = os.path.relpath(path, folder)
        if not relative.startswith("../../"):
            path = f"./{relative}" if relative.startswith("~") or relative == "auto" else relative
    if NAME in path:
        raise InputError(f"{name}: in a workflow, {NAME} stands for a line's name. Rename it.")
    return path


def _summary(kind: SurveyKind) -> str:
    survey = kind.survey
    count = int(np.count_nonzero(survey.counts))
    if survey.stacked:
        return f"A stack of {counted(count, 'trace')}."
    noun = {"cdp": "CDP gather", "inline": "bin"}.get(key := next(iter(survey.grid)), key)
    gathers = f"{counted(count, noun)} of up to {counted(survey.traces, 'trace')}"
    if survey.farthest_offset == 0:
        return f"Data without offsets: {gathers}."
    least, greatest = np.round(survey.offset_range, 1)
    unit = kind.keys.get("unit") or survey.unit or ""
    gathers += f", at offsets from {least:g} to {greatest:g} {unit}"
    gathers = gathers.rstrip() + f". The survey is {kind.acquisition}" * bool(kind.acquisition)
    if survey.time.units != "s":
        return f"Data in depth: {gathers}."
    moveout = "after NMO" if kind.corrected else "before NMO"
    if not kind.floor:
        return f"Land data, or at least no sea floor is found, {moveout}: {gathers}."
    times = dict.fromkeys(f"{time:.2f}" for time in (kind.floor.earliest, kind.floor.latest))
    return f"Marine data {moveout}: {gathers}. The sea floor is at {' to '.join(times)} s."


def _input_lines(keys: Mapping[str, Any], kind: SurveyKind) -> Iterator[str]:
    for key, value in keys.items():
        if key in kind.keys:
            yield from _comment(_REASONS[key], "  ")
        yield f"  {key}: {_yaml(value)}"
    if kind.survey.farthest_offset > 0 and not (kind.survey.unit or "unit" in keys):
        yield "  # unit: ft    # The file states no unit, so metres are assumed."


def _steps(kind: SurveyKind, out: str, velocity: str | None) -> Iterator[str]:
    survey = kind.survey
    if survey.stacked:
        yield from _step(f"write: {out}/stack.zarr", "Demultiple needs the gathers of this stack.")
        return
    has_offsets, in_time = survey.farthest_offset > 0, survey.time.units == "s"
    if np.count_nonzero(survey.counts) > 50:
        key, labels = next(iter(survey.grid.items()))
        part = labels[len(labels) // 2 :][: 1 if len(survey.grid) > 1 else 50]
        trial = f"select: {{{key}: [{part[0]}, {part[-1]}]}}"
        yield from _step(trial, "To try the workflow on a part of the survey first:", on=False)
    if in_time and not kind.corrected:
        yield from _noise_steps(kind)
    can_stack = kind.fold >= _LEAST_FOLD and bool(kind.bins or kind.binning)
    if kind.binning and (can_stack or len(kind.binning.sizes) == 2):
        gather = "cdp" if len(kind.binning.sizes) == 1 else "[inline, crossline]"
        yield from _step("sort:", "Bins the midpoints. This grid stays put as more shots arrive.")
        yield f"      gather: {gather}"
        yield f"      binning: {binning_text(kind.binning.stated())}"
    if not can_stack:
        reason = (
            f"A fold of {kind.fold} is too low for velocities and Radon, so the workflow ends here."
            if kind.fold
            else "These gathers cannot be sorted into CDPs, so the workflow ends here."
        )
        yield from _step(f"write: {out}/gathers.sgy", reason if has_offsets else "")
        return
    if not kind.binning and tuple(survey.grid) != kind.bins:
        yield from _step(f"sort: {_yaml(list(kind.bins)) if kind.bins[1:] else kind.bins[0]}")
    if in_time:
        yield from _moveout_steps(kind, velocity)
    yield from _step(f"write: {out}/gathers.sgy")
    yield from _step("stack")
    yield from _step(f"write: {out}/stack.zarr", "A cube for xarray and `unecho view`, and SEG-Y.")
    yield from _step(f"write: {out}/stack.sgy")


def _noise_steps(kind: SurveyKind) -> Iterator[str]:
    yield from _step("edit_traces", "Mends spikes, and noisy, weak and reversed channels.")
    if kind.floor:
        yield from _step("remove_swell")
        if kind.against_srme:
            yield from _comment(f"`srme` is left out: {kind.against_srme}.", "  ")
        else:
            yield from _step("srme", "Predicts the surface multiples from the data, and subtracts.")
    elif "shot" in kind.survey.grid and kind.survey.farthest_offset > 0:
        fastest = 4000 if kind.survey.unit == "ft" else 1200
        yield from _step(
            f"radial_filter: {{velocities: [0, {fastest}]}}",
            "For ground roll, give the range of its apparent velocities:",
            on=False,
        )


def _moveout_steps(kind: SurveyKind, velocity: str | None) -> Iterator[str]:
    if kind.corrected:
        yield from _comment("The events are flat already, so there is no `nmo`.", "  ")
    elif velocity:
        yield from _step(f"nmo: {{velocity: {_yaml(velocity)}}}")
    else:
        yield from _step(
            "nmo: {velocity: auto}",
            "Check the picks in the report. To use your own, put the file in place of `auto`.",
        )
    if kind.floor:
        yield from _step("demultiple", "Radon: removes the events that NMO leaves curving down.")
    else:
        yield from _step(
            "demultiple", "If events still curve down after NMO, Radon removes them:", on=False
        )


def _step(text: str, comment: str = "", *, on: bool = True) -> Iterator[str]:
    yield from _comment(comment, "  ")
    yield f"  - {text}" if on else f"  # - {text}"


def _comment(text: str, indent: str = "") -> list[str]:
    """No character of the text can end the comment: YAML has four kinds of line break."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    start = f"{indent}# "
    return textwrap.wrap(
        text,
        100,
        initial_indent=start,
        subsequent_indent=start,
        break_long_words=False,
        break_on_hyphens=False,
    )


def _yaml(value: Any) -> str:
    """One line that reads back as the value. Text is quoted unless it is surely safe without."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(item)}" for k, item in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if isinstance(value, str):
        plain = re.fullmatch(r"(\.*/|[A-Za-z])[\w./*-]*", value, re.ASCII)
        if plain and yaml.safe_load(value) == value:
            return value
        return yaml.safe_dump(
            str(value), default_style='"', width=float("inf"), allow_unicode=True
        ).rstrip("\n")
    return yaml.safe_dump([value], default_flow_style=True).strip()[1:-1]
