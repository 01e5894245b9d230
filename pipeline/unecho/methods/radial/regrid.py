"""Gathers at new offsets, or in the squares of offset and time."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, TimeAxis
from unecho.methods.base import Step, require_gathers
from unecho.methods.new_offsets import Retrace, retraced_survey
from unecho.methods.radial.gathers import MOST_TRACES, gathers, mean_spacing, require_moveout
from unecho.methods.radial.regridding import at_offsets, resample_time, squared_axis, within_reach
from unecho.methods.radial.slices import Floats, Spread, usual_spacing
from unecho.methods.ranges import RISES
from unecho.methods.velocity.velocity_parameter import (
    SurveyVelocity,
    Velocity,
    check_velocity,
    survey_velocity,
)

_FINER_WHEN_SQUARED = 8
"""Even steps in offset squared are wide at near offsets, so the spacing is divided by this."""


class Regrid(Step):
    """Interpolate every gather to the same evenly spaced offsets, or evenly spaced squares.

    New traces beyond a gather's own live offsets are dead. After a squared `domain`, `regrid` with
    no parameters returns to the earlier spacing and time axis.
    """

    name: ClassVar[str] = "regrid"

    spacing: PositiveFloat | None = None
    """Distance between the new traces. Default: the survey's usual spacing. In a squared domain it
    is the distance at the farthest offset, and by default an eighth of the usual."""
    offset_range: Annotated[tuple[float, float], RISES] | None = None
    """The first signed offset, and the limit of the last. Default: those of the survey."""
    velocity: Velocity | None = None
    """Interpolate along this velocity's hyperbolas, so that events near it do not alias. It is
    given as for `nmo`."""
    domain: Literal["x-t", "x2-t", "x2-t2"] = "x-t"
    """The output's axes. `x2-t` spaces the traces evenly in offset squared. `x2-t2` also makes the
    time axis `time_squared`, so that hyperbolas are straight."""
    max_gap: PositiveFloat | None = None
    """New traces in a gap wider than this are dead. Default: every gap is filled."""

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey, before = stream.survey, self._before_squaring(stream)
        time = TimeAxis(**before["time"])
        (require_moveout if self.velocity else require_gathers)(self, replace(survey, time=time))
        timed = [name for name, variable in survey.extra.items() if "time" in variable.dims]
        if self.domain == "x2-t2" and timed:
            raise InputError(
                f"{survey.name}: domain x2-t2 changes the time axis, on which these gathers carry "
                f"{timed[0]}. Put regrid before the step that added it, or after its inverse."
            )
        if self.domain == "x2-t2" and time.end < time.interval:
            raise InputError(
                f"{survey.name}: domain x2-t2 needs positive times, and the record ends at "
                f"{1000 * time.end:g} ms. Check input.delay_ms."
            )
        squared = self.domain != "x-t"
        spacing = self.spacing or before["spacing"] / (_FINER_WHEN_SQUARED if squared else 1)
        ends = self.offset_range or before["offset_range"]
        offset = self._offsets(survey, ends, spacing)
        after = squared_axis(time) if self.domain == "x2-t2" else time
        field = survey_velocity(self.velocity, survey) if self.velocity else None
        return Stage(
            replace(retraced_survey(survey, len(offset), (offset[0], offset[-1])), time=after),
            _Regrid(Retrace.of(survey), offset, spacing / 2, self.max_gap, field, time, after),
            {"spacing": spacing, "offset_range": list(ends)}
            | ({"before": before} if squared else {}),
            new_traces=True,
            fixed_bytes=48 * (len(offset) + survey.traces) * max(after.count, survey.time.count),
        )

    def _before_squaring(self, stream: Stream) -> dict[str, Any]:
        """The survey's spacing, offsets and time axis, as they were before any squared domain."""
        survey, earlier = stream.survey, stream.survey.last(self.name) or {}
        if "before" in earlier:
            is_squared = survey.time.name == "time_squared"
            return earlier["before"] | ({} if is_squared else {"time": asdict(survey.time)})
        blocks = [stream.read(region) for region in survey.sample(3)]
        spacings = [usual_spacing(b.offset[0, np.isfinite(b.offset[0])]) for b in blocks]
        return {
            "spacing": float(f"{np.median(spacings):.6g}") or mean_spacing(survey),
            "offset_range": [float(end) for end in survey.offset_range],
            "time": asdict(survey.time),
        }

    def _offsets(self, survey: Survey, ends: tuple[float, float], spacing: float) -> Floats:
        (first, last), (least, greatest) = ends, survey.offset_range
        if first > greatest or last < least:
            raise InputError(
                f"{survey.name}: regrid.offset_range, {first:g} to {last:g}, holds none of the "
                f"offsets, {least:g} to {greatest:g}. They are signed, and in the survey's unit."
            )
        span = last - first
        if self.domain != "x-t":
            first, last = first * abs(first), last * abs(last)
            span = (last - first) / (2 * max(map(abs, ends)))
        if span / spacing >= MOST_TRACES:
            raise InputError(
                f"{survey.name}: a spacing of {spacing:g} gives {span / spacing:,.0f} traces a "
                f"gather, and regrid makes at most {MOST_TRACES:,}. Widen `spacing`, or narrow "
                "`offset_range`."
            )
        if self.domain == "x-t":
            return first + spacing * np.arange(math.floor(span / spacing + 1e-3) + 1)
        squares = np.linspace(first, last, math.ceil(span / spacing) + 1)
        return np.sign(squares) * np.sqrt(np.abs(squares))


@dataclass(frozen=True, eq=False)
class _Regrid:
    retrace: Retrace
    offset: Floats
    reach: float
    max_gap: float | None
    field: SurveyVelocity | None
    time: TimeAxis
    """The axis in seconds, on which the work is done."""
    after: TimeAxis

    def __call__(self, block: Block) -> Block:
        amplitude = np.zeros((len(block), len(self.offset), self.after.count), np.float32)
        live = np.zeros(amplitude.shape[:2], bool)
        functions = self.field.per_gather(block, self.time.values) if self.field else {}
        for gather in gathers(block):
            i = gather.number
            live[i] = within_reach(gather.offset, self.offset, self.reach, self.max_gap or np.inf)
            spread = Spread.of(resample_time(gather.traces, block.time, self.time), gather.offset)
            along = functions["velocity"][i] if functions else None
            traces = at_offsets(spread, self.time, self.offset[live[i]], along)
            amplitude[i, live[i]] = resample_time(traces, self.time, self.after)
        return replace(self.retrace(block, self.offset, amplitude, live), time=self.after)
