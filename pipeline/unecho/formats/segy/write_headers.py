"""Trace headers for an export: as they were read, but for the words that are no longer true."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.headers import (
    AUXILIARY_CODES,
    DEAD_CODES,
    DEPTH_CODES,
    SCALED_WORDS,
    SEQUENCE_NUMBERS,
    SHARED_BYTES,
    STANDARD,
    SU_GRID,
    TIME_WORDS,
    Dialect,
    Headers,
    Word,
    choose_scalar,
    is_usual_scalar,
    scaled,
    swap_bytes,
    unscaled,
)
from unecho.formats.segy.samples import ByteOrder
from unecho.geometry.columns import STATICS, Values

USUAL = ("coordinate_units", "coordinate_scalar", "elevation_scalar", "time_scalar", "value_unit")
"""The words that a filler trace takes from the live ones."""
_OTHER_TIMES = tuple(word for word in TIME_WORDS if word != STANDARD["delay"])
"""Statics, lags and mute times, which share the delay's scalar."""
_SHORT = 2**15


def finest_scalar(angles: str | None) -> int:
    """The scalar for positions: hundredths of a length, or as fine as angles can be held."""
    return -10000 if angles else -100


@dataclass(frozen=True)
class HeaderRules:
    """What an export does to every trace header."""

    source: Geometry
    """How the headers were read: their byte order, their dialect and the words that moved."""
    byte_order: ByteOrder
    su: bool
    samples: int
    interval_us: int
    delay_us: int | None
    """None where each trace keeps its own."""
    rewritten: frozenset[str]
    """The words to write in every trace. Others are written only into headers that are blank."""
    new_traces: bool
    """Whether the traces are not those that were read, as in a stack."""
    mend_scalars: bool
    """Whether to replace a junk time scalar, which other readers would apply to the delay."""
    renumber_if_set: bool = False
    """For a cube that does not record which sequence numbers its input had."""
    weighted: bool = False
    """Whether the traces' weights have gone into their samples."""
    depth: bool = False
    su_grid: bool = False
    """Whether inline and crossline numbers go where `SU_GRID` says."""
    usual: Mapping[str, int] = field(default_factory=dict)
    """The input's values for `USUAL`, and under "positions" the file's one coordinate scalar."""

    def apply(
        self, headers: Headers, live: NDArray[np.bool_], true_values: dict[str, NDArray[Any]]
    ) -> Headers:
        """`true_values` holds each trace's values under the names of the standard words."""
        if self.byte_order != self.source.byte_order:
            headers = swap_bytes(headers, self.source.su, self.source.moved.values())
        if self.source.junk:
            headers = np.zeros_like(headers)
        blank = np.asarray(~headers.any(axis=1))
        every = np.ones(len(headers), bool)
        for name in self.usual.keys() & USUAL if blank.any() else ():
            self._write(headers, name, self.usual[name], blank)
        times = self._times(headers)
        if self.su != self.source.su:  # Bytes 181-240 mean other things in the other format.
            headers[:, SHARED_BYTES:] = 0
        if self.weighted:
            self._write(headers, "weight", 0, every)
        given: dict[Word, Values] = {}
        for name, values in true_values.items():
            rows = every if name in self.rewritten else blank
            if name in SEQUENCE_NUMBERS and not self.new_traces:
                if self._holds_key(STANDARD[name]):
                    continue
                rows = rows | (self.renumber_if_set & (self._read(headers, name) != 0))
            if not any(STANDARD[name] in words for words in SCALED_WORDS.values()):
                self._write(headers, name, values, rows & np.isfinite(values))
            elif rows.any():
                sign = -1 if self.su and name in STATICS else 1
                given[STANDARD[name]] = np.where(rows, sign * values, np.nan)
        for scalar in "coordinate_scalar", "elevation_scalar", "stack_point_scalar":
            self._write_scaled(headers, scalar, given, blank)
        self._write(headers, "samples", self.samples, every)
        self._write(headers, "interval", self.interval_us, every)
        self._write_times(headers, times, given)
        self._trace_codes(headers, live, blank)
        return headers

    def _holds_key(self, word: Word) -> bool:
        """Whether `input.keys` reads something else from a word's bytes."""
        moved = self.source.moved.values()
        return any(w.byte <= word.span.stop and word.byte <= w.span.stop for w in moved)

    def _trace_codes(
        self, headers: Headers, live: NDArray[np.bool_], blank: NDArray[np.bool_]
    ) -> None:
        code = self._read(headers, "trace_code")
        dead = np.isin(code, DEAD_CODES)
        seismic = DEPTH_CODES[self.su] if self.depth else 1
        other_domain = np.isin(code, (0, 1, *DEPTH_CODES) if self.depth else DEPTH_CODES)
        self._write(headers, "trace_code", seismic, live & (dead | blank | other_domain))
        auxiliary = np.isin(code, AUXILIARY_CODES) & (self.source.auxiliary != "live")
        self._write(headers, "trace_code", 2, ~live & ~dead & ~auxiliary)

    def _word(self, name: str) -> Word:
        return SU_GRID[name] if self.su_grid and name in SU_GRID else STANDARD[name]

    def _read(self, headers: Headers, name: str) -> NDArray[Any]:
        return self._word(name).read(headers, self.byte_order)

    def _write(self, headers: Headers, name: str, values: Any, rows: NDArray[np.bool_]) -> None:
        if rows.any():
            values = np.where(rows, values, self._read(headers, name))
            self._word(name).write(headers, self.byte_order, values, name.replace("_", " "))

    def _write_scaled(
        self, headers: Headers, name: str, given: Mapping[Word, Values], blank: NDArray[np.bool_]
    ) -> None:
        """Write the words that share a scalar. It is the same in every trace that it suits."""
        words = [word for word in SCALED_WORDS[name] if word.byte <= SHARED_BYTES or not self.su]
        if not (new := [word for word in words if word in given]):
            return
        everywhere = any(STANDARD.get(other) in new for other in self.rewritten)
        rows = everywhere | (blank & np.isfinite([given[word] for word in new]).any(axis=0))
        scalar = self._read(headers, name)
        old = [
            scaled(w.read(headers, self.byte_order), scalar * is_usual_scalar(scalar))
            for w in words
        ]
        # A position that is not known is 0, for the one that the header holds is out of date.
        is_position = name == "coordinate_scalar"
        values = np.array(
            [
                np.where(np.isnan(given[word]), held * (not is_position), given[word])
                if word in new
                else held
                for word, held in zip(words, old, strict=True)
            ]
        )
        finest = (
            self.usual.get("positions", finest_scalar(self.source.angles)) if is_position else -100
        )
        scalar = choose_scalar(values, finest, coarsest=False)
        self._write(headers, name, scalar, rows)
        for word, stored in zip(words, unscaled(values, scalar), strict=True):
            stored = np.where(rows, stored, word.read(headers, self.byte_order))
            word.write(headers, self.byte_order, stored, "a position" if is_position else "a depth")
        if is_position and not self.source.angles:
            self._write(headers, "coordinate_units", 1, rows)

    def _times(self, headers: Headers) -> Values:
        """(word, trace): `_OTHER_TIMES` in milliseconds, as the input holds them."""
        source = Dialect(self.byte_order, self.source.su, time_scalars=self.source.time_scalars)
        scalar = source.scalar(headers, "lag_a")
        assert scalar is not None
        return scaled(np.array([w.read(headers, self.byte_order) for w in _OTHER_TIMES]), scalar)

    def _write_times(self, headers: Headers, times: Values, given: Mapping[Word, Values]) -> None:
        """The delay is exact, and statics are as fine as their shared scalar allows.

        A time that is too great for the delay's scalar is stored as the greatest that fits.
        """
        trusted = self.delay_us is not None or self.source.time_scalars
        held_us = Geometry(self.byte_order, self.su, time_scalars=trusted).delay_us(headers)
        delay_us = held_us if self.delay_us is None else self.delay_us
        rows = held_us != delay_us
        if self.mend_scalars and self.delay_us and not self.su:
            rows |= ~is_usual_scalar(self._read(headers, "time_scalar"))
        times = np.array(
            [
                np.where(np.isnan(new := given.get(word, np.nan)), old, new)
                for word, old in zip(_OTHER_TIMES, times, strict=True)
            ]
        )
        stored = np.array([word.read(headers, self.byte_order) for word in _OTHER_TIMES])
        scalar = 0 if self.su else self._read(headers, "time_scalar") * self.source.time_scalars
        rows |= (scaled(stored, scalar * is_usual_scalar(np.asarray(scalar))) != times).any(axis=0)
        if not rows.any():
            return
        delay = np.broadcast_to(np.divide(delay_us, 1000), rows.shape)
        distinct, which = np.unique(delay, return_inverse=True)
        scalar = np.array([delay_words(round(1000 * ms), self.su)[1] for ms in distinct])[which]
        if not self.su:
            finer = choose_scalar(np.vstack([times.round(2), delay]), limit=_SHORT)
            scalar = np.where(scalar > 1, scalar, np.minimum(scalar, finer))
            # A scalar of 0 is 1, and stays as it was.
            self._write(
                headers,
                "time_scalar",
                scalar,
                rows & ((scalar != 1) | (self._read(headers, "time_scalar") != 0)),
            )
        self._write(headers, "delay", unscaled(delay, scalar), rows)
        for word, old, new in zip(_OTHER_TIMES, stored, unscaled(times, scalar), strict=True):
            new = np.where(rows, new.clip(-_SHORT, _SHORT - 1), old)
            word.write(headers, self.byte_order, new, "a static or a mute time")


def delay_words(delay_us: int, su: bool) -> tuple[int, int]:
    """The delay word and the time scalar that hold a delay exactly. SU has no such scalar."""
    for scalar in (1,) if su else (1, -10, -100, -1000, 10, 100, 1000, 10000):
        delay, remainder = divmod(delay_us, 1000 * scalar if scalar > 0 else 1000 // -scalar)
        if not remainder and -32768 <= delay <= 32767:
            return delay, scalar
    held = "whole milliseconds up to 32,767" if su else "five digits up to 32,767"
    raise InputError(
        f"the delay, {delay_us / 1000:.3f} ms, does not fit bytes 109-110 of the trace header, "
        f"which hold {held}"
    )
