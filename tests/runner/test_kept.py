"""Results kept from run to run: what is reused, what is made again, and the budget."""

import json
import pickle

import numpy as np
import pytest
import xarray as xr

import unecho
from tests.geometry import towed
from tests.lines import DEMULTIPLE, write_flow
from tests.support import cli
from tests.surveys import Double, Mix, add_test_steps
from unecho.core.errors import warn
from unecho.core.hashing import mixed, value_digest
from unecho.core.tiling import Tiling
from unecho.formats.sorting.file_map import FileMap
from unecho.runner import choices

SHOTS = {"path": "line.sgy", "gather": "shot"}
AFTER_SORT = [
    {"nmo": {"velocity": "picks.csv", "check_moveout": False}},
    {"demultiple": DEMULTIPLE},
    "stack",
]
STEPS = ["double", "mix", {"sort": "cdp"}, *AFTER_SORT, {"write": "out/stack.zarr"}]


@pytest.fixture
def prepared(monkeypatch):
    """An entry for each time that `mix`, which stands for srme, chooses its parameters."""
    add_test_steps(monkeypatch)
    calls, prepare = [], Mix.prepare

    def counting(step, stream):
        calls.append(step)
        warn("mix has a doubt.")
        return prepare(step, stream)

    monkeypatch.setattr(Mix, "prepare", counting)
    monkeypatch.setattr(Mix, "expensive", True)
    return calls


def ran(record):
    return set(record["timings"]["worker_seconds"]) - {"read", "write"}


def result(folder):
    return xr.open_zarr(folder / "out/stack.zarr").load()


def kept(flow):
    listed = json.loads(cli("kept", flow, "--json")[1])
    return {point["step"]: point["size"] for point in listed["points"] if point["size"] > 20_000}


def test_a_changed_cut_repeats_nothing_before_it_and_gives_what_a_fresh_run_does(
    tmp_path, prepared
):
    flow, change = write_flow(tmp_path, STEPS, input=SHOTS), {"demultiple.cut_ms": 90}
    assert ran(unecho.run(flow)) == {"double", "mix", "nmo", "demultiple", "stack"}
    plan = unecho.run(flow, overrides=change, dry_run=True)["plan"]
    assert [(e["step"], e["gathers"]) for e in plan["reused"]] == [
        ("double", 12), ("mix", 12), ("sort", 12),
    ]  # fmt: skip
    assert [entry["step"] for entry in plan["stored"]] == ["stack"]
    again, found = unecho.run(flow, overrides=change), result(tmp_path)
    assert ran(again) == {"nmo", "demultiple", "stack"} and len(prepared) == 1
    assert again["blocks"]["done"] == plan["blocks_to_make"]
    fresh = unecho.run(flow, overrides=change, force=True)
    assert "double" in ran(fresh) and len(prepared) == 2
    xr.testing.assert_identical(found, result(tmp_path))
    for key in "counts", "notes", "note_totals", "steps", "warnings":
        assert again[key] == fresh[key]
    assert ran(unecho.run(flow, overrides={"sort.gather": "shot", "steps.3": "double"})) >= {
        "double"
    }
    assert len(prepared) == 2


def test_a_change_of_input_code_or_a_file_that_a_step_reads_is_noticed(
    tmp_path, prepared, monkeypatch
):
    flow = write_flow(tmp_path, STEPS, input=SHOTS)
    unecho.run(flow)
    (tmp_path / "picks.csv").write_text("time,velocity\n1,2000\n")
    assert ran(unecho.run(flow)) == {"nmo", "demultiple", "stack"}
    (tmp_path / "out/stack.zarr/zarr.json").unlink()
    assert ran(unecho.run(flow)) == set()
    with open(tmp_path / "line.sgy", "r+b") as file:
        file.seek(-4, 2)
        file.write(b"\x3f\x80\0\0")
    assert "double" in ran(unecho.run(flow))
    monkeypatch.setattr("unecho.runner.gather_keys.program_digest", lambda: "other")
    assert "double" in ran(unecho.run(flow, overrides={"demultiple.cut_ms": 90}))
    assert len(list(tmp_path.glob("out/.unecho/kept/mix-*/blocks/*/*"))) == 2 + 1  # And an index.


def test_a_new_sail_line_redoes_only_what_it_reaches_and_moves_no_bin(tmp_path, prepared):
    table = towed.sail(lines=4, guns=1, shots=8, feather=1)
    sort = {"sort": {"gather": ["inline", "crossline"], "binning": {"size": [12.5, 50]}}}
    steps = ["double", "mix", sort, "double", "stack", {"write": "out/stack.zarr"}]
    flow = write_flow(
        tmp_path, steps, input={"path": "sail*.sgy", "gather": "shot"}, block_gathers=4
    )
    for line in 1, 2, 3:
        towed.write(tmp_path / f"sail{line}.sgy", table, table["line"] == line)
    unecho.run(flow)
    three = result(tmp_path)
    towed.write(tmp_path / "sail4.sgy", table, table["line"] == 4)
    Double.seen.clear()
    nightly, four = unecho.run(flow), result(tmp_path)
    # `double` tells the shots that it sees, and after the sort the inline of each bin.
    assert [key for key in Double.seen if key < 4000] == list(range(3101, 3109))
    assert sum(key > 4000 for key in Double.seen) < 0.6 * four.fold.size
    for name in "cdp_x", "cdp_y":
        np.testing.assert_array_equal(
            four[name].sel(inline=three.inline, crossline=three.crossline), three[name]
        )
    fresh = unecho.run(flow, force=True)
    xr.testing.assert_identical(four, result(tmp_path))
    assert (nightly["counts"], nightly["note_totals"]) == (fresh["counts"], fresh["note_totals"])


