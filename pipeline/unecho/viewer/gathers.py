"""One gather before and after, with its Radon panel and its semblance."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.options import OutputName
from unecho.core.survey import Axis
from unecho.formats.velocity import Picks
from unecho.methods import all_steps
from unecho.viewer.cache import Place
from unecho.viewer.display import Display, Samples, encoded, flip_pictures, plain
from unecho.viewer.points import Point, Unavailable
from unecho.viewer.sides import Side, apply_to_gather

_VELOCITIES = {"m": (1200.0, 5400.0), "ft": (4000.0, 18000.0)}
"""The semblance's range of velocity in each unit, where there are no picks to go by."""
_TRIAL_VELOCITIES = 140
"""About one for every two pixels. The semblance takes most of a gather's time."""


def live_traces(gather: Block) -> tuple[Samples, NDArray[np.float64]]:
    """A gather's traces, without its padding and with dead ones at zero, and their offsets."""
    present = np.isfinite(gather.offset[0])
    traces = gather.amplitude[0, present] * gather.live[0, present, None]
    return traces, gather.offset[0, present]


def gather_pictures(gathers: Mapping[str, Block], display: Display) -> dict[str, Any]:
    """The gather on each side, and the difference where the traces and times are the same."""
    parts = {name: live_traces(gather) for name, gather in gathers.items()}
    removed, share = None, None
    if len(gathers) == 2 and _comparable(gathers["before"], gathers["after"]):
        removed = parts["before"][0] - parts["after"][0]
        energy = float(np.square(parts["before"][0], dtype=float).sum())
        share = float(np.square(removed, dtype=float).sum()) / energy if energy else None
    sides = {name: (parts[name][0], gather.time) for name, gather in gathers.items()}
    pictures, remarks = flip_pictures(sides, removed, display)
    for name, picture in pictures.items():
        picture["offsets"] = plain(parts.get(name, next(iter(parts.values())))[1], 1)
    return {"pictures": pictures, "removed_share": share, "remarks": remarks}


def _comparable(before: Block, after: Block) -> bool:
    alike = before.time == after.time
    same_moveout = ("nmo_velocity" in before.extra) == ("nmo_velocity" in after.extra)
    return alike and same_moveout and np.array_equal(live_traces(before)[1], live_traces(after)[1])


def with_panel(side: Side) -> Point:
    """The point of a demultiple, made to give its Radon panel too."""
    point = side.point
    assert point.parent and point.step
    outputs = {"panel": OutputName("panel"), "multiples": None, "residual": None}
    return side.flow.then(point.parent, point.step.model_copy(update=outputs))


def demultiple_panel(point: Point, place: Place, display: Display) -> dict[str, Any]:
    """The panel that a demultiple worked in, with this gather's cut, or band, and its start."""
    assert point.parent
    step: Any = point.step
    subtraction: Any = point.stage.apply
    axis = point.stage.side["panel"].panel[-1]
    picture = _panel_picture(point.result(place).side["panel"], axis, display)
    [(cut, start)] = subtraction.limits(point.parent.gather(place))
    picture["start"] = start if start > point.survey.time.start else None
    if axis.name == "moveout":
        picture["band"] = [_edge(edge) for edge in step.reject_ms or step.keep_ms or ()]
        picture["cut"] = cut and [[round(t, 3), round(1000 * moveout, 1)] for t, moveout in cut]
        picture["by_place"] = [p.model_dump(exclude_none=True) for p in step.by_place or ()]
    return picture


def _edge(moveout_ms: Any) -> list[list[float]]:
    """Pairs of a time in seconds and a moveout in milliseconds."""
    points = moveout_ms if isinstance(moveout_ms, Mapping) else {0: moveout_ms}
    return sorted([float(time) / 1000, float(moveout)] for time, moveout in points.items())


def plain_panel(side: Side, place: Place, display: Display) -> dict[str, Any]:
    """The parabolic Radon panel of a gather at any other step, with a range chosen from it."""
    point = side.flattened
    if point is side.point and not side.is_flat and side.point.steps:
        raise Unavailable("A Radon panel needs NMO. Pick velocities on the semblance.")

    def compute() -> tuple[Block, Axis]:
        radon = all_steps()["radon"]()
        panel, survey = apply_to_gather(radon, point, place)
        return panel, survey.panel[-1]

    return _panel_picture(*point.caches.gathers.get((point.key, "panel", place), compute), display)


def _panel_picture(panel: Block, axis: Axis, display: Display) -> dict[str, Any]:
    values = panel.amplitude[0]
    overall = np.sqrt(np.mean(np.square(values), axis=0, keepdims=True))
    values = values * display.gain_for(overall, panel.time)
    labels, name = 1000 * axis.values, "Moveout (ms)"
    if axis.name != "moveout":
        name = f"{axis.name.capitalize()} (m{axis.units})"
    even = np.linspace(labels[0], labels[-1], len(labels))
    values = values[np.abs(labels[None] - even[:, None]).argmin(axis=1)]
    half = (even[1] - even[0]) / 2
    across = float(even[0] - half), float(even[-1] + half)
    samples, down = display.resampled(values, panel.time)
    # A sparse panel is mostly faint, so its colours end at a rarer amplitude than a gather's.
    level = display.model_copy(update={"clip": 100 - (100 - display.clip) / 2}).level(samples)
    return encoded(samples, -level, level, across, down) | {"axis": name}


def semblance_picture(
    side: Side, place: Place, picks: Picks | None, display: Display
) -> dict[str, Any]:
    """The velocity spectrum of one gather, from 0 to 1, over a range that holds all the picks."""
    survey = side.point.survey
    slowest, fastest = _VELOCITIES[survey.unit or "m"]
    if picks is not None:
        velocity = picks.values["velocity"]
        slowest = min(slowest, float(np.round(0.8 * velocity.min(), -1)))
        fastest = float(np.ceil(max(1.3 * velocity.max(), 2 * slowest) / 100) * 100)
    step = (fastest - slowest) / _TRIAL_VELOCITIES

    def compute() -> tuple[Block, Axis]:
        given = {"velocity_range": (slowest, fastest), "velocity_step": step, "supergather": 1}
        semblance = all_steps()["semblance"].model_validate(given)
        spectrum, made = apply_to_gather(semblance, side.with_moveout, place)
        return spectrum, made.panel[-1]

    spectrum, axis = side.point.caches.gathers.get(
        (side.point.key, "semblance", place, slowest, fastest), compute
    )
    across = float(axis.values[0] - step / 2), float(axis.values[-1] + step / 2)
    samples, down = display.resampled(spectrum.amplitude[0], spectrum.time)
    picture = encoded(samples, 0.0, 1.0, across, down)
    return picture | {"axis": f"Velocity ({survey.unit}/s)" if survey.unit else "Velocity"}
