"""Velocity functions that agree with their neighbours, along a line or across a 3-D grid."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from unecho.methods.velocity.picking.doubts import Doubt, find_doubts
from unecho.methods.velocity.picking.events import Array, Events
from unecho.methods.velocity.picking.trend import (
    Prior,
    Trend,
    VelocityFunction,
    VelocityLimits,
    follow_primaries,
)

_OUTLIER = 0.03
"""A function that differs from its neighbours by this share counts a quarter in the smoothing."""
_SMOOTHING = 1.0
"""Standard deviation of the smoothing, in spacings between analyses."""
_NEGLIGIBLE = 0.002
"""A pick is left out if the function changes by less than this share without it."""


@dataclass(frozen=True, eq=False)
class PickedFunction(VelocityFunction):
    doubts: list[Doubt]


def pick_functions(
    events: Sequence[Events],
    places: Array,
    limits: VelocityLimits,
    guides: Sequence[VelocityFunction | None],
) -> list[PickedFunction | None]:
    """A function for each analysis, or None where there is nothing to follow.

    `places` is (analysis, axis), in units of the spacing between analyses. Each trend is followed
    twice: on its own, and then leaning towards the median of its neighbours, which brings back
    one that strayed. It is then averaged with the neighbours, each counting at the times where
    it has events.
    """
    priors = [
        partial(_in_corridor, guide, limits.guide_tolerance) if guide else None for guide in guides
    ]
    first = {i: follow_primaries(events[i], limits, priors[i]) for i in _with_near_offsets(events)}
    trends = {i: trend for i, trend in first.items() if trend is not None}
    picked = np.array(list(trends), np.intp)
    count = 7 if places.shape[1] == 1 else 13
    nearest = {i: picked[_nearest(places[picked] - places[i], count)] for i in trends}

    if len(trends) > 2:
        time, again = np.linspace(0, limits.end, 200), {}
        for i, around in nearest.items():
            consensus = VelocityFunction(time, _weighted_median(*_sampled(trends, around, time)))
            prior = partial(_near_neighbours, consensus, priors[i])
            again[i] = follow_primaries(events[i], limits, prior) or trends[i]
        trends = again

    functions: list[PickedFunction | None] = [None] * len(events)
    for i, around in nearest.items():
        time = np.concatenate([trends[j].time for j in around])
        if guide := guides[i]:
            time = np.r_[time, guide.time]
        time = np.unique(np.round(time / limits.time_step)) * limits.time_step
        behind = np.concatenate([trends[j].picked for j in around])
        velocity = _local_fit(places[around] - places[i], *_sampled(trends, around, time))
        if guide:
            velocity = _continued(time, velocity, guide, behind.min(), behind.max())
        velocity = _physical(time, velocity, limits)
        if guide:
            allowed = max(limits.guide_tolerance - 1.5 * _NEGLIGIBLE, 0) * guide.at(time)
            velocity = np.clip(velocity, guide.at(time) - allowed, guide.at(time) + allowed)
        function = _thinned(time, velocity)
        doubts = find_doubts(function, trends[i], behind, limits, guide)
        functions[i] = PickedFunction(function.time, function.velocity, doubts)
    return functions


def _with_near_offsets(events: Sequence[Events]) -> list[int]:
    """Far offsets alone, as at a line's start, miss shallow events and give high velocities."""
    spans = {i: (e.nearest[0], e.reach.max()) for i, e in enumerate(events) if len(e)}
    closest = min((near for near, _ in spans.values()), default=0)
    farthest = max((far for _, far in spans.values()), default=0)
    return [i for i, (near, _) in spans.items() if near - closest <= 0.3 * (farthest - closest)]


def _in_corridor(guide: VelocityFunction, tolerance: float, time: Array, velocity: Array) -> Array:
    away = np.abs(velocity / guide.at(time) - 1) / tolerance
    return np.where(away <= 1, 1 - 0.5 * away**2, 0)


def _near_neighbours(
    consensus: VelocityFunction, prior: Prior | None, time: Array, velocity: Array
) -> Array:
    away = np.log(velocity / consensus.at(time)) / 0.08
    return (0.05 + 0.95 / (1 + away**4)) * (1 if prior is None else prior(time, velocity))


def _nearest(apart: Array, count: int) -> NDArray[np.intp]:
    return np.argsort((apart**2).sum(axis=1), kind="stable")[:count]


def _sampled(
    trends: dict[int, Trend], chosen: NDArray[np.intp], time: Array
) -> tuple[Array, Array]:
    """Velocities and their weights, as (trend, time)."""
    velocity = np.array([trends[i].at(time) for i in chosen])
    return velocity, np.array([trends[i].support(time) for i in chosen])


def _weighted_median(values: Array, weight: Array) -> Array:
    """Of each column."""
    order = np.argsort(values, axis=0)
    total = np.take_along_axis(weight, order, axis=0).cumsum(axis=0)
    middle = (total >= total[-1] / 2).argmax(axis=0)
    return np.take_along_axis(values, order, axis=0)[middle, np.arange(values.shape[1])]


def _local_fit(apart: Array, velocity: Array, weight: Array) -> Array:
    """At each time, the value here of a robust, distance-weighted plane through the neighbours."""
    logarithm = np.log(velocity)
    closeness = weight * (np.exp(-0.5 * (apart**2).sum(axis=1) / _SMOOTHING**2) + 1e-6)[:, None]
    design = np.c_[np.ones(len(apart)), apart]
    # A little damping of the slopes keeps the plane from swinging at the edge of the survey.
    damping = np.diag([0.0] + [0.05] * apart.shape[1])
    fit = np.broadcast_to(_weighted_median(logarithm, closeness), logarithm.shape)
    for _ in range(3):
        trust = closeness / (1 + ((logarithm - fit) / _OUTLIER) ** 2) ** 2
        trust /= trust.sum(axis=0)
        normal = np.einsum("nt,ni,nj->tij", trust, design, design) + damping
        moments = np.einsum("nt,ni->ti", trust * logarithm, design)
        plane = np.linalg.solve(normal, moments[..., None])[..., 0]
        fit = design @ plane.T
    return np.exp(plane[:, 0])


def _continued(
    time: Array, velocity: Array, guide: VelocityFunction, first: float, last: float
) -> Array:
    """Above the first event and below the last, the guide's shape."""
    return guide.at(time) * np.interp(np.clip(time, first, last), time, velocity / guide.at(time))


def _physical(time: Array, velocity: Array, limits: VelocityLimits) -> Array:
    """The function, changed from the top down as little as keeps its layers within the limits."""
    result = np.clip(velocity, limits.slowest, limits.fastest)
    for i in range(1, len(time)):
        above, gap = time[i - 1] * result[i - 1] ** 2, time[i] - time[i - 1]
        layer = (time[i] * result[i] ** 2 - above) / gap
        layer = min(max(layer, limits.slowest_under(result[i - 1]) ** 2), limits.fastest**2)
        result[i] = np.sqrt((above + layer * gap) / time[i])
    return result


def _thinned(time: Array, velocity: Array) -> VelocityFunction:
    """Few enough picks to edit: the one that is most missed is added until none is."""
    kept = [0, len(time) - 1]
    while (error := np.abs(np.interp(time, time[kept], velocity[kept]) / velocity - 1)).max() > (
        _NEGLIGIBLE
    ):
        kept = sorted([*kept, int(error.argmax())])
    return VelocityFunction(time[kept], velocity[kept])
