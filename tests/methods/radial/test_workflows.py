"""The shipped workflows, and the radial steps through files and the accessor."""

import shutil

import numpy as np
import pytest
import xarray as xr

import unecho
from benchmarks.papers.common import ROOT
from tests.support import cli, snr_db

IN_PROCESS = "--set", "cluster.workers=0"


def succeed(*arguments):
    status, _, errors = cli(*arguments)
    assert status == 0, errors


def synthesise(dataset, path, *settings):
    flags = [word for setting in settings for word in ("--set", setting)]
    succeed("synth", ROOT / "datasets" / f"{dataset}.yaml", path, *flags)


def samples(path, gather="shot"):
    return unecho.open(path, gather=gather).amplitude.values


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    folder = tmp_path_factory.mktemp("land")
    synthesise("land_shots", folder / "data/land.sgy", "shots.count=2", "recording.samples=600")
    return folder


def test_the_land_workflow_takes_off_the_source_noise(land):
    succeed("run", shutil.copy(ROOT / "workflows/land.yaml", land), *IN_PROCESS)
    data, answer = samples(land / "data/land.sgy"), samples(land / "data/land_primaries.sgy")
    result = samples(land / "out/land/shots.sgy")
    assert snr_db(result, answer) > snr_db(data, answer) + 10
    noise = xr.open_zarr(land / "out/land/noise.zarr").amplitude.values
    np.testing.assert_allclose(result + noise, data, atol=1e-6)


def test_the_shallow_water_workflow_cleans_the_stack(tmp_path):
    line = tmp_path / "data/shallow_water.sgy"
    settings = "shots.count=12", "shots.offsets.count=40", "recording.samples=600"
    synthesise("shallow_water", line, *settings)
    succeed("run", shutil.copy(ROOT / "workflows/shallow_water.yaml", tmp_path), *IN_PROCESS)
    primaries = unecho.open(line.with_name("shallow_water_primaries.sgy"), gather="cdp")
    answer = primaries.unecho.nmo(line.with_name("shallow_water_velocity.csv")).unecho.stack()
    before, result = (
        xr.open_zarr(tmp_path / f"out/shallow_water/{name}.zarr").amplitude
        for name in ("stack_before", "stack")
    )
    full = (answer.fold == answer.fold.max()).values
    matches = [snr_db(stack[full], answer.amplitude[full]) for stack in (before, result)]
    assert matches[1] > matches[0] + 6


def test_transforms_are_undone_from_a_stored_cube(land):
    shots = unecho.open(land / "data/land_primaries.sgy", gather="shot").isel(shot=[0])
    shots.unecho.radial_transform([-800, 800]).unecho.write(land / "panel.zarr")
    panel = unecho.open(land / "panel.zarr")
    assert panel.amplitude.dims == ("shot", "radial_velocity", "time")
    back = panel.unecho.inverse_radial_transform()
    assert set(back.variables) == set(shots.variables)
    assert snr_db(back.amplitude, shots.amplitude) > 25

    near = shots.isel(trace=slice(120, 160))
    near.unecho.regrid(domain="x2-t2", offset_range=[5, 395]).unecho.write(land / "squared.zarr")
    back = unecho.open(land / "squared.zarr").unecho.regrid(offset_range=[5, 395])
    late = {"time": slice(0.2, 1.1)}
    assert snr_db(back.amplitude.sel(late), near.amplitude.sel(late)) > 20


def test_a_vsp_is_separated_from_its_file(tmp_path):
    synthesise("walkaway_vsp", tmp_path / "vsp.sgy", "vsp.offsets.count=4", "recording.samples=600")
    (tmp_path / "flow.yaml").write_text(
        "input: {path: vsp.sgy, gather: shot}\n"
        "steps: [{separate_vsp: {velocity: vsp_velocity.csv}}, {write: up.sgy}]\n"
    )
    succeed("run", tmp_path / "flow.yaml", *IN_PROCESS)
    up, answer = samples(tmp_path / "up.sgy"), samples(tmp_path / "vsp_primaries.sgy")
    assert snr_db(up, answer) > snr_db(samples(tmp_path / "vsp.sgy"), answer) + 18
    shots = unecho.open(tmp_path / "vsp.sgy", gather="shot")
    lazy = shots.unecho.separate_vsp(tmp_path / "vsp_velocity.csv")
    np.testing.assert_allclose(lazy.amplitude, up, atol=1e-6)
