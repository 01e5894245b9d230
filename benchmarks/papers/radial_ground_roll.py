"""The fan filter against ground roll, modelled and recorded."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import (
    field_shot,
    first,
    holding,
    match_db,
    model_of,
    one_shot,
    ratio_db,
    traces,
)
from unecho.methods.radial.radial_filter import RadialFilter

ROLL = {"ground_roll": {"velocity": [750, 480], "band": [4, 24], "amplitude": 1.5}}
FILTERS = {
    "defaults": RadialFilter(),
    "14 Hz, origin at -50 ms": RadialFilter(cutoff_frequency=14, origin_ms=-50),
}
ALIASED_FILTERS = {
    "`aliased: {velocity: 550, max_frequency: 22}`": RadialFilter(
        aliased={"velocity": 550, "max_frequency": 22}
    ),
    **{
        f"The same, with a velocity of {velocity}": RadialFilter(
            aliased={"velocity": velocity, "max_frequency": 22}
        )
        for velocity in (440, 660)
    },
    "The same at 550, up to 40 Hz": RadialFilter(aliased={"velocity": 550, "max_frequency": 40}),
    "Dip filter at 520 m/s and 4 Hz, `aliased` at 520 up to 22 Hz": RadialFilter(
        dip_velocity=520, cutoff_frequency=4, aliased={"velocity": 520, "max_frequency": 22}
    ),
}
COARSE = one_shot(40, 20, 60)
GEOMETRIES = {
    "One side from 50 m, 10 m": one_shot(50, 10, 120),
    "Split spread from 5 m, 10 m": one_shot(-1195, 10, 240),
    "One side from 40 m, 20 m (aliased above 15 Hz)": COARSE,
}
INNER = {"velocities": [0, 900], "origin_ms": -100, "cutoff_frequency": 14}
FIELD = {
    "ozdata.25.su": (
        {"offsets": {"first": -2375, "step": 50}},
        [INNER | {"mode": "subtract"}, INNER],
    ),
    "land_shot_3360.su": (
        {},
        [
            {"velocities": [0, 2500]},
            INNER | {"velocities": [0, 1100], "cutoff_frequency": 17, "mode": "subtract"},
            *({"dip_velocity": v, "cutoff_frequency": 7} for v in (1500, -1500, 700, -700)),
        ],
    ),
}
ALIASED_PASS = INNER | {"aliased": {"velocity": 500, "max_frequency": 22}}
CONE, CORE, LAST_TIME, FARTHEST = 900, 300, 3.5, 2400


def measure(geometry: dict, step: RadialFilter) -> tuple[float, float, float]:
    """In dB: the ground roll's fall, the change in the reflections' energy, and their match."""
    model = model_of("land_shots", shots=geometry, noise=ROLL)
    roll, primaries = model.stream("source_noise"), model.stream("primaries")
    before, kept = traces(primaries), traces(primaries, step)
    return (
        ratio_db(traces(roll), traces(roll, step)),
        ratio_db(kept, before),
        match_db(kept, before),
    )


def draw(axes, block, filtered, title: str, gain=1.0) -> None:
    near, early = np.abs(block.offset[0]) < FARTHEST, block.time.values <= LAST_TIME
    data, filtered = ((a * gain)[near][:, early] for a in (block.amplitude[0], filtered))
    frame = block.offset[0, near], block.time.values[early]
    clip = common.show(axes[0], data, *frame, title)
    common.show(axes[1], filtered, *frame, "Filtered", clip=clip)
    common.show(axes[2], data - filtered, *frame, "Removed", clip=clip)


def measure_field(name: str, *more_passes: dict) -> tuple:
    """A record, its filtered traces, and four figures in dB.

    They are the fall in the cone and in its core, and planted reflections' change and match.
    """
    options, passes = FIELD[name]
    stream, step = field_shot(name, **options), RadialFilter(passes=[*passes, *more_passes])
    block, filtered = first(stream), traces(stream, step)
    data, offset, times = block.amplitude[0], block.offset[0, :, None], block.time.values
    cone = (np.abs(offset) < CONE * times) & (times <= LAST_TIME)
    phases = [np.pi * 30 * (times - np.hypot(t0, offset / 3500)) for t0 in np.arange(0.5, 3.4, 0.3)]
    planted = sum((1 - 2 * phase**2) * np.exp(-(phase**2)) for phase in phases)
    faint = 0.1 * np.median(np.abs(data[cone]))
    recovered = (traces(holding(stream, data + faint * planted), step) - filtered) / faint
    zones = cone, cone & (np.abs(offset) < CORE)
    falls = (ratio_db((data * times)[zone], (filtered * times)[zone]) for zone in zones)
    pair = recovered[cone], planted[cone]
    return block, filtered, *falls, ratio_db(*pair), match_db(*pair)


def field_case(name: str) -> tuple[list[tuple], str]:
    """Two rows of the table, and a figure."""
    block, filtered, *measured = measure_field(name)
    figure, axes = common.panels(3, width=3.3, sharey=True)
    draw(axes, block, filtered, name, block.time.values)
    rows = [
        (f"`{name}`", len(FIELD[name][1]), *measured),
        ("", "and one `aliased`", *measure_field(name, ALIASED_PASS)[2:]),
    ]
    label = name.removesuffix(".su").replace(".", "_")
    return rows, common.save(figure, f"radial_{label}", f"The radial filter on {name}")


def aliased_figure() -> str:
    stream = model_of("land_shots", shots=COARSE, noise=ROLL).stream()
    frame = first(stream).offset[0], stream.survey.time.values
    steps = {"Defaults": RadialFilter(), "With aliased": next(iter(ALIASED_FILTERS.values()))}
    figure, axes = common.panels(3, sharey=True)
    clip = common.show(axes[0], traces(stream), *frame, "Traces 20 m apart")
    for panel, (title, step) in zip(axes[1:], steps.items(), strict=True):
        common.show(panel, traces(stream, step), *frame, title, clip=clip)
    return common.save(figure, "radial_aliased", "The fan filter on aliased ground roll")


def run() -> common.Section:
    def cells(geometry: dict, step: RadialFilter) -> tuple:
        fall, change, match = measure(geometry, step)
        return fall, f"{change:.2f}", match

    rows = [
        (place, name, *cells(geometry, step))
        for place, geometry in GEOMETRIES.items()
        for name, step in FILTERS.items()
    ]
    stream = model_of("land_shots", noise=ROLL).stream()
    figure, axes = common.panels(3, sharey=True)
    draw(axes, first(stream), traces(stream, FILTERS["14 Hz, origin at -50 ms"]), "Modelled shot")
    field_rows, field_figures = zip(*map(field_case, FIELD), strict=True)
    headings = [
        "Ground roll falls by (dB)",
        "Reflections' energy changes by (dB)",
        "Their match (dB)",
    ]
    return common.section(
        "Radial traces: ground roll",
        """`radial_filter` is applied separately to the ground roll and to the reflections of
        `datasets/land_shots.yaml`. The ground roll has phase velocities of 750 to 480 m/s from 4 to
        24 Hz. Where the spread runs through the source, most of what stays is the pulse on the
        nearest traces, which has not yet begun to travel; an origin above time zero takes more of
        it.""",
        common.table(["Geometry", "Filter", *headings], rows),
        common.save(figure, "radial_ground_roll", "The fan filter on a modelled shot"),
        "### Aliased ground roll",
        """At a spacing of 20 m the ground roll does not line up on radial traces, and most of it
        stays. With `aliased`, the filter first interpolates traces along the noise, and then
        removes about as much as it does at 10 m. The velocity need not be exact. Reflections pay
        for it within the noise's band, so `max_frequency` should be no higher than the noise
        reaches.""",
        common.table(
            ["Filter", *headings],
            [(name, *cells(COARSE, step)) for name, step in ALIASED_FILTERS.items()],
        ),
        aliased_figure(),
        "### Two field shots",
        f"""On the field records the ground roll is scattered as well as aliased, so they take
        several passes, which `benchmarks/papers/radial_ground_roll.py` lists. The cone is what lies
        below {CONE} m/s and above {LAST_TIME} s, with a gain in proportion to time, and its core is
        the part within {CORE} m of the source. Their energy includes the reflections that must
        stay. Faint 30 Hz reflections are added to each record to show what the passes do to signal
        in the cone. `ozdata.25.su` has no offsets, and is given a spacing of 50 m.""",
        common.table(
            [
                "Record",
                "Passes",
                "Cone falls by (dB)",
                "Core falls by (dB)",
                "Added reflections change by (dB)",
                "Their match (dB)",
            ],
            [row for pair in field_rows for row in pair],
        ),
        """A further pass with `aliased`, at 500 m/s and up to 22 Hz, gains only about 1 dB, and
        distorts the reflections more. The noise in the core has no one slope to follow, and it
        stays on both records. The figures are without that pass.""",
        *field_figures,
    )
