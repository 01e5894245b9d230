"""The step that fixes the sea floor for all the steps after it."""

from dataclasses import replace
from functools import partial
from typing import Literal, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Variable
from unecho.methods.base import Step, require_gathers
from unecho.methods.sea_floor.floor import COLUMN, AlongLine, SeaFloor
from unecho.methods.sea_floor.picking import pick_sea_floor


class SetSeaFloor(Step):
    """Give or pick the sea floor once, for every later step that needs it.

    Without this step, each of those steps picks the floor for itself. Each trace gains
    `sea_floor_time`, the two-way time in seconds at its midpoint, which stays with it through
    `sort` and in a cube.
    """

    name = "sea_floor"

    time_ms: AlongLine | None = None
    """The floor's two-way time: one value, or `{shot or cdp: ms, ...}`."""
    depth: AlongLine | None = None
    """In place of `time_ms`, the water's depth in the survey's unit."""
    source: Literal["auto", "data", "headers"] = "auto"
    """Whether the floor is picked on the near traces or read from the headers' water depths.
    `auto` uses the headers only where the data cannot show the floor."""
    water_velocity: PositiveFloat | None = None
    """The velocity that turns depths into times; by default 1500 m/s, or the same in feet."""

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        if sum([self.time_ms is not None, self.depth is not None, self.source != "auto"]) > 1:
            raise ValueError("time_ms, depth and source each set the sea floor: give only one")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        others = {name: variable for name, variable in survey.extra.items() if name != COLUMN}
        floor = pick_sea_floor(
            replace(stream, survey=replace(survey, extra=others)),
            self.source,
            self.water_velocity,
            time_ms=self.time_ms,
            depth=self.depth,
        )
        if not floor.found:
            raise InputError(
                f"{survey.name}: no sea floor is found in the data or its headers. Give "
                "sea_floor.time_ms or sea_floor.depth; on land, remove the step."
            )
        return Stage(
            replace(survey, extra=others | {COLUMN: Variable(("trace",), "s")}),
            partial(_with_column, floor),
            {"range_ms": [round(1000 * time, 3) for time in (floor.earliest, floor.latest)]},
        )


def _with_column(floor: SeaFloor, block: Block) -> Block:
    times = np.where(np.isfinite(block.offset), floor.under_traces(block), np.nan)
    return replace(block, extra={**block.extra, COLUMN: times})
