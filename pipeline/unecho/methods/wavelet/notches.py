"""Depths of source and receivers, from the notches that their ghosts cut in the spectrum."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from unecho.core.block import Block
from unecho.methods.measures import dominant_period, running_mean

Floats = NDArray[np.float64]

_NEAR_TRACES = 8
_WINDOW = 14
"""In dominant periods. Delays up to a fifth of it are resolved."""
_LEAST_COSINE = 0.9
"""Earlier windows hold the direct wave, and reflections whose notches have moved with angle."""
_FILLS = (0.004, 0.015, 0.06)
"""The power that is left in a notch, as a share of that between notches."""
_CONVINCING = 1.9
"""A ghost counts if the misfit of the logarithm of the spectrum is this many times more without."""


@dataclass(frozen=True, eq=False)
class Notches:
    """What a spectrum shows. Depths are in the unit of the velocity that was given."""

    depths: tuple[float, ...] = ()
    """None, one or two, the shallower first. A spectrum cannot tell which is the source's."""
    tried: Floats = field(default_factory=lambda: np.zeros(0))
    """The depths whose notches would show. A shallower ghost may be there unseen."""
    misfits: Floats = field(default_factory=lambda: np.zeros(0))
    """For each of those, the misfit with that one ghost over the misfit with none."""

    def contradict(self, given: Collection[float]) -> bool:
        """Whether the notches belong to other depths, or are missing where they would be plain."""
        if self.depths:
            return not (np.abs(np.divide.outer(list(given), self.depths) - 1) < 0.15).any()
        plain = [depth for depth in given if (self.tried < 0.75 * depth).any()]
        trials = [self.misfits[np.abs(self.tried / depth - 1) < 0.15] for depth in plain]
        return any(len(misfits) and misfits.min() > _CONVINCING for misfits in trials)


def depths_from_notches(blocks: Iterable[Block], velocity: float) -> Notches:
    """Measure ghost depths on the nearest traces of some gathers that have had no NMO.

    The mean power spectrum P of the strongest short windows is fitted by

        log P(f) = a smooth wavelet + sum over ghosts of log(sin^2(2 pi f z cos / velocity) + fill)

    with no, one or two depths z. `velocity` is that of the water, in the offsets' unit a second.
    Three to six gathers are enough.
    """
    near = []
    for block in blocks:
        time = block.time
        for traces, offset, live in zip(block.amplitude, block.offset, block.live, strict=True):
            rows = np.flatnonzero(live & traces.any(axis=1))
            rows = rows[np.argsort(np.abs(offset[rows]), kind="stable")[:_NEAR_TRACES]]
            near += [(traces[row], abs(offset[row]) / velocity) for row in rows]
    if not near:
        return Notches()
    traces, direct = (np.array(part, float) for part in zip(*near, strict=True))
    traces = np.diff(traces, prepend=traces[:, :1])  # Against swell.
    period = float(np.median(dominant_period(traces, each=True)))
    if not 2 * _WINDOW * period < time.count:
        return Notches()
    width = 4 * round(_WINDOW * period / 4)
    level = _mean_log_spectrum(traces, direct, time.values, width)
    return _fit_ghosts(level, 2 * width, time.interval * velocity / 2)


def _mean_log_spectrum(traces: Floats, direct: Floats, times: Floats, width: int) -> Floats:
    """Of windows around the strong events, each scaled in frequency to vertical incidence."""
    energy = running_mean(traces**2, width // 10, 2)
    cosine = np.sqrt(1 - np.minimum(direct[:, None] / np.maximum(times, 1e-12), 1) ** 2)
    clear = (cosine > _LEAST_COSINE) & (times - direct[:, None] > times[width // 2] - times[0])
    clear[:, : width // 2] = clear[:, -width // 2 :] = False
    energy *= clear & (energy == ndimage.maximum_filter1d(energy, width // 4))
    share = energy / np.maximum(energy.max(axis=1, keepdims=True), 1e-300)
    taper = np.sin(np.pi / 2 * np.minimum(1.5 * np.bartlett(width), 1)) ** 2
    level, bins = np.zeros(width + 1), np.arange(width + 1)
    for x, t in np.argwhere(share > 0.003):
        power = np.abs(fft.rfft(traces[x, t - width // 2 : t + width // 2] * taper, 2 * width)) ** 2
        vertical = np.interp(bins, bins * cosine[x, t], np.log(power + 1e-9 * power.max()))
        level += np.sqrt(share[x, t]) * vertical
    return level / max(np.sqrt(share[share > 0.003]).sum(), 1)


def _fit_ghosts(level: Floats, length: int, scale: float) -> Notches:
    """Fit the log spectrum of `length` samples. `scale` is the depth that delays by one sample."""
    # The band ends where the spectrum has fallen to the noise, or by 55 dB.
    noise = max(level[level.argmax() :].min() + 0.7, level.max() - 12.5)
    above = np.flatnonzero(level >= min(noise, level.max() - 4))
    bins = np.arange(max(above[0], 4, round(0.15 * level.argmax())), above[-1] + 1)
    if len(bins) < 20 or not level.any():
        return Notches()
    delays = np.exp(np.arange(np.log(1.03 * length / bins[-1]), np.log(length / 10), 0.01))
    sines = np.sin(np.pi * np.outer(delays, bins) / length) ** 2
    combs = np.concatenate([np.zeros((1, len(bins))), *(np.log(sines + fill) for fill in _FILLS)])
    weight = np.minimum(bins / max(level.argmax(), 1), 1)  # The bubble ripples the low end.
    smooth = np.polynomial.legendre.legvander(np.linspace(-1, 1, len(bins)), 6)
    smooth = np.linalg.qr(smooth * weight[:, None])[0]
    combs, rough = (v - v @ smooth @ smooth.T for v in (combs * weight, level[bins] * weight))
    alone = ((rough - combs) ** 2).sum(axis=1)
    paired = alone[:, None] + alone - alone[0] + 2 * combs @ combs.T
    pair = np.unravel_index(paired.argmin(), paired.shape)
    floor = 0.02 * weight @ weight  # A ripple of half a decibel is no evidence.
    one, two, none = alone.min() + floor, paired.min() + floor, alone[0] + floor
    chosen = [alone.argmin()] if _CONVINCING * one < none else []
    if _CONVINCING * two < one and _CONVINCING**2 * two < none:
        chosen = list(pair)
    found = sorted(float(delays[(comb - 1) % len(delays)]) for comb in chosen)
    misfits = alone[1:].reshape(len(_FILLS), -1).min(axis=0) + floor
    return Notches(tuple(scale * delay for delay in found), scale * delays, misfits / none)
