"""The solvers as their papers give them. `sparse` has a module of its own beside this one.

Unless a function says otherwise, its arguments are:

- `matrices`: L as (frequency, trace, curvature), from `operators.shift_matrices`.
- `data`: d, the gather's spectra as (frequency, trace).
- `weight`: the diagonal of W, a weight for each trace in the misfit.
- `damping`: a fraction of the diagonal of L' W L, which is the sum of the weights.

The result m is the panel's spectra as (frequency, curvature), in the unit of the data. L' is the
conjugate transpose. Equation numbers with a point are those of Oppert (2002).
"""

import numpy as np

from unecho.methods.radon.reference.operators import (
    Complex,
    Real,
    shift_matrices,
    signals,
    spectra,
)


def least_squares(matrices: Complex, data: Complex, weight: Real, damping: Real | float) -> Complex:
    """m = (L' W L + D)^-1 L' W d (Hampson, 1986; 3.17).

    The diagonal D is `damping`: one number, or (curvature,), or (frequency, curvature).
    """
    adjoint = matrices.conj().mT * weight
    diagonal = weight.sum() * np.asarray(damping)[..., None] * np.eye(matrices.shape[2])
    return np.linalg.solve(adjoint @ matrices + diagonal, adjoint @ data[..., None])[..., 0]


def offset_weighted(matrices: Complex, data: Complex, weight: Real, damping: float) -> Complex:
    """Least squares with D[j] = damping n / (1 + j) for n curvatures (3.12)."""
    count = matrices.shape[2]
    return least_squares(matrices, data, weight, damping * count / (1.0 + np.arange(count)))


def high_resolution(
    matrices: Complex,
    data: Complex,
    weight: Real,
    *,
    iterations: int,
    damping: float,
    threshold: float,
    whole_band: bool,
    weighted_start: bool = False,
) -> Complex:
    """Least squares, repeated with D = damping / (threshold + |m|^2 / max |m|^2) (3.18 to 3.20).

    This is Sacchi and Ulrych (1995). For the `whole_band`, |m|^2 is summed over the frequencies
    (Schonewille and Zwartjes, 2001). The first model has a damping of 1%, plain or offset-weighted.
    """
    model = (offset_weighted if weighted_start else least_squares)(matrices, data, weight, 0.01)
    for _ in range(iterations):
        power = np.abs(model) ** 2
        if whole_band:
            power = power.sum(axis=0)
        power /= power.max(axis=-1, keepdims=True)
        model = least_squares(matrices, data, weight, damping / (threshold + power))
    return model


def lambda_f(
    shape: Real, lambdas: Real, data: Complex, weight: Real, truncation: float
) -> tuple[Complex, Complex]:
    """The minimum-norm model of Ursin, Abbad and Porsani (2009), their equations 7 to 11.

    For curves t = tau + q f(h), `shape` is f at each trace, and lambda = q times the frequency is
    in cycles. L[x, j] = exp(-2 pi i lambda[j] f[x]) then serves every frequency. Singular values
    below `truncation` times the greatest are dropped. Returns m as (frequency, lambda), and L.
    """
    matrix, root = np.exp(-2j * np.pi * np.outer(shape, lambdas)), np.sqrt(weight)
    left, singular, right = np.linalg.svd(root[:, None] * matrix, full_matrices=False)
    kept = singular > truncation * singular[0]
    inverse = right[kept].conj().T / singular[kept] @ left[:, kept].conj().T
    return (root * data) @ inverse.T, matrix


def semblance_weighted(
    gather: Real,
    delays: Real,
    weight: Real,
    *,
    interval: float,
    bins: slice,
    window: int,
    iterations: int,
    last_damping: float,
) -> Real:
    """The panel (curvature, time) of Ng and Perz (2004), as Cao and Bancroft describe it.

    The gather is (trace, time), padded so that no curve wraps around, and `delays` is (trace,
    curvature) in seconds. `bins` are the frequencies to model. With d the traces along one curve
    and the mean taken over traces, the semblance in a `window` of samples is

        S = sum over the window of mean(d)^2 / sum over the window of mean(d^2)

    Each sweep adds min(2^sweep S, 1) mean(d) to the panel and takes it from the gather, from the
    strongest curvature to the weakest. Least squares then fits what is left.
    """
    length, share, box = gather.shape[1], weight / weight.sum(), np.ones(window)
    matrices = shift_matrices(delays, np.fft.rfftfreq(length, interval)[bins])

    def weighted_stack(data: Complex, j: int, gain: float) -> Complex:
        along = signals(data * matrices[:, :, j].conj(), length, bins)
        stack, energy = share @ along, share @ along**2
        semblance = np.convolve(stack**2, box, "same") / (np.convolve(energy, box, "same") + 1e-30)
        return spectra(stack[None] * np.minimum(gain * semblance, 1), length, bins)[:, 0]

    residual = spectra(gather, length, bins)
    measured = np.transpose([weighted_stack(residual, j, 1) for j in range(delays.shape[1])])
    model = np.zeros_like(measured)
    for sweep in range(iterations):
        for j in np.argsort(-(np.abs(measured) ** 2).sum(axis=0)):
            found = weighted_stack(residual, j, 2**sweep)
            model[:, j] += found
            residual = residual - matrices[:, :, j] * found[:, None]
        measured = model.copy()
    return signals(model + least_squares(matrices, residual, weight, last_damping), length, bins)
