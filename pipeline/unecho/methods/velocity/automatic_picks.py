"""Automatic stacking velocities for a survey."""

import math
import zlib
from collections.abc import Sequence
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.positions import name_at
from unecho.core.stream import Stream
from unecho.core.survey import FOOT, Survey
from unecho.formats.velocity import Picks, picks_csv
from unecho.methods.velocity.picking.events import Events, find_events, look_flat
from unecho.methods.velocity.picking.lateral import PickedFunction, pick_functions
from unecho.methods.velocity.picking.trend import VelocityFunction, VelocityLimits, follow_primaries
from unecho.methods.velocity.supergathers import Analyses, SupergatherOptions, merged
from unecho.methods.velocity.velocity_parameter import SurveyVelocity, Velocity, survey_velocity

_SLOWEST, _FASTEST = 1200.0, 7000.0
_GATHERS_EACH = {1: 60, 2: 400}
"""Gathers to an analysis, on a line and on a 3-D grid."""
_FEWEST, _MOST = 12, 1000
_CHECK = "Check them on a semblance plot, and give a `guide` or edit the picks."
_DOUBTS = {
    "falling": ("the picked velocity falls with time", f"The picks may follow multiples. {_CHECK}"),
    "refractions": (
        "many picks rest on the far traces alone",
        f"They may follow refractions. {_CHECK}",
    ),
    "no picks": (
        "no primary was found for a long time",
        f"The velocities there are interpolated or extrapolated. {_CHECK}",
    ),
    "range": (
        "the interval velocity is at the edge of its range, {0.slowest:.0f} to {0.fastest:.0f},",
        "Widen velocity_range, or check the offsets and their unit with `unecho info`.",
    ),
    "guide": (
        "the picks are held at the edge of the guide's tolerance, {0.guide_tolerance:.0%},",
        "Check the guide, or raise guide_tolerance.",
    ),
}


