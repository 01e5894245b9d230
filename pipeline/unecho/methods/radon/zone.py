"""The part of a Radon panel that is modelled and subtracted."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Edge = tuple[tuple[float, float], ...]
"""(time in seconds, curvature) points, joined by straight lines and level beyond the ends."""


@dataclass(frozen=True)
class Zone:
    """The curvatures between two edges or, if `outside`, all the others."""

    low: Edge | None
    high: Edge | None = None
    taper: float = 0.0
    """Width of the ramp that is centred on each edge, as a curvature."""
    outside: bool = False
    onset: tuple[float, float] | None = None
    """If given, the zone fades in between these two intercepts, and holds nothing earlier."""

    @property
    def constant(self) -> bool:
        """Whether the zone is the same at every time."""
        level = (len({q for _, q in edge}) == 1 for edge in (self.low, self.high) if edge)
        return all(level) and not self.onset

    @property
    def opens(self) -> bool:
        """Whether the high edge is above the low one at some time, and never below it."""
        if not (self.low and self.high):
            return True
        times = [time for time, _ in self.low + self.high]
        low, high = (np.interp(times, *np.transpose(edge)) for edge in (self.low, self.high))
        return bool((high >= low).all() and (high > low).any())

    def weights(
        self, curvatures: NDArray[np.float64], intercepts: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        """The share of each panel sample that is in the zone, as (curvature, intercept)."""
        # A sample stands for one step of curvature, so a hard edge is a ramp of that width.
        width = max(self.taper, abs(curvatures[1] - curvatures[0]))
        share = np.ones((len(curvatures), len(intercepts)), np.float32)
        for edge, sign in (self.low, 1), (self.high, -1):
            if edge:
                at = np.interp(intercepts, *np.transpose(edge))
                share *= np.clip(0.5 + sign * (curvatures[:, None] - at) / width, 0, 1)
        if self.onset:
            share *= np.interp(intercepts, self.onset, [0, 1])
        return 1 - share if self.outside else share


@dataclass(frozen=True)
class TwoSidedZone(Zone):
    """The zone between two positive edges, and its mirror image."""

    def weights(
        self, curvatures: NDArray[np.float64], intercepts: NDArray[np.float64]
    ) -> NDArray[np.float32]:
        sides = super().weights(curvatures, intercepts), super().weights(-curvatures, intercepts)
        return np.minimum(*sides) if self.outside else np.maximum(*sides)
