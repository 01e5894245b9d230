"""Sea-floor rotation, and deconvolution on radial traces over a dipping floor."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import (
    after,
    field_shot,
    first,
    match_db,
    model_of,
    one_shot,
    ratio_db,
    traces,
)
from unecho.methods.conditioning.deconvolution import Autocorrelation, Deconvolution
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radial.radial_transform import InverseRadialTransform, RadialTransform
from unecho.methods.radial.rotate_sea_floor import InverseRotateSeaFloor, RotateSeaFloor
from unecho.methods.velocity.nmo import InverseNmo, Nmo

DIP, WATER = 7.5, 1500
# Depth under the first source or midpoint, and the geometry.
CASES = {
    "Shot, down the slope": (250, {"shots": one_shot(20, 10, 240)}),
    "Shot, up the slope": (500, {"shots": one_shot(-2400, 12.5, 191)}),
    "CMP gather": (250, {"shots": None, "cdps": one_shot(25, 25, 80)}),
}
OZ30 = {"offsets": {"first": 2605, "step": -25}}


def floor(case: str):
    depth, geometry = CASES[case]
    layers = [{"thickness": depth, "vp": WATER, "vs": 0, "dip": DIP}, {"vp": 2200}]
    return model_of("dipping_floor", layers=layers, **geometry)


def autocorrelations(model, *steps):
    """Angles, lags and the autocorrelations of straight radial traces, in vertical time."""
    side = 1 if model.record().offset[-1] > 0 else -1
    fan = sorted(side * WATER * np.tan(np.radians([15, 40])))
    panel = after(
        model.stream(),
        *steps,
        Nmo(velocity=WATER, stretch_limit=None),
        RadialTransform(velocities=fan, traces=60),
    )
    result = after(panel, Autocorrelation(max_lag_ms=1000))
    angles = np.degrees(np.arctan(result.survey.panel[0].values / WATER))
    return angles, result.survey.time.values, traces(result)


def first_lags_ms(model, *steps):
    """The lag of each radial trace's deepest trough within 30% of the floor's time."""
    _, lags, values = autocorrelations(model, *steps)
    near = np.abs(lags / model.velocities()[0][0] - 1) < 0.3
    return 1000 * lags[near][values[:, near].argmin(axis=1)]


def removed_db(model, *steps) -> float:
    """The multiples' energy over that of all the error left, harm to the primary included."""
    record = model.record()
    return ratio_db(record.multiples, traces(model.stream(), *steps) - record.primaries)


def best_without_rotation_db(model) -> float:
    """Straight radial traces, with the best of several lags and operator lengths."""
    period = 1000 * float(model.velocities()[0][0])
    return max(
        removed_db(model, RadialDemultiple(sea_floor_ms=share * period, length_ms=length))
        for share in (0.85, 1, 1.15, 1.3)
        for length in (32, 160)
    )


def henleys_chain(model, *, rotate: bool) -> list:
    """Gapped deconvolution of each radial trace, built from the separate steps."""
    period = 1000 * float(model.velocities()[0][0])
    chain = [
        Nmo(velocity=WATER, stretch_limit=None),
        RadialTransform(velocities=(-4000, 4000), traces=801),
        Deconvolution(gap_ms=period - 60, length_ms=120),
        InverseRadialTransform(),
        InverseNmo(),
    ]
    if not rotate:
        return chain
    return [RotateSeaFloor(dip=DIP, sea_floor_ms=period), *chain, InverseRotateSeaFloor()]


def modelled_figure() -> str:
    model, rotate = floor("Shot, down the slope"), RotateSeaFloor(dip=DIP)
    stream, frame = model.stream(), (model.record().offset, model.time.values)
    figure, axes = common.panels(3, 2, height=3.2)
    clip = common.show(axes[0], traces(stream), *frame, "Sea floor of 7.5 degrees", clip=0.1)
    rotated = first(after(stream, rotate))
    common.show(axes[1], rotated.amplitude[0], rotated.offset[0], frame[1], "Rotated", clip=clip)
    curved = traces(stream, RadialDemultiple(dip=DIP))
    common.show(axes[2], curved, *frame, "Demultiple, curved traces", clip=clip)
    for panel, title, steps in (axes[3], "as recorded", []), (axes[4], "rotated", [rotate]):
        angles, lags, values = autocorrelations(model, *steps)
        label = "Angle (degrees)"
        common.show(panel, values, angles, lags, f"Autocorrelation, {title}", clip=0.5, label=label)
    straight = traces(stream, RadialDemultiple(length_ms=160))
    common.show(axes[5], straight, *frame, "Demultiple, straight traces", clip=clip)
    return common.save(figure, "radial_sea_floor", "Rotation of a dipping sea floor")


