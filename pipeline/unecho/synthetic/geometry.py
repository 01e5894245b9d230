"""Where the sources and receivers are. Lines run along x, and lie side by side in y."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from unecho.core.errors import InputError
from unecho.synthetic.earth import Floats
from unecho.synthetic.recipe import Recipe, Series, Shots, SpreadOptions

Integers = NDArray[np.int64]


@dataclass(frozen=True, eq=False)
class Positions:
    """The traces of one record, in channel order."""

    source_x: Floats
    source_y: Floats
    receiver_x: Floats
    receiver_y: Floats
    receiver_depth: Floats

    @property
    def offset(self) -> Floats:
        """Horizontal distance, negative where the receiver is at a lesser x than the source."""
        along = self.receiver_x - self.source_x
        return np.where(along < 0, -1, 1) * np.hypot(along, self.receiver_y - self.source_y)

    @property
    def midpoint(self) -> tuple[Floats, Floats]:
        return (self.source_x + self.receiver_x) / 2, (self.source_y + self.receiver_y) / 2


def _distances(given: Series | tuple[float, ...]) -> Floats:
    if isinstance(given, Series):
        return given.first + given.spacing * np.arange(given.count)
    return np.array(given, float)


class SurveyGeometry:
    """A recipe's geometry: the positions in each record, the bins, and the structure beneath.

    Records are numbered from 0, line by line. The first shot or CDP is at x = y = 0.
    """

    def __init__(self, recipe: Recipe) -> None:
        self.recipe = recipe
        self.depths = np.zeros(1)
        if recipe.vsp:
            self.offsets, self.depths = (
                _distances(recipe.vsp.offsets),
                _distances(recipe.vsp.depths),
            )
            if self.depths.min() <= 0:
                raise InputError("vsp.depths must all be below the surface. Give them as positive.")
            self.spread: SpreadOptions = SpreadOptions(
                count=len(self.offsets), offsets=recipe.vsp.offsets
            )
        else:
            self.spread = recipe.shots or recipe.cdps  # type: ignore[assignment]
            self.offsets = _distances(self.spread.offsets)
        spread = self.spread
        shots = recipe.shots or Shots(offsets=spread.offsets)
        self.cables = shots.cable_spacing * (np.arange(shots.cables) - (shots.cables - 1) / 2)
        self.guns = shots.cable_spacing * ((np.arange(shots.guns) + 0.5) / shots.guns - 0.5)
        self.both_ways = shots.both_ways and spread.lines > 1
        self.feathering = np.radians(shots.feathering)
        self.records = spread.count * spread.lines
        self.traces = len(self.depths) if recipe.vsp else len(self.offsets) * shots.cables
        self.three_d = spread.lines > 1 or shots.cables > 1 or shots.guns > 1

        farthest = np.abs(self.offsets).max() + spread.jitter
        drift = farthest * np.sin(self.feathering)
        self.reach = float(np.hypot(farthest, self.cables[-1] + self.guns[-1] + drift))
        """No offset is longer."""
        length = spread.spacing * (spread.count - 1)
        signed = np.r_[self.offsets, -self.offsets] if self.both_ways else self.offsets
        behind = min(signed.min(), signed.min() * np.cos(self.feathering))
        ahead = max(signed.max(), signed.max() * np.cos(self.feathering))
        ends = np.array([behind - spread.jitter, ahead + spread.jitter])
        if recipe.shots:
            self.extent = min(ends[0], 0), length + max(ends[1], 0)
            steps = np.diff(np.unique(self.offsets))
            along = shots.bin_size or (np.median(steps) / 2 if len(steps) else spread.spacing)
            self.bin_size = float(along), shots.cable_spacing / 2 / shots.guns
            self.line_spacing = spread.line_spacing or shots.cables * shots.cable_spacing / 2
            # Bin 1 is centred on a nominal midpoint, far enough back to hold every stray trace.
            slack = np.array([signed.min() - ends[0], drift]) / 2
            nominal = np.array([signed.min(), self.cables[0] + self.guns[0]]) / 2
            self.origin = nominal - self.bin_size * np.floor(slack / self.bin_size + 0.5)
            far = ends[1] / 2 + length, (self.cables[-1] + self.guns[-1] + drift) / 2
        else:
            self.extent = -farthest / 2, length + farthest / 2
            self.line_spacing = spread.line_spacing or spread.spacing
            self.bin_size, self.origin = (spread.spacing, self.line_spacing), np.zeros(2)
            far = length, 0.0
        last = self.bins(
            np.array(far[0]), np.array(far[1] + self.line_spacing * (spread.lines - 1))
        )
        self.inlines, self.crosslines = int(last[0]), int(last[1])

        self.wavelength = recipe.structure_length or max(length, self.reach, 1.0)
        self.phases = np.random.default_rng([recipe.seed, 1]).uniform(0, 2 * np.pi, 4)

    def positions(self, record: int) -> Positions:
        if self.recipe.vsp:
            zero = np.zeros(self.traces)
            return Positions(zero - self.offsets[record], zero, zero, zero, self.depths)
        line, station = record // self.spread.count, self.station(record)
        x = np.full(self.traces, station * self.spread.spacing)
        y = np.full(self.traces, line * self.line_spacing)
        along, zero = np.tile(self.offsets, len(self.cables)), np.zeros(self.traces)
        if self.spread.jitter:
            random = np.random.default_rng([self.recipe.seed, 2, record])
            along += np.trunc(random.uniform(-1, 1, self.traces) * self.spread.jitter)
        if self.recipe.cdps:
            return Positions(x - along / 2, y, x + along / 2, y, zero)
        angle = self.feathering * np.sin(self.phases[3] + 2.4 * line + station / 100)
        across = np.repeat(self.cables, len(self.offsets)) + along * np.sin(angle)
        way = self._way(record)
        source_y = y + way * self.guns[self.gun(record)]
        return Positions(x, source_y, x + way * along * np.cos(angle), y + way * across, zero)

    def station(self, record: int) -> int:
        """A record's place along its line, counted from 0 at x = 0."""
        fired = record % self.spread.count
        return fired if self._way(record) > 0 else self.spread.count - 1 - fired

    def gun(self, record: int) -> int:
        return record % self.spread.count % len(self.guns)

    def _way(self, record: int) -> int:
        return -1 if self.both_ways and record // self.spread.count % 2 else 1

    def bins(self, x: Floats, y: Floats) -> tuple[Integers, Integers]:
        """Inline and crossline of midpoints, from 1. On a 2-D line the crossline is the CDP."""
        crossline = np.floor((x - self.origin[0]) / self.bin_size[0] + 1.5).astype(np.int64)
        inline = np.floor((y - self.origin[1]) / self.bin_size[1] + 1.5).astype(np.int64)
        return inline if self.three_d else np.ones_like(crossline), crossline

    def centres(self, inline: Integers, crossline: Integers) -> tuple[Floats, Floats]:
        x = self.origin[0] + (crossline - 1) * self.bin_size[0]
        y = self.origin[1] + (inline - 1) * self.bin_size[1]
        return x, y if self.three_d else np.zeros_like(x)

    def structure(self, x: Floats, y: Floats) -> Floats:
        """A smooth seeded surface between -1 and 1, which scales every lateral change."""
        u, v = 2 * np.pi * x / self.wavelength, 2 * np.pi * y * self.three_d / self.wavelength
        return (
            0.55 * np.sin(0.6 * u + 0.4 * v + self.phases[0])
            + 0.33 * np.sin(u - 0.9 * v + self.phases[1])
            + 0.12 * np.sin(2.1 * u + 1.7 * v + self.phases[2])
        )
