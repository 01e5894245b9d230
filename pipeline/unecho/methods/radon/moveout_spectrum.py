"""Where the primaries and the multiples of NMO-corrected gathers lie in moveout.

Moveouts are parabolic, in seconds at the survey's farthest offset. The *resolution* at a time is
the moveout that bends an event by one period across the traces that are not muted there.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.radon.definition import Samples

Floats = NDArray[np.float64]

_LEFT_OUT, _LEFT_OUT_OF_ALL = 0.005, 0.001
"""What may lie beyond each end of the range, before it is widened: the first share of the curved
energy, or the second of all the energy."""
_COHERENT = 0.05, 0.25
"""Between these correlations, curved energy is taken to turn from noise into events."""
_WIDER = 1.2
_WINDOW = 16.0
"""The standard deviation of the Gaussian in time under which the spectrum is read, in periods."""
_LEAST_CUT, _GREATEST_CUT = 0.5, 2.9
"""Bounds on the cut, in resolutions. Below the first, primaries leak across it on every earth
tried; beyond the second, no score rose."""
_TOWARDS_MULTIPLES = 0.6
"""The cut lies this far from the primaries to the nearest multiples. Shares from 0.4 to 0.6 score
alike on marine earths, and the largest is the safest."""
_ONSET = 0.15
"""Multiples begin where their energy reaches this share of its total."""
_RESOLVABLE = 0.15, 0.35
"""Between these moveouts, in resolutions, a peg-leg begins to repay a cut near the primaries."""
_VELOCITY_ERROR, _CLEARANCE = 0.04, 0.6
"""A primary that is slower than the picks by the first share stays this many resolutions clear."""


def resolution(aperture: Floats, period: float) -> Floats:
    return period / np.maximum(aperture, 0.1)


def without_flat_events(data: Samples, known: NDArray[np.bool_], offset: Floats) -> Samples:
    """A (trace, time) gather less the line in offset squared that best fits it at each time."""
    weight, square = known.astype(np.float32), (offset**2 / np.max(offset**2)).astype(np.float32)
    fold = np.maximum(weight.sum(axis=0), 1)
    centred = (square[:, None] - square @ weight / fold) * weight
    gradient = (data * centred).sum(axis=0) / ((centred**2).sum(axis=0) + np.float32(1e-4))
    return (data - (data * weight).sum(axis=0) / fold) * weight - centred * gradient


@dataclass(frozen=True, eq=False)
class MoveoutSpectrum:
    """The power of one gather's panel."""

    power: Floats
    """(moveout, time)."""
    moveouts: Floats
    times: Floats
    period: float
    """The dominant period, in seconds."""

    def limits(self, share: float, coherence: float) -> tuple[float, float]:
        """The moveouts that hold the events, and the primaries' spread, with room to spare.

        The panel holds this `share` of the gather's energy, the rest being flat. The less it
        holds, the more of it may be left out. `coherence` is the correlation of its adjacent near
        traces: near 0 it holds only noise, which calls for the least range.
        """
        left_out = min(max(_LEFT_OUT, _LEFT_OUT_OF_ALL / max(share, 1e-9)), 0.2)
        section = self.power.sum(axis=0)
        smooth = np.array([self._window(time) @ section for time in self.times[::16]])
        weight = 1 / (np.interp(self.times, self.times[::16], smooth) + section.mean() + 1e-30)
        profile = self.power @ (weight * (self.times >= self._first_event()))
        total = np.cumsum(np.maximum(profile - 2 * np.quantile(profile, 0.2), 0))
        ends = np.searchsorted(total, total[-1] * np.array([left_out, 1 - left_out]))
        least, greatest = _WIDER * self.moveouts[ends] * np.interp(coherence, _COHERENT, [0, 1])
        greatest = max(greatest + 2 * self.period, 10 * self.period)
        return min(max(least, -greatest / 4), -4 * self.period), greatest

    def ridge_and_onset(self, times: Floats, widths: Floats) -> Floats:
        """The moveout of the primaries, and that at which the multiples begin, as (2, time).

        The primaries are the ridge nearest to zero moveout. They spread alike to both sides of it,
        so the multiples are what the slow side has beyond twice the fast side.
        """
        moveouts = np.linspace(self.moveouts[0], self.moveouts[-1], 4 * len(self.moveouts))
        found = []
        for time, width in zip(times, widths, strict=True):
            power, ridge = np.interp(moveouts, self.moveouts, self.power @ self._window(time)), 0.0
            for _ in range(4):
                weight = power * np.exp(-8 * ((moveouts - ridge) / width) ** 2)
                ridge = float(weight @ moveouts / (weight.sum() + 1e-30))
            mirrored = np.interp(2 * ridge - moveouts, moveouts, power)
            multiples = np.cumsum(np.maximum(power - 2 * mirrored, 0) * (moveouts > ridge))
            found.append((ridge, np.interp(_ONSET * multiples[-1], multiples, moveouts)))
        return np.transpose(found)

    def _first_event(self) -> float:
        """The time of the first event that is nearly flat. Above it there is only noise."""
        total = np.cumsum(self.power[np.abs(self.moveouts) < 4 * self.period].sum(axis=0))
        return float(self.times[np.searchsorted(total, 0.01 * total[-1])])

    def _window(self, time: float) -> Floats:
        bell = np.exp(-0.5 * ((self.times - time) / (_WINDOW * self.period)) ** 2)
        return bell / (bell.sum() + 1e-30)


