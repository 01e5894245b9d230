"""Read a table with named columns: CSV, a spreadsheet's export, or columns of text."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.tables.headings import UNIT, Heading, Names, find_headings
from unecho.formats.tables.lines import (
    MAX_BYTES,
    TextFile,
    find_delimiter,
    is_blank,
    is_comment,
    split_cells,
)
from unecho.formats.tables.numbers import NumberStyle, looks_numeric

_NO_VALUE = frozenset(("", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"))
_CLOSING = re.compile(r"(?i)[\s\"]*((end|eof)\W*$|(grand )?totals?\b|sum\b|```)")
"""A line that ends a table, or that sums its rows."""
_STYLE_ROWS = 10_000
"""The decimal mark is judged from this many rows."""


@dataclass(frozen=True, eq=False)
class Table:
    """A table's cells as text. Its methods convert a column, and name any cell that is wrong."""

    path: str
    headings: Sequence[Heading]
    columns: Sequence[Sequence[str]]
    """One for each heading, known or not. A cell that a short row lacks is empty."""
    line_numbers: Sequence[int]
    """Of each row, counting from 1."""

    def __len__(self) -> int:
        return len(self.line_numbers)

    def __contains__(self, name: str) -> bool:
        return any(heading.name == name for heading in self.headings)

    @property
    def shown_headings(self) -> str:
        """The first headings, for a message."""
        return ", ".join(repr(heading.text[:30]) for heading in self.headings[:20])

    def heading(self, name: str) -> Heading:
        return self.headings[self._place(name)]

    def text(self, name: str) -> Sequence[str]:
        return self.columns[self._place(name)]

    def with_text(self, name: str, cells: Sequence[str]) -> "Table":
        """Return the table with other cells in one column."""
        place = self._place(name)
        return replace(self, columns=[*self.columns[:place], cells, *self.columns[place + 1 :]])

    def numbers(self, name: str, blanks: bool = False) -> NDArray[np.float64]:
        """Return a column's values. With `blanks`, an empty cell or "N/A" is NaN, not an error."""
        cells, style = self.text(name), self._style
        if style.decimal == "." and "_" not in "".join(cells):
            try:
                if np.isfinite(values := np.array(cells, np.float64)).all():
                    return values
            except ValueError:
                pass
        values = np.full(len(cells), np.nan)
        for row, cell in enumerate(cells):
            if blanks and cell.lower() in _NO_VALUE:
                continue
            try:
                values[row] = style.read(cell)
            except ValueError:
                values[row] = np.nan
            if not np.isfinite(values[row]):
                shown = repr(cell[:40]) if cell else "empty"
                raise self.fault(row, f"{self._called(name)} is {shown}. Give a number.")
            if style.in_doubt(cell) and "," in cell:
                raise self.fault(
                    row,
                    f"the comma in {cell} could mark decimals or thousands. Save the file without "
                    "thousands separators, or with decimal points.",
                )
        return values

    def whole_numbers(self, name: str, blanks: bool = False) -> NDArray[np.float64]:
        """Return a column that numbers things, such as shots. It is float, so that NaN fits."""
        values, cells = self.numbers(name, blanks), self.text(name)
        for row in np.flatnonzero((values % 1 > 0) | (np.abs(values) >= 2**53))[:1]:
            problem = f"{self._called(name)} is {cells[row][:40]}. Give a whole number."
            raise self.fault(row, problem)
        # A spreadsheet's 1.20E+03 has lost digits, and NumPy's 1.204e+03 has not.
        for short in re.finditer(r"(?im)^[-+]?\d[.,]?(\d*)e\+?(\d+)$", "\n".join(cells)):
            if len(short[1]) < int(short[2]):
                problem = f"{self._called(name)} is {short[0]}, which may have lost digits."
                raise self.fault(cells.index(short[0]), f"{problem} Save it in full.")
        return values

    def fault(self, row: int | np.integer, problem: str) -> InputError:
        """Return an error that names the file and a row's line."""
        return InputError(f"{self.path}, line {self.line_numbers[int(row)]}: {problem}")

    def _place(self, name: str) -> int:
        places = [i for i, heading in enumerate(self.headings) if heading.name == name]
        if len(places) != 1:
            given = ", ".join(repr(self.headings[i].text) for i in places)
            raise InputError(
                f"{self.path}: {len(places)} columns could be the {name.replace('_', ' ')} "
                f"({given}). Keep one, or rename the others."
                if places
                else f"{self.path}: no column is headed `{name}`. Its headings are "
                f"{self.shown_headings}."
            )
        return places[0]

    def _called(self, name: str) -> str:
        return f"the {name.replace('_', ' ')}"

    @cached_property
    def _style(self) -> NumberStyle:
        known = (c for c, h in zip(self.columns, self.headings, strict=True) if h.name)
        cells = [cell for column in known for cell in column[:_STYLE_ROWS]]
        text = " ".join(cells)
        if "," not in text:
            return NumberStyle()
        return NumberStyle.of(" ".join(filter(looks_numeric, cells)))


