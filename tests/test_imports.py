"""No modules import each other in a circle, even inside functions or for types alone."""

import ast
import graphlib
from pathlib import Path

import unecho


def test_there_is_no_import_circle():
    root = Path(unecho.__file__).parent
    paths = {path.relative_to(root.parent).with_suffix(""): path for path in root.rglob("*.py")}
    files = {".".join(name.parts).removesuffix(".__init__"): path for name, path in paths.items()}
    imports = {module: set() for module in files}
    for module, path in files.items():
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imports[module] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                named = (f"{node.module}.{alias.name}" for alias in node.names)
                imports[module] |= {name if name in files else node.module for name in named}
    assert "unecho.formats.buckets" in imports["unecho.formats.storage"]  # Within a function.
    graphlib.TopologicalSorter(imports).prepare()  # Its error lists a circle.
