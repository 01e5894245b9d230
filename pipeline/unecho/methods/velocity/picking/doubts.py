"""The signs that a picked function is wrong, each with the times at which it shows."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from unecho.methods.velocity.picking.events import Array
from unecho.methods.velocity.picking.trend import Trend, VelocityFunction, VelocityLimits

Kind = Literal["falling", "no picks", "range", "guide", "refractions"]

_FALL = 0.06
"""Of the fastest velocity above. Slow zones in rock seldom take more from a stacking velocity."""
_GAP_PERIODS, _GAP_SHARE = 25, 0.35
"""A stretch with no pick is long if it exceeds so many periods and this share of the record."""
_EDGE, _EDGE_PERIODS = 0.01, 8
"""A function is at a limit if it stays this near to it for so many periods."""
_LEAST_NEAR_SHARE = 0.25
"""`Events.near_share` is about 1 for reflections, and about 0 for refractions."""


@dataclass(frozen=True)
class Doubt:
    kind: Kind
    start: float
    end: float
    """In seconds."""


def find_doubts(
    function: VelocityFunction,
    own: Trend,
    picked: Array,
    limits: VelocityLimits,
    guide: VelocityFunction | None,
) -> list[Doubt]:
    """At most one of each kind. `picked` holds the times of all the events behind `function`."""
    time = np.linspace(0, limits.end, 400)
    velocity, doubts = function.at(time), []
    among_picks = (time > picked.min()) & (time <= picked.max())

    drop = 1 - velocity / np.maximum.accumulate(velocity)
    if drop[among_picks].max(initial=0) > _FALL:
        lowest = int(np.argmax(drop * among_picks))
        doubts.append(Doubt("falling", time[np.flatnonzero(drop[:lowest] == 0)[-1]], time[lowest]))

    times = np.r_[np.sort(picked), limits.end]
    gap = int(np.diff(times).argmax())
    long = max(_GAP_PERIODS * own.period, _GAP_SHARE * limits.end)
    if guide is None and times[gap + 1] - times[gap] > long:
        doubts.append(Doubt("no picks", times[gap], times[gap + 1]))

    interval = np.sqrt(np.maximum(np.gradient(time * velocity**2, time), 0))
    at_limit = (interval < (1 + _EDGE) * limits.slowest) | (interval > (1 - _EDGE) * limits.fastest)
    held: dict[Kind, Array] = {"range": time[at_limit & (time > picked.min())]}
    if guide is not None:
        away = np.abs(velocity / guide.at(time) - 1)
        held["guide"] = time[among_picks & (away > limits.guide_tolerance - _EDGE)]
    for kind, found in held.items():
        if len(found) * time[1] > _EDGE_PERIODS * own.period:
            doubts.append(Doubt(kind, found[0], found[-1]))

    far_only = own.near_share < _LEAST_NEAR_SHARE
    if own.weight[far_only].sum() > 0.3 * own.weight.sum():
        doubts.append(Doubt("refractions", own.picked[far_only][0], own.picked[far_only][-1]))
    return doubts
