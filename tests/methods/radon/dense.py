"""Dense-matrix answers for the solvers that work in the time domain."""

from collections.abc import Callable

import numpy as np

from unecho.methods.radon.reference.operators import Real


def resample(signals: Real, times: Real, new_times: Real) -> Real:
    """Evenly sampled signals at other times, by Shannon's sum of sinc functions."""
    return signals @ np.sinc((times[:, None] - new_times) / (times[1] - times[0]))


def time_domain_least_squares(matrix: Real, gather: Real, weight: Real, damping: float) -> Real:
    """m = (L' W L + mu I)^-1 L' W d, for curves that mix frequencies (3.11).

    L is (trace, time, curvature, intercept), the gather (trace, time), and the result
    (curvature, intercept).
    """
    flat = matrix.reshape(gather.size, -1)
    adjoint = flat.T * np.repeat(weight, gather.shape[1])
    normal = adjoint @ flat + damping * weight.sum() * np.eye(flat.shape[1])
    return np.linalg.solve(normal, adjoint @ gather.ravel()).reshape(matrix.shape[2:])


def iterative_sparse_descent(
    matrix: Real,
    residual: Real,
    weight: Real,
    fan: Real,
    *,
    interval: float,
    scale: float,
    damping: float,
) -> Real:
    """The step s L' P r that the sparse solver takes where L' L is not Toeplitz.

    The rest of that solver is as for the other curves. L is (trace, time, curvature, intercept) and
    the residual r is (trace, time). P filters each trace x by about the inverse of L L':

        P(x, f) = 1 / (scale n N(x, f) + damping sum(W) / W[x])
        N(x, f) = sum over traces y of 1 / (1 + (pi f (fan[x] - fan[y]))^2)

    There are n curvatures, and `fan` is the time in seconds between the first and the last curve
    at each trace, so N counts the traces that the curves cannot tell from x. The step is stable
    with s = min(1, r' P r / |L' P r|^2), and a later step never has a greater s.
    """
    samples = residual.shape[1]
    frequency = np.fft.rfftfreq(2 * samples, interval)
    apart = np.pi * frequency * (fan[:, None] - fan)[..., None]
    alike = (1 / (1 + apart**2)).sum(axis=1)
    gain = 1 / (scale * matrix.shape[2] * alike + (damping * weight.sum() / weight)[:, None])
    filtered = np.fft.irfft(np.fft.rfft(residual, 2 * samples) * gain)[:, :samples]
    summed = np.tensordot(filtered, matrix)
    return summed * min(1, np.sum(filtered * residual) / np.sum(summed**2))


def in_stretched_time(
    solve: Callable[[Real], Real], gather: Real, times: Real, stretched: Real, focus_time: float
) -> Real:
    """Any solver in the time u = t^2 / (2 T), where hyperbolas are parabolas (Yilmaz, 1989).

    The gather (trace, time) is resampled to the even times `stretched`, and `solve` takes it to a
    panel (curvature, u). The panel is returned at `times`. T is the `focus_time`, in seconds. Both
    samplings must hold the data's whole band.
    """
    panel = solve(resample(gather, times, np.sqrt(2 * focus_time * stretched)))
    return resample(panel, stretched, times**2 / (2 * focus_time))
