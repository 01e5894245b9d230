"""What looks wrong with the offsets. Each check yields messages, and whether they are fatal."""

from collections.abc import Iterator, Sequence

import numpy as np

from unecho.formats.segy.geometry import PROFILES, Geometry
from unecho.formats.segy.guess_keys import HINT, as_floats
from unecho.formats.segy.headers import Headers, is_usual_scalar, scaled
from unecho.formats.segy.options import SegyOptions
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.geometry.gathers import Grid

_FEET = 3.2808
_LONGEST_OFFSET = 1e7
"""Even in millimetres few offsets are larger, and any float read as an integer is."""
_FASTEST_WAVE = 8000.0
"""In m/s. Beyond this times the record's length, no wave can have reached a receiver."""
_FASTEST_USUAL_WAVE = 2500.0
"""In m/s. Records are made long enough for a wave this slow to cross the spread."""
_WIDEST_USUAL_STEP = 250.0
"""In metres, between a gather's offsets. It is 25 m in decimetres."""
_WILD = 2.0
"""An offset is wild if it is this many times the largest of the rest."""


def check_offsets(
    options: SegyOptions,
    layouts: Sequence[Layout],
    geometry: Geometry,
    sample: Headers,
    summary: HeaderSummary,
    grid: Grid,
    record_seconds: float | None,
) -> Iterator[tuple[str, bool]]:
    """`record_seconds` is the time of the last sample, where that is known."""
    yield from _missing(options, layouts, geometry, summary, grid)
    sample = sample[geometry.is_live(sample)]
    if wrong_type := _wrong_type(geometry, sample):
        yield wrong_type, True
        return
    wild = _wild_count(summary, grid)
    if wild:
        (offset, place), (usual, _) = summary.farthest[0], summary.farthest[wild]
        more = f", and {wild - 1:,} more traces are nearly as far out" * (wild > 1)
        cure = "Correct the header, or leave the trace out with `select: {offset: [LEAST, MOST]}`"
        yield (
            f"{place} has an offset of {offset:,.0f}{more}, where the rest reach "
            f"{abs(usual):,.0f}. {cure}; `demultiple` leaves it out by itself.",
            False,
        )
    if (count := summary.counts["contradicted"]) > wild:
        yield (
            f"the offsets contradict the coordinates in {count:,} of {grid.traces:,} traces: "
            f"{summary.examples['contradicted']}. The offsets are used. Check the units, "
            "input.offset_scalar and input.coordinate_scalar, or set input.offsets=coordinates.",
            False,
        )
    unchecked = geometry.offsets == "header" and (not geometry.has_ends or geometry.angles)
    if (
        unchecked
        and options.offset_scalar is None
        and record_seconds
        and summary.farthest
        and len(sample)
    ):
        yield from _wrong_scale(
            layouts[0], geometry, sample, abs(summary.farthest[wild][0]), record_seconds
        )


def _wrong_type(geometry: Geometry, sample: Headers) -> str | None:
    offset, word = np.abs(geometry.offset(sample)), geometry.word("offset")
    if geometry.offsets != "header" or not offset.any():
        return None
    typical = np.median(offset[offset > 0])
    if typical < _LONGEST_OFFSET:
        return None
    cause = (
        f"read as {word.type}, the offsets at {word} are about {typical:.2g}, which no survey has"
    )
    readings = as_floats(sample, word, geometry.byte_order)
    if not readings:
        return f"{cause}. Give their place and type with input.keys.offset; {HINT}."
    ways = " or ".join(
        f"input.keys.offset={{byte: {word.byte}, type: {kind}}} "
        f"(for {v.min():,.6g} to {v.max():,.6g})"
        for kind, v in readings.items()
    )
    return f"{cause}. They look like floats: set {ways}."


def _wild_count(summary: HeaderSummary, grid: Grid) -> int:
    """How many offsets lie far beyond all the rest: at most one in a hundred, or else one."""
    sizes = [abs(offset) for offset, _ in summary.farthest]
    most = min(len(sizes) - 1, max(grid.traces >= 12, grid.traces // 100))
    return next((n for n in range(most, 0, -1) if sizes[n - 1] > _WILD * sizes[n] > 0), 0)


def _wrong_scale(
    layout: Layout, geometry: Geometry, sample: Headers, farthest: float, seconds: float
) -> Iterator[tuple[str, bool]]:
    """Offsets that no coordinates bear out, and that are too large for the record."""
    metre = 1.0 if layout.unit == "m" else _FEET
    speed = farthest / metre / seconds
    scalars = geometry.stored(sample, "coordinate_scalar")
    scalar = int(np.median(scalars))
    steps = np.diff(np.unique(np.abs(geometry.offset(sample)))) / metre
    coarse = len(steps) >= 5 and np.median(steps) >= _WIDEST_USUAL_STEP
    placed = any(geometry.value(sample, name).any() for name in ("cdp_x", "source_x", "receiver_x"))
    cause = f"the offsets reach {farthest:,.0f} in a record of {seconds:g} s"
    stated = scalar < -1 and is_usual_scalar(np.array(scalar))
    if stated and not placed and (speed > _FASTEST_USUAL_WAVE or coarse):
        true = float(scaled(np.array(farthest), np.array(scalar)))
        yield (
            f"{cause}, and the coordinate scalar is {scalar} with no coordinates to scale. If it "
            f"is meant for the offsets, which then reach {true:,.0f}, set "
            f"input.offset_scalar={scalar}; if not, input.offset_scalar=1.",
            False,
        )
    elif speed > _FASTEST_WAVE and farthest > 5000 * metre:
        yield (
            f"{cause}, which is farther than any wave travels in that time. If they are in "
            "decimetres, set input.offset_scalar=-10, or -100 for centimetres; if they are right, "
            "input.offset_scalar=1.",
            False,
        )


def _missing(
    options: SegyOptions,
    layouts: Sequence[Layout],
    geometry: Geometry,
    summary: HeaderSummary,
    grid: Grid,
) -> Iterator[tuple[str, bool]]:
    word = geometry.word("offset")
    cure = (
        "Say where the offsets are with input.keys.offset, compute them with "
        "input.offsets=coordinates, or state the spread, as in input.offsets={first: 100, "
        f"step: 25}}; {HINT}. To read the traces without offsets, set input.offsets=none."
    )
    ranges = {lay.name: summary.ranges.get(f"offset in {lay.name}", (1, 1)) for lay in layouts}
    blank = [path for path, extremes in ranges.items() if not any(extremes)]
    if geometry.offsets != "none" and grid.fold > 1 and len(blank) == len(layouts):
        where = word if geometry.offsets == "header" else "from the coordinates"
        # Field records come without geometry, and are worth a look as they are.
        fatal = geometry.gather not in PROFILES
        yield (
            f"all offsets are zero ({where}) in gathers of up to {grid.fold:,} traces. {cure}",
            fatal,
        )
    elif geometry.offsets == "header" and grid.fold > 1 and blank:
        yield f"all offsets in {blank[0]} are zero ({word}), unlike those in other files.", False
    elif geometry.offsets == "coordinates" and options.offsets is None and not geometry.supplied:
        low, high = summary.ranges["offset"]
        yield (
            f"the offsets at {word} are zero, so they are computed from the coordinates: "
            f"{low:,.0f} to {high:,.0f}. Set input.offsets to choose.",
            False,
        )
