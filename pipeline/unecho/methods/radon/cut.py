"""What `demultiple` takes out, in moveouts or velocities, and its place in the panel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.options import Options
from unecho.methods.radon.curves import Linear, Parabolic, Stretched
from unecho.methods.radon.definition import Curve, Floats, Transform
from unecho.methods.radon.places import ByPlace, Moveout, Place
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.slow_primaries import SlowPrimaries
from unecho.methods.radon.zone import Edge, TwoSidedZone, Zone
from unecho.methods.sea_floor.floor import SeaFloor

Speed = PositiveFloat | Annotated[dict[float, PositiveFloat], Field(min_length=1)]

_IN_VELOCITY = ("cut_velocity", "reject_velocity", "keep_velocity")
_IN_MOVEOUT = ("cut_ms", "reject_ms", "keep_ms")
_RESOLVED_PERIODS = 3.0
"""Moveouts this many periods of the band's top apart are told from each other."""


class CutOptions(Options):
    cut_ms: Moveout | None = None
    """Events with more moveout than this, in ms, are multiples. It is a number, or
    `{time_ms: cut_ms, ...}`. By default it is chosen at control gathers all through the survey."""
    reject_ms: tuple[Moveout, Moveout] | None = None
    """Remove the events between two moveouts, each given as `cut_ms` is."""
    keep_ms: tuple[Moveout, Moveout] | None = None
    """Remove the events that are not between two moveouts."""
    cut_velocity: Speed | None = None
    """For gathers without NMO, remove the events slower than this. It is a number, or
    `{time_ms: velocity, ...}` at zero-offset times."""
    reject_velocity: tuple[Speed, Speed] | None = None
    """Remove the events between two velocities, each given as `cut_velocity` is. With the `linear`
    curve they are apparent velocities, in both directions."""
    keep_velocity: tuple[Speed, Speed] | None = None
    """Remove the events that are not between two velocities: the hyperbolic velocity filter."""
    cut_taper_ms: NonNegativeFloat | None = None
    """The width, in ms of moveout, of the ramp centred on each edge. By default it is two moveout
    steps, or one for an edge given as a velocity."""

    @model_validator(mode="after")
    def _check_edges(self) -> Self:
        given = [name for name in _IN_MOVEOUT + _IN_VELOCITY if getattr(self, name) is not None]
        if len(given) > 1:
            raise ValueError(f"{' and '.join(given)} each say what to remove: give only one")
        if len(edges := self.velocity_edges()) == 2 and not Zone(edges[0], edges[1]).opens:
            raise ValueError(f"{given[0]} is [slowest, fastest], such as [300, 900]")
        band = self.reject_ms or self.keep_ms
        if band and not Zone(_edge(band[0]), _edge(band[1])).opens:
            raise ValueError(f"{given[0]} is [least, greatest] moveout, such as [-50, 100]")
        return self

    @property
    def by_band(self) -> bool:
        """Whether what to remove is said otherwise than by a cut in moveout."""
        return bool(self.reject_ms or self.keep_ms or self.named_velocities())

    def velocity_edges(self) -> list[Edge]:
        """(seconds, velocity) points; the slower edge comes first."""
        speeds = self.reject_velocity or self.keep_velocity or [self.cut_velocity]
        return [_edge(speed, 1) for speed in speeds if speed is not None]

    def named_velocities(self) -> list[float]:
        """The velocities that a default scan must hold."""
        return [velocity for edge in self.velocity_edges() for _, velocity in edge]


