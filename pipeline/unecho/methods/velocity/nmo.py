"""Normal moveout correction and its inverse."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, Variable
from unecho.formats.velocity import Picks, picks_csv
from unecho.geometry.columns import with_mutes
from unecho.methods.base import Step, require_gathers
from unecho.methods.velocity.automatic_picks import PickingOptions, describe
from unecho.methods.velocity.moveout import ANISOTROPIC, HYPERBOLA, SHIFTED, correct
from unecho.methods.velocity.nmo_checks import check_correction, require_no_recorded_nmo
from unecho.methods.velocity.velocity_parameter import (
    PicksFile,
    SurveyVelocity,
    Velocity,
    VelocityOrAuto,
    check_velocity,
    survey_velocity,
)

T = TypeVar("T")

StretchLimit = Annotated[float, Field(gt=1, le=20)]
Eta = Annotated[float, Field(gt=-0.5, le=2)]

_SHAPES = {"shifted_hyperbola": "heterogeneity", "anisotropic": "eta"}


class _Moveout(Step):
    """The choice of curve, which both directions share."""

    curve: Literal["hyperbolic", "shifted_hyperbola", "anisotropic"] | None = None
    """`shifted_hyperbola` is Castle's and needs S; `anisotropic` is Alkhalifah and Tsvankin's and
    needs eta. By default, the curve whose S or eta is given, here or in the velocity file."""
    eta: Eta | None = None
    """One eta for the whole survey, in place of the velocity file's `eta` column."""
    heterogeneity: Annotated[float, Field(gt=0, le=100)] | None = None
    """One S for the whole survey, in place of the velocity file's `s` column. 1 is a hyperbola."""

    @model_validator(mode="after")
    def _one_curve(self) -> Self:
        for curve, name in _SHAPES.items():
            if getattr(self, name) is not None and self.curve not in (None, curve):
                raise ValueError(f"{name} belongs to curve: {curve}. Remove it, or change curve")
        if self.eta is not None and self.heterogeneity is not None:
            raise ValueError("eta and heterogeneity belong to different curves. Give one of them")
        return self

    def _functions(self, velocity: Velocity | Picks, survey: Survey) -> "_Functions":
        field = survey_velocity(velocity, survey)
        constant = self.heterogeneity if self.eta is None else self.eta
        offered = [curve for curve, name in _SHAPES.items() if getattr(self, name) is not None] or [
            curve for curve, name in _SHAPES.items() if name in field.field.values
        ]
        if self.curve is None and len(offered) > 1:
            raise InputError(
                f"{self.name}: the picks have both S and eta. Choose with curve: shifted_hyperbola "
                "or curve: anisotropic."
            )
        curve = self.curve or (offered[0] if offered else "hyperbolic")
        if curve in _SHAPES and curve not in offered:
            name = _SHAPES[curve]
            raise InputError(
                f"{self.name}: curve {curve} needs {name}, and the picks have none. Add a column "
                f"`{'eta' if name == 'eta' else 's'}` to the velocity file, or set `{name}`."
            )
        return _Functions(field, curve, constant)


class Nmo(_Moveout):
    """Flatten reflections: move each sample from its recorded time to its zero-offset time.

    Samples are interpolated with a 16-point windowed sinc. The velocities used travel with the
    gathers as `nmo_velocity`. Each trace of a shot gather gets the velocity at its own CDP.
    """

    name: ClassVar[str] = "nmo"
    role = "correction"
    undoes = leaves = ("flattened",)

    velocity: VelocityOrAuto
    """Stacking velocities: a file, picks such as `{0: 1500, 2: 2400}`, a number or `auto`."""
    stretch_limit: StretchLimit | None = 1.5
    """Samples that the correction stretches by more than this factor are muted: 1.5 is 50%. Those
    where moveout curves cross are muted even with `null`."""
    picking: PickingOptions | None = None
    """With `velocity: auto`, how to pick."""
    picks: PicksFile | None = None
    """With `velocity: auto`, the CSV file to write the picks to. A run that is given none puts
    them beside the step's first output, as `NAME.picks.csv`."""
    check_moveout: bool = True
    """Refuse gathers that have had NMO already, and velocities that would mute everything."""

    @model_validator(mode="after")
    def _picking_needs_auto(self) -> Self:
        if self.velocity != "auto" and (self.picks or self.picking):
            raise ValueError("picks and picking belong to velocity: auto. Remove them")
        return self

    def check(self) -> None:
        guide = self.picking.guide if self.picking else None
        check_velocity(guide if self.velocity == "auto" else self.velocity)

    def unnamed_documents(self) -> tuple[str, ...]:
        return ("picks",) if self.velocity == "auto" and self.picks is None else ()

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        if "nmo_velocity" in survey.extra:
            raise InputError(
                f"{survey.name}: these gathers have had NMO already. Remove this `nmo`, or put "
                "`inverse_nmo` before it to change the velocities."
            )
        if self.check_moveout:
            require_no_recorded_nmo(survey)
        picks = (self.picking or PickingOptions()).pick(stream) if self.velocity == "auto" else None
        functions = self._functions(picks or self.velocity, survey)
        forward = partial(_flatten, functions, self.stretch_limit)
        if self.check_moveout:
            check_correction(stream, forward, (functions.field.slowest, functions.field.fastest))
        return Stage(
            replace(with_mutes(survey), extra={**survey.extra, **functions.variables(survey)}),
            forward,
            resolved={"curve": functions.curve} | (describe(picks) if picks else {}),
            documents={"picks": picks_csv(picks)} if picks else {},
            block_copies=functions.block_copies(survey),
        )


