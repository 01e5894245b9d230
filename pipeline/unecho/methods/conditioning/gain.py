"""Gains, and the step that undoes them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat, model_validator

from unecho.core.block import Block
from unecho.core.errors import InputError
from unecho.core.stream import Stage, Stream
from unecho.core.survey import Survey, TimeAxis, Variable
from unecho.formats.segy import state_of
from unecho.methods.base import Step
from unecho.methods.conditioning.mute_zones import Samples, soft_mute_edges, zero_soft_mutes
from unecho.methods.conditioning.traces import require_time
from unecho.methods.measures import running_rms
from unecho.methods.velocity.velocity_parameter import (
    SurveyVelocity,
    Velocity,
    check_velocity,
    survey_velocity,
)

_UNDOING = {"nmo": "inverse_nmo", "inverse_nmo": "nmo"}


class Gain(Step):
    """Scale by a power of time, for spherical divergence, by AGC, or trace by trace.

    Those that are given are applied in that order. Muted samples stay zero. `inverse_gain` undoes
    the step: what it needs for that travels with the traces, as `gain_1`, through `sort` and cubes.
    """

    name: ClassVar[str] = "gain"

    time_power: float | None = Field(None, ge=-8, le=8)
    """Multiply by the time in seconds to this power. 2 suits most raw marine data. Times before
    the first sample interval get the gain of that time, so that no sample is lost."""
    spherical_divergence: bool = False
    """Multiply by t (v / v0)^2, for the spreading of the wavefront (Newman, 1973). Here v is the
    rms velocity at the time t in seconds, and v0 the slowest velocity in the picks."""
    velocity: Velocity | None = None
    """The rms velocities for `spherical_divergence`, given as for `nmo`."""
    agc_ms: PositiveFloat | None = None
    """AGC: divide each sample by its trace's rms in a window this long."""
    balance: bool = False
    """Divide each trace by the rms of its unmuted samples."""
    undoable: bool = True
    """With `false`, the factors of AGC and spherical divergence are not kept for `inverse_gain`.
    They take as much room as the samples, in memory and in cubes."""

    @model_validator(mode="after")
    def _has_a_gain(self) -> Self:
        if self.spherical_divergence != (self.velocity is not None):
            raise ValueError("spherical_divergence: true and velocity go together. Give both")
        if self.time_power is None and not (self.velocity or self.agc_ms or self.balance):
            raise ValueError("give time_power, spherical_divergence, agc_ms or balance")
        return self

    def check(self) -> None:
        check_velocity(self.velocity)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_time(self, survey)
        measured = self.spherical_divergence or self.agc_ms or self.balance
        if survey.panel and measured:
            raise InputError(
                f"{survey.name}: on a panel, gain takes only time_power. Move the step before the "
                "transform."
            )
        if self.agc_ms and self.agc_ms < 4000 * survey.time.interval:
            raise InputError(
                f"{survey.name}: gain.agc_ms is {self.agc_ms:g}, less than four samples of "
                f"{1000 * survey.time.interval:g} ms. Is it in seconds? Give it in ms."
            )
        velocity = survey_velocity(self.velocity, survey) if self.velocity else None
        name = _extra_name(len(_gains_in_force(survey)) + 1) if measured and self.undoable else None
        dims = ("trace", "time") if velocity or self.agc_ms else ("trace",)
        # A stack has no trace dimension.
        variable = Variable(dims[survey.stacked :], "1", "float32")
        output = replace(survey, extra={**survey.extra, **({name: variable} if name else {})})
        window = self.agc_ms / 1000 if self.agc_ms else None
        apply = _Forward(
            self.time_power or 0,
            velocity,
            window,
            self.balance,
            name,
            survey.stacked,
            bool(survey.panel),
        )
        copies = 7 if velocity and velocity.by_trace else len(dims) - 1
        return Stage(
            output,
            apply,
            leaves=("gained", "levelled") if self.agc_ms else ("gained",),
            block_copies=copies,
            fixed_bytes=4 * survey.gather_bytes,
        )


class InverseGain(Step):
    """Undo the latest `gain` still in force, from this workflow or the input's cube.

    The samples must be where that gain found them: an `nmo` in between needs its `inverse_nmo`.
    """

    name: ClassVar[str] = "inverse_gain"
    undoes = ("gained",)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_time(self, survey)
        gains = _gains_in_force(survey)
        if not gains:
            cause = (
                "its gain was applied before it was written as SEG-Y, which cannot hold the factors"
                if "gained" in state_of(survey)
                else "there is no `gain` to undo"
            )
            raise InputError(
                f"{survey.name}: {cause}. Keep gained data in a cube, or take off a power of time "
                "with its negative, as in gain: {time_power: -2}."
            )
        gain, since = survey.history[gains[-1]], survey.history[gains[-1] + 1 :]
        if gain["time_power"] or gain["spherical_divergence"] or gain["agc_ms"]:
            _require_unmoved(survey, since)
        name = None
        if gain["spherical_divergence"] or gain["agc_ms"] or gain["balance"]:
            name = _extra_name(len(gains))
            if name not in survey.extra:
                raise InputError(
                    f"{survey.name}: the factors of the `gain` are no longer with the traces, "
                    + (
                        "since a later step, such as `stack`, made new traces. Put inverse_gain "
                        "before that step."
                        if gain["undoable"]
                        else "since it had undoable: false. Remove that."
                    )
                )
        extra = {key: variable for key, variable in survey.extra.items() if key != name}
        apply = partial(_undo, gain["time_power"] or 0, name)
        return Stage(replace(survey, extra=extra), apply, block_copies=1)


