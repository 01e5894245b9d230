"""The observer's log: which shot point each record is, and which records are not to be used."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from unecho.core.errors import InputError
from unecho.formats.navigation.line import Columns, stacked
from unecho.formats.navigation.matching import Numbers, stem
from unecho.formats.tables import Table, read_table
from unecho.formats.tables.headings import LINE, RECORD, SHOT_POINT

_EXAMPLE = "line,record,shot_point,status"
_LONGEST_RANGE = 1_000_000
_FIRST, _LAST = "first|from|start|begin", "last|to|end|stop"
_NUMBERS = {"record": f"{RECORD}|rec", "shot_point": SHOT_POINT, "shot": "shots?"}
NAMES = {
    "line": LINE,
    "file": "(segy|sgy|data|seismic)?file(name)?|segy|sgy|path",
    **_NUMBERS,
    **{f"first_{name}": f"({_FIRST})({p})|({p})({_FIRST})" for name, p in _NUMBERS.items()},
    **{f"last_{name}": f"({_LAST})({p})|({p})({_LAST})" for name, p in _NUMBERS.items()},
    "status": "(shot|record)?(status|quality|flag|state|qc|edit|type)",
    "bad": "(is)?(bad|misfire|kill|dead|ntbp|dnp|reject|void|skip|omit|exclude)(record|shot|e?d)?",
    "good": "(is)?(good|ok|valid|live|use|usable|keep|process)",
    "remark": "(observers?)?(remark|comment|note|reason)s?",
}
_FAULT = (
    r"mis ?fire[ds]?|auto ?fire[ds]?|no ?fire|(did )?not fired?|ntbp|dnp|void(ed)?"
    r"|(do not|dont|not to be) (process(ed)?|used?)|missed (shot|sp|record)|not recorded"
    r"|(bad|noise|test|dummy|dead|empty) (record|shot|file)|no (shot|record|data)"
)
"""Words that condemn a record wherever they stand in a remark."""
_BAD = rf"{_FAULT}|bad|kill(ed)?|dead|reject(ed)?|missed|missing|test|noise|dummy|skip|fail(ed)?|ng"
_GOOD = r"|ok(ay)?|good|live|valid|normal|prod(uction)?|prime|use|accept(ed)?|fired|sol|eol|[fl]gsp"
_YES, _NO = r"1|y|yes|true|x", r"0|n|no|false"


@dataclass(frozen=True, eq=False)
class Log:
    name: str
    """The file, or the first of the files, to name in a message."""
    rows: Columns
    """`record` and `shot_point`, NaN where empty, `bad`, and the texts `line` and `file`."""
    numbers_records: bool
    """Whether it gives records their shot points, or only says which are bad."""
    doubts: list[str]


def read_log(paths: Sequence[str]) -> Log:
    """Read one log, or one for each line. Each of those then serves the file of a like name."""
    parts, doubts, numbers_records = [], [], False
    for path in paths:
        table = read_table(path, "log", NAMES, _EXAMPLE, {2: ("record", "shot_point")})
        columns = _numbered_columns(table)
        numbers_records |= len(columns) == 2
        texts = {name: _filled_down(table, name) for name in ("line", "file")}
        if columns.get("record") == "file" or "file" not in table:
            by_name = len(paths) > 1 and "line" not in table
            texts["file"] = np.full(len(table), stem(path) if by_name else "")
        bad, unknown = _condemned(table, columns.get("shot_point"))
        if unknown:
            doubts.append(
                f"{path}: the status {', '.join(map(repr, unknown[:5]))} is not known, so those "
                "records are kept. Write `bad` for a record to leave out, and `ok` for the others."
            )
        numbers, rows = _expanded(table, columns)
        parts.append(numbers | {"bad": bad[rows]} | {name: t[rows] for name, t in texts.items()})
    return Log(paths[0], stacked(parts), numbers_records, doubts)


def _numbered_columns(table: Table) -> dict[str, str]:
    """Return the columns that hold the record and the shot point. Both get called "shot"."""
    held = [name for name in _NUMBERS if name in table or f"first_{name}" in table]
    found = {name: name for name in held if name != "shot"}
    if "file" in table and not re.search(r"[A-Za-z]", "".join(table.text("file"))):
        found.setdefault("record", "file")
    if "shot" in held:
        found.setdefault("record" if list(found) == ["shot_point"] else "shot_point", "shot")
    marks = any(name in table for name in ("status", "bad", "good", "remark"))
    if len(found) + marks < 2 or not found:
        raise InputError(
            f"{table.path}: an observer's log needs records, with their shot points or their "
            f"status. Head it like `{_EXAMPLE}`; its headings are "
            f"{table.shown_headings}."
        )
    return found


def _filled_down(table: Table, name: str) -> np.ndarray:
    """Return a column of names in which an empty cell repeats the one above."""
    if name not in table:
        return np.full(len(table), "")
    cells = np.array(table.text(name), str)
    return cells[np.maximum.accumulate(np.where(cells != "", np.arange(len(cells)), 0))]


def _plain(cell: str) -> str:
    return " ".join(re.findall(r"[^\W_]+", cell.lower().replace("'", "")))


def _condemned(table: Table, shot_point: str | None) -> tuple[np.ndarray, list[str]]:
    """Return which rows are marked as bad, and the marks that could mean either."""
    bad, unknown = np.zeros(len(table), bool), {}
    patterns = {"status": (rf"({_BAD})\b.*", _GOOD), "bad": (f"{_YES}|{_BAD}", f"|{_NO}")}
    patterns["good"] = (f"{_NO}|{_BAD}", f"{_YES}|{_GOOD}")
    for heading, cells in zip(table.headings, table.columns, strict=True):
        for row, cell in enumerate(
            cells if heading.name in (*patterns, "remark", shot_point) else ()
        ):
            words = _plain(cell)
            # "Bad channel 7" and "no misfires" do not condemn the record.
            of_a_part = re.search(r"\b(chan|ch|trace|group|bird|weather|compass)", words)
            if heading.name not in patterns:
                named = re.search(rf"(?<!\bno )(?<!\bnot )\b({_FAULT})\b", words)
                bad[row] |= bool((named and not of_a_part) or re.fullmatch(_BAD, words))
            elif re.fullmatch(patterns[heading.name][0], words) and not of_a_part:
                bad[row] = True
            elif not re.fullmatch(rf"({patterns[heading.name][1]})( .*)?", words):
                unknown[cell[:30]] = True
    return bad, list(unknown)


def _expanded(table: Table, columns: dict[str, str]) -> tuple[Columns, list[int]]:
    """Return a record and a shot point for each shot, and its row. A row may hold ranges."""
    ends = {name: _ends(table, column) for name, column in columns.items()}
    none = np.full((len(table), 2), np.nan)
    records, points = ends.get("record", none), ends.get("shot_point", none)
    counts = 1 + np.nan_to_num(np.abs(np.where(np.isnan(records), points, records) @ [1, -1]))
    steps = (points @ [-1, 1]) / np.maximum(counts - 1, 1)
    uneven = (steps % 1 > 0) | ((steps == 0) != (counts == 1)) & ~np.isnan(steps)
    for row in np.flatnonzero(uneven | (counts > _LONGEST_RANGE))[:1]:
        raise table.fault(
            row,
            f"its {counts[row]:,.0f} records cannot be spread evenly over its shot points. Start "
            "a new row after each missed shot.",
        )
    counts = counts.astype(int)
    rows = np.repeat(np.arange(len(table)), counts)
    place = np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)
    numbers = {
        "record": records[rows, 0] + place * np.sign(records @ [-1, 1])[rows],
        "shot_point": points[rows, 0] + place * steps[rows],
    }
    return numbers, rows.tolist()


def _ends(table: Table, name: str) -> Numbers:
    """Return (row, first or last), from two columns or from cells such as 7 or 101-150."""
    if name not in table:
        first, last = (table.whole_numbers(f"{end}_{name}", True) for end in ("first", "last"))
        return np.column_stack([first, np.where(np.isnan(last), first, last)])
    ends, plain = np.full((len(table), 2), np.nan), list(table.text(name))
    for row, cell in enumerate(plain):
        if span := re.fullmatch(r"(\d{1,15}) ?(?:[-\u2013\u2014]|\.\.|to) ?(\d{1,15})", cell):
            ends[row], plain[row] = span.groups(), ""
        elif re.fullmatch(_BAD, _plain(cell)):
            plain[row] = ""
    single = table.with_text(name, plain).whole_numbers(name, blanks=True)
    single[single < 0] = np.nan  # A record with no shot point is often given -1.
    return np.where(np.isnan(ends), single[:, None], ends)