def field_case() -> list[str]:
    stream = field_shot("ozdata.30.su", **OZ30)
    block = first(stream)
    data, offset, times = block.amplitude[0], block.offset[0], block.time.values
    below = times > np.hypot(2.6, offset[:, None] / WATER)
    results = {
        dip: first(after(stream, RadialDemultiple(dip=dip, length_ms=64, window_ms=600)))
        for dip in (-2, -1, -0.5, 0, 0.5, 1, 2, 5)
    }
    falls = {dip: ratio_db(data[below], r.amplitude[0][below]) for dip, r in results.items()}
    best = max(falls, key=falls.get)
    period = 1000 * results[best].extra["sea_floor"][0]
    kept, early = results[best].amplitude[0], times < 6
    figure, axes = common.panels(3, width=3.3, sharey=True)
    clip = None
    for panel, title, values in zip(
        axes,
        ("ozdata.30.su", f"Demultiple, dip {best:g}", "Removed"),
        (data, kept, data - kept),
        strict=True,
    ):
        clip = common.show(
            panel, (values * times)[:, early], offset, times[early], title, clip=clip
        )
    return [
        f"""The field case is `ozdata.30.su`, with offsets estimated at 230 to 2605 m and
        `length_ms: 64, window_ms: 600`. The period found is {period:.0f} ms. The
        table gives the fall in all the energy from the first multiple down, against the dip that is
        assumed. A wrong dip, such as 5 degrees, shows
        what the operators take by chance. The multiples are weakened and not gone.""",
        common.table(["Dip (degrees)", *map(str, falls)], [("Fall (dB)", *falls.values())]),
        common.save(figure, "radial_ozdata_30", "Radial demultiple of ozdata.30.su"),
    ]


def run() -> common.Section:
    lag_rows, removal_rows = [], []
    for case in CASES:
        model, rotate = floor(case), RotateSeaFloor(dip=DIP)
        spans = [first_lags_ms(model, *steps) for steps in ([], [rotate])]
        back = traces(model.stream(), rotate, InverseRotateSeaFloor())
        lag_rows.append(
            (
                case,
                1000 * model.velocities()[0][0],
                *(f"{lags.min():.0f} to {lags.max():.0f}" for lags in spans),
                match_db(back, model.record().data),
            )
        )
        removal_rows.append(
            (
                case,
                best_without_rotation_db(model),
                removed_db(model, RadialDemultiple(dip=DIP)),
                removed_db(model, rotate, RadialDemultiple(), InverseRotateSeaFloor()),
                removed_db(model, *henleys_chain(model, rotate=False)),
                removed_db(model, *henleys_chain(model, rotate=True)),
            )
        )
    return common.section(
        "Radial traces: a dipping sea floor",
        """The sea floor dips by 7.5 degrees and has eight multiples. The first table gives the
        first lag of the autocorrelation on radial traces from 15 to 40 degrees, before and after
        `rotate_sea_floor`. Even over a level sea floor the recorded lag grows as 1 / cos(angle), so
        lags are in vertical time: `nmo` at the water velocity comes before `radial_transform`. Up
        the slope the rotated lag is a little long, as the wavelet's own delay is stretched too.""",
        common.table(
            [
                "Gather",
                "Sea floor (ms)",
                "Lag as recorded (ms)",
                "Rotated (ms)",
                "Rotated back (dB)",
            ],
            lag_rows,
        ),
        """The second gives the multiples removed, in dB, with harm to the primary counted as error.
        `radial_demultiple` without `dip` has the best of four
        lags and two operator lengths; with it, or between `rotate_sea_floor` and its
        inverse, it has the defaults. The chain is Henley's method: `nmo`, `radial_transform`,
        `deconvolution` and their inverses. Its one operator a trace cannot follow the sea floor's
        reflection coefficient, which changes from bounce to bounce.""",
        common.table(
            [
                "Gather",
                "`radial_demultiple`",
                "With `dip`",
                "Between the rotations",
                "Chain",
                "Rotated chain",
            ],
            removal_rows,
        ),
        modelled_figure(),
        *field_case(),
    )
