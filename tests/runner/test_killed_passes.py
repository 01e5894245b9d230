"""Raw shots to a stack in two passes on two real workers, killed in each pass."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress

import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, HOLDING_FUNCTION, PICKS, write_flow, write_line


def flow_in(folder, workers):
    def apply(**arguments):
        return {"apply": {"function": "mine.py:scale", "with": arguments}}

    steps = [
        {"bandpass": {"frequencies": [3, 7, 70, 90]}},
        apply(by=3, key="shot", wait_at=11),
        {"sort": "cdp"},
        {"select": {"cdp": [8, 40], "time_ms": [0, 1100]}},
        apply(by=0.5, key="cdp", wait_at=38),
        {"nmo": {"velocity": "picks.csv"}},
        {"demultiple": DEMULTIPLE},
        "stack",
        {"write": "out/stack.zarr"},
    ]
    folder.mkdir()
    write_line(folder / "line.sgy")
    (folder / "picks.csv").write_text(PICKS)
    (folder / "mine.py").write_text(HOLDING_FUNCTION)
    source = {"path": "line.sgy", "gather": "shot"}
    cluster = {"workers": workers, "dashboard": False}
    return write_flow(folder, steps, input=source, cluster=cluster, block_gathers=3)


def kill_when_saved(flow, progress):
    """Start a run, and kill all its processes once it has saved some blocks of a pass."""
    command = [sys.executable, "-m", "unecho", "run", flow]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE) as driver:
        try:
            while not list(flow.parent.glob(f"out/.unecho/{progress}")):
                assert driver.poll() is None, driver.stderr.read().decode()
                time.sleep(0.02)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)


def test_a_run_killed_in_each_pass_resumes_to_the_same_stack(tmp_path):
    undisturbed = unecho.run(flow_in(tmp_path / "whole", workers=0))
    flow = flow_in(tmp_path / "killed", workers=2)
    saved = {"shot": "kept/sort-*/blocks/*/[0-9a-f]*", "cdp": "stack.zarr/partial-*/blocks.json"}
    for key, progress in saved.items():
        flow.with_name(f"hold-{key}").touch()
        kill_when_saved(flow, progress)
        flow.with_name(f"hold-{key}").unlink()
        assert not flow.with_name("out").joinpath("stack.zarr").exists()
    record = unecho.run(flow, overrides={"cluster.workers": 0})
    assert record["blocks"]["total"] == 4 + 11
    assert 4 < record["blocks"]["reused"] < 4 + 11
    assert (record["counts"], record["notes"]) == (undisturbed["counts"], undisturbed["notes"])
    stacks = [xr.open_zarr(tmp_path / name / "out/stack.zarr") for name in ("whole", "killed")]
    assert stacks[0].amplitude.any()
    xr.testing.assert_equal(*stacks)
