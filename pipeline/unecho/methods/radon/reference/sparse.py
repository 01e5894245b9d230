"""The `sparse` solver in plain NumPy, with dense matrices.

It is iterative shrinkage with momentum (Beck and Teboulle, 2009), on panels of analytic signals:

    v = y + L' P M (d - L y)
    m = v max(0, 1 - (level^2 / power(v))^0.75)
    y = m + momentum (m - the last m)

The constants, with what each does, are in solvers/sparse.py.
"""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.measures import dominant_period
from unecho.methods.radon.reference.operators import Complex, Real, shift_matrices, signals, spectra
from unecho.methods.radon.solvers import sparse


def sparse_panel(
    gather: Real,
    known: NDArray[np.bool_],
    delays: Real,
    interval: float,
    lengths: tuple[int, int],
    bins: slice,
    top: float,
    solver: sparse.Sparse,
    cut: float,
) -> Real:
    """The panel, as (curvature, time), of a (trace, time) gather, nearest offset first.

    `known` is false in the mutes, and `delays` is (trace, curvature) in seconds. `lengths` are the
    samples to which the traces are padded, and the samples of an analytic signal over that time.
    `bins` are the frequencies modelled, and `top` is the band's top in Hz. `solver` holds the
    parameters, and `cut` is `Gathers.cut` as a delay in seconds across the gather.
    """
    (traces, count), (padded, analytic) = gather.shape, lengths
    frequencies = np.arange(bins.start, bins.stop) / (padded * interval)
    shifts, spacing = shift_matrices(delays, frequencies), padded * interval / analytic
    # P[x] = 1 / (mu + the sum over y of |(L L')[x, y]|^2 / curvatures).
    alike = (np.abs(shifts @ shifts.conj().mT) ** 2).sum(axis=2) / delays.shape[1]
    preconditioner = 1 / (alike + sparse.DAMPING * traces)

    def to_spectra(panel: Complex) -> Complex:
        return np.fft.fft(panel)[:, : len(frequencies)].T

    def forward(panel: Complex) -> Real:
        return signals(np.einsum("fxq,fq->fx", shifts, to_spectra(panel)), padded, bins)[:, :count]

    def descend(data: Real) -> Complex:
        summed = np.einsum(
            "fxq,fx->qf", shifts.conj(), preconditioner * spectra(data, padded, bins)
        )
        return np.fft.ifft(summed, analytic)

    period = max(dominant_period(gather) * interval, 2 / top)
    descent = descend(gather)
    power = (np.abs(descent) ** 2).sum(axis=0)
    lag = spacing * (np.arange(analytic)[:, None] - np.arange(analytic))
    images = lag + spacing * analytic * np.arange(-3, 4)[:, None, None]  # the panel is periodic
    bell = np.exp(-0.5 * (images / (sparse.SECTION * period)) ** 2).sum(axis=0)
    section = bell @ power / bell.sum(axis=1) + sparse.FLOOR * power.mean()
    section *= np.ptp(delays[:, 1] - delays[:, 0]) / (sparse.SPAN * period)
    if cut:
        width = min(sparse.FLAT_WIDTH * cut, period / 2)
        flat = np.exp(-0.5 * (np.ptp(delays, axis=0) / width) ** 2)
        section = np.outer(1 - sparse.FLAT_RELIEF * flat, section)

    near = slice(max(3, traces // 3))
    energy = ((gather * known) ** 2).sum() * known[near].sum() / known.sum() * traces
    panel = ahead = np.zeros_like(descent)
    noise, at_noise = 0.0, 0
    first = max(sparse.FIRST_LEVEL, solver.threshold)
    for step, level in enumerate(np.geomspace(solver.threshold, first, solver.iterations)[::-1]):
        if step:
            residual = (gather - forward(ahead)) * known
            unshared = (residual[near] ** 2).sum() - (
                residual[near][1:] * residual[near][:-1]
            ).sum()
            noise = solver.noise_level * np.sqrt(max(unshared, 0) / energy)
            descent = descend(residual)
        v = ahead + descent
        around = _local_mean(np.abs(v) ** 2, np.exp(-spacing / (sparse.NEIGHBOURHOOD * period)))
        kept = v * np.maximum(0, 1 - (max(level, noise) ** 2 * section / around) ** 0.75)
        panel, ahead = kept, kept + (sparse.MOMENTUM if step else 0) * (kept - panel)
        at_noise = at_noise + 1 if noise > level else 0
        if at_noise == max(sparse.SETTLING, solver.iterations // 4):
            break
    return signals(to_spectra(panel), padded, bins)[:, :count]


def _local_mean(power: Real, memory: float) -> Real:
    """(curvature, time) power under an exponential each way in time, and 1-2-1 in curvature."""
    lag = np.arange(power.shape[1]) - np.arange(power.shape[1])[:, None]
    decay = np.triu((1 - memory) * memory ** np.abs(lag))
    smooth = np.pad(power @ decay @ decay.T, ((1, 1), (0, 0))) + 1e-20
    return (smooth[:-2] + 2 * smooth[1:-1] + smooth[2:]) / 4
