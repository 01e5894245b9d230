"""Values measured at control gathers: where to measure, what to believe, and how to fill in."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from unecho.core.survey import Region, Survey

Floats = NDArray[np.float64]

_NEIGHBOURS = {1: 6, 2: 12}
"""How many controls predict another, along a line and over a map."""
_SLOPE_CONTROLS, _BLENDED_CONTROLS = 64, 4
"""How many controls give a surface's slope at each, and how many are blended at any place."""


def control_gathers(survey: Survey, spacing: int, least: int, most: int) -> list[Region]:
    """Return single gathers of high fold, one in each cell of a lattice over the survey.

    A cell holds `spacing` gathers, a power of two, and is halved or doubled until there are `least`
    to `most` cells. Cells are fixed to the gathers' labels, so they stay put as the survey grows.
    """
    filled = np.argwhere(survey.counts > 0)
    numbers = np.stack(
        [
            labels[at] // (np.diff(labels).min() if len(labels) > 1 else 1)
            for labels, at in zip(survey.grid.values(), filled.T, strict=True)
        ],
        axis=1,
    )
    counts = survey.counts[tuple(filled.T)]

    def chosen(level: int) -> NDArray[np.intp]:
        size = 2 ** ((level + np.arange(numbers.shape[1])) // numbers.shape[1])
        cells = (numbers - numbers.min(axis=0) // size * size) // size
        cell = np.ravel_multi_index(tuple(cells.T), cells.max(axis=0) + 1)
        cell = np.unique(cell, return_inverse=True)[1]
        fullest = np.zeros(cell.max() + 1, counts.dtype)
        np.maximum.at(fullest, cell, counts)
        off_centre = np.abs(numbers % size - size // 2).sum(axis=1)
        order = np.lexsort((off_centre, counts < 0.8 * fullest[cell], cell))
        return order[np.diff(cell[order], prepend=-1) > 0]

    if not len(filled):
        return []
    # Start from the level that would suit a survey with no gaps.
    level = int(np.log2(np.clip(spacing, len(filled) / most, max(len(filled) / least, 1))))
    rows = chosen(level)
    while len(rows) > max(most, 4):
        rows = chosen(level := level + 1)
    while len(rows) < min(least, most // 2) and level:
        rows = chosen(level := level - 1)
    return [tuple(slice(i, i + 1) for i in at) for at in filled[np.sort(rows)].tolist()]


@dataclass(frozen=True, eq=False)
class Surface:
    """Values over a map: a plane at each control, blended by inverse distance.

    It passes through the controls, is exact for a plane, and keeps its slope beyond them. Where the
    controls lie along one line, it is level across that line.
    """

    places: Floats
    """(control, 2)."""
    values: Floats
    slopes: Floats
    """(control, 2)."""
    is_areal: bool
    """Whether the controls cover an area, and not one line."""

    @classmethod
    def of(cls, places: Floats, values: Floats) -> "Surface":
        count = min(_SLOPE_CONTROLS, len(values))
        distance, others = KDTree(places).query(places, list(range(1, count + 1)))
        apart, rise = places[others] - places[:, None], values[others] - values[:, None]
        weighted = (apart / np.where(distance > 0, distance, np.inf)[..., None] ** 3).swapaxes(1, 2)
        # Slopes across a line of controls that only wavers are noise, and are cut off.
        inverse = np.linalg.pinv(weighted @ apart, 3e-3, hermitian=True)
        slopes = (inverse @ weighted @ rise[..., None])[..., 0]
        areal = np.median(np.linalg.matrix_rank(inverse, hermitian=True)) > 1
        return cls(places, values, slopes, bool(areal))

    def at(self, places: Floats) -> tuple[Floats, Floats]:
        """Return the (...) values and (..., 2) slopes at (..., 2) places. NaN gives NaN."""
        nearest = list(range(1, min(_BLENDED_CONTROLS + 1, len(self.values)) + 1))
        distance, near = KDTree(self.places).query(np.nan_to_num(places), nearest)
        # The weights fall to zero at the last control, so that there is no jump where it changes.
        inverse = 1 / np.maximum(distance, 1e-9)
        weight = (inverse - inverse[..., -1:] * (len(nearest) > _BLENDED_CONTROLS) + 1e-30) ** 2
        weight /= weight.sum(axis=-1, keepdims=True) + 0 * places[..., :1]
        rise = ((places[..., None, :] - self.places[near]) * self.slopes[near]).sum(axis=-1)
        slopes = (weight[..., None] * self.slopes[near]).sum(axis=-2)
        return (weight * (self.values[near] + rise)).sum(axis=-1), slopes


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
