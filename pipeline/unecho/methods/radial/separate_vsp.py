"""Wavefield separation for a walk-away VSP."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.inputs import Around, each_window
from unecho.core.stream import Stage, Stream
from unecho.methods.base import Step, require_gathers
from unecho.methods.radial.slices import Floats, muted
from unecho.methods.radial.snell import Layers
from unecho.methods.radial.snell_transform import DixLayers
from unecho.methods.radial.vsp import Wavefield, separate
from unecho.methods.velocity.velocity_parameter import Velocity, check_velocity, survey_velocity

Ratio = Annotated[float, Field(ge=1.3, le=10)]

_FILTER_LENGTHS = 1.5
"""The supergather reaches this many times `mix` traces to each side of a shot."""


class SeparateVsp(Step):
    """Keep the upgoing, downgoing or converted field of a walk-away VSP, with radial dip filters.

    Each shot joins its neighbours in a supergather at pseudo-offsets, where moveout lines one field
    up for the filter. Shots must be numbered along the walk. A receiver's depth is minus its
    elevation, in bytes 41-44 of the trace header.
    """

    name: ClassVar[str] = "separate_vsp"
    reads = ("receiver_depth", "receiver_elevation")

    velocity: Velocity
    """Stacking velocities at the well against two-way time, as for `nmo`."""
    keep: Literal["upgoing", "downgoing", "converted"] = "upgoing"
    """The field to pass on. `converted` is the upgoing S waves, and needs `vp_vs`."""
    vp_vs: Ratio | Annotated[dict[float, Ratio], Field(min_length=1)] | None = None
    """The ratio of P to S velocity: one value, or `{depth: ratio, ...}`. With it, converted waves
    are separated as a third field."""
    mix: int = Field(12, ge=6, le=200)
    """The traces of the supergather over which the filter averages. More suppress noise; fewer
    follow changes with depth and offset."""

    @model_validator(mode="after")
    def _converted_waves_have_a_velocity(self) -> Self:
        if self.keep == "converted" and self.vp_vs is None:
            raise ValueError("keep: converted needs vp_vs, the ratio of P to S velocity, such as 2")
        return self

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey, offsets=False)
        if "shot" not in survey.grid:
            raise InputError(
                f"{survey.name}: separate_vsp needs one gather for each source. Set input.gather "
                "to shot."
            )
        sample = stream.read(survey.sample(1)[0])
        _depths(sample, f"{survey.name}: ")
        shots = survey.grid["shot"]
        reach = min(math.ceil(_FILTER_LENGTHS * self.mix / survey.traces), (len(shots) - 1) // 2)
        vp_vs = {0.0: self.vp_vs} if isinstance(self.vp_vs, float) else self.vp_vs
        layers = DixLayers.of(survey_velocity(self.velocity, survey))
        return Stage(
            survey,
            partial(
                each_window,
                _Separation(layers, self.keep, vp_vs, self.mix, reach, int(shots[0])),
            ),
            takes=Around(reach, len(shots)),
            gathers_read=2 * reach + 1,
            fixed_bytes=100 * (2 * reach + 1) * survey.gather_bytes + 2**26,
        )


def _depths(block: Block, where: str = "") -> Floats:
    """Each receiver's depth, as (gather, trace). Live receivers at the surface are refused."""
    depth = np.nan_to_num(
        np.fmax(block.column("receiver_depth"), -block.column("receiver_elevation"))
    )
    if (depth[block.live] <= 0).any():
        raise InputError(
            f"{where}separate_vsp needs each receiver's depth as a negative elevation in bytes "
            f"41-44 of the trace header, and found {0.0 - depth[block.live].min():g}. Write the "
            "depths below the sources there, or mark surface receivers dead."
        )
    return depth


@dataclass(frozen=True, eq=False)
class _Separation:
    layers: DixLayers
    keep: Wavefield
    vp_vs: Mapping[float, float] | None
    mix: int
    reach: int
    first_shot: int

    def __call__(self, window: Block) -> Block:
        at_start = window.keys["shot"][0] == self.first_shot
        centre = len(window) - 1 - self.reach if at_start else self.reach
        block, depth = window.take(slice(centre, centre + 1)), _depths(window)
        shot, trace = np.nonzero(window.live & window.amplitude.any(axis=2))
        order = np.lexsort((depth[shot, trace], shot))
        place, own = (shot[order], trace[order]), shot[order] == centre
        amplitude = block.amplitude.copy()
        if own.any():
            [layers] = self.layers(block, Layers.edges_for(block.time))
            supergather = window.amplitude[place], window.offset[place], depth[place]
            fields = separate(*supergather, block.time, layers, self.mix, self.vp_vs)
            amplitude[0, place[1][own]] = fields[self.keep][own]
            amplitude[muted(block.amplitude)] = 0
        return replace(block, amplitude=amplitude)
