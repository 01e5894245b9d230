import os
import shutil
from pathlib import Path

import pytest
import segyio
import yaml

import unecho
from tests.support import cli
from unecho.formats.document import load_document
from unecho.runner.workflow import parse_workflow

ROOT = Path(__file__).parents[2]
MARINE = ["edit_traces", "remove_swell", "srme", "sort", "nmo", "demultiple", "stack"]


@pytest.fixture(scope="module")
def line(tmp_path_factory):
    path = tmp_path_factory.mktemp("line") / "line.sgy"
    small = ("shots.count=20", "shots.offsets.count=24", "recording.samples=400")
    cli("synth", ROOT / "datasets/raw_marine.yaml", path, *(f"--set={s}" for s in small))
    return path


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def init(*arguments, output="flow.yaml"):
    """The workflow, which must be valid, and the names of its steps but `write`."""
    status, _, message = cli("init", *arguments, "--output", output)
    assert status == 0, message
    parse_workflow(load_document(os.path.abspath(output), "workflow file"))
    flow = yaml.safe_load(Path(output).read_text())
    names = [step if isinstance(step, str) else next(iter(step)) for step in flow["steps"]]
    return flow, [name for name in names if name != "write"]


def made_of(line, *steps, path="made.sgy"):
    steps = [*steps, {"write": path}]
    given = {"path": str(line), "gather": "cdp"}
    unecho.run({"input": given, "steps": steps, "cluster": {"workers": 0}})
    return path


@pytest.mark.parametrize("path", ["made.sgy", "made.zarr"])
def test_whole_shots_get_srme_although_they_are_stored_by_cdp(line, path):
    flow, steps = init(made_of(line, path=path))
    assert steps == MARINE and flow["input"] == {"path": path, "gather": "shot"}


def test_a_few_cdps_get_radon_alone(line):
    _, steps = init(made_of(line, {"select": {"cdp": [25, 32]}}))
    assert steps == ["edit_traces", "remove_swell", "nmo", "demultiple", "stack"]
    assert "needs whole shot gathers" in Path("flow.yaml").read_text()


def test_corrected_gathers_and_stacks_are_not_corrected_again(line):
    nmo = {"nmo": {"velocity": str(line.with_name("line_velocity.csv"))}}
    assert init(made_of(line, nmo, path="flat.su"))[1] == ["demultiple", "stack"]  # no history
    assert init(made_of(line, nmo, "stack"), output="stack.yaml")[1] == []


def test_raw_land_gathers_get_nmo_although_they_are_nearly_flat():
    spread = "shots={count: 16, spacing: 20, offsets: {first: -1190, spacing: 20, count: 120}}"
    cli("synth", ROOT / "datasets/land_shots.yaml", "land.sgy", "--set", spread, "--no-primaries")
    assert init("land.sgy")[1] == ["edit_traces", "sort", "nmo", "stack"]


def test_shots_without_cdp_numbers_are_binned(line):
    with segyio.open(shutil.copy(line, "raw.sgy"), "r+", ignore_geometry=True) as file:
        for header in file.header:
            header[segyio.TraceField.CDP] = 0
    flow, steps = init("raw.sgy")
    assert steps == MARINE
    sort = flow["steps"][3]["sort"]
    assert (sort["gather"], sort["binning"]["size"], sort["binning"]["azimuth"]) == (
        "cdp",
        12.5,
        90,
    )


@pytest.mark.parametrize(
    "name", ["a: b #c.sgy", "x\nsteps: [apply]\u2028.sgy", "~\"'[*].sgy", "null", "1e3", "é𝄞.sgy"]
)
def test_a_name_stays_a_name(line, name):
    # The cut draws a warning that holds the name, and that goes into a comment.
    Path(name).write_bytes(line.read_bytes()[: 3600 + 5 * 1840 + 100])
    flow, _ = init(f"./{name}")
    assert os.path.samefile(flow["input"]["path"], name) and flow["input"]["salvage"]
    assert list(flow) == ["input", "steps", "report"]


def test_paths_lead_from_the_workflow_and_settings_are_kept(line):
    shutil.copy(line, "line.sgy")
    shutil.copy(line.with_name("line_velocity.csv"), "v.csv")
    flow, _ = init("line.sgy", "--velocity=v.csv", "--set=keys.shot=17", output="a/flow.yaml")
    assert flow["input"] == {"path": "../line.sgy", "keys": {"shot": 17}, "gather": "shot"}
    assert {"nmo": {"velocity": "../v.csv"}} in flow["steps"]


def test_no_file_is_replaced(line):
    Path("flow.yaml").write_text("mine")
    status, _, message = cli("init", line)
    assert status == 2 and "--output" in message and Path("flow.yaml").read_text() == "mine"


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("gom_cdp_nmo.su", ["demultiple", "stack"]),
        ("cdp700.su", ["edit_traces", "nmo", "stack"]),
        ("viking_small.segy", MARINE[:3]),
        ("oz30.sgy", [step for step in MARINE if step != "sort"]),
        ("ozdata.10.su", ["edit_traces"]),
    ],
)
def test_field_files(shared, name, expected):
    assert init(shared / "data/field" / name)[1] == expected
