"""Bins on the map: how a workflow states them, and which bin each trace falls in."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from pydantic import Field, model_validator

from unecho.core.options import Options
from unecho.geometry.columns import Columns, Points, Values, hashed, position
from unecho.geometry.shots import shot_keys
from unecho.geometry.track import Track

GRID = ("inline", "crossline")
_WILD_REACH, _DOUBTFUL_REACH = 10, 3
"""Spread lengths from its source at which a receiver is wild, or is so if its offset differs."""


class Binning(Options):
    """CDP numbers, or inline and crossline numbers, from source-receiver midpoints.

    What is left out is fitted to the first sail line, so bins stay put as later lines arrive. The
    log, the run's record and a SEG-Y text header give the whole grid in this same form.
    """

    size: float | tuple[float, float] | None = None
    """CDP spacing in 2-D, or `[crossline spacing, inline spacing]` in 3-D.

    Inline numbers grow to the left of `azimuth`; with a negative inline spacing, to the right.
    """
    azimuth: float | None = None
    """Direction in which CDP or crossline numbers grow, in degrees clockwise from the y axis.

    Default: the direction of shooting. A 2-D line that bends gets a `track` instead.
    """
    origin: tuple[float, float] | None = None
    """`[x, y]` of the centre of bin `first`. Default: that of the first sail line's first bin."""
    first: int | tuple[int, int] | None = None
    """Number of the bin at `origin`; in 3-D, `[inline, crossline]`.

    Default: 1, or 5001 for a 3-D grid with no azimuth or origin, to leave room on every side.
    """
    track: tuple[tuple[float, float], ...] | None = Field(None, min_length=2)
    """Points `[x, y]` along a crooked 2-D line, whose CDPs follow a smooth curve through them."""
    corners: tuple[tuple[int, int, float, float], ...] | None = Field(None, min_length=3)
    """Three or four bin centres as `[inline, crossline, x, y]`, which fix a whole 3-D grid."""
    check_positions: bool = True
    """Leave out, with a warning, the traces whose source or receiver lies far from the rest."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.corners:
            others = "azimuth", "origin", "first", "track"
            if given := [name for name in others if getattr(self, name) is not None]:
                raise ValueError(f"corners fix the whole grid, so leave out {' and '.join(given)}")
            self._check_corners()
            return self
        if self.size is None:
            raise ValueError("give size, as in {size: 12.5} or {size: [12.5, 25]}, or corners")
        if self.sizes[0] <= 0 or self.sizes[-1] == 0:
            raise ValueError("size must be more than 0")
        if len(self.sizes) == 1 and isinstance(self.first, tuple):
            raise ValueError("first has two numbers, so size needs two as well")
        if self.track and (len(self.sizes) == 2 or self.azimuth is not None):
            raise ValueError("a track is for a 2-D line: give it one size and no azimuth")
        if self.track and not np.diff(self.track, axis=0).any(axis=1).all():
            raise ValueError("track has the same point twice in a row. Remove one")
        return self

    def _check_corners(self) -> None:
        corners = np.array(self.corners)
        numbers, points = corners[:, :2], corners[:, 2] + 1j * corners[:, 3]
        if min(np.linalg.matrix_rank(part - part[0]) for part in (numbers, corners[:, 2:])) < 2:
            raise ValueError("the corners lie on one line. Give three that make a triangle")
        bins = Bins.of(self)
        down, along = (complex(*bins.steps[name]) for name in GRID)
        misfit = np.abs(bins.centre(dict(zip(GRID, numbers.T, strict=True))) - points).max()
        if misfit > min(abs(down), abs(along)) / 4:
            raise ValueError(f"no regular grid comes within {misfit:,.1f} of all the corners")
        if abs((angle := abs(np.degrees(np.angle(down / along)))) - 90) > 1:
            raise ValueError(f"the corners' inlines meet their crosslines at {angle:.1f} degrees")
        found = abs(along), abs(down)
        if self.size is not None and not np.allclose(np.abs(self.sizes), found, rtol=0.01):
            raise ValueError(f"the corners give a size of [{found[0]:.4g}, {found[1]:.4g}]")

    @property
    def sizes(self) -> tuple[float, ...]:
        return self.size if isinstance(self.size, tuple) else (self.size or 0.0,)

    @property
    def names(self) -> tuple[str, ...]:
        """The keys that it numbers."""
        return GRID if self.corners or len(self.sizes) == 2 else ("cdp",)

    def stated(self) -> dict[str, Any]:
        """As a workflow would give it."""
        return self.model_dump(mode="json", exclude_defaults=True)


def binning_text(stated: Any) -> str:
    """`Binning.stated` as one line of YAML, with every digit."""
    if isinstance(stated, Mapping):
        return "{" + ", ".join(f"{k}: {binning_text(v)}" for k, v in stated.items()) + "}"
    if isinstance(stated, list | tuple):
        return "[" + ", ".join(map(binning_text, stated)) + "]"
    if isinstance(stated, float):
        return np.format_float_positional(stated, trim="-")
    return str(stated).lower()


@dataclass(frozen=True)
class Bins:
    """Bins of `cdp`, or of `inline` and `crossline`. `file_headers["bins"]` holds the fields."""

    origin: tuple[float, float]
    steps: dict[str, tuple[float, float]]
    """The (x, y) from one bin to the next. Along a track, only its length counts."""
    first: dict[str, int]
    """The numbers of the bin at the origin."""
    track: tuple[tuple[float, float], ...] | None = None
    spread: float | None = None
    """The usual greatest distance from a source to its receivers, if wild ones are left out."""
    wild_shots: tuple[tuple[float, float, float], ...] = ()
    """The record and the source's x and y of each shot whose traces fall in no bin."""
    use_centres: bool = False
    """Whether traces go by `cdp_x` and `cdp_y`, as they lack a source or a receiver position."""

    @classmethod
    def of(cls, binning: Binning) -> "Bins":
        """The bins of a binning that has its corners, or its origin and an azimuth or a track."""
        if binning.corners:
            corners = np.array(binning.corners)
            design = np.column_stack([np.ones(len(corners)), corners[:, :2] - corners[0, :2]])
            shift, down, along = np.linalg.lstsq(design, corners[:, 2:] - corners[0, 2:])[0]
            x, y = (corners[0, 2:] + shift).tolist()
            steps = {"inline": tuple(down.tolist()), "crossline": tuple(along.tolist())}
            return cls((x, y), steps, dict(zip(GRID, binning.corners[0][:2], strict=True)))
        assert binning.origin is not None
        angle = math.radians(binning.azimuth or 0)
        east, north = round(math.sin(angle), 15), round(math.cos(angle), 15)
        length, *width = binning.sizes
        steps = {"inline": (-north * width[0], east * width[0])} if width else {}
        steps[binning.names[-1]] = east * length, north * length
        first = 1 if binning.first is None else binning.first
        numbers = first if isinstance(first, tuple) else (first, first)
        return cls(binning.origin, steps, dict(zip(steps, numbers, strict=False)), binning.track)

    def midpoints(self, traces: Columns) -> Points:
        """Where each trace lies, with NaN for those whose positions are unknown or wild."""
        if self.use_centres:
            return position(traces, "cdp")
        source, receiver = position(traces, "source"), position(traces, "receiver")
        wild = np.zeros(source.shape, bool)
        if self.wild_shots:
            wild = np.isin(shot_keys(traces), hashed(*np.transpose(self.wild_shots)))
        if self.spread:
            reach = np.abs(receiver - source)
            wild |= reach > _WILD_REACH * self.spread
            wild |= reach > _DOUBTFUL_REACH * np.maximum(self.spread, np.abs(traces["offset"]))
        return np.where(wild, np.nan, (source + receiver) / 2)

    def places(self, points: Points) -> dict[str, Values]:
        """The distance of each point from the origin along each axis, in bins."""
        origin, steps = complex(*self.origin), [complex(*step) for step in self.steps.values()]
        if self.track:
            track = Track.through(self.track)
            along = track.locate(points).real - track.locate(np.array([origin])).real
            return {"cdp": along / abs(steps[0])}
        # Each axis is measured parallel to the other, which corners may leave a little askew.
        others = steps[::-1] if len(steps) == 2 else [1j * steps[0]]
        return {
            name: ((points - origin) / other).imag / (step / other).imag
            for name, step, other in zip(self.steps, steps, others, strict=True)
        }

    def numbers(self, points: Points) -> dict[str, Values]:
        # The margin sends every midpoint on an edge the same way, whatever its rounding error.
        return {n: np.floor(at + 0.500001) + self.first[n] for n, at in self.places(points).items()}

    def centre(self, numbers: Mapping[str, Any]) -> Points:
        origin = complex(*self.origin)
        moves = {name: np.asarray(numbers[name]) - self.first[name] for name in self.steps}
        if self.track:
            track = Track.through(self.track)
            start = track.locate(np.array([origin])).real[0]
            return track.at(start + moves["cdp"] * abs(complex(*self.steps["cdp"])))
        return np.asarray(origin + sum(moves[n] * complex(*s) for n, s in self.steps.items()))


