"""Workflows of several passes: neighbours, scratch stores, resuming, dry runs and previews."""

import shutil
from collections import namedtuple

import numpy as np
import pytest
import xarray as xr
import yaml

import unecho
from tests.support import cli
from tests.surveys import Double, Mix, add_test_steps, run_steps, write_shots
from unecho.formats.document import load_document
from unecho.runner import plan
from unecho.runner.task import Job
from unecho.runner.workflow import parse_workflow

SHOTS = list(range(1, 28, 2))


@pytest.fixture(autouse=True)
def with_test_steps(monkeypatch):
    add_test_steps(monkeypatch)


@pytest.fixture
def flow(tmp_path):
    write_shots(tmp_path / "line.sgy")
    steps = ["double", "mix", {"sort": "cdp"}, {"nmo": {"velocity": 9000}}, {"write": "a.zarr"}]
    keys = {"input": {"path": "line.sgy", "gather": "shot"}, "cluster": {"workers": 0}}
    (tmp_path / "flow.yaml").write_text(yaml.safe_dump(keys | {"steps": steps, "block_gathers": 5}))
    return tmp_path / "flow.yaml"


@pytest.mark.parametrize("size", [1, 4, None])
def test_neighbours_are_processed_once_whatever_the_blocks(tmp_path, size):
    line = write_shots(tmp_path / "line.sgy")
    steps = ["double", {"mix": {"added": str(tmp_path / "added.zarr")}}]
    record, found = run_steps(line, steps, tmp_path / "a.zarr", block_gathers=size)
    assert sorted(Double.seen) == SHOTS
    assert record["counts"] == {"doubled": 14}
    shots = unecho.open(line, gather="shot").load()
    first = 2 * shots.amplitude.isel(trace=0, drop=True)
    added = first.rolling(shot=5, center=True, min_periods=1).sum() * shots.offset.notnull()
    added = added.transpose(*shots.amplitude.dims).values
    np.testing.assert_allclose(xr.open_zarr(tmp_path / "added.zarr").amplitude, added, atol=1e-5)
    np.testing.assert_allclose(found.amplitude, 2 * shots.amplitude + added, atol=1e-5)

    Double.seen.clear()
    lazy = shots.chunk(shot=size or 3).unecho._apply(Double()).unecho._apply(Mix())
    np.testing.assert_array_equal(lazy.amplitude.values, found.amplitude)
    assert sorted(Double.seen) == SHOTS


def stop_after(monkeypatch, blocks, flow):
    call, left = Job.__call__, iter(range(blocks))

    def stopping(self, item):
        if next(left, None) is None:
            raise KeyboardInterrupt
        return call(self, item)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Job, "__call__", stopping)
        unecho.run(flow)


def test_each_pass_resumes_and_the_record_is_whole(flow, tmp_path, monkeypatch):
    undisturbed, expected = unecho.run(flow), xr.open_zarr(tmp_path / "a.zarr").load()
    for made in "a.zarr", ".unecho":
        shutil.rmtree(tmp_path / made)
    Double.seen.clear()
    for blocks in 2, 2, 4:  # The passes have 3, 3 and 7 blocks.
        stop_after(monkeypatch, blocks, flow)
    record = unecho.run(flow)
    assert record["blocks"] == {"total": 10, "done": 5, "reused": 5, "failed": 0}
    assert Double.seen == SHOTS
    for key in "counts", "notes", "note_totals", "steps":
        assert record[key] == undisturbed[key] == unecho.run(flow)[key]
    assert record["note_totals"][0]["places"] == "14 gathers: shot 1 to 27"
    xr.testing.assert_identical(xr.open_zarr(tmp_path / "a.zarr").load(), expected)


def test_a_dry_run_counts_scratch_skips_the_first_passes_and_checks_the_disk(flow, monkeypatch):
    plan = unecho.run(flow, dry_run=True)["plan"]
    assert (plan["passes"], plan["blocks"], plan["disks"][0]["fits"]) == (3, 13, True)
    assert 2 * 90 * 400 < plan["scratch_bytes"] < 2 * 112 * 500
    assert len(set(Double.seen)) < len(SHOTS)
    usage = namedtuple("usage", "free")(plan["scratch_bytes"])
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    status, _, log = cli("run", flow, "--dry-run")
    assert status == 0
    assert "the outputs and scratch will not fit" in log
    assert not (flow.parent / ".unecho").exists()


@pytest.mark.parametrize("stores", [True, False])
def test_a_point_gives_the_gathers_of_a_run_before_there_is_one(
    flow, tmp_path, monkeypatch, stores
):
    monkeypatch.setattr(plan, "MOST_STORED_BYTES", 10**9 * stores)
    with plan.open_plan(parse_workflow(load_document(flow, "workflow file"))) as opened:
        point = opened.at(3)
        assert sorted(Double.seen) == (SHOTS if stores else [])
        assert point.skipped == (() if stores else ("double", "mix"))
        found = point.stream.gathers(np.array([0, 1])).amplitude
    assert stores or set(Double.seen) < set(SHOTS)
    assert ("mix" in unecho.run(flow)["timings"]["worker_seconds"]) != stores
    np.testing.assert_array_equal(found, xr.open_zarr(tmp_path / "a.zarr").amplitude[:2])


def test_a_report_and_a_parameter_test_need_no_pass_over_a_large_survey(flow, monkeypatch):
    from unecho.qc import chapters, plots

    monkeypatch.setattr(plan, "MOST_STORED_BYTES", 0)
    monkeypatch.setattr(chapters, "_CHAPTERS", {"Stack": chapters._CHAPTERS["Stack"]})
    monkeypatch.setattr(plots, "png", lambda figure, dpi=None: b"")
    flow.write_text(
        flow.read_text().replace("- nmo:", "- double\n- nmo:").replace("- double\n", "", 1)
    )
    assert cli("report", flow, flow.with_name("a.html"))[0] == 0
    assert "These gathers have not been through mix" in flow.with_name("a.html").read_text()
    status, _, log = cli("test", flow, "nmo.velocity=8000", "--at", "200")
    assert status == 0
    assert "from gathers that skip mix" in log
