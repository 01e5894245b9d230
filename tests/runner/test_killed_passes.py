"""The raw marine flow over a 3-D survey of several files, on two workers, killed in each pass."""

import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress

import xarray as xr
import yaml

import unecho
from tests.support import cli
from tests.test_field_survey import BARE, RECIPE

SMALLER = (
    "shots.count=12 shots.offsets.count=16 recording.samples=300 boat.missed=[] boat.misfires=[]"
)
# It waits at the last gathers for as long as a file says so, which holds a pass half done.
HOLDING_FUNCTION = """\
import os, time

def hold(gather, name, key, beyond):
    while gather[key] > beyond and os.path.exists(f"{os.path.dirname(__file__)}/hold-{name}"):
        time.sleep(0.05)
    return gather
"""
# Each pass, and a file that shows that it has finished a block.
PASSES = {
    "edit": "kept/apply-*/blocks/*/[0-9a-f]*",
    "srme": "kept/sort-*/blocks/*/[0-9a-f]*",
    "stack": "stack.zarr/partial-*/blocks.json",
}


def flow_in(folder):
    def hold(name, key, beyond):
        arguments = {"name": name, "key": key, "beyond": beyond}
        return {"apply": {"function": "mine.py:hold", "with": arguments}}

    settings = [f"--set={setting}" for setting in SMALLER.split()]
    assert cli("synth", RECIPE, folder / "bare", "--no-primaries", *settings)[0] == 0
    source = BARE | {"gather": "shot"}
    shots = unecho.open(str(folder / "bare/line3.sgy"), gather="shot", check_keys=False).shot
    steps = [
        "edit_traces",
        hold("edit", "shot", int(shots[5])),
        "srme",
        hold("srme", "shot", int(shots[5])),
        {"sort": {"gather": ["inline", "crossline"], "binning": {"size": [25, 25]}}},
        {"nmo": {"velocity": "bare/velocity.csv"}},
        {"demultiple": {"solver": "least_squares", "min_fold": 4}},
        hold("stack", "inline", 5006),
        "stack",
        {"write": "out/stack.zarr"},
    ]
    flow = {"input": source, "steps": steps, "block_gathers": 9}
    (folder / "mine.py").write_text(HOLDING_FUNCTION)
    (folder / "flow.yaml").write_text(
        yaml.safe_dump(flow | {"cluster": {"workers": 2, "dashboard": False}})
    )
    return folder / "flow.yaml"


def kill_when_saved(flow, progress):
    """Start a run, and kill all its processes once it has saved some blocks of a pass."""
    command = [sys.executable, "-m", "unecho", "run", flow]
    with subprocess.Popen(command, start_new_session=True, stderr=subprocess.PIPE) as driver:
        try:
            deadline = time.monotonic() + 300
            while not list(flow.parent.glob(f"out/.unecho/{progress}")):
                assert driver.poll() is None, driver.stderr.read().decode()
                assert time.monotonic() < deadline
                time.sleep(0.05)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(driver.pid, signal.SIGKILL)


def test_a_run_killed_in_each_pass_resumes_to_the_same_stack(tmp_path):
    flow, here = flow_in(tmp_path), {"cluster.workers": 0}
    undisturbed = unecho.run(flow, overrides=here)
    expected = xr.open_zarr(tmp_path / "out/stack.zarr").load()
    shutil.rmtree(tmp_path / "out")
    for name, progress in PASSES.items():
        flow.with_name(f"hold-{name}").touch()
        kill_when_saved(flow, progress)
        flow.with_name(f"hold-{name}").unlink()
        assert not (tmp_path / "out/stack.zarr").exists()
    record = unecho.run(flow, overrides=here)
    assert "srme" in undisturbed["timings"]["worker_seconds"]
    assert not {"edit_traces", "srme"} & set(record["timings"]["worker_seconds"])
    assert 0 < record["blocks"]["done"] < undisturbed["blocks"]["done"] - 8
    for key in "counts", "notes", "steps", "warnings":
        assert record[key] == undisturbed[key]
    assert expected.amplitude.any()
    xr.testing.assert_equal(xr.open_zarr(tmp_path / "out/stack.zarr").load(), expected)
