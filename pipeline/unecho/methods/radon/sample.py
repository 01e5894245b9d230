"""What a few gathers of a survey say of the parameters that were left open."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.block import Block, concatenate
from unecho.core.stream import Stream
from unecho.methods.control_points import control_gathers
from unecho.methods.measures import dominant_period, running_sum
from unecho.methods.radon.conditioning import Conditioned, conditioned_gather
from unecho.methods.radon.definition import Curve, Floats, Samples
from unecho.methods.radon.moveout_spectrum import Control, measure_control
from unecho.methods.radon.outliers import misplaced
from unecho.methods.sea_floor.picking import usual_water_velocity

_GATHERS = 5
_SEARCHED = 100
"""The gathers in which the survey's farthest offset is sought, before it is taken to be wrong."""
_SHARED_BAND, _WHOLE_BAND = 0.9999, 0.99
"""The band holds the first share of the power that adjacent traces have in common, and the second
of all the power above white noise."""
_CONTROLS = 64, 6, 64
"""One gather in 64 is a control, and there are 6 to 64 of them. Each costs about two gathers."""


@dataclass(frozen=True, eq=False)
class SurveySample:
    """Gathers of high fold from all through a survey, read only when they are asked for."""

    stream: Stream
    """Its survey's `offset_range` leaves out wrong offsets, if this was made by `of`."""

    @classmethod
    def of(cls, stream: Stream) -> "SurveySample":
        """A sample whose range of offsets no single trace can widen."""
        first, survey = cls(stream), stream.survey
        block = first.block
        usual = _usual_offsets(block)
        if 1.1 * np.abs(usual).max(initial=0) < survey.farthest_offset:
            # The far offsets may be true, and recorded in only a part of the survey.
            filled = np.argwhere(survey.counts > 0)
            chosen = filled[np.unique(np.linspace(0, len(filled) - 1, _SEARCHED).astype(int))]
            regions = [tuple(slice(i, i + 1) for i in position) for position in chosen.tolist()]
            usual = np.concatenate([usual, *stream.map(_usual_offsets, regions)])
        farthest = float(np.abs(usual).max(initial=0))
        if not 0 < 1.1 * farthest < survey.farthest_offset:
            return first
        least, greatest = survey.offset_range
        least = least if abs(least) <= farthest else float(usual.min())
        greatest = greatest if abs(greatest) <= farthest else float(usual.max())
        sample = cls(replace(stream, survey=replace(survey, offset_range=(least, greatest))))
        vars(sample)["block"] = replace(block, live=block.live & (np.abs(block.offset) <= farthest))
        return sample

    @cached_property
    def block(self) -> Block:
        return concatenate([self.stream.read(r) for r in self.stream.survey.sample(_GATHERS)])

    @cached_property
    def gathers(self) -> list[tuple[Conditioned, Floats]]:
        """Each gather that has data, levelled and without its outliers, and its offsets."""
        found = (conditioned_gather(self.block.take(np.r_[n])) for n in range(len(self.block)))
        return [gather for gather in found if gather]

    @cached_property
    def controls(self) -> list[Control]:
        """The moveouts in gathers of high fold all over the survey, which the workers measure."""
        survey, top = self.stream.survey, _rounded(self._frequency_below(0.95), self._nyquist)
        usual = np.quantile(survey.counts[survey.counts > 0], 0.9)
        regions = [r for r in control_gathers(survey, *_CONTROLS) if survey.counts[r] > 0.6 * usual]
        measure = partial(
            measure_control, self.period, top, survey.farthest_offset, self.water_velocity
        )
        return [control for control in self.stream.map(measure, regions) if control]

    @cached_property
    def limits(self) -> Floats:
        """The least and greatest moveout at each control, as (control, 2) seconds."""
        return self.among_neighbours(np.array([control.limits for control in self.controls]))

    def among_neighbours(self, values: Floats) -> Floats:
        """Return the median of (control, ...) values over each control and those nearest to it."""
        if len(values) < 3:
            return values
        places = np.array([list(control.keys.values()) for control in self.controls], float)
        distance = np.linalg.norm(places[:, None] - places, axis=2)
        count = 5 if places.shape[1] > 1 and len(values) > 15 else 3
        return np.median(values[np.argsort(distance, axis=1, kind="stable")[:, :count]], axis=1)

    @property
    def water_velocity(self) -> float:
        return usual_water_velocity(self.stream.survey)

    @property
    def spread(self) -> Floats:
        """Signed offsets, evenly spaced over the survey's range, as many as its greatest fold."""
        survey = self.stream.survey
        least, greatest = survey.offset_range
        if least == greatest:
            least = 0.0
        return np.linspace(least, greatest, max(survey.traces, 3))

    def max_frequency(self) -> float:
        """Return the frequency below which nearly all the signal lies, in Hz."""
        shared, whole = self._power
        top = max(self._below(shared, _SHARED_BAND), self._below(whole, _WHOLE_BAND))
        # It is rounded up by at most an eighth, so that like surveys get the same band.
        step = self._nyquist / 25 / 2 ** max(math.ceil(math.log2(self._nyquist / top / 3.2)), 0)
        return round(step * math.ceil(top / step), 9)

    @cached_property
    def period(self) -> float:
        """The period of the signal's median frequency, in seconds."""
        return 1 / _rounded(self._frequency_below(0.5), self._nyquist)

    def moveout_ms(self, curve: Curve) -> tuple[float, float]:
        """Return the moveouts that hold the primaries and the multiples everywhere."""
        limits = self.limits if self.controls else self.period * np.array([[-4, 10]])
        return self.in_ms(limits[:, 0].min(), curve), self.in_ms(limits[:, 1].max(), curve)

    def in_ms(self, moveout: float, curve: Curve) -> float:
        """Turn seconds at the farthest offset into ms at the curve's reference offset.

        The result is rounded to a quarter of a sample at the farthest offset, or finer.
        """
        scale = float(np.abs(curve.delays(self.spread, np.ones(1))).max())
        step = self.stream.survey.time.interval / 4 / 2 ** round(math.log2(scale))
        return round(1000 * step * round(moveout / scale / step), 9)

    @property
    def _nyquist(self) -> float:
        return 0.5 / self.stream.survey.time.interval

    def _frequency_below(self, share: float) -> float:
        shared, whole = self._power
        # On land, statics and wide spacing leave adjacent traces little but the lowest frequencies.
        return self._below(shared if shared.sum() > 0.3 * whole.sum() else whole, share)

    def _below(self, power: Floats, share: float) -> float:
        time, total = self.stream.survey.time, np.cumsum(power)
        if not total[-1] > 0:
            return share * 0.5 / time.interval * (not self._power[1].any())
        found = np.interp(share * total[-1], total, fft.rfftfreq(time.count, time.interval))
        return float(max(found, 2 / (time.count * time.interval)))

    @cached_property
    def _power(self) -> tuple[Floats, Floats]:
        """Of the near traces: the spectrum of what they share, and all of it above white noise."""
        time = self.stream.survey.time
        power = np.zeros((3, time.count // 2 + 1))
        for gather, offset in self.gathers:
            near = np.sort(np.argsort(np.abs(offset))[: max(2, len(offset) // 3)])
            traces = gather.data[near] * _fade(gather.known[near])
            spectra = fft.rfft(traces * _turned_down(traces))
            shared = (spectra[1:] * spectra[:-1].conj()).real
            power += [shared.sum(0), (shared**2).sum(0), (np.abs(spectra) ** 2).sum(0)]
        # Sums over a sixtieth of the spectrum show what is more than chance.
        half = time.count // 250
        shared, variance, whole = running_sum(power, half)
        white = np.quantile(whole, 0.1)
        above_white = np.maximum(whole - 2 * white, 0) / (2 * half + 1)
        signal = np.maximum(power[0], 0) * (shared > 4 * np.sqrt(variance))
        return signal, above_white if above_white.sum() > 0.01 * power[2].sum() else power[2]


def _usual_offsets(block: Block) -> Floats:
    """The offsets of the gathers that have enough traces to show a wrong one, less those."""
    offsets = (offset[np.isfinite(offset)] for offset in block.offset)
    return np.concatenate([offset[~misplaced(offset) & (len(offset) > 5)] for offset in offsets])


def _rounded(frequency: float, nyquist: float) -> float:
    """Round to an eighth of an octave, so that a few more gathers seldom change the choice."""
    return nyquist * 2 ** (round(8 * math.log2(frequency / nyquist)) / 8)


def _turned_down(traces: Samples) -> Floats:
    """Return (time,) weights that keep a few loud events from setting the whole spectrum."""
    half = round(min(1.5 * dominant_period(traces), traces.shape[1]))
    power = running_sum(running_sum((traces**2).sum(axis=0, dtype=float), half), half) + 1e-30
    usual = np.median(power[power > 1e-3 * power.max()])
    return np.sqrt(np.minimum(usual / power, 1))


def _fade(live: NDArray[np.bool_], length: int = 8) -> Samples:
    """Weights that rise from each mute's edge, whose step would otherwise widen the spectrum."""
    weight = live.astype(np.float32)
    for _ in range(length):
        weight[:, 1:-1] = (weight[:, :-2] + weight[:, 1:-1] + weight[:, 2:]) / 3
        weight[:, [0, -1]] = 0
        weight *= live
    return weight
