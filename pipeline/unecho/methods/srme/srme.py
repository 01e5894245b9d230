"""Surface-related multiple elimination."""

import logging
import math
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import PositiveFloat

from unecho.core.errors import InputError, warn
from unecho.core.inputs import Around
from unecho.core.options import OutputFile
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey
from unecho.methods.base import Step, require_gathers
from unecho.methods.sea_floor.picking import pick_sea_floor
from unecho.methods.srme import survey_geometry
from unecho.methods.srme.calibration import LINE_SOURCE, POINT_SOURCE, calibrate
from unecho.methods.srme.line import MARGIN_SHOTS, SPECTRA_BYTES
from unecho.methods.srme.predictor import Method, Predictor
from unecho.methods.srme.removal import REMOVED_ENERGY, Removal
from unecho.methods.srme.streamers import Acquisition

log = logging.getLogger(__name__)

_LEAST_EXPLAINED, _SHALLOW_PERIODS = (0.02, 0.08), 6
"""The share of the control shots' energy that the prediction must explain to be subtracted, in
deep water and in water whose two-way time is under so many periods. On data with no surface
multiples, chance explained up to 0.003 in the first and 0.054 in the second."""
_SHALLOW = 1.0
"""The water layer is modelled, as a second candidate, where the near gap exceeds so many depths."""
_BLOCK_BYTES = 130_000_000
"""Blocks are made up to this size, because each reads a cable's length of neighbours."""


