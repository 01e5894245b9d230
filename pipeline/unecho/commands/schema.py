"""The reference page and `unecho steps`, made from the models that validate a workflow.

Each key gets one line, which is the first sentence of its docstring.
"""

import difflib
import inspect
import json
import re
import textwrap
from collections import Counter
from collections.abc import Collection, Iterator

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from unecho.core.errors import InputError
from unecho.core.options import annotation_leaves
from unecho.formats.source import InputOptions
from unecho.methods import all_steps
from unecho.runner.clusters import ClusterOptions
from unecho.runner.kept import KeepOptions
from unecho.runner.reference import BRANCH_MEANING
from unecho.runner.workflow import Settings, Write

Model = type[BaseModel]

_INTRODUCTION = (
    "This page lists every key of a [workflow](workflow.md), with its default in brackets. A "
    "step's keys are also the parameters of its [accessor](xarray.md) method. `unecho steps NAME "
    "--full` prints all that is written of a step, and how each key is chosen when it is left out. "
    "`make docs` makes this page from the code."
)


def reference_page() -> str:
    """Return docs/reference.md. Keys that several sections share are listed once, at the end."""
    sections = {"Top level": Settings} | _sections()
    uses = Counter(group for group, _ in {use for m in sections.values() for use in _uses(m)})
    groups = (group for group in uses if group not in sections.values())
    shared = [group for group in groups if uses[group] > 1 and len(_own_keys(group)) > 1]
    parts = ["# Reference", _INTRODUCTION]
    for title, model in sections.items():
        if model is Write:
            parts += ["## branch", BRANCH_MEANING]
        links = _links([group for group in _ancestors(model) if group in shared])
        summary = first_sentence(inspect.getdoc(model)) + (f" Also takes {links}." * bool(links))
        parts += [f"## {title}", summary, "\n".join(_lines(model, shared))]
    parts.append("## Shared keys")
    for group in sorted(shared, key=_title):
        lines = _lines(group, [other for other in shared if other is not group])
        parts += [f"### {_title(group).capitalize()} keys", "\n".join(lines)]
    return "\n\n".join(filter(None, parts))


def steps_text(name: str | None, full: bool) -> str:
    """Return a line for each step or, given a name, that step's keys."""
    sections = _sections()
    if name is None:
        summaries = {key: first_sentence(inspect.getdoc(model)) for key, model in sections.items()}
        summaries["branch"] = BRANCH_MEANING
        width = max(map(len, summaries))
        steps = sorted([*all_steps(), "write", "branch"])
        lines = [f"{step:{width}}  {summaries[step]}" for step in steps]
        return "\n".join([*lines, "", "`unecho steps NAME` lists the keys of a step."])
    if (name := name.lower()) == "branch":
        return BRANCH_MEANING
    if name not in sections:
        near = difflib.get_close_matches(name, sections, 1)
        hint = f"Did you mean {near[0]}?" if near else "`unecho steps` lists them."
        raise InputError(f"There is no step {name!r}. {hint}")
    about, lines = inspect.getdoc(sections[name]) or "", [*_lines(sections[name], (), full=full)]
    if full:
        lines = [textwrap.fill(line, 100, subsequent_indent="  ") for line in lines]
    return "\n".join([about if full else first_sentence(about), "", *lines]).strip()


def first_sentence(text: str | None) -> str:
    """Return a docstring up to its first full stop that ends a sentence, on one line."""
    paragraph = " ".join((text or "").split("\n\n")[0].split())
    return re.split(r"(?<=\.)(?<!\bal\.)(?<!e\.g\.)(?<!i\.e\.) (?![a-z])", paragraph)[0]


def _sections() -> dict[str, Model]:
    return {
        "input": InputOptions,
        "cluster": ClusterOptions,
        "keep": KeepOptions,
        "write": Write,
        **all_steps(),
    }


def _lines(
    model: Model, shared: Collection[Model], prefix: str = "", full: bool = False
) -> Iterator[str]:
    """Yield a line for each key, but for those that the `shared` classes declare."""
    fields = sorted(model.model_fields.items(), key=lambda item: not item[1].is_required())
    for name, field in fields:
        if next(owner for owner in _ancestors(model) if name in _own_keys(owner)) in shared:
            continue
        text = field.description or ""
        meaning = " ".join(text.split()) if full else first_sentence(text)
        leaves = dict.fromkeys(annotation_leaves(field.annotation))
        choices = [leaf for leaf in leaves if isinstance(leaf, str)]
        if any(choice not in meaning for choice in choices):
            are_all = leaves.keys() <= {*choices, type(None)}
            listed = ", ".join(f"`{choice}`" for choice in choices)
            meaning += f" {'Choices' if are_all else 'Also'}: {listed}."
        nested, key = [] if prefix else _nested(field), f"{prefix}{field.alias or name}"
        if links := _links([a for inner in nested for a in _ancestors(inner) if a in shared]):
            meaning += f" Takes {links}."
        yield f"- `{key}`{_default(field)}: {meaning}"
        for inner in nested:
            yield from _lines(inner, shared, f"{key}.", full)


def _own_keys(model: Model) -> list[str]:
    return [name for name in inspect.get_annotations(model) if name in model.model_fields]


def _ancestors(model: Model) -> list[Model]:
    """Return a model and those that it inherits keys from."""
    return [a for a in model.__mro__ if issubclass(a, BaseModel) and a is not BaseModel]


def _nested(field: FieldInfo) -> list[Model]:
    leaves = dict.fromkeys(annotation_leaves(field.annotation))
    models = [leaf for leaf in leaves if isinstance(leaf, type) and issubclass(leaf, BaseModel)]
    return [model for model in models if model not in all_steps().values()]


def _uses(model: Model) -> Iterator[tuple[Model, object]]:
    """Yield each class from which a model takes keys, with where it is inherited or nested."""
    yield from ((group, model) for group in _ancestors(model)[1:])
    for owner in _ancestors(model):
        for inner in (i for key in _own_keys(owner) for i in _nested(owner.model_fields[key])):
            yield inner, (owner, "nested")
            yield from _uses(inner)


def _title(group: Model) -> str:
    name = re.sub(r"(Options|Step)$", "", group.__name__).replace("Keys", "HeaderWord")
    return " ".join(re.findall(r"[A-Z][a-z]*", name)).lower()


def _links(groups: list[Model]) -> str:
    links = [f"[{title}](#{title.replace(' ', '-')}-keys)" for title in map(_title, groups)]
    links[-2:] = [" and ".join(links[-2:])]
    return f"the {', '.join(links)} keys" if groups else ""


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return " (required)"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, BaseModel) or value in ((), {}):
        return ""
    return f" (`{value if isinstance(value, str) else json.dumps(value)}`)"
