"""Changes to a workflow document before it is validated: `--set`, and `{name}` in paths."""

import copy
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from unecho.core.errors import InputError
from unecho.core.options import shown_path
from unecho.formats.document import Document, unknown
from unecho.formats.yaml_text import Place, parse_yaml
from unecho.methods import step_modules, step_named
from unecho.runner.workflow import Settings

# Keys whose value may be a bare path, which stands for {path: ...}.
_PATH_SHORTHAND = ("input", "write")


def parse_settings(settings: Sequence[str]) -> dict[str, Any]:
    """`key=value` texts as a mapping. A value is read as YAML, unless it is a path."""
    parsed = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write key=value, as in demultiple.cut_ms=120.")
        is_path = text.startswith("*") or shown_path(text) != text  # Neither is YAML.
        value = text if is_path else parse_yaml(text, f"--set {key}")[0]
        plain = isinstance(value, str) and not text.startswith(("'", '"'))
        parsed[key.strip()] = text.strip() if plain else value
    return parsed


def with_overrides(
    document: Document, overrides: Mapping[str, Any], blame: str = "--set {key}"
) -> Document:
    """The document with values put at dotted keys.

    A key starts at the top (`cluster.workers`, `steps.2.demultiple.cut_ms`), or at a step's name
    (`demultiple.cut_ms`) where only one step has that name. A message about a value that was put
    in starts with `blame`, and not with the file.
    """
    return with_values(document, overrides, _expand, blame)


def with_values(
    document: Document,
    values: Mapping[str, Any],
    parts: Callable[[Any, str], list[Any]] = lambda data, key: key.lower().split("."),
    blame: str = "--set {key}",
) -> Document:
    """Any document, such as a recipe, with values put at dotted keys."""
    data, lines = copy.deepcopy(document.data), dict(document.lines)
    overridden = dict(document.overridden)
    for key, value in values.items():
        place = _put(data, parts(data, key), value, key)
        lines = {at: line for at, line in lines.items() if at[: len(place)] != place}
        overridden = {at: k for at, k in overridden.items() if at[: len(place)] != place}
        overridden[place] = blame.replace("{key}", key)
    return replace(document, data=data, lines=lines, overridden=overridden)


def place_of(document: Document, key: str) -> list[Any]:
    """The parts of a dotted key, from the top of the document."""
    return _expand(document.data, key)


def with_name(document: Document, name: str) -> Document:
    """The document with `{name}` filled in wherever it stands in a value."""

    def fill(value: Any) -> Any:
        if isinstance(value, Mapping):
            return {key: fill(item) for key, item in value.items()}
        if isinstance(value, list):
            return [fill(item) for item in value]
        return value.replace("{name}", name) if isinstance(value, str) else value

    return replace(document, data=fill(document.data))


def _expand(data: Any, key: str) -> list[Any]:
    """A key's parts from the top of the document."""
    parts = key.lower().split(".")
    if parts[0] == "steps" and len(parts) > 1 and not parts[1].isdigit():
        parts = parts[1:]
    elif parts[0] in Settings.model_fields:
        return parts
    steps = list(_steps(data.get(_spelt(data, "steps")), ("steps",)))
    places = [place for place in steps if place[-1] == parts[0]]
    if not places:
        known = [*Settings.model_fields, *(place[-1] for place in steps)]
        raise InputError(f"--set {key}: {unknown('key or step', parts[0], dict.fromkeys(known))}")
    if len(places) > 1:
        choices = " or ".join(".".join(map(str, (*place, *parts[1:]))) for place in places)
        raise InputError(f"--set {key}: several steps are called {parts[0]}. Write {choices}.")
    return [*places[0], *parts[1:]]


def _steps(steps: Any, place: Place) -> Iterator[Place]:
    for position, item in enumerate(steps if isinstance(steps, list) else ()):
        for name, value in item.items() if isinstance(item, dict) else [(item, None)]:
            here = (*place, position, str(name).lower())
            yield from _steps(value, here) if here[-1] == "branch" else [here]


def _spelt(mapping: Mapping[Any, Any], key: str) -> Any:
    return next((given for given in mapping if str(given).lower() == key), key)


def _shorthand(part: Any) -> str | None:
    return kind.shorthand if part in step_modules() and (kind := step_named(part)) else None


def _put(data: Any, parts: list[Any], value: Any, key: str) -> Place:
    place: list[Any] = []
    for depth, part in enumerate(parts):
        if isinstance(data, list):
            if not str(part).isdigit() or int(part) >= len(data):
                raise InputError(
                    f"--set {key}: {part} is not a position from 0 to {len(data) - 1}."
                )
            slot = int(part)
        else:
            slot = _spelt(data, part)
            data.setdefault(slot, None)
        place.append(slot)
        if depth == len(parts) - 1:
            data[slot] = value
        elif part in _PATH_SHORTHAND and isinstance(data[slot], str | list):
            data[slot] = {"path": data[slot]}
        elif (field := _shorthand(part)) and not isinstance(data[slot], dict | None):
            data[slot] = {field: data[slot]}
        elif part == "cluster" and isinstance(data[slot], str):
            data[slot] = {"file": data[slot]}
        elif isinstance(data, list) and isinstance(data[slot], str):
            data[slot] = {data[slot]: None}
        elif not isinstance(data[slot], dict | list):
            data[slot] = {}
        data = data[slot]
    return tuple(place)
