"""The words of a trace header: where they are, and how to read and write them."""

import difflib
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import segyio
from numpy.typing import ArrayLike, NDArray

from unecho.core.errors import InputError
from unecho.core.survey import HEADER_BYTES, TimeAxis
from unecho.formats.segy.samples import ByteOrder, decode, stored_type, width
from unecho.geometry.columns import POSITIONS

Headers = NDArray[np.uint8]
"""Headers along the last axis."""


class Word(NamedTuple):
    """A number in a header. Bytes count from 1, as in the standard."""

    byte: int
    type: str = "int32"

    @property
    def span(self) -> slice:
        return slice(self.byte - 1, self.byte - 1 + width(self.type))

    def __str__(self) -> str:
        return f"bytes {self.byte}-{self.span.stop}"

    def read(self, headers: Headers, order: ByteOrder) -> NDArray[Any]:
        values = decode(np.ascontiguousarray(headers[..., self.span]), self.type, order)[..., 0]
        with np.errstate(invalid="ignore"):
            return values.astype(float if values.dtype.kind == "f" else np.int64)

    def write(self, headers: Headers, order: ByteOrder, values: ArrayLike, name: str) -> None:
        """Store whole numbers, rounding to the nearest and refusing what does not fit."""
        whole = np.broadcast_to(np.rint(values), headers.shape[:-1])
        limits = np.iinfo(self.type)
        outside = ~((whole >= limits.min) & (whole <= limits.max))
        if outside.any():
            raise InputError(
                f"{name} {whole[outside][0]:,.0f} does not fit {self} of its header, which hold "
                f"{limits.min:,} to {limits.max:,}"
            )
        headers[..., self.span] = (
            whole[..., None].astype(stored_type(self.type, order), order="C").view(np.uint8)
        )


STANDARD = {
    "trace_in_line": Word(1),
    "trace_in_file": Word(5),
    "shot": Word(9),
    "channel": Word(13),
    "source_point": Word(17),
    "cdp": Word(21),
    "trace_in_gather": Word(25),
    "trace_code": Word(29, "int16"),
    "fold": Word(33, "int16"),
    "offset": Word(37),
    "receiver_elevation": Word(41),
    "source_elevation": Word(45),
    "source_depth": Word(49),
    "water_depth": Word(61),
    "receiver_water_depth": Word(65),
    "elevation_scalar": Word(69, "int16"),
    "coordinate_scalar": Word(71, "int16"),
    "source_x": Word(73),
    "source_y": Word(77),
    "receiver_x": Word(81),
    "receiver_y": Word(85),
    "coordinate_units": Word(89, "int16"),
    "source_static": Word(99, "int16"),
    "receiver_static": Word(101, "int16"),
    "total_static": Word(103, "int16"),
    "lag_a": Word(105, "int16"),
    "lag_b": Word(107, "int16"),
    "delay": Word(109, "int16"),
    "mute_start": Word(111, "int16"),
    "mute_end": Word(113, "int16"),
    "samples": Word(115, "uint16"),
    "interval": Word(117, "uint16"),
    "day_of_year": Word(159, "int16"),
    "hour": Word(161, "int16"),
    "minute": Word(163, "int16"),
    "second": Word(165, "int16"),
    "weight": Word(169, "int16"),
    "cdp_x": Word(181),
    "cdp_y": Word(185),
    "inline": Word(189),
    "crossline": Word(193),
    "stack_point": Word(197),
    "stack_point_scalar": Word(201, "int16"),
    "value_unit": Word(203, "int16"),
    "time_scalar": Word(215, "int16"),
}

