"""The base of every model that validates what a user typed."""

import os
import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    ValidationInfo,
    model_validator,
)

# "1,5" is a decimal comma. "1,500" may be a thousands separator, so it stays an error.
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+,(\d{1,2}|\d{4,})|0,\d+)")


class Options(BaseModel):
    """Frozen, strict about unknown keys, and lenient about letter case and decimal commas.

    The docstring under each field is its entry in the reference and in the JSON schema.
    """

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        use_attribute_docstrings=True,
        defer_build=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _accept_spellings(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        tidy = {}
        for key, value in given.items():
            name = key.lower() if isinstance(key, str) and key.lower() not in given else key
            if name in cls.model_fields:
                value = _respell(value, list(annotation_leaves(cls.model_fields[name].annotation)))
            tidy[name] = value
        return tidy


def annotation_leaves(annotation: Any) -> Iterator[Any]:
    """The plain types and the literal values that occur anywhere in a type annotation."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is None:
        yield annotation
    elif origin is Literal:
        yield from arguments
    else:
        for argument in arguments[:1] if origin is Annotated else arguments:
            yield from annotation_leaves(argument)


def _respell(value: Any, leaves: list[Any]) -> Any:
    if isinstance(value, list | tuple):
        return [_respell(item, leaves) for item in value]
    if isinstance(value, dict) and float in leaves:
        return {key: _respell(item, leaves) for key, item in value.items()}
    if isinstance(value, str):
        if value.lower() in leaves:
            return value.lower()
        if float in leaves and _DECIMAL_COMMA.fullmatch(value):
            return float(value.replace(",", "."))
    return value


def byte_size(given: Any) -> Any:
    """Turn a text such as "4 GB" or "1.5 TiB" into bytes, and leave a number as it is."""
    if isinstance(given, int | float):
        return given
    match = re.fullmatch(r"(\d+(?:[.,]\d{1,2})?) *([mgt])(i?)b?", str(given).strip().lower())
    if not match:
        raise ValueError(f"write a size such as '4 GB', not {given!r}")
    base = 1024 if match[3] else 1000
    return int(float(match[1].replace(",", ".")) * base ** (2 + "mgt".index(match[2])))


def is_url(path: str) -> bool:
    return "://" in path


def resolve_path(path: str | os.PathLike[str], folder: str = "") -> str:
    """An absolute path or a URL. A relative path starts at `folder`, or the working directory."""
    text = os.fspath(path).removeprefix("file://")
    if is_url(text):
        return text.rstrip("/")
    return os.path.abspath(os.path.join(folder, os.path.expanduser(text)))


class InputName(str):
    """A resolved path that is read. The runner notices when the file changes."""


class OutputName(str):
    """A resolved path that is written."""


def _path_validators(kind: type[str]) -> tuple[BeforeValidator, AfterValidator]:
    def as_text(value: Any) -> Any:
        return os.fspath(value) if isinstance(value, os.PathLike) else value

    def resolve(path: str, info: ValidationInfo) -> str:
        if not path.strip() or "\0" in path:
            raise ValueError("give the path of a file")
        return kind(resolve_path(path, (info.context or {}).get("folder", "")))

    return BeforeValidator(as_text), AfterValidator(resolve)


def shown_path(path: str) -> str:
    """A path as JSON and pages can hold it: bytes that are not UTF-8 are spelt as `\\xe9`."""
    return os.fsencode(path).decode(errors="backslashreplace")


_SHOWN = PlainSerializer(shown_path, return_type=str, when_used="json")
_INPUT, _OUTPUT = _path_validators(InputName), _path_validators(OutputName)
InputFile = Annotated[str, _INPUT[0], _INPUT[1], _SHOWN]
OutputFile = Annotated[str, _OUTPUT[0], _OUTPUT[1], _SHOWN]


def named_files(value: Any, kind: type[str]) -> Iterator[str]:
    """Every `InputName` or `OutputName` in a model, at any depth."""
    if isinstance(value, kind):
        yield value
    elif isinstance(value, BaseModel):
        for _, item in value:
            yield from named_files(item, kind)
    elif isinstance(value, list | tuple):
        for item in value:
            yield from named_files(item, kind)
