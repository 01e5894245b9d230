"""The transform in which legs are convolved. It spans only the times that make a multiple."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.simd.lanes import LANES, groups
from unecho.methods.srme.areal.bounce_sum import Complex
from unecho.methods.srme.areal.reconstruction import Samples

_PADDING = 1.5
"""The transform's length over a leg's. With the damping, it stands in for twice the length."""
_DAMPING = 3.0
"""An event so late that it wraps round to the start is weakened by e to this power."""
_SINC_BAND = 0.7
"""The share of the Nyquist frequency up to which traces are interpolated accurately."""


@dataclass(frozen=True)
class LegSpectra:
    """D(f) = sum over t of d(t) exp(-(s + 2 pi i f) (t - top)), with a damping s.

    No leg starts before `top`, so none is needed after the record's end less `top`.
    """

    record: TimeAxis
    skipped: int
    """The record's samples before twice `top`, where the product of two legs starts."""
    decimation: int
    """The record's samples for each of a leg's."""
    length: int
    """A leg's samples in the transform."""
    bins: int
    """Frequencies kept, from zero up. They fill whole groups of lanes."""

    @classmethod
    def of(cls, record: TimeAxis, top: float, max_frequency: float) -> "LegSpectra":
        skipped = min(math.floor((2 * top - record.start) / record.interval), record.count - 1)
        decimation = max(int(_SINC_BAND / (2 * max_frequency * record.interval)), 1)
        least = max(math.ceil(_PADDING * (record.count - skipped) / decimation), 2 * LANES)
        length = fft.next_fast_len(least, real=True)
        bins = math.ceil(max_frequency * length * decimation * record.interval)
        return cls(record, skipped, decimation, length, LANES * min(groups(bins), length // 32))

    @property
    def top(self) -> float:
        return (self.record.start + self.skipped * self.record.interval) / 2

    @property
    def interval(self) -> float:
        return self.decimation * self.record.interval

    @property
    def count(self) -> int:
        """A leg's samples."""
        return math.ceil((self.record.count - self.skipped) / self.decimation)

    @property
    def duration(self) -> float:
        return self.length * self.interval

    @cached_property
    def laplace(self) -> NDArray[np.complex128]:
        """s + 2 pi i f."""
        return (_DAMPING + 2j * np.pi * np.arange(self.bins, dtype=complex)) / self.duration

    def decimated(self, traces: Samples) -> Samples:
        """Return (trace, time) records at a leg's interval, from the same first time."""
        if self.decimation == 1:
            return traces
        count = math.ceil(traces.shape[1] / self.decimation)
        length = fft.next_fast_len(count + LANES, real=True)
        spectra = fft.rfft(traces, length * self.decimation)[:, : (length + 1) // 2]
        return fft.irfft(spectra, length)[:, :count] / np.float32(self.decimation)

    def forward(self, legs: Samples) -> Complex:
        """Return the (leg, frequency) spectra of (leg, time) samples from `top`."""
        damping = np.exp(-_DAMPING / self.length * np.arange(self.count, dtype=np.float32))
        return fft.rfft(legs * damping, self.length)[:, : self.bins]

    def gated(self, spectra: Complex, start: NDArray[np.float64], rise: float) -> Complex:
        """Return the part of each (leg, frequency) spectrum after its `start`, in seconds."""
        time = np.float32(self.interval / rise) * np.arange(self.length, dtype=np.float32)
        gate = np.clip(time - ((start - self.top) / rise).astype(np.float32)[:, None], 0, 1)
        gate *= fft.irfft(spectra, self.length)
        return fft.rfft(gate)[:, : self.bins]

    def records(self, products: Complex) -> Samples:
        """Return (..., time) traces on the record's axis, from products of two legs' spectra."""
        length, count = self.length * self.decimation, self.record.count - self.skipped
        made = fft.irfft(products, length)[..., :count]
        made *= np.exp(_DAMPING / length * np.arange(count, dtype=np.float32)) * self.decimation
        traces = np.zeros((*products.shape[:-1], self.record.count), np.float32)
        traces[..., max(self.skipped, 0) :] = made[..., max(-self.skipped, 0) :]
        return traces