def read_table(
    path: str,
    kind: str,
    names: Names,
    example: str,
    unnamed: Mapping[int, Sequence[str]] | None = None,
    max_bytes: int = MAX_BYTES,
) -> Table:
    """Read the table in a file, whatever its encoding, delimiter, titles and comments.

    `kind` names the file in messages, as "kill list" does, and `example` is a row of headings to
    suggest. `unnamed` gives the columns of a table that has no headings, by their number.
    """
    source = TextFile.read(path, kind, max_bytes)
    if found := find_headings(source.lines, names):
        index, delimiter, headings = found
    else:
        index, delimiter, headings = _without_headings(source, unnamed or {})
    if not headings:
        raise InputError(
            f"{path}: the {kind} has no heading that names its columns. Start it with a line such "
            f"as `{example}`."
        )
    has_titles = not all(map(is_blank, source.lines[: max(index, 0)]))
    if not has_titles and (columns := _plain_columns(source, index, delimiter, len(headings))):
        numbers = range(index + 2, index + 2 + len(columns[0]))
        return Table(path, headings, columns, numbers)

    rows = list(_rows(source, index, delimiter, headings))
    if rows and _is_unit_row(rows[0][1], headings):
        units = [cell.strip("()[]").lower() for cell in rows.pop(0)[1]]
        headings = [replace(h, unit=h.unit or u) for h, u in zip(headings, units, strict=True)]
    columns = [[cells[place] for _, cells in rows] for place in range(len(headings))]
    return Table(path, headings, columns, [number for number, _ in rows])


def _without_headings(
    source: TextFile, unnamed: Mapping[int, Sequence[str]]
) -> tuple[int, str, list[Heading]]:
    """Return the line before the first row of numbers, the delimiter, and the assumed headings."""
    for index, line in enumerate(source.lines):
        delimiter = "" if is_comment(line) else find_delimiter(line, 0)
        cells = [] if is_comment(line) else split_cells(line, delimiter)
        if cells and all(map(looks_numeric, cells)):
            return index - 1, delimiter, [Heading(n, n) for n in unnamed.get(len(cells), ())]
    return -1, "", []


def _plain_columns(source: TextFile, index: int, delimiter: str, width: int) -> list[list[str]]:
    """Return the columns of a table whose rows need no tidying, at speed; or else none."""
    lines = source.lines[index + 1 :]
    lines = lines[:-1] if lines and not lines[-1] else lines
    body = "\n".join(lines)
    if not delimiter or not lines or any(mark in body for mark in ' "#*!%/\xa0'):
        return []
    if {line.count(delimiter) for line in lines} != {width - 1}:
        return []
    cells = body.replace("\n", delimiter).split(delimiter)
    columns = [cells[place::width] for place in range(width)]
    # A column of numbers in every row shows that no row is empty, a unit or a repeated heading.
    numeric = any(
        re.fullmatch(r"[-\d.\n]+", "\n".join(c)) and not {"", "-"} & {*c} for c in columns
    )
    return columns if numeric and not _CLOSING.match(lines[-1]) else []


def _rows(
    source: TextFile, index: int, delimiter: str, headings: Sequence[Heading]
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row's line number and its cells, one for each heading."""
    width, texts = len(headings), [heading.text for heading in headings]
    heading_line = source.lines[index] if index >= 0 else None
    lines = enumerate(source.lines, 1)
    for number, line in lines:
        above = number <= index + 1
        while not above and delimiter and re.search(rf'(^|[{delimiter}]) *"(""|[^"])*$', line):
            if line.count('"') % 2 == 0:
                break
            if (more := next(lines, None)) is None:  # A quoted remark may span lines.
                raise InputError(f"{source.path}, line {number}: a quotation mark is not closed.")
            line += " " + more[1]
        if is_blank(line) or (is_comment(line) and not re.match(r"\s*\*\s*[,;|\t\d]", line)):
            continue
        if not delimiter:  # Keep a range such as "2 - 3" in one cell.
            line = re.sub(r"(?<=\d)\s+([-\u2013\u2014]|\.\.|to)\s+(?=\d)", r"\1", line)
        cells = [cell.strip('"').strip() for cell in split_cells(line, delimiter)]
        if above:  # Sorting a sheet moves its headings among its rows.
            if len(cells) == width > 1 and all(map(looks_numeric, cells)):
                yield number, cells
            continue
        if cells == texts or line == heading_line or _CLOSING.match(line):
            continue
        if len(cells) > width:
            last, extra = cells[width - 1], cells[width]
            if last and not re.match(r"[-+]?\d", last):  # A remark that holds the delimiter.
                cells[width - 1] = f"{delimiter} ".join(cells[width - 1 :])
            elif looks_numeric(extra) or not headings[-1].name:
                raise InputError(
                    f"{source.path}, line {number}: {extra[:40] or cells[-1][:40]} is in a column "
                    f"with no heading: the row has {len(cells)} values, and the table {width} "
                    "columns. If commas mark decimals, separate the columns with semicolons."
                )
        yield number, (cells + [""] * width)[:width]


def _is_unit_row(cells: Sequence[str], headings: Sequence[Heading]) -> bool:
    """Whether the row under the headings gives the units of the known columns."""
    known = [c.strip("()[]-").lower() for c, h in zip(cells, headings, strict=True) if h.name]
    return any(known) and all(UNIT.fullmatch(cell) for cell in known if cell)
