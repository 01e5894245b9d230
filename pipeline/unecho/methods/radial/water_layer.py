"""The parameters that describe the sea floor, and the water over it at each gather."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.stream import Stream
from unecho.methods.base import Step
from unecho.methods.radial.gathers import LiveTraces, in_survey_unit, require_moveout
from unecho.methods.radial.period import LEAST_SAMPLES, refine_period
from unecho.methods.radial.wedge import Wedge
from unecho.methods.sea_floor.floor import AlongLine, SeaFloor
from unecho.methods.sea_floor.picking import WATER_VELOCITY, pick_sea_floor

Dip = Annotated[float, Field(gt=-45, lt=45)]
Dips = Dip | Annotated[dict[int, Dip], Field(min_length=1)]

ROTATED_FLOOR = "rotation_sea_floor"
"""The extra that holds the floor's time while gathers are rotated."""


@dataclass(frozen=True)
class Water:
    """The water layer of a survey: as given, as picked, or as rotated gathers carry it."""

    velocity: float
    dip: float | Mapping[int, float]
    shots: bool
    floor: SeaFloor | None
    """None where rotated gathers carry the floor's time."""

    def over(self, block: Block, gather: LiveTraces) -> Wedge | None:
        """Return the water at one gather, or None if it has no floor."""
        dip = math.radians(_at(self.dip, next(iter(block.keys.values()))[gather.number]))
        times = self.floor.times(block) if self.floor else block.extra[ROTATED_FLOOR]
        wedge = Wedge(self.velocity, float(times[gather.number]), dip, self.shots)
        if not wedge.period >= LEAST_SAMPLES * block.time.interval:
            return None
        if self.floor is None or (self.floor.source == "given" and not self.floor.from_column):
            return wedge
        return refine_period(wedge, gather.traces, gather.offset, block.time)


def _at(given: float | Mapping[int, float], label: int) -> float:
    """The value at one gather: the constant, or interpolated between the gathers that have one."""
    if not isinstance(given, Mapping):
        return given
    labels, values = np.array(sorted(given.items())).T
    return float(np.interp(label, labels, values))


class SeaFloorStep(Step):
    """The parameters of the steps that work on water-layer multiples."""

    sea_floor_ms: AlongLine | None = None
    """The same as `sea_floor.time_ms`, for this step alone, taken as the multiples' period."""
    water_velocity: PositiveFloat | None = None
    """The water's velocity; by default 1500 m/s, or the same in feet."""

    def water(self, stream: Stream, dip: Dips) -> Water:
        """Check the parameters against the survey, and pick the sea floor if it is not given."""
        survey = stream.survey
        require_moveout(self, survey)
        if dip and ROTATED_FLOOR in survey.extra:
            raise InputError(
                f"{survey.name}: these gathers are rotated already, so their floor has no dip. "
                f"Remove the dip from {self.name}, or put `inverse_rotate_sea_floor` before it."
            )
        usual = in_survey_unit(WATER_VELOCITY, survey)
        velocity = self.water_velocity or usual
        if not 0.1 < velocity / usual < 10:
            raise InputError(
                f"{survey.name}: water_velocity is {velocity:g}. Give it in the survey's unit a "
                f"second, where it is about {usual:g}."
            )
        if survey.unit and not 0.85 < velocity / usual < 1.15:
            warn(f"water_velocity is {velocity:g}, and not near {usual:g}. Check its unit.")
        if len(survey.grid) > 1 and any(isinstance(v, dict) for v in (self.sea_floor_ms, dip)):
            raise InputError(
                f"{survey.name}: {self.name} takes values by gather only along a 2-D line. Give "
                "one dip, and one sea_floor_ms or none."
            )
        given, time = self.sea_floor_ms or {}, survey.time
        for ms in given.values() if isinstance(given, dict) else [given]:
            if not LEAST_SAMPLES * time.interval <= ms / 1000 < time.end:
                raise InputError(
                    f"{survey.name}: sea_floor_ms is {ms:g}, and must be from {LEAST_SAMPLES} "
                    f"samples, {1000 * LEAST_SAMPLES * time.interval:g} ms, to the end of the "
                    f"record, {1000 * time.end:g} ms. Give the two-way time in ms, or leave it out."
                )
        floor = None
        if self.sea_floor_ms is not None or ROTATED_FLOOR not in survey.extra:
            floor = pick_sea_floor(stream, "auto", self.water_velocity, time_ms=self.sea_floor_ms)
            velocity = velocity if survey.unit else floor.water_velocity
            if not floor.found:
                warn(
                    f"{survey.name}: {self.name} finds no sea floor, in the gathers or in the "
                    "headers' water depths, and so changes nothing. Give its time as sea_floor_ms."
                )
        return Water(velocity, dip, "shot" in survey.grid, floor)
