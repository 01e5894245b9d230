import shutil
import threading

import numpy as np
import pytest
import segyio
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import unecho
from tests.lines import read_outputs, write_flow
from tests.viewer_support import WHOLE, assert_shows, finished, stage_named, values, write_volume
from unecho.core.survey import TimeAxis
from unecho.formats.segy.read import SegyReader
from unecho.viewer import files
from unecho.viewer.cache import Cache
from unecho.viewer.display import Display
from unecho.viewer.sections import Cells


@pytest.fixture
def gathers_read(monkeypatch):
    """How many gathers each read of a SEG-Y file took."""
    counts, read = [], SegyReader.__call__

    def counting(self, region):
        counts.append(len(block := read(self, region)))
        return block

    monkeypatch.setattr(SegyReader, "__call__", counting)
    return counts


@pytest.mark.parametrize("has_run", [True, False])
def test_the_section_is_the_runs_stack_before_and_after(run_flow, open_session, tmp_path, has_run):
    session = open_session(run_flow if has_run else write_flow(tmp_path))
    answer = finished(session, "section", stage=stage_named(session, "demultiple"))
    made = read_outputs(run_flow.parent)
    before, after = made["before.zarr"], made["stack.zarr"]
    assert_shows(answer["pictures"]["before"], before)
    assert_shows(answer["pictures"]["after"], after)
    assert_shows(answer["pictures"]["removed"], before - after)
    stack = xr.open_zarr(run_flow.parent / "out/stack.zarr")
    assert answer["fold"] == stack.fold.values.tolist()
    np.testing.assert_allclose(answer["removed_energy"], stack.removed_energy, atol=1e-4)
    assert bool(session.answer("overview", {})["remarks"]) != has_run
    assert has_run or not (tmp_path / "out").exists()


def test_an_output_opens_the_workflow_behind_it(run_flow, open_session):
    overview = open_session(run_flow.parent / "out/stack.zarr").answer("overview", {})
    names = [stage["name"] for stage in overview["stages"]]
    assert names == ["input", "nmo", "demultiple", "all steps"]
    assert names[overview["first"]] == "demultiple"


def test_two_files_are_before_and_after(run_flow, open_session):
    session = open_session(run_flow.parent / "out/before.zarr", run_flow.parent / "out/stack.zarr")
    answer = finished(session, "section", stage=session.answer("overview", {})["first"])
    made = read_outputs(run_flow.parent)
    assert_shows(answer["pictures"]["removed"], made["before.zarr"] - made["stack.zarr"])


def test_a_narrow_picture_averages_and_a_zoom_shows_each_trace(run_flow, open_session):
    session = open_session(run_flow)
    stage, stack = stage_named(session, "demultiple"), read_outputs(run_flow.parent)["stack.zarr"]
    whole = finished(session, "section", stage=stage, columns=12)
    means = [stack[start : start + 4].mean(axis=0) for start in range(0, len(stack), 4)]
    assert_shows(whole["pictures"]["after"], np.array(means))
    assert "mean of 4" in whole["remarks"][0]
    energy = xr.open_zarr(run_flow.parent / "out/stack.zarr").removed_energy.values
    assert whole["removed_energy"][5] == pytest.approx(energy[20:24].max(), abs=1e-4)

    display = WHOLE | {"rows": 100, "times": [0.198, 0.598]}
    near = finished(session, "section", stage=stage, columns=12, span=[20, 29], display=display)
    assert_shows(near["pictures"]["after"], stack[20:30, 50:150])
    assert near["pictures"]["after"]["x"] == (19.5, 29.5)


def test_a_stored_stack_is_shown_before_any_gather_is_read(tmp_path, open_session, gathers_read):
    steps = [
        {"nmo": {"velocity": "picks.csv"}},
        {"bandpass": {"frequencies": [3, 7, 40, 50]}},
        "stack",
    ]
    unecho.run(flow := write_flow(tmp_path, [*steps, {"write": "out/stack.zarr"}]))
    gathers_read.clear()
    session = open_session(flow)
    question = {"stage": stage_named(session, "bandpass"), "columns": 6, "seconds": 30}
    first = session.answer("section", question)
    assert list(first["pictures"]) == ["after"] and first["progress"] < 1 and not gathers_read
    last = finished(session, "section", **question)
    # One gather of the 46 for each column, and a few with which `nmo` checks its velocities.
    assert last["pictures"]["before"]["shape"][1] == 6 and sum(gathers_read) < 12


def test_a_picture_fills_in_evenly(tmp_path, open_session):
    session = open_session(write_flow(tmp_path))
    finished(session, "grid")
    for _ in range(8):
        answer = session.answer("section", {"stage": stage_named(session, "nmo"), "seconds": 0})
    [picture] = session.flows[0].caches.pictures.values.values()
    known = np.flatnonzero(picture.filled["after"].known)
    assert 0 < answer["progress"] < 0.2 and np.diff([-1, *known, 46]).max() < 20
    assert np.isfinite(values(answer["pictures"]["after"])).all()


