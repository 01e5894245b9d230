"""The up- and downgoing fields of a walk-away VSP, separated on a supergather (Henley, 2000).

One shot has too few levels to filter across. So the traces of several are put side by side, by
source offset and then by depth, at pseudo-offsets one apart. Moveout for the offset and the depth
lines one field up across them all, and a radial dip filter in its low-pass mode draws that out.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from unecho.core.survey import TimeAxis
from unecho.methods.interpolation import resample
from unecho.methods.measures import dominant_period
from unecho.methods.radial.filters import RadialPass
from unecho.methods.radial.slices import Floats, Samples
from unecho.methods.radial.snell import Layers

_SAMPLES_PER_TRACE = 0.5
"""The linear moveout that gives the aligned field a dip for the filter to follow."""
_RAYS = 400
"""Ray parameters among which each arrival is sought."""
_EVENT_SPACING = 0.5
"""Periods between the events whose times are traced. The moveout between them is interpolated."""
_WAVELET = 2.5
"""For this many periods after the direct arrival a trace is shifted whole, and not stretched."""

Wavefield = Literal["downgoing", "upgoing", "converted"]


def separate(
    traces: Samples,
    offset: Floats,
    depth: Floats,
    time: TimeAxis,
    layers: Layers,
    mix: int,
    vp_vs: Mapping[float, float] | None = None,
) -> dict[Wavefield, Samples]:
    """The fields of a supergather, each as (trace, time) like `traces`.

    `offset` is from each trace's source to the well, and `depth` is its receiver's. A field must
    stay aligned for about `mix` traces to pass the filter. With `vp_vs`, the ratio of P to S
    velocity by depth, waves that turn from P to S on reflection are a third field.
    Each field is estimated, twice over, from what the estimates of the others leave.
    """
    period = min(dominant_period(traces), time.count / 4) * time.interval
    alignments = {
        field: _Alignment.of(arrivals, time, mix, period)
        for field, arrivals in _arrivals(np.abs(offset), depth, layers, vp_vs, period).items()
    }
    fields, left = dict.fromkeys(alignments, np.zeros_like(traces)), traces
    for _ in range(2):
        for field, alignment in alignments.items():
            left = left + fields[field]
            fields[field] = alignment.enhance(left)
            left = left - fields[field]
    return fields


def _arrivals(
    offset: Floats,
    depth: Floats,
    layers: Layers,
    vp_vs: Mapping[float, float] | None,
    period: float,
) -> dict[Wavefield, Floats]:
    """Ray-traced times in seconds, as (trace, event), of each field's events.

    By Fermat's principle a ray's time is the greatest value of p x + tau(p), where tau is the
    intercept time of its path. With P(z) and S(z) the one-way intercept times from the surface to
    the depth z, a receiver at r and a reflector at z, tau is

        downgoing:  P(r), and a further path in the top layer, as surface multiples have
        upgoing:    2 P(z) - P(r)
        converted:  P(z) + S(z) - S(r)
    """
    step = np.diff(layers.edges) / 2
    below = np.concatenate([[0], np.cumsum(step * layers.velocity)])
    p = np.linspace(0, 1 / layers.velocity[below[:-1] <= depth.min()].max(), _RAYS)[:, None]
    every = max(1, round(_EVENT_SPACING * period / layers.edges[1]))
    reflectors = slice(min(np.searchsorted(below, depth.max()), len(step)), None, every)

    def cosines(velocity: Floats) -> Floats:
        square = 1 - (p * velocity) ** 2
        return np.sqrt(np.where(square > 0, square, np.nan))

    def intercepts(slower: Floats | float) -> tuple[Floats, Floats]:
        """To each receiver and to each reflector, for a wave this many times slower than P."""
        tau = np.cumsum(slower * step * cosines(layers.velocity / slower), axis=1)
        tau = np.pad(tau, ((0, 0), (1, 0)))
        return np.array([np.interp(depth, below, row) for row in tau]), tau[:, reflectors]

    def times(of_trace: Floats, of_event: Floats) -> Floats:
        rays = (p * offset + of_trace).T
        return np.array([np.nanmax(ray[:, None] + of_event, axis=0) for ray in rays])

    delays = layers.edges[::every]
    unstretched = np.minimum(delays, _WAVELET * period)
    detours = unstretched + (delays - unstretched) * cosines(layers.velocity[:1])
    p_receiver, p_reflector = intercepts(1)
    arrivals: dict[Wavefield, Floats] = {
        "downgoing": times(p_receiver, detours),
        "upgoing": times(-p_receiver, 2 * p_reflector),
    }
    if vp_vs:
        ratio = np.interp((below[1:] + below[:-1]) / 2, *np.array(sorted(vp_vs.items())).T)
        s_receiver, s_reflector = intercepts(ratio)
        arrivals["converted"] = times(-s_receiver, p_reflector + s_reflector)
    return arrivals


@dataclass(frozen=True, eq=False)
class _Alignment:
    """Sample positions that align a field along the filter's dip, and those that undo that."""

    forward: Floats
    backward: Floats
    low_pass: RadialPass

    @classmethod
    def of(cls, arrivals: Floats, time: TimeAxis, mix: int, period: float) -> "_Alignment":
        """Each trace is moved so that its events come when those of the middle trace do."""
        count, samples = len(arrivals), np.arange(time.count)
        arrivals = (arrivals - time.start) / time.interval
        # At wide angles deep events overtake shallow ones. Only the deeper ones are used.
        least = 0.1 * _EVENT_SPACING * period / time.interval
        crossed = np.flatnonzero((np.diff(arrivals) < least).any(axis=0))
        arrivals = arrivals[:, crossed.max(initial=-1) + 1 :]
        moved = arrivals[count // 2] + _SAMPLES_PER_TRACE * np.arange(count)[:, None]
        backward = np.array(
            [samples + np.interp(samples, a, m - a) for a, m in zip(arrivals, moved, strict=True)]
        )
        backward -= backward.min()
        aligned = np.arange(int(backward.max()) + 2)
        forward = np.array([np.interp(aligned, row, samples, np.nan, np.nan) for row in backward])
        low_pass = RadialPass(1 / _SAMPLES_PER_TRACE, 1 / (mix * _SAMPLES_PER_TRACE), "low_pass")
        return cls(forward, backward, low_pass)

    def enhance(self, traces: Samples) -> Samples:
        """The field in (trace, time) samples: aligned, low-passed across traces and moved back."""
        pseudo_offset = np.arange(len(traces), dtype=float)
        axis = TimeAxis(0.0, 1.0, self.forward.shape[1])
        return resample(
            self.low_pass(resample(traces, self.forward), pseudo_offset, axis), self.backward
        )
