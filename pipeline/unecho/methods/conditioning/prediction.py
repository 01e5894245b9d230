"""Predict the cells of a trace from the traces on either side: f-x prediction (Canales, 1984)."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.compiling import compiled
from unecho.methods.conditioning.mute_zones import Samples
from unecho.methods.conditioning.short_time import Spectra, cell_power

Mask = NDArray[np.bool_]

_TAPS = 4
"""Traces that a cell is predicted from: enough for a few crossing events, and few enough to fit."""
_FARTHEST = 8
"""The farthest of them, in traces."""
_TRAINING = 10
"""Traces on either side on which the filter is designed."""
_DAMPING = 1e-3
"""The share of the diagonal that is added to the normal equations."""


def predict_cells(spectra: Spectra, wanted: Mask, sound: Mask) -> tuple[Spectra, Samples]:
    """Predict the `wanted` cells from the `sound` ones of the same window and frequency.

    With d the cells along the gather and k_j the distances to the nearest sound traces,

        d[x] = sum_j a_j d[x + k_j],   and   conj(d[x]) = sum_j a_j conj(d[x - k_j]),

    which holds for straight events on evenly spaced traces, aliased or not. The a_j are fitted by
    least squares wherever nearby traces are sound in the same pattern. Returns the prediction,
    and the power that the fit leaves unexplained. Where the data cannot be predicted, the first
    tends to 0 and the second to the neighbours' power. Both are 0 in the other cells.
    """
    prediction = np.zeros(spectra.shape, np.complex64)
    error = np.zeros(spectra.shape, np.float32)
    cells = np.flatnonzero(wanted)
    flat = (len(spectra), -1)
    _predict(
        np.ascontiguousarray(spectra).reshape(flat),
        np.ascontiguousarray(sound).reshape(flat),
        cells,
        prediction.reshape(flat),
        error.reshape(flat),
    )
    return prediction, error


def noise_in(
    residual: Spectra, error: Samples, margin: Samples | float, steady: Samples | float = 0
) -> Spectra:
    """The part of `residual`, the cells less their prediction, that is noise: a Wiener estimate.

    The noise's power is what the residual has beyond `margin` times the prediction's own `error`,
    or the `steady` power of a channel's noise, whichever is more.
    """
    power = cell_power(residual)
    smooth = power / 2
    smooth[..., 1:] += power[..., :-1] / 4
    smooth[..., :-1] += power[..., 1:] / 4
    noise = np.maximum(np.maximum(smooth, power) - margin * error, steady)
    return residual * (noise / (noise + error + np.float32(1e-30)))


@compiled(fastmath=True, error_model="numpy")
def _predict(data, sound, cells, prediction, error):  # type: ignore[no-untyped-def]
    count, columns = data.shape
    half = _TRAINING + _FARTHEST
    line, usable = np.zeros(2 * half + 1, np.complex128), np.zeros(2 * half + 1, np.bool_)
    lags = np.zeros(_TAPS, np.intp)
    row = np.zeros(_TAPS + 1, np.complex128)
    normal = np.zeros((_TAPS + 1, _TAPS + 1), np.complex128)
    for cell in cells:
        x, c = cell // columns, cell % columns
        for i in range(len(line)):
            usable[i] = 0 <= x + i - half < count and sound[x + i - half, c] and i != half
            line[i] = data[x + i - half, c] if usable[i] else 0
        taps, level = 0, 0.0
        for reach in range(2, 2 * _FARTHEST + 2):
            lag = reach // 2 if reach % 2 else -(reach // 2)
            if taps < _TAPS and usable[half + lag]:
                lags[taps] = lag
                level += line[half + lag].real ** 2 + line[half + lag].imag ** 2
                taps += 1
        error[x, c] = level / max(taps, 1)
        while taps and level > 0:
            examples, total = _normal_equations(line, usable, lags, taps, level, row, normal)
            if examples >= 3 * taps:
                unexplained = _solve(normal, taps, row)
                value = 0j
                for j in range(taps):
                    value += row[j] * line[half + lags[j]]
                prediction[x, c] = value
                error[x, c] = unexplained / total * (examples + 2 * taps) / (examples - 2 * taps)
                break
            taps -= 1


@compiled(fastmath=True, error_model="numpy")
def _normal_equations(line, usable, lags, taps, level, row, normal):  # type: ignore[no-untyped-def]
    """Fill the lower triangle, with the predicted trace last. Returns the examples and weight.

    An example weighs less the farther off it is, and the more its power exceeds `level`, which
    is that of the traces to predict from.
    """
    half = len(line) // 2
    normal[:] = 0
    row[:] = 0
    examples, total = 0, 0.0
    for centre in range(half - _TRAINING, half + _TRAINING + 1):
        for direction in (1, -1):
            whole = usable[centre]
            for j in range(taps):
                whole &= usable[centre + direction * lags[j]]
            if not whole:
                continue
            power = 0.0
            for j in range(taps):
                value = line[centre + direction * lags[j]]
                row[j] = complex(value.real, direction * value.imag)
                power += value.real**2 + value.imag**2
            row[_TAPS] = complex(line[centre].real, direction * line[centre].imag)
            power += row[_TAPS].real ** 2 + row[_TAPS].imag ** 2
            weight = level / ((power + level) * (1 + ((centre - half) / 4) ** 2))
            for i in range(_TAPS + 1):
                weighted = complex(weight * row[i].real, -weight * row[i].imag)
                for j in range(i + 1):
                    normal[i, j] += weighted * row[j]
            examples, total = examples + 1, total + weight
    return examples, total


@compiled(fastmath=True, error_model="numpy")
def _solve(normal, taps, solution):  # type: ignore[no-untyped-def]
    """Solve by L D L* factors, in place. The last pivot, which is returned, is the misfit."""
    damping = 1e-100
    for j in range(taps):
        damping += _DAMPING * normal[j, j].real / taps
    for j in range(taps):
        inverse = 1 / (normal[j, j].real + damping)
        for i in range(_TAPS, j, -1):
            factor = normal[i, j] * inverse
            for k in range(j + 1, i + 1):
                normal[i, k] -= factor * np.conj(normal[k, j])
            normal[i, j] = factor
    for j in range(taps - 1, -1, -1):
        solution[j] = np.conj(normal[_TAPS, j])
        for i in range(j + 1, taps):
            solution[j] -= np.conj(normal[i, j]) * solution[i]
    return max(normal[_TAPS, _TAPS].real, 0.0)
