"""From trace headers to keys, offsets, positions and delays."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from unecho.formats.segy.columns import header_column, midpoint_depth
from unecho.formats.segy.headers import AUXILIARY_CODES, DEAD_CODES, Dialect, Headers, scaled
from unecho.formats.segy.options import ChannelOffsets
from unecho.geometry.columns import DEPTHS, ENDS, Values

Point = tuple[Values, Values]

PROFILES = (("shot",), ("receiver",))
"""The gathers whose traces each have a midpoint of their own."""


@dataclass(frozen=True)
class Geometry(Dialect):
    """How to read one survey's trace headers, with nothing left to detect."""

    gather: tuple[str, ...] = ("cdp",)
    numbered: bool = False
    """The headers have no keys, so each trace is a CDP, numbered in file order."""
    offsets: Literal["header", "coordinates", "spread", "none"] = "header"
    offset_scalar: float | None = None
    refine_offsets: bool = False
    """Whether the coordinates give back the fractions that the header's offsets have lost."""
    direction: tuple[float, float] | None = None
    """Of positive offsets, where they come from coordinates. Without it they have no sign."""
    spread: ChannelOffsets | None = None
    first_shot: int = 0
    binned: bool = False
    """Whether `input.binning` is set."""
    computed: Literal["midpoints", "receivers' positions"] | None = None
    """What the keys come from, if no word holds them. Until they do, traces go by their records."""
    supplied: tuple[str, ...] | None = None
    """With a supplier, the columns that follow each header's own bytes, as float64.

    Two more come last, which are 0 for a trace that it marks dead, and for one that it drops.
    """
    angles: str | None = None
    """The unit of coordinates that are not lengths."""
    has_ends: bool = False
    """Whether traces have both a source and a receiver position."""
    centres: Literal["header", "midpoint", "source"] | None = None
    """Where a trace's `cdp_x` and `cdp_y` come from."""
    delay_ms: float | None = None
    lag_times: bool = False
    """Whether a trace with no delay starts at minus its lag times."""
    auxiliary: str = "drop"
    codes: tuple[int, ...] | None = None
    """The identification codes of the traces to read, unless all are."""
    drop_keyless: bool = False
    """Whether to leave out dead traces whose keys are zero."""

    def _given(self, headers: Headers, name: str) -> Values:
        """A supplied column, or "live" or "kept"."""
        names = (*(self.supplied or ()), "live", "kept")
        start = headers.shape[-1] - 8 * (len(names) - names.index(name))
        return np.ascontiguousarray(headers[..., start : start + 8]).view(np.float64)[..., 0]

    def value(self, headers: Headers, name: str) -> NDArray[Any]:
        """A word with its scalar applied, unless the supplier gives a position or a number."""
        values, column = super().value(headers, name), "record" if name == "shot" else name
        if self.supplied and column in self.supplied and column not in DEPTHS:
            return np.where(np.isnan(given := self._given(headers, column)), values, given)
        return values

    def own_bytes(self, headers: Headers) -> Headers:
        """Headers without their supplied columns."""
        return headers if self.supplied is None else headers[..., : -8 * (len(self.supplied) + 2)]

    def is_kept(self, headers: Headers) -> NDArray[np.bool_]:
        """Whether the supplier leaves a trace in the survey."""
        if self.supplied is None:
            return np.ones(len(headers), bool)
        return np.asarray(self._given(headers, "kept") != 0)

    @property
    def positions_from_spread(self) -> bool:
        """Whether positions come from the stated spread and shot interval."""
        return self.spread is not None and self.spread.shot_interval is not None

    def ends(self, headers: Headers) -> dict[str, Values]:
        """Source and receiver positions."""
        if self.spread is None or self.spread.shot_interval is None:
            return {name: self.value(headers, name) for name in ENDS}
        interval = self.spread.shot_interval
        source = (self.value(headers, "shot") - self.first_shot) * abs(interval)
        receiver = source + np.sign(interval) * self.offset(headers)
        return dict(zip(ENDS, (source, 0 * source, receiver, 0 * source), strict=True))

    def midpoint(self, headers: Headers) -> Point:
        if not self.has_ends:
            return self.centre(headers)
        source_x, source_y, receiver_x, receiver_y = self.ends(headers).values()
        return (source_x + receiver_x) / 2, (source_y + receiver_y) / 2

    def centre(self, headers: Headers) -> Point:
        if self.centres == "midpoint":
            return self.midpoint(headers)
        prefix = "source" if self.centres == "source" else "cdp"
        return self.value(headers, f"{prefix}_x"), self.value(headers, f"{prefix}_y")

    def separation(self, headers: Headers) -> Point:
        """The vector from source to receiver."""
        source_x, source_y, receiver_x, receiver_y = (self.value(headers, name) for name in ENDS)
        return receiver_x - source_x, receiver_y - source_y

    def offset(self, headers: Headers) -> Values:
        if self.offsets == "none":
            return np.zeros(len(headers))
        if self.spread:
            return np.asarray(self.spread.offsets(self.value(headers, "channel")), float)
        stored = scaled(self.value(headers, "offset"), np.array(self.offset_scalar or 1))
        if self.offsets == "header" and not self.refine_offsets:
            return stored
        dx, dy = self.separation(headers)
        # Rounded, so that a regular spread gives the same offsets wherever it lies.
        distance = np.asarray(np.hypot(dx, dy).round(6), float)
        if self.offsets == "header":
            return np.where(is_rounded(stored, distance), np.copysign(distance, stored), stored)
        if self.direction is None:
            return distance
        return np.where(dx * self.direction[0] + dy * self.direction[1] < 0, -distance, distance)

    def key(self, headers: Headers, name: str) -> NDArray[Any]:
        if self.computed:
            return self.value(headers, "shot") * (name == self.gather[0])
        return self.value(headers, name)

    def key_source(self, name: str) -> str:
        """Where a key comes from, in the words of a message."""
        if self.numbered:
            return "file order"
        return f"the {self.computed}" if self.computed else str(self.word(name))

    def columns(self, headers: Headers) -> dict[str, NDArray[Any]]:
        """The trace table's columns, as far as these traces' own headers and supplier tell."""
        names = "record", "shot_point", "channel", "time_of_day", "day_of_year", *DEPTHS
        columns: dict[str, NDArray[Any]] = {
            name: header_column(self, headers, name) for name in names
        }
        for name in set(self.supplied or ()) - {"offset", *ENDS}:
            given = self._given(headers, name)
            columns[name] = np.where(np.isnan(given), columns.get(name, np.nan), given)
        if "water_depth" in (self.supplied or ()):  # Navigation has it under the source.
            columns["source_water_depth"] = columns["water_depth"]
        elif "water_depth" not in self.moved:
            ends = columns["source_water_depth"], columns["receiver_water_depth"]
            columns["water_depth"] = midpoint_depth(*ends)
        columns |= self.ends(headers)
        if self.centres:
            columns["cdp_x"], columns["cdp_y"] = self.centre(headers)
        for name in {"cdp", "inline", "crossline", *self.moved.keys() & {"receiver"}}:
            columns[name] = self.value(headers, name)
        columns |= {"offset": self.offset(headers), "live": self.is_live(headers)}
        columns |= {"delay_us": self.delay_us(headers), "fold": self.stored(headers, "fold")}
        return dict(sorted(columns.items()))

    def delay_us(self, headers: Headers) -> Values:
        if self.delay_ms is not None:
            return np.full(len(headers), float(round(1000 * self.delay_ms)))
        delay = self.value(headers, "delay")
        if self.lag_times:
            delay = np.where(delay != 0, delay, self.start_by_lags(headers))
        return np.rint(1000 * delay)

    def start_by_lags(self, headers: Headers) -> Values:
        """The first sample's time in ms. Lag A leads to the time break, and B on to the shot."""
        return np.asarray(0 - self.value(headers, "lag_a") - self.value(headers, "lag_b"), float)

    def is_wanted(self, headers: Headers) -> NDArray[np.bool_]:
        """Whether a trace is of the chosen component. Dead traces do not say, and are kept."""
        if self.codes is None:
            return np.ones(len(headers), bool)
        return np.isin(
            self.stored(headers, "trace_code"), (*self.codes, *DEAD_CODES, *AUXILIARY_CODES)
        )

    def is_keyless(self, headers: Headers) -> NDArray[np.bool_]:
        """Whether the words that a trace's gather follows from are all zero."""
        words = self.gather
        if words == ("receiver",) and "receiver" not in self.moved:
            words = ("shot", "channel") if self.positions_from_spread else ENDS[2:]
        return np.asarray(np.all([self.value(headers, word) == 0 for word in words], axis=0))

    def is_auxiliary(self, headers: Headers) -> NDArray[np.bool_]:
        return np.isin(self.stored(headers, "trace_code"), AUXILIARY_CODES)

    def is_live(self, headers: Headers) -> NDArray[np.bool_]:
        dead = DEAD_CODES if self.auxiliary == "live" else DEAD_CODES + AUXILIARY_CODES
        live = ~np.isin(self.stored(headers, "trace_code"), dead)
        return live if self.supplied is None else live & (self._given(headers, "live") != 0)


def is_rounded(offset: Values, distance: Values) -> NDArray[np.bool_]:
    """Where an offset is a source-receiver distance, in tenths or finer, as a whole number."""
    return np.abs(np.abs(offset) - distance) < 1.15


def disagree(offset: Values, distance: Values) -> NDArray[np.bool_]:
    """Where an offset and a source-receiver distance differ by more than rounding and feather."""
    return ~(np.abs(np.abs(offset) - distance) <= 5 + 0.03 * distance)