def test_a_later_select_limits_what_is_computed(tmp_path, prepared):
    steps = ["double", "mix", {"select": {"shot": [5, 6]}}, {"write": "out/stack.zarr"}]
    flow = write_flow(tmp_path, steps, input=SHOTS)
    status, _, log = cli("run", flow)
    assert status == 0 and "2 of 12 gathers" in log
    assert sorted(Double.seen) == list(range(3, 9))
    selected = result(tmp_path)
    unecho.run(flow, overrides={"select.shot": [1, 12]})
    assert sorted(Double.seen) == list(range(1, 13))
    xr.testing.assert_equal(result(tmp_path).sel(shot=[5, 6]), selected)
    record = unecho.run(flow, overrides={"select.shot": [8, 8]})
    assert ran(record) == {"select"} and record["counts"]["doubled"]


def test_the_budget_drops_the_earliest_points_first_and_a_command_clears_them(tmp_path, prepared):
    flow = write_flow(tmp_path, STEPS, input=SHOTS)
    unecho.run(flow)
    sizes = kept(flow)
    assert list(sizes) == ["double", "mix", "sort", "stack"]
    budget = sum(sizes.values()) - sizes["double"] // 2
    unecho.run(flow, overrides={"keep": budget, "stack.offset_range": [0, 500]})
    assert "double" not in kept(flow) and "sort" in kept(flow)
    assert "sort " in cli("kept", tmp_path / "out")[1]
    assert "removed from" in cli("kept", flow, "--clear")[1]
    assert "Nothing is kept" in cli("kept", flow)[1] and result(tmp_path).amplitude.any()
    unecho.run(flow, overrides={"keep": 0})
    assert not list(tmp_path.glob("out/.unecho/kept/*"))
    keep = {"budget": "1 GB", "folder": "elsewhere", "after": ["demultiple"]}
    unecho.run(flow, overrides={"keep": keep}, force=True)
    assert ran(unecho.run(flow, overrides={"keep": keep, "stack.offset_range": [0, 400]})) == {
        "stack"
    }
    assert list(tmp_path.glob("elsewhere/demultiple-*"))
    for bad, words in ("lots", "such as '4 GB'"), (-1, "keep"), ({"after": ["srme"]}, "srme"):
        with pytest.raises(unecho.InputError, match=words):
            unecho.run(flow, overrides={"keep": bad})


def test_a_choice_that_another_user_left_is_never_loaded(tmp_path, monkeypatch):
    path = str(tmp_path / "choice")
    choices.save_choice(path, 7, choices.Choice([1, 2]))
    assert choices.load_choice(path, lambda: 7).value == [1, 2]
    assert choices.load_choice(path, lambda: 8) is None
    monkeypatch.setattr(choices, "_secret", lambda: b"another user's")
    assert choices.load_choice(path, lambda: 7) is None


def test_a_digest_follows_content_and_not_identity():
    array = np.arange(6.0)
    value = {"a": array, "b": array, "names": frozenset("abc"), "step": Mix()}
    copy = pickle.loads(pickle.dumps(value | {"b": array.copy()}))
    assert value_digest(value) == value_digest(copy)
    others = [array.reshape(2, 3), array.astype("f4"), array + 1e-15, list(array), (1, 2), [1, 2]]
    others += [((1,), 2), (1, (2,)), "1", 1, 1.0, None, np.sin, np.cos, lambda: 1, lambda x=2: x]
    assert len({value_digest(one) for one in [array, *others]}) == 1 + len(others)


@pytest.mark.parametrize("unbroken", [False, True])
def test_files_are_found_again_on_a_grid_that_has_grown(unbroken):
    rng = np.random.default_rng(unbroken)
    for _ in range(50):
        shape = tuple(rng.integers(1, 7, 2))
        old, tiling = mixed(np.arange(np.prod(shape))), Tiling.of(shape, rng.integers(1, 15))
        before = FileMap.empty().planned(old, tiling, rng.random(len(old)) < 0.8, unbroken)
        written = before.names[rng.random(len(before.names)) < 0.8]
        margins, changed = rng.integers(0, 2, (2, 2)), rng.integers(len(old))
        new = np.pad(np.where(old == old[changed], 0, old).reshape(shape), margins).ravel()
        new[new == 0] = mixed(np.flatnonzero(new == 0) + 1000)
        after = FileMap.found(new, [before.index(old)] * 2, written, unbroken)
        expected = {}
        for file, name in enumerate(before.names):
            at = np.flatnonzero(np.isin(new, old[before.positions(file)]))
            whole = len(at) == len(before.positions(file))
            if name in written and whole and not (unbroken and np.ptp(at) >= len(at)):
                expected[name] = at.tolist()
        assert {n: after.positions(f).tolist() for f, n in enumerate(after.names)} == expected
        for file in range(len(after.names)):
            files, rows = after.locate(after.positions(file))
            assert (files == file).all() and rows.tolist() == list(range(len(rows)))
