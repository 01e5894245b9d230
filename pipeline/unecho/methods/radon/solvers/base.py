"""What every Radon solver is, a way from gathers to their panels, and its two usual forms."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.methods.radon.definition import Operator, Samples, Transform
from unecho.methods.radon.operators.toeplitz import CACHE_BYTES, ToeplitzOperator, table_bytes
from unecho.methods.radon.zone import Zone
from unecho.methods.simd.lanes import Packed

PanelFit = Callable[[Samples], Samples]


@dataclass(frozen=True, eq=False)
class Gathers:
    """Gathers that share their offsets, ready to transform. Every trace is live."""

    data: Samples
    """(gather, trace, time), of the order of 1. Muted samples are filled in from live ones."""
    known: NDArray[np.bool_]
    """(gather, trace, time); false where the sample was muted."""
    offset: NDArray[np.float64]
    """(trace,), signed and ascending."""
    weight: NDArray[np.float64]
    """(trace,); the weight of each trace in the misfit, above 0 and at most 1."""
    cut: float = 0.0
    """After NMO, the usual curvature that parts primaries from multiples; otherwise 0."""


@dataclass(frozen=True)
class Solver(ABC):
    """A subclass is a frozen dataclass of its parameters, and defines `solve`.

    It overrides `model` where it has a faster way to the modelled gathers than through the panel.
    No gather's result may depend on the others that come with it.
    """

    @abstractmethod
    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        """Panels m, as (gather, curvature, `operator.intercepts`), such that L m fits the data."""

    def panels(self, transform: Transform, gathers: Gathers) -> Samples:
        """The panels as (gather, curvature, time)."""
        operator = transform.operator(gathers.offset)
        return operator.to_time(self.solve(transform, operator, gathers))

    def model(
        self, transform: Transform, gathers: Gathers, zones: Sequence[Zone | None]
    ) -> list[Samples]:
        """For each zone, the gathers that its part of the panels models. None is the whole."""
        operator = transform.operator(gathers.offset)
        panels = self.solve(transform, operator, gathers)
        return [
            operator.forward(
                panels * zone.weights(transform.curvatures, operator.intercepts) if zone else panels
            )
            for zone in zones
        ]

    def fixed_bytes(self, transform: Transform, traces: int) -> int:
        """Peak memory of operators and caches, for gathers of up to this many traces."""
        reach = (max(transform.last, 0) - min(transform.first, 0)) / transform.time.interval
        padded = int(transform.time.count + reach + 64)
        panel = 4 * max(transform.count, traces) * padded
        return CACHE_BYTES + table_bytes(transform, traces, padded) + 16 * panel


@dataclass(frozen=True)
class SpectralSolver(Solver):
    """A solver for curves t = tau + q f(h), which keeps a panel as packed spectra throughout.

    Gathers go one at a time, so that each stays in the processor's cache.
    """

    @property
    @abstractmethod
    def accuracy(self) -> tuple[int, float]:
        """How accurate an operator the solver needs."""

    @abstractmethod
    def spectra(self, operator: ToeplitzOperator, gathers: Gathers) -> Iterator[Packed]:
        """The spectra of each gather's panel."""

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        fast = self._operator(transform, gathers)
        panels = np.empty((len(gathers.data), transform.count, fast.period.length), np.float32)
        for panel, spectra in zip(panels, self.spectra(fast, gathers), strict=True):
            fast.band.signals(spectra, panel)
        return panels

    def model(
        self, transform: Transform, gathers: Gathers, zones: Sequence[Zone | None]
    ) -> list[Samples]:
        fast = self._operator(transform, gathers)
        models = [np.empty(gathers.data.shape, np.float32) for _ in zones]
        forwards = [fast.zoned(zone) for zone in zones]
        for number, spectra in enumerate(self.spectra(fast, gathers)):
            for model, forward in zip(models, forwards, strict=True):
                fast.band.signals(forward(spectra), model[number])
        return models

    def _operator(self, transform: Transform, gathers: Gathers) -> ToeplitzOperator:
        shape = transform.curve.shape(gathers.offset)
        assert shape is not None
        return ToeplitzOperator(transform, shape, self.accuracy)


@dataclass(frozen=True)
class PanelSolver(Solver):
    """A solver that is set up once for some offsets, and then takes one gather at a time."""

    @abstractmethod
    def fit(self, transform: Transform, operator: Operator, gathers: Gathers) -> PanelFit:
        """The function from one gather to its panel, both with a first axis of length 1."""

    def solve(self, transform: Transform, operator: Operator, gathers: Gathers) -> Samples:
        fit = self.fit(transform, operator, gathers)
        return np.concatenate([fit(gather) for gather in gathers.data[:, None]])


def panel_bytes(transform: Transform, traces: int) -> int:
    """The size of one panel or gather, whichever is larger, padded against wrap-around."""
    reach = (max(transform.last, 0) - min(transform.first, 0)) / transform.time.interval
    return 4 * max(transform.count, traces) * int(transform.time.count + 2 * reach + 64)
