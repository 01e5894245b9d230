"""Wavelets, ground roll and random noise, and the drawing of arrivals on traces."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.synthetic.earth import Floats
from unecho.synthetic.recipe import GroundRoll, Wavelet

Traces = NDArray[np.float32]

SHIFTS = 256
"""An arrival is placed to this fraction of a sample."""


def amplitude_spectrum(wavelet: Wavelet, frequency: Floats) -> Floats:
    """The wavelet's spectrum at frequencies in Hz, with a peak of 1."""
    if wavelet.ormsby:
        return np.interp(frequency, wavelet.ormsby, [0, 1, 1, 0])
    square = (frequency / wavelet.peak_frequency) ** 2
    return square * np.exp(1 - square)


@dataclass(frozen=True, eq=False)
class Pulse:
    """A wavelet and its Hilbert transform, sampled after each fraction of a sample's delay."""

    table: Traces
    """(delay, real or imaginary part, sample)."""
    lead: int
    """Samples before the arrival."""

    @classmethod
    def of(cls, wavelet: Wavelet, interval: float) -> "Pulse":
        length = 1 << int(np.ceil(np.log2(max(2048, 256 / wavelet.highest_frequency / interval))))
        frequency = fft.rfftfreq(length, interval)
        spectrum = amplitude_spectrum(wavelet, frequency).astype(complex)
        if wavelet.phase == "minimum":
            # Kolmogorov's factorisation: fold the cepstrum onto positive lags.
            cepstrum = fft.irfft(np.log(np.abs(spectrum) + 1e-4))
            cepstrum[1 : length // 2] *= 2
            cepstrum[length // 2 + 1 :] = 0
            spectrum = np.exp(fft.rfft(cepstrum))
        else:
            spectrum *= np.exp(1j * np.radians(wavelet.phase))
        delays = np.arange(SHIFTS + 1)[:, None] * interval / SHIFTS
        delayed = spectrum * np.exp(-2j * np.pi * frequency * delays)
        analytic = fft.fftshift(fft.ifft(delayed, length), axes=1)
        analytic /= np.abs(analytic).max()
        loud = np.flatnonzero(np.abs(analytic).max(axis=0) > 1e-3)
        kept = analytic[:, loud[0] : loud[-1] + 1]
        table = np.ascontiguousarray(np.stack([kept.real, kept.imag], axis=1), np.float32)
        return cls(table, int(length // 2 - loud[0]))

    def draw(self, time: Floats, amplitude: NDArray[np.complex64], axis: TimeAxis) -> Traces:
        """Traces with an arrival at each (trace, event) time."""
        traces = np.zeros((len(time), axis.count), np.float32)
        place = np.ascontiguousarray((time - axis.start) / axis.interval - self.lead)
        _add_arrivals(traces, place, np.ascontiguousarray(amplitude, np.complex64), self.table)
        return traces


@compiled()
def _add_arrivals(
    traces: Traces, place: Floats, amplitude: NDArray[np.complex64], table: Traces
) -> None:
    for trace in range(place.shape[0]):
        for event in range(place.shape[1]):
            first = int(np.floor(place[trace, event]))
            start, stop = max(first, 0), min(first + table.shape[2], traces.shape[1])
            if start >= stop:
                continue
            shift = int((place[trace, event] - first) * SHIFTS + 0.5)
            real, imaginary = amplitude[trace, event].real, amplitude[trace, event].imag
            samples = traces[trace, start:stop]
            wavelet, quadrature = table[shift, 0, start - first :], table[shift, 1, start - first :]
            for sample in range(len(samples)):
                samples[sample] += real * wavelet[sample] - imaginary * quadrature[sample]


def random_noise(
    random: np.random.Generator, wavelet: Wavelet, traces: int, axis: TimeAxis
) -> Traces:
    """Gaussian noise with the wavelet's spectrum and a variance of 1."""
    length = fft.next_fast_len(axis.count, real=True)
    shape = amplitude_spectrum(wavelet, fft.rfftfreq(length, axis.interval))
    shape = shape[: np.flatnonzero(shape >= 1e-3 * shape.max())[-1] + 1]
    spectrum = random.standard_normal((traces, 2 * len(shape)), np.float32).view(np.complex64)
    spectrum *= (shape * length / (2 * np.linalg.norm(shape) or 1)).astype(np.float32)
    return fft.irfft(spectrum, length)[:, : axis.count]


def ground_roll(roll: GroundRoll, offset: Floats, axis: TimeAxis) -> Traces:
    """A surface wave A(f) exp(-2 pi i f x / c(f)) / sqrt(1 + x / wavelength).

    A(f) is a Hann window over the band. Across the band the slowness 1 / c rises smoothly from
    that of the first velocity to that of the second. The wavelength is the band centre's.
    """
    distance = np.abs(offset)[:, None]
    (fast, slow), (low, high) = roll.velocity, roll.band
    # Long enough that nothing wraps round, as the group slowness is below this bound.
    slowest = 1 / slow + np.pi / 2 * high / (high - low) * (1 / slow - 1 / fast)
    span = max(distance.max() * slowest, axis.end) - min(axis.start, 0) + 16 / (high - low)
    length = fft.next_fast_len(int(span / axis.interval) + 1, real=True)
    frequency = fft.rfftfreq(length, axis.interval)
    frequency = frequency[frequency <= high]
    through = np.clip((frequency - low) / (high - low), 0, 1)
    slowness = 1 / fast + (1 / slow - 1 / fast) * np.sin(np.pi / 2 * through) ** 2
    window = np.sin(np.pi * through) ** 2
    spectrum = window * np.exp(-2j * np.pi * frequency * (distance * slowness - axis.start))
    spectrum *= roll.amplitude * length / (2 * window.sum())
    spectrum /= np.sqrt(1 + distance * (low + high) / (fast + slow))
    return fft.irfft(spectrum.astype(np.complex64), length)[:, : axis.count]
