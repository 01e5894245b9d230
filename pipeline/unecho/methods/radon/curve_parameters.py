"""The parameters that fit a curve to the events of one time or depth."""

import math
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
    """Derive a missing `focus_depth`, `heterogeneity` or `eta` from the velocities, or fit an
    event. The event is that at `focus_ms`, in a gather from the middle of the survey."""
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
    """For curves in time squared, the time from which the whole band is kept. Earlier costs more.
    By default it is the first arrival."""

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
            found[name] = round(1000 * default, 6)
        if not 0 < found[name] < 1000 * end:
            raise InputError(
                f"{survey.name}: {name} is {found[name]:g}, and the record ends at "
                f"{1000 * end:g} ms. Give a time after zero and inside the record."
            )
    if tuned and lacking:
        found = _derived(options, sample, reference, frequency, found) | found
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


def _derived(
    options: FocusOptions, sample: SurveySample, far: float, top: float, known: dict[str, float]
) -> dict[str, float]:
    """Return the one parameter that was left open, for the reference offset `far`."""
    survey, name, time = sample.stream.survey, _FITTED[options.curve], known["focus_ms"] / 1000

    def value(searched: float) -> float:
        return far * math.exp(searched) if name == "focus_depth" else searched

    def curve_for(searched: float) -> Curve:
        return make_curve(options.curve, far, known | {name: value(searched)})

    if options.focus_from == "event":
        block = sample.stream.read(survey.sample(1)[0])
        gather, offset = block.amplitude[0, block.live[0]], block.offset[0, block.live[0]]
        if not gather[:, block.time.values >= time].any():
            raise InputError(
                f"{survey.name}: {block.label(0)} has no event at {1000 * time:g} ms to fit. Set "
                "focus_ms to the zero-offset time of one."
            )
        greatest = 2 * (block.time.end - time) * (far / np.abs(offset).max()) ** 2
        moveouts = np.linspace(0, greatest, min(max(round(2 * top * greatest), 50), 2000))
        event = gather, offset, block.time, time, moveouts
        found = {name: value(focusing.fit_event(curve_for, _LIMITS[name], *event))}
    elif options.focus_velocity is not None or "nmo_velocity" in survey.extra:
        functions: dict[str, Any] = {"velocity": sample.block.extra.get("nmo_velocity")}
        if options.focus_velocity is not None:
            functions = survey_velocity(options.focus_velocity, survey).per_gather(sample.block)
        typical = {key: np.median(rows, axis=0).astype(float) for key, rows in functions.items()}
        times, speed = survey.time.values, typical["velocity"]
        if "nmo_velocity" in survey.extra:  # The curve is fitted to the slowest multiple.
            offset = np.linspace(0, far, 48)
            slowest = min(speed.min(), 0.9 * float(np.interp(time, times, speed)))
            left = focusing.residual_moveout(offset, times, speed, time, slowest)
            found = {
                name: value(focusing.fit_moveout(curve_for, _LIMITS[name], offset, left, time))
            }
        else:
            found = _of_primary(options.curve, typical, times, time)
    elif options.focus_from == "velocity":
        raise InputError(
            f"{survey.name}: focus_from is velocity, and the gathers carry no velocities. Give "
            "focus_velocity, or put `nmo` before this step."
        )
    else:
        depth = far / 2 if options.curve == "shifted_hyperbola" else far
        found = {name: {"focus_depth": depth, "heterogeneity": 1.0, "eta": 0.0}[name]}
        warn(
            f"{survey.name}: curve {options.curve} has no {name} and no velocities to derive it "
            f"from, so it is {found[name]:g}. Give {name}, focus_velocity, or focus_from: event."
        )
    return {key: float(f"{number:.5g}") for key, number in found.items()}


def _of_primary(
    curve: str, functions: dict[str, Floats], times: Floats, time: float
) -> dict[str, float]:
    """Return the parameters that fit the primary at one time, from its velocity functions."""
    here = {key: float(np.interp(time, times, row)) for key, row in functions.items()}
    shift = focusing.heterogeneity(times, functions["velocity"], time)
    # S and eta give the same fourth-order term where S = 1 + 8 eta.
    shift = here.get("heterogeneity", max(1 + 8 * here["eta"], 0.1) if "eta" in here else shift)
    image = here["velocity"] * time
    return {
        "foster_mosher": {"focus_depth": image / math.sqrt(shift)},
        "shifted_hyperbola": {"focus_depth": image / 2, "heterogeneity": shift},
        "fourth_order": {"heterogeneity": shift},
        "anisotropic": {"eta": here.get("eta", (shift - 1) / 8)},
    }[curve]
