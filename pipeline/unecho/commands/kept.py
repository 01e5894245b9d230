"""Listing and clearing the results that runs have kept."""

import os
import time
from dataclasses import asdict
from typing import Any

from unecho.core.errors import InputError
from unecho.core.options import resolve_path
from unecho.core.wording import size_text
from unecho.formats.document import Document
from unecho.formats.storage import filesystem, remove
from unecho.runner.kept import Entry, entries_in
from unecho.runner.plan import kept_results
from unecho.runner.workflow import parse_workflow


def folder_of(place: Document | str) -> str:
    """Return the folder of kept results of a workflow, or of a folder of outputs."""
    if isinstance(place, Document):
        return kept_results(parse_workflow(place)).folder
    path = resolve_path(place)
    if not filesystem(path).isdir(path):
        raise InputError(f"{path}: no such folder. Give a workflow file, or its outputs' folder.")
    beside = f"{os.path.dirname(path) if path.lower().endswith('.zarr') else path}/.unecho/kept"
    return path if entries_in(path) else beside


def kept_in(folder: str, clear: bool) -> dict[str, Any]:
    """Return what a folder keeps, the latest first. With `clear`, remove it too.

    That is safe while a run is under way, which then makes again what it needs.
    """
    entries = sorted(entries_in(folder), key=lambda entry: (-entry.used, entry.depth))
    for entry in entries if clear else ():
        remove(entry.folder)
    total = sum(entry.size for entry in entries)
    return {
        "folder": folder,
        "bytes": total,
        "cleared": clear,
        "points": list(map(asdict, entries)),
    }


def as_text(kept: dict[str, Any]) -> str:
    if not kept["points"]:
        return f"Nothing is kept in {kept['folder']}"
    rows = [
        ("After", "Size", "Last used", "Input"),
        *(_row(Entry(**one)) for one in kept["points"]),
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
    verb = "removed from" if kept["cleared"] else "kept in"
    return "\n".join([*lines, f"{size_text(kept['bytes'])} {verb} {kept['folder']}"])


def _row(entry: Entry) -> tuple[str, ...]:
    used = time.strftime("%Y-%m-%d %H:%M", time.localtime(entry.used))
    source = ascii(entry.input)[1:-1] if not entry.input.isprintable() else entry.input
    return (
        entry.step,
        size_text(entry.size),
        used,
        source + " (unfinished run)" * bool(entry.unfinished),
    )
