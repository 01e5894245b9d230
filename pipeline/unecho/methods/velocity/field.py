"""Velocity anywhere in a survey, from functions picked at a few places."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Neighbours = tuple[NDArray[np.intp], Array]
"""For each place, the numbers of a few functions and their weights, which sum to 1."""


@dataclass(frozen=True, eq=False)
class VelocityField:
    """Linear between picks in time, then linear between functions at constant time.

    Beyond the picks it holds the value at the nearest edge, in time and in space. Functions on a
    full rectangular grid are weighted bilinearly, and scattered ones within Delaunay triangles.
    """

    time: Array
    values: Mapping[str, Array]
    bounds: NDArray[np.intp]
    """Function i has the picks from bounds[i] to bounds[i + 1]."""
    neighbours: Callable[[Array], Neighbours]

    @classmethod
    def of(cls, location: Array, time: Array, values: Mapping[str, Array]) -> "VelocityField":
        """From one row a pick: `location` has 0, 1 or 2 columns; `values` are velocity, eta, S."""
        order = np.lexsort((time, *location.T[::-1]))
        location = location[order]
        starts = np.flatnonzero(np.r_[True, (location[1:] != location[:-1]).any(axis=1)])
        ordered = {name: column[order] for name, column in values.items()}
        return cls(time[order], ordered, np.r_[starts, len(time)], _interpolation(location[starts]))

    @property
    def functions(self) -> int:
        return len(self.bounds) - 1

    def at(self, places: Array, time: Array) -> dict[str, NDArray[np.float32]]:
        """Each quantity as (place, time). `places` has the columns of `location`."""
        numbers, weights = self.neighbours(np.nan_to_num(places))
        used, rows = np.unique(numbers, return_inverse=True)
        parts = [slice(self.bounds[number], self.bounds[number + 1]) for number in used]
        result = {}
        for name, column in self.values.items():
            sampled = np.array([np.interp(time, self.time[part], column[part]) for part in parts])
            blend = np.zeros((len(places), len(time)))
            for row, weight in zip(rows.reshape(numbers.shape).T, weights.T, strict=True):
                blend += weight[:, None] * sampled[row]
            result[name] = blend.astype(np.float32)
        return result


def _interpolation(nodes: Array) -> Callable[[Array], Neighbours]:
    """Choose the interpolation for distinct nodes, which ascend with the last column fastest."""
    if len(nodes) == 1:
        return _only_one
    span = nodes[-1] - nodes[0]
    direction = span / np.linalg.norm(span)
    along = (nodes - nodes[0]) @ direction
    aside = nodes - nodes[0] - along[:, None] * direction
    if np.abs(aside).max() <= 1e-6 * along.max():
        order = np.argsort(along)
        return partial(_on_line, nodes[0], direction, along[order], order)
    first, second = np.unique(nodes[:, 0]), np.unique(nodes[:, 1])
    if len(first) * len(second) == len(nodes):
        return partial(_on_grid, first, second)
    from scipy.spatial import Delaunay

    return partial(_in_triangles, nodes[0], Delaunay(nodes - nodes[0]))


def _bracket(nodes: Array, places: Array) -> Neighbours:
    position = np.interp(places, nodes, np.arange(len(nodes)))
    lower = np.minimum(position.astype(np.intp), len(nodes) - 2)
    fraction = position - lower
    return np.c_[lower, lower + 1], np.c_[1 - fraction, fraction]


def _only_one(places: Array) -> Neighbours:
    return np.zeros((len(places), 1), np.intp), np.ones((len(places), 1))


def _on_line(
    origin: Array, direction: Array, along: Array, order: NDArray[np.intp], places: Array
) -> Neighbours:
    numbers, weights = _bracket(along, (places - origin) @ direction)
    return order[numbers], weights


def _on_grid(first: Array, second: Array, places: Array) -> Neighbours:
    rows, row_weights = _bracket(first, places[:, 0])
    columns, column_weights = _bracket(second, places[:, 1])
    numbers = rows[:, :, None] * len(second) + columns[:, None, :]
    weights = row_weights[:, :, None] * column_weights[:, None, :]
    return numbers.reshape(-1, 4), weights.reshape(-1, 4)


def _in_triangles(origin: Array, mesh: Any, places: Array) -> Neighbours:
    places = places - origin
    triangle = mesh.find_simplex(places)
    numbers = mesh.simplices[triangle].astype(np.intp)
    affine = mesh.transform[triangle]
    two = np.einsum("pij,pj->pi", affine[:, :2], places - affine[:, 2])
    weights = np.c_[two, 1 - two.sum(axis=1)]

    # Outside the picks, take the nearest point of their outline, so that there is no jump.
    outside = np.flatnonzero(triangle < 0)
    edges = mesh.convex_hull
    start = mesh.points[edges[:, 0]]
    run = mesh.points[edges[:, 1]] - start
    reach = places[outside, None] - start
    fraction = np.clip((reach * run).sum(axis=2) / (run**2).sum(axis=1), 0, 1)
    nearest = ((reach - fraction[..., None] * run) ** 2).sum(axis=2).argmin(axis=1)
    share = fraction[np.arange(len(outside)), nearest]
    numbers[outside] = edges[nearest][:, [0, 1, 1]]
    weights[outside] = np.c_[1 - share, share, np.zeros_like(share)]
    return numbers, weights
