"""What a few gathers of a survey say of the parameters that were left open."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.block import Block, concatenate
from unecho.core.stream import Stream
from unecho.methods.radon.conditioning import Conditioned, Conditioning
from unecho.methods.radon.controls import Control, MoveoutSearch, measure_controls, sound_traces
from unecho.methods.radon.definition import Curve
from unecho.methods.radon.outliers import misplaced
from unecho.methods.sea_floor.picking import usual_water_velocity

_GATHERS = 5
_SEARCHED = 100
"""The gathers in which the survey's farthest offset is sought, before it is taken to be wrong."""
_SHARED_BAND, _WHOLE_BAND = 0.9999, 0.99
"""The band holds the first share of the power that adjacent traces have in common, and the second
of all the power above white noise."""
_LOUD_EVENT = 0.05
"""The standard deviation, in seconds, of the Gaussian under which an event's power is measured."""
_BAND_STEP = 5.0
"""The band's top is a multiple of this many hertz, so that like surveys get the same one."""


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
        sound = _sound_offsets(block)
        if 1.1 * np.abs(sound).max(initial=0) < survey.farthest_offset:
            # The far offsets may be true, and recorded in only a part of the survey.
            filled = np.argwhere(survey.counts > 0)
            chosen = filled[np.unique(np.linspace(0, len(filled) - 1, _SEARCHED).astype(int))]
            regions = [tuple(slice(i, i + 1) for i in position) for position in chosen.tolist()]
            sound = np.concatenate([sound, *stream.map(_sound_offsets, regions)])
        farthest = float(np.abs(sound).max(initial=0))
        if not 0 < 1.1 * farthest < survey.farthest_offset:
            return first
        least, greatest = survey.offset_range
        least = least if abs(least) <= farthest else float(sound.min())
        greatest = greatest if abs(greatest) <= farthest else float(sound.max())
        sample = cls(replace(stream, survey=replace(survey, offset_range=(least, greatest))))
        vars(sample)["block"] = replace(block, live=block.live & (np.abs(block.offset) <= farthest))
        return sample

    @cached_property
    def block(self) -> Block:
        return concatenate([self.stream.read(r) for r in self.stream.survey.sample(_GATHERS)])

    @cached_property
    def gathers(self) -> list[tuple[Conditioned, NDArray[np.float64]]]:
        """Each gather that has data, levelled and without its outliers, and its offsets."""
        how = Conditioning.after_nmo(self.block.time.interval)
        found = (sound_traces(self.block, number, how) for number in range(len(self.block)))
        return [gather for gather in found if gather]

    @cached_property
    def controls(self) -> list[Control]:
        """The moveouts in gathers all over the survey, which the workers measure."""
        far, top = self.stream.survey.farthest_offset, self._frequency_below(0.95)
        return measure_controls(
            self.stream, MoveoutSearch(self.period, top, far, self.water_velocity)
        )

    @property
    def water_velocity(self) -> float:
        return usual_water_velocity(self.stream.survey)

    @property
    def spread(self) -> NDArray[np.float64]:
        """Signed offsets, evenly spaced over the survey's range, as many as its greatest fold."""
        survey = self.stream.survey
        least, greatest = survey.offset_range
        if least == greatest:
            least = 0.0
        return np.linspace(least, greatest, max(survey.traces, 3))

    def max_frequency(self) -> float:
        """The frequency below which nearly all the signal lies, in Hz."""
        shared, whole = self._power
        top = max(self._below(shared, _SHARED_BAND), self._below(whole, _WHOLE_BAND))
        return _BAND_STEP * math.ceil(top / _BAND_STEP)

    @cached_property
    def period(self) -> float:
        """The period of the signal's median frequency, in seconds."""
        return 1 / self._frequency_below(0.5)

    def moveout_ms(self, curve: Curve) -> tuple[float, float]:
        """The moveouts that hold the primaries and the multiples everywhere."""
        limits = np.array([control.limits for control in self.controls] or [self._least_limits])
        return self.in_ms(limits[:, 0].min(), curve), self.in_ms(limits[:, 1].max(), curve)

    def in_ms(self, moveout: float, curve: Curve) -> float:
        """A moveout in seconds at the farthest offset, in ms at the curve's reference offset."""
        scale = float(np.abs(curve.delays(self.spread, np.ones(1))).max())
        return float(f"{1000 * moveout / scale:.3g}")

    @property
    def _least_limits(self) -> tuple[float, float]:
        return -4 * self.period, 10 * self.period

    def _frequency_below(self, share: float) -> float:
        shared, whole = self._power
        # On land, statics and wide spacing leave adjacent traces little but the lowest frequencies.
        return self._below(shared if shared.sum() > 0.3 * whole.sum() else whole, share)

    def _below(self, power: NDArray[np.float64], share: float) -> float:
        time, total = self.stream.survey.time, np.cumsum(power)
        if not total[-1] > 0:
            return share * 0.5 / time.interval * (not self._power[1].any())
        found = np.interp(share * total[-1], total, fft.rfftfreq(time.count, time.interval))
        return float(max(found, 2 / (time.count * time.interval)))

    @cached_property
    def _power(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Of the near traces: the spectrum of what they share, and all of it above white noise."""
        time = self.stream.survey.time
        power = np.zeros((3, time.count // 2 + 1))
        for gather, offset in self.gathers:
            near = np.sort(np.argsort(np.abs(offset))[: max(2, len(offset) // 3)])
            traces = gather.data[near] * _fade(gather.known[near])
            spectra = fft.rfft(traces * _turned_down(traces, _LOUD_EVENT / time.interval))
            shared = (spectra[1:] * spectra[:-1].conj()).real
            power += [shared.sum(0), (shared**2).sum(0), (np.abs(spectra) ** 2).sum(0)]
        # Sums over about two hertz show what is more than chance.
        bins = np.ones(min(power.shape[1], 2 * int(time.count * time.interval) + 1))
        shared, variance, whole = (np.convolve(row, bins, "same") for row in power)
        white = np.quantile(whole, 0.1)
        above_white = np.maximum(whole - 2 * white, 0) / len(bins)
        signal = np.maximum(power[0], 0) * (shared > 4 * np.sqrt(variance))
        return signal, above_white if above_white.sum() > 0.01 * power[2].sum() else power[2]


def _sound_offsets(block: Block) -> NDArray[np.float64]:
    """The offsets of the gathers that have enough traces to show a wrong one, less those."""
    offsets = (offset[np.isfinite(offset)] for offset in block.offset)
    return np.concatenate([offset[~misplaced(offset) & (len(offset) > 5)] for offset in offsets])


def _turned_down(traces: NDArray[np.float32], width: float) -> NDArray[np.float64]:
    """(time,) weights that keep a few loud events from setting the spectrum of the whole record."""
    lags = np.arange(-int(3 * width), int(3 * width) + 1)
    power = np.convolve((traces**2).sum(axis=0), np.exp(-0.5 * (lags / width) ** 2))
    power = power[len(lags) // 2 :][: traces.shape[1]] + 1e-30
    usual = np.median(power[power > 1e-3 * power.max()])
    return np.sqrt(np.minimum(usual / power, 1))


def _fade(live: NDArray[np.bool_], length: int = 8) -> NDArray[np.float32]:
    """Weights that rise from each mute's edge, whose step would otherwise widen the spectrum."""
    weight = live.astype(np.float32)
    for _ in range(length):
        weight[:, 1:-1] = (weight[:, :-2] + weight[:, 1:-1] + weight[:, 2:]) / 3
        weight[:, [0, -1]] = 0
        weight *= live
    return weight
