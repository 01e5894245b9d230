"""The semblance-weighted Radon transform (Ng and Perz, 2004, as shown by Cao and Bancroft).

`reference.solvers.semblance_weighted` is the same in plain NumPy.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from unecho.methods.compiling import compiled
from unecho.methods.radon.definition import Operator, Samples, Transform
from unecho.methods.radon.operators.hyperbolic import HyperbolicOperator
from unecho.methods.radon.solvers.base import Gathers, PanelFit, PanelSolver
from unecho.methods.radon.solvers.iterative import IterativeLeastSquares
from unecho.methods.radon.solvers.least_squares import LeastSquares

_SAMPLES_A_PERIOD = 5
"""Traces are resampled to this at the top of the band, and then interpolated linearly. That loses
an eighth of the amplitude there, which the next sweep finds again in an exact residual."""
_LAST_DAMPING = 0.5
"""The damping of the least-squares fit of what the sweeps leave. Of 0.01 to 2, it is the heaviest
that brings the far offsets of gom_cdp_nmo.su down to the other solvers' level at 45 to 80 Hz.
Lighter damping lowers the scores on modelled gathers, by 0.7 dB at 0.05."""
_LAST_ITERATIONS = 5
"""For that fit, where it must iterate. So heavy a damping converges quickly."""


@dataclass(frozen=True)
class SemblanceWeighted(PanelSolver):
    """Stack along one curvature, weight by semblance, and take the result out of the data.

    u = S sum_h(d) / N, with S = sum_window (sum_h d)^2 / (N sum_window sum_h d^2). A first sweep
    takes nothing out, and only measures each curvature's energy. Each of the `iterations` that
    follow goes from the strongest curvature to the weakest, so that near offsets, which all the
    curves share, go to the event that owns them. S is that of what is left of the data. So
    that little is left at the end, S counts double at each sweep, up to a weight of 1.

    The sweeps are slow to undo what one curvature wrongly carries from the near offsets to the far
    ones, at high frequencies. So damped least squares of the last residual is added to the panel.
    """

    iterations: int = 5
    """Sweeps. At the fifth, a semblance of 1/16 has the full weight. From 3 to 8, no score
    changes by more than 0.6 dB."""
    semblance_window_ms: float = 40.0
    """The window in which S is summed: one period at 25 Hz."""

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        panels = super().solve(transform, operator, gathers)
        residual = replace(gathers, data=(gathers.data - operator.forward(panels)) * gathers.known)
        rest = (
            IterativeLeastSquares(_LAST_DAMPING, _LAST_ITERATIONS)
            if transform.curve.shape(gathers.offset) is None
            else LeastSquares(_LAST_DAMPING)
        )
        return panels + rest.solve(transform, operator, residual)

    def fit(self, transform: Transform, operator: Operator, gathers: Gathers) -> PanelFit:
        time = transform.time
        length = fft.next_fast_len(time.count + 32, real=True)
        fine = fft.next_fast_len(
            math.ceil(_SAMPLES_A_PERIOD * transform.band[1] * length * time.interval) + 2, real=True
        )
        rate = fine / (length * time.interval)
        frequency = fft.rfftfreq(length, time.interval)[: min(length, fine) // 2]
        band = ((frequency >= transform.band[0]) & (frequency <= transform.band[1])).astype("f4")
        varies = isinstance(operator, HyperbolicOperator)
        if isinstance(operator, HyperbolicOperator):
            a, b = rate**2 * operator.a, rate * operator.b
        else:
            a = b = rate * transform.curve.delays(gathers.offset, transform.curvatures).T
        curves = np.array([a, b], np.float32, order="C"), np.float32(rate * time.start), varies
        weight = (gathers.weight / gathers.weight.sum()).astype(np.float32)
        half = max(1, round(self.semblance_window_ms / 2000 * rate))

        def resample(signals: Samples, old: int, new: int) -> Samples:
            return fft.irfft(fft.rfft(signals, old)[:, : len(band)] * (band * (new / old)), new)

        def sweep(residual: Samples, order: NDArray[np.intp], gain: float, take: bool) -> Samples:
            found = np.zeros((transform.count, fine), np.float32)
            traces = resample(residual, length, fine)
            _sweep(traces, found, order, weight, *curves, half, float(gain), take)
            return resample(found, fine, length)[:, : time.count]

        def fit(gather: Samples) -> Samples:
            panel = np.zeros((transform.count, time.count), np.float32)
            residual = gather[0]
            measured = sweep(residual, np.arange(transform.count), 1, take=False)
            for number in range(self.iterations):
                order = np.argsort(-np.einsum("qt,qt->q", measured, measured), kind="stable")
                if number:
                    residual = (gather - operator.forward(operator.from_time(panel[None])))[0]
                panel += sweep(residual, order, 2 ** min(number, 20), take=True)
                measured = panel
            return operator.from_time(panel[None])

        return fit


@compiled(fastmath=True, error_model="numpy")
def _sweep(traces, panel, order, weight, curves, start, varies, half, gain, take):  # type: ignore[no-untyped-def]
    """Fill the panel's rows in `order`, and if `take` is true subtract each from the traces.

    Times are in samples. `curves` holds a and b as (curvature, trace): the curve is t = tau + a or,
    if it `varies` with time, t^2 = tau^2 + 2 b tau + a. The window is 2 `half` + 1 samples.
    """
    count = traces.shape[1]
    zero, one = np.float32(0), np.float32(1)
    stack, energy = np.empty(count, np.float32), np.empty(count, np.float32)
    coherent, total = np.zeros(count + 1), np.zeros(count + 1)
    moved, position = np.empty(count, np.float32), np.empty(count, np.float32)
    for q in order:
        stack[:], energy[:] = 0, 0
        for x in range(len(traces)):
            a, b, w = curves[0, q, x], curves[1, q, x], weight[x]
            if varies:
                for i in range(count):
                    tau = start + np.float32(i)
                    t = np.sqrt(max(tau * (tau + b + b) + a, zero))
                    position[i] = t - start if (tau >= zero) & (tau + b > zero) else -one
                _interpolate(traces[x], position, moved)
            else:
                _delay(traces[x], a, moved)
            for i in range(count):
                stack[i] += w * moved[i]
                energy[i] += w * moved[i] * moved[i]
        for i in range(count):
            coherent[i + 1] = coherent[i] + stack[i] * stack[i]
            total[i + 1] = total[i] + energy[i]
        floor = 1e-12 * total[count] + 1e-30
        for i in range(count):
            early, late = max(i - half, 0), min(i + half + 1, count)
            semblance = (coherent[late] - coherent[early]) / (total[late] - total[early] + floor)
            panel[q, i] = stack[i] * min(gain * semblance, 1)
        for x in range(len(traces) if take else 0):
            a, b, trace = curves[0, q, x], curves[1, q, x], traces[x]
            if varies:
                for i in range(count):
                    t = start + np.float32(i)
                    square = t * t + b * b - a
                    tau = np.sqrt(max(square, zero)) - b
                    position[i] = tau - start if (square > zero) & (min(t, tau) >= zero) else -one
                _interpolate(panel[q], position, moved)
            else:
                _delay(panel[q], -a, moved)
            for i in range(count):
                trace[i] -= moved[i]


@compiled(fastmath=True)
def _delay(trace, shift, moved):  # type: ignore[no-untyped-def]
    """moved[i] = trace[i + shift], and 0 off the trace."""
    count, whole = len(trace), math.floor(shift)
    late = shift - np.float32(whole)
    begin, end = min(max(0, -whole), count), max(min(count, count - 1 - whole), 0)
    moved[:begin], moved[end:] = 0, 0
    source, target = trace[begin + whole :], moved[begin:]
    for i in range(end - begin):
        target[i] = source[i] + late * (source[i + 1] - source[i])


@compiled(fastmath=True)
def _interpolate(trace, position, moved):  # type: ignore[no-untyped-def]
    """moved[i] = trace[position[i]], and 0 off the trace."""
    end = np.float32(len(trace) - 1)
    for i in range(len(moved)):
        if 0 <= position[i] < end:
            whole = np.uint32(position[i])
            late = position[i] - np.float32(whole)
            moved[i] = trace[whole] + late * (trace[whole + np.uint32(1)] - trace[whole])
        else:
            moved[i] = 0
