"""The Radon transform that is sparse in both intercept and curvature."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.measures import dominant_period
from unecho.methods.radon.definition import Samples, Transform
from unecho.methods.radon.operators.toeplitz import COARSE, ToeplitzOperator
from unecho.methods.radon.solvers.base import Gathers, SpectralSolver
from unecho.methods.simd import lanes
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj, real, real_lanes

DAMPING = 0.15
"""The preconditioner's white noise, as a share of the number of traces."""
MOMENTUM = 0.77
"""With it the iteration is stable while no eigenvalue of L' P L exceeds 1.4."""
FIRST_LEVEL = 1.05
"""The first iteration keeps only what stands above this multiple of the panel's rms."""
SPAN = 40.0
"""The panel's rms is taken as if its energy were spread over this many periods of moveout."""
NEIGHBOURHOOD, SECTION = 1.6, 8.0
"""The periods over which a sample's power, and the panel's rms, are averaged."""
FLOOR = 0.03
"""This share of the panel's mean power is added at every time, so that silence is not fitted."""
FLAT_RELIEF, FLAT_WIDTH = 0.93, 0.27
"""After NMO the level's square is lower by the first share at zero moveout, under a Gaussian whose
standard deviation is the second share of the cut, and half a period at most. Primaries are dense
there, and weak ones would otherwise be shared among the strong multiples that cross them."""
SETTLING = 4
"""The iterations made once the level has reached the noise. More changed no score by 0.1 dB.

The constants above were chosen by the scores on the earths of benchmarks/radon_earths.py."""


class Pair(Protocol):
    """L and its preconditioned adjoint. Panels are packed as (curvatures, intercept, 2, LANES)."""

    transform: Transform
    interval: float
    """The time between a panel's samples, in seconds."""
    step: float
    """The most by which neighbouring curves part across the gather, in seconds."""

    def forward(self, panel: Packed) -> Samples:
        """L m, as (trace, time). The caller may overwrite it."""

    def descend(self, gather: Samples) -> Packed:
        """L' P d, where P is near the inverse of L L'. The next call may overwrite it."""


