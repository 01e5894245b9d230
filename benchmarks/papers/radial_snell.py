"""Snell traces beside ray tracing."""

import warnings

import numpy as np
from scipy.ndimage import uniform_filter1d

from benchmarks.papers import common
from benchmarks.papers.radial_common import (
    after,
    field_shot,
    first,
    holding,
    model_of,
    one_shot,
    traces,
    true_picks,
)
from benchmarks.papers.radial_ground_roll import FIELD
from unecho.core.errors import UnechoWarning
from unecho.methods.radial.radial_filter import RadialFilter
from unecho.methods.radial.radial_transform import RadialTransform
from unecho.methods.radial.snell_transform import SnellTransform
from unecho.methods.velocity.automatic_picks import PickingOptions

SPACING = 25
EARTHS = {
    "Marine sediments": {},
    "Land, steep gradient": {"layers": [], "sediments": {"vp": 1900, "gradient": 0.9}},
    "Thick layers, one of them salt": {
        "layers": [
            {"thickness": 500, "vp": 1500, "vs": 0},
            {"thickness": 700, "vp": 2200},
            {"thickness": 600, "vp": 4500},
            {"thickness": 900, "vp": 2900},
            {"vp": 3600},
        ],
        "sediments": None,
    },
}


def shot(earth: str):
    recipe = {
        "layers": [{"thickness": 400, "vp": 1500, "vs": 0}],
        "sediments": {"vp": 1800, "bed_ms": 250},
        "multiples": {"water_bottom": 0, "peg_legs": 0},
        "noise": {},
        "recording": {"samples": 900},
        "shots": one_shot(SPACING, SPACING, 120),
    }
    return model_of("marine_line", **recipe | EARTHS[earth])


def ray_traced(model, ray_parameter):
    """(ray, reflector) offsets and times at which the reflections have these slopes."""
    record = model.record()
    offsets, times = [], []
    for time in record.arrivals.time.T:
        slope = np.gradient(time**2, record.offset, edge_order=2) / (2 * time)
        offsets.append(np.interp(ray_parameter, slope, record.offset, np.nan, np.nan))
        times.append(np.interp(offsets[-1], record.offset, time))
    return np.array(offsets).T, np.array(times).T


def paths(model):
    """Ray parameters, and each Snell trace's offset at each time: the transform of a ramp."""
    offset = model.record().offset
    ramp = holding(model.stream(), np.repeat(offset[:, None], model.time.count, axis=1))
    panel = after(ramp, SnellTransform(velocity=true_picks(model), traces=61))
    followed = traces(panel)
    return panel.survey.panel[0].values, np.where(followed > 0, followed, np.nan)


def misses(model):
    """The distance from each ray-traced point to its Snell trace, in trace spacings."""
    ray_parameter, followed = paths(model)
    offsets, times = ray_traced(model, ray_parameter)
    found = [
        np.interp(time, model.time.values, path, np.nan, np.nan)
        for time, path in zip(times, followed, strict=True)
    ]
    distance = np.abs(found - offsets) / SPACING
    return distance[np.isfinite(distance)]


def field_record():
    """ozdata.25.su without its ground roll and with a gain of time, and its automatic picks."""
    options, passes = FIELD["ozdata.25.su"]
    raw = field_shot("ozdata.25.su", **options)
    stream = holding(raw, traces(raw, RadialFilter(passes=passes)) * raw.survey.time.values)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnechoWarning)
        picks = PickingOptions().pick(stream)
    return stream, dict(zip(picks.time.tolist(), picks.values["velocity"].tolist(), strict=True))


