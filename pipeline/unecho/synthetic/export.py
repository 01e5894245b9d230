"""A model as SEG-Y holds it: records in channel order with their headers, and the true picks."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from unecho.core.block import Block
from unecho.core.survey import Survey
from unecho.formats.segy import build_headers
from unecho.formats.velocity import Picks
from unecho.synthetic.boat import SailLine, on_map
from unecho.synthetic.earth import Floats
from unecho.synthetic.model import Model, Part
from unecho.synthetic.recipe import Boat

MOST_FUNCTIONS = 1000
"""Velocity functions in the file of true velocities."""

_TITLES = {"data": "all events", "answer": "primaries and random noise only"}


@dataclass(frozen=True, eq=False)
class Reel:
    """The records of one file, in its order."""

    number: NDArray[np.int64]
    """In the model, counted from 0."""
    record: NDArray[np.int64]
    shot_point: NDArray[np.int64]
    misfired: NDArray[np.bool_]

    @classmethod
    def whole(cls, model: Model) -> "Reel":
        number = np.arange(len(model))
        return cls(number, number + 1, number + 1, np.zeros(len(model), bool))

    @classmethod
    def of_line(cls, line: SailLine, boat: Boat) -> "Reel":
        kept = (line.record > 0) & ~(line.misfired & (boat.headers == "finished"))
        return cls(line.number[kept], line.record[kept], line.shot_point[kept], line.misfired[kept])


def file_survey(model: Model, reel: Reel, part: Part) -> Survey:
    """One gather for each record, in the order of the file."""
    recipe, layout, count = model.recipe, model.layout, len(reel.number)
    order = "CDP gathers" if recipe.cdps else "walk-away VSP" if recipe.vsp else "shot records"
    text = [
        f"Synthetic survey, ray-traced by unecho synth: {_TITLES[part]}",
        f"{count} {order} of {layout.traces} traces; seed {recipe.seed}; unit {recipe.unit}",
    ]
    return Survey(
        name="synthetic",
        grid={_key(model): reel.record},
        counts=np.full(count, layout.traces, np.int32),
        traces=layout.traces,
        time=model.time,
        offset_range=(-layout.reach, layout.reach),
        unit=recipe.unit,
        file_headers={"text": "\n".join(text)},
    )


def _key(model: Model) -> str:
    return "cdp" if model.recipe.cdps else "shot"


def file_blocks(model: Model, reel: Reel, rows: slice, parts: Sequence[Part]) -> list[Block]:
    """A block of some records for each part. The parts share their rays, noise and headers."""
    numbers = reel.number[rows].tolist()
    shape = len(numbers), model.layout.traces
    samples = [np.empty((*shape, model.time.count), np.float32) for _ in parts]
    names = "source_x", "source_y", "receiver_x", "receiver_y", "receiver_depth", "offset"
    places = {name: np.empty(shape) for name in names}
    for row, (number, misfired) in enumerate(zip(numbers, reel.misfired[rows], strict=True)):
        record = model.record(number)
        for part, amplitude in zip(parts, samples, strict=True):
            amplitude[row] = getattr(record, "noise" if misfired else part)
        for name, values in places.items():
            values[row] = getattr(record.positions, name)
    words = _words(model, reel.record[rows, None], reel.shot_point[rows, None], places)
    sequence = np.arange(rows.start * shape[1], rows.stop * shape[1]).reshape(shape) + 1
    header = build_headers(**words, trace_in_line=sequence, trace_in_file=sequence, trace_code=1)
    offset = np.broadcast_to(words.get("offset", 0.0), shape)
    live, keys = np.ones(shape, bool), {_key(model): reel.record[rows]}
    return [Block(part, offset, live, header, keys, model.time) for part in samples]


def _words(
    model: Model, record: NDArray[np.int64], point: NDArray[np.int64], places: dict[str, Floats]
) -> dict[str, Any]:
    """The values of the header words, by name."""
    layout, boat, channel = model.layout, model.recipe.boat, np.arange(1, model.layout.traces + 1)
    if boat and boat.headers == "bare":
        return {"shot": record, "channel": channel}
    words: dict[str, Any] = {k: v for k, v in places.items() if k != "receiver_depth"}
    midpoint = [(places[f"source_{axis}"] + places[f"receiver_{axis}"]) / 2 for axis in "xy"]
    inline, crossline = layout.bins(*midpoint)
    if model.recipe.cdps:
        words["trace_in_gather"] = channel
    else:
        words |= {"shot": record, "source_point": point, "channel": channel}
    if not model.recipe.vsp:
        words["cdp"] = (inline - 1) * layout.crosslines + crossline
        words["cdp_x"], words["cdp_y"] = layout.centres(inline, crossline)
    if layout.three_d:
        words |= {"inline": inline, "crossline": crossline}
    if boat:
        for x, y in ((f"{end}_x", f"{end}_y") for end in ("source", "receiver", "cdp")):
            words[x], words[y] = on_map(boat, words[x], words[y])
        words["offset"] = np.hypot(*(words[f"receiver_{a}"] - words[f"source_{a}"] for a in "xy"))
    return words | {
        "coordinate_units": 1,
        "coordinate_scalar": -100 if max(map(abs, layout.extent)) < 2e7 else 1,
        "elevation_scalar": -100,
        "receiver_elevation": -places["receiver_depth"],
        "water_depth": model.water_depth(places["source_x"], places["source_y"]),
        "receiver_water_depth": model.water_depth(places["receiver_x"], places["receiver_y"]),
    }


def true_picks(model: Model) -> Picks:
    """The NMO velocity of every primary, at bins spread evenly from the first to the last."""
    layout, recipe = model.layout, model.recipe
    changes = recipe.varies or recipe.dip != 0
    most = int(MOST_FUNCTIONS ** (0.5 if layout.three_d else 1)) if changes else 1
    inlines, crosslines = (
        np.linspace(1, count, min(most, 1 + (count + 3) // 5)).round().astype(np.int64)
        for count in (layout.inlines, layout.crosslines)
    )
    rows = []
    for inline in inlines:
        for crossline in crosslines:
            x, y = layout.centres(np.asarray(inline), np.asarray(crossline))
            time, velocity, eta = model.velocities(float(x), float(y))
            place = np.broadcast_to([inline, crossline], (len(time), 2))
            rows.append(np.column_stack([place, time.round(5), velocity.round(1), eta.round(4)]))
    table: Any = np.concatenate(rows)
    keys: tuple[str, ...] = ("inline", "crossline") if layout.three_d else ("cdp",)
    values = {"velocity": table[:, 3]}
    if (model.earth.epsilon != model.earth.delta).any():
        values["eta"] = table[:, 4]
    place = table[:, 2 - len(keys) : 2]
    if recipe.boat:  # The user's own bins are not known, so the functions go by their positions.
        keys, place = (
            ("cdp_x", "cdp_y"),
            np.transpose(on_map(recipe.boat, *layout.centres(*table.T[:2]))),
        )
    return Picks("synthetic", keys, place, table[:, 2], values, recipe.unit)
