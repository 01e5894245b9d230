"""Only methods/simd may touch the internals of numba and llvmlite."""

import ast
import re
from pathlib import Path

import unecho

PUBLIC = {"numba", "numba.njit", "numba.extending.register_jitable", "llvmlite.binding"}


def named_modules(source):
    """What a file imports, and the texts in it that may be imported by name."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def test_the_rest_of_the_package_uses_only_what_numba_documents():
    package = Path(unecho.__file__).parent
    sources = {path.relative_to(package): path.read_text("utf-8") for path in package.rglob("*.py")}
    users = {
        path.parent.as_posix() if path.parent.name == "simd" else path.as_posix()
        for path, source in sources.items()
        if "numba" in source or "llvmlite" in source
        for name in named_modules(source)
        if re.fullmatch(r"(numba|llvmlite)[\w.]*", name) and name not in PUBLIC
    }
    assert users == {"methods/simd"}
