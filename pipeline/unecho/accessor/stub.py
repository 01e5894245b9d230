"""Writes step_methods.pyi, from which editors and type checkers learn each step's parameters.

Run `python -m unecho.accessor.stub`, or `make docs`, after changing a step. A test checks it.
"""

import textwrap
from collections.abc import Mapping
from inspect import Parameter
from pathlib import Path
from typing import Any

from unecho.accessor.methods import step_docstring, step_signature
from unecho.methods import all_steps
from unecho.methods.apply import ApplyFunction
from unecho.methods.base import Step

PATH = Path(__file__).with_name("step_methods.pyi")

_HEAD = """\
# Made from the steps by `python -m unecho.accessor.stub`. Do not edit.

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal

from numpy.typing import NDArray

from unecho.accessor.typed import Dataset

class StepMethods:
"""
_PLAIN_TYPES = {
    "boolean": ["bool"],
    "integer": ["int"],
    "null": ["None"],
    "number": ["float"],
    "object": ["Mapping[Any, Any]"],
    "string": ["str", "PathLike[str]"],
}


def stub_text() -> str:
    kinds = [kind for kind in all_steps().values() if kind is not ApplyFunction]
    return _HEAD + "\n".join(textwrap.indent(_method(kind), "    ") for kind in kinds)


def _method(kind: type[Step]) -> str:
    """The types come from the JSON schema, which says what a step takes and not what it keeps."""
    schema = kind.model_json_schema(by_alias=False)
    lines = ["self"]
    for name, parameter in list(step_signature(kind).parameters.items())[1:]:
        if parameter.kind is Parameter.KEYWORD_ONLY and "*" not in lines:
            lines.append("*")
        types = _types(schema["properties"][name], schema.get("$defs", {}))
        lines.append(f"{name}: {' | '.join(types)}{_default(parameter.default)}")
    docstring = step_docstring(kind).replace("\\", "\\\\").replace('"""', '\\"\\"\\"')
    parameters = "".join(f"    {line},\n" for line in lines)
    body = textwrap.indent(f'"""{docstring}\n"""\n', "    ")
    return f"def {kind.name}(\n{parameters}) -> Dataset:\n{body}"


def _default(value: Any) -> str:
    if value is Parameter.empty:
        return ""
    return f" = {value!r}" if isinstance(value, bool | int | float | str | None) else " = ..."


def _types(schema: Mapping[str, Any], definitions: Mapping[str, Any]) -> list[str]:
    """The members of the union that a schema allows."""
    if "$ref" in schema:
        return _types(definitions[schema["$ref"].rpartition("/")[2]], definitions)
    if choices := schema.get("anyOf") or schema.get("oneOf"):
        return list(dict.fromkeys(t for choice in choices for t in _types(choice, definitions)))
    if "enum" in schema or "const" in schema:
        return [f"Literal[{', '.join(map(repr, schema.get('enum') or [schema['const']]))}]"]
    if isinstance(schema.get("type"), list):
        return _types({"anyOf": [{**schema, "type": one} for one in schema["type"]]}, definitions)
    if schema.get("type") == "array":
        items = _types(
            {"anyOf": schema.get("prefixItems") or [schema.get("items", {})]}, definitions
        )
        numeric = {"float", "int", "Any"} & set(items)
        return [f"Sequence[{' | '.join(items)}]", *(["NDArray[Any]"] if numeric else [])]
    return _PLAIN_TYPES.get(schema.get("type", ""), ["Any"])


if __name__ == "__main__":
    PATH.write_text(stub_text())
