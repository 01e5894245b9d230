"""Top and inner-trace mutes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey
from unecho.geometry.columns import with_mutes
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.automatic_mute import MarineMute, choose_top_mute
from unecho.methods.conditioning.mute_zones import mute_weights
from unecho.methods.conditioning.traces import require_time


def _pairs_as_mapping(value: Any) -> Any:
    if not isinstance(value, list | tuple):
        return value
    pairs = all(isinstance(pair, list | tuple) and len(pair) == 2 for pair in value)
    if not pairs or not all(isinstance(offset, int | float | str) for offset, _ in value):
        raise ValueError("give {offset: time_ms, ...} or [[offset, time_ms], ...]")
    if len(dict(value)) < len(value):
        raise ValueError("an offset is given twice. Give each one time")
    return dict(value)


MuteLine = Annotated[dict[float, float], Field(min_length=1), BeforeValidator(_pairs_as_mapping)]


class Mute(Step):
    """Zero the samples above a line in offset and time, or near traces below one.

    A line is `{offset: time_ms, ...}`, straight between its points. It applies to both sides of a
    split spread, unless one of its offsets is negative: then offsets are signed. A line picked on
    negative offsets is mirrored for a survey that has only positive ones.
    """

    name: ClassVar[str] = "mute"
    writes = ("mute_start", "mute_end")
    role = "correction"

    top_ms: MuteLine | float | Literal["auto"] | None = None
    """Mute above this line, or above one time, or `auto`. A line is level beyond its ends.
    `auto` mutes the direct wave and the refractions, before NMO: at sea, all above the sea floor's
    reflection, and on land, down to the end of the first arrivals."""
    inner_ms: MuteLine | None = None
    """Mute below this line, out to its farthest offset: `{150: 1800, 900: 3000}`. It takes out
    the near traces, on which multiples have too little moveout to be told from primaries."""
    taper_ms: NonNegativeFloat = 0
    """Length of a squared-sine ramp on the live side of each line."""
    arrival_ms: PositiveFloat | None = None
    """With `top_ms: auto`, how long the direct wave or a refraction lasts. Default: three of the
    data's dominant periods."""

    @model_validator(mode="after")
    def _has_a_line(self) -> Self:
        if self.top_ms is None and self.inner_ms is None:
            raise ValueError("give top_ms, inner_ms or both, as {offset: time_ms, ...}")
        if self.arrival_ms and self.top_ms != "auto":
            raise ValueError("arrival_ms belongs to top_ms: auto. Remove it")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_time(self, survey)
        by_offset = isinstance(self.top_ms, dict | str) or self.inner_ms is not None
        if by_offset or not survey.stacked:
            require_gathers(self, survey, offsets=by_offset)
        top: MarineMute | Mapping[float, float] | None = None
        resolved: dict[str, Any] = {}
        if isinstance(self.top_ms, str):
            top, resolved = choose_top_mute(stream, self.arrival_ms, self.taper_ms)
        elif self.top_ms is not None:
            top = self.top_ms if isinstance(self.top_ms, dict) else {0.0: self.top_ms}
            if (earliest := min(top.values())) / 1000 > survey.time.end:
                raise InputError(
                    f"{survey.name}: mute.top_ms, at {earliest:g} ms or later, would mute the "
                    f"whole record, which ends at {1000 * survey.time.end:g} ms. Write "
                    "{offset: time_ms}."
                )
            top = _checked_line("top_ms", top, survey)
        inner = self.inner_ms and _checked_line("inner_ms", self.inner_ms, survey)
        apply = partial(_mute, top, inner, self.taper_ms / 1000)
        return Stage(with_mutes(survey), apply, resolved, fixed_bytes=8 * survey.gather_bytes)


def _checked_line(name: str, line: Mapping[float, float], survey: Survey) -> Mapping[float, float]:
    """Warn of a line that does not suit the survey, and mirror one that has the opposite sign."""
    if 0 < (latest := max(line.values())) <= 2 * survey.time.end:
        warn(f"mute.{name} reaches only {latest:g} ms. Is it in seconds? Give it in ms.")
    first, last = min(line), max(line)
    low, high = survey.offset_range
    if first < 0 and last <= 0 <= low:
        return _checked_line(name, {-offset: time for offset, time in line.items()}, survey)
    if first >= 0:
        low, high = max(low, -high, 0), survey.farthest_offset
    misses = last < low or (first > high and name == "top_ms")
    if (misses and (len(line) > 1 or name == "inner_ms")) or (first < 0 and last <= 0 < high):
        warn(
            f"mute.{name} runs from offset {first:g} to {last:g}, and covers none of the "
            f"{'' if misses else 'positive '}offsets of {survey.name}, which run from {low:g} to "
            f"{high:g}. Check its unit and sign: a line with no negative offset serves both sides."
        )
    return line


def _mute(
    top: MarineMute | Mapping[float, float] | None,
    inner: Mapping[float, float] | None,
    taper: float,
    block: Block,
) -> Block:
    start, end = np.full(block.offset.shape, -np.inf), np.full(block.offset.shape, np.inf)
    if isinstance(top, MarineMute):
        start = top.seconds(block)
    elif top is not None:
        start = _line_seconds(top, block.offset, beyond=None)
    if inner is not None:
        end = _line_seconds(inner, block.offset, beyond=np.inf)
    time, amplitude = block.time.values, np.zeros_like(block.amplitude)
    for gather, output in enumerate(amplitude):
        weights = mute_weights(time, start[gather], end[gather], taper)
        np.multiply(block.amplitude[gather], weights, out=output, where=weights > 0)
    return replace(block, amplitude=amplitude)


def _line_seconds(
    line: Mapping[float, float], offset: NDArray[np.float64], beyond: float | None
) -> NDArray[np.float64]:
    """A line's time at each offset; past its farthest points `beyond`, or else level."""
    offsets, times = np.array(sorted(line.items())).T
    signed = offsets[0] < 0
    place = np.nan_to_num(offset if signed else np.abs(offset))
    left = beyond if signed else None
    right = beyond
    if signed and offsets[-1] <= 0:  # A line wholly on the negative side has its near end last.
        seconds = np.interp(place, offsets, times / 1000, left, None)
        return seconds if beyond is None else np.where(place > 0, beyond, seconds)
    return np.interp(place, offsets, times / 1000, left, right)
