"""Files of 80-character records, read in parts and parsed a column at a time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.storage import filesystem, read_ranges
from unecho.formats.text import read_text

WIDTH = 80
HEAD_BYTES = 1 << 18
PARSED_BYTES = 1 << 21
"""Small enough for the processor's cache, and large enough to repay NumPy's overhead."""
_MAX_RECODED_BYTES = 1 << 30
_BLANK, _NEWLINE = ord(" "), ord("\n")
_EBCDIC_BLANKS = b"\x40" * 4

Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class RecordFile:
    """A file as lines of single-byte characters.

    One in UTF-16 or EBCDIC, or with no line feeds, is recoded in memory at each read.
    """

    path: str
    size: int
    recoded: bool

    @classmethod
    def open(cls, path: str) -> "RecordFile":
        try:
            size = filesystem(path).size(path)
            [head] = read_ranges(path, [(0, min(size, 4096))])
        except OSError as error:
            raise InputError(
                f"{path}: cannot read the navigation file ({error.strerror or 'no such file'}). "
                "Check the path; in a workflow it is relative to the workflow file."
            ) from None
        if b"\n" in head and b"\0" not in head and not head.startswith(b"\xef\xbb\xbf"):
            return cls(path, size, False)
        return cls(path, len(_recoded(path)), True)

    def read(self, start: int, stop: int) -> bytes:
        stop = min(stop, self.size)
        if self.recoded:
            return _recoded(self.path)[start:stop]
        return read_ranges(self.path, [(start, stop)])[0]

    def head(self) -> list[str]:
        """Return the first lines, which hold the headers."""
        return self.read(0, HEAD_BYTES).decode("latin-1").replace("\r", "").split("\n")

    def records(self, start: int, stop: int, letters: bytes) -> "Records":
        """Return the records that begin in a range of bytes with one of some letters."""
        if stop - start > 2 * PARSED_BYTES and not self.recoded:
            places = range(start, min(stop, self.size), PARSED_BYTES)
            parts = [self.records(at, min(at + PARSED_BYTES, stop), letters) for at in places]
            chars = np.concatenate([part.chars for part in parts])
            return Records(self, chars, np.concatenate([part.places for part in parts]))
        before = min(start, 1)
        text = b"\n" * (1 - before) + self.read(start - before, stop + WIDTH) + b"\n" * (WIDTH + 1)
        chars = np.frombuffer(text, np.uint8)
        breaks = np.flatnonzero(chars == _NEWLINE)
        begins, lengths = breaks[:-1] + 1, np.diff(breaks) - 1
        wanted = (begins <= stop - start) & np.isin(chars[begins], np.frombuffer(letters, np.uint8))
        begins, lengths = begins[wanted], lengths[wanted]
        rows = sliding_window_view(chars, WIDTH)[begins]
        if len(short := np.flatnonzero(lengths <= WIDTH)):
            lengths = lengths - (chars[begins + lengths - 1] == ord("\r"))
            short = short[lengths[short] < WIDTH]
            rows[short] = np.where(np.arange(WIDTH) < lengths[short, None], rows[short], _BLANK)
        return Records(self, rows, begins + start - 1)


def _recoded(path: str) -> bytes:
    [head] = read_ranges(path, [(0, WIDTH)])
    if _EBCDIC_BLANKS in head and b" " not in head:
        text = filesystem(path).cat_file(path).decode("cp037").replace("\x85", "\n")
    else:
        text = read_text(path, "navigation file", _MAX_RECODED_BYTES)
    if "\n" not in text.rstrip("\n"):  # A copy of a tape.
        text = "\n".join(text[start : start + WIDTH] for start in range(0, len(text), WIDTH))
    return text.encode("ascii", "replace")


@dataclass(frozen=True, eq=False)
class Records:
    """Some records of a file. Columns count from 1 and include both ends, as the standards do."""

    file: RecordFile
    chars: Bytes
    """(record, 80), padded with blanks."""
    places: NDArray[np.intp]
    """The byte at which each record begins."""

    def __len__(self) -> int:
        return len(self.chars)

    def take(self, rows: NDArray[Any]) -> "Records":
        return replace(self, chars=self.chars[rows], places=self.places[rows])

    def holds(self, column: int, characters: bytes) -> NDArray[np.bool_]:
        return np.isin(self.chars[:, column - 1], np.frombuffer(characters, np.uint8))

    def text(self, first: int, last: int) -> NDArray[np.str_]:
        cells = np.ascontiguousarray(self.chars[:, first - 1 : last]).view(f"S{last - first + 1}")
        distinct, code = np.unique(cells[:, 0], return_inverse=True)
        return np.array([cell.decode("latin-1").strip() for cell in distinct], str)[code]

    def numbers(
        self, first: int, last: int, name: str | None = None, to_the_right: bool = False
    ) -> NDArray[np.float64]:
        """Return a field's values, NaN where it is blank.

        Anything but a number is refused if the field has a `name`, and is NaN if it has none.
        With `to_the_right` so is a number that stops short of the last column, as one does in a
        file that was cut off or whose columns have moved.
        """
        chars = np.ascontiguousarray(self.chars[:, first - 1 : last].T)
        values, wrong = _parse_numbers(chars)
        if to_the_right:
            wrong |= (chars[-1] == _BLANK) & ~np.isnan(values)
        if name and wrong.any():
            cell = chars[:, np.argmax(wrong)].tobytes().decode("latin-1")
            raise self.fault(
                int(np.argmax(wrong)),
                f"the {name}, in columns {first}-{last}, is {cell!r}. Check that the record is "
                "whole and that its columns have not moved; correct it, or blank the field.",
            )
        values[wrong] = np.nan
        return values

    def fault(self, row: int, problem: str) -> InputError:
        """Return an error that names the file and a record's line."""
        place, step = int(self.places[row]), 1 << 26
        parts = (self.file.read(at, min(at + step, place)) for at in range(0, place, step))
        line = 1 + sum(part.count(b"\n") for part in parts)
        return InputError(f"{self.file.path}, line {line:,}: {problem}")


