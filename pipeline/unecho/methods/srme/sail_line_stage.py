"""The stage that takes each cable of each sail line as a 2-D line, and what it records."""

import logging
import statistics
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from unecho.core.block import Block
from unecho.core.errors import InputError, warn
from unecho.core.positions import Positions
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey
from unecho.methods.sea_floor.floor import SeaFloor
from unecho.methods.sea_floor.picking import pick_sea_floor
from unecho.methods.srme.calibration import Calibration, Choices, calibrate
from unecho.methods.srme.line import SPECTRA_BYTES
from unecho.methods.srme.removal import CalibratedLine, Removal
from unecho.methods.srme.streamers import SailLine, sail_lines

log = logging.getLogger(__name__)

_BLOCK_BYTES = 130_000_000
"""Blocks are made up to this size, because each reads a cable's length of neighbours."""
_MOST_NAMED = 8
"""Sail lines that a message lists."""


class _NotRememberedError(Exception):
    """No earlier run has calibrated the line."""


def _not_remembered() -> NoReturn:
    raise _NotRememberedError


def calibrated_lines(
    stream: Stream, choices: Choices, water_depth: float | None
) -> list[CalibratedLine]:
    """Return each sail line with its calibration. Those of earlier runs are not made again."""
    survey, lines, known = stream.survey, sail_lines(stream), {}

    def remembered(line: SailLine, compute: Callable[[], Calibration]) -> Calibration:
        about = "srme", choices, water_depth, line.place, line.heading
        return stream.remember(about, np.sort(line.positions), compute)

    for line in lines:
        with suppress(_NotRememberedError):
            known[line] = remembered(line, _not_remembered)
    new = [(line, _sea_floor(stream, line, water_depth)) for line in lines if line not in known]
    task = partial(_calibrate, stream.reader.gathers, survey.gather_bytes, choices)
    for (line, _), made in zip(new, stream.mapper(task, new), strict=True):
        known[line] = remembered(line, lambda made=made: made)  # type: ignore[misc]
    if not any(calibration.has_sea_floor for calibration in known.values()):
        raise InputError(
            f"{survey.name}: no sea floor is found in the data or its headers, so this looks "
            "like land data, and srme needs raw marine shots. Use "
            "`demultiple` instead. If it is raw marine data, give srme.water_depth."
        )
    if not any(calibration.predictor for calibration in known.values()):
        raise InputError(
            f"{survey.name}: the gathers have too few live traces for srme, which needs six "
            "different offsets on a cable. Check input.gather with `unecho info`."
        )
    return [CalibratedLine(line, known[line]) for line in lines]


def _sea_floor(stream: Stream, line: SailLine, water_depth: float | None) -> SeaFloor:
    """Return the sea floor as the line's own shots show it."""
    counts = np.zeros_like(stream.survey.counts)
    counts.flat[line.positions] = stream.survey.counts.flat[line.positions]
    own = replace(stream, survey=replace(stream.survey, counts=counts))
    return pick_sea_floor(own, depth=water_depth)


def _calibrate(
    read: Callable[[Positions], Block],
    gather_bytes: int,
    choices: Choices,
    line: tuple[SailLine, SeaFloor],
) -> Calibration:
    return calibrate(*line, read, gather_bytes, choices)


