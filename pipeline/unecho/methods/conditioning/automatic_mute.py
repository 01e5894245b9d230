"""Choose a top mute that takes out the direct wave and the refractions."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.formats.segy import state_of
from unecho.methods.conditioning.mute_zones import Samples, octave_period
from unecho.methods.measures import dominant_period
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.picking import pick_sea_floor

Floats = NDArray[np.float64]

_STEEPEST = math.sin(math.radians(15))
"""The sea floor is allowed to dip this much, which brings its reflection in early."""
_KEPT, _GIVEN_UP = 1.4, 1.8
"""NMO stretches: up to the first the floor's reflection is kept, even where the direct wave
overlaps it, and from the second it goes with the direct wave. `nmo` mutes it at 1.5."""
_LENGTH, _MARGIN = 3.15, 1.3
"""In dominant periods: an arrival's length, and how far a wavelet starts ahead of its peak."""
_GATHERS, _POINTS = 16, 12
"""The gathers on which first breaks are picked, and the points of the line through them."""
_FLAT = 0.4
"""A semblance: dipping arrivals give about 1 over the fold, and flat reflections nearly 1."""
_SLOWEST, _FASTEST = 250.0, 9000.0
"""Metres a second between which a first arrival travels."""


@dataclass(frozen=True, eq=False)
class MarineMute:
    """A mute that follows the sea floor. It is small, and goes to workers."""

    floor: SeaFloor
    length: float
    margin: float

    def seconds(self, block: Block) -> Floats:
        """(gather, trace) times down to which to mute."""
        direct = np.abs(np.nan_to_num(block.offset)) / self.floor.water_velocity
        at_end = "shot" in block.keys or "receiver" in block.keys
        floor = np.maximum(self.floor.times(block)[:, None], block.time.interval)
        return marine_mute(direct, floor, self.floor.earliest, at_end, self.length, self.margin)

    def flatness(self, block: Block) -> float:
        """The semblance, with no moveout, of what the mute takes from a gather; 0 if slight."""
        traces = block.amplitude[0].astype(float) * block.live[0, :, None]
        taken = traces * (block.time.values < self.seconds(block)[0, :, None])
        fold = np.count_nonzero(taken, axis=0)
        power = (taken**2).sum(axis=0) * (fold >= 6)
        if power.sum() <= 0.02 * (traces**2).sum():
            return 0.0
        return float((taken.sum(axis=0) ** 2 / np.maximum(fold, 1))[fold >= 6].sum() / power.sum())


def choose_top_mute(
    stream: Stream, arrival_ms: float | None, taper_ms: float
) -> tuple[MarineMute | dict[float, float], dict[str, Any]]:
    """The mute, or where there is no sea floor a line of `{offset: ms}`; and what was chosen."""
    survey = stream.survey
    if "flattened" in state_of(survey):
        raise InputError(
            f"{survey.name}: mute.top_ms: auto needs gathers with their moveout, and these have "
            "had NMO. Put the step before `nmo`."
        )
    floor = pick_sea_floor(stream)
    picked = [p for p in stream.map(_pick, survey.sample(_GATHERS)) if p is not None]
    if not picked:
        raise InputError(f"{survey.name}: the gathers tried are empty. Give mute.top_ms a line.")
    distance, times, peaks, periods = (np.concatenate(part) for part in zip(*picked, strict=True))
    period = floor.period if floor.found and floor.period > 0 else float(np.median(periods))
    length = arrival_ms / 1000 if arrival_ms else _LENGTH * period
    resolved: dict[str, Any] = {"arrival_ms": _in_ms(length)}
    # So shallow a floor may be a land survey's first break. At sea, the far traces' strongest
    # arrival then travels at the water's velocity.
    lag = np.median((peaks - distance / floor.water_velocity)[distance >= np.median(distance)])
    if floor.found and (floor.latest > length or -period < lag < 2 * length):
        span = [_in_ms(floor.earliest), _in_ms(floor.latest)]
        mute = MarineMute(floor, length, _MARGIN * period + taper_ms / 1000)
        if np.median(stream.map(mute.flatness, survey.sample(5))) > _FLAT:
            raise InputError(
                f"{survey.name}: mute.top_ms: auto would mute flat events, so these gathers seem "
                "to have had NMO. Put `inverse_nmo` before the step, or give top_ms a line."
            )
        return mute, resolved | {"sea_floor_ms": span}

    offsets, breaks = _line_through(distance, times, survey.farthest_offset)
    metres = survey.unit_in_metres * offsets
    crossing = breaks[-1] - breaks[0] > (metres[-1] - metres[0]) / _FASTEST
    if breaks[0] > min(metres[0] / _SLOWEST + 3 * period, 0.6 * breaks[-1]) or not crossing:
        raise InputError(
            f"{survey.name}: mute.top_ms: auto finds no sea floor, and the first arrivals, from "
            f"{1000 * breaks[0]:.0f} ms at offset {offsets[0]:g} to {1000 * breaks[-1]:.0f} ms at "
            f"{offsets[-1]:g}, are not a direct wave or refractions. Remove the step, or give "
            "top_ms a line."
        )
    line = {float(x): _in_ms(t + length) for x, t in zip(offsets, breaks, strict=True)}
    return line, resolved | {"line_ms": [list(point) for point in line.items()]}