def main_axis(vectors: Points) -> tuple[complex, float]:
    """The unit vector along which some vectors mostly lie, and their relative spread across it."""
    vectors = vectors[np.isfinite(vectors)]
    square, power = np.sum(vectors**2), float(np.sum(np.abs(vectors) ** 2))
    if not abs(square) > 0:
        return 1 + 0j, float(power > 0)
    axis = complex(np.sqrt(square / abs(square)))
    axis *= np.sign(axis.real if abs(axis.real) > 1e-6 else axis.imag)
    return complex(axis), math.sqrt(max(power - abs(square), 0) / (power + abs(square)))


def shooting_direction(axis: complex, source: Points, record: Values) -> complex:
    """An axis turned the way that the source moves as record numbers grow, if it does."""
    along = np.nan_to_num((source / axis).real)
    return -axis if np.dot(along - along[0], record - record.mean()) < -1e-6 else axis


Plane = tuple[tuple[float, ...], ...]
"""x and y, and perhaps the CDP number, each as multiples of (1, inline, crossline)."""


def fit_plane(inline: Values, crossline: Values, centre: Points, cdp: Values) -> Plane | None:
    """The regular grid that fits the positions of numbered bins, if one does."""
    numbers = np.column_stack([inline, crossline])
    values = np.column_stack([centre.real, centre.imag, np.nan_to_num(cdp)])
    if not (len(numbers) and np.isfinite(numbers).all() and np.isfinite(values).all()):
        return None
    middle, mean = numbers.mean(axis=0), values.mean(axis=0)
    steps, _, rank, _ = np.linalg.lstsq(numbers - middle, values - mean, rcond=1e-9)
    misfit = (numbers - middle) @ steps + mean - values
    if rank < 2 or not np.median(np.hypot(*misfit.T[:2])) < np.hypot(*steps.T[:2]).max():
        return None
    rows = np.vstack([mean - middle @ steps, steps]).T
    rows[2] = np.rint(rows[2])
    numbered = rows[2, 1:].all() and np.abs(misfit[:, 2]).max() < 1e-3
    return tuple(map(tuple, rows[: 3 if numbered else 2].tolist()))
