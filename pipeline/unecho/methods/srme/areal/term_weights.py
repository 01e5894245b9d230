"""Smooth weights for the terms of a 3-D prediction, fitted to the data.

A multiple of second order is in the prediction twice: its extra bounce may lie in the source's leg
or in the receiver's. A leg that holds a multiple is reconstructed well only near the azimuth that
was recorded, so which of the two is the better changes from cable to cable. In each window the
weights c minimise

    sum of w² (d - sum over k of c_k m_k)²  +  damping E |c - usual|²

where E is the first sum at the usual weights.
"""

import numpy as np
from numpy.typing import NDArray

from unecho.methods.srme.areal.lattice import Floats
from unecho.methods.srme.areal.reconstruction import Samples

WINDOW_PERIODS, WINDOW_WAVELENGTHS = 6.0, 16.0
"""The distance between windows, in time and in offset."""
_NEXT_CABLE = 0.4
"""The weight in a window of the cables on either side of its own."""
_DAMPING = 0.1
"""A window holds about ten independent events, so chance explains this share of its energy."""


def weighed_sum(
    data: Samples,
    terms: Samples,
    usual: Floats,
    weights: Samples,
    cable: NDArray[np.intp],
    offset: Floats,
    period: float,
) -> Samples:
    """Return the (trace, time) sum of the terms, with the weights that fit the data best.

    Args:
        data: (trace, time), of one shot.
        terms: (term, trace, time), with the data's wavelet.
        usual: (term,): the weights where the data says nothing.
        weights: (trace, time): w.
        cable: (trace,), numbered across the spread from 0.
        offset: (trace,), absolute, in dominant wavelengths.
        period: The dominant period, in samples.
    """
    by_time = _hats(np.arange(data.shape[1]) / (WINDOW_PERIODS * period))
    by_offset = _hats(offset / WINDOW_WAVELENGTHS)
    apart = np.abs(np.arange(cable.max() + 1)[:, None, None] - cable)
    own, near = (
        (by_offset * ((apart == 0) + np.float32(share) * (apart == 1))).reshape(-1, len(data))
        for share in (0, _NEXT_CABLE)
    )
    total = np.tensordot(usual.astype(np.float32), terms, 1)
    columns = np.concatenate([terms, [data - total]]) * weights
    products = np.empty((len(near), len(by_time), len(columns), len(columns)))
    for a, b in zip(*np.triu_indices(len(columns)), strict=True):
        products[..., a, b] = products[..., b, a] = near @ ((columns[a] * columns[b]) @ by_time.T)
    damping = _DAMPING * products[..., -1:, -1:] + 1e-6 * products.max() + 1e-300
    normal = products[..., :-1, :-1] + damping * np.eye(len(terms))
    change = np.linalg.solve(normal, products[..., :-1, -1:])[..., 0].astype(np.float32)
    for term, values in zip(terms, change.transpose(2, 0, 1), strict=True):
        total += term * (own.T @ values @ by_time)
    return total


def _hats(places: Floats) -> Samples:
    """Return (window, place) triangles around each whole number, which sum to 1 at every place."""
    centres = np.arange(np.floor(places.min()), np.ceil(places.max()) + 1)
    return np.maximum(1 - np.abs(places - centres[:, None]), 0).astype(np.float32)
