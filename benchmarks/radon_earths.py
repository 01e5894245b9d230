"""The earths, wavelets, sample rates and spreads on which the demultiple's defaults are judged."""

from typing import Any

import numpy as np

from unecho.core.stream import Stream
from unecho.methods.base import bind
from unecho.methods.velocity.nmo import Nmo
from unecho.synthetic import Model


def _marine(depth: float, first: float, spacing: float, count: int, **more: Any) -> dict[str, Any]:
    return {
        "layers": [{"thickness": depth, "vp": 1500, "vs": 0, "relief": depth / 15}],
        "sediments": {"vp": 1750},
        "noise": {"random": 0.05},
        "cdps": {"offsets": {"first": first, "spacing": spacing, "count": count}},
    } | more


EARTHS: dict[str, dict[str, Any]] = {
    "Deep water": _marine(900, 150, 50, 96),
    "Deeper, broad band, minimum phase": _marine(
        1500,
        200,
        50,
        120,
        wavelet={"ormsby": [4, 8, 50, 70], "phase": "minimum"},
        recording={"samples": 1900},
    ),
    "Shelf, 2 ms, 40 Hz": _marine(
        350, 100, 25, 110, wavelet={"ricker": 40}, recording={"interval_ms": 2, "samples": 1600}
    ),
    "Fold 30, 18 Hz": _marine(650, 200, 120, 30, wavelet={"ricker": 18, "phase": 90}),
    "Short cable, hard floor": _marine(
        500, 100, 37.5, 60, sediments={"vp": 2300, "gradient": 0.6}, recording={"samples": 1000}
    ),
    "Thin beds, no gain": _marine(
        750, 150, 50, 80, sediments={"vp": 1700, "bed_ms": 25, "contrast": 0.04}, spreading=True
    ),
    "Noisy": _marine(800, 150, 50, 80, noise={"random": 0.4}),
    "Velocities 2% fast": _marine(1000, 150, 50, 96, velocity_error=0.02),
    "Shallow water": _marine(
        120,
        50,
        25,
        80,
        multiples={"water_bottom": 8, "peg_legs": 4},
        wavelet={"ricker": 30},
        recording={"samples": 700},
    ),
    "Land, split spread, uneven": {
        "layers": [{"thickness": 500, "vp": 2000}],
        "sediments": {"vp": 2500, "gradient": 0.6},
        "multiples": {"water_bottom": 3, "peg_legs": 1},
        "noise": {"random": 0.1},
        "recording": {"samples": 800},
        "cdps": {"offsets": {"first": -2950, "spacing": 100, "count": 60}, "jitter": 40},
    },
}


def corrected(name: str, gathers: int = 3) -> tuple[Stream, Stream]:
    """An earth's gathers after NMO, with and without their multiples. The noise is the same."""
    recipe = dict(EARTHS[name], seed=list(EARTHS).index(name) + 1)
    error = recipe.pop("velocity_error", 0.0)
    model = Model(recipe | {"cdps": recipe["cdps"] | {"count": gathers}})
    picks = []
    for number in range(gathers):
        x, y = model.layout.positions(number).midpoint
        times, velocities, _ = model.velocities(x.mean(), y.mean())
        velocities = velocities * (1 + error * np.minimum(times / times[0] - 1, 1))
        picks += [
            [number + 1, t, v] for t, v in zip(times.tolist(), velocities.tolist(), strict=True)
        ]
    nmo = Nmo(velocity=picks)
    data, answer = model.stream("data"), model.stream("answer")
    return data.then(bind(nmo, data)), answer.then(bind(nmo, answer))
