"""What kind of data an input holds, as far as it decides which steps suit it."""

import re
import tempfile
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, UnechoWarning, warn
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.core.threads import in_threads
from unecho.formats.cube import is_cube
from unecho.formats.segy import in_force
from unecho.formats.segy.check_file import inspect_file
from unecho.formats.segy.check_survey import SurveyCheck
from unecho.formats.segy.choose_geometry import stated_geometry
from unecho.formats.segy.trace_bytes import read_headers
from unecho.formats.source import InputOptions, check_input, open_source, screened
from unecho.geometry import acquisition_of, scan_table
from unecho.geometry.bins import Binning
from unecho.geometry.coverage import Coverage, suitable_bins
from unecho.geometry.outline import Outline
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.picking import WATER_VELOCITY, pick_sea_floor
from unecho.methods.srme.refusals import refuse_unsuitable
from unecho.methods.srme.streamers import LEAST_TRACES
from unecho.methods.velocity.flatness import flatness

_FLAT = 0.05
"""Raw gathers have a flatness of about 0.01 or less, and corrected ones mostly 0.1 to 0.6."""
_TRIAL_MOVEOUT = 0.05
"""Seconds, at the survey's farthest offset and the middle of the record: a period or two.

At 0.02, a corrected field gather with some residual moveout became flatter.
"""
_WHOLE_SHOT = 0.7
"""The share of the survey's offsets that shots must span. A few CDPs hold only parts of shots."""


@dataclass
class SurveyKind:
    survey: Survey
    """As the workflow will read it."""
    keys: dict[str, Any] = field(default_factory=dict)
    """Input keys that are needed besides the user's own."""
    doubts: list[str] = field(default_factory=list)
    """What reading the input warns of."""
    corrected: bool = False
    """Whether the gathers have had NMO."""
    floor: SeaFloor | None = None
    """None on land."""
    against_srme: str = ""
    """Why `srme` cannot serve marine data, if it cannot."""
    bins: tuple[str, ...] = ()
    """The keys of the midpoint gathers: none if the headers do not number them."""
    binning: Binning | None = None
    """Bins that suit shots which have positions and no bin numbers."""
    fold: int = 0
    """Of the fullest midpoint gather."""
    acquisition: str = ""
    """Such as "3-D, with 3 sail lines, 2 cables and 2 guns, at azimuth 31"."""


def examine(options: InputOptions) -> SurveyKind:
    """Read the trace headers, in up to two orders, and a few gathers."""
    check_input(options)
    with tempfile.TemporaryDirectory() as index, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UnechoWarning)
        kind = _examine(options, index)
    doubts = (str(warning.message) for warning in caught if warning.category is UnechoWarning)
    kind.doubts = list(dict.fromkeys(doubts))
    return kind


def _examine(options: InputOptions, index: str) -> SurveyKind:
    cube = is_cube(options.path[0])
    keys: dict[str, Any] = {}
    if not cube and not options.salvage and _is_truncated(options):
        keys["salvage"] = True
        options = options.model_copy(update=keys)
    stream = screened(open_source(options, f"{index}/given", in_threads), refuse=True)
    survey = stream.survey
    kind = SurveyKind(survey, keys)
    if survey.panel:
        raise InputError(f"{survey.name}: this cube holds panels. Give the gathers instead.")
    if survey.stacked:
        return kind
    if survey.farthest_offset == 0:
        keys |= {} if cube else {"offsets": "none"}
        return kind

    samples = stream.map(_itself, survey.sample(5))
    flat = sum(_is_flat(block, survey.farthest_offset) for block in samples)
    kind.corrected = "nmo" in in_force(survey) or 2 * flat > len(samples)
    by_midpoint = not {"shot", "receiver"} & set(survey.grid)
    if by_midpoint:
        kind.bins, kind.fold = tuple(survey.grid), survey.traces
    elif not options.navigation:  # Bin numbers in the headers would be older than the navigation.
        _find_bins(kind, options, samples, f"{index}/bins")
    _fit_bins(kind, stream)
    if survey.time.units != "s":
        return kind

    floor = pick_sea_floor(stream, most_controls=24)
    kind.floor = floor if floor.found else None
    in_feet = floor.found and floor.water_velocity > 2 * WATER_VELOCITY
    if in_feet and survey.unit is None and not cube:
        keys["unit"] = "ft"
    if kind.corrected:
        return kind

    # Bad traces and noise are best seen on shots, so they are preferred on land too.
    shots: Stream | None = stream
    if "shot" not in survey.grid and np.count_nonzero(survey.counts) > 1:
        shots = None if options.gather else _whole_shots(options, survey, f"{index}/shots")
    if shots:
        kind.survey = shots.survey
    if floor.found:
        kind.against_srme = _refusal_of_srme(shots) if shots else "it needs whole shot gathers"
    return kind


