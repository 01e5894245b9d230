"""Deghosting by a sparse linear Radon transform that has both ghosts inside its operator."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.conditioning.mute_zones import Samples, restore_mutes
from unecho.methods.measures import dominant_period, running_mean
from unecho.methods.simd.lanes import LANES
from unecho.methods.wavelet.ghosts import ghost_response
from unecho.methods.wavelet.sparse_fit import Problem, Spectra, sparse_fit

Floats = NDArray[np.float64]

LEAST_TRACES = 4
"""Fewer traces cannot tell angles apart, and are deghosted as if at vertical incidence."""
_APERTURE = 6.5
"""Of a window, in dominant wavelengths. Reflections are nearly straight across it."""
_ANGLES = np.radians(np.polyval([22, 0, 52, 0], np.linspace(-1, 1, 31)))
"""Along the cable: up to 74 degrees, and closer near the vertical."""
_CROSSLINE = np.radians([0, 22])
"""A cable cannot see an angle across it, but the notches move with it. A wave may take either."""
_DIRECT = 0.4
"""The weight of the two horizontal waves, which take the direct wave through unchanged."""
_ITERATIONS = 30
_FIRST_THRESHOLD, _LAST_THRESHOLD = 20.0, 0.05
"""As multiples of the mean power of the least-squares model at the same time."""
_DAMPING, _NOISE_DAMPING = 0.04, 100.0
"""Of the preconditioner: a fixed part, and one in proportion to the noise over the signal."""
_NOISE_THRESHOLD = 12.0
"""The least threshold, as a multiple of the power that the noise adds to a wave in an iteration."""


@dataclass(frozen=True)
class Sea:
    """The velocity of the water, and the reflection coefficient of its surface."""

    velocity: float
    reflection: float = -1.0


def remove_ghosts(
    traces: Samples,
    position: Floats,
    source_depth: Floats,
    receiver_depth: Floats,
    interval: float,
    sea: Sea,
) -> Samples:
    """Return one cable's traces as if shot and recorded at sea level, with no ghosts.

    In overlapping windows of traces, the data is fitted by plane waves m that have their ghosts:

        d(f, x) = sum over angles a of  G_source(f, a) G_receiver(f, a) m(f, a) e^(-2 pi i f p x)

    where p = sin(a) / velocity, and G is `ghost_response`. The output is the same sum without G,
    plus a share of what was not fitted. Since m is sparse in time and angle, the low
    frequencies tell the angles of aliased high ones, and an event's other frequencies fill its
    notches. A wave is taken to leave the source at the angle at which it meets the cable.

    Args:
        traces: (trace, time), none all zeros. Mutes are treated as unrecorded, and stay zero.
        position: (trace,), ascending, in the velocity's unit of distance. It may be irregular.
        source_depth, receiver_depth: (trace,), in that unit. 0 stands for no ghost.
        interval: Of the samples, in seconds.
    """
    unit = float(np.median(np.abs(traces).max(axis=1)))
    data = traces / np.float32(unit)
    count = data.shape[1]
    period = min(float(np.median(dominant_period(np.diff(data), each=True))), count) * 1.2
    spacing = np.ptp(position) / max(len(position) - 1, 1)
    wavelength = sea.velocity * period * interval
    windows = list(_windows(len(data), spacing / wavelength))
    # Nothing may wrap round in time: neither a wave's moveout, nor its ghosts, nor their ringing.
    aperture = max(np.ptp(position[rows]) for rows in windows)
    delay = (aperture + 2 * np.max(source_depth + receiver_depth)) / sea.velocity / interval
    length = fft.next_fast_len(count + math.ceil(min(delay + 10 * period, count)), real=True)
    power, noise = _power_and_noise(data, period, length)
    frequency = fft.rfftfreq(length, interval)[: len(power)].astype(np.float32)
    times = fft.next_fast_len(max(math.ceil(1.05 * len(power)), LANES), real=True)
    spectra = fft.rfft(data, length)[:, : len(power)]
    known = _known(data, length, 2 * times, period)

    sines, cosines = _directions(vertical=len(data) < LEAST_TRACES or spacing == 0)

    def ghost(depths: Floats) -> Spectra:
        """(frequency, trace or 1, wave)."""
        distinct = (depths if np.ptp(depths) else depths[:1]).astype(np.float32)[:, None]
        arguments = frequency[:, None, None], distinct * (cosines > 0), cosines
        return ghost_response(*arguments, sea.velocity, sea.reflection)

    usual = np.multiply(
        *(ghost(np.median(z, keepdims=True)) for z in (source_depth, receiver_depth))
    )
    ghosts = np.abs(usual[:, 0]) ** 2
    signal = running_mean(np.maximum(power - noise, 0.1 * power), len(power) // 32)
    signal /= running_mean(ghosts.mean(axis=1), len(power) // 16) + 0.1
    # The columns' weights favour the frequencies that hold signal.
    weights = np.outer((signal / signal.max()) ** 0.35, np.where(cosines > 0, 1, _DIRECT))
    weights = (weights * (frequency > 0)[:, None]).astype(np.float32)
    damping = len(sines) * (_DAMPING + _NOISE_DAMPING * noise / signal.max())
    # What is not fitted is turned down as the steep waves are, and never up.
    rest = 1 / np.sqrt(1 + 3 * ghosts[:, cosines > 0.85].mean(axis=1))

    @lru_cache(maxsize=1)  # Along a regular cable at one depth, all windows are alike.
    def operators(*geometry: tuple[float, ...]) -> tuple[Spectra, "_Operator"]:
        """What turns the waves into the change of the data, and what turns them into the data."""
        delay, source, receiver = map(np.array, geometry)
        waves = _plane_waves(frequency, np.outer(delay, sines)) * weights[:, None]
        ghosted = waves * (np.multiply(ghost(source), ghost(receiver)))
        return waves - ghosted * rest[:, None, None], _Operator.of(ghosted, damping, count * noise)

    change, total = np.zeros_like(spectra), np.zeros((len(data), 1), np.float32)
    for rows in windows:
        place = _evened(position[rows], spacing, wavelength)
        source = (float(np.median(source_depth[rows])),)
        waves, operator = operators(
            tuple(place / sea.velocity), source, tuple(receiver_depth[rows])
        )
        problem = operator.problem(spectra[rows].T, known[rows].T, period * times / length)
        taper = np.hanning(2 * len(rows) + 1)[1::2, None].astype(np.float32)
        change[rows] += (waves @ sparse_fit(problem)[..., None])[..., 0].T * taper
        total[rows] += taper
    output = traces + fft.irfft(change / total + (rest - 1) * spectra, length)[
        :, :count
    ] * np.float32(unit)
    restore_mutes(output, traces)
    return output


def _windows(count: int, spacing: float) -> Iterator[NDArray[np.intp]]:
    """Yield the traces of windows that overlap by half. `spacing` is in wavelengths.

    Where the traces are close, a window takes every second or third, so as to reach as far.
    """
    wanted = _APERTURE / spacing if spacing else 1
    stride = int(np.clip(round(wanted / LANES), 1, max(count // LANES, 1)))
    for first in range(stride):
        rows = np.arange(first, count, stride)
        size = min(int(np.clip(round(wanted / stride), 6, LANES)), len(rows))
        starts = np.linspace(0, len(rows) - size, math.ceil(2 * (len(rows) - size) / size) + 1)
        yield from (rows[start : start + size] for start in np.rint(starts).astype(int))


def _evened(position: Floats, spacing: float, wavelength: float) -> Floats:
    """A window's positions from its middle. Those that are even but for rounding are made so."""
    place = position - position.mean()
    steps = max(round(np.ptp(place) / max(len(place) - 1, 1) / spacing), 1) if spacing else 0
    even = steps * spacing * (np.arange(len(place)) - (len(place) - 1) / 2)
    return even if np.abs(place - even).max() < wavelength / 50 else place