def _extra_name(depth: int) -> str:
    return f"gain_{depth}"


def _gains_in_force(survey: Survey) -> list[int]:
    """The places in the history of the gains that have not been undone."""
    gains: list[int] = []
    for place, entry in enumerate(survey.history):
        if entry["step"] == "gain":
            gains.append(place)
        elif entry["step"] == "inverse_gain":
            del gains[-1:]
    return gains


def _require_unmoved(survey: Survey, since: tuple[Mapping[str, Any], ...]) -> None:
    steps = [entry["step"] for entry in since]
    for step, undoing in _UNDOING.items():
        if steps.count(step) > steps.count(undoing):
            raise InputError(
                f"{survey.name}: `{step}` has moved the samples since the `gain`, so its factors "
                f"no longer belong to them. Put `{undoing}` before inverse_gain, or move the "
                f"`gain` after `{step}`."
            )
    if "static" in steps:
        raise InputError(
            f"{survey.name}: `static` has moved the samples since the `gain`, so its factors no "
            "longer belong to them. Move `static` before the `gain`."
        )


def _seconds(time: TimeAxis) -> NDArray[np.float64]:
    return np.maximum(time.values, time.interval)


@dataclass(frozen=True, eq=False)
class _Forward:
    power: float
    velocity: SurveyVelocity | None
    window: float | None
    balance: bool
    name: str | None
    """The extra that keeps every factor but the power of time."""
    stacked: bool
    panel: bool

    def __call__(self, block: Block) -> Block:
        amplitude = block.amplitude.copy()
        if not self.panel:
            amplitude[~block.live] = 0
        amplitude *= (_seconds(block.time) ** self.power).astype(np.float32)
        if not (self.velocity or self.window or self.balance):
            return replace(block, amplitude=amplitude)
        by_time = self.velocity or self.window
        factors = np.ones(amplitude.shape if by_time else (*block.live.shape, 1), np.float32)
        if self.velocity:
            if self.velocity.by_trace:
                speed = self.velocity.per_trace(block)["velocity"]
            else:
                speed = self.velocity.per_gather(block)["velocity"][:, None]
            factors *= (
                _seconds(block.time).astype(np.float32) * (speed / self.velocity.slowest) ** 2
            )
            amplitude *= factors
        for traces, total in zip(amplitude, factors, strict=True):
            if self.window:
                traces *= (level := _automatic_gain(traces, self.window / block.time.interval))
                total *= level
            if self.balance:
                traces *= (level := _balancing_gain(traces))
                total *= level
        if self.name is None:
            return replace(block, amplitude=amplitude)
        kept = factors if by_time else factors[..., 0]
        extra = {**block.extra, self.name: kept[:, 0] if self.stacked else kept}
        return replace(block, amplitude=amplitude, extra=extra)


def _automatic_gain(traces: Samples, window: float) -> Samples:
    """(trace, time) factors: 1 over the rms of the unmuted samples in a `window` of samples.

    A mute that is small but not zero gets the factor at its edge, and so stays small.
    """
    levels = running_rms(traces, max(round(window / 2), 1), 1e-5, within=soft_mute_edges(traces))
    return np.reciprocal(levels, out=levels)


def _balancing_gain(traces: Samples) -> Samples:
    """(trace, 1) factors: 1 over the rms of each trace's unmuted samples."""
    unmuted = zero_soft_mutes(traces)
    energy = np.einsum("xt,xt->x", unmuted, unmuted, dtype=float)
    power = np.where(energy > 1e-60, energy / np.maximum(np.count_nonzero(unmuted, axis=1), 1), 1)
    return (power[:, None] ** -0.5).astype(np.float32)


def _undo(power: float, name: str | None, block: Block) -> Block:
    amplitude, extra = block.amplitude.copy(), dict(block.extra)
    if name:
        factors = extra.pop(name).reshape(*block.live.shape, -1)
        np.divide(amplitude, factors, out=amplitude, where=factors > 0)  # Padding may hold NaN.
    amplitude /= (_seconds(block.time) ** power).astype(np.float32)
    return replace(block, amplitude=amplitude, extra=extra)
