"""The parameters that fit a curve to the events of one time or depth."""

import math
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator

from unecho.core.errors import InputError, warn
from unecho.core.options import Options
from unecho.methods.radon import curves, focusing
from unecho.methods.radon.definition import Curve, Floats
from unecho.methods.radon.sample import SurveySample
from unecho.methods.velocity.velocity_parameter import Velocity, survey_velocity

CurveName = Literal[
    "parabolic",
    "linear",
    "foster_mosher",
    "shifted_hyperbola",
    "hyperbolic",
    "t_squared",
    "fourth_order",
    "anisotropic",
]
STRETCHED = ("t_squared", "fourth_order", "anisotropic")

_FITTED = {
    "foster_mosher": "focus_depth",
    "shifted_hyperbola": "focus_depth",
    "fourth_order": "heterogeneity",
    "anisotropic": "eta",
}
"""The parameter of each curve that is derived or fitted when it is not given."""
_CURVES_THAT_USE = {
    "focus_depth": ("foster_mosher", "shifted_hyperbola"),
    "heterogeneity": ("shifted_hyperbola", "fourth_order"),
    "eta": ("anisotropic",),
    "epsilon": ("anisotropic",),
    "focus_ms": (*_FITTED, "t_squared"),
    "focus_velocity": tuple(_FITTED),
    "focus_from": tuple(_FITTED),
    "stretch_from_ms": STRETCHED,
}
_LIMITS = {
    "focus_depth": (math.log(0.05), math.log(20)),
    "heterogeneity": (0.1, 4),
    "eta": (-0.2, 0.7),
}
"""What a fit searches. For the depth it is the logarithm of its ratio to the reference offset."""
_TIMES = ("focus_ms", "stretch_from_ms")
_LONGEST_STRETCH = 32
"""By default the stretch starts no earlier than the end of the record over this. A stretched
trace has about half this many times the samples of the recorded one, so this bounds the cost."""

Thomsen = Annotated[float, Field(gt=-0.5, le=2)]


class FocusOptions(Options):
    curve: CurveName = "parabolic"
    """The curve that events follow. `parabolic` suits gathers after NMO, and `linear` is tau-p.
    The others suit long offsets and gathers without NMO."""
    focus_ms: PositiveFloat | None = None
    """The zero-offset time at which the curve is to fit best. Default: halfway from the first
    arrival to the end of the record."""
    focus_from: Literal["velocity", "event"] | None = None
    """Where `focus_depth`, `heterogeneity` or `eta` comes from if it is not given: the velocities,
    or a fit to the event at `focus_ms` in a gather from the middle of the survey. Default: the
    velocities, if there are any."""
    focus_velocity: Velocity | None = None
    """The velocities for `focus_from: velocity`, given as for `nmo`. Default: those of `nmo`."""
    focus_depth: PositiveFloat | None = None
    """For `foster_mosher`, z in sqrt(h^2 + z^2); for `shifted_hyperbola`, the reflector's depth."""
    heterogeneity: Annotated[float, Field(gt=0, le=100)] | None = None
    """Castle's S, for `shifted_hyperbola` and `fourth_order`. 1 is a hyperbola."""
    eta: Thomsen | None = None
    """The anellipticity, for `anisotropic`."""
    epsilon: Thomsen | None = None
    """With `delta`, in place of `eta`: eta = (epsilon - delta) / (1 + 2 delta)."""
    delta: Thomsen | None = None
    """Thomsen's delta; see `epsilon`."""
    stretch_from_ms: PositiveFloat | None = None
    """For `t_squared`, `fourth_order` and `anisotropic`: the stretched trace is sampled to hold the
    whole band from this time on, and is filtered above it. Earlier costs more. Default: the first
    arrival."""

    @model_validator(mode="after")
    def _check_focus(self) -> Self:
        if (self.epsilon is None) != (self.delta is None):
            raise ValueError("eta needs both epsilon and delta. Give the other, or give eta")
        for name, users in _CURVES_THAT_USE.items():
            if getattr(self, name) is not None and self.curve not in users:
                raise ValueError(
                    f"curve {self.curve} has no use for {name}. Remove it, or set curve to "
                    f"{' or '.join(users)}"
                )
        eta = self.given_focus().get("eta", 0.0)
        if self.eta is not None and not math.isclose(eta, self.eta, abs_tol=1e-6):
            raise ValueError(f"epsilon and delta give eta = {eta:g}. Remove them, or remove eta")
        if eta <= -0.5:
            raise ValueError(f"epsilon and delta give eta = {eta:.2f}. It must be above -0.5")
        if self.focus_from == "event" and self.focus_ms is None:
            raise ValueError("focus_from: event needs focus_ms, the event's zero-offset time")
        return self

    def given_focus(self) -> dict[str, float]:
        given = {name: getattr(self, name) for name in (*_LIMITS, *_TIMES)}
        if self.epsilon is not None and self.delta is not None:
            given["eta"] = (self.epsilon - self.delta) / (1 + 2 * self.delta)
        return {name: value for name, value in given.items() if value is not None}


