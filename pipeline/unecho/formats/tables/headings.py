"""Find the row that names a table's columns, and what each heading means."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from unecho.formats.tables.lines import is_blank, is_comment, split_cells
from unecho.formats.tables.numbers import looks_numeric

Names = Mapping[str, str]
"""For each kind of column, a pattern for its heading in lower case, letters and digits alone.

The first that fits wins. A closing "number", "no" or "id", and a unit, need not be in the pattern.
"""

LINE = r"(sail|nav|shot|source|src|survey|acq)?lines?(name)?"
RECORD = r"ffids?|fldr|(field)?(records?|file)|rec(?=n)(no|num|number)|ffn"
SHOT_POINT = r"(shot|source|src|nav)(point|pt|station)s?|sp|spn|ep|energysourcepoint|navshot"
CHANNEL = r"channels?|chan|chn|ch|tracf|trace(number|no)"
CABLE = r"(cable|streamer|strm?)s?(name)?"

_TITLE_LINES = 1000
_LABEL = r"(number|num|no|nr|id)?"
UNIT = re.compile(
    r"(in)?(m|met(er|re)s?|km|ft|feet|s|secs?|seconds?|ms|msecs?|milliseconds?|us|deg(rees?)?|dd"
    r"|utc|gmt|bar|barm|pa|mpa|hz|db)"
)
MILLISECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1000.0),
    **dict.fromkeys(("ms", "msec", "msecs", "millisecond", "milliseconds"), 1.0),
    "us": 1e-3,
}
"""The size of each unit of time that a heading may give."""


@dataclass(frozen=True)
class Heading:
    text: str
    name: str | None = None
    """One of the caller's names, or None for a column that the caller does not know."""
    unit: str = ""
    """In lower case, as in "Static (ms)" or "static_ms". Empty if there is none."""


def read_heading(text: str, names: Names) -> Heading:
    """Return what one heading means."""
    plain = text.lower().strip()[:80]
    bracket = re.search(r"[(\[](.*?)[)\]]", plain)
    words = re.findall(r"[^\W_]+", plain.replace(bracket[0], " ") if bracket else plain)
    for cut in range(len(words), 0, -1):
        stem, suffix = "".join(words[:cut]), "".join(words[cut:])
        if unit := UNIT.fullmatch(suffix):
            suffix = unit[2]
        elif suffix:
            continue
        for name, pattern in names.items():
            if re.fullmatch(f"({pattern}){_LABEL}", stem):
                return Heading(text, name, bracket[1].strip() if bracket else suffix)
    return Heading(text)


def find_headings(lines: Sequence[str], names: Names) -> tuple[int, str, list[Heading]] | None:
    """Return the index of the line that names the most columns, its delimiter and its headings.

    Of equally good lines, the last before the first row wins, since titles come first.
    """
    best: tuple[int, str, list[Heading]] | None = None
    most, rows_since = 0, 0
    for index, line in enumerate(lines[:_TITLE_LINES]):
        if is_blank(line):
            continue
        text = re.sub(r"^\s*([#*!%]|//)+ ?", "", line[:4000])
        delimiter = max(";\t|,", key=re.sub(r'"[^"]*"', "", text).count)
        delimiter = delimiter if delimiter in text.strip() else ""
        text = re.sub(r"(?<=\w) ?#", "", text)  # As in "Shot #".
        cells = split_cells(text, delimiter)
        if any(map(looks_numeric, cells)):
            rows_since += not is_comment(line)
            if most > 1 and rows_since > 20:
                break
            continue
        headings = [read_heading(cell, names) for cell in cells]
        headings = headings if delimiter else _join_words(cells, names)
        known = len({heading.name for heading in headings} - {None})
        in_sentence = not delimiter and 3 * known < len(headings)
        if known and not in_sentence and (known > most or (known == most and not rows_since)):
            best, most, rows_since = (index, delimiter, headings), known, 0
    return best


def _join_words(words: list[str], names: Names) -> list[Heading]:
    """Return the headings of a line with only spaces between them, as in "Shot point Source X"."""
    headings: list[Heading] = []
    while words:
        joined = (read_heading(" ".join(words[:count]), names) for count in (3, 2, 1))
        heading = next((found for found in joined if found.name), Heading(words[0]))
        if headings and heading.text[0] in "([":
            headings[-1] = Heading(f"{headings[-1].text} {heading.text}", headings[-1].name)
        else:
            headings.append(heading)
        words = words[len(heading.text.split(" ")) :]
    return headings
