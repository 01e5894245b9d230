"""A 3-D survey from the boat's files to a binned stack: bare shots, P1/90 and an observer's log."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray as xr
import yaml

import unecho
from tests.support import cli

RECIPE = Path(__file__).parents[1] / "datasets/boat_3d.yaml"
SMALLER = (
    "shots.count=16 shots.offsets.count=16 recording.samples=200 boat.missed=[25] boat.misfires=[7]"
)
BARE = {
    "path": "bare/*.sgy",
    "navigation": {"path": "bare/*.p190", "log": "bare/observer.csv"},
}
FIELD = segyio.TraceField


def stacked(folder, given, name):
    sort = {"gather": ["inline", "crossline"], "binning": {"size": [12.5, 25]}}
    steps = [{"sort": sort}, {"nmo": {"velocity": "bare/velocity.csv"}}, "stack"]
    steps += [{"write": f"{name}/stack.zarr"}, {"write": f"{name}/stack.sgy"}]
    flow = {"input": given | {"gather": "shot"}, "steps": steps, "cluster": {"workers": 0}}
    (folder / f"{name}.yaml").write_text(yaml.safe_dump(flow))
    return unecho.run(folder / f"{name}.yaml")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("survey")
    for headers in "bare", "finished":
        settings = [f"--set={setting}" for setting in [*SMALLER.split(), f"boat.headers={headers}"]]
        assert cli("synth", RECIPE, folder / headers, "--no-primaries", *settings)[0] == 0
    assert stacked(folder, BARE, "merged")["warnings"] == []
    return folder


def midpoints(folder):
    """Of every trace, from the finished headers."""
    found = []
    for path in folder.glob("finished/*.sgy"):
        with segyio.open(path, ignore_geometry=True) as file:
            words = FIELD.SourceX, FIELD.SourceY, FIELD.GroupX, FIELD.GroupY
            found += [[1, 1j, 1, 1j] @ np.array([file.attributes(w)[:] for w in words]) / 200]
    return np.concatenate(found)


def assert_in_place(folder, centre, fold):
    """Each bin holds the traces whose true midpoints are nearest to the centre that it states."""
    along = np.exp(1j * np.radians(90 - 31))
    np.testing.assert_allclose(np.diff(centre, axis=1), 12.5 * along, atol=0.03)
    np.testing.assert_allclose(np.diff(centre, axis=0), 25j * along, atol=0.03)
    nearest = np.abs(midpoints(folder)[:, None] - centre.ravel()).argmin(axis=1)
    np.testing.assert_array_equal(np.bincount(nearest, minlength=centre.size), fold.ravel())


def test_the_stack_is_that_of_finished_headers(folder):
    with segyio.open(folder / "bare/line2.sgy", ignore_geometry=True) as file:
        assert not any(file.header[0][word] for word in (FIELD.GroupX, FIELD.EnergySourcePoint))
    stacked(folder, {"path": "finished/*.sgy", "offsets": "coordinates"}, "expected")
    merged, expected = (
        xr.open_zarr(folder / name / "stack.zarr") for name in ("merged", "expected")
    )
    assert merged.attrs["crs"] == "EPSG:32631" and int(merged.fold.sum()) == (48 - 2) * 32
    for name in "inline", "crossline", "fold", "cdp_x", "cdp_y":
        np.testing.assert_allclose(merged[name], expected[name], rtol=0, atol=1e-6)
    np.testing.assert_allclose(merged.amplitude, expected.amplitude, atol=1e-5)
    assert float(abs(merged.amplitude).max()) > 0.1


def test_segyio_opens_it_in_the_right_place(folder):
    with segyio.open(folder / "merged/stack.sgy") as file:
        shape = len(file.ilines), len(file.xlines)
        x, y, scalar, fold = (
            file.attributes(word)[:].reshape(shape)
            for word in (FIELD.CDP_X, FIELD.CDP_Y, FIELD.SourceGroupScalar, FIELD.NStackedTraces)
        )
        assert b"EPSG:32631" in file.text[0] and np.ptp(scalar) == 0
    assert_in_place(folder, (x + 1j * y) / -scalar, fold)


@pytest.mark.mdio
def test_mdio_opens_it_in_the_right_place(folder):
    from mdio import open_mdio, segy_to_mdio
    from mdio.builder.template_registry import get_template
    from segy.standards import get_segy_standard

    store, template = folder / "stack.mdio", get_template("PostStack3DTime")
    segy_to_mdio(get_segy_standard(1.0), template, folder / "merged/stack.sgy", store)
    theirs, ours = open_mdio(store), xr.open_zarr(folder / "merged/stack.zarr")
    np.testing.assert_array_equal(theirs.amplitude, ours.amplitude)
    assert_in_place(folder, (theirs.cdp_x + 1j * theirs.cdp_y).values, ours.fold.values)


def test_an_edited_log_is_noticed_and_a_missed_shot_is_caught_by_the_direct_wave(folder, tmp_path):
    shutil.copytree(folder / "bare", tmp_path / "bare")
    stacked(tmp_path, BARE, "out")
    assert stacked(tmp_path, BARE, "out")["status"] == "up_to_date"
    log = tmp_path / "bare/observer.csv"
    rows = [row.split(",") for row in log.read_text().splitlines() if "missed" not in row]
    for row in rows[25:32]:  # As if the observer had not seen that a shot was missed.
        row[2] = str(int(row[2]) + 1)
    log.write_text("\n".join(map(",".join, rows)))
    [warning] = stacked(tmp_path, BARE, "out")["warnings"]
    assert "line2.sgy: the navigation looks one shot out from about record 125 to 131" in warning


def test_info_and_init_find_the_navigation_and_say_that_it_is_3d(folder, monkeypatch):
    monkeypatch.chdir(folder)
    said = "3-D, with 3 sail lines, 2 cables and 2 guns, at azimuth 31"
    status, text, _ = cli("info", "bare")
    assert status == 0 and said in text and "has no record: 1008" in text and "Nothing." in text
    for paths, output in (["bare"], "a.yaml"), (["bare/*.sgy"], "b.yaml"):
        status, _, message = cli("init", *paths, "--output", output)
        assert status == 0 and said in message and "Warning" not in message
        assert yaml.safe_load(Path(output).read_text())["input"] == BARE | {"gather": "shot"}


def test_init_bins_sail_lines_whose_headers_have_positions_and_no_bins(folder, tmp_path):
    shutil.copytree(folder / "finished", tmp_path / "lines")
    for path in tmp_path.glob("lines/*.sgy"):
        traces = np.memmap(path, np.uint8, offset=3600).reshape(-1, 240 + 4 * 200)
        traces[:, 20:24] = traces[:, 180:196] = 0
    assert cli("init", tmp_path / "lines", "--output", tmp_path / "flow.yaml")[0] == 0
    assert "binning: {size: [12.5, 25], azimuth: 31" in (tmp_path / "flow.yaml").read_text()
