import numpy as np
import pytest
import xarray as xr
import yaml

import unecho
from tests.lines import DEMULTIPLE, PICKS, TIME, write_flow
from tests.viewer_support import WHOLE, assert_shows, finished, stage_named, values, write_volume
from unecho.methods import all_steps
from unecho.methods.radon.demultiple import Demultiple
from unecho.runner import points
from unecho.viewer import pausing
from unecho.viewer.parameters import as_text, changed_step, form_of
from unecho.viewer.questions import Question

PLACE, CDP = [22], 23
NMO = {"nmo": {"velocity": "picks.csv"}}


def gather_in(path):
    gather = xr.open_zarr(path).sel(cdp=CDP)
    return gather.amplitude.values[np.isfinite(gather.offset.values)]


def test_a_gather_is_what_the_run_made_of_it(run_flow, open_session):
    session = open_session(run_flow)
    answer = finished(session, "gather", stage=stage_named(session, "demultiple"), place=PLACE)
    assert_shows(answer["pictures"]["removed"], gather_in(run_flow.parent / "out/multiples.zarr"))
    assert answer["pictures"]["after"]["offsets"] == list(range(75, 626, 50))
    assert {moveout for _, moveout in answer["panel"]["cut"]} == {40}

    # The flat primary at 0.3 s lies at no moveout on the panel.
    panel, (left, right) = values(answer["panel"]), answer["panel"]["x"]
    peak = np.abs(panel[:, 75]).argmax()
    assert abs(left + (peak + 0.5) * (right - left) / len(panel)) < 15

    raw = finished(session, "gather", stage=stage_named(session, "nmo"), place=PLACE)
    assert_shows(raw["pictures"]["before"], gather_in(run_flow.parent / "out/raw.zarr"))
    assert "moveout" in raw["faults"]["removed"]


def test_the_semblance_peaks_at_the_true_velocity(run_flow, open_session):
    answer = finished(open_session(run_flow.parent / "line.sgy"), "semblance", place=PLACE)
    spectrum, (left, right) = values(answer["semblance"]), answer["semblance"]["x"]
    for time, velocity in (0.3, 1500), (0.6, 1500), (0.9, 2400):
        peak = spectrum[:, round(time / 0.004)].argmax()
        assert left + (peak + 0.5) * (right - left) / len(spectrum) == pytest.approx(
            velocity, rel=0.04
        )
    assert answer["picks"] == [] and answer["panel"]["axis"] == "Moveout (ms)"


