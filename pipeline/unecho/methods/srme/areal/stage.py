"""The stage of `srme` in 3-D: which lines it serves, what is chosen for each, and the cost."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.positions import Positions
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Variable
from unecho.formats.segy import state_of
from unecho.methods.control_points import Surface
from unecho.methods.srme.areal import floor_planes
from unecho.methods.srme.areal.cost import Workload
from unecho.methods.srme.areal.coverage import Coverage, LineReach, Spreads
from unecho.methods.srme.areal.lattice import Floats
from unecho.methods.srme.areal.line_setup import LineSetup
from unecho.methods.srme.areal.reconstruction import LEAD_PERIODS
from unecho.methods.srme.areal.removal import DISTANCE, ArealRemoval
from unecho.methods.srme.areal.spectra import LegSpectra
from unecho.methods.srme.calibration import LINE_SOURCE, POINT_SOURCE, Choices
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.removal import CalibratedLine, Removal

_CONTROL_WAVELENGTHS = 6
"""Between the shots at which the floor's plane is measured."""
_SPACING = 1.08
"""Between bounce points, in wavelengths at the top of the band. The sum is aliased only where the
two legs' slopes add up to a whole cycle from one point to the next."""
_SHALLOWEST = 0.85
"""The floor between and beside the measured points is taken to be at least this share of theirs."""
_RAW_DECAY = -0.7
"""Data whose level falls faster than this power of time has had no gain."""
_BLOCK_BYTES = 150_000_000
"""Blocks are made up to this size, because their shots share the reconstructed traces."""


