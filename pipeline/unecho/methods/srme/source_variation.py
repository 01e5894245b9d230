"""How each shot's strength and firing time differ from those of the shots around it."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.srme.spectra import Complex, Floats

REACH = 6
"""Shots on either side through which geology's share of the difference is taken to be smooth."""
_LEAST_COHERENCE = 0.5
"""Two shots that are less alike than this are not compared."""
_LEAST_SHOTS = 6
"""Twice the terms of the parabola that is fitted through them."""


def compare_shots(earlier: Complex, later: Complex, frequency: Floats) -> tuple[float, float]:
    """The delay (s) and the log of the strength of one shot, against the one before it.

    Both are (offset, frequency) spectra at the same offsets. The delay is the phase of their
    cross-spectrum over its mean frequency. Both values are NaN if the shots are not alike.
    """
    energies = [np.linalg.vecdot(shot, shot).real.astype(float) for shot in (earlier, later)]
    shared = np.sqrt(energies[0] * energies[1])
    both = shared > 0
    if not both.any():
        return np.nan, np.nan
    weights = np.divide(1, shared, out=np.zeros_like(shared), where=both).astype(np.complex64)
    cross = weights @ (earlier.conj() * later) / both.sum()
    if abs(cross.sum()) < _LEAST_COHERENCE:
        return np.nan, np.nan
    centre = np.average(frequency, weights=np.abs(cross))
    strength = np.median(np.log(energies[1][both] / energies[0][both])) / 2
    return float(-np.angle(cross.sum()) / (2 * np.pi * centre)), float(strength)


def departures(position: Floats, steps: NDArray[np.float64]) -> Floats:
    """(shot, 2) the part of the delay and of the log strength that is each shot's own.

    `steps` (shot, 2) are the results of `compare_shots`; the first is not used. They are summed
    along the line, and the parabola through the shots within `REACH` is taken off as geology.
    """
    broken = np.isnan(steps[:, 0])
    run, total = np.cumsum(broken), np.cumsum(np.nan_to_num(steps), axis=0)
    shots = np.arange(len(position))[:, None]
    around = shots + np.arange(-REACH, REACH + 1)
    inside = np.clip(around, 0, len(position) - 1)
    counted = (around == inside) & (run[inside] == run[shots])
    distance = position[inside] - position[shots]
    distance /= np.maximum(np.abs(distance * counted).max(axis=1, keepdims=True), 1e-9)
    design = distance[..., None] ** np.arange(3) * counted[..., None]
    smooth = np.einsum("sn,snk->sk", np.linalg.pinv(design)[:, 0], total[inside] - total[shots])
    return np.where(counted.sum(axis=1, keepdims=True) >= _LEAST_SHOTS, -smooth, 0)
