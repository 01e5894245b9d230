"""Where the primaries and the multiples of an NMO-corrected gather lie in moveout.

Moveouts are parabolic, in seconds at the survey's farthest offset. The *resolution* at a time is
the moveout that bends an event by one period across the traces that are not muted there.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from unecho.core.block import Block
from unecho.core.survey import TimeAxis
from unecho.methods.radon.conditioning import conditioned_gather
from unecho.methods.radon.curves import Parabolic
from unecho.methods.radon.definition import Floats, Samples, Transform
from unecho.methods.radon.solvers.base import Gathers
from unecho.methods.radon.solvers.sparse import Sparse
from unecho.methods.velocity.flatness import coherence

_STRONG_EVENTS = Sparse(iterations=6, threshold=0.2, noise_level=10.0)
"""This solver finds the strong events alone. Any noise that it fitted would widen the range."""
_MOST_CURVATURES = 400
_KNOT_PERIODS, _MOST_KNOTS = 8.0, 16
"""The cut is chosen at times this many periods apart, or further in a long record."""
_LEFT_OUT, _LEFT_OUT_OF_ALL = 0.005, 0.001
"""What may lie beyond each end of the range, before it is widened: the first share of the curved
energy, or the second of all the energy."""
_COHERENT = 0.05, 0.25
"""Between these coherences, curved energy is taken to turn from noise into events."""
_WINDOW = 16.0
"""The standard deviation of the Gaussian in time under which the spectrum is read, in periods."""
_LEAST_CUT, _GREATEST_CUT = 0.5, 2.9
"""Bounds on the cut, in resolutions. Below the first, primaries leak across it on every earth
tried; beyond the second, no score rose."""
_CUT_AFTER_SRME = 2.0
"""The least cut after SRME, which takes the multiples near the primaries better than Radon can."""
_TOWARDS_MULTIPLES = 0.6
"""The cut lies at most this far from the primaries to the nearest multiples. Shares from 0.4 to 0.6
score alike on marine earths, and the largest is the safest."""
_ONSET = 0.15
"""Multiples begin where their energy reaches this share of its total."""
_RESOLVABLE = 0.15, 0.35
"""Between these moveouts, in resolutions, a peg-leg begins to repay a cut near the primaries."""
_VELOCITY_ERROR, _CLEARANCE = 0.04, 0.6
"""A primary that is slower than the picks by the first share stays this many resolutions clear."""


@dataclass(frozen=True, eq=False)
class Control:
    """What one gather shows. The arrays have a value at each of `times`."""

    keys: Mapping[str, int]
    limits: tuple[float, float]
    """The least and the greatest moveout that hold energy."""
    farthest_offset: float
    times: Floats
    aperture: Floats
    """The share of a moveout that is seen by the traces which are not muted."""
    resolution: Floats
    ridge: Floats
    """The moveout of the primaries."""
    onset: Floats
    """The moveout at which the multiples begin."""
    velocity: Floats | None
    """That of the NMO, as (2, point) times and velocities, if it is known."""

    def cut(self, floor: float, after_srme: bool) -> Floats:
        """Return the moveout that parts primaries from multiples, under a floor at this time.

        Multiples that lie close to the primaries do not show in the data. The velocities and the
        floor, unless it is NaN, say where they must be. No surface multiple has less moveout than
        a primary with one more trip through the water, whose rms velocity V at time t is given by

            t V^2 = floor v(floor)^2 + (t - floor) v(t - floor)^2
        """
        width, ridge = self.resolution, np.maximum(self.ridge, 0)
        cut = np.minimum(ridge + self._within(self.onset - self.ridge), _GREATEST_CUT * width)
        if self.velocity is not None:
            picked = np.interp(self.times, *self.velocity) ** 2
            slow = self._moveout(np.abs(self.times), picked * (1 - _VELOCITY_ERROR) ** 2, picked)
            slow += _CLEARANCE * width
            cut = np.maximum(cut, slow)
        if self.velocity is not None and not np.isnan(floor):
            t = np.maximum(self.times, 2 * floor)
            water, deeper, own = np.interp([0 * t + floor, t - floor, t], *self.velocity) ** 2
            peg_leg = self._moveout(t, (water * floor + deeper * (t - floor)) / t, own)
            bounds = [
                np.minimum(self._within(peg_leg), _GREATEST_CUT * width),
                np.minimum(slow, peg_leg),
                np.minimum(3 * ridge, ridge + _CLEARANCE * width),  # where the picks are too fast
            ]
            resolved = np.interp(peg_leg / width, _RESOLVABLE, [0, 1])
            cut = resolved * np.max(bounds, axis=0) + (1 - resolved) * cut
        return np.maximum(cut, after_srme * _CUT_AFTER_SRME * width)

    def _within(self, gap: Floats) -> Floats:
        """Return the cut's place in the gap between the primaries and the multiples.

        Both leak less with distance, so in a wide gap it grows only as the gap's square root.
        """
        cut = np.minimum(_TOWARDS_MULTIPLES * gap, 0.75 * np.sqrt(np.abs(gap) * self.resolution))
        return np.maximum(cut, _LEAST_CUT * self.resolution)

    def _moveout(self, time: Floats, event: Floats, picked: Floats) -> Floats:
        """Return what NMO leaves of an event, from its squared velocity and that of the picks."""
        square = self.aperture * self.farthest_offset**2
        late = np.sqrt(time**2 + square / event) - np.sqrt(time**2 + square / picked)
        return late / self.aperture


def measure_control(
    period: float, top: float, far: float, water_velocity: float, block: Block
) -> Control | None:
    """Transform a block's one gather over every likely moveout, and read its panel.

    `period` is the dominant one in seconds, `top` the greatest frequency to use in Hz, and `far`
    the survey's farthest offset.
    """
    time, times = block.time, block.time.values
    block = replace(block, live=block.live & (np.abs(block.offset) <= 1.1 * far))
    if not (found := conditioned_gather(block)):
        return None
    gather, offset = found

    def spectrum(data: Samples, least: float, greatest: float) -> tuple[Floats, Floats]:
        count = math.ceil(1.5 * (greatest - least) * top - 1e-6)
        transform = Transform(Parabolic(far), least, greatest, count, time, (0, top))
        gathers = Gathers(data[None], gather.known[None], offset, np.ones(len(offset)))
        return _STRONG_EVENTS.panels(transform, gathers)[0].astype(float) ** 2, transform.curvatures

    # No multiple is slower than the water, or than the slowest primary.
    reach = np.where(gather.known, np.abs(offset)[:, None], 0).max(axis=0)
    greatest = min(far / water_velocity, 0.6 * (time.end - time.start), _MOST_CURVATURES / top)
    if (velocity := block.extra.get("nmo_velocity", [None])[0]) is not None:
        slowest = 0.9 * min(float(velocity.min()), water_velocity)
        square = times**2 + (reach / velocity) ** 2 - (reach / slowest) ** 2
        seen = (reach > 0) & (square > (times / 2) ** 2)
        moveouts = (times[seen] - np.sqrt(square[seen])) * (far / reach[seen]) ** 2
        greatest = min(greatest, float(moveouts.max(initial=0)))
    greatest = max(greatest, 12 * period)

    # Without the flat events, the range does not depend on how strong they are.
    curved = _without_flat_events(gather.data, gather.known, offset)
    share = float(np.sum(curved**2) / (np.sum(gather.data**2 * gather.known) + 1e-30))
    wide = spectrum(curved, -max(greatest / 5, 6 * period), greatest)
    ends = _limits(*wide, time, period, share, coherence(curved))

    steps = min(max(round((time.end - time.start) / (_KNOT_PERIODS * period)), 1), _MOST_KNOTS)
    knots = np.linspace(0, time.count - 1, steps + 1).round().astype(int)
    # The far traces end early after NMO, which does not blur events that began above.
    aperture = np.maximum(np.maximum.accumulate(reach**2 - np.min(offset**2))[knots] / far**2, 0.1)
    power, moveouts = spectrum(gather.data, *ends)
    ridge, onset = np.transpose(
        [
            _ridge_and_onset(power @ _window(times, at, period), moveouts, period / seen)
            for at, seen in zip(times[knots], aperture, strict=True)
        ]
    )
    picks = None if velocity is None else np.array([times, velocity])[:, ::4]
    keys = {name: int(labels[0]) for name, labels in block.keys.items()}
    return Control(keys, ends, far, times[knots], aperture, period / aperture, ridge, onset, picks)


def _without_flat_events(data: Samples, known: np.ndarray, offset: Floats) -> Samples:
    """Return a (trace, time) gather less the line in offset squared that fits it at each time."""
    weight, square = known.astype(np.float32), (offset**2 / np.max(offset**2)).astype(np.float32)
    fold = np.maximum(weight.sum(axis=0), 1)
    centred = (square[:, None] - square @ weight / fold) * weight
    gradient = (data * centred).sum(axis=0) / ((centred**2).sum(axis=0) + np.float32(1e-4))
    return (data - (data * weight).sum(axis=0) / fold) * weight - centred * gradient


def _limits(
    power: Floats, moveouts: Floats, time: TimeAxis, period: float, share: float, coherent: float
) -> tuple[float, float]:
    """Return the moveouts that hold the events of a (moveout, time) panel, with room to spare.

    The panel holds this `share` of the gather's energy, the rest being flat. The less it holds,
    the more of it may be left out. If it is not `coherent` it is noise, which needs no range.
    """
    times, section = time.values, power.sum(axis=0)
    smooth = np.array([_window(times, at, period) @ section for at in times[::16]])
    weight = 1 / (np.interp(times, times[::16], smooth) + section.mean() + 1e-30)
    # Above the first event that is nearly flat, there is only noise.
    flat = np.cumsum(power[np.abs(moveouts) < 4 * period].sum(axis=0))
    profile = power @ (weight * (flat >= 0.01 * flat[-1]))
    total = np.cumsum(np.maximum(profile - 2 * np.quantile(profile, 0.2), 0))
    left_out = min(max(_LEFT_OUT, _LEFT_OUT_OF_ALL / max(share, 1e-9)), 0.2)
    ends = np.searchsorted(total, total[-1] * np.array([left_out, 1 - left_out]))
    least, greatest = moveouts[ends] * np.interp(coherent, _COHERENT, [0, 1.2])
    greatest = max(greatest / period + 2, 10)
    periods = np.array([max(min(-least / period, greatest / 4), 4), greatest])
    # Rounded up to half an octave, so that a slight change in the data seldom changes the range.
    least, greatest = period * 2 ** (np.ceil(2 * np.log2(periods) - 1e-6) / 2)
    return float(-least), float(greatest)


def _ridge_and_onset(power: Floats, moveouts: Floats, width: float) -> tuple[float, float]:
    """Return the moveout of the primaries, and that at which the multiples begin.

    The primaries are the ridge nearest to zero moveout. They spread alike to both sides of it, so
    the multiples are what the slow side has beyond twice the fast side.
    """
    fine = np.linspace(moveouts[0], moveouts[-1], 4 * len(moveouts))
    power, ridge = np.interp(fine, moveouts, power), 0.0
    for _ in range(4):
        weight = power * np.exp(-8 * ((fine - ridge) / width) ** 2)
        ridge = float(weight @ fine / (weight.sum() + 1e-30))
    mirrored = np.interp(2 * ridge - fine, fine, power)
    multiples = np.cumsum(np.maximum(power - 2 * mirrored, 0) * (fine > ridge))
    return ridge, float(np.interp(_ONSET * multiples[-1], multiples, fine))


def _window(times: Floats, centre: float, period: float) -> Floats:
    bell = np.exp(-0.5 * ((times - centre) / (_WINDOW * period)) ** 2)
    return bell / (bell.sum() + 1e-30)
