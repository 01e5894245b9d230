"""What `srme` reads from a sample of a survey's shots, and the surveys that it refuses."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, ndimage

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stream
from unecho.core.survey import Survey
from unecho.formats.segy import header_word, in_force
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.picking import WATER_VELOCITY
from unecho.methods.sea_floor.reflection import first_reflection
from unecho.methods.srme.predictor import Predictor
from unecho.methods.srme.spectra import Floats, Spectra, ramp
from unecho.methods.srme.streamers import LEAST_TRACES, Acquisition, Cable

_SAMPLES = 7
"""Places along the survey at which three shots in a row are read."""
_WIDEST_SHOT_INTERVAL = 150.0
"""Metres. Shots that lie farther apart cannot be interpolated, and each stands alone."""
_BAND_DB, _UNALIASED_DB = 35.0, 18.0
"""Below the spectrum's peak: the top of the band, and the top of what the grid must not alias."""
_HIGHEST_FREQUENCY = 125.0
_APERTURE_DEPTHS, _APERTURE_LIMITS = 1.4, (400.0, 1500.0)
"""The aperture in water depths, and its limits in metres. Over a floor that dips at 9 degrees,
half of it cost 0.6 dB on the near traces."""
_ENDS = ("source_x", "source_y", "receiver_x", "receiver_y")


def refuse_processed(survey: Survey) -> None:
    """Refuse gathers whose history says that they are no longer the recorded wavefield."""
    applied = in_force(survey)
    if "nmo" in applied:
        raise InputError(
            f"{survey.name}: these gathers have had NMO, and srme needs the times as they were "
            "recorded. Put srme before `nmo`."
        )
    if "agc" in applied:
        raise InputError(
            f"{survey.name}: these gathers have had AGC, and srme needs the amplitudes as they "
            "were recorded. Put srme before `gain`, or undo the AGC with `inverse_gain`."
        )
    gathers = int(np.count_nonzero(survey.counts))
    if "shot" not in survey.grid and gathers > 1 and "source_x" in survey.extra:
        raise InputError(
            f"{survey.name}: srme works on shot gathers, and these are gathered by "
            f"{' and '.join(survey.grid)}. Give input.gather: shot, or put `sort: shot` before it."
        )


def sample_shots(stream: Stream) -> list[Block]:
    """Runs of three gathers, spread through the survey."""
    survey = stream.survey
    length = 3 if "shot" in survey.grid else 1
    regions = [
        (*region[:-1], slice(start, min(start + length, survey.shape[-1])))
        for region in survey.sample(_SAMPLES if survey.gather_bytes < 8e6 else 3)
        for start in [max(min(region[-1].start, survey.shape[-1] - length), 0)]
    ]
    return stream.map(replace, regions)


