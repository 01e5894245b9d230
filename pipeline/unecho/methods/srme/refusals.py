"""The surveys that `srme` refuses, judged from their history and a sample of their shots."""

import math
from dataclasses import replace

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.state import State
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.methods.measures import dominant_period
from unecho.methods.sea_floor.picking import usual_water_velocity
from unecho.methods.sea_floor.reflection import first_reflection
from unecho.methods.srme.streamers import LEAST_TRACES

_SAMPLES = 7
"""Places along the survey at which three shots in a row are read."""
_LEVEL_PERIODS, _LEVELLED = 14, 1.8
"""A trace has had AGC if the rms of its windows of so many periods is within this factor."""

REFUSED_STATES: dict[State, str] = {
    "flattened": "srme needs the times as they were recorded. Put srme before `nmo`.",
    "levelled": "srme needs the amplitudes as they were recorded. Put srme before `gain`, or undo "
    "the AGC with `inverse_gain`.",
}


def refuse_unsuitable(stream: Stream, *, check_data: bool) -> None:
    """Raise `InputError` unless the gathers are raw shots from towed streamers, or stand alone."""
    survey = stream.survey
    gathers = int(np.count_nonzero(survey.counts))
    if "shot" not in survey.grid and gathers > 1 and "source_x" in survey.extra:
        raise InputError(
            f"{survey.name}: srme works on shot gathers, and these are gathered by "
            f"{' and '.join(survey.grid)}. Give input.gather: shot, or put `sort: shot` before it."
        )
    samples = _sample_shots(stream)
    _refuse_sea_bed(survey, samples)
    _refuse_fixed_receivers(survey, samples)
    if check_data:
        _refuse_flattened(survey, samples, usual_water_velocity(survey))
        _refuse_levelled(survey, samples)


def _sample_shots(stream: Stream) -> list[Block]:
    """Runs of three gathers, spread through the survey."""
    survey = stream.survey
    length = 3 if "shot" in survey.grid else 1
    regions = [
        (*region[:-1], slice(start, min(start + length, survey.shape[-1])))
        for region in survey.sample(_SAMPLES if survey.gather_bytes < 8e6 else 3)
        for start in [max(min(region[-1].start, survey.shape[-1] - length), 0)]
    ]
    return stream.map(replace, regions)


def _median(samples: list[Block], column: str) -> float:
    values = np.concatenate([block.column(column)[block.live] for block in samples])
    return float(np.median(np.nan_to_num(values))) if len(values) else 0.0


def _refuse_sea_bed(survey: Survey, samples: list[Block]) -> None:
    depth, water = (_median(samples, f"receiver_{name}") for name in ("depth", "water_depth"))
    if water > 0 and depth >= 0.9 * water:
        raise InputError(
            f"{survey.name}: the receivers lie {depth:g} deep in {water:g} of water, so these "
            "are sea-bed receivers, and srme needs towed streamers. Use `demultiple` instead."
        )


def _refuse_fixed_receivers(survey: Survey, samples: list[Block]) -> None:
    """A cable's two ends follow the source, and those of a spread on the ground do not."""
    fixed = []
    for block in samples:
        present = np.isfinite(block.offset)
        if len(block) > 1 and present[0].any() and present[-1].any():
            x, y, receiver_x, receiver_y = (
                np.diff([np.median(block.column(f"{end}_{axis}")[i, present[i]]) for i in (0, -1)])
                for end in ("source", "receiver")
                for axis in "xy"
            )
            known = np.nan_to_num(block.column("receiver_x")).any()
            fixed += [known and np.hypot(receiver_x, receiver_y)[0] < 0.1 * np.hypot(x, y)[0]]
    if 2 * sum(fixed) > len(fixed):
        raise InputError(
            f"{survey.name}: the receivers stay in place while the source moves, as on land or "
            "with sea-bed receivers, and srme needs towed streamers. Use `demultiple` instead."
        )


def _refuse_flattened(survey: Survey, samples: list[Block], water_velocity: float) -> None:
    """Refuse gathers whose sea floor is flat, as another program's NMO leaves it."""
    flat = []
    for block in samples:
        if (live := block.live[0]).sum() >= LEAST_TRACES:
            traces, offset = block.amplitude[0, live], block.offset[0, live]
            curved, level = (
                first_reflection(traces, offset, block.time, velocity, "shot" in block.keys)
                for velocity in (water_velocity, math.inf)
            )
            fit = curved.semblance if curved and curved.fits else 0
            flat.append(bool(level and level.fits and level.semblance > fit + 0.1))
    if 2 * sum(flat) > len(flat):
        raise InputError(
            f"{survey.name}: the sea floor's reflection is flat, so these gathers have had NMO, "
            "and srme needs the times as they were recorded. Start from the data before NMO, "
            "or, if this is such data, set srme.check_data: false."
        )


def _refuse_levelled(survey: Survey, samples: list[Block]) -> None:
    """Refuse traces that are equally strong at all times, as another program's AGC leaves them."""
    spreads = []
    for block in samples:
        nearest = np.argsort(np.abs(block.offset[block.live]))[:12]
        for trace in block.amplitude[block.live][nearest]:
            trace = np.trim_zeros(trace).astype(float)
            period = dominant_period(trace) if len(trace) else math.inf
            if (windows := min(int(len(trace) / (_LEVEL_PERIODS * period)), 12)) >= 3:
                rms = [np.sqrt(np.mean(part**2)) for part in np.array_split(trace, windows)]
                spreads.append(max(rms) / max(min(rms), 1e-300))
    if spreads and np.median(spreads) < _LEVELLED:
        raise InputError(
            f"{survey.name}: the traces are as strong at one time as at another, as after AGC, and "
            "srme needs the amplitudes as they were recorded. Start from the data before AGC, "
            "or, if this is such data, set srme.check_data: false."
        )
