"""A CSV file that lists every note of one step."""

import csv
import io
import os
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from unecho.core.operation import Result
from unecho.formats.storage import filesystem, read_whole, write_whole

_CRC_BYTES = 4


@dataclass(frozen=True)
class NoteListSink:
    """Each block writes its rows and a checksum to a file of its own, and `finish` joins them."""

    keys: tuple[str, ...]
    columns: tuple[str, ...]
    blocks: int
    size: int = 0
    """Unknown before the run."""

    def create(self, path: str) -> None:
        write_whole(path, b"")

    def writer(self, path: str) -> Any:
        """Unlike other sinks' writers, it takes the step's whole `Result`."""
        return partial(_write_rows, f"{path}.rows", self.columns)

    def checker(self, path: str) -> Callable[[int], bool]:
        return partial(_is_whole, f"{path}.rows")

    def finish(self, path: str) -> None:
        with filesystem(path).open(path, "wb") as file:
            file.write(_csv([[*self.keys, *self.columns, "message", "detail"]]))
            for number in range(self.blocks):
                file.write(read_whole(f"{path}.rows/{number}")[:-_CRC_BYTES])


def _is_whole(folder: str, number: int) -> bool:
    try:
        content = read_whole(f"{folder}/{number}")
    except FileNotFoundError:
        return False
    return content[-_CRC_BYTES:] == _checksum(folder, number, content[:-_CRC_BYTES])


def _checksum(folder: str, number: int, rows: bytes) -> bytes:
    """It covers the block's number and the name of the staging folder."""
    place = f"{os.path.basename(os.path.dirname(folder))}/{number}"
    return zlib.crc32(place.encode() + rows).to_bytes(_CRC_BYTES, "little")


def _write_rows(folder: str, columns: Sequence[str], number: int, result: Result) -> None:
    rows = [
        [
            *(labels[note.gather] for labels in result.block.keys.values()),
            *(note.columns.get(name, "") for name in columns),
            note.message,
            note.detail,
        ]
        for note in sorted(result.notes, key=lambda note: note.gather)
    ]
    content = _csv(rows)
    write_whole(f"{folder}/{number}", content + _checksum(folder, number, content))


def _csv(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue().encode(errors="replace")


def _cell(value: Any) -> Any:
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    # A spreadsheet would take such text for a formula.
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value