def _parse_numbers(chars: Bytes) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    """Return the decimal number in each column of (character, field), and which are no numbers."""
    digits = chars - np.uint8(ord("0"))
    is_digit, is_point, is_minus = digits < 10, chars == ord("."), chars == ord("-")
    filled = chars != _BLANK
    starts = filled.copy()
    starts[1:] &= ~filled[:-1]
    is_sign = (is_minus | (chars == ord("+"))) & starts
    empty = ~is_digit.any(axis=0)
    wrong = (filled & ~(is_digit | is_point | is_sign)).any(axis=0) | (empty & filled.any(axis=0))
    wrong |= (starts.sum(axis=0, dtype=np.uint8) > 1) | (is_point.sum(axis=0, dtype=np.uint8) > 1)

    digits *= is_digit
    factors = is_digit * np.uint8(9) + np.uint8(1)
    whole: NDArray[Any] = np.zeros(chars.shape[1], np.uint32 if len(chars) < 10 else np.uint64)
    decimals, after_point = np.zeros(len(whole), np.uint8), np.zeros(len(whole), bool)
    for place in range(len(chars)):
        whole *= factors[place]
        whole += digits[place]
        decimals += is_digit[place] & after_point
        after_point |= is_point[place]
    values = whole / (10.0 ** np.arange(len(chars) + 1))[decimals]
    np.negative(values, out=values, where=is_minus.any(axis=0))
    values[empty] = np.nan
    return values, wrong


def clock_seconds(records: Records, first: int) -> NDArray[np.float64]:
    """Return the seconds since midnight, from hours, minutes and seconds of two columns each."""
    hours, minutes, seconds = (records.numbers(at, at + 1) for at in range(first, first + 6, 2))
    return 3600 * np.nan_to_num(hours) + 60 * np.nan_to_num(minutes) + seconds
