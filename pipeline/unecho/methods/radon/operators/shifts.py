"""The compiled operator of any curve t = tau + g(h, q), Toeplitz or not. It stores no matrix."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Operator, Period, Samples, Transform, phasors
from unecho.methods.radon.operators.toeplitz import ToeplitzOperator
from unecho.methods.simd import lanes
from unecho.methods.simd.fft import Band
from unecho.methods.simd.lanes import LANES, Packed, complex_lanes, conj


class DelayOperator:
    """L[x, j] = exp(-2 pi i f delay[x, j]) between packed spectra, by recurrence in frequency."""

    def __init__(self, transform: Transform, delays: NDArray[np.float64]) -> None:
        self.period = Period(delays, transform.time, transform.band)
        self.band = Band(self.period.length, self.period.bins)
        self._traces, self._count = delays.shape
        cycles = -delays.T / self.period.duration
        first = phasors(np.outer(self.band.first + np.arange(LANES), cycles))
        self._first = lanes.pack(first)
        self._turn = np.ascontiguousarray(phasors(LANES * cycles))
        self._phase = lanes.empty(LANES, 2, LANES)

    def forward(self, model: Packed) -> Packed:
        data = self._zeros(self._traces)
        _shift(model, data, self._first, self._turn, self._phase, False)
        return data

    def adjoint(self, data: Packed, weight: NDArray[np.float64]) -> Packed:
        model, weighted = self._zeros(self._count), self._zeros(self._traces)
        weighted[:, : len(weight)] = data[:, : len(weight)] * weight.astype("f4")[:, None, None]
        _shift(model, weighted, self._first, self._turn, self._phase, True)
        return model

    def _zeros(self, rows: int) -> Packed:
        return lanes.zeros(self.band.groups, LANES * lanes.groups(rows), 2, LANES)


@compiled()
def _shift(model, data, first, turn, work, adjoint):  # type: ignore[no-untyped-def]
    """Add L m to the data or L' d to the model, for LANES traces at a time."""
    m, d, start = complex_lanes(model), complex_lanes(data), complex_lanes(first)
    phase = complex_lanes(work)
    count, traces = turn.shape
    for top in range(0, traces, LANES):
        size = min(LANES, traces - top)
        for j in range(count):
            turns = turn[j, top : top + size]
            for x in range(size):
                phase[x] = start[j * traces + top + x]
            for group in range(len(model)):
                row = group * data.shape[1] + top
                term = m[group * model.shape[1] + j]
                if adjoint:
                    for x in range(size):
                        term += d[row + x] * conj(phase[x])
                        phase[x] *= turns[x]
                    m[group * model.shape[1] + j] = term
                else:
                    for x in range(size):
                        d[row + x] += term * phase[x]
                        phase[x] *= turns[x]


class ShiftOperator(Operator):
    """L for curves that keep their shape at every intercept, and so act on each frequency alone."""

    def __init__(self, transform: Transform, offset: NDArray[np.float64]) -> None:
        shape = transform.curve.shape(offset)
        delays = transform.curve.delays(offset, transform.curvatures)
        self.spectral: DelayOperator | ToeplitzOperator = (
            DelayOperator(transform, delays)
            if shape is None
            else ToeplitzOperator(transform, shape)
        )
        self.time, self.curvatures = transform.time, transform.count
        self.fan = delays[:, -1] - delays[:, 0]
        self.intercepts = self.spectral.period.times(self.spectral.period.length)

    def forward(self, panels: Samples) -> Samples:
        band = self.spectral.band
        gathers = np.empty((len(panels), len(self.fan), self.time.count), np.float32)
        for panel, gather in zip(panels, gathers, strict=True):
            band.signals(self.spectral.forward(band.spectra(panel)), gather)
        return gathers

    def adjoint(self, gathers: Samples) -> Samples:
        band, weight = self.spectral.band, np.ones(len(self.fan))
        panels = np.empty((len(gathers), self.curvatures, len(self.intercepts)), np.float32)
        for panel, gather in zip(panels, gathers, strict=True):
            band.signals(self.spectral.adjoint(band.spectra(gather), weight), panel)
        return panels

    def panel(self, spectra: Packed) -> Samples:
        """A stack of one panel, from its packed spectra."""
        panel = np.empty((self.curvatures, len(self.intercepts)), np.float32)
        return self.spectral.band.signals(spectra, panel)[None]

    def to_time(self, panels: Samples) -> Samples:
        return panels[..., : self.time.count]

    def from_time(self, panels: Samples) -> Samples:
        return np.pad(panels, ((0, 0), (0, 0), (0, len(self.intercepts) - self.time.count)))
