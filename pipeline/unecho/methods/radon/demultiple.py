"""Radon demultiple."""

from collections.abc import Sequence
from dataclasses import replace
from statistics import median_low
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from unecho.core.errors import InputError
from unecho.core.options import OutputFile
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Variable
from unecho.formats.segy import state_of
from unecho.methods.base import Step, require_gathers
from unecho.methods.radon.curvatures import panel_axis
from unecho.methods.radon.curves import Parabolic
from unecho.methods.radon.cut import CutOptions, automatic_cuts, choose_cut
from unecho.methods.radon.fitting import TransformOptions, set_up
from unecho.methods.radon.guards import check_flatness, check_milliseconds, warn_of_slow_primaries
from unecho.methods.radon.places import ByPlace, Place, check_places, having, merged
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.start import StartOptions, choose_start, find_floor
from unecho.methods.radon.subtraction import Subtraction
from unecho.methods.velocity.nmo import Nmo

_SMEARING_SOLVERS = "least_squares", "lambda_f"
"""They spread a flat event over every moveout, so it is better taken out before the fit."""
_SPARSE_WITH_AUTOMATIC_CUT = {"threshold": 0.025, "iterations": 11}
"""Going on to fainter events gains over 1 dB where the cut follows the resolution. With one cut for
all times it gains nothing, since more of the shallow primaries is modelled beyond the cut."""
_RANGE_IS_CURVATURE = "parabolic", "linear", "foster_mosher", "shifted_hyperbola"


class Demultiple(StartOptions, CutOptions, TransformOptions, Step):
    """Model the multiples of NMO-corrected gathers in the Radon domain, and subtract them.

    What is left out is chosen from control gathers all through the survey, logged and recorded.
    Muted samples stay zero. Each gather gains `removed_energy`, the energy subtracted over that
    which came in; `removed_flat_energy`, the same for its flat events; and, where the start follows
    the floor, `sea_floor` in seconds.
    """

    name = "demultiple"
    role = "radon"

    by_place: list[Place] | None = Field(None, min_length=1)
    """Values of `cut_ms`, `start_ms` or `moveout_ms` at some gathers, interpolated between them.
    An example is `[{cdp: 100, cut_ms: 120}, {cdp: 900, cut_ms: 80}]`. They are held beyond the
    last place, and override the key for the whole survey."""
    protect_primaries: bool | None = None
    """Subtract the model only as far as it can be trusted. The cut also moves out where the
    primaries are slower than the picks. By default it is true if the cut is automatic."""
    after_srme: bool | None = None
    """Cut further from the primaries and subtract less; by default true after `srme`. Set it after
    another program's SRME."""
    exclude_outliers: bool = True
    """Leave spikes, bursts and bad traces out of the fit. They stay in the output."""
    check_moveout: bool = True
    """Refuse gathers without NMO, and moveouts that seem to be in seconds. It also warns of
    primaries that lie beyond the cut."""
    nmo: Nmo | None = None
    """For gathers without NMO, the parameters of `nmo`. The multiples are modelled after it,
    inverse-corrected and taken from the raw gathers, which are otherwise unchanged."""
    output: Literal["primaries", "multiples", "panel", "residual"] = "primaries"
    """What the step passes on."""
    multiples: OutputFile | None = None
    """Where to write the multiples that were subtracted."""
    panel: OutputFile | None = None
    """Where to write the Radon panels."""
    residual: OutputFile | None = None
    """Where to write the part of the data that the whole panel does not model."""

    @field_validator("nmo")
    @classmethod
    def _writes_no_picks(cls, nmo: Nmo | None) -> Nmo | None:
        if nmo and nmo.picks:
            raise ValueError("picks cannot be named here: they are written beside the first output")
        return nmo

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        if having("cut_ms", self.by_place or ()) and self.by_band:
            raise ValueError(
                "a cut_ms in by_place and a band each say what to remove: give only one"
            )
        if having("moveout_ms", self.by_place or ()) and self.velocity_range:
            raise ValueError("moveout_ms in by_place and velocity_range each say what to model")
        return self

    def check(self) -> None:
        super().check()
        if self.nmo:
            self.nmo.check()

    def unnamed_documents(self) -> tuple[str, ...]:
        return self.nmo.unnamed_documents() if self.nmo else ()

    def prepare(self, stream: Stream) -> Stage:
        survey, given = stream.survey, self.by_place or []
        require_gathers(self, survey)
        check_places(given, survey)
        nmo = self.nmo.prepare(stream) if self.nmo else None
        sample = SurveySample.of(stream.then(nmo) if nmo else stream)
        after_nmo = not (self.by_band or self.curve == "linear" or self.velocity_range)
        open_cut = self.cut_ms is None and not self.by_band and not having("cut_ms", given)
        open_start = self.start_ms is None and not having("start_ms", given)
        _check(self, sample, after_nmo, open_cut)
        floor = find_floor(self, sample, after_nmo and (open_cut or open_start))

        options = self
        if ranges := [place.moveout_ms for place in given if place.moveout_ms]:
            widest = float(np.min(ranges)), float(np.max(ranges))
            options = self.model_copy(update={"moveout_ms": self.moveout_ms or widest})
        if open_cut and self.solver == "sparse":
            finer = {k: getattr(self, k) or v for k, v in _SPARSE_WITH_AUTOMATIC_CUT.items()}
            options = options.model_copy(update=finer)
        setup, resolved = set_up(options, sample, self.named_velocities())
        transform = setup.transform
        open_range = after_nmo and options.moveout_ms is None
        after_srme = (
            "surface_multiples_removed" in state_of(survey)
            if self.after_srme is None
            else self.after_srme
        )
        cuts = automatic_cuts(sample, floor, transform, after_srme) if open_cut else []
        chosen, places = _at_controls(self, sample, cuts, open_range)
        options = options.model_copy(update=chosen)
        cut, from_cut = choose_cut(options, places, sample, transform, after_nmo)
        start, from_start = choose_start(self, places, sample, floor)
        protect = after_nmo and (
            open_cut if self.protect_primaries is None else self.protect_primaries
        )
        if self.check_moveout and not protect:
            warn_of_slow_primaries(sample, cut, start)
        resolved |= chosen | from_cut | from_start | {"protect_primaries": protect}
        resolved |= {"after_srme": True} if after_srme else {}
        if places:
            resolved["by_place"] = [p.model_dump(mode="json", exclude_none=True) for p in places]
        if self.nmo and nmo and nmo.resolved:
            resolved["nmo"] = self.nmo.model_dump(mode="json") | dict(nmo.resolved)

        how = replace(
            setup.conditioning,
            exclude_outliers=self.exclude_outliers,
            soft_mutes=after_nmo,
            level_trend=after_nmo,
        )
        side = tuple(name for name in ("multiples", "panel", "residual") if getattr(self, name))
        farthest = sample.stream.survey.farthest_offset
        subtraction = Subtraction(
            replace(setup, conditioning=how),
            cut,
            start,
            ByPlace.of("moveout_ms", places) if self.curve in _RANGE_IS_CURVATURE else None,
            sample.period,
            farthest,
            sample.water_velocity,
            protect,
            after_srme,
            self.solver in _SMEARING_SOLVERS,
            self.output,
            side,
            nmo.apply if nmo else None,
        )
        extra = {**survey.extra, "removed_energy": Variable()}
        extra |= {"removed_flat_energy": Variable()} if cut.keeps_flat else {}
        extra |= {"sea_floor": Variable(units="s")} if start.floor.found else {}
        gathers = replace(survey, extra=extra)
        axis = panel_axis(transform, survey, "velocity_range" in resolved)
        panels = replace(gathers, panel=(axis,))
        return Stage(
            panels if self.output == "panel" else gathers,
            subtraction,
            resolved,
            side={name: panels if name == "panel" else gathers for name in side},
            leaves=("moveout_multiples_removed",) if self.output == "primaries" else (),
            documents=nmo.documents if nmo else {},
            block_copies=(self.output != "primaries") + (5 + nmo.block_copies if nmo else 0),
            fixed_bytes=setup.fixed_bytes(survey.traces),
        )


