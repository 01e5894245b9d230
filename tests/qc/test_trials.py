import json

import numpy as np
import pytest
import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, write_flow
from tests.support import cli
from tests.surveys import Double, add_test_steps
from unecho.runner import plan


@pytest.fixture(scope="module")
def flow(tmp_path_factory):
    return write_flow(tmp_path_factory.mktemp("trials"))


def test_each_column_is_what_that_value_gives(flow, figures):
    status, _, message = cli("test", flow, "demultiple.cut_ms=-20,120", "--at", "23")
    assert status == 0 and (flow.parent / "flow_test.png").exists()
    assert not (flow.parent / "out").exists()
    flat = unecho.open(flow.parent / "line.sgy").unecho.nmo(flow.parent / "picks.csv")
    before = flat.unecho.gather(cdp=23).values
    top, bottom = np.reshape(figures[0].axes, (2, 3))
    gain = np.abs(top[0].images[0].get_array().T).sum(0) / (np.abs(before).sum(0) + 1e-30)
    for column, cut in enumerate([-20, 120], 1):
        result = flat.sel(cdp=[23]).unecho.demultiple(**DEMULTIPLE | {"cut_ms": cut})
        after = result.unecho.gather().values
        assert top[column].get_title() == f"cut_ms: {cut}"
        for ax, expected in (top[column], after), (bottom[column], before - after):
            np.testing.assert_allclose(ax.images[0].get_array().T, expected * gain, atol=1e-4)
        assert f"cut_ms={cut} removes {result.removed_energy.values[0]:.1%}" in message


@pytest.mark.parametrize(
    ("trial", "pictures"),
    [
        ("demultiple.moveout_ms=[-60,200],[-60,300]", 5),
        ("nmo.velocity=[1500,2000,2400]", 4),
        ("demultiple.moveout_ms=[-60,200]", 3),
        ("nmo.velocity=1500", 2),
    ],
)
def test_lists_are_values_too_and_nmo_removes_nothing(flow, figures, trial, pictures):
    assert cli("test", flow, trial)[0] == 0
    assert sum(len(ax.images) for ax in figures[0].axes) == pictures


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["demultiple.cutms=1,2"], "'cut_ms'"),
        (["demultiple.cut_ms=1,2,3,4,5,6,7,8,9"], "from 1 to 8"),
        (["demultiple.cut_ms"], "give a parameter and its values"),
        (["block_gathers=1,2"], "change no step"),
        (["demultiple.cut_ms=60,80", "--at", "99"], "nearest is 46"),
        (["demultiple.cut_ms=60,80", "--at", "3/4"], "as cdp"),
        (["demultiple.cut_ms=60,80", "a.jpg"], ".png"),
        (["demultiple.cut_ms=60,80", "--stack", "--at", "23"], "Use one"),
        (["demultiple.cut_ms=60,80", "--stack", "--along", "10-20"], "as cdp=100:300"),
        (["demultiple.cut_ms=60,80", "--stack", "--along", "cdp=90:99"], "there is no CDP"),
    ],
)
def test_a_bad_test_names_the_cure(flow, arguments, words):
    status, _, message = cli("test", flow, *arguments)
    assert status == 2 and words in message


@pytest.mark.parametrize("stored_bytes", [0, 10**9])
def test_stacks_are_those_of_runs_and_repeat_nothing_before_the_step(
    tmp_path, figures, monkeypatch, stored_bytes
):
    add_test_steps(monkeypatch)
    monkeypatch.setattr(plan, "MOST_STORED_BYTES", stored_bytes)
    steps = [
        "double",
        {"gain": {"time_power": 1}},
        {"sort": "cdp"},
        {"nmo": {"velocity": 2000}},
        "stack",
    ]
    source = {"path": "line.sgy", "gather": "shot"}
    flow = write_flow(tmp_path, [*steps, {"write": "out/a.zarr"}], input=source)
    trial = ("test", flow, "gain.time_power=0.5,2", "--stack", "--along", "cdp=8:15")
    status, _, message = cli(*trial)
    assert status == 0 and len(Double.seen) == len(set(Double.seen))
    assert (len(Double.seen) == 12) == bool(stored_bytes)
    Double.seen.clear()
    assert cli(*trial)[0] == 0 and not Double.seen

    listed = json.loads((tmp_path / "flow_test.trials/trials.json").read_text())["values"]
    stacks = []
    for power, value in zip((0.5, 2), listed, strict=True):
        unecho.run(flow, overrides={"gain.time_power": power})
        stacks.append(xr.open_zarr(tmp_path / "out/a.zarr").amplitude.sel(cdp=slice(8, 15)).values)
        kept = xr.open_zarr(tmp_path / "flow_test.trials" / value["path"]).amplitude
        np.testing.assert_allclose(kept, stacks[-1], atol=1e-6)
    share = np.square(stacks[1] - stacks[0]).sum() / np.square(stacks[0]).sum()
    assert f"=2 differs from 0.5 by {share:.1%}" in message
    first, second, difference = (ax.images[0].get_array() for ax in figures[0].axes if ax.images)
    np.testing.assert_allclose(difference, second - first, atol=1e-4 * np.abs(first).max())
