"""Numbers as people and spreadsheets write them."""

import re
from dataclasses import dataclass

_NUMBER = re.compile(r"[-+]?(\d[\d.,]*|[.,]\d+)([ed][-+]?\d+)?", re.IGNORECASE)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+") for mark in ".,"}
# A mark that cannot be separating thousands: not three digits after it, or 0 or four before it.
_DECIMAL = {
    mark: re.compile(rf"\d\{mark}(?!\d{{3}}(?!\d))\d|(?<!\d)0\{mark}\d|\d{{4}}\{mark}\d")
    for mark in ".,"
}
_TIDY = str.maketrans(
    {"\u2212": "-", **dict.fromkeys(["'", "\u2019", '"', " ", "\xa0", "\u202f", "\u2009"])}
)
_SPACED = re.compile(r"[-+]?\d{1,3}(\s\d{3})+([.,]\d+)?")


def looks_numeric(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.translate(_TIDY)) is not None


@dataclass(frozen=True)
class NumberStyle:
    """How one file marks decimals, which tells 1,500 the integer from 1,500 the fraction."""

    decimal: str | None = "."
    """None where the file shows neither mark as a decimal beyond doubt, or shows both."""

    @classmethod
    def of(cls, text: str) -> "NumberStyle":
        marks = [mark for mark, pattern in _DECIMAL.items() if pattern.search(text)]
        return cls(marks[0] if len(marks) == 1 else None)

    def in_doubt(self, cell: str) -> bool:
        """Whether the mark in a cell, which `read` takes as a decimal, may separate thousands."""
        return self.decimal is None and any(p.fullmatch(cell) for p in _GROUPED.values())

    def read(self, cell: str) -> float:
        """A cell's value. Raises ValueError."""
        if self.decimal != "," and "_" not in cell:
            try:
                return float(cell)
            except ValueError:
                pass
        cell = cell.strip("\"' ")
        text = cell.translate(_TIDY)
        if not _NUMBER.fullmatch(text) or (" " in cell and not _SPACED.fullmatch(cell)):
            raise ValueError(cell)
        if "," in text and "." in text:
            grouping = "," if text.index(",") < text.index(".") else "."
        else:
            grouping = {".": ",", ",": ".", None: ""}[self.decimal]
        whole = text.split("." if grouping == "," else ",")[0]
        if grouping and _GROUPED[grouping].fullmatch(whole):
            text = text.replace(grouping, "")
        return float(text.replace(",", ".").lower().replace("d", "e"))
