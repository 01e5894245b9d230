"""What a user may say about SEG-Y and SU inputs and outputs."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from unecho.core.options import Options
from unecho.formats.segy.headers import COMPONENTS, STANDARD, Word, our_name, standard_word
from unecho.formats.segy.samples import FORMAT_CODES, ByteOrder, SampleFormat
from unecho.geometry.bins import GRID, Binning

MAX_SAMPLES = 10_000_000
MAX_EXTRA_HEADERS = 255
MAX_TEXT_HEADERS = 10_000

_SPELLINGS = {"float32": "ieee", "float": "ieee", "float64": "ieee64", "double": "ieee64"}


def _format_name(value: Any) -> Any:
    """A format may also be given by its SEG-Y code or its NumPy name."""
    if isinstance(value, int) and not isinstance(value, bool):
        return FORMAT_CODES.get(value, value)
    return _SPELLINGS.get(value.lower(), value) if isinstance(value, str) else value


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else [given]


def _codes(given: Any) -> Any:
    if given is None or given == "all":
        return given
    names = [item.lower() if isinstance(item, str) else item for item in _listed(given)]
    unknown = [n for n in names if isinstance(n, str) and n not in COMPONENTS and not n.isdigit()]
    if unknown or not names:
        raise ValueError(f"give a trace code such as 11, all, or one of {', '.join(COMPONENTS)}")
    return [COMPONENTS.get(name, name) if isinstance(name, str) else name for name in names]


def _gather_names(given: Any) -> Any:
    parts = given if isinstance(given, list | tuple) else str(given).split(",")
    names = tuple(our_name(str(part).strip()).lower() for part in parts)
    if names in (("cdp",), ("shot",), ("receiver",)):
        return names[0]
    if names != ("inline", "crossline"):
        raise ValueError("use cdp, shot, receiver or inline,crossline")
    return names


Gather = Annotated[
    Literal["cdp", "shot", "receiver"] | tuple[Literal["inline"], Literal["crossline"]],
    BeforeValidator(_gather_names),
]
"""An order of traces, in our spelling, segyio's or Seismic Unix's."""


class Key(Options):
    """The place of a word in the trace header. A plain number is short for `{byte: number}`.

    A standard word's name in segyio or Seismic Unix, such as `CDP_TRACE` or `ep`, stands for its
    byte and its type.
    """

    byte: int = Field(ge=1, le=240 * (1 + MAX_EXTRA_HEADERS))
    """First byte, counting from 1. Extra trace headers follow from byte 241."""
    type: Annotated[SampleFormat | None, BeforeValidator(_format_name)] = None
    """`int16`, `int32`, `ieee`, `ibm` or another sample format. Default: the standard word's."""

    @model_validator(mode="before")
    @classmethod
    def _from_byte(cls, given: Any) -> Any:
        given = {"byte": given} if isinstance(given, int | str) else given
        name = given.get("byte") if isinstance(given, Mapping) else None
        if not isinstance(name, str) or not name[:1].isalpha():
            return given
        word = standard_word(name)
        return {"type": word.type, **given, "byte": word.byte}