def flatness(stream, picks: dict, scale: float) -> float:
    """The semblance across flattened Snell traces from 0.5 to 2.5 s, each balanced in windows."""
    velocity = {time: scale * value for time, value in picks.items()}
    panel = traces(stream, SnellTransform(velocity=velocity, flatten=True, max_ray_parameter=2e-4))
    times, live = stream.survey.time.values, panel != 0
    level = np.sqrt(uniform_filter1d(panel.astype(float) ** 2, 100).clip(0))
    balanced = (panel / (level + 1e-6 * level.max()))[:, (times > 0.5) & (times < 2.5)]
    fold = live[:, (times > 0.5) & (times < 2.5)].sum(axis=0)
    return float((balanced.sum(axis=0) ** 2).sum() / (fold * (balanced**2).sum(axis=0)).sum())


def field_case() -> list[str]:
    stream, picks = field_record()
    times = stream.survey.time.values
    early, scales = times < 2.6, (0.8, 0.9, 1, 1.1, 1.2)
    figure, axes = common.panels(4, sharey=True)
    data, offset = traces(stream)[:, early], first(stream).offset[0]
    clip = common.show(axes[0], data, offset, times[early], "ozdata.25.su, filtered")
    snell = {"velocity": picks, "max_ray_parameter": 2e-4}
    steps = {
        "Straight radial traces": RadialTransform(velocities=(-2500, 2500), traces=193),
        "Snell traces": SnellTransform(**snell),
        "Snell traces, flattened": SnellTransform(**snell, flatten=True),
    }
    for panel, (title, step) in zip(axes[1:], steps.items(), strict=True):
        result = after(stream, step)
        across, label = result.survey.panel[0].values, "Radial velocity (m/s)"
        if isinstance(step, SnellTransform):
            across, label = 1000 * across, "Ray parameter (s/km)"
        values = traces(result)[:, early]
        common.show(panel, values, across, times[early], title, clip=clip, label=label)
    return [
        """Henley shows a land shot on straight radial traces and on Snell traces. Here the shot is
        `ozdata.25.su`, after the ground-roll passes above and with automatic velocity picks. Its
        true ray paths are unknown, but with `flatten` right paths must make the reflections level.
        The table gives their semblance across the Snell traces from 0.5 to 2.5 s, with the picks
        scaled up and down.""",
        common.table(
            ["Velocities (% of the picks)", *(f"{100 * scale:.0f}" for scale in scales)],
            [("Semblance", *(f"{flatness(stream, picks, scale):.2f}" for scale in scales))],
        ),
        common.save(figure, "radial_snell_field", "A land shot on radial and Snell traces"),
    ]


def run() -> common.Section:
    model = shot("Marine sediments")
    stream, times = model.stream(), model.time.values
    ray_parameter, followed = paths(model)
    figure, axes = common.panels(3, sharey=True)
    data, offset = traces(stream), model.record().offset
    clip = common.show(axes[0], data, offset, times, "Snell traces and traced rays", clip=0.15)
    axes[0].set_autoscale_on(False)
    axes[0].plot(followed[4::6].T, times, color="tab:blue", linewidth=0.8)
    axes[0].plot(*ray_traced(model, ray_parameter[4::6]), ".", color="tab:red", markersize=3)
    for panel, flatten in zip(axes[1:], (False, True), strict=True):
        values = traces(stream, SnellTransform(velocity=true_picks(model), flatten=flatten))
        title, label = f"flatten: {flatten}".lower(), "Ray parameter (s/km)"
        common.show(panel, values, 1000 * ray_parameter, times, title, clip=clip, label=label)
    results = {earth: misses(shot(earth)) for earth in EARTHS}
    return common.section(
        "Radial traces: the Snell ray transform",
        f"""`snell_transform` is given the true stacking velocities, and a gather whose samples hold
        their own offset, so that its output is each trace's path. Two-point ray tracing gives the
        place where each reflection has that trace's ray parameter. The table gives the distance
        between the two, in trace spacings of {SPACING} m.""",
        common.table(
            ["Earth", "Points", "Mean miss (spacings)", "Greatest miss (spacings)"],
            [(name, len(d), f"{d.mean():.3f}", f"{d.max():.3f}") for name, d in results.items()],
        ),
        common.save(figure, "radial_snell", "Snell traces and ray-parameter gathers"),
        *field_case(),
    )
