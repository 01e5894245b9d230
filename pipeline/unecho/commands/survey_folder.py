"""Find a survey's sail lines in a folder, and the navigation and observer's log beside them."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from unecho.core.errors import InputError
from unecho.core.options import is_url
from unecho.formats.cube import is_cube
from unecho.formats.navigation import observer_log, position_table
from unecho.formats.navigation.fixed_columns import RecordFile
from unecho.formats.navigation.matching import stem
from unecho.formats.navigation.read import kind_of
from unecho.formats.paths import find_files, natural_order
from unecho.formats.tables.headings import find_headings

_SEISMIC = (".sgy", ".segy", ".seg", ".su")
_TEXT = re.compile(r"(?i)\.(p190|p1|190|uko(oa)?|nav|[srx](ps|\d\d)?|csv|tsv|txt|dat|log|asc)$")
_FOLDERS = re.compile(r"(?i)nav(igation)?|p1[-_]?90s?|sps|logs?|obs\w*")
_MOST_TEXTS = 5000

log = logging.getLogger(__name__)


def is_folder(path: str) -> bool:
    return not is_url(path) and os.path.isdir(path) and not is_cube(path)


def with_folders(given: dict[str, Any]) -> dict[str, Any]:
    """Return the input keys with each folder replaced by its files, and with their navigation."""
    paths = [given["path"]] if isinstance(given["path"], str) else given["path"]
    if not any(isinstance(path, str) and is_folder(path) for path in paths):
        return given
    paths = [name for path in paths for name in (_lines(path) if is_folder(path) else [path])]
    return {"path": paths} | navigation_beside(paths) | given | {"path": paths}


def _lines(folder: str) -> list[str]:
    files = [path for path in _files(folder) if path.lower().endswith(_SEISMIC)]
    if not files:
        raise InputError(
            f"{folder}: this folder is not a finished cube, and has no file that ends in .sgy, "
            ".segy or .su. Name the files."
        )
    # Sail lines are numbered. A stack or a test file beside them seldom is.
    lines = [path for path in files if re.search(r"\d", stem(path))]
    lines = [path for path in lines if not stem(path).endswith("_primaries")] or files
    if others := [os.path.basename(path) for path in files if path not in lines]:
        log.info(
            "Left out, as not numbered like sail lines: %s. To read them, name the files.",
            ", ".join(others),
        )
    return _as_pattern(lines)


def navigation_beside(paths: Sequence[str]) -> dict[str, Any]:
    """Return the `navigation` key for files that lie with the seismic ones, if there are any.

    They may also be in a folder with a name such as nav, beside or within the seismic one.
    """
    if is_url(paths[0]):
        return {}
    folder = os.path.dirname(paths[0]) or "."
    around = [path for parent in (folder, f"{folder}/..") for path in _files(parent)]
    folders = [folder, *(path for path in around if _FOLDERS.fullmatch(os.path.basename(path)))]
    texts = [
        path for place in dict.fromkeys(folders) for path in _files(place) if _TEXT.search(path)
    ]
    found = defaultdict(list)
    for path in dict.fromkeys(texts[:_MOST_TEXTS]):
        found[_content(path)].append(path)
    if not (files := found["P1/90"] or found["SPS"] or found["positions"]):
        return {}
    named = {"path": _as_pattern(files), "log": _as_pattern(found["log"])}
    keys = {key: value if value[1:] else value[0] for key, value in named.items() if value}
    return {"navigation": keys if "log" in keys else keys["path"]}


def _files(folder: str) -> list[str]:
    try:
        names = [name for name in os.listdir(folder) if not name.startswith(".")]
    except OSError:
        return []
    return [os.path.normpath(os.path.join(folder, n)) for n in sorted(names, key=natural_order)]


def _content(path: str) -> str | None:
    """Return what a text file holds: a kind of navigation, "positions", "log", or None."""
    try:
        file = RecordFile.open(path)
        if (kind := kind_of(file)) != "table":
            return kind
    except InputError:
        return None

    def columns(names: dict[str, str]) -> set[str]:
        found = find_headings(file.head(), names)
        return (
            {heading.name.removeprefix("first_") for heading in found[2] if heading.name}
            if found
            else set()
        )

    held = columns(position_table.NAMES)
    if held & {"record", "shot_point", "shot"} and any(
        re.search("(^|_)(x|longitude)$", n) for n in held
    ):
        return "positions"
    held = columns(observer_log.NAMES)
    numbers = len(held & {"record", "file", "shot_point", "shot"})
    named = re.search(r"(?i)(?<![a-z])(log|obs)", stem(path)) and not path.endswith(".log")
    return "log" if numbers > 1 or (named and (numbers or not held)) else None


def _as_pattern(files: list[str]) -> list[str]:
    """Return one pattern that finds just these files, and so also those that arrive later."""
    if not files:
        return files
    folder, suffix = glob.escape(os.path.dirname(files[0])), os.path.splitext(files[0])[1]
    start = re.split(r"\d", os.path.basename(files[0]))[0]
    exact = {os.path.abspath(path) for path in files}
    for name in f"*{glob.escape(suffix)}", f"{glob.escape(start)}*{glob.escape(suffix)}":
        pattern = os.path.join(folder, name)
        is_series = len(files) > 1 or re.search(r"\d", stem(files[0]))
        if is_series and set(find_files(pattern)) == exact:
            return [pattern]
    return files
