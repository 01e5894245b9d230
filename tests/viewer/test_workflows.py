"""Workflows that sort, select, transform, warn or run the user's own code."""

import shutil
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, write_flow
from tests.support import cli
from tests.viewer_support import assert_shows, finished, stage_named, values
from unecho.core.stream import Note, Result, as_result
from unecho.methods.stacking.stack import Stack
from unecho.runner import plan
from unecho.viewer import flow as viewed

NMO = {"nmo": {"velocity": "picks.csv"}}
BANDPASS = {"bandpass": {"frequencies": [3, 7, 30, 40]}}
SHOTS = {"path": "line.sgy", "gather": "shot"}
END = ["stack", {"write": "out/stack.zarr"}]
CODE = """
from pathlib import Path
Path(__file__).with_name("imported").touch()

def double(gather):
    return 2 * gather
"""


def test_the_users_code_is_not_imported_unasked(tmp_path, open_session):
    flow = write_flow(tmp_path, [NMO, {"apply": {"function": "mine.py:double"}}, *END])
    (tmp_path / "mine.py").write_text(CODE)
    session = open_session(flow)
    stage = stage_named(session, "apply")
    assert "--run-code" in finished(session, "grid", stage=stage)["error"]
    assert finished(session, "section", stage=stage_named(session, "nmo"))["pictures"]
    assert not (tmp_path / "imported").exists()

    session = open_session(flow, run_code=True)
    pictures = finished(session, "gather", stage=stage, place=[22])["pictures"]
    assert_shows(pictures["removed"], -np.round(values(pictures["before"]), 9))
    entries = {stage: {"function": "os:getcwd"}}
    assert "cannot be changed" in finished(session, "grid", entries=entries)["error"]


@pytest.mark.parametrize("most_stored", [0, 10**9])
def test_each_side_of_a_sort_is_shown_in_its_own_order(
    tmp_path, open_session, monkeypatch, most_stored
):
    monkeypatch.setattr(plan, "MOST_STORED_BYTES", most_stored)
    flow = write_flow(tmp_path, [BANDPASS, {"sort": "cdp"}, NMO, *END], input=SHOTS)
    session = open_session(flow)
    assert finished(session, "grid", stage=stage_named(session, "bandpass"))["keys"] == ["shot"]
    assert finished(session, "section", stage=stage_named(session, "bandpass"))["kind"] == "near"
    shown = finished(session, "section", stage=stage_named(session, "nmo"))
    unecho.run(flow)
    assert_shows(
        shown["pictures"]["after"], xr.open_zarr(tmp_path / "out/stack.zarr").amplitude.values
    )


def test_after_a_costly_sort_only_what_is_stored_is_shown(tmp_path, open_session, monkeypatch):
    monkeypatch.setattr(viewed, "_MOST_SORTED_BYTES", 0)
    steps = [{"sort": "cdp"}, NMO, {"demultiple": DEMULTIPLE}, {"write": "out/gathers.sgy"}, *END]
    unecho.run(flow := write_flow(tmp_path, steps, input=SHOTS))
    assert len(finished(open_session(flow), "gather", stage=3, place=[22])["pictures"]) == 3
    shutil.rmtree(tmp_path / "out/.unecho/kept")
    session = open_session(flow)
    stage = stage_named(session, "demultiple")
    for answer in (
        finished(session, "section", stage=stage),
        finished(session, "gather", stage=stage, place=[22]),
    ):
        assert list(answer["pictures"]) == ["after"]
        assert "write: sorted.zarr" in answer["faults"]["before"]
    assert finished(session, "semblance", stage=stage, place=[22], side="before")["side"] == "after"


def test_a_selection_is_compared_with_the_same_gathers(tmp_path, open_session):
    session = open_session(
        write_flow(tmp_path, [NMO, {"select": {"cdp": [11, 30], "every": 2}}, *END])
    )
    stage = stage_named(session, "select")
    assert finished(session, "grid", stage=stage)["labels"] == [list(range(11, 30, 2))]
    pictures = finished(session, "section", stage=stage)["pictures"]
    assert pictures["before"]["pixels"] == pictures["after"]["pixels"]


def test_transforms_are_passed_over(tmp_path, open_session):
    radon = {"radon": {"solver": "least_squares", "moveout_ms": [-60, 300]}}
    spectra = {"branch": ["semblance", {"write": "out/spectra.zarr"}]}
    session = open_session(write_flow(tmp_path, [spectra, NMO, radon, "inverse_radon", *END]))
    assert [one.name for one in session.comparisons] == [
        "input",
        "nmo",
        "inverse_radon",
        "all steps",
    ]
    assert finished(session, "gather", stage=2, place=[22])["removed_share"] < 0.2


def test_the_runs_warnings_are_listed_by_place(tmp_path, open_session, monkeypatch):
    prepare = Stack.prepare

    def warning(apply, block):
        cdps = enumerate(block.keys["cdp"])
        notes = [Note(n, "Look here.", f"{c} dB", True, c) for n, c in cdps if 10 <= c <= 14]
        return Result(as_result(apply(block)).block, notes=[*notes, Note(0, "Fine.")])

    def prepare_to_warn(step, stream):
        stage = prepare(step, stream)
        return replace(stage, apply=partial(warning, stage.apply))

    monkeypatch.setattr(Stack, "prepare", prepare_to_warn)
    unecho.run(flow := write_flow(tmp_path, [NMO, *END]))
    overview = open_session(flow).answer("overview", {})
    [finding] = overview["findings"]
    assert finding["runs"] == [[10, 14]] and finding["message"] == "Look here."
    assert finding["stretches"] == [{"name": "CDP 10 to 14", "at": [14]}]
    assert list(finding["details"]) == ["14", "13", "12", "11", "10"]
    assert overview["warnings"] == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.sgy"], "no such file"),
        (["line.sgy", "--set", "demultiple.cut_ms=3"], "only input keys"),
        (["line.sgy", "--velocity", "missing.csv"], "missing.csv"),
        (["picks.csv"], "picks.csv"),
        (["flow.yaml", "--set", "demultiple.cut=3"], "cut_ms"),
    ],
)
def test_the_command_refuses_what_it_cannot_show(run_flow, monkeypatch, arguments, message):
    monkeypatch.chdir(run_flow.parent)
    status, out, err = cli("view", *arguments)
    assert (status, out) == (2, "") and message in err
