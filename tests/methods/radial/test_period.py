import pytest

from benchmarks.papers.radial_common import model_of, one_shot
from unecho.methods.radial.period import refine_period
from unecho.methods.radial.wedge import Wedge
from unecho.methods.sea_floor.picking import pick_sea_floor


@pytest.mark.parametrize("phase", [0, "minimum"])
@pytest.mark.parametrize(("depth", "nearest"), [(50, 25), (70, 150), (150, 250), (800, 150)])
def test_the_period_is_found_behind_a_loud_direct_wave(depth, nearest, phase):
    model = model_of(
        "shallow_water",
        layers=[{"thickness": depth, "vp": 1500, "vs": 0}],
        sediments={"vp": 1850, "bed_ms": 400},
        multiples={"water_bottom": 8, "peg_legs": 4},
        wavelet={"ricker": 30, "phase": phase},
        noise={"random": 0.1, "linear": [{"velocity": 1500, "amplitude": 3}]},
        recording={"samples": 650},
        shots=one_shot(nearest, 12.5, 24),
    )
    record = model.record()
    picked = Wedge(1500, pick_sea_floor(model.stream()).earliest, 0, shots=True)
    found = refine_period(picked, record.data, record.offset, model.time)
    assert found.period == pytest.approx(depth / 750, abs=0.004)
