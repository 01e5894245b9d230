"""The compiled kernels of `bounce_sum` in plain NumPy. They are tested against these."""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.srme.areal.bounce_sum import Bounces
from unecho.methods.srme.areal.lattice import Floats, Lattice, Legs, legs_from

Spectra = NDArray[np.complexfloating]


def leg_spectra(legs: Legs, nodes: Spectra, frequency: Floats) -> Spectra:
    """Return (leg, frequency): the blend of each leg's nodes, delayed by its aligned time.

    Args:
        legs: Their nodes, weights and times.
        nodes: (node, frequency) spectra, each advanced by its own aligned time.
        frequency: (frequency,) in Hz.
    """
    blend = np.einsum("lc,lcf->lf", legs.weights, nodes[legs.nodes])
    return blend * np.exp(-2j * np.pi * legs.time[:, None] * frequency)


def filtered(field: Spectra, factor: Spectra, taper: Floats) -> Spectra:
    """Return an (x, y, frequency) field after a filter in frequency and wavenumber.

    `factor` is (wavenumber, frequency), from 0 to the grid's Nyquist wavenumber, and `taper` is a
    further factor for each wavenumber along y.
    """
    kx, ky = np.meshgrid(*map(np.fft.fftfreq, field.shape[:2]), indexing="ij")
    ring = np.rint(np.minimum(2 * np.hypot(kx, ky), 1) * (len(factor) - 1)).astype(int)
    return np.fft.ifft2(
        np.fft.fft2(field, axes=(0, 1)) * factor[ring] * taper[:, None], axes=(0, 1)
    )


def bounce_sum(
    lattice: Lattice, bounces: Bounces, source_legs: Spectra, nodes: Spectra, frequency: Floats
) -> Spectra:
    """Return (trace, frequency): M(r, f) = sum over x of w(x, r) S(x, f) D(x, r, f).

    Args:
        lattice: The nodes' places.
        bounces: The shot's receivers r, its bounce points x, and the aperture that gives w.
        source_legs: (point, frequency): S.
        nodes: (node, frequency), from which D is interpolated.
        frequency: (frequency,) in Hz.
    """
    sums = []
    for receiver in bounces.receivers:
        legs = leg_spectra(legs_from(lattice, receiver, bounces.points), nodes, frequency)
        sums.append(weights(lattice, bounces, receiver) @ (source_legs * legs))
    return np.array(sums)


def weights(lattice: Lattice, bounces: Bounces, receiver: complex) -> Floats:
    """Return w, the (point,) weights of the bounce points in one receiver's trace."""
    aperture, line = bounces.aperture, receiver - bounces.source
    at = bounces.points - bounces.source - aperture.shift
    beside = at - np.clip((at / line).real, 0, 1) * line
    distance = np.hypot(beside.real * aperture.squeeze, beside.imag)
    inside = np.clip((aperture.radius - distance) / aperture.taper, 0, 1)
    time = legs_from(lattice, receiver, bounces.points).time + bounces.time
    return inside**2 * (3 - 2 * inside) * (time < bounces.latest)