def choose_focus(
    options: FocusOptions, sample: SurveySample, reference: float, frequency: float
) -> dict[str, float]:
    """Every parameter that `make_curve` needs for this curve."""
    found, survey = options.given_focus(), sample.stream.survey
    tuned = _FITTED.get(options.curve)
    lacking = tuned is not None and tuned not in found
    end = survey.time.end
    for name in _TIMES if options.curve in STRETCHED else _TIMES[:lacking]:
        if name not in found:
            first = max(float(first_arrivals(sample)[1].min()), end / _LONGEST_STRETCH)
            default = (first + end) / 2 if name == "focus_ms" else min(first, end / 2)
            found[name] = round(1000 * default, 3)
        if not 0 < found[name] < 1000 * end:
            raise InputError(
                f"{survey.name}: {name} is {found[name]:g}, and the record ends at "
                f"{1000 * end:g} ms. Give a time after zero and inside the record."
            )
    if tuned and lacking:
        found = _OpenParameter(options, sample, reference, frequency, found, tuned).result() | found
    return {"heterogeneity": 1.0} | found if options.curve == "shifted_hyperbola" else found


def make_curve(name: str, reference: float, focus: dict[str, Any]) -> Curve:
    """Any curve but the hyperbolic one, from its resolved parameters."""
    if name == "linear":
        return curves.Linear(reference)
    if name == "foster_mosher":
        return curves.FosterMosher(reference, focus["focus_depth"])
    if name == "shifted_hyperbola":
        shift = focus.get("heterogeneity", 1.0)
        return curves.ShiftedHyperbola(reference, focus["focus_depth"], shift)
    inner: Curve = curves.Parabolic(reference)
    if name not in STRETCHED:
        return inner
    time = focus["focus_ms"] / 1000
    if name == "fourth_order":
        inner = curves.FourthOrder(reference, time, focus["heterogeneity"])
    elif name == "anisotropic":
        inner = curves.Anisotropic(reference, time, focus["eta"])
    return curves.Stretched(reference, inner, time, focus["stretch_from_ms"] / 1000)


def first_arrivals(sample: SurveySample) -> tuple[Floats, Floats]:
    """The offset of each sampled trace, and when it first reaches 2% of its gather's peak."""
    block = sample.block
    size = np.abs(block.amplitude) * block.live[..., None]
    loud = size > 0.02 * size.max(axis=(1, 2), keepdims=True)
    heard = loud.any(axis=2)
    if not heard.any():
        return sample.spread, np.full(len(sample.spread), block.time.start)
    return block.offset[heard], block.time.values[loud.argmax(axis=2)[heard]]


