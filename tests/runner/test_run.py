import json
import os
import re

import numpy as np
import pytest
import segyio
import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, assert_same_outputs, read_outputs, write_flow
from tests.support import cli
from unecho.methods.velocity.nmo import Nmo

NMO_ALONE = [{"nmo": {"velocity": "picks.csv"}}, {"write": "out/nmo.zarr"}]


@pytest.mark.parametrize("gathers", [1, 17, 1000])
def test_results_do_not_depend_on_block_size(tmp_path, undisturbed, gathers):
    unecho.run(write_flow(tmp_path, block_gathers=gathers))
    assert_same_outputs(read_outputs(tmp_path), undisturbed, 1e-4)


def test_a_cube_as_input_gives_what_segy_does(tmp_path, undisturbed):
    flow = write_flow(tmp_path)
    assert cli("ingest", tmp_path / "line.sgy", tmp_path / "line.zarr", "--workers", 0)[0] == 0
    unecho.run(flow, overrides={"input": "line.zarr"})
    assert_same_outputs(read_outputs(tmp_path), undisturbed)


def test_the_record_is_printed_and_kept(tmp_path):
    status, out, log = cli("run", write_flow(tmp_path), "--json")
    record = json.loads(out)
    assert (status, record["status"]) == (0, "done")
    assert record["blocks"] == {"total": 8, "done": 8, "reused": 0, "failed": 0}
    fold = xr.open_zarr(tmp_path / "out/raw.zarr").fold
    assert record["counts"]["thin_gathers"] == (fold < DEMULTIPLE["min_fold"]).sum()
    assert record["steps"][2]["reference_offset"] == 625
    assert record["versions"]["unecho"] == unecho.__version__
    kept = json.loads((tmp_path / "out/stack.zarr.run.json").read_text())
    assert kept["steps"] == record["steps"]
    assert all(re.match(r"\d{4}-\d\d-\d\dT[\d:]{8}\S+ [ -~]+$", line) for line in log.splitlines())


def test_a_dry_run_gives_the_plan_and_writes_nothing(tmp_path):
    flow = write_flow(tmp_path)
    plan = unecho.run(flow, dry_run=True)["plan"]
    assert sorted(os.listdir(tmp_path)) == ["flow.yaml", "line.sgy", "picks.csv"]
    record = unecho.run(flow)
    assert (plan["gathers"], plan["blocks_to_make"]) == (46, record["blocks"]["done"])
    gathers = tmp_path / "out/gathers.sgy"
    assert plan["output_bytes"][str(gathers)] == gathers.stat().st_size
    assert plan["estimated_seconds"] >= 0
    assert unecho.run(flow, dry_run=True)["plan"]["blocks_to_make"] == 0


def spoil(path):
    """Put a NaN in CDP 21."""
    with segyio.open(path, "r+", ignore_geometry=True) as file:
        file.trace[3] = np.where(np.arange(300) == 7, np.nan, file.trace[3]).astype("f4")


def test_nan_samples_exit_2_naming_the_file_the_cdp_and_the_cure(tmp_path):
    flow = write_flow(tmp_path)
    spoil(tmp_path / "line.sgy")
    status, _, log = cli("run", flow)
    assert status == 2
    assert re.search(r"line.sgy: CDP 21 holds NaN.*nan_samples: zero", log)
    assert read_outputs(tmp_path) == {}
    record = unecho.run(flow, overrides={"input.nan_samples": "zero"})
    assert record["counts"]["gathers_with_nan_zeroed"] == 1
    record = unecho.run(flow, overrides={"on_failure": "pass"})
    assert [entry["cdp"] for entry in record["failed_gathers"]] == [21]
    assert all(np.isfinite(values).all() for values in read_outputs(tmp_path).values())


@pytest.fixture
def nmo_fails_on_cdp_20(monkeypatch):
    prepare = Nmo.prepare

    def faulty(self, stream):
        stage = prepare(self, stream)

        def apply(block):
            if 20 in block.keys["cdp"] and block.amplitude.any():
                raise ZeroDivisionError("singular")
            return stage.apply(block)

        return type(stage)(**vars(stage) | {"apply": apply})

    monkeypatch.setattr(Nmo, "prepare", faulty)


def test_a_gather_that_fails_stops_the_run_by_name(tmp_path, nmo_fails_on_cdp_20):
    status, out, log = cli("run", write_flow(tmp_path, NMO_ALONE), "--json")
    assert (status, json.loads(out)["status"], json.loads(out)["blocks"]["failed"]) == (
        1,
        "failed",
        1,
    )
    assert "nmo failed on CDP 20: ZeroDivisionError: singular" in log


def test_or_is_passed_through_and_listed(tmp_path, request):
    unecho.run(write_flow(tmp_path / "sound", NMO_ALONE))
    request.getfixturevalue("nmo_fails_on_cdp_20")
    flow = write_flow(tmp_path, NMO_ALONE, on_failure="pass")
    for record in unecho.run(flow), unecho.run(flow):
        assert [(e["cdp"], e["step"]) for e in record["failed_gathers"]] == [(20, "nmo")]
    expected = xr.open_zarr(tmp_path / "sound/out/nmo.zarr").amplitude.load()
    expected.loc[20] = unecho.open(tmp_path / "line.sgy").amplitude.sel(cdp=20).values
    np.testing.assert_array_equal(read_outputs(tmp_path)["nmo.zarr"], expected)


def test_what_unecho_did_not_write_is_not_replaced(tmp_path):
    flow = write_flow(tmp_path, [{"write": "out/a.sgy"}, {"write": "out/b.zarr"}])
    (tmp_path / "out/b.zarr").mkdir(parents=True)
    for path in tmp_path / "out/b.zarr/notes.txt", tmp_path / "out/a.sgy":
        path.write_text("mine")
    with pytest.raises(unecho.InputError, match=r"a\.sgy.*--force"):
        unecho.run(flow)
    with pytest.raises(unecho.InputError, match=r"b\.zarr.*never replaced"):
        unecho.run(flow, force=True)
    assert (tmp_path / "out/a.sgy").read_text() == "mine"
    (tmp_path / "out/b.zarr/notes.txt").unlink()
    assert unecho.run(flow, force=True)["status"] == "done"


def test_an_output_under_a_file_exits_2(tmp_path):
    (tmp_path / "taken").touch()
    status, _, log = cli("run", write_flow(tmp_path, [{"write": "taken/a.zarr"}]))
    assert status == 2
    assert "cannot write there" in log