class PickingOptions(SupergatherOptions):
    """How velocities are picked."""

    guide: Velocity | None = None
    """A rough velocity, in any form that `nmo` takes. Only events near it are followed, and
    the picks stay near it."""
    guide_tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.15
    """How far picks may stray from the guide, as a fraction of it."""
    velocity_range: tuple[PositiveFloat, PositiveFloat] | None = None
    """Slowest and fastest interval velocity, in the survey's unit. By default 1200 to 7000 m/s,
    or wider to hold the guide."""

    @model_validator(mode="after")
    def _range_ascends(self) -> Self:
        if self.velocity_range and not 30 <= self.velocity_range[0] < self.velocity_range[1]:
            raise ValueError("velocity_range is [slowest, fastest], in m/s or ft/s: [1400, 5500]")
        return self

    def pick(self, stream: Stream) -> Picks:
        """Find events on the workers, a supergather at a time, and join them into functions."""
        survey = stream.survey
        guide = None if self.guide is None else survey_velocity(self.guide, survey)
        analyses = self._occupied(stream)
        places = np.argwhere(analyses.traces > 0)
        regions = [analyses.windows.region(at) for at in np.flatnonzero(analyses.traces > 0)]
        slowest = self._limits(survey, survey.unit, guide).slowest
        found = stream.map(partial(_analyse, slowest, guide), regions)
        events, guides = [events for events, _ in found], [function for _, function in found]
        limits = self._limits(survey, survey.unit or _likely_unit(events, survey), guide)
        if look_flat(events, limits.fastest):
            raise InputError(
                f"{survey.name}: the events are flat, so the gathers seem to have had NMO already, "
                "and there is no moveout to pick. Pick on gathers without NMO, or put "
                "`inverse_nmo` first. If they are raw, check the offsets with `unecho info`."
            )

        functions = pick_functions(events, places.astype(float), limits, guides)
        picked = [(at, f) for at, f in zip(places, functions, strict=True) if f is not None]
        if not picked:
            raise InputError(
                f"{survey.name}: no reflections were found to pick between {limits.slowest:.0f} "
                f"and {limits.fastest:.0f} {survey.unit or 'm'}/s{' near the guide' * bool(guide)}."
                " Check the offsets and the unit with `unecho info`, widen velocity_range or "
                "supergather, or give a velocity file."
            )
        if len(picked) < len(places) / 3:
            warn(
                f"{survey.name}: only {len(picked)} of {len(places)} velocity analyses found "
                "reflections. Check the picks on a semblance plot, or widen supergather."
            )
        labels = list(analyses.grid.values())
        _warn_of_doubts(survey, [(name_at(analyses.grid, at), f) for at, f in picked], limits)
        rows = [
            (*(along[i] for along, i in zip(labels, at, strict=True)), time, velocity)
            for at, function in picked
            for time, velocity in zip(function.time, function.velocity, strict=True)
        ]
        table = np.array(rows, float)
        return Picks(
            f"the picks from {survey.name}",
            tuple(survey.grid),
            table[:, :-2],
            table[:, -2].round(9),
            {"velocity": table[:, -1].round(1)},
            survey.unit,
        )

    def _occupied(self, stream: Stream) -> Analyses:
        """Analyses of which one at least has traces, as a regular grid of them may not."""
        survey = stream.survey
        each = _GATHERS_EACH[len(survey.grid)]
        about = int(np.clip(math.prod(survey.shape) // each, _FEWEST, _MOST))
        analyses = self.analyses(stream, about)
        if analyses.traces.any() or self.at is not None:
            return analyses
        regions = survey.sample(_FEWEST)
        at = {
            name: [int(labels[region[axis].start]) for region in regions]
            for axis, (name, labels) in enumerate(survey.grid.items())
        }
        return SupergatherOptions(at=at, supergather=self.supergather).analyses(stream, about)

    def _limits(
        self, survey: Survey, unit: str | None, guide: SurveyVelocity | None
    ) -> VelocityLimits:
        scale = 1 / FOOT if unit == "ft" else 1
        slowest, fastest = _SLOWEST * scale, _FASTEST * scale
        if guide is not None:
            slowest = min(slowest, guide.slowest * (1 - self.guide_tolerance))
            fastest = max(fastest, guide.fastest * (1 + self.guide_tolerance))
        slowest, fastest = self.velocity_range or (slowest, fastest)
        time = survey.time
        return VelocityLimits(slowest, fastest, time.end, self.guide_tolerance, time.interval / 4)


def describe(picks: Picks) -> dict[str, Any]:
    """For a step's history. The checksum keeps blocks made with other picks from being reused."""
    return {"picked": picks.summary(), "checksum": f"{zlib.crc32(picks_csv(picks).encode()):08x}"}


def _warn_of_doubts(
    survey: Survey, functions: Sequence[tuple[str, PickedFunction]], limits: VelocityLimits
) -> None:
    """One warning for each kind of doubt, with the places where it lasts longest."""
    speed = f"{survey.unit}/s" if survey.unit else "a second"
    for kind, (finding, cure) in _DOUBTS.items():
        found = [(place, f, d) for place, f in functions for d in f.doubts if d.kind == kind]
        found.sort(key=lambda entry: entry[2].start - entry[2].end)
        places = "; ".join(
            f"{place}, {doubt.start:.2f} to {doubt.end:.2f} s "
            f"({{:.0f}} to {{:.0f}} {speed})".format(*f.at(np.array([doubt.start, doubt.end])))
            for place, f, doubt in found[:3]
        )
        if found:
            warn(
                f"{survey.name}: {finding.format(limits)} in {len(found)} of {len(functions)} "
                f"velocity analyses: {places}{'; and others' * (len(found) > 3)}. {cure}"
            )


def _likely_unit(events: list[Events], survey: Survey) -> str:
    """Feet, if the shallowest reflections are too fast for metres a second."""
    either = VelocityLimits(_SLOWEST, _FASTEST / FOOT, survey.time.end)
    trends = (follow_primaries(found, either) for found in events[:: len(events) // 9 + 1])
    tops = [trend.velocity[0] for trend in trends if trend and trend.weight.sum() > 1]
    return "ft" if tops and np.median(tops) > 1400 / FOOT else "m"


def _analyse(
    slowest: float, guide: SurveyVelocity | None, block: Block
) -> tuple[Events, VelocityFunction | None]:
    """Return the events in a supergather, and the guide's function there."""
    time, live = block.time, block.live.any(axis=1)
    events = find_events(*merged(block), time.start, time.interval, slowest)
    if guide is None or not live.any():
        return events, None
    times = np.linspace(0, time.end, 200)
    velocity = guide.per_gather(block, times)["velocity"][live]
    return events, VelocityFunction(times, velocity.mean(0, float))
