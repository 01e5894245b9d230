"""From a gather's events to one velocity function: the trend of the primaries.

A multiple has spent its time in shallow, slow rock, so it is slower than the primaries at its
time, however strong it is. Strength therefore counts for little here. An event loses weight if
two earlier ones predict it, or if a faster one lies just above it; the trend is then the sequence
of events with the greatest total weight whose interval velocities (Dix, 1955) are those of rocks.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.methods.velocity.picking.events import LEAST_SIGNIFICANCE, Array, Events

_LEAST_INTERVAL = 0.8
"""The slowest layer, as a share of the stacking velocity above it."""
_LEAST_WEIGHT = 0.4
"""The total weight that a sequence needs. Noise alone gives less."""
_GROWTH = 0.12
"""d ln(v) / d ln(t) of stacking velocity is seldom less than this."""
_NO_GROWTH_COST = 6.0
"""What a sequence pays for each unit of ln(t) in which it does not grow."""
_LAYER_CHANGE = 0.024
"""The change of ln(interval velocity) from layer to layer that is expected in one period."""


Prior = Callable[[Array, Array], Array]
"""Weighs events from 0 to 1 by their times and velocities."""


@dataclass(frozen=True)
class VelocityLimits:
    """What a function may be: its interval velocities, and the time that it must reach."""

    slowest: float
    fastest: float
    end: float
    guide_tolerance: float = 1.0
    time_step: float = 1.0
    """The times of picks are multiples of this."""

    def slowest_under(self, stacking_velocity: Any) -> Any:
        return np.maximum(_LEAST_INTERVAL * stacking_velocity, self.slowest)


@dataclass(frozen=True, eq=False)
class VelocityFunction:
    """Stacking velocities at ascending times."""

    time: Array
    velocity: Array

    def at(self, time: Array) -> Array:
        return np.interp(time, self.time, self.velocity)


@dataclass(frozen=True, eq=False)
class Trend(VelocityFunction):
    """A function, with the times, weights and `Events.near_share` of the events behind it."""

    picked: Array
    weight: Array
    near_share: Array
    period: float

    def support(self, time: Array) -> Array:
        """Up to 1 among events, and near 0 far from them. The top layer is as sure as its base."""
        apart = np.log(np.maximum(time, self.picked[0])[:, None] / self.picked) / 0.1
        near = (self.weight / (1 + apart**2) ** 2).sum(axis=1)
        return near / (1 + near) + 1e-12


def follow_primaries(
    events: Events, limits: VelocityLimits, prior: Prior | None = None
) -> Trend | None:
    """The function from time 0 to the end, or None if there are no events to follow."""
    events = events.take(~_subtraction_residues(events))
    possible = (events.slowness * limits.fastest >= 1) & (events.slowness * limits.slowest <= 1)
    events = events.take(possible & (events.moveout > 0.3))
    if len(events) == 0:
        return None
    weight = np.clip(np.log(events.significance / (0.9 * LEAST_SIGNIFICANCE)) / np.log(5), 0, 1)
    weight *= np.minimum(events.moveout / 1.5, 1)
    if prior is not None:
        weight *= prior(events.time, 1 / events.slowness)
    as_primary = _weight_as_primary(events)
    weight *= as_primary * _weight_under_faster(events, weight)
    likely = (weight > 0.01) & (as_primary > 0.2)
    if not likely.any():
        return None
    events, weight = events.take(likely), weight[likely]
    sequence = _best_sequence(events, weight, limits)
    if weight[sequence].sum() < _LEAST_WEIGHT:
        return None
    return _layered_fit(events.take(np.array(sequence)), weight[sequence], limits)


def _error(events: Events) -> Array:
    """The likely relative error of each velocity."""
    return 0.004 + 0.02 / events.moveout * np.sqrt(6 * LEAST_SIGNIFICANCE / events.significance)


def _subtraction_residues(events: Events) -> NDArray[np.bool_]:
    """What the subtraction of a stronger event left: weaker ones that run alongside it."""
    offset = events.reach[:, None] * np.linspace(0.1, 1, 8)
    own = np.hypot(events.time[:, None], offset * events.slowness[:, None])
    other = np.hypot(events.time[:, None, None], offset * events.slowness[:, None, None])
    near = np.abs(other - own) < 1.6 * events.period[:, None]
    stronger = events.amplitude[:, None] > 1.5 * events.amplitude
    return (stronger & (near.mean(axis=2) > 0.6)).any(axis=0)


def _weight_as_primary(events: Events) -> Array:
    """Near 0 for the surface multiple of a strong event and another, and otherwise 1.

    Along such a path the times add, and so do the products t v². A causal wavelet makes every
    event late by the same part of a period, which is found by trial.
    """
    time, moment = events.time, events.time / events.slowness**2
    keep = np.ones(len(events))
    strong = np.argsort(-events.amplitude, kind="stable")[:3]
    for first in strong[events.amplitude[strong] > 0.3 * events.amplitude.max()]:
        late = (time[:, None] - time[first] - time) / events.period[0]
        error = (_error(events) + _error(events)[first] * time[first] / time)[:, None] + 0.01
        fast = 0.5 * np.log(moment[:, None] / (moment[first] + moment)) / error
        matches = [
            np.exp(-(((late + delay) / 0.5) ** 4) - (fast / 1.5) ** 4).max(axis=1)
            for delay in (0, 0.3, 0.6, 0.9)
        ]
        keep = np.minimum(keep, 1 - max(matches, key=np.sum))
    return keep


def _weight_under_faster(events: Events, weight: Array) -> Array:
    """Small for an event with credible faster ones beside it or not far above."""
    error = _error(events)
    lag = events.time[:, None] - events.time
    slower = np.log(events.slowness[:, None] / events.slowness)
    # A later event may be faster by as much as a fast layer between the two would make it.
    allowed = np.where(lag < 0, -1.5 * lag / events.time[:, None], 0)
    excess = (slower - allowed) / (0.01 + error + error[:, None])
    faster_weight = (
        np.clip(excess - 1, 0, 1) * np.exp(-np.abs(lag) / (12 * events.period[0])) * weight**2
    )
    return 1 / (1 + 3 * faster_weight.sum(axis=1))


def _best_sequence(events: Events, weight: Array, limits: VelocityLimits) -> list[int]:
    """By dynamic programming: weights are gained, and unlikely layers are paid for."""
    time, velocity, error = events.time, 1 / events.slowness, _error(events)
    moment = time * velocity**2
    # A train of multiples gains no velocity with time. Nor do primaries in a slow zone, but there
    # are no faster events beside or below those. A sequence that starts late is level from the top.
    later = time / time[:, None]
    faster = (later > 0.9) & (velocity > 1.08 * velocity[:, None] * later ** (2 * _GROWTH))
    no_growth_cost = _NO_GROWTH_COST * np.minimum(faster @ weight / 1.5, 1) ** 2
    top = time[(weight * events.amplitude).argmax()]
    best = weight - no_growth_cost * np.maximum(np.log(time / top), 0)
    previous = np.full(len(time), -1)
    # history[j, i] is t v² a quarter above event i, along the best sequence that ends at event j.
    earlier = 0.75 * time
    history = earlier * velocity[:, None] ** 2
    for i in range(1, len(time)):
        gap = np.maximum(time[i] - time[:i], 1e-6)
        square = (moment[i] - moment[:i]) / gap
        slack = 2 * moment[i] * np.hypot(error[i], error[:i]) / gap
        above = velocity[:i]
        least = limits.slowest_under(above)
        possible = (square + slack >= least**2) & (square - slack <= limits.fastest**2)
        # Layers are seldom slower than the average above them, or more than twice as fast.
        low = np.log(above**2 / np.maximum(square + 0.5 * slack, 1))
        high = np.log(np.maximum(square - 0.5 * slack, 1) / (2 * above) ** 2)
        cost = np.maximum(low, 0) + 0.7 * np.maximum(high, 0)
        between = moment[i] - square * (time[i] - earlier[i])
        then = np.maximum(np.where(earlier[i] < time[:i], history[:i, i], between), 1) / earlier[i]
        growth = 0.5 * np.log(velocity[i] ** 2 / then) / np.log(time[i] / earlier[i])
        cost += (
            no_growth_cost[i]
            * np.log(time[i] / time[:i])
            * np.clip(1 - growth / _GROWTH, 0, 1) ** 2
        )
        # What is left of an event after its subtraction must not count again.
        gained = weight[i] * np.minimum(gap / (2 * events.period[i]), 1) ** 2
        score = np.where(possible & (gap > events.period[i]), best[:i] + gained - cost, -np.inf)
        if score.max() > best[i]:
            best[i], previous[i] = score.max(), (j := score.argmax())
            within = moment[j] + square[j] * (earlier - time[j])
            history[i] = np.where(earlier < time[j], history[j], within)
    sequence = [int(best.argmax())]
    while previous[sequence[-1]] >= 0:
        sequence.append(int(previous[sequence[-1]]))
    return sequence[::-1]


def _layered_fit(sequence: Events, weight: Array, limits: VelocityLimits) -> Trend:
    """The rms velocities of the layers that fit a sequence best, with small steps between layers.

    Both misfit and steps are penalised robustly, so a stray event is ignored and a true jump kept.
    """
    time, picked = sequence.time, 1 / sequence.slowness
    count, period = len(time), sequence.period[0]
    thickness = np.diff(time, prepend=0)
    average = np.tril(np.ones((count, count))) * thickness / time[:, None]
    steps = np.diff(np.eye(count), axis=0)
    expected = _LAYER_CHANGE * np.sqrt((thickness[1:] + thickness[:-1]) / period)
    expected[:1] = 1  # The first layer may be water.
    error = _error(sequence) / np.sqrt(np.clip(weight / weight.max(), 0.05, 1))

    layers, bounds, end = np.log(picked), np.log([limits.slowest, limits.fastest]), limits.end
    for iteration in range(12):
        square = np.exp(2 * layers)
        misfit = (np.log(picked) - 0.5 * np.log(average @ square)) / error
        rough = steps @ layers / expected
        softness = 3.0 if iteration > 3 else np.inf
        trust = 1 / np.sqrt(1 + (misfit / softness) ** 2)
        stiffness = (1 + rough**2) ** -0.25
        jacobian = average * square / ((average @ square) * error)[:, None]
        system = np.r_[trust[:, None] * jacobian, (stiffness / expected)[:, None] * steps]
        target = np.r_[trust * misfit, -stiffness * rough]
        change = np.linalg.solve(system.T @ system + 1e-6 * np.eye(count), system.T @ target)
        layers = np.clip(layers + np.clip(change, -0.4, 0.4), *bounds)

    moment = np.cumsum(thickness * np.exp(2 * layers))
    if end > time[-1] + period / 2:
        # Below the last event the rock is like that in the last quarter above it, within reason.
        top = max(0.75 * time[-1], time[0]) if count > 1 else 0.0
        last = (moment[-1] - np.interp(top, np.r_[0, time], np.r_[0, moment])) / (time[-1] - top)
        added = (end - time[-1]) * np.clip(last, *np.array([1, 1.3**2]) * moment[-1] / time[-1])
        time, moment = np.r_[time, end], np.r_[moment, moment[-1] + added]
    # Within a layer it is t v² that grows linearly, and a velocity file is linear in v.
    time, moment = (filled := _fill_gaps(time, 0.1)), np.interp(filled, time, moment)
    velocity = np.sqrt(moment / time)
    # The first event, which at sea is the floor, keeps its velocity to the end of its wavelet.
    # The steep rise below would otherwise stretch it, and the stretch mute would cut it in half.
    held = time[0] + 1.5 * period
    if count == 1 or held < sequence.time[1] - period:
        base = sequence.time[1] if count > 1 else max(end, held + period / 2)
        later = np.where(time < base, np.interp(time, [time[0], base], [held, base]), time)
        time, velocity = np.r_[time[0], later], np.r_[velocity[0], velocity]
    aperture = (1 - sequence.nearest / sequence.reach) ** 2
    time, velocity = np.r_[0, time], np.r_[velocity[0], velocity]
    return Trend(time, velocity, sequence.time, weight * aperture, sequence.near_share, period)


def _fill_gaps(time: Array, share: float) -> Array:
    """Ascending positive times, with more wherever one exceeds the last by more than `share`."""
    pieces = np.ceil(np.diff(np.log(time)) / np.log1p(share)).astype(int)
    filled = [
        np.geomspace(a, b, n + 1)[1:] for a, b, n in zip(time, time[1:], pieces, strict=False)
    ]
    return np.concatenate([time[:1], *filled])