class Keys(Options):
    """Header words that are not at their standard bytes.

    Each may be spelt as in segyio or Seismic Unix: `INLINE_3D` for `inline`, `fldr` for `shot`.
    """

    cdp: Key | None = None
    """CDP number. Standard: byte 21."""
    inline: Key | None = None
    """Inline number. Standard: byte 189."""
    crossline: Key | None = None
    """Crossline number. Standard: byte 193."""
    shot: Key | None = None
    """Shot number. Standard: byte 9, the field record."""
    channel: Key | None = None
    """Channel within the shot. Standard: byte 13."""
    receiver: Key | None = None
    """Receiver station number. It has no standard place: receivers are told by their positions."""
    offset: Key | None = None
    """Signed offset. Standard: byte 37."""
    source_x: Key | None = None
    """Source x coordinate. Standard: byte 73."""
    source_y: Key | None = None
    """Source y coordinate. Standard: byte 77."""
    receiver_x: Key | None = None
    """Receiver x coordinate. Standard: byte 81."""
    receiver_y: Key | None = None
    """Receiver y coordinate. Standard: byte 85."""
    cdp_x: Key | None = None
    """CDP x coordinate. Standard: byte 181."""
    cdp_y: Key | None = None
    """CDP y coordinate. Standard: byte 185."""
    water_depth: Key | None = None
    """Water depth at the source. Standard: byte 61."""
    delay: Key | None = None
    """Recording delay in milliseconds. Standard: byte 109, `int16`."""

    @model_validator(mode="before")
    @classmethod
    def _from_other_spellings(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        renamed = {our_name(key) if isinstance(key, str) else key: v for key, v in given.items()}
        if len(renamed) < len(given):
            raise ValueError("two of these names mean the same word. Remove one")
        return renamed

    def words(self) -> dict[str, Word]:
        """The words that were given."""
        usual = {name: word.type for name, word in STANDARD.items()} | {"receiver": "int32"}
        return {name: Word(key.byte, key.type or usual[name]) for name, key in self if key}


class ChannelOffsets(Options):
    """Offsets from channel numbers, for records whose headers have no geometry."""

    first: float
    """Signed offset of channel 1."""
    step: float
    """Change of offset from one channel to the next; negative where the far channel is first."""
    gap_after: int | None = None
    """The last channel before the gap in a split spread."""
    gap: float | None = Field(None, ge=0)
    """Distance between the two channels on either side of that gap."""
    shot_interval: float | None = None
    """How far the source moves for each shot number, towards positive offsets.

    It is negative where receivers at positive offsets trail the source, as a streamer does.
    It gives the traces positions along the line, which `binning` can then use.
    """

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.step == 0 or self.shot_interval == 0:
            raise ValueError("step and shot_interval cannot be 0")
        if (self.gap is None) != (self.gap_after is None):
            raise ValueError("give both gap and gap_after, or neither")
        return self

    def offsets(self, channel: Any) -> Any:
        """Return the signed offset of each of an array of channels."""
        offset = self.first + self.step * (channel - 1.0)
        if self.gap is not None and self.gap_after is not None:
            offset += (math.copysign(self.gap, self.step) - self.step) * (channel > self.gap_after)
        return offset


class SegyOptions(Options):
    """How to read SEG-Y and SU. What is left out is detected."""

    gather: Gather | None = None
    """`cdp`, `shot`, `receiver` or `[inline, crossline]`. Default: inferred from the headers."""
    keys: Keys = Field(default_factory=Keys)
    """Header words at other bytes, as in `{cdp: 181, offset: {byte: 233, type: ieee}}`."""
    offsets: Literal["header", "coordinates", "none"] | ChannelOffsets | None = None
    """Where offsets come from: `header`, `coordinates` or a spread, as in `{first: 230, step: 25}`.

    `none` accepts gathers that have no offsets, in file order. Default: the header, or the
    coordinates if the header's offsets are all zero. At sample intervals of 1 ms or less, fine
    coordinates also give back the fractions that the header's offsets have lost.
    """
    offset_scalar: float | None = None
    """Scales the header's offsets: positive multiplies and negative divides, so -10 is for dm."""
    binning: Binning | None = None
    """Number the bins from midpoints, as in `{size: 12.5}`."""
    unit: Literal["m", "ft"] | None = None
    """Unit of distance. Default: what the binary header says; SU files do not say."""
    stacked: bool | None = None
    """Whether one trace a bin is a stack. Default: if offsets are zero or the headers say so."""
    auxiliary: Literal["drop", "dead", "live"] = "drop"
    """What becomes of auxiliary traces, such as sweeps, time breaks and gun signatures."""
    component: Annotated[
        tuple[int, ...] | Literal["all"] | None,
        BeforeValidator(_codes, json_schema_input_type=int | str | list[int | str] | None),
    ] = None
    """Which traces to read, by their identification code at bytes 29-30.

    Give a code, a list of them, `all`, or one of `pressure` (11), `vertical` (12), `crossline`,
    `inline`, `transverse` and `radial`. Default: all, provided that they are of one seismic kind.
    """
    domain: Literal["time", "depth"] | None = None
    """What the samples are spaced in. Default: `depth` if the trace codes or text header say so.

    In depth, `sample_interval_ms` and `delay_ms` are in metres or feet.
    """
    reverse_polarity: Annotated[
        tuple[str, ...], BeforeValidator(_listed, json_schema_input_type=str | list[str])
    ] = ()
    """Names or patterns of the files whose samples change sign as they are read."""
    trace_weights: bool | None = None
    """Multiply each trace by 2^-N, with N from bytes 169-170. Default: if samples are integers."""
    salvage: bool = False
    """Read the whole traces of a truncated or padded file, and leave the rest."""
    check_files: bool = True
    """Look for traces that repeat, and for files that differ in polarity, scale or processing."""
    check_keys: bool = True
    """Refuse a nearly empty grid or a giant gather, the usual signs of wrong key bytes."""
    format: Literal["segy", "su"] | None = None
    """The file format, `segy` or `su`. Default: detected from the content."""
    byte_order: ByteOrder | None = None
    """Byte order of the file, `big` or `little`."""
    sample_byte_order: ByteOrder | None = None
    """The byte order of the samples, where it is not that of the headers."""
    sample_format: Annotated[SampleFormat | None, BeforeValidator(_format_name)] = None
    """`ibm`, `ieee`, `int16` and so on, or the SEG-Y format code."""
    samples: int | None = Field(None, ge=1, le=MAX_SAMPLES)
    """Samples in each trace."""
    sample_interval_ms: float | None = Field(None, ge=0.001, le=1e6)
    """Time between samples; a whole number of microseconds."""
    delay_ms: float | None = Field(None, ge=-1e9, le=1e9)
    """Time of the first sample of every trace."""
    lag_times: bool | None = None
    """Whether traces with no delay start at minus their lag times (bytes 105-108).

    Default: it does not, and lag times that are not zero draw a warning.
    """
    coordinate_scalar: int | None = Field(None, ge=-(10**9), le=10**9)
    """Replaces the scalar of every trace: positive multiplies, negative divides."""
    coordinate_units: Literal["length", "arcseconds", "degrees"] | None = None
    """What coordinates measure. Offsets and bins can be computed from lengths only."""
    text_encoding: Literal["ebcdic", "ascii"] | None = None
    """Encoding of the text header."""
    extended_text_headers: int | None = Field(None, ge=0, le=MAX_TEXT_HEADERS)
    """Records of 3,200 bytes between the binary header and the first trace."""
    extra_trace_headers: int | None = Field(None, ge=0, le=MAX_EXTRA_HEADERS)
    """Headers of 240 bytes after each standard trace header."""

    @field_validator("sample_interval_ms")
    @classmethod
    def _whole_microseconds(cls, given: float | None) -> float | None:
        if given is not None and abs(given * 1000 - round(given * 1000)) > 1e-6:
            raise ValueError("give a whole number of microseconds, in milliseconds, such as 0.25")
        return given

    @field_validator("offset_scalar")
    @classmethod
    def _not_zero(cls, given: float | None) -> float | None:
        if given == 0:
            raise ValueError("it cannot be 0. Give 1 to leave the offsets as they are")
        return given

    @model_validator(mode="after")
    def _check_binning(self) -> Self:
        binned = self.binning if self.gather not in (None, "shot", "receiver") else None
        if binned and (binned.names == GRID) != isinstance(self.gather, tuple):
            raise ValueError(
                "binning.size is one number for gather: cdp, and two for [inline, crossline]"
            )
        return self


class ExportOptions(Options):
    """How to write SEG-Y and SU."""

    sample_format: Annotated[Literal["ieee", "ibm"], BeforeValidator(_format_name)] = "ieee"
    """`ieee` or `ibm` floats. SU is always `ieee`."""
    byte_order: ByteOrder | None = None
    """Byte order of the output. Default: `big`; for SU, an SU input's or `little`."""
    text_encoding: Literal["ebcdic", "ascii"] = "ebcdic"
    """Encoding of the text header."""
    fill_bins: bool | None = None
    """Write a dead trace for each empty bin of a stack. Default: in a 3-D stack made here."""
    keep_headers: bool = False
    """Write trace headers byte for byte as they were read, even where they are wrong."""
