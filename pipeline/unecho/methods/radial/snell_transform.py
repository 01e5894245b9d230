"""The Snell ray transform."""

from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
from pydantic import Field, PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Axis
from unecho.methods.base import Step
from unecho.methods.radial.gathers import MOST_TRACES, gathers, require_moveout
from unecho.methods.radial.slices import Floats, Spread
from unecho.methods.radial.snell import Layers, moment_field, snell_paths, snell_traces
from unecho.methods.velocity.velocity_parameter import (
    SurveyVelocity,
    Velocity,
    check_velocity,
    survey_velocity,
)


class SnellTransform(Step):
    """Resample each gather along rays that obey Snell's law: a panel over `ray_parameter`.

    On a trace of ray parameter p, a reflection under a layer of velocity v has the angle of
    incidence asin(p v). Its amplitude is the recorded one, so the panel serves AVA. Rays are traced
    through the flat Dix layers of the velocities at each gather.
    """

    name: ClassVar[str] = "snell_transform"
    role = "analysis"

    velocity: Velocity
    """Stacking velocities, as for `nmo`."""
    max_ray_parameter: PositiveFloat | None = None
    """The greatest ray parameter, in s/m or s/ft. Default: 0.9 over the slowest velocity. Traces at
    negative offsets have negative ray parameters."""
    traces: int | None = Field(None, ge=2, le=MOST_TRACES)
    """Snell traces in the panel. Default: twice the greatest fold, and one more."""
    flatten: bool = False
    """Put each sample at its reflector's zero-offset time, so that reflections are flat."""

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_moveout(self, survey)
        field = survey_velocity(self.velocity, survey)
        widest = self.max_ray_parameter or 0.9 / field.slowest
        if widest * field.slowest > 2:
            raise InputError(
                f"{survey.name}: max_ray_parameter is {widest:g}, and no ray exceeds "
                f"{1 / field.slowest:.3g}. Give it in seconds per metre or per foot."
            )
        least, greatest = survey.offset_range
        traces = self.traces or min(2 * survey.traces + 1, MOST_TRACES)
        values = np.linspace(-widest if least < 0 else 0, widest if greatest > 0 else 0, traces)
        return Stage(
            replace(survey, panel=(Axis("ray_parameter", values, f"s/{survey.unit or 'unit'}"),)),
            partial(_transform, DixLayers.of(field), values, self.flatten),
            {"max_ray_parameter": widest, "traces": traces},
            fixed_bytes=96 * traces * len(Layers.edges_for(survey.time)) + 2 * survey.gather_bytes,
        )


@dataclass(frozen=True, eq=False)
class DixLayers:
    """The interval velocities under each gather of a block."""

    moments: SurveyVelocity

    @classmethod
    def of(cls, velocity: SurveyVelocity) -> "DixLayers":
        return cls(replace(velocity, field=moment_field(velocity.field)))

    def __call__(self, block: Block, edges: Floats) -> list[Layers]:
        return [Layers.of(edges, row) for row in self.moments.per_gather(block, edges)["velocity"]]


def _transform(dix: DixLayers, rays: Floats, flatten: bool, block: Block) -> Block:
    time, traced = block.time, np.empty(0)
    panels = np.zeros((len(block), len(rays), time.count), np.float32)
    under = dix(block, Layers.edges_for(time))
    for gather in gathers(block):
        layers = under[gather.number]
        if not np.array_equal(layers.velocity, traced):
            paths, traced = snell_paths(layers, rays, time.values, flatten), layers.velocity
        spread = Spread.of(gather.traces, gather.offset)
        panels[gather.number] = snell_traces(spread, time, rays, paths)
    return replace(block, amplitude=panels)