def areal_stage(
    stream: Stream, along: Stage, lines: Sequence[CalibratedLine], choices: Choices, *, forced: bool
) -> tuple[Stage, list[CalibratedLine]]:
    """Return the stage that predicts in 3-D, and the lines that it leaves to the 2-D one.

    Args:
        stream: The shots.
        along: The 2-D stage, which is returned if no line is predicted in 3-D.
        lines: The calibrations that it was made of. They give the band, the ghosts and the method.
        choices: What the user has set.
        forced: Whether a lone line of one cable is predicted in 3-D as well.
    """
    assert isinstance(along.apply, Removal)
    predictors = {
        index: one.calibration.predictor
        for index, one in enumerate(lines)
        if one.calibration.predictor and one.calibration.fit
    }
    wide = {i for i, p in predictors.items() if forced or sum(n > 0 for n in p.nearest) > 1}
    if not wide and len(predictors) < 2:
        return along, list(lines)
    spreads = Spreads.of(stream)
    shots = [spreads.placed(one.line) for one in lines]
    if forced and not any(map(len, shots)):
        raise InputError(
            f"{stream.survey.name}: srme in 3-D needs a line of shots with the coordinates of "
            "their sources and receivers. Give input.navigation, or set srme.dimensions: 2."
        )
    frames = {index: spreads.frame(shots[index]) for index in predictors if len(shots[index])}
    points = {i: _floor_points(stream, lines[i], predictors[i], shots[i]) for i in frames}
    line_of, reaches, setups = np.full(stream.survey.counts.size, -1), {}, {}
    for index in (index for index in frames if len(points[index])):
        power = _time_power(stream, predictors[index], shots[index], choices)
        setup_over = partial(_setup, predictors[index], frames[index], power, choices)
        own = setup_over(floor_planes.floor_surface(points[index]))
        places = (points[index][..., :2] @ [1, 1j] - own.origin) / own.heading
        aperture = own.aperture_of(np.abs(own.floor_at(places)[1]).max())
        reach = LineReach.of(spreads, shots, index, aperture.radius + abs(aperture.shift))
        others = [number for number, _, _ in reach.others if number in points]
        if index in wide or any(_lies_beside(own, frames[number]) for number in others):
            floor = floor_planes.floor_surface(np.concatenate([points[n] for n in others]))
            line_of[shots[index]], reaches[index], setups[index] = index, reach, setup_over(floor)
    if not setups:
        return along, list(lines)

    removal = ArealRemoval(along.apply, Coverage(line_of, reaches), setups)
    survey = stream.survey
    loads = {i: Workload.of(setups[i], spreads, shots[i], survey.traces) for i in setups}
    sharing = min(load.sharing_shots() for load in loads.values())
    output = replace(
        along.survey, extra={**along.survey.extra, DISTANCE: Variable((), survey.unit)}
    )
    stage = replace(
        along,
        survey=output,
        apply=removal,
        resolved=_recorded(along, lines, setups),
        side=dict.fromkeys(along.side, output),
        takes=removal.takes,
        settings=removal.settings,
        cost=partial(_seconds, line_of, loads),
        leaves=("surface_multiples_removed",) if along.apply.output == "primaries" else (),
        block_gathers=max(min(sharing, _BLOCK_BYTES // survey.gather_bytes), 1),
        block_copies=0.5,
        fixed_bytes=max(load.peak_bytes() for load in loads.values()),
    )
    return stage, [one for index, one in enumerate(lines) if index not in setups]


def _lies_beside(line: LineSetup, other: tuple[complex, complex]) -> bool:
    """Return whether another line's frame runs along this one, and not on its track."""
    parallel = abs((other[1] / line.heading).imag) < 0.5
    return parallel and abs(((other[0] - line.origin) / line.heading).imag) > line.wavelength


def _seconds(line_of: Positions, loads: dict[int, Workload], positions: Positions) -> float:
    numbers, shots = np.unique(line_of[positions], return_counts=True)
    return sum(loads[n].seconds(count) for n, count in zip(numbers, shots, strict=True) if n >= 0)


def _floor_points(
    stream: Stream, one: CalibratedLine, predictor: Predictor, shots: Positions
) -> Floats:
    """Return the (shot, 2, 3) points of the sea floor under some of a line's shots."""
    floor, period = predictor.floor, predictor.period
    apart = _CONTROL_WAVELENGTHS * floor.water_velocity * period
    count = min(math.ceil(one.line.length / apart) + 1, len(shots))
    chosen = shots[np.linspace(0, len(shots) - 1, count).round().astype(int)]

    def measure() -> Floats:
        regions = [(slice(position, position + 1),) for position in chosen.tolist()]
        found = stream.map(partial(floor_planes.floor_points, floor, period), regions)
        return floor_planes.believed(np.array(found), period)

    return stream.remember(("srme floor", floor, period), chosen, measure)


def _time_power(stream: Stream, predictor: Predictor, shots: Positions, choices: Choices) -> float:
    """Return the power of time that undoes a gain.

    The 2-D trials choose one, but crossline dip can mislead them. So unless the user gave it,
    there must be another sign of a gain: in the data's history, or in how slowly it decays.
    """
    power = predictor.spectra.power
    if choices.power is None and power >= LINE_SOURCE:
        return 0.0
    if choices.power is None and "gained" not in state_of(stream.survey):
        middle = stream.gathers(shots[len(shots) // 2 :][:1])
        if _decay(middle, predictor) < _RAW_DECAY:
            return 0.0
    return power - POINT_SOURCE


def _decay(shot: Block, predictor: Predictor) -> float:
    """Return the power of time by which a shot's near traces change, from the sea floor down."""
    offset = np.where(shot.live[0], np.abs(shot.offset[0]), np.inf)
    near = np.argsort(offset)[: max(shot.live.sum() // 8, 1)]
    top = np.hypot(predictor.floor.times(shot)[0], offset[near[0]] / predictor.floor.water_velocity)
    below = np.flatnonzero(shot.time.values[: predictor.recorded] > top - predictor.period)
    windows = [window for window in np.array_split(below, 6) if len(window)]
    level = [np.abs(shot.amplitude[0][np.ix_(near, w)]).mean(dtype=float) for w in windows]
    time = [shot.time.values[window].mean() for window in windows]
    return float(np.polyfit(np.log(time), np.log(np.add(level, 1e-300)), 1)[0])


def _setup(
    predictor: Predictor,
    frame: tuple[complex, complex],
    power: float,
    choices: Choices,
    floor: Surface,
) -> LineSetup:
    spectra, period, water = predictor.spectra, predictor.period, predictor.floor.water_velocity
    top_frequency = spectra.bins / spectra.duration
    top = _SHALLOWEST * floor.values.min() - LEAD_PERIODS * period
    return LineSetup(
        *frame,
        floor=floor,
        floor_time=float(np.median(predictor.floor.nodes)),
        water=water,
        period=period,
        spectra=LegSpectra.of(spectra.time, top, top_frequency),
        scale=predictor.scale,
        spacing=choices.grid_spacing or _SPACING * water / top_frequency,
        aperture=choices.aperture,
        method=choices.method or "surface",
        depths=predictor.depths,
        power=power,
    )


def _recorded(
    along: Stage, lines: Sequence[CalibratedLine], setups: dict[int, LineSetup]
) -> dict[str, Any]:
    """Return the 2-D stage's record, with what the lines in 3-D do otherwise."""
    chosen = {
        lines[index].line.number: {
            "dimensions": 3,
            "flat_earth": False,
            "method": line.method,
            "time_power": line.power + POINT_SOURCE,
            "aperture": round(line.aperture_of(0j).radius, 1),
            "grid_spacing": round(line.spacing, 3),
        }
        for index, line in setups.items()
    }

    def updated(record: Any, changes: dict[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in record.items() if key != "subtracted"} | changes

    record = updated(along.resolved, [*chosen.values()][len(chosen) // 2])
    if "sail_lines" in record:
        record["sail_lines"] = [
            updated(one, chosen[one["line"]]) if one["line"] in chosen else one
            for one in record["sail_lines"]
        ]
    return record