@dataclass(frozen=True)
class Cut:
    """The part of the panel that is removed from each gather."""

    zone: Zone
    transform: Transform
    by_place: ByPlace | None = None
    """If it is given, it sets the zone's low edge."""
    aperture: float | None = None
    """For a cut in moveout: the range of the curve's shape over the survey's offsets."""
    keeps_flat: bool = False
    """Whether the gathers have had NMO, and their flat events are meant to stay."""

    def zones(self, block: Block) -> list[Zone]:
        if self.by_place is None:
            return [self.zone] * len(block)
        times = self.by_place.points.tolist()
        edges = (tuple(zip(times, cut, strict=True)) for cut in self.by_place.at(block).tolist())
        return [replace(self.zone, low=_in_curvature(edge, self.transform)) for edge in edges]

    def moveouts(self, zone: Zone) -> Edge | None:
        """A zone's cut on the panel's moveout axis; None for a band, or a cut in velocity."""
        curve = self.transform.curve
        if not (self.keeps_flat and zone.low):
            return None
        if _is_moveout(curve):
            return zone.low
        times, curvatures = np.transpose(zone.low)
        moveouts = curve.delays(np.array([abs(curve.reference_offset)]), curvatures)[0]
        return tuple(zip(times.tolist(), moveouts.tolist(), strict=True))

    def beyond(self, zone: Zone, primaries: SlowPrimaries | None) -> Zone:
        """A cut counts from the primaries, so it moves out by the moveout that is left to them."""
        curve, cut = self.transform.curve, self.moveouts(zone)
        if primaries is None or cut is None or zone.high:
            return zone
        times = np.union1d([time for time, _ in cut], primaries.times)
        left = np.interp(times, primaries.times, primaries.curvature) * curve.reference_offset**2
        moved = np.interp(times, *np.transpose(cut)) + left
        edge = tuple(zip(times.tolist(), moved.tolist(), strict=True))
        return replace(zone, low=_in_curvature(edge, self.transform))

    def for_offsets(self, zone: Zone, offset: Floats) -> Zone:
        """A gather with part of the spread, as at a line's ends, sees part of every moveout.

        Its primaries smear further across the panel, so its cut moves out of their way.
        """
        shape = self.transform.curve.shape(offset)
        if self.aperture is None or zone.low is None or shape is None:
            return zone
        blur = self.aperture / max(float(np.ptp(shape)), 1e-6 * self.aperture)
        # Offsets that wander a little, as in feathered or 3-D bins, leave the cut as it is.
        blur = max(0.9 * blur, 1)
        resolved = _RESOLVED_PERIODS / self.transform.band[1] / self.aperture
        return replace(zone, low=tuple((t, max(q, min(q, resolved) * blur)) for t, q in zone.low))


def automatic_cuts(
    sample: SurveySample, floor: SeaFloor, transform: Transform, after_srme: bool
) -> list[dict[float, float]]:
    """Return the `cut_ms` at each of the sample's control gathers."""
    scan, controls = _in_moveout(transform), sample.controls
    highest = 1000 * (scan.last + max(scan.first, 0)) / 2
    if not controls:
        return [{0.0: min(sample.in_ms(2 * sample.period, scan.curve), highest)}]
    times = (1000 * controls[0].times).round(6).tolist()
    floors = floor.at({name: [one.keys[name] for one in controls] for name in controls[0].keys})
    cuts = [one.cut(time, after_srme) for one, time in zip(controls, floors, strict=True)]
    return [
        {t: min(sample.in_ms(q, scan.curve), highest) for t, q in zip(times, cut, strict=True)}
        for cut in sample.among_neighbours(np.array(cuts))
    ]


def choose_cut(
    options: CutOptions,
    places: Sequence[Place],
    sample: SurveySample,
    transform: Transform,
    after_nmo: bool,
) -> tuple[Cut, dict[str, Any]]:
    """What to remove, and the parameters chosen on the way. The options or places must say it."""
    curve = transform.curve
    if options.named_velocities():
        zone, resolved = _velocity_zone(options, sample, transform, curve)
        return Cut(zone, transform), resolved
    scan, name = _in_moveout(transform), sample.stream.survey.name
    taper_ms = round(2000 * scan.step, 9) if options.cut_taper_ms is None else options.cut_taper_ms
    resolved, taper = {"cut_taper_ms": taper_ms}, taper_ms / 1000
    if band := options.reject_ms or options.keep_ms:
        zone = Zone(_edge(band[0]), _edge(band[1]), taper, bool(options.keep_ms))
        _check_inside(zone, "keep_ms" if options.keep_ms else "reject_ms", scan, name)
        low, high = (_in_curvature(_edge(edge), transform) for edge in band)
        return Cut(replace(zone, low=low, high=high), transform), resolved
    cuts = [place.cut_ms for place in places if place.cut_ms is not None] or [options.cut_ms or 0.0]
    for cut in cuts:
        _check_inside(Zone(_edge(cut), None, taper), "cut_ms", scan, name)
    zone = Zone(_in_curvature(_edge(cuts[0]), transform), None, taper)
    shape = None if isinstance(curve, Linear) else curve.shape(sample.spread)
    aperture = None if shape is None else float(np.ptp(shape)) or None
    return Cut(zone, transform, ByPlace.of("cut_ms", places), aperture, after_nmo), resolved


