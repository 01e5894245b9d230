"""Read navigation files of any kind."""

import re
from collections.abc import Mapping, Sequence
from typing import Literal

from unecho.core.errors import InputError
from unecho.core.stream import Mapper
from unecho.formats.navigation.fixed_columns import RecordFile
from unecho.formats.navigation.line import Line
from unecho.formats.navigation.p190 import read_p190
from unecho.formats.navigation.position_table import read_position_tables
from unecho.formats.navigation.projection import on_one_map
from unecho.formats.navigation.sps import read_sps

Kind = Literal["P1/90", "SPS", "table"]

_RECORDS: dict[Kind, str] = {
    # In P1/90 the northing ends in column 64, and in SPS in column 65.
    "P1/90": r"H\d{4}|[SV].{33}[NS].{10}[EW]|[SV].{61}\.\d",
    "SPS": r"H\d\d[ \d]\D|[SR].{62}\.\d|X.{37}[ \d]{9}.{24}",
}


def read_navigation(
    paths: Sequence[str],
    crs: str | None = None,
    sps_columns: Mapping[str, tuple[int, int]] | None = None,
    mapper: Mapper = map,
) -> list[Line]:
    """Return the lines in some files, on one map. A file's kind is told from its content."""
    files: dict[Kind, list[RecordFile]] = {"P1/90": [], "SPS": [], "table": []}
    for file in map(RecordFile.open, paths):
        files[kind_of(file)].append(file)
    lines = read_p190(files["P1/90"], mapper) if files["P1/90"] else []
    lines += read_sps(files["SPS"], sps_columns or {}) if files["SPS"] else []
    lines += read_position_tables([file.path for file in files["table"]])
    return on_one_map(lines, crs)


def kind_of(file: RecordFile) -> Kind:
    head = file.head()
    if head[0].startswith(("OGP,", "IOGP,")):
        raise InputError(f"{file.path}: this is P1/11, which is not read. Export P1/90 or CSV.")
    # Headers may hold any punctuation, and records hold none that would part a table's cells.
    lines = [line for line in head if line[:1] == "H" or not re.search(r"[,;\t|]", line)]
    counts = {
        kind: sum(re.match(pattern, line) is not None for line in lines)
        for kind, pattern in _RECORDS.items()
    }
    best = max(counts, key=counts.__getitem__)
    is_table = 2 * len(lines) < len(head) or not any(len(line) > 60 for line in lines)
    return best if counts[best] and not is_table else "table"