def acquisition_of(survey: Survey, samples: list[Block], floor: SeaFloor) -> Acquisition:
    """How the shots lie. Receivers that are not towed are refused."""
    metre = floor.water_velocity / WATER_VELOCITY if survey.unit != "m" else 1.0
    alone = Acquisition(metre, "none")
    _refuse_sea_bed(survey, samples)
    if "shot" not in survey.grid:
        return alone
    if _has_coordinates(samples):
        placed = Acquisition(metre, "coordinates")
    elif spacing := _cdp_spacing(samples):
        placed = Acquisition(metre, "cdp", spacing)
    else:
        return alone
    pairs = [
        (earlier[0], later[0], len({c.number for c in earlier}) < len(earlier))
        for block in samples
        for i in range(len(block) - 1)
        if (earlier := placed.cables(block, i, i)) and (later := placed.cables(block, i + 1, i + 1))
    ]
    if not pairs:
        return alone
    _refuse_fixed_receivers(survey, samples, placed)
    steps = np.array([later.source - earlier.source for earlier, later, _ in pairs])
    forward = np.array([(s / pair[0].heading).real for s, pair in zip(steps, pairs, strict=True)])
    interval = float(np.median(np.abs(forward)))
    if not 0 < interval <= _WIDEST_SHOT_INTERVAL * metre:
        return alone
    # Flip-flop sources step sideways from shot to shot, and cables feather: two steps do neither.
    strides = [
        last[0].source - first[0].source
        for block in samples
        if (first := placed.cables(block, 0, 0))
        and (last := placed.cables(block, len(block) - 1, 0))
    ]
    doubled = np.exp(2j * np.angle(strides or steps))
    central = doubled[np.abs(doubled[:, None] - doubled).sum(axis=1).argmin()]
    split = 2 * sum(both for _, _, both in pairs) > len(pairs)
    return replace(
        placed,
        origin=pairs[len(pairs) // 2][0].source,
        direction=complex(np.sqrt(central)),
        shot_interval=interval,
        sense=0 if split else int(np.sign(np.median(forward))),
    )


def _has_coordinates(samples: list[Block]) -> bool:
    """Whether the positions are there, and give about the offsets that the survey has."""
    if not all(name in samples[0].extra for name in _ENDS):
        return False
    agree = []
    for block in samples:
        x, y, receiver_x, receiver_y = (block.extra[name][block.live] for name in _ENDS)
        offset = np.abs(block.offset[block.live])
        agree += [*(np.abs(np.hypot(receiver_x - x, receiver_y - y) - offset) <= 50 + 0.2 * offset)]
    return 2 * sum(agree) > len(agree)


def _cdp_spacing(samples: list[Block]) -> float:
    """From how CDP numbers change with offset in a shot; 0 if they do not."""
    slopes = [
        np.polyfit(np.abs(offset[live]), cdp[live], 1)[0]
        for block in samples
        if "cdp" in block.extra and block.extra["cdp"].ndim == 2
        for offset, cdp, live in zip(block.offset, block.extra["cdp"], block.live, strict=True)
        if len(np.unique(np.abs(offset[live]))) >= LEAST_TRACES and np.ptp(cdp[live]) > 0
    ]
    slope = float(np.median(slopes)) if slopes else 0.0
    return round(-0.5 / slope, 3) if slope else 0.0


def _refuse_sea_bed(survey: Survey, samples: list[Block]) -> None:
    headers = np.concatenate([block.header[block.live] for block in samples])
    if not len(headers):
        return
    elevation, water = (
        float(np.median(header_word(headers, word, survey.file_headers)))
        for word in ("ReceiverGroupElevation", "GroupWaterDepth")
    )
    if water > 0 and -elevation >= 0.9 * water:
        raise InputError(
            f"{survey.name}: the receivers lie {-elevation:g} deep in {water:g} of water, so these "
            "are sea-bed receivers, and srme needs towed streamers. Use `demultiple` instead."
        )


def _refuse_fixed_receivers(survey: Survey, samples: list[Block], placed: Acquisition) -> None:
    """A cable's two ends follow the source, and those of a spread on the ground do not."""
    if placed.positions != "coordinates":
        return
    fixed = []
    for block in samples:
        present = np.isfinite(block.offset)
        if len(block) > 1 and present[0].any() and present[-1].any():
            x, y, receiver_x, receiver_y = (
                np.diff([np.median(block.extra[name][i, present[i]]) for i in (0, -1)])[0]
                for name in _ENDS
            )
            fixed.append(math.hypot(receiver_x, receiver_y) < 0.1 * math.hypot(x, y))
    if 2 * sum(fixed) > len(fixed):
        raise InputError(
            f"{survey.name}: the receivers stay in place while the source moves, as on land or "
            "with sea-bed receivers, and srme needs towed streamers. Use `demultiple` instead."
        )


def refuse_flattened(survey: Survey, samples: list[Block], floor: SeaFloor) -> None:
    """Refuse gathers whose sea floor is flat, as another program's NMO leaves it."""
    flat = []
    for block in samples:
        if (live := block.live[0]).sum() >= LEAST_TRACES:
            traces, offset = block.amplitude[0, live], block.offset[0, live]
            curved, level = (
                first_reflection(traces, offset, block.time, velocity, "shot" in block.keys)
                for velocity in (floor.water_velocity, math.inf)
            )
            fit = curved.semblance if curved and curved.fits else 0
            flat.append(bool(level and level.fits and level.semblance > fit + 0.1))
    if 2 * sum(flat) > len(flat):
        raise InputError(
            f"{survey.name}: the sea floor's reflection is flat, so these gathers have had NMO, "
            "and srme needs the times as they were recorded. Start from the data before NMO, "
            "or, if this is such data, set srme.check_data: false."
        )


def refuse_levelled(survey: Survey, samples: list[Block]) -> None:
    """Refuse traces that are equally strong at all times, as another program's AGC leaves them."""
    spreads = []
    for block in samples:
        nearest = np.argsort(np.abs(block.offset[block.live]))[:12]
        for trace in block.amplitude[block.live][nearest]:
            trace = np.trim_zeros(trace).astype(float)
            if (windows := int(len(trace) * block.time.interval / 0.5)) >= 3:
                rms = [np.sqrt(np.mean(part**2)) for part in np.array_split(trace, windows)]
                spreads.append(max(rms) / max(min(rms), 1e-300))
    if spreads and np.median(spreads) < 1.8:
        raise InputError(
            f"{survey.name}: the traces are as strong at one time as at another, as after AGC, and "
            "srme needs the amplitudes as they were recorded. Start from the data before AGC, "
            "or, if this is such data, set srme.check_data: false."
        )


@dataclass(frozen=True)
class _Band:
    top: float
    unaliased: float
    dominant: float
    peak: float
    """The amplitude at the spectrum's peak."""


def predictor_of(
    survey: Survey,
    samples: list[Block],
    acquisition: Acquisition,
    floor: SeaFloor,
    max_frequency: float | None,
    aperture: float | None,
) -> Predictor | None:
    """The grid for the prediction; None if no sampled gather has traces enough."""
    found = [
        (block, i, cable)
        for block in samples
        for i in range(len(block))
        for cable in acquisition.cables(block, i, i)
        if np.ptp(cable.offset) > 0
    ]
    if not found or not (band := _band(found, floor)):
        return None
    cables = [cable for _, _, cable in found]
    group = float(np.median([np.median(np.diff(np.unique(c.offset))) for c in cables]))
    widest = floor.water_velocity / min(band.unaliased, max_frequency or math.inf)
    spacing = (
        group / min(math.ceil(group / widest), 4) if group > widest else group * (widest // group)
    )
    nearest = {
        number: math.ceil(
            np.median([c.offset[0] for c in cables if c.number == number]) / spacing - 0.1
        )
        for number in {cable.number for cable in cables}
    }
    farthest = np.quantile([cable.offset[-3] for cable in cables], 0.75) + 2 * group
    count = max(math.ceil(farthest / spacing - 0.01) + 1, max(nearest.values()) + LEAST_TRACES)
    if aperture is None:
        depth = floor.latest * floor.water_velocity / 2 / acquisition.metre
        aperture = acquisition.metre * float(np.clip(_APERTURE_DEPTHS * depth, *_APERTURE_LIMITS))
    spectra = Spectra.of(
        survey.time, max_frequency or band.top, (floor.earliest + floor.latest) / 2
    )
    nodes = min(max(round(aperture / spacing), 2), count - 1)
    return Predictor(
        spectra,
        floor,
        1 / band.dominant,
        4 * band.peak,
        group,
        spacing,
        nearest,
        count,
        nodes,
        _recorded(samples),
    )


def _recorded(samples: list[Block]) -> int:
    """The samples down to a sudden and lasting fall in the level of all traces, near their end."""
    level = np.median(
        [np.abs(b.amplitude[b.live]).mean(axis=0) for b in samples if b.live.any()], 0
    )
    end = max(len(np.trim_zeros(level, "b")), 1)
    span = max(round(0.2 / samples[0].time.interval), 1)
    usual = np.median(level[max(end - 2 * span, 0) : end])
    return int(np.flatnonzero(level[:end] >= 0.3 * usual)[-1]) + 1


def _band(found: list[tuple[Block, int, Cable]], floor: SeaFloor) -> _Band | None:
    """From the median spectrum of the nearest traces, below the sea floor."""
    time, powers = found[0][0].time, []
    for block, index, cable in found:
        start = np.hypot(floor.times(block)[index], cable.offset[:8, None] / floor.water_velocity)
        traces = block.amplitude[index, cable.traces[:8]] * ramp(
            (time.values - start + 0.06) / 0.04
        )
        powers += [*np.abs(fft.rfft(traces.astype(float))) ** 2]
    frequency = fft.rfftfreq(time.count, time.interval)
    width = max(round(6 / frequency[1]), 1)
    # Swell is often the strongest thing in a raw record, and lies below 8 Hz.
    power: Floats = np.median(powers, axis=0) * ramp((frequency - 3) / 7).astype(float) ** 2
    power = ndimage.uniform_filter1d(power, width)
    if not power.max() > 0:
        return None
    power = np.maximum(power - power[frequency > 0.5 * frequency[-1]].min(), 0)

    def top(decibels: float) -> float:
        highest = frequency[power >= power.max() * 10 ** (-decibels / 10)].max()
        return float(min(highest, _HIGHEST_FREQUENCY, 0.9 * frequency[-1]))

    dominant = float(np.average(frequency, weights=power**2))
    return _Band(top(_BAND_DB), top(_UNALIASED_DB), dominant, math.sqrt(power.max()))
