"""A step's parameters as a form, the step that the user's entries make, and its YAML."""

import math
import os
from collections.abc import Mapping
from typing import Any

import yaml
from pydantic import BaseModel

from unecho.core.errors import InputError
from unecho.core.options import InputName, OutputName, annotation_leaves, named_files
from unecho.formats.document import Document
from unecho.formats.yaml_text import parse_yaml
from unecho.methods.base import Step

Entries = Mapping[str, str]
"""YAML text under the names of the parameters that the user changed. No text means the default."""

_FIXED = {"output", "multiples", "panel", "residual"}
"""Parameters that say where things come from or go, and not what is done."""


def form_of(step: Step, folder: str) -> list[dict[str, Any]]:
    """Each parameter that may be changed, with its value in the workflow, its default and help."""
    given, form = _plain(step, folder), []
    for name, field in type(step).model_fields.items():
        key = field.alias or name
        is_fixed = (
            key == "function" if step.runs_user_code else key in _FIXED and step.role == "radon"
        )
        if is_fixed or isinstance(getattr(step, name), OutputName):
            continue
        leaves = [leaf for leaf in annotation_leaves(field.annotation) if leaf is not type(None)]
        if leaves == [str]:
            continue  # The path of a file.
        choices = [leaf for leaf in leaves if isinstance(leaf, str)]
        default = None if field.is_required() else field.get_default(call_default_factory=True)
        form.append(
            {
                "name": key,
                "given": as_text(given[key]) if key in given else "",
                "default": "" if default is None else as_text(default),
                "choices": ["true", "false"] if leaves == [bool] else choices * (choices == leaves),
                "help": " ".join((field.description or "").replace("`", "").split()),
            }
        )
    return form


def changed_step(step: Step, entries: Entries, folder: str) -> Step:
    """The step with the user's entries, which are checked as a workflow's are.

    The page may not name a file that the step does not already read.
    """
    given, allowed = _plain(step, folder), {field["name"] for field in form_of(step, folder)}
    for name, text in entries.items():
        if name not in allowed:
            raise InputError(f"{step.name}: {name[:40]!r} cannot be changed on this page.")
        given.pop(name, None)
        if text.strip():
            given[name] = parse_yaml(text, f"{step.name}.{name}")[0]
    changed = Document(given, "Your changes", folder).validate(type(step), (step.name,), given)
    if new := set(named_files(changed, InputName)) - set(named_files(step, InputName)):
        raise InputError(
            f"{step.name}: the viewer reads only the files that it was started with, and "
            f"{os.path.basename(min(new))} is not one. Start it again with --set."
        )
    return changed


def step_yaml(step: Step, folder: str) -> str:
    """The step as it would stand in the workflow's list."""
    lines = [f"    {name}: {as_text(value)}" for name, value in _plain(step, folder).items()]
    return "\n".join([f"- {step.name}{':' if lines else ''}", *lines])


def as_text(value: Any) -> str:
    """A value as YAML on one line."""
    text = yaml.safe_dump([_plain(value, "")], default_flow_style=True, width=math.inf,
                          sort_keys=False, allow_unicode=True)  # fmt: skip
    return text.strip()[1:-1]


def _plain(value: Any, folder: str) -> Any:
    """What the workflow sets, as plain values. Paths below `folder` are made relative to it."""
    if isinstance(value, BaseModel):
        fields, given = type(value).model_fields, value.model_fields_set
        value = {
            field.alias or name: getattr(value, name)
            for name, field in fields.items()
            if name in given and not (getattr(value, name) is None and field.default is None)
        }
    if isinstance(value, Mapping):
        return {_plain(key, folder): _plain(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item, folder) for item in value]
    if isinstance(value, InputName | OutputName) and folder:
        return str(value).removeprefix(folder.rstrip(os.sep) + os.sep)
    if isinstance(value, float):
        return int(value) if value.is_integer() else float(value)
    return str(value) if isinstance(value, str) else value