@dataclass(frozen=True)
class _OpenParameter:
    """Finds the one parameter that the user left open."""

    options: FocusOptions
    sample: SurveySample
    reference: float
    frequency: float
    known: dict[str, float]
    name: str

    @property
    def time(self) -> float:
        return self.known["focus_ms"] / 1000

    def result(self) -> dict[str, float]:
        options, survey = self.options, self.sample.stream.survey
        if options.focus_from == "event":
            found = {self.name: self._from_event()}
        elif options.focus_velocity is not None or "nmo_velocity" in survey.extra:
            found = self._from_velocity()
        elif options.focus_from == "velocity":
            raise InputError(
                f"{survey.name}: focus_from is velocity, and the gathers carry no velocities. "
                "Give focus_velocity, or put `nmo` before this step."
            )
        else:
            half = 2 if options.curve == "shifted_hyperbola" else 1
            plain = {"focus_depth": self.reference / half, "heterogeneity": 1.0, "eta": 0.0}
            found = {self.name: plain[self.name]}
            warn(
                f"{survey.name}: curve {options.curve} has no {self.name} and no velocities to "
                f"derive it from, so it is {plain[self.name]:g}. Give {self.name}, focus_velocity, "
                "or focus_from: event."
            )
        return {name: float(f"{value:.5g}") for name, value in found.items()}

    def _value(self, searched: float) -> float:
        return self.reference * math.exp(searched) if self.name == "focus_depth" else searched

    def _curve_for(self, searched: float) -> Curve:
        focus = self.known | {self.name: self._value(searched)}
        return make_curve(self.options.curve, self.reference, focus)

    def _from_event(self) -> float:
        stream = self.sample.stream
        block = stream.read(stream.survey.sample(1)[0])
        gather, offset = block.amplitude[0, block.live[0]], block.offset[0, block.live[0]]
        time = block.time
        if not gather[:, time.values >= self.time].any():
            raise InputError(
                f"{stream.survey.name}: {block.label(0)} has no event at {1000 * self.time:g} ms "
                "to fit. Set focus_ms to the zero-offset time of one."
            )
        greatest = 2 * (time.end - self.time) * (self.reference / np.abs(offset).max()) ** 2
        count = min(max(round(2 * self.frequency * greatest), 50), 2000)
        moveouts = np.linspace(0, greatest, count)
        limits = _LIMITS[self.name]
        found = focusing.fit_event(
            self._curve_for, limits, gather, offset, time, self.time, moveouts
        )
        return self._value(found)

    def _from_velocity(self) -> dict[str, float]:
        """Fit the primary at the focus time or, after NMO, the slowest multiple."""
        block, survey = self.sample.block, self.sample.stream.survey
        times, velocity = block.time.values, self.options.focus_velocity
        functions: dict[str, Any] = {"velocity": block.extra.get("nmo_velocity")}
        if velocity is not None:
            functions = survey_velocity(velocity, survey).per_gather(block)
        typical = {key: np.median(rows, axis=0).astype(float) for key, rows in functions.items()}
        speed = typical["velocity"]
        here = {key: float(np.interp(self.time, times, row)) for key, row in typical.items()}
        if "nmo_velocity" in survey.extra:
            offset = np.linspace(0, self.reference, 48)
            slowest = min(speed.min(), 0.9 * here["velocity"])
            moveout = focusing.residual_moveout(offset, times, speed, self.time, slowest)
            found = focusing.fit_moveout(
                self._curve_for, _LIMITS[self.name], offset, moveout, self.time
            )
            return {self.name: self._value(found)}
        # S and eta give the same fourth-order term where S = 1 + 8 eta.
        layered = focusing.heterogeneity(times, speed, self.time)
        shift = here.get(
            "heterogeneity", max(1 + 8 * here["eta"], 0.1) if "eta" in here else layered
        )
        image = here["velocity"] * self.time
        return {
            "foster_mosher": {"focus_depth": image / math.sqrt(shift)},
            "shifted_hyperbola": {"focus_depth": image / 2, "heterogeneity": shift},
            "fourth_order": {"heterogeneity": shift},
            "anisotropic": {"eta": here.get("eta", (shift - 1) / 8)},
        }[self.options.curve]
