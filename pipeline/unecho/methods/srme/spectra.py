"""The frequency domain in which traces are convolved with each other."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import fft

from unecho.core.survey import TimeAxis

Floats = NDArray[np.float64]
Samples = NDArray[np.float32]
Complex = NDArray[np.complex64]

_PADDING = 1.4
"""The transform's length over the record's. With the damping, it stands in for twice the length."""
_WRAPPED = 0.05
"""What the damping leaves of an event that is so late that it wraps round to the start."""
_TOP_TAPER = 0.12
"""The share of the band, at its top, over which spectra fade out."""


def ramp(x: ArrayLike) -> Samples:
    """0 up to x = 0 and 1 from x = 1, with a smooth cubic between."""
    x = np.clip(np.asarray(x, np.float32), 0, 1)
    return x * x * (3 - 2 * x)


def rising_from(start: Floats, duration: float, time: TimeAxis) -> Samples:
    """(trace, time): 0 up to each trace's `start`, and a `ramp` to 1 that takes `duration`."""
    first = np.ceil((start - time.start) / time.interval).clip(0, time.count).astype(np.int32)
    weights = (np.arange(time.count + 1, dtype=np.int32) >= first[:, None]).astype(np.float32)
    edge = np.minimum(first[:, None] + np.arange(math.ceil(duration / time.interval)), time.count)
    values = ramp((time.start + edge * time.interval - start[:, None]) / duration)
    np.put_along_axis(weights, edge, values, axis=1)
    return np.ascontiguousarray(weights[:, :-1])


@dataclass(frozen=True)
class Spectra:
    """The transform D(f) = sum over t of d(t) (t / t1)^p exp(-(s + 2 pi i f) t), and its inverse.

    The damping s keeps late multiples from wrapping round, and a product of two such spectra is
    still a convolution. The power p makes a point source's amplitudes fall like a line source's.
    """

    time: TimeAxis
    length: int
    """Samples in the transform."""
    bins: int
    """Frequencies kept, from zero up."""
    power: float = 0.0
    reference: float = 1.0
    """t1, in seconds: the time at which the gain is 1."""

    @classmethod
    def of(cls, time: TimeAxis, max_frequency: float, reference: float) -> "Spectra":
        length = fft.next_fast_len(math.ceil(_PADDING * time.count), real=True)
        bins = min(math.ceil(max_frequency * length * time.interval), length // 2)
        return cls(time, length, max(bins, 2), reference=reference)

    @property
    def duration(self) -> float:
        return self.length * self.time.interval

    @cached_property
    def frequency(self) -> Floats:
        return np.arange(self.bins) / self.duration

    @cached_property
    def laplace(self) -> NDArray[np.complex128]:
        """s + 2 pi i f. A delay of T seconds multiplies a spectrum by exp(-laplace T)."""
        return -math.log(_WRAPPED) / self.duration + 2j * np.pi * self.frequency

    @cached_property
    def spreading(self) -> Samples:
        """(time,) the gain (t / t1)^p."""
        time = np.maximum(self.time.values, self.reference / 4)
        return ((time / self.reference) ** self.power).astype(np.float32)

    @cached_property
    def _gain(self) -> Samples:
        elapsed = self.time.values - self.time.start
        return (self.spreading * np.exp(-self.laplace[0].real * elapsed)).astype(np.float32)

    @cached_property
    def _origin(self) -> Complex:
        return np.exp(-self.laplace * self.time.start).astype(np.complex64)

    @cached_property
    def _taper(self) -> Complex:
        return self._origin * ramp((self.bins - np.arange(self.bins)) / (_TOP_TAPER * self.bins))

    def forward(self, traces: Samples) -> Complex:
        """(..., time) to (..., frequency)."""
        return fft.rfft(traces * self._gain, self.length)[..., : self.bins] * self._taper

    def inverse(self, spectra: Complex) -> Samples:
        """(..., frequency) to (..., time)."""
        return fft.irfft(spectra / self._origin, self.length)[..., : self.time.count] / self._gain

    def regained(self, spectra: Complex, power: float) -> Complex:
        """Return what (..., frequency) spectra would have been with another power of time."""
        coarse = self.coarsest()
        gain = replace(coarse, power=power).spreading / coarse.spreading
        traces = fft.irfft(spectra / self._origin, coarse.length)[..., : coarse.time.count]
        return fft.rfft(traces * gain, coarse.length)[..., : self.bins] * self._origin

    def coarsest(self) -> "Spectra":
        """The same spectra with as few time samples as the band allows."""
        length = min(fft.next_fast_len(math.ceil(2.2 * self.bins), real=True), self.length)
        count = self.time.count * length // self.length
        return replace(
            self, time=TimeAxis(self.time.start, self.duration / length, count), length=length
        )
