"""The reference page, made from the models that validate a workflow."""

import inspect
import json
from typing import Any

from pydantic import BaseModel

from unecho.core.options import annotation_leaves
from unecho.formats.source import InputOptions
from unecho.methods import all_steps
from unecho.runner.clusters import ClusterOptions
from unecho.runner.reference import BRANCH_MEANING
from unecho.runner.workflow import Settings, Write


def reference_page() -> str:
    """docs/reference.md."""
    steps = all_steps()
    sections: dict[str, type[BaseModel]] = {
        "Top level": Settings,
        "input": InputOptions,
        "cluster": ClusterOptions,
        "write": Write,
        **steps,
    }
    links = ", ".join(f"[{name}](#{name})" for name in ("branch", "write", *steps))
    parts = [
        "# Reference",
        "Every key of a [workflow](workflow.md). A step's keys are also the parameters of its "
        "[accessor](xarray.md) method. `make docs` makes this page from the code.",
        f"Steps: {links}.",
    ]
    for title, model in sections.items():
        if model is Write:
            parts += ["## branch", BRANCH_MEANING]
        rows = ["| Key | Default | Meaning |", "|---|---|---|", *_rows(model, "")]
        parts += [f"## {title}", inspect.getdoc(model) or ""]
        parts += ["\n".join(rows)] if model.model_fields else []
    return "\n\n".join(parts)


def _rows(model: type[BaseModel], prefix: str) -> list[str]:
    rows = []
    fields = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
    for name, field in fields:
        leaves = list(annotation_leaves(field.annotation))
        meaning = " ".join((field.description or "").split())
        choices = [leaf for leaf in leaves if isinstance(leaf, str)]
        if any(choice not in meaning for choice in choices):
            meaning += f" Choices: {', '.join(f'`{choice}`' for choice in choices)}."
        cell = meaning.replace("|", "\\|")
        rows.append(f"| `{prefix}{field.alias or name}` | {_default(field)} | {cell} |")
        for leaf in dict.fromkeys(leaves):
            nested = isinstance(leaf, type) and issubclass(leaf, BaseModel)
            if nested and leaf not in all_steps().values() and not prefix:
                rows += _rows(leaf, f"{name}.")
    return rows


def _default(field: Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, BaseModel) or value in ((), {}):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"