class Srme(Step):
    """Predict every multiple that bounces at the sea surface from the data itself, and subtract it.

    This is surface-related multiple elimination, for raw shot gathers from towed streamers. It
    needs no velocities, and the recorded traces are never interpolated. See [SRME](srme.md).
    """

    name: ClassVar[str] = "srme"
    role = "multiples"
    expensive = True
    reads_neighbours: ClassVar[bool] = True

    method: Literal["surface", "water_layer"] | None = None
    """`surface` predicts all surface multiples from the data. `water_layer` models a round trip in
    the water, and removes only the multiples that make one. By default `water_layer` is tried
    where the nearest offset is greater than the water's depth, and used if it fits better."""
    source: Literal["point", "line"] | None = None
    """Whether amplitudes spread from a point, as in field data, or from a line, as in 2-D
    modelling. By default the power of time that fits best is used, which also allows for a gain."""
    water_depth: PositiveFloat | None = None
    """One depth for the whole survey, in its unit, for data in which the sea floor is not found."""
    max_frequency: PositiveFloat | None = None
    """The highest frequency that is predicted, in Hz. By default, where the spectrum of the near
    traces has fallen by 35 dB, and at most 125 Hz."""
    aperture: PositiveFloat | None = None
    """How far beyond the source and the receiver a multiple may bounce, in the survey's unit. By
    default 1.4 times the greatest water depth, from 400 to 1500 m. Steep dips need more."""
    check_data: bool = True
    """Whether to refuse gathers that look as if another program had applied NMO or AGC."""
    output: Literal["primaries", "multiples", "prediction"] = "primaries"
    """What is passed on to the next step."""
    multiples: OutputFile | None = None
    """Also write what is subtracted."""
    prediction: OutputFile | None = None
    """Also write the predicted multiples before the local corrections of the subtraction."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        survey_geometry.refuse_processed(survey)
        samples = survey_geometry.sample_shots(stream)
        floor = pick_sea_floor(stream, depth=self.water_depth)
        acquisition = survey_geometry.acquisition_of(survey, samples, floor)
        if self.check_data:
            survey_geometry.refuse_flattened(survey, samples, floor)
            survey_geometry.refuse_levelled(survey, samples)
        if not floor.found:
            raise InputError(
                f"{survey.name}: no sea floor is found in the data or its headers, so this looks "
                "like land data, and srme needs raw marine shots. Use "
                "`demultiple` instead. If it is raw marine data, give srme.water_depth."
            )
        predictor = survey_geometry.predictor_of(
            survey, samples, acquisition, floor, self.max_frequency, self.aperture
        )
        if predictor is None:
            raise InputError(
                f"{survey.name}: the gathers have too few live traces for srme, which needs six "
                "different offsets on a cable. Check input.gather with `unecho info`."
            )
        reach = _reach(acquisition, predictor)
        resolved = self._describe(survey, acquisition, predictor)
        fit = None
        if 2 * floor.earliest > survey.time.end:
            log.info("srme: the record ends before the first multiple, so nothing is removed")
        else:
            power = {"point": POINT_SOURCE, "line": LINE_SOURCE, None: None}[self.source]
            found = calibrate(
                stream, acquisition, predictor, reach, power, self._methods(predictor)
            )
            predictor, explained = found.predictor, found.fit.explained
            resolved |= {
                "method": predictor.method,
                "time_power": predictor.spectra.power,
                "obliquity": round(found.fit.obliquity, 2),
                "orders": predictor.orders,
                "explained": round(max(explained, 0), 3),
            }
            shallow = np.median(floor.nodes) < _SHALLOW_PERIODS * predictor.period
            if explained >= _LEAST_EXPLAINED[bool(shallow)]:
                fit = found.fit
            else:
                warn(
                    f"{survey.name}: the multiples that srme predicts are not found in the data, "
                    "so it removes nothing. If the data has surface multiples, check its offsets, "
                    "its time zero and its processing so far; if not, remove the step."
                )
        if fit is None:
            resolved["subtracted"] = False
        output = replace(survey, extra={**survey.extra, **REMOVED_ENERGY})
        side = tuple(name for name in ("multiples", "prediction") if getattr(self, name))
        model_bytes = 8 * predictor.count * predictor.spectra.bins
        line_bytes = min(model_bytes * (2 * reach + 1), SPECTRA_BYTES)
        alone = acquisition.positions == "none" or fit is None
        return Stage(
            output,
            Removal(acquisition, predictor, fit, self.output, side),
            resolved,
            side=dict.fromkeys(side, output),
            takes=None if alone else Around(reach, survey.shape[0]),
            leaves=("surface_multiples_removed",) if fit and self.output == "primaries" else (),
            block_gathers=1 if alone else max(min(reach, _BLOCK_BYTES // survey.gather_bytes), 1),
            block_copies=2 * model_bytes / survey.gather_bytes,
            fixed_bytes=line_bytes + 30 * survey.gather_bytes + (not alone) * 200_000_000,
        )

    def _methods(self, predictor: Predictor) -> list[Method]:
        if self.method:
            return [self.method]
        floor = predictor.floor
        depth = float(np.median(floor.nodes)) * floor.water_velocity / 2
        gap = min(predictor.nearest.values()) * predictor.spacing
        return ["surface", "water_layer"] if gap > _SHALLOW * depth else ["surface"]

    def _describe(
        self, survey: Survey, acquisition: Acquisition, predictor: Predictor
    ) -> dict[str, Any]:
        """The choices so far. A survey that is taken as a flat earth is logged as such."""
        length = (np.count_nonzero(survey.counts) - 1) * acquisition.shot_interval
        flat = predictor.is_short(length)
        if flat:
            why = (
                "the line is shorter than half the cable" if length else "each gather stands alone"
            )
            log.info("srme: %s, so a flat earth is assumed, and dipping multiples may stay", why)
        return {
            "flat_earth": bool(flat),
            "max_frequency": round(predictor.spectra.bins / predictor.spectra.duration, 1),
            "aperture": round(predictor.aperture * predictor.spacing, 1),
            "grid_spacing": round(predictor.spacing, 3),
        }


def _reach(acquisition: Acquisition, predictor: Predictor) -> int:
    """Shots on either side that may be read. It allows for shots that lie closer than most."""
    if acquisition.positions == "none":
        return 0
    return math.ceil(1.5 * max(predictor.reach) / acquisition.shot_interval) + 2 * MARGIN_SHOTS
