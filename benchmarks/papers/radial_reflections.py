"""Whether sea-floor rotation protects the reflections from beneath a dipping floor."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import holding, traces
from benchmarks.papers.radial_sea_floor import DIP, WATER, floor, henleys_chain
from tests.support import ricker
from unecho.methods.radial.radial_demultiple import RadialDemultiple

CASE, DEPTH, ROCK, COEFFICIENT = "Shot, down the slope", 250, 2200, 0.1
BEDS = (550, 600, 650, 700, 800, 1000)
"""Depths of the level bed, in metres."""
FARTHEST = 1200
"""Beyond this offset the sea floor nears the shallowest bed."""


def reflection_times(bed: float, offset):
    """By Snell's law: down through the floor, off a level bed and up again. NaN out of reach."""
    dip = np.radians(DIP)
    slope, takeoff = np.tan(dip), np.radians(np.linspace(-20, 45, 2000))
    # Angles are from the vertical, and positive towards deeper water.
    with np.errstate(invalid="ignore"):
        in_rock = np.arcsin(ROCK / WATER * np.sin(takeoff + dip)) - dip
        emerging = np.arcsin(WATER / ROCK * np.sin(in_rock - dip)) + dip
    entry = DEPTH / (1 - slope * np.tan(takeoff))
    bounce = entry * np.tan(takeoff) + (bed - entry) * np.tan(in_rock)
    rise = (bed - DEPTH - slope * bounce) / (1 + slope * np.tan(in_rock))
    x = bounce + rise * np.tan(in_rock) + (bed - rise) * np.tan(emerging)
    time = (entry / np.cos(takeoff) + (bed - rise) / np.cos(emerging)) / WATER
    time += (bed - entry + rise) / np.cos(in_rock) / ROCK
    return np.interp(offset, x[rise > 0], time[rise > 0], np.nan, np.nan)


def flows(model) -> dict[str, list]:
    period = 1000 * float(model.velocities()[0][0])
    return {
        "Chain": henleys_chain(model, rotate=False),
        "Rotated chain": henleys_chain(model, rotate=True),
        "`radial_demultiple`": [RadialDemultiple(sea_floor_ms=period, min_removed=0)],
        "With `dip`": [RadialDemultiple(sea_floor_ms=period, dip=DIP)],
    }


def amplitudes_kept(model, steps, beds=BEDS) -> list[float]:
    """For each bed in turn, the share of its reflection's amplitude that the steps leave."""
    stream, record, kept = model.stream(), model.record(), []
    without = traces(stream, *steps)
    for bed in beds:
        arrival = np.nan_to_num(reflection_times(bed, record.offset), nan=-1)
        event = COEFFICIENT * ricker(model.time.values - arrival[:, None], 30)
        left = traces(holding(stream, record.data + event), *steps) - without
        near = record.offset <= FARTHEST
        kept.append(float(np.vdot(left[near], event[near]) / np.vdot(event[near], event[near])))
    return kept


def run() -> common.Section:
    model = floor(CASE)
    kept = {name: amplitudes_kept(model, steps) for name, steps in flows(model).items()}
    return common.section(
        "Radial traces: reflections under a dipping sea floor",
        f"""Henley argues that rotation protects a reflection from beneath the sea floor. Its lag
        behind the sea floor then changes from one radial trace to the next, so an operator with a
        fixed gap cannot predict it on many of them. To test that, the reflection from one level
        bed is ray-traced through the sea floor and added to the down-slope shot above, with an
        amplitude of {COEFFICIENT}. The table gives the share of its amplitude that each flow
        leaves, out to {FARTHEST} m.""",
        common.table(
            ["Depth of the bed (m)", *map(str, BEDS)],
            [(name, *(f"{share:.2f}" for share in shares)) for name, shares in kept.items()],
        ),
        f"""The claim holds in part. At the worst depth the chain leaves {min(kept["Chain"]):.2f} of
        the reflection without rotation, and {min(kept["Rotated chain"]):.2f} with it. Rotation
        gives no protection to the deeper beds. `radial_demultiple` designs each operator over many
        radial traces, and that protects more than rotation does: with `dip` it leaves at least
        {min(kept["With `dip`"]):.2f}. Its row without `dip` has `min_removed: 0`.""",
    )
