"""Every kind of file that a run keeps, damaged in every way; and a kill at each change of state."""

import os
import shutil

import pytest

import unecho
from tests.lines import assert_same_outputs, read_outputs, write_flow
from tests.surveys import Double, Mix, add_test_steps, write_shots
from unecho.runner.outputs import publishing
from unecho.runner.task import Job

STEPS = [
    {"edit_traces": {"edits": "out/edits.csv", "search": False, "kill": "kill.csv"}},
    "double",
    "mix",
    {"sort": "cdp"},
    {"write": "out/gathers.zarr"},
    {"write": "out/gathers.sgy"},
    "stack",
    {"write": "out/stack.zarr"},
]
# Each kind of file, and the most blocks that one damaged file of that kind may cost.
FILES = {
    "kept/double-*/blocks/*/[0-9a-f]*": 0,
    "kept/mix-*/blocks/*/[0-9a-f]*": 0,
    "kept/sort-*/blocks/*/[0-9a-f]*": 1,
    "kept/stack-*/blocks/*/[0-9a-f]*": 0,
    "kept/*/blocks/*/index-*": 0,
    "kept/*/choices/*": 0,
    "kept/*/use.json": 0,
    "gathers.zarr/partial-*/data/amplitude/c.*": 1,
    "gathers.zarr/partial-*/data/header/c.*": 1,
    "gathers.zarr/partial-*/data.blocks/*": 1,
    "gathers.zarr/partial-*/blocks.json": 3,
    "gathers.sgy/partial-*/data": 3,
    "gathers.sgy/partial-*/data.seams": 3,
    "gathers.sgy/partial-*/blocks.json": 3,
    "edits.csv/partial-*/data.rows/*": 1,
    "*/table/parts/*": 0,
    "*/table/surveys/[0-9a-f]*": 0,
}


def missing(file, other):
    file.unlink()


def cut_short(file, other):
    os.truncate(file, file.stat().st_size // 2)


def zeroed(file, other):
    content = bytearray(file.read_bytes())
    filled = [place for place, byte in enumerate(content) if byte] or [0]
    start = filled[len(filled) // 2]
    content[start : start + 64] = bytes(len(content[start : start + 64]))
    file.write_bytes(content)


def swapped(file, other):
    shutil.copyfile(other, file)


class Killed(BaseException):
    pass


def outcome(folder, record):
    findings = [record[key] for key in ("counts", "notes", "note_totals")]
    return read_outputs(folder), findings, (folder / "out/edits.csv").read_text()


def assert_same_outcome(found, expected):
    assert_same_outputs(found[0], expected[0])
    assert found[1:] == expected[1:]


@pytest.fixture(scope="module")
def stopped(tmp_path_factory):
    """A flow; what a whole run gives; and its folder as two runs left it, with one block to go.

    The second of those had other samples, and gives files to swap in.
    """
    folder, copies = tmp_path_factory.mktemp("damage"), tmp_path_factory.mktemp("copies")
    (folder / "kill.csv").write_text("shot,channel\n3,2\n9,4\n")
    with pytest.MonkeyPatch.context() as patch:
        add_test_steps(patch)
        patch.setattr(Mix, "expensive", True)
        patch.setattr(os, "fsync", lambda descriptor: None)
        for seed in 1, 0:
            write_shots(folder / "line.sgy", shots=6, channels=6, samples=1500, seed=seed)
            source = {"path": "line.sgy", "gather": "shot"}
            flow = write_flow(folder, STEPS, input=source, block_gathers=5)
            with pytest.MonkeyPatch.context() as stop, pytest.raises(Killed):
                stop.setattr(Job, "__call__", _stopping_at_the_last_block(Job.__call__))
                unecho.run(flow)
            shutil.move(folder / "out", copies / str(seed))
        yield flow, outcome(folder, unecho.run(flow)), copies


def _stopping_at_the_last_block(call):
    def stopping(job, item):
        if len(job.stores) == 3 and item[0] == len(job.tiling) - 1:
            raise Killed
        return call(job, item)

    return stopping


@pytest.mark.parametrize("damage", [missing, cut_short, zeroed, swapped])
@pytest.mark.parametrize("pattern", FILES)
def test_the_same_command_remakes_just_what_was_damaged(stopped, pattern, damage):
    flow, expected, copies = stopped
    shutil.rmtree(flow.parent / "out")
    shutil.copytree(copies / "0", out := flow.parent / "out")
    *others, file = sorted(out.glob(f".unecho/{pattern}"))
    damage(file, others[-1] if others else max((copies / "1").glob(f".unecho/{pattern}")))
    if "/double-" in pattern or "/mix-" in pattern:  # These are read only if the sort's are lost.
        for lost in out.glob(
            ".unecho/kept/sort-*" if "mix" in pattern else ".unecho/kept/[sm][oi]*"
        ):
            shutil.rmtree(lost)
    Double.seen.clear()
    record = unecho.run(flow)
    assert_same_outcome(outcome(flow.parent, record), expected)
    assert len(Double.seen) <= 3 * ("double" in pattern)
    assert record["blocks"]["done"] <= 1 + FILES[pattern] + 3 * (
        "double" in pattern or "mix" in pattern
    )


def test_a_chunk_that_is_lost_during_the_run_stops_it_and_is_made_by_the_next(stopped, monkeypatch):
    flow, expected, _ = stopped
    shutil.rmtree(flow.parent / "out")
    publish = publishing.publish

    def purging(*arguments):
        next(flow.parent.glob("out/.unecho/gathers.zarr/*/data/amplitude/c.*")).unlink()
        publish(*arguments)

    with monkeypatch.context() as patch, pytest.raises(unecho.UnechoError, match="Run again"):
        patch.setattr(publishing, "publish", purging)
        unecho.run(flow)
    record = unecho.run(flow)
    assert record["blocks"]["done"] == 1
    assert_same_outcome(outcome(flow.parent, record), expected)


def test_a_kill_at_each_change_of_state_is_resumed(stopped, monkeypatch):
    """A run changes its state only by renaming and removing. Once killed, it does neither."""
    flow, expected, _ = stopped
    seen, dead = set(), []

    def dying(function):
        def call(*paths, **keys):
            path = str(paths[-1]).removeprefix(str(flow.parent))
            kind = function.__name__, "".join(c for c in path if c not in "0123456789abcdef")
            is_lock = "lease" in path or "/lock" in path
            if not is_lock and (dead or kind not in seen):
                dead.append(kind)
                seen.add(dead[0])
                raise Killed
            return function(*paths, **keys)

        return call

    shutil.rmtree(flow.parent / "out")
    while True:
        dead.clear()
        with monkeypatch.context() as patch:
            for module, name in (os, "rename"), (os, "replace"), (shutil, "rmtree"):
                patch.setattr(module, name, dying(getattr(module, name)))
            try:
                record = unecho.run(flow)
                break
            except Killed:
                for name, samples in read_outputs(flow.parent).items():
                    assert (samples == expected[0][name]).all()
    assert len(seen) > 30
    assert_same_outcome(outcome(flow.parent, record), expected)
