"""Snell traces (Ottolini, 1987): radial traces that bend with the velocity.

The Snell trace of ray parameter p joins the points where that one ray, reflected at each depth in
turn, comes back to the surface. In flat layers of interval velocity v, a step dT in zero-offset
time adds

    dt = dT / sqrt(1 - p^2 v^2)   and   dx = p v^2 dt.

It ends where p v reaches 1. In a constant velocity it is the straight radial trace x = p v^2 t.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.methods.radial.slices import Floats, Samples, Spread
from unecho.methods.velocity.field import VelocityField

_PAST_ANY_RECORD = 1000.0
"""A time in seconds, down to which the last velocity is continued."""
_SLOWEST = 0.5
"""No layer is slower than this share of the slowest stacking velocity."""


def moment_field(field: VelocityField) -> VelocityField:
    """The field of T v^2 from that of the stacking velocity v, under the same name.

    This is the integral of the squared interval velocity. Linear between picks, it gives the
    layers of Dix (1955). The first velocity holds above the picks and the last one below them.
    """
    times, moments = [], []
    for start, stop in zip(field.bounds[:-1], field.bounds[1:], strict=True):
        time, velocity = field.time[start:stop], field.values["velocity"][start:stop]
        times.append(np.concatenate([[0], time[time > 0], [_PAST_ANY_RECORD]]))
        moments.append(times[-1] * np.interp(times[-1], time, velocity) ** 2)
    bounds = np.cumsum([0, *map(len, times)])
    values = {"velocity": np.concatenate(moments)}
    return replace(field, time=np.concatenate(times), values=values, bounds=bounds)


@dataclass(frozen=True, eq=False)
class Layers:
    """Flat layers, each one sample thick in two-way time."""

    edges: Floats
    """Zero-offset times, from 0."""
    velocity: Floats

    @staticmethod
    def edges_for(time: TimeAxis) -> Floats:
        """A layer boundary at each sample, from time 0 to just past the end of the record."""
        return time.interval * np.arange(
            max(math.ceil(time.end / time.interval), 1) + 2, dtype=np.float64
        )

    @classmethod
    def of(cls, edges: Floats, moment: Floats) -> "Layers":
        """Dix's interval velocities, v^2 = d(moment) / dT, from `moment_field` at the edges."""
        moment = moment.astype(float)
        least = _SLOWEST**2 * (moment[1:] / edges[1:]).min()
        return cls(edges, np.sqrt(np.maximum(np.diff(moment) / np.diff(edges), least)))

    def rays(self, ray_parameter: Floats) -> tuple[Floats, Floats]:
        """Offset and time, as (ray, edge), of the reflection from each edge; NaN past critical."""
        sine = ray_parameter[:, None] * self.velocity
        step = np.diff(self.edges) / np.sqrt(np.where(np.abs(sine) < 1, 1 - sine**2, np.nan))
        offset, time = np.zeros((2, len(ray_parameter), len(self.edges)))
        np.cumsum(step * sine * self.velocity, axis=1, out=offset[:, 1:])
        np.cumsum(step, axis=1, out=time[:, 1:])
        return offset, time


def snell_paths(
    layers: Layers, ray_parameter: Floats, times: Floats, flatten: bool
) -> tuple[Floats, Floats]:
    """Offset and recorded time, as (ray, sample), of each sample of the Snell traces.

    `times` are recorded times, or with `flatten` the zero-offset times of the reflectors.
    """
    paths = np.empty((2, len(ray_parameter), len(times)))
    for ray, (offset, time) in enumerate(zip(*layers.rays(ray_parameter), strict=True)):
        reached = np.isfinite(time)
        along = (layers.edges if flatten else time)[reached]
        for path, values in zip(paths, (offset, time), strict=True):
            path[ray] = np.interp(times, along, values[reached], np.nan, np.nan)
    return paths[0], paths[1]


def snell_traces(
    spread: Spread, time: TimeAxis, ray_parameter: Floats, paths: tuple[Floats, Floats]
) -> Samples:
    """A gather along `snell_paths`, and 0 off its spread.

    Traces are joined along the hyperbola whose slope is the ray parameter, as the reflection's is.
    """
    offset, recorded = paths
    reach = spread.spacing / 2
    on_spread = (offset >= spread.offset[0] - reach) & (offset <= spread.offset[-1] + reach)
    slowness_squared = ray_parameter[:, None] * recorded / np.where(offset == 0, np.inf, offset)
    return spread.along_moveout(
        time, np.where(on_spread, offset, np.nan), recorded, slowness_squared
    )