def _in_ms(seconds: float) -> float:
    return float(f"{1000 * seconds:.4g}")


def _pick(block: Block) -> tuple[Floats, ...] | None:
    """One gather's absolute offsets; and its first breaks, peaks and periods, in seconds."""
    rows = np.flatnonzero(block.live[0] & block.amplitude[0].any(axis=1))
    rows = rows[:: max(-(-len(rows) // 400), 1)]
    traces = block.amplitude[0, rows]
    window = octave_period(traces)
    if not len(rows) or block.time.count < 4 * window:
        return None
    breaks = first_breaks(traces, window)
    after = np.minimum(breaks[:, None] + np.arange(6 * window), block.time.count - 1)
    arrivals = np.take_along_axis(traces, after, axis=1).astype(float)
    periods = np.minimum(dominant_period(arrivals, each=True), block.time.count)
    first, peaks = block.time.values[[breaks, np.abs(traces).argmax(axis=1)]]
    return np.abs(block.offset[0, rows]), first, peaks, periods * block.time.interval


def _line_through(distance: Floats, times: Floats, farthest: float) -> tuple[Floats, Floats]:
    """Medians of the picks by offset, never earlier at a farther one, continued to both ends."""
    parts = np.array_split(np.argsort(distance), max(min(_POINTS, len(distance) // 5), 1))
    medians = {float(f"{np.median(distance[part]):.4g}"): np.median(times[part]) for part in parts}
    offsets, breaks = np.array(list(medians), float), np.array(list(medians.values()))
    breaks = np.minimum.accumulate(breaks[::-1])[::-1]
    if len(offsets) < 3:
        return offsets, breaks
    near, far = float(f"{distance.min():.4g}"), float(f"{farthest:.4g}")
    first = breaks[0] - (offsets[0] - near) * (breaks[1] - breaks[0]) / (offsets[1] - offsets[0])
    last = breaks[-1] + (far - offsets[-1]) * (breaks[-1] - breaks[-3]) / (
        offsets[-1] - offsets[-3]
    )
    offsets, unique = np.unique([near, *offsets, far], return_index=True)
    return offsets, np.array([max(first, 0), *breaks, last])[unique]


def first_breaks(traces: Samples, window: int) -> NDArray[np.intp]:
    """The sample at which each (trace, time) row's energy first jumps (Coppens, 1985).

    The energy of the `window` samples to come is compared with the mean energy so far, to which
    a thousandth of the trace's greatest is added so that a mute or a quiet start does not count.
    """
    scaled = traces / np.maximum(np.abs(traces).max(axis=1, keepdims=True), 1e-30)
    sums = np.cumsum(np.square(scaled, dtype=float), axis=1)
    ahead = (sums[:, window:] - sums[:, :-window]) / window
    behind = sums[:, :-window] / np.maximum(np.arange(1, ahead.shape[1] + 1), window)
    jump = ahead / (behind + 1e-3 * ahead.max(axis=1, keepdims=True) + 1e-30)
    rise = np.argmax(jump > 0.3 * jump.max(axis=1, keepdims=True), axis=1)
    within = (np.arange(jump.shape[1]) - rise[:, None]) <= window
    return np.argmax(jump * within, axis=1)


def marine_mute(
    direct: Floats, floor: Floats, earliest: float, at_end: bool, length: float, margin: float
) -> Floats:
    """The time down to which to mute the direct wave and refractions. All are in seconds.

    `direct` is the offset over the water's velocity, and `floor` the sea floor's two-way time at
    the gather: under one end of each ray if `at_end`, as in a shot, or else under the midpoint.
    Over a plane floor, with times a and b under source and receiver, the reflection comes at

        t^2 = a b + direct^2.

    Refractions come before it. The mute ends `margin` above it, or at the end of the direct wave,
    which is `length` long, where that is later. A floor that is
    shallower than `length` cannot be told from the direct wave, and goes with it. No time is
    taken to be under 0.9 `earliest`.
    """
    least, change = 0.9 * earliest, _STEEPEST * direct
    product = floor * (floor - 2 * change) if at_end else floor**2 - change**2
    reflection = np.sqrt(np.maximum(product, least * (floor if at_end else least)) + direct**2)
    stretch = np.hypot(floor, direct) / floor
    share = np.clip((stretch - _KEPT) / (_GIVEN_UP - _KEPT), 0, 1)
    above = reflection - margin
    clear = (np.hypot(floor, direct) - margin > direct + length) | (floor < length)
    return above + np.where(clear, 1, share) * np.maximum(direct + length - above, 0)
