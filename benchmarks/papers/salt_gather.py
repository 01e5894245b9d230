"""The salt gather of Oppert (2002), chapter 4, before and after NMO."""

from functools import cache

import numpy as np
import yaml

from benchmarks.papers import common
from benchmarks.papers.radon_gathers import Panel, quietly, unmuted
from unecho.methods.velocity.nmo import Nmo
from unecho.synthetic import Model

PUBLISHED = {"PPPP": 3.3028, "PSPP and PPSP": 3.4652, "PSSP": 3.6276, "Multiple": 3.7472}
PRIMARY = PUBLISHED["PPPP"]
START, SAMPLES, FAR = 2.8, 560, 6000
TIMES = START + 0.004 * np.arange(SAMPLES)
BAND = {"max_frequency": 65}
LOW = {"solver": "least_squares", "damping": 0.01}
FITTED = {"focus_from": "event", "focus_ms": 1000 * PRIMARY}
STRETCH = {"stretch_from_ms": 3200, "focus_ms": 1000 * PRIMARY}
CURVES = {
    "parabolic": {},
    "hyperbolic": {},
    "t_squared": STRETCH,
    "fourth_order": STRETCH | FITTED,
    "anisotropic": STRETCH | FITTED,
    "foster_mosher": FITTED,
    "shifted_hyperbola": FITTED,
}


@cache
def model(far=FAR):
    recipe = yaml.safe_load((common.ROOT / "datasets" / "salt_gather.yaml").read_text())
    recipe["cdps"]["offsets"]["count"] = far // 50 + 1
    recording = {"delay_ms": 1000 * START, "samples": SAMPLES * far // FAR}
    return Model(recipe | {"recording": recording})


def offsets(far=FAR):
    return model(far).record().offset


@cache
def event(name, far=FAR):
    """The ray-traced time on each trace, and the event alone as a gather.

    Oppert gives no layer under the salt, and says only that her primary weakens with offset. So
    ours fades from its ray-traced amplitude at zero offset to half of that at the far offset.
    """
    arrivals = model(far).record().arrivals
    chosen = np.abs(arrivals.time[0] - PUBLISHED[name]) < 0.02
    time, amplitude = (
        part.compress(chosen, axis=1) for part in (arrivals.time, arrivals.amplitude)
    )
    if name == "PPPP":
        amplitude = amplitude[0] * (1 - 0.5 * offsets(far)[:, None] / far)
    return time[:, 0], model(far).pulse.draw(time, amplitude, model(far).time)


def stream(names=PUBLISHED, taper=0.0, far=FAR):
    """The events from the base of the salt, with the outer `taper` of the offsets faded out."""
    fade = np.clip((1 - offsets(far) / far) / taper, 0.01, 1) if taper else np.ones(1)
    gather = sum(event(name, far)[1] for name in names) * np.sin(np.pi / 2 * fade[:, None]) ** 2
    return unmuted(gather, offsets(far), start=START)


def focusing(names=PUBLISHED, far=FAR, moveout_ms=(200, 1600), **options):
    """The low-resolution panel of the tapered gather, and its share within 40 ms of the events."""
    panel = Panel.of(stream(names, 0.15, far), moveout_ms=moveout_ms, **LOW, **BAND, **options)
    peaks = [(panel.peak(PUBLISHED[name])[0], PUBLISHED[name]) for name in names]
    return panel, panel.share(peaks, 0.04, 0.025)


def layer_moments():
    """The primary's rms velocity and Castle's S, from the layers above it."""
    times, velocity, _ = model().velocities()
    times, velocity = (part[times < PRIMARY + 0.001] for part in (times, velocity))
    lapse = np.diff(times, prepend=0)
    square = np.diff(times * velocity**2, prepend=0) / lapse
    return float(velocity[-1]), float(lapse @ square**2 / times[-1] / velocity[-1] ** 4)


def fitted_castle():
    """The velocity and S of the shifted hyperbola that best fits the primary."""
    time = event("PPPP")[0]
    # (t - shift)^2 = a^2 + b h^2 is linear in its unknowns.
    terms = np.c_[2 * time, np.ones_like(time), offsets() ** 2]
    shift, _, slope = np.linalg.lstsq(terms, time**2)[0]
    heterogeneity = float(PRIMARY / (PRIMARY - shift))
    return float((slope * heterogeneity) ** -0.5), heterogeneity


def flattened(names=PUBLISHED, castle=True):
    """After Castle's NMO or else Dix's, for the primary, with a 30% stretch mute."""
    velocity, heterogeneity = fitted_castle() if castle else (layer_moments()[0], None)
    nmo = Nmo(velocity=velocity, heterogeneity=heterogeneity, stretch_limit=1.3)
    return quietly(stream(names), nmo)