_STANDARD_AT = {word.byte: word for word in STANDARD.values()}
_FIELDS = sorted(segyio.tracefield.keys.items(), key=lambda field: field[1])
SEGYIO_WORDS = {
    name: _STANDARD_AT.get(byte, Word(byte, "int32" if after - byte >= 4 else "int16"))
    for (name, byte), (_, after) in itertools.pairwise([*_FIELDS, ("", HEADER_BYTES + 1)])
}
"""Every word of the standard header, under its name in `segyio.TraceField`."""
SEGYIO_NAME_AT = {word.byte: name for name, word in SEGYIO_WORDS.items()}
_NAMED = (
    {
        name: SEGYIO_WORDS[SEGYIO_NAME_AT[byte]]
        for name, byte in vars(segyio.su.words).items()
        if isinstance(byte, int) and byte in SEGYIO_NAME_AT
    }
    | {name.lower(): word for name, word in SEGYIO_WORDS.items()}
    | STANDARD
)
_OUR_NAMES = {word: name for name, word in STANDARD.items()}

EXTENSION = {
    "shot": Word(257, "int64"),
    "cdp": Word(265, "int64"),
    "water_depth": Word(321, "ieee64"),
    "source_x": Word(337, "ieee64"),
    "source_y": Word(345, "ieee64"),
    "receiver_x": Word(353, "ieee64"),
    "receiver_y": Word(361, "ieee64"),
    "offset": Word(369, "ieee64"),
    "cdp_x": Word(401, "ieee64"),
    "cdp_y": Word(409, "ieee64"),
}
"""Revision 2's first extra header. A value other than 0 there overrides the standard word."""

ELEVATION_WORDS = tuple(Word(byte) for byte in range(41, 69, 4))
TIME_WORDS = tuple(Word(byte, "int16") for byte in range(95, 115, 2))
"""Uphole times, statics, lags, the delay and the mute times, in milliseconds."""
SCALED_WORDS = {
    "coordinate_scalar": tuple(STANDARD[name] for name in POSITIONS),
    "elevation_scalar": ELEVATION_WORDS,
    "time_scalar": TIME_WORDS,
    "stack_point_scalar": (STANDARD["stack_point"],),
}
"""The words that each scalar applies to."""
_SCALAR_OF = {word: STANDARD[name] for name, words in SCALED_WORDS.items() for word in words}

SHARED_BYTES = 180
"""SU and SEG-Y give different meanings to the bytes that follow."""

SU_GRID = {"inline": Word(233), "crossline": Word(237)}
"""Where our SU exports keep these. SU leaves the bytes free, and has plotting words at 189-196."""
SAMPLING = slice(114, 118)
"""The sample count and the interval, which every trace of a file repeats."""
SEQUENCE_NUMBERS = ("trace_in_line", "trace_in_file", "trace_in_gather")

DEPTH_CODES = (25, 130)
"""The identification codes of traces in depth, in SEG-Y and in SU."""
COMPONENTS = {
    "pressure": 11, "hydrophone": 11, "vertical": 12, "crossline": 13, "inline": 14,
    "transverse": 16, "radial": 17,
}  # fmt: skip
DEAD_CODES = (2, 3)
AUXILIARY_CODES = (4, 5, 6, 7, 8, 9, 10, 18, 19, 20, 21, 22, 23, 24)

_LONG_WORDS = (*range(1, 29, 4), *range(37, 69, 4), *range(73, 89, 4), *range(181, 201, 4))


def header_units(axis: TimeAxis) -> float:
    """The interval word counts microseconds, or for depth, thousandths of a metre or a foot."""
    return 1e3 if axis.name == "depth" else 1e6


def is_usual_scalar(scalar: NDArray[Any]) -> NDArray[np.bool_]:
    """The standard allows powers of ten up to 10,000, of either sign, and takes 0 as 1."""
    size = np.abs(scalar)
    return (size <= 1) | (size == 10) | (size == 100) | (size == 1000) | (size == 10000)


def scaled(values: NDArray[Any], scalar: NDArray[Any]) -> NDArray[np.float64]:
    """A positive scalar multiplies, a negative one divides, and 0 is 1."""
    return values * np.where(scalar > 0, scalar, 1.0) / np.where(scalar < 0, -scalar, 1.0)