@dataclass(frozen=True, eq=False)
class Separation:
    """What one gather shows of the gap between its primaries and multiples, at some times."""

    times: Floats
    aperture: Floats
    """The share of a moveout that is seen by the traces which are not muted."""
    period: float
    farthest_offset: float
    ridge: Floats
    """The moveout of the primaries."""
    onset: Floats
    """The moveout at which the multiples begin."""
    velocity: Floats | None
    """That of the NMO, as (2, point) times and velocities, if it is known."""

    def cut(self, floor: float) -> Floats:
        """The moveout that parts primaries from multiples, under a sea floor at this time or NaN.

        Multiples that lie close to the primaries do not show in the data. The velocities and the
        floor say where they must be, and set the cut wherever a transform can resolve them.
        """
        width, ridge = resolution(self.aperture, self.period), np.maximum(self.ridge, 0)
        gap = _TOWARDS_MULTIPLES * (self.onset - self.ridge)
        from_data = np.minimum(ridge + np.maximum(gap, _LEAST_CUT * width), _GREATEST_CUT * width)
        if self.velocity is None:
            return from_data
        picked = np.interp(self.times, *self.velocity) ** 2
        slow = self._moveout(np.abs(self.times), picked * (1 - _VELOCITY_ERROR) ** 2, picked)
        slow += _CLEARANCE * width
        from_data = np.maximum(from_data, slow)
        if np.isnan(floor):
            return from_data
        peg_leg = self._peg_leg_moveout(self.velocity, floor)
        bounds = [
            np.minimum(_TOWARDS_MULTIPLES * peg_leg, _GREATEST_CUT * width),
            np.minimum(slow, peg_leg),
            np.minimum(3 * ridge, ridge + _CLEARANCE * width),  # where the picks are too fast
            _LEAST_CUT * width,
        ]
        resolved = np.interp(peg_leg / width, _RESOLVABLE, [0, 1])
        return resolved * np.max(bounds, axis=0) + (1 - resolved) * from_data

    @property
    def widest_cut(self) -> Floats:
        """The moveout beyond which no part of a flat primary is left, nor much of its bubble."""
        return _GREATEST_CUT * resolution(self.aperture, self.period)

    def _peg_leg_moveout(self, velocity: Floats, floor: float) -> Floats:
        """No surface multiple has less moveout than a primary with one more trip through the water.

        At time t under a floor at time w, its rms velocity V is given by

            t V^2 = w v(w)^2 + (t - w) v(t - w)^2
        """
        t = np.maximum(self.times, 2 * floor)
        water, deeper, own = np.interp([0 * t + floor, t - floor, t], *velocity) ** 2
        return self._moveout(t, (water * floor + deeper * (t - floor)) / t, own)

    def _moveout(self, time: Floats, event: Floats, picked: Floats) -> Floats:
        """What NMO leaves of an event, from its squared velocity and that of the picks."""
        share = np.maximum(self.aperture, 0.1)
        square = share * self.farthest_offset**2
        return (np.sqrt(time**2 + square / event) - np.sqrt(time**2 + square / picked)) / share