def test_a_file_is_previewed_while_its_headers_are_read(run_flow, open_session, monkeypatch):
    allowed, open_source = threading.Event(), files.open_source
    monkeypatch.setattr(files, "PATIENCE_SECONDS", 0)
    monkeypatch.setattr(files, "open_source", lambda *a: allowed.wait() and open_source(*a))
    session = open_session(run_flow.parent / "line.sgy")
    answer = session.answer("grid", {"display": WHOLE})
    allowed.set()
    with segyio.open(run_flow.parent / "line.sgy", ignore_geometry=True) as file:
        assert_shows(answer["preview"], file.trace.raw[:])
    assert "Reading the trace headers of line.sgy" in answer["pending"]
    session.flows[0].stored[-1]._thread.join()
    assert finished(session, "grid")["keys"] == ["cdp"]


def test_a_file_is_stacked_only_if_it_has_velocities(run_flow, open_session):
    folder = run_flow.parent
    plain = finished(open_session(folder / "line.sgy"), "section")
    assert plain["kind"] == "near"
    raw = xr.open_zarr(folder / "out/raw.zarr").amplitude.values
    assert_shows(plain["pictures"]["after"], raw[:, 0])
    session = open_session(folder / "line.sgy", velocity=str(folder / "picks.csv"))
    stacked = finished(session, "section", velocities=True)
    assert_shows(stacked["pictures"]["after"], read_outputs(folder)["before.zarr"])
    # The picks run from 1500 at 0.3 s to 2400 at 0.9 s.
    contour = next(line for line in stacked["contours"] if line["velocity"] == 2000)
    np.testing.assert_allclose(contour["times"], 0.3 + 0.6 * 500 / 900, atol=0.002)


def test_the_sea_floor_is_picked_where_the_run_stored_none(run_flow, open_session):
    answer = finished(open_session(run_flow.parent / "line.sgy"), "section", sea_floor=True)
    np.testing.assert_allclose(answer["sea_floor"], 0.3, atol=0.008)


def test_inlines_crosslines_slices_and_maps(tmp_path, open_session):
    session = open_session(write_volume(tmp_path / "volume.sgy"))
    grid = finished(session, "grid")
    assert grid["keys"] == ["inline", "crossline"] and grid["labels"][1][:2] == [201, 203]
    truth = 10.0 * np.arange(5)[:, None] + np.arange(7)
    truth[0, 0] = np.nan
    for along, line, expected in (1, 3, truth[3]), (0, 0, truth[:, 0]), (0, 4, truth[:, 4]):
        picture = finished(session, "section", along=along, line=line)["pictures"]["after"]
        np.testing.assert_allclose(values(picture)[:, 100], expected, atol=0.2)
    assert_shows(finished(session, "map", shows="slice", time=0.4)["pictures"]["after"], truth.T)
    part = finished(session, "map", shows="slice", time=0.4, spans=[[1, 2], [3, 6]])
    assert_shows(part["pictures"]["after"], truth[1:3, 3:].T)
    assert_shows(finished(session, "map")["pictures"]["measure"], 6 + 0 * truth.T)
    assert "no traces" in finished(session, "gather", place=[0, 0])["faults"]["after"]


def test_a_damaged_stack_is_told_of_and_not_drawn(run_flow, open_session, tmp_path):
    shutil.copytree(run_flow.parent / "out/stack.zarr", tmp_path / "copy.zarr")
    for chunk in (tmp_path / "copy.zarr/amplitude").glob("c*"):
        chunk.write_bytes(b"not a chunk")
    answer = finished(open_session(tmp_path / "copy.zarr"), "section")
    assert not answer["pictures"] and "copy.zarr" in answer["faults"]["after"]


def test_shrinking_a_picture_does_not_alias():
    time = TimeAxis(0.0, 0.002, 2000)
    low, high = (np.sin(2 * np.pi * f * time.values, dtype=np.float32)[None] for f in (10, 95))
    shown = [Display(rows=400).resampled(trace, time)[0][10:-10] for trace in (low, high)]
    assert np.abs(shown[0]).max() > 0.9 and np.abs(shown[1]).max() < 0.02  # Nyquist is 50 Hz.


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_agc_evens_out_a_decay_at_any_scale(scale):
    time = TimeAxis(0.0, 0.004, 1000)
    trace = (scale * np.sin(150 * time.values) * np.exp(-time.values)).astype(np.float32)[None]
    gained = trace * Display(gain="agc").gain_for(trace, time)
    assert gained[0, 800:900].std() / gained[0, 100:200].std() == pytest.approx(1, abs=0.05)


@given(st.integers(0, 10**6), st.integers(1, 10**6), st.integers(1, 4000))
def test_cells_cover_what_is_in_view_and_fit_the_screen(start, length, most):
    cells = Cells.of([(start, start + length)], [most])
    left, right = cells.edges(0)
    assert left < start and right > start + length - 1
    assert min(length, most / 2) <= cells.shape[0] <= most + 1


def test_a_cache_forgets_what_was_used_longest_ago():
    cache = Cache(2500, len)
    for key in "abac":
        cache.get(key, lambda: np.zeros(1000, np.uint8))
    assert list(cache.values) == ["a", "c"] and cache.held == 2000