@dataclass(frozen=True)
class Sparse(SpectralSolver):
    """Iterative shrinkage with momentum (Beck and Teboulle, 2009), with the mutes left out:

        v = y + L' P M (d - L y)
        m = v max(0, 1 - (level / rms(v))^1.5)
        y = m + momentum (m - the last m)

    M is zero in the mutes. rms(v) is taken over the nearest curvatures and about a period, so an
    event is kept or dropped whole, and a strong one is hardly shrunk. The level is a fraction of
    the first panel's rms at that time. It falls at each iteration, so that the strongest
    events are placed first, and ends at `threshold` or at the random noise, if that is higher.
    Once the noise has held it up for a few iterations, nothing more can be placed, and they stop.
    reference/sparse.py has the same in plain NumPy.
    """

    iterations: int = 8
    """Three more take a third longer, and raise the ray-traced scores by about 0.5 dB."""
    threshold: float = 0.04
    noise_level: float = 4.25
    """The least level, as a multiple of the stacked random noise over the gather's rms. Lower, and
    noise is removed with the multiples; higher, and weak multiples stay."""

    @property
    def accuracy(self) -> tuple[int, float]:
        return COARSE

    def spectra(self, operator: ToeplitzOperator, gathers: Gathers) -> Iterator[Packed]:
        pair = _Analytic(operator, gathers.weight)
        for number in range(len(gathers.data)):
            yield pair.spectra(self.fit(pair, gathers, number))

    def fit(self, pair: Pair, gathers: Gathers, number: int) -> Packed:
        """Return the panel of one of the gathers."""
        gather, known, offset = gathers.data[number], gathers.known[number], gathers.offset
        descent = pair.descend(gather)
        # Noise above the band must not shorten the period much.
        shortest = 2 / pair.transform.band[1]
        period = max(
            min(dominant_period(gather), gather.shape[1]) * pair.transform.time.interval, shortest
        )
        # Scaled so that the level means the same for any range and step of curvature.
        section = _section_power(descent, SECTION * period / pair.interval)
        section *= pair.step / (SPAN * period)
        memory = math.exp(-pair.interval / (NEIGHBOURHOOD * period))
        spacing = pair.transform.step
        width = min(FLAT_WIDTH * gathers.cut, period / 2 * spacing / pair.step) or np.inf
        curvatures = pair.transform.first + spacing * np.arange(LANES * len(descent))
        flat = (gathers.cut > 0) * np.exp(-0.5 * (curvatures / width) ** 2)
        prior = (1 - FLAT_RELIEF * flat).astype(np.float32)
        panel, ahead = lanes.zeros(2, *descent.shape)
        work = lanes.zeros(2, descent.shape[1] + 1, len(descent), LANES)
        # The model is too smooth across the nearest traces to fit their noise, so it shows there.
        nearest = np.argsort(np.abs(offset))[: max(3, len(offset) // 3)]
        near = slice(nearest.min(), nearest.max() + 1)
        live_share = np.count_nonzero(known[near]) / (np.count_nonzero(known) or 1)
        energy = _energy(gather * known) * live_share * len(gather) + 1e-30
        levels = np.geomspace(self.threshold, max(FIRST_LEVEL, self.threshold), self.iterations)
        noise, at_noise = 0.0, 0
        for step, level in enumerate(levels[::-1]):
            if step:
                residual = pair.forward(ahead)
                _misfit(gather, known, residual)
                noise = self.noise_level * math.sqrt(_incoherent(residual[near]) / energy)
                descent = pair.descend(residual)
            power = section * np.float32(max(level, noise) ** 2)
            _shrink(descent, panel, ahead, power, prior, memory, MOMENTUM if step else 0.0, *work)
            at_noise = at_noise + 1 if noise > level else 0
            if at_noise == max(SETTLING, self.iterations // 4):
                break
        return panel


class _Analytic:
    """The fast pair. Its panels are analytic signals, which need under half the samples."""

    def __init__(self, operator: ToeplitzOperator, weight: NDArray[np.float64]) -> None:
        self._operator, self._band, self._weight = operator, operator.band, weight
        self.transform = operator.transform
        self.interval = operator.period.duration / operator.band.analytic_length
        self.step = self.transform.step * max(float(np.ptp(operator.shape)), 1e-3)
        self._gain = operator.preconditioner(DAMPING)
        self._gather = np.empty((len(weight), self.transform.time.count), np.float32)
        self._panel = operator.new_panel()

    def spectra(self, panel: Packed) -> Packed:
        return self._band.analytic_spectra(panel, self._operator.new_model())

    def forward(self, panel: Packed) -> Samples:
        return self._band.signals(self._operator.forward(self.spectra(panel)), self._gather)

    def descend(self, gather: Samples) -> Packed:
        data = self._band.spectra(gather)
        data *= self._gain
        return self._band.analytic(self._operator.adjoint(data, self._weight), self._panel)


@compiled()
def _misfit(gather, known, model):  # type: ignore[no-untyped-def]
    """Put M (d - L y) in the place of L y."""
    for x in range(len(gather)):
        data, live, row = gather[x], known[x], model[x]
        for t in range(len(row)):
            row[t] = (data[t] - row[t]) * live[t]


def _energy(samples: Samples) -> float:
    return float(np.vdot(samples, samples)) + 1e-30


def _incoherent(gather: Samples) -> float:
    """The energy that neighbouring traces do not share."""
    return max(_energy(gather) - float(np.vdot(gather[1:], gather[:-1])), 0)


def _section_power(panel: Packed, width: float) -> Samples:
    """The sum of squares at each intercept, under a Gaussian `width` samples wide, with a floor."""
    rows = panel.reshape(*panel.shape[:2], -1)
    power = np.einsum("gtq,gtq->t", rows, rows)
    bell = np.exp(-2 * (np.pi * width * np.fft.rfftfreq(len(power))) ** 2)
    smooth = np.fft.irfft(np.fft.rfft(power) * bell, len(power))
    return (np.maximum(smooth, 0) + FLOOR * power.mean()).astype(np.float32)


@compiled()
def _shrink(descent, panel, ahead, level, prior, memory, momentum, first, second):  # type: ignore[no-untyped-def]
    """Update m (`panel`) and y (`ahead`). The level's square is `level[t] prior[curvature]`."""
    groups, count = descent.shape[0], descent.shape[1]
    g, m, y = complex_lanes(descent), complex_lanes(panel), complex_lanes(ahead)
    power, mean, scale = real_lanes(first), real_lanes(second), real_lanes(prior)
    for t in range(count):
        for group in range(groups):
            i, at = group * count + t, t * groups + group
            v = y[i] + g[i]
            y[i] = v
            # Along time, the mean is taken by one recursive filter each way.
            before = power[at - groups] if t else v * 0.0
            power[at] = before * memory + (v * conj(v) + 1e-20) * (1 - memory)
    for group in range(groups):
        mean[count * groups + group] = 0.0
    for t in range(count - 1, -1, -1):
        for group in range(groups):
            at = t * groups + group
            mean[at] = mean[at + groups] * memory + power[at] * (1 - memory)
    for group in range(groups):
        for t in range(count):
            i, at = group * count + t, t * groups + group
            below = mean[at - 1] if group else mean[at] * 0.0
            above = mean[at + 1] if group < groups - 1 else mean[at] * 0.0
            beside = lanes.up(below, mean[at]) + lanes.down(mean[at], above)
            around = mean[at] * 0.5 + beside * 0.25
            ratio = lanes.root(lanes.reciprocal(around) * scale[group] * level[t])
            kept = y[i] * lanes.positive(1 - real(ratio * lanes.root(ratio)))
            y[i] = kept + (kept - m[i]) * momentum
            m[i] = kept