def unscaled(values: NDArray[Any], scalar: NDArray[Any]) -> NDArray[np.float64]:
    return scaled(values, -scalar)


def choose_scalar(
    values: NDArray[np.float64], finest: int = -100, limit: int = 2**31, *, coarsest: bool = True
) -> NDArray[np.int64]:
    """A scalar for each column of (word, trace) values: the finest at which all fit below `limit`.

    With `coarsest`, it is the coarsest that holds them exactly, if one does.
    """
    scalar, largest = np.ones(values.shape[1:], np.int64), np.abs(values).max(axis=0)
    for divisor in (d for d in (10, 100, 1000, 10000) if d <= -finest):
        stored = unscaled(values, scalar)
        finer = (np.abs(stored - np.rint(stored)) > 1e-4).any(axis=0) | (not coarsest)
        scalar = np.where(finer & (np.rint(largest * divisor) < limit), -divisor, scalar)
    return scalar


@dataclass(frozen=True)
class Dialect:
    """Where one survey's header words lie, and which scalars apply to them.

    A word goes by its name in `STANDARD`, in segyio or in Seismic Unix.
    """

    byte_order: ByteOrder = "big"
    su: bool = False
    moved: dict[str, Word] = field(default_factory=dict)
    """The words that `input.keys` placed."""
    junk: bool = False
    """Whether to take every word as 0."""
    time_scalars: bool = True
    """Whether bytes 215-216 scale the times. In revision 0 they may hold anything."""
    coordinate_scalar: int | None = None
    """Replaces that of every trace."""
    odd_scalars: bool = False
    """Whether to apply coordinate scalars that are not powers of ten."""
    extension: bool = False
    """Whether revision 2's first extra header follows the standard one."""

    @staticmethod
    def of(file_headers: Mapping[str, Any]) -> "Dialect":
        """That of a survey's blocks, which hold the first 240 bytes of each header."""
        words = {name: Word(*place) for name, place in file_headers.get("keys", {}).items()}
        return Dialect(
            file_headers.get("byte_order", "big"),
            file_headers.get("format") == "su",
            {name: word for name, word in words.items() if word.span.stop <= HEADER_BYTES},
            file_headers.get("junk_headers", False),
            file_headers.get("time_scalars", True),
        )

    def word(self, name: str) -> Word:
        return self.moved.get(name) or self.moved.get(our_name(name)) or standard_word(name)

    def stored(self, headers: Headers, name: str) -> NDArray[Any]:
        """A word as it is stored, with no scalar."""
        values = self.word(name).read(headers, self.byte_order)
        return np.zeros_like(values) if self.junk else values

    def value(self, headers: Headers, name: str) -> NDArray[Any]:
        """A word with its scalar applied, or the extra header's value for it."""
        values, scalar = self.stored(headers, name), self.scalar(headers, name)
        if scalar is not None:
            values = scaled(values, scalar)
        if self.extension and name in EXTENSION and name not in self.moved:
            exact = EXTENSION[name].read(headers, self.byte_order)
            values = np.where(exact != 0, exact, values)
        return values

    def scalar(self, headers: Headers, name: str) -> NDArray[Any] | None:
        """The scalar in force for a word in each header, or None if the word has none."""
        standard = None if name == "receiver" else standard_word(name)
        if standard is None or standard not in _SCALAR_OF:
            return None
        word = _SCALAR_OF[standard]
        is_position = word == STANDARD["coordinate_scalar"]
        if is_position and self.coordinate_scalar is not None:
            return np.array(self.coordinate_scalar)
        unassigned = self.junk or (self.su and word.byte > SHARED_BYTES)
        if standard in TIME_WORDS:
            unassigned |= self.word(name) != standard or not self.time_scalars
        scalar = word.read(headers, self.byte_order) * (not unassigned)
        return scalar if is_position and self.odd_scalars else scalar * is_usual_scalar(scalar)