def sail_line_stage(
    lines: Sequence[CalibratedLine], survey: Survey, output: str, side: tuple[str, ...]
) -> Stage:
    """Return the stage whose outputs are `survey`."""
    removal, block, model, spectra = Removal.of(lines, survey.counts.size, output, side), 1, 0, 0
    for one in lines:
        if predictor := one.predictor:
            own = 8 * predictor.count * predictor.spectra.bins
            reach = 0 if predictor.alone else round(sum(predictor.reach) / one.line.shot_interval)
            model, spectra = max(model, own), max(spectra, own * (2 * reach + 1))
            block = max(block, min(3 * reach // 2, _BLOCK_BYTES // survey.gather_bytes))
    return Stage(
        survey,
        removal,
        _recorded(lines),
        side=dict.fromkeys(side, survey),
        takes=removal.takes,
        settings=removal.settings,
        leaves=("surface_multiples_removed",) if output == "primaries" else (),
        block_gathers=block,
        block_copies=2 * model / survey.gather_bytes,
        fixed_bytes=min(spectra, SPECTRA_BYTES)
        + 30 * survey.gather_bytes
        + (block > 1) * 250_000_000,
    )


def announce(survey: Survey, lines: Sequence[CalibratedLine], *, by_name: bool) -> None:
    """Log or warn, once for each reason, of the lines that are not done in the usual way."""
    reasons: dict[tuple[bool, str], list[int]] = {}
    for one in lines:
        predictor, fit, is_warning = one.calibration.predictor, one.calibration.fit, False
        if predictor is None:
            is_warning = True
            reason = (
                "srme finds no sea floor, or no cable with six live traces, so it removes nothing. "
                "Check the shots, or give srme.water_depth."
            )
        elif fit is None:
            reason = "the record ends before the first multiple, so nothing is removed"
        elif not fit.found:
            is_warning = True
            reason = (
                "the multiples that srme predicts are not found in the data, so it removes "
                "nothing. If the data has no surface multiples, remove the step. Otherwise: "
                f"{one.likely_cause[0].lower()}{one.likely_cause[1:]}"
            )
        elif predictor.is_short(one.line.length):
            why = "each gather stands alone"
            why = why if predictor.alone else "the line is shorter than half the cable"
            reason = f"{why}, so a flat earth is assumed, and dipping multiples may stay"
        else:
            continue
        reasons.setdefault((is_warning, reason), []).append(one.line.number)
    for (is_warning, reason), numbers in reasons.items():
        place = ""
        if by_name:
            more = f" and {len(numbers) - _MOST_NAMED} more" * (len(numbers) > _MOST_NAMED)
            named = ", ".join(map(str, numbers[:_MOST_NAMED]))
            place = f"on sail line{'s' * (len(numbers) > 1)} {named}{more}, "
        if is_warning:
            warn(f"{survey.name}: {place}{reason}")
        else:
            log.info("srme: %s%s", place, reason)


def _recorded(lines: Sequence[CalibratedLine]) -> dict[str, Any]:
    """Return the choices for the run's record: the usual one of each, and those of every line."""
    each = {one.line.number: _choices(one) for one in lines}
    usual: dict[str, Any] = {}
    for name in dict.fromkeys(name for choices in each.values() for name in choices):
        values = [choices[name] for choices in each.values() if name in choices]
        usual[name] = statistics.median_low(values)
    usual["dimensions"] = 2
    usual["flat_earth"] = any(choices.get("flat_earth") for choices in each.values())
    if any(one.predictor for one in lines):
        usual.pop("subtracted", None)
    by_line = [{"line": number, **choices} for number, choices in each.items()]
    return usual | ({"sail_lines": by_line} if len(lines) > 1 else {})


def _choices(one: CalibratedLine) -> dict[str, Any]:
    predictor, fit = one.calibration.predictor, one.calibration.fit
    choices: dict[str, Any] = {} if one.predictor else {"subtracted": False}
    if predictor:
        choices |= {
            "flat_earth": bool(predictor.is_short(one.line.length)),
            "max_frequency": round(predictor.spectra.bins / predictor.spectra.duration, 1),
            "aperture": round(predictor.aperture * predictor.spacing, 1),
            "grid_spacing": round(predictor.spacing, 3),
        }
    if predictor and fit:
        choices |= {
            "method": predictor.method,
            "time_power": predictor.spectra.power,
            "source_depth": predictor.depths[0],
            "receiver_depth": predictor.depths[1],
            "obliquity": (sum(depth > 0 for depth in predictor.depths) - 1) / 2,
            "orders": predictor.terms,
            "explained": round(max(fit.explained, 0), 3),
        }
    return choices
