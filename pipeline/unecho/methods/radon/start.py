"""Where `demultiple` starts: at a given time, or just above the sea floor's first multiple."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.options import Options
from unecho.methods.radon.definition import Floats
from unecho.methods.radon.places import ByPlace, Place
from unecho.methods.radon.sample import SurveySample
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.picking import WATER_VELOCITY, pick_sea_floor

_TWICE = {"data": 1.99, "headers": 1.94, "given": 1.94}
"""The first multiple's time over the floor's, less a little for dip and for faster water."""
_PERIODS_EARLY = 1.8
"""How far a wavelet begins before its peak."""
_RUGGED = 4.0
"""Between two picks a floor may stray by this multiple of the picks' own median misfit."""
NO_FLOOR = SeaFloor("none", WATER_VELOCITY)


class StartOptions(Options):
    start_ms: float | None = None
    """Nothing above this time is changed; by default, the sea floor's first multiple. With no sea
    floor it is the start of the record."""
    sea_floor: Literal["data", "headers", "none"] | None = None
    """The same as `sea_floor.source` for this step alone, or `none` to ignore the floor. With
    `data` or `headers`, the floor sets the start and `start_ms` is not used."""


@dataclass(frozen=True)
class Start:
    """The time above which each gather is left alone. Times are in seconds."""

    time: float
    floor: SeaFloor = NO_FLOOR
    """If it is found, it sets the start in place of `time`."""
    margin: float = 0.0
    by_place: ByPlace | None = None
    """If it is given, it sets the start in place of both."""

    def times(self, block: Block) -> Floats:
        if self.by_place:
            return self.by_place.at(block)[:, 0]
        if self.floor.found:
            return self.above_multiple(self.floor.times(block) - self._doubt(block))
        return np.full(len(block), self.time)

    def _doubt(self, block: Block) -> Floats:
        """How much earlier the floor may lie in the gathers of a line between its picks.

        Starting early costs little, and starting late leaves the strongest multiple whole.
        """
        nodes = self.floor.nodes
        if nodes.ndim > 1 or len(nodes) < 3:
            return np.zeros(len(block))
        [(name, labels)] = self.floor.labels.items()
        share = (labels[1:-1] - labels[:-2]) / (labels[2:] - labels[:-2])
        misfit = nodes[1:-1] - nodes[:-2] - share * (nodes[2:] - nodes[:-2])
        return _RUGGED * np.median(np.abs(misfit)) * ~np.isin(block.keys[name], labels)

    def above_multiple(self, floor: Any) -> Floats:
        return np.round(_TWICE[self.floor.source] * floor - self.margin, 9)


def find_floor(options: StartOptions, sample: SurveySample, wanted: bool) -> SeaFloor:
    """The sea floor that the options name or, if one is `wanted`, any that the survey shows."""
    if options.sea_floor == "none" or not (options.sea_floor or wanted):
        return NO_FLOOR
    floor = pick_sea_floor(sample.stream, options.sea_floor or "auto")
    if options.sea_floor and not floor.found:
        cause = {
            "headers": "the water depths at bytes 61 and 65 of the trace headers are zero",
            "data": "the near traces have no strong event with the velocity of water",
        }
        raise InputError(
            f"{sample.stream.survey.name}: sea_floor is {options.sea_floor}, and in the gathers "
            f"sampled {cause[options.sea_floor]}. Leave sea_floor out, or give start_ms in its "
            "place."
        )
    return floor


def choose_start(
    options: StartOptions, places: Sequence[Place], sample: SurveySample, floor: SeaFloor
) -> tuple[Start, dict[str, Any]]:
    """The rule for a survey, and its parameters."""
    survey, by_place = sample.stream.survey, ByPlace.of("start_ms", places)
    time = survey.time.start if options.start_ms is None else options.start_ms / 1000
    given = by_place is not None or options.start_ms is not None
    start = Start(time, by_place=by_place)
    if floor.found and (options.sea_floor or not given):
        start = Start(time, floor, _PERIODS_EARLY * sample.period, by_place)
        time = round(max(float(start.above_multiple(floor.earliest)), survey.time.start), 6)
    if time > survey.time.end and not by_place:
        cause = "the sea floor's first multiple" if start.floor.found else "start_ms"
        warn(
            f"{survey.name}: {cause}, at {1000 * time:.0f} ms, is below the end of the "
            f"record, {1000 * survey.time.end:.0f} ms, so demultiple changes nothing. Remove the "
            "step or, to take out earlier multiples, give an earlier start_ms."
        )
    source = None if start.floor.source == "given" else start.floor.source
    return start, {"start_ms": round(1000 * time, 6), "sea_floor": source}
