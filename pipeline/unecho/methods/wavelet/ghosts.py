"""The response of a sea-surface ghost to a plane wave."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


def ghost_response(
    frequency: ArrayLike,
    depth: ArrayLike,
    cosine: ArrayLike,
    velocity: float,
    reflection: float = -1.0,
) -> NDArray[np.complexfloating[Any, Any]]:
    """Return the factor by which a source or receiver at a depth changes a plane wave's spectrum.

        G = exp(+2 pi i f t) + reflection * exp(-2 pi i f t),    t = depth * cosine / velocity

    Times are referred to sea level: the wave arrives t early, and its ghost t late. Under a calm
    sea G = 2i sin(2 pi f t), with notches at multiples of 1 / (2 t). The sign of the transform is
    that of `numpy.fft.rfft`. A depth of 0 stands for data with no ghost, and gives G = 1.
    A trace holds the product of the source's and the receiver's responses.

    Args:
        frequency: Hz. For traces that were multiplied by exp(-a t), pass f - i a / (2 pi).
        depth: Below sea level, in the unit of `velocity`.
        cosine: Of the wave's angle to the vertical. It may be complex: see `vertical_cosine`.
        velocity: Of sound in the water.
        reflection: The sea surface's coefficient.

    Returns:
        G, in the shape to which the arguments broadcast.
    """
    angle = np.multiply(np.multiply(frequency, 2 * np.pi / velocity), np.multiply(depth, cosine))
    response = np.sin(angle) * (1j * (1 - reflection))
    if reflection != -1:
        response += np.cos(angle) * (1 + reflection)
    return np.where(np.equal(depth, 0), 1, response)


def vertical_cosine(
    frequency: ArrayLike, wavenumber: ArrayLike, velocity: float
) -> NDArray[np.complexfloating[Any, Any]]:
    """Return the cosine of a plane wave's angle to the vertical, sqrt(1 - (velocity k / f)^2).

    The root is the one for which an evanescent wave, exp(-2 pi i f z cosine / velocity), decays
    with z. For such a wave `ghost_response` grows with k, so taper those wavenumbers away.

    Args:
        frequency: f, in Hz, with a real part of 0 or more. It may be complex, but not 0.
        wavenumber: k, horizontal, in cycles per unit of distance.
        velocity: Of sound in the water.
    """
    laplace = np.multiply(frequency, 1j)
    return np.sqrt(laplace**2 + np.multiply(wavenumber, velocity) ** 2) / laplace
