"""The text and binary headers of an export."""

import re
import textwrap

import numpy as np

from unecho.core.survey import Survey
from unecho.core.version import __version__
from unecho.formats.segy.file_header import (
    BINARY,
    FILE_HEADER_BYTES,
    RECEIVER_SORT_CODE,
    STACKED_SORT_CODE,
    TEXT_BYTES,
    UNIT_CODES,
    encode_text,
)
from unecho.formats.segy.headers import STANDARD, Word
from unecho.formats.segy.history import (
    BINNING,
    CRS,
    LINE_WIDTH,
    SIGNATURE,
    processing_steps,
    split_text,
    step_lines,
)
from unecho.formats.segy.samples import FORMAT_CODES
from unecho.formats.segy.trace_bytes import Layout
from unecho.geometry.bins import binning_text

_COPIED_WORDS = (
    *(Word(byte) for byte in (3201, 3205, 3209)),
    *(Word(byte, "int16") for byte in range(3213, 3261, 2)),
)
"""The words that every revision has, such as line number and polarity."""
_CLOSING = re.compile(r"SEG.?Y.?REV|END (TEXTUAL|EBCDIC)", re.IGNORECASE)
_REVISION = re.compile(r"(?<=^C39 )SEG.?Y.?REV ?\d(\.\d)?")
_REVISIONS = {1: "SEG Y REV1", 2: "SEG-Y_REV2.0"}
_SORT_CODES = {"shot": 5, "receiver": RECEIVER_SORT_CODE}
_FREE_LINES = 38
_MOST_GRID_LINES = 12


def file_header(survey: Survey, layout: Layout, fold: int, encoding: str, note: str) -> bytes:
    """The first 3,600 bytes. `note` is a line for the text header.

    The file is of revision 1, or if it is little-endian, of revision 2, the first to allow that.
    """
    revision = 1 if layout.byte_order == "big" else 2
    raw = np.zeros(FILE_HEADER_BYTES, np.uint8)
    raw[:TEXT_BYTES] = np.frombuffer(encode_text(_text(survey, note, revision), encoding), np.uint8)
    if "binary" in survey.file_headers:
        old = np.frombuffer(bytes(TEXT_BYTES) + bytes.fromhex(survey.file_headers["binary"]), "u1")
        for word in _COPIED_WORDS:
            value = word.read(old, survey.file_headers["byte_order"])
            word.write(raw, layout.byte_order, value, "binary header word")
    sort_code = _SORT_CODES.get(next(iter(survey.grid)), 2)
    words = {
        "traces_per_ensemble": fold,
        "auxiliary_traces": 0,
        "interval": layout.interval_us,
        "samples": layout.samples,
        "format_code": next(c for c, name in FORMAT_CODES.items() if name == layout.sample_format),
        "ensemble_fold": fold,
        "sort_code": STACKED_SORT_CODE if survey.stacked else sort_code,
        "unit_code": next((c for c, unit in UNIT_CODES.items() if unit == survey.unit), 0),
        "byte_order_mark": 0x01020304 if revision == 2 else 0,
        "fixed_length": 1,
    }
    for name, number in words.items():
        BINARY[name].write(raw, layout.byte_order, number, name.replace("_", " "))
    raw[BINARY["revision"].span] = revision, 0  # Two single bytes, whatever the byte order.
    return raw.tobytes()


def _places(survey: Survey) -> list[str]:
    """The coordinate system, and the bins as a workflow would state them."""
    read, lines = survey.file_headers, []
    if read.get("crs"):
        lines += textwrap.wrap(f"{CRS}{read['crs']}", LINE_WIDTH, max_lines=1)
    if stated := read.get("binning"):
        grid = textwrap.wrap(
            f"{BINNING}{binning_text(stated)}",
            LINE_WIDTH,
            subsequent_indent="  ",
            break_on_hyphens=False,
        )
        lines += grid if len(grid) <= _MOST_GRID_LINES else [f"{BINNING}see the record of the run"]
    return lines


def _text(survey: Survey, note: str, revision: int) -> list[str]:
    """Ours come after as many of the input's lines as there is room for."""
    original = survey.file_headers.get("text", "").splitlines()
    steps = processing_steps(survey)
    if "binary" in survey.file_headers and original and not (steps or survey.rewritten or note):
        return [_REVISION.sub(_REVISIONS[revision], line) for line in original]
    keys = ", ".join(
        f"{key} {STANDARD[key]}" for key in (*survey.grid, "offset") if key in STANDARD
    )
    ours = [
        f"{SIGNATURE} {__version__}",
        f"Keys: {keys}",
        *([note] if note else []),
        *_places(survey),
    ]
    theirs, _ = split_text(survey.file_headers.get("text", ""))
    theirs = [line for line in theirs if line.strip() and not _CLOSING.search(line)]
    ours += step_lines(survey, max(4, _FREE_LINES - len(ours) - min(len(theirs), 16)))
    lines = [*theirs[: _FREE_LINES - len(ours)], *ours]
    lines += [""] * (_FREE_LINES - len(lines)) + [_REVISIONS[revision], "END TEXTUAL HEADER"]
    return [f"C{number:2} {line}" for number, line in enumerate(lines, 1)]
