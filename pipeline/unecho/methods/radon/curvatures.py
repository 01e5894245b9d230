"""The curvatures that are modelled, their sampling, and their labels."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PositiveFloat, model_validator

from unecho.core.errors import InputError, warn
from unecho.core.survey import Axis, Survey
from unecho.methods.radon.curve_parameters import (
    FocusOptions,
    choose_focus,
    first_arrivals,
    make_curve,
)
from unecho.methods.radon.curves import Hyperbolic, Linear, Parabolic, Stretched
from unecho.methods.radon.definition import Curve, Transform, curvature_step
from unecho.methods.radon.sample import SurveySample
from unecho.methods.ranges import RISES

MOST_CURVATURES = 8192
"""A usual range has a few hundred, so more than this is taken for a mistake in the parameters."""
ROW_STEP = 4
"""Automatic ranges change by this many curvatures at a time, so that gathers share operators."""
_SLOWEST, _FASTEST, _UNLIMITED = 1300.0, 8000.0, 1e6
"""The ends of a default range of velocities, in m/s: from below water's to above any sediment's
or salt's. The linear curve reaches events that are flat."""


MoveoutRange = Annotated[tuple[float, float], RISES]


class CurveOptions(FocusOptions):
    moveout_ms: MoveoutRange | None = None
    """The least and greatest moveout to model, in ms at `reference_offset`. It should hold the
    primaries and every multiple. By default it comes from the data and the NMO velocities."""
    velocity_range: Annotated[tuple[PositiveFloat, PositiveFloat], RISES] | None = None
    """For gathers without NMO, the slowest and fastest velocity to model. They are stacking
    velocities, or apparent ones for the `linear` curve."""
    moveout_step_ms: PositiveFloat | None = None
    """The greatest spacing of the moveouts; by default the widest that does not alias."""
    reference_offset: PositiveFloat | None = None
    """The offset at which moveouts are measured; by default the survey's farthest."""

    @model_validator(mode="after")
    def _check_moveout(self) -> Self:
        if self.moveout_ms and self.velocity_range:
            raise ValueError("moveout_ms and velocity_range each say what to model: give only one")
        return self


def _velocity_range(
    options: CurveOptions, survey: Survey, named: Sequence[float]
) -> tuple[float, float] | None:
    """The slowest and fastest velocity to model, or None if the range is one of moveouts."""
    linear = options.curve == "linear"
    if options.velocity_range or options.moveout_ms or not (named or linear):
        return options.velocity_range
    metre = 1 / survey.unit_in_metres
    slowest = min([_SLOWEST * metre, *(0.8 * speed for speed in named)])
    fastest = max([_FASTEST * metre, *(1.25 * speed for speed in named)])
    return round(slowest, 1), _UNLIMITED if linear else round(fastest, 1)


