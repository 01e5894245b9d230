"""The lines of a text file, and how a line splits into cells."""

import csv
import re
from dataclasses import dataclass

from unecho.core.errors import InputError
from unecho.formats.text import read_text

MAX_BYTES = 64 * 2**20
MAX_LINE_LENGTH = 1_000_000
_BYTES_PER_LINE = 16
"""A file may have one line for this many of the bytes that it may have."""

_BLANK = re.compile(r"[\s,;|\"=+_-]*")
# A spreadsheet's #N/A or #DIV/0! at the start of a row is a bad value, not a comment.
_COMMENT = re.compile(r"[ \t\"]*(#(?!N/A|[A-Z/0]+[!?][,;\t]|#+[,;\t]\d)|[*!%]|//)")


@dataclass(frozen=True)
class TextFile:
    path: str
    text: str
    lines: list[str]

    @classmethod
    def read(cls, path: str, kind: str, max_bytes: int = MAX_BYTES) -> "TextFile":
        """Read a file in any usual encoding. `kind` names it in messages, as "kill list" does."""
        text = read_text(path, kind, max_bytes).replace("\ufeff", "")
        max_lines = max_bytes // _BYTES_PER_LINE
        lines = text.split("\n", max_lines)
        if len(lines) > max_lines or max(map(len, lines)) > MAX_LINE_LENGTH:
            raise InputError(
                f"{path}: a {kind} may have at most {max_lines:,} lines of {MAX_LINE_LENGTH:,} "
                "characters. Check that it is the right file, or keep fewer rows."
            )
        return cls(path, text, lines)


def is_blank(line: str) -> bool:
    """True for an empty line, a spreadsheet's empty row, or a rule."""
    return _BLANK.fullmatch(line) is not None


def is_comment(line: str) -> bool:
    return _COMMENT.match(line) is not None


def find_delimiter(line: str, width: int, header: str | None = None) -> str:
    """Return the mark between the cells of a row of numbers; empty for spaces.

    `width` is the number of columns that are expected, or 0.
    """
    bare = re.sub(r'"[^"]*"', "0", re.split(r"#(?!N/A|[A-Z/0]+[!?])", line)[0])
    for mark in ";|":
        # A note in the last column may hold any mark.
        first = bare.split(mark)[0]
        in_note = (
            re.search(r"[^\W\d_]\W*$", first) and len(re.findall(r"\d[,\s]+[-+]?\d", first)) > 0
        )
        if mark in bare and not in_note and not (header and mark not in header and "," in header):
            return mark
    if "\t" in bare and bare.rstrip().count("\t") + 1 == width:
        return "\t"
    if "," not in bare:
        return ""
    numbers = re.split(r'(?<=\d)["\s]*,[^,]*[^\W\d_eE]', bare)[0]  # before any note
    spaced = re.search(r"\d\s+[-+]?\d", numbers)
    return "," if not spaced or (header and "," in header and ", " in bare) else ""


def split_cells(line: str, delimiter: str) -> list[str]:
    """Return a line's cells, without a closing comment or empty cells at the end."""
    if "#" in line:
        line = re.sub(r"(?<=[\s,;])#(\s.*|[a-z].*)?$", "", line)
    if not delimiter:
        return re.findall(r"[^ \t]+", line) if not line.isascii() else line.split()
    try:
        cells = (
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            if '"' in line
            else line.split(delimiter)
        )
    except csv.Error:
        cells = line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