def standard_word(name: str) -> Word:
    """The word that has a name in `STANDARD`, in segyio or in Seismic Unix, in any letter case."""
    if name.lower() in _NAMED:
        return _NAMED[name.lower()]
    spellings = {known.lower(): known for known in (*_NAMED, *SEGYIO_WORDS)}
    close = difflib.get_close_matches(name.lower(), spellings, n=1, cutoff=0.8)
    raise InputError(
        f"no header word is named {name!r}. "
        + (f"Did you mean {spellings[close[0]]!r}? " if close else "")
        + "Use a name from segyio.TraceField, such as FieldRecord, CDP_X or SourceDepth, or from "
        "Seismic Unix, such as fldr or sdepth"
    )


def our_name(name: str) -> str:
    """The name in `STANDARD` for another spelling, such as "shot" for "FieldRecord", if any."""
    word = _NAMED.get(name.lower())
    return _OUR_NAMES.get(word, name) if word else name


def header_word(header: Headers, name: str, file_headers: Mapping[str, Any]) -> NDArray[Any]:
    """A named word of `Block.header`, whose last axis is dropped, with its scalar applied.

    The name is segyio's ("SourceDepth"), Seismic Unix's ("sdepth") or one in `STANDARD`.
    `file_headers` is the survey's, and gives the byte order and the words that `input.keys` moved.
    Coordinates, elevations and depths come as floats in the survey's unit, times as floats in
    milliseconds, and other words as int64. Padding gives 0.

    This is what the header says. `Block.column` gives what is true.
    """
    return replace(Dialect.of(file_headers), junk=False).value(header, name)


def with_header_word(
    header: Headers, name: str, values: ArrayLike, file_headers: Mapping[str, Any]
) -> Headers:
    """A copy of the headers with one word set, as near as the scalar that is there allows."""
    dialect = Dialect.of(file_headers)
    scalar = dialect.scalar(header, name)
    stored = np.asarray(values) if scalar is None else unscaled(np.asarray(values), scalar)
    changed = header.copy()
    dialect.word(name).write(changed, dialect.byte_order, stored, name)
    return changed


def build_headers(**values: ArrayLike) -> Headers:
    """Standard big-endian headers from arrays that broadcast together, named as in `STANDARD`.

    Positions and depths are true values: their scalars are chosen here, to the hundredth.
    """
    arrays = dict(zip(values, np.broadcast_arrays(*values.values()), strict=True))
    headers = np.zeros((*next(iter(arrays.values())).shape, HEADER_BYTES), np.uint8)
    for scalar_name in "coordinate_scalar", "elevation_scalar":
        given = [name for name in arrays if STANDARD[name] in SCALED_WORDS[scalar_name]]
        if given:
            scalar = arrays.get(scalar_name)
            if scalar is None:
                scalar = choose_scalar(np.array([arrays[name] for name in given], float))
            arrays |= {name: unscaled(arrays[name], scalar) for name in given}
            arrays[scalar_name] = scalar
    for name, array in arrays.items():
        STANDARD[name].write(headers, "big", array, name)
    return headers


def long_words(su: bool) -> tuple[int, ...]:
    """First bytes of the 4-byte words. SU has words of its own from byte 181 on."""
    return (*_LONG_WORDS, *((201, 205) if su else (205, 219, 225)))


def swap_bytes(headers: Headers, su: bool, moved: Iterable[Word] = ()) -> Headers:
    """Headers in the other byte order, word by word."""
    source = np.arange(headers.shape[-1])
    pairs = HEADER_BYTES if su else 232  # SEG-Y ends with eight bytes of text.
    source[:pairs] ^= 1
    extension = EXTENSION.values() if headers.shape[-1] > HEADER_BYTES else ()
    for word in (*map(Word, long_words(su)), *extension, *moved):
        inside = np.arange(word.span.start, word.span.stop)
        torn = np.isin(source, inside)
        source[torn] = np.flatnonzero(torn)
        source[inside] = inside[::-1]
    return np.take(headers, source, axis=-1)
