"""The radial trace transform, then its inverse."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import after, first, match_db, model_of, one_shot, traces
from unecho.methods.radial.radial_transform import InverseRadialTransform, RadialTransform

GEOMETRIES = {
    "Split spread, 10 m": one_shot(-1195, 10, 240),
    "Split spread, 10 m, each offset astray by up to 4 m": one_shot(-1195, 10, 240, 5),
    "One side, 10 m, every fifth offset twice": {
        "offsets": sorted([*range(50, 1250, 10), *range(50, 1250, 50)])
    },
}
FORWARD = RadialTransform(velocities=(-2500, 2500))


def shot(geometry: dict):
    """A land shot whose ground roll and reflections are not aliased."""
    noise = {"ground_roll": {"velocity": [900, 700], "band": [4, 20]}}
    return model_of("land_shots", shots=geometry, noise=noise, wavelet={"ricker": 25}).stream()


def measure(geometry: dict) -> tuple[float, float]:
    """The match inside the fan in dB, and the greatest change outside it."""
    stream = shot(geometry)
    block = first(stream)
    data, back = block.amplitude[0], traces(stream, FORWARD, InverseRadialTransform())
    inside = np.abs(block.offset[0, :, None]) < 2500.001 * block.time.values
    return match_db(back[inside], data[inside]), float(np.abs(back - data)[~inside].max())


def run() -> common.Section:
    stream = shot(GEOMETRIES["Split spread, 10 m"])
    block, panel = first(stream), after(stream, FORWARD)
    data, offset, times = block.amplitude[0], block.offset[0], block.time.values
    figure, axes = common.panels(3, sharey=True)
    clip = common.show(axes[0], data, offset, times, "Shot")
    velocity, label = panel.survey.panel[0].values, "Radial velocity (m/s)"
    common.show(axes[1], traces(panel), velocity, times, "Radial traces", clip=clip, label=label)
    error = traces(panel, InverseRadialTransform()) - data
    common.show(axes[2], 100 * error, offset, times, "Error of the inverse, x 100", clip=clip)
    results = {name: measure(geometry) for name, geometry in GEOMETRIES.items()}
    return common.section(
        "Radial traces: forward, then inverse",
        """A modelled land shot with unaliased ground roll goes through `radial_transform`, with a
        fan of -2500 to 2500 m/s, and `inverse_radial_transform`.""",
        common.table(
            ["Geometry", "Match inside the fan (dB)", "Greatest change outside it"],
            [(name, match, f"{change:g}") for name, (match, change) in results.items()],
        ),
        common.save(figure, "radial_round_trip", "A shot, its radial traces and the error"),
    )