def test_the_yaml_of_the_changes_makes_the_gather_that_was_shown(tmp_path, open_session):
    flow = write_flow(tmp_path, [NMO, {"demultiple": DEMULTIPLE}, {"write": "out/after.zarr"}])
    unecho.run(flow)
    first = gather_in(tmp_path / "out/after.zarr")
    session = open_session(flow)
    stage = stage_named(session, "demultiple")
    owner = session.answer("overview", {})["stages"][stage]["picks_owner"]
    question = {
        "stage": stage,
        "entries": {stage: {"cut_ms": "{0: 150, 900: 20}", "start_ms": "400", "damping": "0,05"}},
        "picks": {owner: [{"location": [CDP], "picks": [[0.3, 1520], [0.9, 2200]]}]},
    }
    shown = finished(session, "gather", place=PLACE, **question)
    assert "Save the picks first" in session.answer("yaml", question)["yaml"]
    assert session.answer("save", question | {"name": "new.csv"}) == {
        "saved": f"{tmp_path}/new.csv"
    }
    steps = yaml.safe_load(session.answer("yaml", question | {"saved_as": "new.csv"})["yaml"])
    assert steps[0] == {"nmo": {"velocity": "new.csv"}}
    assert steps[1]["demultiple"]["cut_ms"] == {0: 150, 900: 20}

    unecho.run(write_flow(tmp_path, [*steps, {"write": "out/again.zarr"}]))
    again = gather_in(tmp_path / "out/again.zarr")
    assert np.abs(again - first).max() > 0.2
    assert_shows(shown["pictures"]["after"], again)
    rows = np.loadtxt(tmp_path / "new.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    assert rows.tolist() == [[1, 0.3, 1500], [1, 0.9, 2400], [23, 0.3, 1520], [23, 0.9, 2200]]


def test_a_gather_flattens_under_the_picks_that_are_being_moved(run_flow, open_session):
    session = open_session(run_flow)

    def moveout(velocity):
        """Of the event at 0.6 s, whose true velocity is 1500."""
        trial = {"location": [CDP], "picks": [[0.6, velocity]]}
        answer = finished(session, "gather", stage=2, place=PLACE, trial=trial)
        return np.ptp(TIME[values(answer["pictures"]["before"])[:, 125:190].argmax(axis=1)])

    assert moveout(1500) == 0
    expected = np.sqrt(0.36 + 625**2 * (1500**-2 - 2000**-2)) - 0.6
    assert moveout(2000) == pytest.approx(expected, abs=0.005)


def test_picks_are_interpolated_until_a_gather_has_its_own(tmp_path, open_session):
    flow = write_flow(tmp_path)
    rows = [
        "cdp,time,velocity,eta",
        "3,0.3,1500,0",
        "3,0.9,2000,0.1",
        "43,0.3,1600,0",
        "43,0.9,2400,0.2",
    ]
    (tmp_path / "picks.csv").write_text("\n".join(rows))
    session = open_session(flow)
    between = finished(session, "semblance", stage=1, place=PLACE)
    assert (between["picks"], between["own"]) == ([[0.3, 1550], [0.9, 2200]], False)
    assert finished(session, "semblance", stage=1, place=[2])["own"]

    changes = [{"location": [CDP], "picks": [[0.9, 2300]]}, {"location": [43], "picks": []}]
    session.answer("save", {"stage": 1, "picks": {0: changes}, "name": "new.csv"})
    saved = np.loadtxt(tmp_path / "new.csv", delimiter=",", skiprows=1, usecols=range(4))
    assert saved.tolist() == [[3, 0.3, 1500, 0], [3, 0.9, 2000, 0.1], [23, 0.9, 2300, 0.15]]


def test_picks_are_never_saved_over_a_file_unasked_or_outside_the_folder(tmp_path, open_session):
    session = open_session(write_flow(tmp_path / "job"))
    finished(session, "grid")
    question = {"picks": {0: [{"location": [CDP], "picks": [[0.5, 1800]]}]}, "name": "picks.csv"}
    assert session.answer("save", question) == {"exists": f"{tmp_path}/job/picks.csv"}
    assert (tmp_path / "job/picks.csv").read_text() == PICKS
    for name in "../out.csv", f"{tmp_path}/out.csv", "flow.yaml", ".csv", "a.csv\n", "":
        refused = session.answer("save", question | {"name": name, "replace": True})
        assert "plain file name" in refused["error"]
    assert [path.name for path in tmp_path.iterdir()] == ["job"]
    assert "saved" in session.answer("save", question | {"replace": True})
    assert "23,0.5,1800" in (tmp_path / "job/picks.csv").read_text()


@pytest.mark.parametrize(
    ("step", "entries", "message"),
    [
        ("demultiple", {"cut_ms": "5000"}, "would remove nothing"),
        ("demultiple", {"solver": "best"}, "unknown choice"),
        ("demultiple", {"cut_ms": "{1: "}, "demultiple.cut_ms"),
        ("demultiple", {"multiples": "other.zarr"}, "cannot be changed"),
        ("nmo", {"velocity": "other.csv"}, "reads only the files"),
        ("nmo", {"velocity": "{path: ../other.csv}"}, "reads only the files"),
        ("nmo", {"velocity": "auto", "picking": "{guide: other.csv}"}, "reads only the files"),
        ("demultiple", {"nmo": "{velocity: other.csv}"}, "reads only the files"),
    ],
)
def test_a_bad_entry_is_refused_in_words(run_flow, open_session, step, entries, message):
    session = open_session(run_flow)
    stage = stage_named(session, step)
    answer = finished(session, "gather", stage=stage, place=PLACE, entries={stage: entries})
    assert message in answer["error"]


@pytest.mark.parametrize("name", ["demultiple", "stack", "edit_traces"])
def test_a_steps_form_gives_back_the_same_step(name):
    step = all_steps()[name]()
    entries = {field["name"]: field["default"] for field in form_of(step, "")}
    assert entries and dict(changed_step(step, entries, "")) == dict(step)


def test_a_runs_choices_are_used_and_new_ones_are_made_in_parts(
    tmp_path, open_session, monkeypatch
):
    monkeypatch.setattr(pausing, "SECONDS", 0)
    monkeypatch.setattr(points, "SLOW_CHOICE_SECONDS", 0)
    automatic = {"demultiple": {"solver": "least_squares", "min_fold": 4}}
    unecho.run(flow := write_flow(tmp_path, [NMO, automatic, {"write": "out/after.zarr"}]))
    session, prepare, prepared = open_session(flow), Demultiple.prepare, []
    monkeypatch.setattr(Demultiple, "prepare", lambda *a: prepared.append(1) or prepare(*a))
    question = {"stage": stage_named(session, "demultiple"), "place": PLACE}
    assert "panel" in finished(session, "gather", **question)

    # The same velocities, as picks of the user's: the gather is done again, and nothing is chosen.
    picks = {0: [{"location": [CDP], "picks": [[0.3, 1500], [0.9, 2400]]}]}
    again = session.answer("gather", question | {"picks": picks, "display": WHOLE})
    assert not prepared and "from before your changes" in again["warnings"][-1]
    assert_shows(again["pictures"]["after"], gather_in(tmp_path / "out/after.zarr"))

    def with_start(text):
        return question | {"entries": {question["stage"]: {"start_ms": text}}}

    kept = sorted((tmp_path / "out/.unecho/kept").iterdir())
    assert "Choosing parameters" in session.answer("gather", with_start("100"))["pending"]
    assert "panel" in finished(session, "gather", **with_start("100"))
    assert "pending" not in session.answer("gather", with_start("200"))
    assert sorted((tmp_path / "out/.unecho/kept").iterdir()) == kept


@pytest.mark.parametrize("cut", [{}, {"cut_ms": 40}, {"cut_ms": {0: 90, 900: 30}}])
@pytest.mark.parametrize("in_3d", [False, True])
def test_a_cut_at_one_gather_leaves_the_others_theirs(tmp_path, open_session, cut, in_3d):
    given = {"solver": "least_squares", "min_fold": 4, "moveout_ms": [-60, 300]} | cut
    volume = {"input": str(write_volume(tmp_path / "volume.sgy"))} if in_3d else {}
    steps = [{"nmo": {"velocity": 9000 if in_3d else "picks.csv", "check_moveout": False}}]
    flow = write_flow(tmp_path, [*steps, {"demultiple": given}, {"write": "a.zarr"}], **volume)
    session, place = open_session(flow), [2, 3] if in_3d else PLACE
    here = {"inline": 103, "crossline": 207} if in_3d else {"cdp": CDP}
    others = finished(session, "gather", stage=2, place=place)["panel"]["other_cuts"]

    def cuts(**entries):
        side = session._trial(Question(stage=2, entries={2: entries})).sides["after"]
        finished(session, "gather", stage=2, place=place, entries={2: entries})
        block = side.point.parent.stream.gathers(np.arange(side.point.survey.counts.size))
        zones = side.point.stage.apply.cut.zones(block)
        return np.array([np.interp(TIME, *np.transpose(zone.low)) for zone in zones])

    moved = np.abs(cuts(by_place=as_text([*others, here | {"cut_ms": 250}])) - cuts()).max(axis=1)
    assert np.flatnonzero(moved > 1e-5).tolist() == [17 if in_3d else 22]
