"""Find the files that a workflow names by a path, a pattern or a list."""

import glob
import os
import re
from typing import Any

from unecho.core.options import is_url, resolve_path
from unecho.formats.storage import filesystem


def find_paths(given: Any, folder: str = "") -> tuple[str, ...]:
    """Return the files of a path, a pattern or a list of them, each once. Raises ValueError."""
    paths = given if isinstance(given, list | tuple) else [given]
    paths = [os.fspath(path) if isinstance(path, os.PathLike) else path for path in paths]
    if not all(isinstance(path, str) and path for path in paths):
        raise ValueError("give a path, or a list of paths")
    return tuple(dict.fromkeys(file for path in paths for file in find_files(path, folder)))


def find_files(pattern: str, folder: str = "") -> list[str]:
    """The file of that very name if there is one, or else the matches, in natural order."""
    path = resolve_path(pattern, folder)
    fs = filesystem(path)
    if not glob.has_magic(pattern) or fs.exists(path):
        return [path]
    if is_url(path):
        found = [fs.unstrip_protocol(match) for match in fs.glob(path)]
    else:
        matches = glob.glob(pattern, root_dir=folder or None, recursive=True)
        found = [resolve_path(match, folder) for match in matches or glob.glob(path)]
    return sorted(found, key=natural_order) or [path]


def natural_order(name: str) -> list[Any]:
    """Return a key that sorts reel2 before reel10."""
    return [(int(p), p) if i % 2 else p for i, p in enumerate(re.split(r"([0-9]+)", name))]
