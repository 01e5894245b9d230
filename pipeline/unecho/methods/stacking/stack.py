"""Stack each gather to one trace."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, NonNegativeFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, Variable
from unecho.methods.base import Step, require_gathers
from unecho.methods.conditioning.mute_zones import zero_soft_mutes
from unecho.methods.ranges import DOES_NOT_FALL, RISES
from unecho.methods.stacking.mean import incidence_sines, stack
from unecho.methods.velocity.nmo import without_nmo
from unecho.methods.velocity.velocity_parameter import (
    SurveyVelocity,
    Velocity,
    check_velocity,
    survey_velocity,
)

Angle = Annotated[float, Field(ge=0, le=90)]

_NAMED_ANGLES = {"near": (0.0, 15.0), "mid": (15.0, 30.0), "far": (30.0, 45.0)}


class Stack(Step):
    """Average the live traces of each gather.

    Each sample is divided by the number of traces that are not muted there, so that mutes and
    changes of fold leave amplitudes level. `fold` records the traces that went in.
    """

    name: ClassVar[str] = "stack"
    role = "stack"

    offset_range: Annotated[tuple[NonNegativeFloat, NonNegativeFloat], DOES_NOT_FALL] | None = None
    """Stack only the traces whose absolute offset is in `[nearest, farthest]`, ends included.
    For near and far stacks in one run, put each in a `branch`."""
    angle_range: Annotated[tuple[Angle, Angle], RISES] | Literal["near", "mid", "far"] | None = None
    """Stack only the samples whose angle of incidence is in `[least, greatest]` degrees, the
    greatest excluded. `near` is `[0, 15]`, `mid` is `[15, 30]` and `far` is `[30, 45]`. The angles
    come from the velocities, and the gathers must have had NMO."""
    velocity: Velocity | None = None
    """The rms velocities for `angle_range`. By default, those that `nmo` left with the gathers."""

    @model_validator(mode="after")
    def _velocity_needs_angles(self) -> Self:
        if self.velocity is not None and self.angle_range is None:
            raise ValueError("velocity belongs to angle_range. To flatten the gathers, use `nmo`")
        return self

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        # A plain stack does not care whether the samples are in time or in depth.
        axis = replace(survey.time, name="time") if survey.time.name == "depth" else survey.time
        require_gathers(self, replace(survey, time=axis), offsets=False)
        nearest, farthest = self.offset_range or (0, np.inf)
        least, greatest = survey.offset_range
        closest = max(least, -greatest, 0)
        if nearest > survey.farthest_offset or farthest < closest:
            raise InputError(
                f"{survey.name}: stack.offset_range, {nearest:g} to {farthest:g}, holds none of "
                f"the absolute offsets, {closest:g} to {survey.farthest_offset:g}. Give a range "
                "that does, in the survey's unit."
            )
        kept = {k: v for k, v in without_nmo(survey.extra).items() if "trace" not in v.dims}
        positions = {"cdp_x", "cdp_y"} & kept.keys()
        output = replace(
            survey,
            counts=(survey.counts > 0).astype(np.int32),
            traces=1,
            offset_range=(0.0, 0.0),
            stacked=True,
            extra={**kept, "fold": Variable(dtype="int32")},
            rewritten=frozenset({"offset", *survey.grid, *positions}),
        )
        angles = self._angles(survey)
        apply = partial(_stack_block, nearest, farthest, angles, tuple(kept))
        copies = 7 if angles and angles.velocity and angles.velocity.by_trace else 0
        scratch = (10 if angles else 4) * survey.gather_bytes
        return Stage(output, apply, new_traces=True, block_copies=copies, fixed_bytes=scratch)

    def _angles(self, survey: Survey) -> "_Angles | None":
        if self.angle_range is None:
            return None
        require_gathers(self, survey)
        if self.velocity is None and "nmo_velocity" not in survey.extra:
            raise InputError(
                f"{survey.name}: stack.angle_range needs velocities, and these gathers carry none. "
                "Put `nmo` before the step; or, if they are flat already, give stack.velocity."
            )
        given = self.angle_range
        least, greatest = np.sin(
            np.radians(_NAMED_ANGLES[given] if isinstance(given, str) else given)
        )
        velocity = None if self.velocity is None else survey_velocity(self.velocity, survey)
        return _Angles(least, greatest, velocity)


@dataclass(frozen=True, eq=False)
class _Angles:
    least: float
    greatest: float
    """The sines of the range's ends."""
    velocity: SurveyVelocity | None

    def velocities(self, block: Block) -> NDArray[np.float32]:
        """(gather, time), or for shots (gather, trace, time)."""
        if self.velocity is None:
            return block.extra.get("nmo_trace_velocity", block.extra["nmo_velocity"])
        sample = self.velocity.per_trace if self.velocity.by_trace else self.velocity.per_gather
        return sample(block)["velocity"]


def _stack_block(
    nearest: float, farthest: float, angles: _Angles | None, kept: tuple[str, ...], block: Block
) -> Block:
    distance = np.abs(block.offset)
    selected = block.live & (distance >= nearest) & (distance <= farthest)
    velocities = angles.velocities(block) if angles else None
    amplitude = np.zeros((len(block), 1, block.time.count), np.float32)
    for number in np.flatnonzero(selected.any(axis=1)):
        live = block.live[number]
        traces = block.amplitude[number] if live.all() else block.amplitude[number, live]
        traces = zero_soft_mutes(traces)
        if angles and velocities is not None:
            velocity = velocities[number] if velocities.ndim == 2 else velocities[number, live]
            sines = incidence_sines(distance[number, live], block.time.values, velocity)
            traces = traces * ((sines >= angles.least) & (sines < angles.greatest))
            selected[number, live] &= traces.any(axis=1)
        amplitude[number] = stack(traces[None], selected[number, live][None])
    fold = selected.sum(axis=1, dtype=np.int32)
    # The nearest trace that went in lends its header; failing that, the first.
    model = np.where(selected, distance, np.inf).argmin(axis=1)
    return replace(
        block,
        amplitude=amplitude,
        offset=np.where(np.isfinite(distance).any(axis=1, keepdims=True), 0.0, np.nan),
        live=(fold > 0)[:, None],
        header=block.header[np.arange(len(block)), model][:, None],
        extra={name: block.extra[name] for name in kept} | {"fold": fold},
    )
