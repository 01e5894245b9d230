"""Radial demultiple in shallow water, beside deconvolution of the recorded traces."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import after, first, model_of, one_shot, ratio_db, traces
from unecho.methods.conditioning.deconvolution import Deconvolution
from unecho.methods.radial.radial_demultiple import RadialDemultiple

# Depth, velocity under the floor, wavelet, first offset and spacing.
CASES = [
    (45, 1800, {"ricker": 45, "phase": "minimum"}, 25, 6.25),
    (90, 1850, {"ricker": 35, "phase": "minimum"}, 25, 12.5),
    (130, 2300, {"ormsby": [5, 10, 50, 70]}, 75, 12.5),
    (200, 1950, {"ricker": 25}, 150, 25),
]


def shot(number: int):
    depth, velocity, wavelet, nearest, spacing = CASES[number]
    return model_of(
        "shallow_water",
        seed=10 + number,
        layers=[{"thickness": depth, "vp": 1500, "vs": 0}],
        sediments={"vp": velocity, "bed_ms": 120},
        wavelet=wavelet,
        shots=one_shot(nearest, spacing, 96),
    )


def measure(model, step) -> tuple[float, float, float]:
    """Multiples removed in dB, in all and within 30 degrees; and the primaries' amplitude there."""
    record, result = model.record(), traces(model.stream(), step)
    steep = record.offset[:, None] < 750 * model.time.values
    steep &= model.time.values > 2 * model.velocities()[0][0]
    error, primaries = result - record.answer, record.primaries[steep]
    return (
        ratio_db(record.multiples, error),
        ratio_db(record.multiples[steep], error[steep]),
        float(np.vdot(result[steep], primaries) / np.vdot(primaries, primaries)),
    )


def run() -> common.Section:
    rows, step = [], RadialDemultiple()
    for number, (depth, *_) in enumerate(CASES):
        model, period = shot(number), depth / 0.75
        found = 1000 * first(after(model.stream(), step)).extra["sea_floor"][0]
        whole, steep, kept = measure(model, step)
        plain = measure(model, Deconvolution(gap_ms=0.7 * period, length_ms=1.5 * period))
        rows.append((depth, period, found, whole, steep, f"{kept:.2f}", *plain[:2]))
    model = shot(1)
    record, result = model.record(), traces(model.stream(), step)
    figure, axes = common.panels(3, sharey=True)
    parts = {"90 m of water": record.data, "Radial demultiple": result, "Answer": record.answer}
    for panel, (title, values) in zip(axes, parts.items(), strict=True):
        common.show(panel, values, record.offset, model.time.values, title, clip=0.12)
    headings = ["Depth (m)", "Period (ms)", "Found (ms)", "Removed (dB)", "Steep zone (dB)"]
    return common.section(
        "Radial traces: shallow water",
        """Four ray-traced shots, each with its own earth, wavelet and spread, and with twelve
        orders of the sea-floor multiple and six of peg-legs, go through `radial_demultiple` at its
        defaults. "Removed" is the energy of the multiples over that of all the error left, which
        includes harm to primaries. The steep zone is within 30 degrees of the vertical in the
        water, from the first multiple down, and the primaries' amplitude is measured there. For
        comparison, the last two columns are plain `deconvolution` of the recorded traces, over lags
        of 0.7 to 2.2 periods.""",
        common.table([*headings, "Primaries kept", "Plain (dB)", "Plain, steep zone (dB)"], rows),
        common.save(figure, "radial_shallow_water", "Radial demultiple in 90 m of water"),
    )
