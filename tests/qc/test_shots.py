"""The report by sail line, cable and shot."""

from dataclasses import replace

import numpy as np
import pytest

import unecho
from tests.geometry.towed import opened, sail, write
from tests.support import through
from unecho.core.stream import Stage
from unecho.core.survey import Variable
from unecho.qc import chapters, shot_chapters
from unecho.qc.figures import stage_frames
from unecho.qc.flow_point import FlowPoint
from unecho.qc.shot_summary import ShotSummary
from unecho.qc.subject import Chapter, Subject

TABLE = sail(lines=2, shots=10, channels=16)


@pytest.fixture
def shots(tmp_path):
    return opened([write(tmp_path / "a.sgy", TABLE)], tmp_path, gather="shot")


def test_feathering_is_the_angle_from_the_line_to_the_cable(shots):
    outline = Subject([], source=shots).outline
    cable = np.diff(TABLE["receiver"].reshape(20, 2, 16)[..., [0, -1]]).sum(axis=(1, 2))
    expected = (90 - np.angle(cable, deg=True) - 35 + 90) % 180 - 90
    np.testing.assert_allclose(outline.feathering, expected, atol=0.6)
    assert np.abs(expected).max() > 3 and outline.counts() == "2 sail lines, 2 cables and 2 guns"


def test_a_run_maps_its_kills_and_statics(tmp_path, figures, monkeypatch):
    title = "Shots and cables"
    monkeypatch.setattr(chapters, "_CHAPTERS", {title: chapters._CHAPTERS[title]})
    kill = {"edit_traces": {"kill": [{"shot": 1103, "channel": "17-20"}], "search": False}}
    steps = [kill, {"static": {"shift_ms": -4}}, {"write": str(tmp_path / "a.zarr")}]
    given = {"path": write(tmp_path / "a.sgy", TABLE), "gather": "shot"}
    page = tmp_path / "a.html"
    unecho.run({"input": given, "steps": steps, "report": str(page), "cluster": {"workers": 0}})
    dead, static = (f.axes[0].images[0].get_array() for f in figures if f.axes[0].images)
    assert np.argwhere(dead).tolist() == [[row, 12] for row in range(16, 20)]
    assert static.min() == static.max() == -4
    assert "at shot 1103 on cable 2" in page.read_text()


def test_any_measure_that_a_step_adds_is_drawn(shots, figures):
    def measure(block):
        return replace(block, extra={**block.extra, "srme_left": block.offset / 100})

    extra = {**shots.survey.extra, "srme_left": Variable(("trace",), "dB")}
    summaries = through(
        shots.then(Stage(replace(shots.survey, extra=extra), measure)), ShotSummary()
    )
    subject = Subject([FlowPoint(shots, None)], shots=summaries)
    shot_chapters.shots_and_cables(subject, chapter := Chapter(""))
    [picture] = chapter.pictures
    assert picture.caption.startswith("SRME left (dB)") and len(picture.frames) == 3
    offset, drawn = figures[1].axes[0].lines[0].get_data()
    np.testing.assert_allclose(drawn, offset / 100)


def test_a_step_that_removed_nothing_is_not_said_to_have():
    data = np.ones((3, 4))
    labels = list(stage_frames([data, data, data / 2], ["srme", "demultiple"]))
    assert labels[3:] == ["Nothing removed by srme", "Removed by demultiple"]
