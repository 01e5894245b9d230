"""The time-variant hyperbolic Radon operator, in the time domain (Thorson and Claerbout, 1985).

`reference.operators.hyperbolic_matrix` is the same in plain NumPy.
"""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.core.survey import TimeAxis
from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Operator, Samples

_SAMPLES_A_PERIOD = 9
"""Traces are interpolated linearly, once the top of the band is sampled this finely. The first
alias of that frequency then has (1/8)^2 of its amplitude, or -36 dB."""


class HyperbolicOperator(Operator):
    """L for the curves t^2 = tau^2 + 2 b tau + a, with a and b given as (curvature, trace).

    Each panel sample is spread with the weight dt/dtau, so that an event has the panel's amplitude
    at every offset. Spreading is onto finely sampled traces, which are then limited to the band:
    nothing aliases where the curves converge. Intercepts before time zero model nothing.
    """

    def __init__(
        self,
        a: NDArray[np.float64],
        b: NDArray[np.float64],
        time: TimeAxis,
        band: tuple[float, float],
    ) -> None:
        self.a, self.b = np.ascontiguousarray(a), np.ascontiguousarray(b)
        self.time, self.intercepts = time, time.values
        last = np.sqrt(np.maximum(time.end**2 + 2 * b * time.end + a, 0))
        self.fan = last[-1] - last[0]
        self._length = fft.next_fast_len(time.count + 32, real=True)
        self._factor = max(2, math.ceil(_SAMPLES_A_PERIOD * band[1] * time.interval))
        frequency = fft.rfftfreq(self._length, time.interval)
        inside = (frequency >= band[0]) & (frequency <= band[1])
        inside[[0, -1]] = False
        # Linear interpolation loses sinc^2 of the amplitude, which is put back.
        self._gain = (inside / np.sinc(frequency * time.interval / self._factor) ** 2).astype("f4")

    def forward(self, panels: Samples) -> Samples:
        gathers = np.empty((len(panels), len(self.fan), self.time.count), np.float32)
        for panel, gather in zip(panels, gathers, strict=True):
            fine = np.zeros((len(self.fan), self._factor * self._length), np.float32)
            self._sum_along_curves(np.ascontiguousarray(panel), fine, adjoint=False)
            spectra = fft.rfft(fine)[:, : len(self._gain)] * self._gain
            gather[:] = fft.irfft(spectra, self._length)[:, : self.time.count]
        return gathers

    def adjoint(self, gathers: Samples) -> Samples:
        panels = np.zeros((len(gathers), len(self.a), self.time.count), np.float32)
        for panel, gather in zip(panels, gathers, strict=True):
            spectra = fft.rfft(gather, self._length) * (self._factor * self._gain)
            self._sum_along_curves(
                panel, fft.irfft(spectra, self._factor * self._length), adjoint=True
            )
        return panels

    def _sum_along_curves(self, panel: Samples, fine: Samples, adjoint: bool) -> None:
        time, rate = self.time, self._factor / self.time.interval
        tau, start = (rate * self.intercepts).astype(np.float32), np.float32(rate * time.start)
        a, b = (rate**2 * self.a).astype(np.float32), (rate * self.b).astype(np.float32)
        _sum_along_curves(
            panel, fine, tau, a, b, start, np.float32(self._factor * time.count), adjoint
        )


@compiled(fastmath=True, error_model="numpy")
def _sum_along_curves(panel, fine, tau, a, b, start, end, adjoint):  # type: ignore[no-untyped-def]
    """Add L m to the fine traces, or L' d to the panel. Times are in fine samples."""
    zero, one, two = np.float32(0), np.float32(1), np.float32(2)
    count = len(tau)
    index = np.empty(count, np.uint32)
    early, late = np.empty(count, np.float32), np.empty(count, np.float32)
    for x in range(len(fine)):
        trace = fine[x]
        for q in range(len(panel)):
            row, constant, linear = panel[q], a[q, x], b[q, x]
            for i in range(count):
                t = np.sqrt(max(tau[i] * (tau[i] + two * linear) + constant, np.float32(1e-6)))
                slope = min(max((tau[i] + linear) / t, zero), two)
                position = t - start
                inside = (tau[i] >= zero) & (position >= zero) & (position < end)
                position, slope = (position, slope) if inside else (zero, zero)
                whole = np.floor(position)
                index[i] = np.uint32(np.int32(whole))
                late[i] = slope * (position - whole)
                early[i] = slope * (one - position + whole)
            if adjoint:
                for i in range(count):
                    row[i] += early[i] * trace[index[i]] + late[i] * trace[index[i] + np.uint32(1)]
            else:
                for i in range(count):
                    trace[index[i]] += early[i] * row[i]
                    trace[index[i] + np.uint32(1)] += late[i] * row[i]