def choose_transform(
    options: CurveOptions,
    sample: SurveySample,
    band: tuple[float, float],
    named: Sequence[float] = (),
    *,
    warns: bool = True,
) -> tuple[Transform, dict[str, Any]]:
    """Return a survey's transform and what was chosen. It holds the `named` velocities."""
    survey, max_frequency = sample.stream.survey, band[1]
    reference = options.reference_offset or survey.farthest_offset
    focus = choose_focus(options, sample, reference, max_frequency)
    velocities = _velocity_range(options, survey, named)
    resolved: dict[str, Any] = {"reference_offset": reference, **focus}
    intercept = focus.get("focus_ms", 500 * (survey.time.start + survey.time.end)) / 1000
    curve: Curve
    if options.curve == "hyperbolic":
        curve = Hyperbolic(reference, velocities is not None, intercept)
    else:
        # On a spread with no positive offset, a positive moveout is still a later far trace.
        backwards = options.curve == "linear" and survey.offset_range[1] <= 0
        curve = make_curve(options.curve, -reference if backwards else reference, focus)
    step = options.moveout_step_ms or round(1000 * _safe_step(curve, sample, max_frequency), 9)
    if velocities:
        resolved["velocity_range"] = list(velocities)
        first, last = _velocity_ends(curve, velocities, survey)
    else:
        if not (moveouts := options.moveout_ms):
            # Whole steps from zero, so that a slightly different range has the same curvatures.
            least, greatest = np.divide(sample.moveout_ms(Parabolic(reference)), ROW_STEP * step)
            rows = math.floor(least), math.ceil(greatest)
            moveouts = round(ROW_STEP * step * rows[0], 9), round(ROW_STEP * step * rows[1], 9)
        resolved["moveout_ms"] = list(moveouts)
        first, last = curve.of_moveout(np.array(moveouts) / 1000, intercept).tolist()
        if warns and isinstance(curve, Stretched):
            reached = 1000 * float(curve.delays(np.array([reference]), np.array([last]))[0, 0])
            if moveouts[1] > 0 and reached < 0.95 * moveouts[1]:
                warn(
                    f"{survey.name}: curve {options.curve} turns back at a moveout of "
                    f"{reached:.0f} ms, and the range reaches {moveouts[1]:.0f} ms, so steeper "
                    "events are not modelled. Use curve: shifted_hyperbola or anisotropic, or "
                    "lower heterogeneity."
                )
    count = math.ceil(1000 * (last - first) / step - 1e-5) + 1
    if count > MOST_CURVATURES:
        raise InputError(
            f"{survey.name}: the moveouts span {1000 * (last - first):.6g} ms at offset "
            f"{reference:g} in steps of {step:g} ms. That is {count} curvatures, and at most "
            f"{MOST_CURVATURES} are allowed. Narrow "
            f"{'velocity_range' if velocities else 'moveout_ms'}, lower max_frequency, or "
            "raise moveout_step_ms."
        )
    transform = Transform(curve, first, last, max(count, 2), survey.time, band)
    return transform, resolved | {"moveout_step_ms": step}


def panel_axis(transform: Transform, survey: Survey, by_velocity: bool) -> Axis:
    """The labels of a panel's curvatures: moveouts, or slownesses where they are natural."""
    curve, values = transform.curve, transform.curvatures
    far, unit = abs(curve.reference_offset), f"s/{survey.unit or 'm'}"
    if isinstance(curve, Linear) or (isinstance(curve, Hyperbolic) and curve.by_velocity):
        return Axis("slowness", np.round(values / far, 15), unit)
    if isinstance(curve, Stretched):
        if by_velocity:
            return Axis("slowness", np.sqrt(2 * curve.focus_time * values) / far, unit)
        values = curve.delays(np.array([far]), values)[0]
    return Axis("moveout", np.round(values, 12), "s")


def _velocity_ends(
    curve: Curve, velocities: tuple[float, float], survey: Survey
) -> tuple[float, float]:
    if "nmo_velocity" in survey.extra and not isinstance(curve, Linear):
        raise InputError(
            f"{survey.name}: these gathers have had NMO, so events no longer follow their "
            "velocities. Give moveouts (moveout_ms, cut_ms), or put this step before `nmo`."
        )
    intercepts = np.array([[max(survey.time.start, 0)], [survey.time.end]])
    corners = curve.of_slowness(1 / np.array(velocities), intercepts)
    least, greatest = survey.offset_range
    both_ways = isinstance(curve, Linear) and least < 0 < greatest
    return float(-corners.max() if both_ways else corners.min()), float(corners.max())


def _safe_step(curve: Curve, sample: SurveySample, frequency: float) -> float:
    """The widest curvature step that does not alias, in seconds."""
    shape = curve.shape(sample.spread)
    if shape is None:
        shape = Parabolic(curve.reference_offset).shape(sample.spread)
    if isinstance(curve, Stretched):
        # A frequency f at time t becomes f T / t, and far traces hold nothing early.
        offset, first = first_arrivals(sample)
        weight = (offset / np.abs(offset).max()) ** 2 / np.maximum(first, curve.earliest)
        frequency *= curve.focus_time * float(weight.max())
    return curvature_step(shape, frequency)
