import numpy as np
import pytest
import xarray as xr

import unecho
from tests.lines import write_flow
from tests.radon_support import (
    FOCUS,
    OFFSET,
    SCAN,
    flat_and_curved,
    ignore_aliasing,
    processed,
    waves,
)
from tests.support import memory_stream, snr_db, through, whole
from unecho.accessor.lazy import dataset_of
from unecho.methods.radon.radon_transform import InverseRadon, Radon
from unecho.methods.velocity.nmo import Nmo

pytestmark = ignore_aliasing
EXACT = {"solver": "least_squares", "damping": 0.001}


@pytest.mark.parametrize("curve", FOCUS)
def test_the_inverse_gives_back_the_gather_with_its_mutes(curve):
    gather = sum(flat_and_curved(power=1 if curve == "linear" else 2))
    gather[25:, :100], gather[:4, 280:], gather[9] = 0, 0, 0
    gather[12:14, 40:60] = 0
    forward = Radon(curve=curve, **EXACT, **SCAN, **FOCUS[curve])
    found = processed(gather, OFFSET, forward, InverseRadon())
    assert snr_db(found, gather) > 25
    assert not found[gather == 0].any()


def test_a_panel_is_labelled_and_can_be_muted_in_xarray():
    primaries, multiples = flat_and_curved()
    panel = dataset_of(memory_stream(primaries + multiples, OFFSET)).unecho.radon(**SCAN)
    assert panel.amplitude.dims == ("cdp", "moveout", "time")
    assert panel.moveout.units == "s"
    assert float(panel.amplitude.sel(time=0.6).idxmax("moveout")[0]) == pytest.approx(
        0.2, abs=0.008
    )
    selected = panel.sel(moveout=slice(None, 0.07)).unecho.inverse_radon()
    muted = panel.assign(amplitude=panel.amplitude.where(panel.moveout <= 0.07, 0))
    xr.testing.assert_allclose(muted.unecho.inverse_radon().amplitude, selected.amplitude)
    assert snr_db(selected.amplitude[0], primaries) > 20
    assert not {"top_mute", "inner_mute"} & set(selected.coords)
    with pytest.raises(unecho.InputError, match="do not resample"):
        panel.assign_coords(moveout=panel.moveout + 0.001).unecho.inverse_radon()


def test_the_panel_of_demultiple_can_be_inverted():
    gather = sum(flat_and_curved())
    data = dataset_of(memory_stream(gather, OFFSET))
    panel = data.unecho.demultiple(output="panel", cut_ms=70, **EXACT, **SCAN)
    assert snr_db(panel.unecho.inverse_radon().amplitude[0], gather) > 25


@pytest.mark.parametrize(
    ("curve", "start", "intercept"),
    [("linear", 0, 0.0), ("hyperbolic", 0.6, 0.5), ("t_squared", 0.6, 0.5)],
)
def test_a_scan_of_velocities_is_in_slowness_and_holds_early_intercepts(curve, start, intercept):
    offset, times = np.linspace(1000, 3000, 41), start + 0.004 * np.arange(200)
    gather = waves(np.hypot(intercept, offset / 5000), times=times)
    stream = memory_stream(gather, offset, start=start, unit="ft")
    focus = {"stretch_from_ms": 450} if curve == "t_squared" else {}
    step = Radon(curve=curve, velocity_range=(4000, 9000), max_frequency=60, **EXACT, **focus)
    panels = through(stream, step)
    [axis], panel = panels.survey.panel, whole(panels).amplitude[0]
    row, column = np.unravel_index(panel.argmax(), panel.shape)
    assert (axis.name, axis.units) == ("slowness", "s/ft")
    assert 1 / axis.values[row] == pytest.approx(5000, 0.03)
    assert panels.survey.time.values[column] == pytest.approx(intercept, abs=0.015)
    back = through(panels, InverseRadon())
    assert back.survey.time == stream.survey.time
    assert snr_db(whole(back).amplitude[0], gather) > 18


def test_nmo_velocities_survive_a_panel_that_starts_earlier():
    nmo = Nmo(velocity={0: 5e3, 1: 6e3}, check_moveout=False)
    stream = through(memory_stream(sum(flat_and_curved()), OFFSET, start=0.1), nmo)
    back = through(stream, Radon(**EXACT, **SCAN), InverseRadon())
    np.testing.assert_array_equal(*(whole(s).extra["nmo_velocity"] for s in (back, stream)))


def test_the_inverse_needs_a_panel():
    with pytest.raises(unecho.InputError, match="needs a Radon panel"):
        processed(sum(flat_and_curved()), OFFSET, InverseRadon())


def test_a_stored_panel_is_inverted_by_a_later_workflow(tmp_path):
    forward = {"moveout_ms": [-60, 300], "min_fold": 2, "curve": "foster_mosher", **EXACT}
    nmo = {"nmo": {"velocity": "picks.csv"}}
    steps = [nmo, {"write": "out/flat.zarr"}, {"radon": forward}, {"write": "out/panel.zarr"}]
    unecho.run(write_flow(tmp_path, steps))
    steps = ["inverse_radon", {"write": "out/back.zarr"}, {"write": "out/back.sgy"}]
    unecho.run(write_flow(tmp_path, steps, input="out/panel.zarr"))
    flat, back = (xr.open_zarr(tmp_path / f"out/{name}.zarr") for name in ("flat", "back"))
    full = flat.fold.values >= 8
    assert snr_db(back.amplitude[full], flat.amplitude[full]) > 20
    xr.testing.assert_equal(back.header, flat.header)