class InverseNmo(_Moveout):
    """Put the moveout back: move each sample from its zero-offset time to its recorded time.

    What `nmo` muted stays zero.
    """

    name: ClassVar[str] = "inverse_nmo"
    role = "correction"
    undoes = ("flattened",)

    velocity: Velocity | None = None
    """The velocities that flattened the gathers. By default, those that `nmo` left with them."""

    @model_validator(mode="after")
    def _curve_needs_velocity(self) -> Self:
        chosen = (self.curve, self.eta, self.heterogeneity)
        if self.velocity is None and any(value is not None for value in chosen):
            raise ValueError("with no velocity, the curve is the one that nmo used. Leave it out")
        return self

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        output = replace(with_mutes(survey), extra=without_nmo(survey.extra))
        if self.velocity is not None:
            functions = self._functions(self.velocity, survey)
            apply, copies = partial(_unflatten, functions), functions.block_copies(survey)
            return Stage(output, apply, {"curve": functions.curve}, block_copies=copies)
        if "nmo_velocity" not in survey.extra:
            raise InputError(
                f"{survey.name}: these gathers do not carry the velocities of an earlier `nmo`. "
                "Give inverse_nmo the `velocity` that flattened them."
            )
        return Stage(output, undo_nmo)


def without_nmo(extra: Mapping[str, T]) -> dict[str, T]:
    """The extras of a survey or a block, less those that `nmo` added."""
    return {name: value for name, value in extra.items() if not name.startswith("nmo_")}


def undo_nmo(block: Block) -> Block:
    """The inverse of the `nmo` that a block went through, from the velocities that it carries."""
    amplitude = _move(block, block.extra, None, inverse=True)
    return replace(block, amplitude=amplitude, extra=without_nmo(block.extra))


def _move(
    block: Block, functions: Mapping[str, NDArray[Any]], limit: float | None, inverse: bool
) -> NDArray[np.float32]:
    prefix = "nmo_trace_" if "nmo_trace_velocity" in functions else "nmo_"
    eta, heterogeneity = functions.get(f"{prefix}eta"), functions.get(f"{prefix}heterogeneity")
    return correct(
        block.amplitude,
        block.offset,
        block.live,
        block.time.start,
        block.time.interval,
        functions[f"{prefix}velocity"],
        curve=ANISOTROPIC if eta is not None else HYPERBOLA if heterogeneity is None else SHIFTED,
        shape=heterogeneity if eta is None else eta,
        stretch_limit=limit,
        inverse=inverse,
    )


@dataclass(frozen=True)
class _Functions:
    """Makes the `nmo_` extras: all that is needed to correct a block, or to undo that."""

    field: SurveyVelocity
    curve: str
    constant: float | None

    @property
    def names(self) -> tuple[str, ...]:
        return ("velocity", _SHAPES[self.curve]) if self.curve in _SHAPES else ("velocity",)

    def variables(self, survey: Survey) -> dict[str, Variable]:
        layouts: dict[str, tuple[str, ...]] = {"nmo_": ("time",)}
        if self.field.by_trace:
            layouts["nmo_trace_"] = ("trace", "time")
        speed = f"{survey.unit}/s" if survey.unit else None
        return {
            prefix + name: Variable(dims, speed if name == "velocity" else "1", "float32")
            for prefix, dims in layouts.items()
            for name in self.names
        }

    def block_copies(self, survey: Survey) -> float:
        return len(self.names) * (7 if self.field.by_trace else 7 / survey.traces)

    def __call__(self, block: Block) -> dict[str, NDArray[np.float32]]:
        sampled = {"nmo_": self.field.per_gather(block)}
        if self.field.by_trace:
            sampled["nmo_trace_"] = self.field.per_trace(block)
        if self.constant is not None:
            for values in sampled.values():
                values[_SHAPES[self.curve]] = np.full_like(values["velocity"], self.constant)
        return {
            prefix + name: values[name] for prefix, values in sampled.items() for name in self.names
        }


def _flatten(functions: _Functions, stretch_limit: float | None, block: Block) -> Block:
    sampled = functions(block)
    amplitude = _move(block, sampled, stretch_limit, inverse=False)
    return replace(block, amplitude=amplitude, extra={**block.extra, **sampled})


def _unflatten(functions: _Functions, block: Block) -> Block:
    return undo_nmo(replace(block, extra=without_nmo(block.extra) | functions(block)))
