"""A marine shot regridded from 50 m to 5 m, and taken to the squared domains and back."""

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radial_common import after, first, holding, match_db, one_shot, traces
from unecho.methods.radial.regrid import Regrid
from unecho.synthetic import Model

WATER = {"thickness": 250, "vp": 1500, "vs": 0}
BEDS = [{"thickness": 450, "vp": 1900}, {"thickness": 700, "vp": 2400}, {"vp": 3000}]
VELOCITIES = {"none": None, "1500 m/s, the water's": 1500, "1600 m/s": 1600, "1700 m/s": 1700}


def shot(spacing: int, water_borne: bool = False):
    """With `water_borne`, only the direct wave, the floor's reflection and its multiples."""
    recipe = {
        "layers": [WATER, {"vp": BEDS[0]["vp"]}] if water_borne else [WATER, *BEDS],
        "multiples": {"water_bottom": 5},
        "noise": {"linear": [{"velocity": 1500}]},
        "recording": {"interval_ms": 4, "samples": 750},
        "shots": one_shot(100, spacing, 2400 // spacing + 1),
    }
    return Model(recipe).stream()


def measure(velocity: float | None) -> tuple[float, float]:
    """The match at 5 m, in dB, of the water-borne events and of those from beneath the floor."""
    step, water = Regrid(spacing=5, velocity=velocity), shot(50, True)
    beneath = holding(water, traces(shot(50)) - traces(water))
    truth = traces(shot(5, True))
    deeper = traces(shot(5)) - truth
    return match_db(traces(water, step), truth), match_db(traces(beneath, step), deeper)


def run() -> common.Section:
    coarse, fine = shot(50), shot(5)
    offset, times = first(fine).offset[0], fine.survey.time.values
    figure, axes = common.panels(4, width=2.6)
    clip = common.show(axes[0], traces(coarse), offset, times, "50 m")
    axes[0].images[0].set_interpolation("nearest")
    regridded = traces(coarse, Regrid(spacing=5, velocity=1600))
    common.show(axes[1], regridded, offset, times, "Regridded to 5 m", clip=clip)
    common.show(axes[2], regridded - traces(fine), offset, times, "Error", clip=clip)
    squared = first(after(coarse, Regrid(domain="x2-t2", velocity=1500)))
    frame = (squared.offset[0] / 1000) ** 2, squared.time.values
    title, label = "Time squared (s²)", "Offset squared (km²)"
    common.show(axes[3], squared.amplitude[0], *frame, title, clip=clip, label=label)
    returns = []
    for domain in "x2-t", "x2-t2":
        back = traces(coarse, Regrid(domain=domain, velocity=1500), Regrid(velocity=1500))
        returns.append(np.round(match_db(back, traces(coarse)), 1))
    return common.section(
        "Radial traces: regridding",
        """A shot over 250 m of water is modelled at 50 m, regridded to 5 m with `regrid`, and
        compared with the one modelled at 5 m. The water-borne events are the direct wave, the
        sea-floor reflection and five
        multiples. The table gives the match. A velocity between the
        water's and the rocks' serves both them and the faster events, as in Henley's example.""",
        common.table(
            ["Partial NMO", "Water-borne events (dB)", "Events from beneath the sea floor (dB)"],
            [(name, *measure(velocity)) for name, velocity in VELOCITIES.items()],
        ),
        f"""The whole 50 m shot returns from `x2-t` at {returns[0]} dB, and from `x2-t2` at
        {returns[1]} dB.""",
        common.save(figure, "radial_regrid", "A shot at 50 m, at 5 m and in squared coordinates"),
    )
