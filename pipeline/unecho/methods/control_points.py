"""Values measured at control gathers: which to believe, and how to fill in between them."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

Floats = NDArray[np.float64]

_NEIGHBOURS = {1: 6, 2: 12}
"""How many controls predict another, along a line and over a map."""


def predicted_by_neighbours(places: Floats, values: Floats) -> Floats:
    """Each value as a line or a plane through its nearest others gives it.

    `places` is (control, dimension). The fit has the least absolute error, by reweighting from the
    median, so that a wrong neighbour or two do not move it. With fewer than five controls there is
    no majority, and the values are returned.
    """
    if len(values) < 5:
        return values.copy()
    count = min(_NEIGHBOURS[places.shape[1]], len(values) - 1)
    others = KDTree(places).query(places, count + 1)[1][:, 1:]
    apart = places[others] - places[:, None]
    apart /= np.maximum(np.abs(apart).max(axis=1, keepdims=True), 1e-12)
    design = np.concatenate([np.ones((*others.shape, 1)), apart], axis=2)
    known = values[others]
    residual = known - np.median(known, axis=1, keepdims=True)
    least = 1e-3 * np.abs(values).mean() + 1e-30
    for _ in range(12):
        weighted = design * (least / np.maximum(np.abs(residual), least))[..., None]
        normal = weighted.transpose(0, 2, 1) @ design + 1e-9 * np.eye(design.shape[2])
        fit = np.linalg.solve(normal, weighted.transpose(0, 2, 1) @ known[..., None])
        residual = known - (design @ fit)[..., 0]
    return fit[:, 0, 0]


def onto_lattice(places: Floats, values: Floats, axes: tuple[Floats, ...]) -> Floats:
    """Values over a map at the nodes of `axes`: linear between controls, the nearest's outside."""
    from scipy.interpolate import griddata
    from scipy.spatial import QhullError

    nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)
    nearest = values[KDTree(places).query(nodes)[1]]
    try:
        linear = griddata(places, values, nodes)
    except QhullError:  # the controls lie on one line
        return nearest
    return np.where(np.isnan(linear), nearest, linear)


def between_nodes(axes: tuple[Floats, ...], values: Floats, places: list[Floats]) -> Floats:
    """Linear interpolation on a lattice, constant beyond it. `places` has one array an axis."""
    from scipy.ndimage import map_coordinates

    index = [np.interp(p, axis, np.arange(len(axis))) for p, axis in zip(places, axes, strict=True)]
    return map_coordinates(values, index, order=1, mode="nearest")