def _directions(*, vertical: bool) -> tuple[Samples, Samples]:
    """Each wave's sine along the cable and cosine to the vertical. The last two are horizontal."""
    angles = _ANGLES * (not vertical)
    sines = np.r_[np.tile(np.sin(angles), len(_CROSSLINE)), 1, -1]
    cosines = np.r_[np.outer(np.cos(_CROSSLINE), np.cos(angles)).ravel(), 0, 0]
    return sines.astype(np.float32), cosines.astype(np.float32)


def _plane_waves(frequency: Samples, delays: Floats) -> Spectra:
    """(frequency, trace, wave) values of exp(-2 pi i f delay)."""
    angle = np.multiply.outer(frequency, (-2 * np.pi * delays).astype(np.float32))
    waves = np.empty(angle.shape, np.complex64)
    waves.real, waves.imag = np.cos(angle), np.sin(angle)
    return waves


def _known(data: Samples, length: int, times: int, period: float) -> Samples:
    """(trace, times) weights over `length` samples, which fall to 0 at mutes and at the ends."""
    recorded = np.ones_like(data)
    restore_mutes(recorded, data)
    recorded = np.pad(recorded, ((0, 0), (1, length - data.shape[1] - 1)))
    tapered = np.maximum(2 * running_mean(recorded, math.ceil(period)) - 1, 0)
    return tapered[:, (np.arange(times) * length // times + 1) % length]


def _power_and_noise(data: Samples, period: float, length: int) -> tuple[Floats, Floats]:
    """The mean power of a sample, and that of the noise, by frequency up to the top of the signal.

    In a short window of traces, events take up few wavenumbers, and noise takes up all. So the
    noise is measured at a low quantile over the wavenumbers, in the median window of the record.
    """
    shape = min(len(data), 16), min(4 * math.ceil(2.5 * period), data.shape[1])
    windows = sliding_window_view(data, shape)[:: -(-shape[0] // 2), :: -(-shape[1] // 2)]
    taper = np.outer(*(np.hanning(size + 2)[1:-1] for size in shape)).astype(np.float32)
    cells = np.abs(fft.rfft2(windows * taper)) ** 2 / (taper**2).sum()
    rank = (shape[0] - 1) // 3
    expected = sum(1 / (shape[0] - k) for k in range(rank + 1))  # Of that rank, for noise of 1.
    quiet = np.sort(cells, axis=2)[:, :, rank] / expected
    unmuted = np.count_nonzero(windows, axis=(2, 3)) > 0.9 * taper.size
    by_place = [
        np.median(q[use], axis=0) for q, use in zip(quiet, unmuted, strict=True) if any(use)
    ]
    power = cells.mean(axis=(0, 1, 2), dtype=float)
    noise = np.mean(by_place, axis=0) if by_place and len(data) >= LEAST_TRACES else 1e-3 * power
    coarse = fft.rfftfreq(shape[1])
    signal = np.maximum(power - 2 * noise, 0) * coarse  # By octave, so that swell counts little.
    top = coarse[signal >= 1e-4 * signal.max()][-1] + 1 / shape[1]
    fine = fft.rfftfreq(length)[: min(math.ceil(top * length), (length + 1) // 2)]
    return np.interp(fine, coarse, power), np.interp(fine, coarse, np.minimum(noise, power))


@dataclass(frozen=True, eq=False)
class _Operator:
    """One window's operator A, as (frequency, trace, wave), and what follows from it alone."""

    forward: Spectra
    preconditioner: Spectra
    """(A A* + damping)^-1."""
    noise: float
    """The power that the data's noise adds to a wave in one iteration."""

    @classmethod
    def of(cls, forward: Spectra, damping: Floats, noise: Floats) -> "_Operator":
        """`damping`, and the power of the `noise` in the data's spectra, are by frequency."""
        normal = forward @ forward.conj().transpose(0, 2, 1)
        np.einsum("fxx->fx", normal)[:] += damping[:, None]
        inverse = np.linalg.inv(normal)
        gain = np.einsum("fxx->f", inverse).real - damping * (np.abs(inverse) ** 2).sum(axis=(1, 2))
        return cls(forward, inverse, float(gain @ noise) / forward.shape[2])

    def problem(self, data: Spectra, known: Samples, period: float) -> Problem:
        """Add the thresholds for some data. `period` is in the samples of the model."""
        weighted = (self.preconditioner @ data[..., None]).conj().transpose(0, 2, 1)
        first = (weighted @ self.forward)[:, 0].conj()
        power = np.abs(fft.ifft(first, len(known) // 2, axis=0, norm="forward")) ** 2
        level = running_mean(power.mean(axis=1), round(6 * period), 2)
        falling = np.geomspace(_FIRST_THRESHOLD, _LAST_THRESHOLD, _ITERATIONS)
        thresholds = (np.outer(falling, level) + _NOISE_THRESHOLD * self.noise).astype(np.float32)
        decay = math.exp(-0.6 / period)
        return Problem(data, known, self.forward, self.preconditioner, thresholds, decay)