def _check(step: Demultiple, sample: SurveySample, after_nmo: bool, open_cut: bool) -> None:
    """Refuse, or warn of, parameters and gathers with which the step would do harm."""
    survey = sample.stream.survey
    if step.curve == "linear" and open_cut:
        raise InputError(
            f"{survey.name}: with the linear curve, say what to remove: "
            "reject_velocity or cut_velocity for linear noise, or cut_ms."
        )
    if not step.check_moveout:
        return
    sources: Sequence[Demultiple | Place] = [step, *(step.by_place or ())]
    for name in "cut_ms", "reject_ms", "keep_ms", "moveout_ms", "start_ms":
        check_milliseconds(name, [getattr(source, name, None) for source in sources], sample)
    if after_nmo:
        check_flatness(
            sample, "nmo_velocity" in survey.extra or "flattened" in state_of(survey), open_cut
        )


def _at_controls(
    step: Demultiple, sample: SurveySample, cuts: list[dict[float, float]], open_range: bool
) -> tuple[dict[str, Any], list[Place]]:
    """The survey's usual `cut_ms`, if it was left open, and every place with its own values."""
    chosen: dict[str, Any] = {}
    columns: dict[str, list[Any]] = {}
    if cuts:
        columns["cut_ms"] = cuts
        chosen["cut_ms"] = {t: median_low(cut[t] for cut in cuts) for t in cuts[0]}
    if open_range and step.curve in _RANGE_IS_CURVATURE:
        curve = Parabolic(step.reference_offset or sample.stream.survey.farthest_offset)
        columns["moveout_ms"] = [
            [sample.in_ms(end, curve) for end in ends] for ends in sample.limits
        ]
    found = [
        {**control.keys, name: value}
        for name, values in columns.items()
        if any(value != values[0] for value in values)
        for control, value in zip(sample.controls, values, strict=True)
    ]
    return chosen, merged(step.by_place or [], found)