def has_positions(options: InputOptions) -> bool:
    """Whether the first file's trace headers hold receiver positions."""
    layout = inspect_file(options, options.path[0])[0][0]
    headers = read_headers(layout, np.arange(min(layout.traces, 1000)))
    return bool(stated_geometry(layout.name, layout, options).value(headers, "receiver_x").any())


def _itself(block: Block) -> Block:
    return block


def _is_flat(block: Block, farthest: float) -> bool:
    """Whether a gather is flat, and a little more NMO makes it less so.

    Raw gathers with short offsets and high velocities are nearly flat too, but NMO improves them.
    """
    traces, offset, time = block.amplitude[block.live], block.offset[block.live], block.time
    if (before := flatness(traces)) <= _FLAT:
        return False
    squares = _TRIAL_MOVEOUT * abs(time.start + time.end) * (offset / farthest) ** 2
    moved = [
        np.interp(np.sqrt(time.values**2 + square), time.values, trace, right=0)
        for square, trace in zip(squares, traces, strict=True)
    ]
    return before > flatness(np.array(moved, np.float32))


def _is_truncated(options: InputOptions) -> bool:
    findings = SurveyCheck.of(options.path, options, in_threads).findings
    return any(f.fatal and ": the file is truncated" in f.message for f in findings)


def _in_order(options: InputOptions, gather: Any, index: str) -> Stream | None:
    """The input in other gathers, if its headers allow. What they lack is no cause to warn."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UnechoWarning)
            update = {"gather": gather}
            return screened(open_source(options.model_copy(update=update), index, in_threads), True)
    except InputError:
        return None


def _whole_shots(options: InputOptions, survey: Survey, index: str) -> Stream | None:
    shots = _in_order(options, "shot", index)
    if shots is None or shots.survey.traces < LEAST_TRACES or len(shots.survey.grid["shot"]) < 2:
        return None
    spans = [
        np.ptp(block.offset[block.live]) if block.live.any() else 0
        for block in shots.map(_itself, shots.survey.sample(5))
    ]
    return shots if np.median(spans) >= _WHOLE_SHOT * np.ptp(survey.offset_range) else None


def _find_bins(kind: SurveyKind, options: InputOptions, samples: list[Block], index: str) -> None:
    """How shots or receivers can be sorted into midpoint gathers."""
    survey = kind.survey
    if np.count_nonzero(survey.counts) < 2:
        return

    def varies(name: str) -> bool:
        return len(np.unique(np.concatenate([b.column(name)[b.live] for b in samples]))) > 1

    is_3d = varies("inline") and varies("crossline")
    for bins in [("inline", "crossline")] * is_3d + [("cdp",)]:
        stream = _in_order(options, bins if len(bins) > 1 else bins[0], f"{index}{len(bins)}")
        if stream and np.count_nonzero(stream.survey.counts) > survey.traces // 2:
            kind.bins, kind.fold = bins, stream.survey.traces
            return


def _fit_bins(kind: SurveyKind, stream: Stream) -> None:
    """Tell 2-D from 3-D by the positions, and bin the midpoints if the headers do not suit."""
    survey = stream.survey
    if "receiver_x" not in survey.extra or survey.file_headers.get("angles"):
        return
    scan, acquisition = partial(scan_table, stream), acquisition_of(stream)
    outline = Outline.of(scan, acquisition.cables, int(survey.counts.sum(dtype=np.int64)))
    if len(outline) < 2 or not (fitted := suitable_bins(survey.name, scan, outline, acquisition)):
        return
    is_3d = len(fitted.binning.sizes) == 2
    if not is_3d and acquisition.lines > 1 and not kind.bins:
        warn(
            f"{survey.name}: these are {acquisition.lines} separate 2-D lines, which cannot share "
            "CDPs. Write a workflow for one of them, and run it on all with `unecho run --each`."
        )
        return
    kind.acquisition = outline.description(fitted.binning)
    # The CDP numbers of a 3-D survey often count along each sail line alone.
    unsuited = not kind.bins or (is_3d and len(kind.bins) == 1 and not kind.corrected)
    if unsuited and (coverage := Coverage.of(scan, fitted.bins)):
        kind.binning, kind.fold = fitted.binning, int(coverage.fold.max())


def _refusal_of_srme(stream: Stream) -> str:
    """The first sentence of what `srme` would say, without the file's name."""
    survey = stream.survey
    try:
        refuse_unsuitable(stream, check_data=True)
        if not pick_sea_floor(stream, most_controls=24).found:
            return "the sea floor is not found on the shots"
        if survey.counts.max() < LEAST_TRACES:
            return "the gathers have too few traces"
    except InputError as error:
        return re.split(r"\. ", str(error).removeprefix(f"{survey.name}: "))[0]
    return ""
