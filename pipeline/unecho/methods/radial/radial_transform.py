"""The radial trace transform and its inverse."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator, Field

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Axis, Survey
from unecho.methods.base import Step, require_gathers
from unecho.methods.radial.gathers import MOST_TRACES, SetAside, gathers, mean_spacing
from unecho.methods.radial.radial_traces import Fan
from unecho.methods.radial.slices import Floats, Spread

AXIS = "radial_velocity"
_ASIDE = SetAside("fan")
_RAYS_PER_TRACE = 2
"""By default, radial traces in each trace spacing at the end of the record."""


def _ascending(velocities: tuple[float, float]) -> tuple[float, float]:
    if velocities[0] >= velocities[1]:
        raise ValueError("give the two edges of the fan with the lesser first, as in [0, 1500]")
    if not 20 <= max(map(abs, velocities)) <= 1e6:
        raise ValueError("give velocities in m/s or ft/s, as in [0, 1500], and below a million")
    return velocities


FanVelocities = Annotated[tuple[float, float], AfterValidator(_ascending)]


class Origin(Options):
    """Where a fan of radial traces starts."""

    origin_offset: float = 0.0
    """The offset from which the radial traces fan out."""
    origin_ms: float = 0.0
    """The time from which the radial traces fan out."""

    def fan(self, velocities: tuple[float, float]) -> Fan:
        return Fan(velocities, self.origin_offset, self.origin_ms / 1000)


def require_overlap(step: Step, fans: list[Fan], survey: Survey) -> None:
    """Refuse fans that miss the whole survey."""
    least, greatest = survey.offset_range
    for fan in fans:
        elapsed = survey.time.end - fan.origin_time
        ends = fan.origin_offset + elapsed * np.array([0, *fan.velocities])
        if elapsed > 0 and ends.max() >= least and ends.min() <= greatest:
            return
    raise InputError(
        f"{survey.name}: the fan of {step.name}, {fan.velocities[0]:g} to {fan.velocities[1]:g} "
        f"from offset {fan.origin_offset:g} at {1000 * fan.origin_time:g} ms, misses the data, at "
        f"offsets {least:g} to {greatest:g} and down to {1000 * survey.time.end:g} ms. Check the "
        "origin, and the sign and unit of the velocities."
    )


class RadialTransform(Origin, Step):
    """Resample each gather along straight lines from one origin: a panel over `radial_velocity`.

    Samples are interpolated across offset, so noise that travels along a line becomes nearly
    constant on it. What lies outside the fan goes with the panel, for `inverse_radial_transform`.
    """

    name: ClassVar[str] = "radial_transform"
    role = "transform"

    velocities: FanVelocities
    """The edges of the fan, signed as offsets are: `[-3000, 3000]` for a split spread."""
    traces: int | None = Field(None, ge=4, le=MOST_TRACES)
    """Radial traces in the fan. Default: two to each recorded trace at the end of the record."""

    def prepare(self, stream: Stream) -> Stage:
        survey, fan = stream.survey, self.fan(self.velocities)
        require_gathers(self, survey)
        require_overlap(self, [fan], survey)
        width = (fan.velocities[1] - fan.velocities[0]) * (survey.time.end - fan.origin_time)
        traces = (
            self.traces or max(math.ceil(_RAYS_PER_TRACE * width / mean_spacing(survey)), 3) + 1
        )
        if traces > MOST_TRACES:
            raise InputError(
                f"{survey.name}: radial_transform would need {traces:,} radial traces for this "
                f"fan, and makes at most {MOST_TRACES:,}. Narrow `velocities`, or set `traces`."
            )
        axis = Axis(AXIS, np.linspace(*fan.velocities, traces), f"{survey.unit or 'unit'}/s")
        return Stage(
            replace(survey, panel=(axis,), extra={**survey.extra, **_ASIDE.variables}),
            partial(_forward, fan, axis.values),
            {"traces": traces},
            block_copies=1,
            fixed_bytes=32 * (traces + survey.traces) * survey.time.count,
        )


class InverseRadialTransform(Step):
    """Return a panel of `radial_transform` to the gather's own traces.

    Samples outside the fan, muted samples and dead traces come back unchanged.
    """

    name: ClassVar[str] = "inverse_radial_transform"
    role = "inverse_transform"

    def prepare(self, stream: Stream) -> Stage:
        survey, forward = stream.survey, stream.survey.last(RadialTransform.name)
        if not (forward and [a.name for a in survey.panel] == [AXIS] and _ASIDE.is_in(survey)):
            raise InputError(
                f"{survey.name}: inverse_radial_transform needs the panels of `radial_transform`, "
                f"with their {' and '.join(_ASIDE.names)}. Put it after that step; an "
                "`autocorrelation` between the two belongs in a `branch`."
            )
        axis = survey.panel[0].values
        if len(axis) < 2 or (np.diff(axis) <= 0).any():
            raise InputError(
                f"{survey.name}: {AXIS} must ascend, with at least two values. Select it with a "
                "slice."
            )
        fan = Fan((axis[0], axis[-1]), forward["origin_offset"], forward["origin_ms"] / 1000)
        return Stage(
            replace(survey, panel=(), extra=_ASIDE.without(survey.extra)),
            partial(_inverse, fan, axis),
            block_copies=1,
            fixed_bytes=32 * (len(axis) + survey.traces) * survey.time.count,
        )


def _forward(fan: Fan, axis: Floats, block: Block) -> Block:
    panels = np.zeros((len(block), len(axis), block.time.count), np.float32)
    covered = np.zeros(block.amplitude.shape, bool)
    for gather in gathers(block):
        panels[gather.number] = fan.forward(
            Spread.of(gather.traces, gather.offset), block.time, axis
        )
        covered[gather.place] = fan.covered(block.time, gather.offset)
    return replace(block, amplitude=panels, extra={**block.extra, **_ASIDE.arrays(block, covered)})


def _inverse(fan: Fan, axis: Floats, block: Block) -> Block:
    inverted = [
        fan.inverse(panel, block.time, axis, offset)
        for panel, offset in zip(block.amplitude, block.offset, strict=True)
    ]
    return _ASIDE.restore(block, np.array(inverted))
