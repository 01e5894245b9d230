"""Writes step_methods.pyi, from which editors and type checkers learn each step's parameters.

The build runs this, and so does `make lint`. It parses the package's source and imports none of it,
so that a build need not install numba and the rest. A test compares the stub with the real steps.
"""

import ast
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from pathlib import Path

SOURCE = Path(__file__).parent / "pipeline"
STUB = "unecho/accessor/step_methods.pyi"

_HEAD = """\
# Made from the steps by build_stub.py. Do not edit.

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Generic, Literal, TypeVar

from numpy.typing import NDArray

_Dataset = TypeVar("_Dataset")

class StepMethods(Generic[_Dataset]):
"""
_PLAIN_TYPES = {
    **{name: [name] for name in ("bool", "int", "float", "str")},
    **dict.fromkeys(("PositiveInt", "NonNegativeInt"), ("int",)),
    **dict.fromkeys(("PositiveFloat", "NonNegativeFloat"), ("float",)),
    **dict.fromkeys(("InputFile", "OutputFile"), ("str", "PathLike[str]")),
}
_CONVERTERS = ("BeforeValidator", "PlainValidator", "WrapValidator")
"""With one of these, a field takes more than its type says."""


@dataclass(frozen=True)
class Parameter:
    types: list[str]
    default: str
    """As it is written in the stub, from the equals sign on; empty if it is required."""
    description: str


def stub_text() -> str:
    methods = {}
    for path in sorted((SOURCE / "unecho/methods").rglob("*.py")):
        module = ".".join(path.relative_to(SOURCE).with_suffix("").parts)
        for node in _statements(module):
            name = _step_name(module, node) if isinstance(node, ast.ClassDef) else None
            if name and name != "apply":  # The accessor has that method written out.
                methods[name] = textwrap.indent(_method(name, module, node), "    ")
    return _HEAD + "\n".join(methods[name] for name in sorted(methods))


@cache
def _statements(module: str) -> list[ast.stmt]:
    path = SOURCE.joinpath(*module.split("."))
    path = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return ast.parse(path.read_bytes()).body if path.is_file() else []


def _definition(module: str, node: ast.AST) -> tuple[str, ast.AST | None]:
    """Follow a name through imports and aliases, to its module and its class or expression."""
    if not isinstance(node, ast.Name):
        return module, node
    for statement in _statements(module):
        match statement:
            case ast.ClassDef(name=node.id):
                return module, statement
            case ast.Assign([ast.Name(node.id)]) | ast.AnnAssign(ast.Name(node.id)):
                return _definition(module, statement.value)
            case ast.ImportFrom(source, names):
                for alias in names:
                    if (alias.asname or alias.name) == node.id:
                        return _definition(source, ast.Name(alias.name))
    return module, None


def _lineage(module: str, node: ast.ClassDef) -> Iterator[tuple[str, ast.ClassDef]]:
    """Yield a class's ancestors within the package, the most remote first, and then the class."""
    for base in reversed(node.bases):
        source, parent = _definition(module, base)
        if isinstance(parent, ast.ClassDef):
            yield from _lineage(source, parent)
    yield module, node


def _step_name(module: str, node: ast.ClassDef) -> str | None:
    for statement in node.body:
        match statement:
            case ast.Assign([ast.Name("name")], value) | ast.AnnAssign(ast.Name("name"), _, value):
                if value and any(parent.name == "Step" for _, parent in _lineage(module, node)):
                    return ast.literal_eval(_definition(module, value)[1])
    return None


def _parameters(module: str, node: ast.ClassDef) -> dict[str, Parameter]:
    found = {}
    for source, parent in dict.fromkeys(_lineage(module, node)):
        for field, after in zip(parent.body, [*parent.body[1:], None], strict=True):
            if not isinstance(field, ast.AnnAssign) or "ClassVar" in ast.unparse(field.annotation):
                continue
            is_described = isinstance(after, ast.Expr) and isinstance(after.value, ast.Constant)
            found[ast.unparse(field.target)] = Parameter(
                list(dict.fromkeys(_types(source, field.annotation))),
                _default(source, field.value),
                ast.get_docstring(ast.Module([after], [])) or "" if is_described else "",
            )
    return {name: parameter for name, parameter in found.items() if not name.startswith("_")}


def _default(module: str, value: ast.AST | None) -> str:
    match value and _definition(module, value)[1]:
        case None if value is None:
            return ""
        case ast.Constant(constant):
            return f" = {constant!r}"
        case ast.Call(ast.Name("Field"), arguments, keywords):
            given = [*arguments, *(k.value for k in keywords if k.arg.startswith("default"))]
            return _default(module, given[0]) if given else ""
    return " = ..."


def _types(module: str, node: ast.AST) -> list[str]:
    """Return the members of the union that a field takes, with Any for what is not understood."""
    if isinstance(node, ast.Name) and node.id in _PLAIN_TYPES:
        return list(_PLAIN_TYPES[node.id])
    module, node = _definition(module, node)
    match node:
        case ast.Constant(None):
            return ["None"]
        case ast.BinOp(left, ast.BitOr(), right):
            return _types(module, left) + _types(module, right)
        case ast.Subscript(ast.Name("Annotated"), ast.Tuple([kind, *notes])):
            notes = [ast.unparse(_definition(module, note)[1] or note) for note in notes]
            return _types(module, kind) + ["Any"] * any(n.startswith(_CONVERTERS) for n in notes)
        case ast.Subscript(ast.Name("Literal"), choices):
            return [f"Literal[{ast.unparse(choices).strip('()')}]"]
        case ast.Subscript(ast.Name("tuple" | "list"), inner):
            items = [i for i in getattr(inner, "elts", [inner]) if ast.unparse(i) != "..."]
            types = list(dict.fromkeys(kind for item in items for kind in _types(module, item)))
            is_numeric = bool({"float", "int", "Any"} & set(types))
            return [f"Sequence[{' | '.join(types)}]"] + ["NDArray[Any]"] * is_numeric
        case ast.Subscript(ast.Name("dict")):
            return ["Mapping[Any, Any]"]
        case ast.ClassDef():
            takes_bare_value = any("shorthand =" in ast.unparse(line) for line in node.body)
            return ["Mapping[Any, Any]"] + ["Any"] * takes_bare_value
    return ["Any"]


def _method(name: str, module: str, node: ast.ClassDef) -> str:
    """Only a step's one required parameter may go unnamed, as in `accessor.methods`."""
    parameters = _parameters(module, node)
    lines = [f"{key}: {' | '.join(p.types)}{p.default}" for key, p in parameters.items()]
    required = [line for line, p in zip(lines, parameters.values(), strict=True) if not p.default]
    lines = required + [line for line in lines if line not in required]
    if len(lines) > (unnamed := int(len(required) == 1)):
        lines.insert(unnamed, "*")
    described = [
        f"{key}\n{textwrap.indent(p.description, '    ')}" for key, p in parameters.items()
    ]
    docstring = "\n\n".join([ast.get_docstring(node) or "", *described])
    docstring = docstring.replace("\\", "\\\\").replace('"""', '\\"\\"\\"')
    signature = "".join(f"    {line},\n" for line in ("self", *lines))
    body = textwrap.indent(f'"""{docstring}\n"""\n', "    ")
    return f"def {name}(\n{signature}) -> _Dataset:\n{body}"


if __name__ == "__main__":
    (SOURCE / STUB).write_text(stub_text(), encoding="utf-8")
