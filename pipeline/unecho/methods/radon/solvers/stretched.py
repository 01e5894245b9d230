"""Solving in the stretched time of the t-squared curves (Yilmaz, 1989)."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from unecho.methods.radon.curves import Stretched
from unecho.methods.radon.definition import Operator, Samples, Transform
from unecho.methods.radon.solvers.base import Gathers, Solver, panel_bytes
from unecho.methods.radon.stretch import Stretch
from unecho.methods.radon.zone import Edge, Zone


@dataclass(frozen=True)
class InStretchedTime(Solver):
    """Runs any solver, with all its fast paths, on gathers that are stretched for it.

    They go one at a time, because a stretched panel is many times the size of a gather.
    """

    solver: Solver

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        return operator.from_time(self.panels(transform, gathers))

    def panels(self, transform: Transform, gathers: Gathers) -> Samples:
        stretch, inner = _stretch(transform)
        each = (self.solver.panels(inner, one) for one in _stretched_gathers(stretch, gathers))
        return np.concatenate([stretch.undo(panel) for panel in each])

    def model(
        self, transform: Transform, gathers: Gathers, zones: Sequence[Zone | None]
    ) -> list[Samples]:
        stretch, inner = _stretch(transform)
        moved = [
            zone
            and replace(
                zone,
                low=_stretched_edge(stretch, zone.low),
                high=_stretched_edge(stretch, zone.high),
            )
            for zone in zones
        ]
        each = (
            self.solver.model(inner, one, moved) for one in _stretched_gathers(stretch, gathers)
        )
        models = [[stretch.undo(model) for model in models] for models in each]
        return [np.concatenate(parts) for parts in zip(*models, strict=True)]

    def fixed_bytes(self, transform: Transform, traces: int) -> int:
        _, inner = _stretch(transform)
        return self.solver.fixed_bytes(inner, traces) + 12 * panel_bytes(inner, traces)


def _stretch(transform: Transform) -> tuple[Stretch, Transform]:
    assert isinstance(transform.curve, Stretched)
    return transform.curve.stretch(transform)


def _stretched_gathers(stretch: Stretch, gathers: Gathers) -> Iterator[Gathers]:
    """Each gather by itself, with its samples and its mutes in stretched time."""
    time = stretch.time
    nearest = np.rint((stretch.times(stretch.axis.values) - time.start) / time.interval)
    nearest = np.clip(nearest, 0, time.count - 1).astype(np.intp)
    for data, known in zip(gathers.data[:, None], gathers.known[:, None], strict=True):
        yield replace(gathers, data=stretch.apply(data), known=known[..., nearest])


def _stretched_edge(stretch: Stretch, edge: Edge | None) -> Edge | None:
    """An edge against u, with enough points to follow its bend."""
    if edge is None or len({q for _, q in edge}) == 1:
        return edge
    times = np.union1d([max(t, 0) for t, _ in edge], np.linspace(0, stretch.time.end, 64))
    curvatures = np.interp(times, *np.transpose(edge))
    return tuple(zip(times**2 / (2 * stretch.focus_time), curvatures, strict=True))
