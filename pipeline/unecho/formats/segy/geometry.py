"""From trace headers to keys, offsets, positions and delays."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from unecho.formats.segy.bins import Bins, Point, Values
from unecho.formats.segy.headers import (
    AUXILIARY_CODES,
    DEAD_CODES,
    ENDS,
    Dialect,
    Headers,
    scaled,
)
from unecho.formats.segy.options import ChannelOffsets
from unecho.formats.segy.receivers import Receivers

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
    direction: tuple[float, float] | None = None
    """Of positive offsets, where they come from coordinates. Without it they have no sign."""
    spread: ChannelOffsets | None = None
    first_shot: int = 0
    bins: Bins | None = None
    receivers: Receivers | None = None
    """Set where the traces are gathered by receiver, and no header word numbers those."""
    angles: str | None = None
    """The unit of coordinates that are not lengths."""
    has_ends: bool = False
    """Whether traces have both a source and a receiver position."""
    centres: Literal["header", "midpoint", "source"] | None = None
    """Where a trace's `cdp_x` and `cdp_y` come from."""
    plane: tuple[tuple[float, ...], ...] | None = None
    """x and y as multiples of (1, inline, crossline), where the bins lie on a regular grid."""
    delay_ms: float | None = None
    lag_times: bool = False
    """Whether a trace with no delay starts at minus its lag times."""
    auxiliary: str = "drop"
    codes: tuple[int, ...] | None = None
    """The identification codes of the traces to read, unless all are."""
    drop_keyless: bool = False
    """Whether to leave out dead traces whose keys are zero."""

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
            spread, channel = self.spread, self.value(headers, "channel")
            offset = spread.first + spread.step * (channel - 1.0)
            if spread.gap is not None and spread.gap_after is not None:
                wider = np.sign(spread.step) * spread.gap - spread.step
                offset += wider * (channel > spread.gap_after)
            return offset
        if self.offsets == "header":
            return scaled(self.value(headers, "offset"), np.array(self.offset_scalar or 1))
        dx, dy = self.separation(headers)
        # Rounded, so that a regular spread gives the same offsets wherever it lies.
        distance = np.asarray(np.hypot(dx, dy).round(6), float)
        if self.direction is None:
            return distance
        return np.where(dx * self.direction[0] + dy * self.direction[1] < 0, -distance, distance)

    def key(self, headers: Headers, name: str) -> NDArray[Any]:
        if self.bins and name in self.bins.steps:
            return self.bins.number(name, self.midpoint(headers))
        if self.receivers and name == "receiver":
            ends = self.ends(headers)
            return self.receivers.number((ends["receiver_x"], ends["receiver_y"]))
        return self.value(headers, name)

    def key_source(self, name: str) -> str:
        """Where a key comes from, in the words of a message."""
        if self.numbered:
            return "file order"
        if self.bins and name in self.bins.steps:
            return "the midpoints"
        if self.receivers and name == "receiver":
            return "the receivers' positions"
        return str(self.word(name))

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
        return ~np.isin(self.stored(headers, "trace_code"), dead)


def disagree(offset: Values, distance: Values) -> NDArray[np.bool_]:
    """Where an offset and a source-receiver distance differ by more than rounding and feather."""
    return ~(np.abs(np.abs(offset) - distance) <= 5 + 0.03 * distance)