def _is_moveout(curve: Curve) -> bool:
    """Whether the curve's curvature is its moveout at the reference offset."""
    return not (isinstance(curve, Stretched) or getattr(curve, "by_velocity", False))


def _in_moveout(transform: Transform) -> Transform:
    """The parabolic transform with the same moveouts at the reference offset."""
    curve = transform.curve
    far, first, last = abs(curve.reference_offset), transform.first, transform.last
    if not _is_moveout(curve):
        first, last = curve.delays(np.array([far]), np.array([first, last]))[0].tolist()
    return replace(transform, curve=Parabolic(far), first=first, last=last)


def _in_curvature(edge: Edge, transform: Transform) -> Edge:
    curve = transform.curve
    return edge if _is_moveout(curve) else _bent(edge, curve.of_moveout, transform)


def _check_inside(zone: Zone, key: str, scan: Transform, name: str) -> None:
    weights = zone.weights(scan.curvatures, np.linspace(scan.time.start, scan.time.end, 128))
    if weights.max() > 0.5 > weights.min():
        return
    cure = (
        "of what is scanned. Make velocity_range wider than it, or leave out velocity_range and "
        "moveout_ms"
        if key in _IN_VELOCITY
        else f"of the moveouts modelled, {1000 * scan.first:g} to {1000 * scan.last:g} ms. Put "
        f"{key} inside that range, or widen moveout_ms"
    )
    removed = "nothing" if weights.max() <= 0.5 else "everything"
    raise InputError(f"{name}: {key} would remove {removed} {cure}.")


def _velocity_zone(
    options: CutOptions, sample: SurveySample, transform: Transform, curve: Curve
) -> tuple[Zone, dict[str, Any]]:
    survey = sample.stream.survey
    name = next(name for name in _IN_VELOCITY if getattr(options, name) is not None)
    if "nmo_velocity" in survey.extra:
        raise InputError(
            f"{survey.name}: these gathers have had NMO, so events no longer follow their "
            f"velocities. Give {name.replace('velocity', 'ms')} in place of {name}, or put "
            "this step before `nmo`."
        )
    *high, low = (
        _bent(edge, lambda speed, time: curve.of_slowness(1 / speed, time), transform)
        for edge in options.velocity_edges()
    )
    taper_ms = options.cut_taper_ms
    if taper_ms is None:
        taper_ms = round(1000 * transform.step, 6)
    kind = TwoSidedZone if isinstance(curve, Linear) else Zone
    zone = kind(low, high[0] if high else None, taper_ms / 1000, name == "keep_velocity")
    _check_inside(zone, name, transform, survey.name)
    return zone, {"cut_taper_ms": taper_ms}


def _edge(given: float | dict[float, float], divisor: float = 1000) -> Edge:
    """Return a number, or `{time_ms: value}`, as points in seconds. Values are divided too."""
    points = given if isinstance(given, dict) else {0.0: given}
    return tuple(sorted((time / 1000, value / divisor) for time, value in points.items()))


def _bent(edge: Edge, curvature: Callable[[Floats, Floats], Floats], transform: Transform) -> Edge:
    """An edge in curvature, with enough points to follow its bend."""
    times = np.union1d([max(t, 0) for t, _ in edge], np.linspace(0, transform.time.end, 64))
    found = curvature(np.interp(times, *np.transpose(edge)), times)
    return tuple(zip(times.tolist(), found.tolist(), strict=True))
