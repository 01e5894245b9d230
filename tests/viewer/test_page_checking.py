"""Checking a survey in headless Chromium: stages, warnings, links, trials, 3-D shots, spectra."""

import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import segyio
import xarray as xr
import yaml

import unecho
from tests.geometry import towed
from tests.lines import DEMULTIPLE, TIME, write_flow, write_line
from tests.support import cli
from tests.viewer_support import drawn, labels, title, write_volume
from unecho.core.stream import Note, Result, as_result
from unecho.core.survey import Variable
from unecho.methods import all_steps

NMO = {"nmo": {"velocity": "picks.csv"}}
BANDPASS = {"bandpass": {"frequencies": [3, 7, 30, 40]}}
END = ["stack", {"write": "out/stack.zarr"}]
SHOTS = {"path": "line.sgy", "gather": "shot"}
RIGHT = "\ue014"
HOLD_ANSWERS = """(window.held = { fetch, topics: ["semblance"] },
window.fetch = async (topic, more) => {
  const answer = await held.fetch.call(window, topic, more);
  if (held.topics.includes(topic)) await new Promise((go) => (held[topic] = go));
  held[topic] = null;
  return answer;
}, 0)"""


@pytest.fixture(scope="module")
def sorted_flow(tmp_path_factory):
    """12 shots and 46 CDPs, run."""
    steps = [BANDPASS, {"sort": "cdp"}, NMO, {"demultiple": DEMULTIPLE}, *END]
    unecho.run(flow := write_flow(tmp_path_factory.mktemp("sorted"), steps, input=SHOTS))
    return flow


def go(browser, stage):
    browser.choose("#stage", stage)
    browser.rest()


def source(browser, name):
    """The columns that a part of a plot draws."""
    browser.rest()
    return browser.value(f"Bokeh.documents[0].get_model_by_name('{name}').data")


def reload(browser):
    browser.rest()
    browser.driver.refresh()
    browser.wait_for("plots.section.picture && plots.semblance.picture")
    browser.rest()


def after_step(monkeypatch, name, change, **extra):
    """Pass a step's blocks through a function, which may add the `extra` variables."""
    step = all_steps()[name]
    prepare = step.prepare

    def changed(self, stream):
        stage = prepare(self, stream)
        survey = replace(stage.survey, extra={**stage.survey.extra, **extra})
        return replace(stage, survey=survey, apply=partial(_then, stage.apply, change))

    monkeypatch.setattr(step, "prepare", changed)


def _then(apply, change, block):
    return change(as_result(apply(block)).block)


def warning_of(is_bad):
    """The gathers with the least labels are the worst."""

    def warn(block):
        last = list(block.keys.values())[-1]
        bad = np.flatnonzero(is_bad(**block.keys))
        return Result(block, notes=[Note(n, "Look here.", "", True, -last[n]) for n in bad])

    return warn


def test_every_stage_shows_its_whole_line_and_a_zoom_says_that_it_is_one(page, sorted_flow):
    browser, axis = page(sorted_flow), "plots.section.model.below[0].axis_label"
    for stage, count in ("bandpass", 12), ("sort", 46), ("nmo", 46), ("input", 12):
        go(browser, stage)
        assert len(drawn(browser, "section")) == count and "zoom" not in browser.value(axis)
        for plot in "section", "after":
            shown = browser.value(f"[plots.{plot}.range('x').start, plots.{plot}.range('x').end]")
            assert shown == browser.value(f"plots.{plot}.picture.x")
    browser.drag("section", (3, 0.2), (7, 0.7))
    assert len(drawn(browser, "section")) == 5 and "from 1 to 12" in browser.value(axis)
    go(browser, "nmo")
    assert len(drawn(browser, "section")) == 46
    go(browser, "bandpass")
    assert browser.value("plots.section.picture.x") == [2.5, 7.5]


def test_the_place_and_the_side_follow_through_a_sort_and_back(page, sorted_flow):
    browser = page(sorted_flow)
    browser.enter("#place input", "40")
    browser.press("3")
    seen = drawn(browser, "section")
    for _ in range(3):
        browser.press("[")
        browser.rest()
    assert labels(browser) == [9]  # Its first channel is at CDP 40.
    browser.press(*"]]]")
    assert np.array_equal(drawn(browser, "section"), seen) and labels(browser) == [40]
    assert title(browser, "section").startswith("Removed")
    go(browser, "bandpass")
    browser.enter("#place input", "3")
    go(browser, "demultiple")
    assert labels(browser) == [28]


def test_titles_say_whether_their_pictures_have_had_nmo(page, sorted_flow):
    browser = page(sorted_flow)
    browser.press("1")
    go(browser, "nmo")
    assert title(browser, "section") == "Before stack, without NMO"
    assert title(browser, "before") == "Before without NMO"
    unflattened = drawn(browser, "section")
    browser.press("2")
    assert title(browser, "section") == "After stack, with NMO"
    after = drawn(browser, "section")
    assert np.abs(after[22]).max() > 1.3 * np.abs(unflattened[22]).max()
    browser.press("3")
    assert "differ in their moveout" in browser.element("#section > .plot .message").text
    browser.element("#flatten").click()
    assert title(browser, "before") == "Before NMO applied for display"

    go(browser, "all steps after the sort")
    browser.press("1")
    assert title(browser, "section") == "Before stack, NMO applied for display"
    browser.choose("#kind", "Near trace")
    assert title(browser, "section") == "Before near trace, NMO applied for display"

    go(browser, "demultiple")
    browser.press("2")
    browser.enter("#parameter-cut_ms", "90")
    assert title(browser, "section").endswith("without your changes")
    assert title(browser, "after") == "After with NMO, with your changes"
    assert title(browser, "before") == "Before with NMO"
    # No picture of the last stage stands under the name of the next, even while that is read.
    gone = "['section', 'after', 'panel', 'semblance'].map((name) => plots[name].picture ?? null)"
    assert browser.value(f"($('stage').value = 1, $('stage').onchange(), {gone})") == [None] * 4


def test_every_warning_is_drawn_and_reached_on_shots_and_cdps(page, tmp_path, monkeypatch):
    bad = np.r_[11:131, 251:261, 300]
    after_step(monkeypatch, "bandpass", warning_of(lambda shot: shot == 140))
    after_step(monkeypatch, "stack", warning_of(lambda cdp: np.isin(cdp, bad)))
    write_flow(tmp_path)
    write_line(tmp_path / "line.sgy", shots=155, channels=4)
    steps = [BANDPASS, {"sort": "cdp"}, NMO, *END]
    unecho.run(flow := write_flow(tmp_path, steps, input=SHOTS, block_gathers=50))
    browser, visited = page(flow), []
    marks = source(browser, "strip.warnings")
    assert np.round([marks["from"], marks["to"]]).tolist() == [[10, 250, 299], [129, 259, 299]]
    for _ in range(4):
        browser.press("w")
        browser.rest()
        visited += [(browser.value("state.grid.keys[0]"), *labels(browser))]
        if len(visited) == 1:
            assert np.round(source(browser, "strip.warnings")["to"]).tolist() == [139]
    assert visited == [("shot", 140), ("cdp", 11), ("cdp", 251), ("cdp", 300)]
    press = "document.body.dispatchEvent(new KeyboardEvent('keydown', {key: 'w'}))"
    others = browser.value(f"Array.from({{length: 128}}, () => ({press}, state.place[0] + 1))")
    assert sorted([11, 251, 300, *others]) == bad.tolist()
    assert browser.element("#visited").text.startswith("132 of 132")
    browser.rest()


def test_every_warning_is_on_the_map(page, tmp_path, monkeypatch):
    after_step(monkeypatch, "stack", warning_of(lambda inline, crossline: crossline % 3 > 0))
    volume = write_volume(tmp_path / "volume.sgy", 12, 15, 2)
    unecho.run(flow := write_flow(tmp_path, [BANDPASS, *END], input=str(volume)))
    marks = source(page(flow), "map.warnings")
    expected = [(y, x) for y, x in np.ndindex(12, 15) if (201 + 2 * x) % 3]
    assert (
        len(expected) > 100 and [*zip(marks["y"], np.round(marks["to"]), strict=True)] == expected
    )


def test_quick_picks_all_stay_and_outlast_a_reload(page, sorted_flow):
    browser = page(sorted_flow)
    browser.value(HOLD_ANSWERS)
    times = [0.1, 0.5, 0.7]
    browser.click("semblance", 1700, times[0])
    browser.wait_for("held.semblance", 30)
    browser.value("held.topics.push('gather')")
    browser.click("semblance", 1700, times[1])
    # The answer that knows only the first pick comes after the second was made.
    browser.value("(held.semblance(), await new Promise((go) => setTimeout(go, 300)))")
    browser.click("semblance", 1700, times[2])
    browser.wait_for("held.gather", 30)
    browser.value("(window.fetch = held.fetch, held.gather())")
    picked = source(browser, "semblance.points")
    assert picked["y"] == pytest.approx(sorted([0.3, 0.9, *times]), abs=0.01)
    browser.enter("#parameter-start_ms", "300")
    gather = drawn(browser, "after")
    reload(browser)
    assert source(browser, "semblance.points") == picked
    assert np.array_equal(drawn(browser, "after"), gather)
    assert "start_ms: 300" in browser.element("#yaml").text


def test_a_cut_dragged_at_one_gather_changes_no_other(page, sorted_flow, tmp_path):
    browser = page(sorted_flow)
    browser.choose("#cut-holds", "at this gather")
    browser.drag("panel", (40, 0.75), (250, 0.75))
    browser.rest()
    [step] = yaml.safe_load(browser.element("#yaml").text)
    unecho.run(write_flow(tmp_path, [BANDPASS, {"sort": "cdp"}, NMO, step, *END], input=SHOTS))
    new, old = (
        xr.open_zarr(f / "out/stack.zarr").amplitude for f in (tmp_path, sorted_flow.parent)
    )
    assert new.cdp.values[abs(new - old).max("time").values > 1e-5].tolist() == [23]


def test_a_new_run_is_told_of_and_then_shown(page, tmp_path):
    unecho.run(flow := write_flow(tmp_path, [NMO, BANDPASS, *END]))
    browser = page(flow)
    browser.click("section", 30, 0.5)
    old = drawn(browser, "section")
    assert not browser.element("#news").is_displayed()
    unecho.run(write_flow(tmp_path, [NMO, {"bandpass": {"frequencies": [3, 7, 10, 15]}}, *END]))
    browser.wait_for("$('news').textContent.includes('flow.yaml, stack.zarr')", 30)
    browser.value("(window.stale = true)")
    browser.element("#news button").click()
    assert not browser.value("window.stale")
    browser.wait_for("plots.section.picture && plots.semblance.picture")
    assert np.abs(drawn(browser, "section")).max() < 0.7 * np.abs(old).max()
    assert labels(browser) == [31] and not browser.element("#news").is_displayed()


def test_the_launcher_lies_where_a_snap_can_read_it(page, run_flow, tmp_path, monkeypatch):
    browser = page(run_flow)
    monkeypatch.setenv("HOME", str(tmp_path))
    launcher = browser.viewers[0].launcher()
    [file] = tmp_path.iterdir()
    assert file.as_uri() == launcher and not file.name.startswith(".")
    assert Path.home() != Path(tempfile.gettempdir()) and file.stat().st_mode & 0o077 == 0
    browser.driver.get(launcher)
    browser.wait_for("plots.section.picture")
    assert not file.exists()


def test_the_link_opens_the_same_picture(page, sorted_flow):
    browser = page(sorted_flow)
    go(browser, "nmo")
    browser.press("1", "+", RIGHT)
    browser.choose("#gain", "AGC")
    browser.drag("section", (10, 0.2), (20, 0.7))
    seen = [drawn(browser, name) for name in ("section", "before")]
    link = browser.driver.current_url
    assert "#stage=nmo&cdp=24&show=before&span=11,21&times=0." in link
    browser.driver.get("about:blank")
    browser.open(link)
    for name, expected in zip(("section", "before"), seen, strict=True):
        np.testing.assert_allclose(drawn(browser, name), expected, atol=0.05)
    browser.driver.get("about:blank")
    browser.open(link.partition("#")[0] + "#stage=gone&cdp=x&span=9,2&times=7,8&gain=big&show=z")
    assert len(drawn(browser, "section")) == 46


def test_trials_flip_at_one_scale(page, sorted_flow, tmp_path):
    trial = "demultiple.cut_ms=20,100,280", "--stack", "--along", "cdp=15:30"
    assert cli("test", sorted_flow, *trial, tmp_path / "cuts.png")[0] == 0
    browser = page(tmp_path / "cuts.trials")
    browser.choose("#gain", "none")
    browser.press(*"---", "1")
    stacks = [xr.open_zarr(path).amplitude.values for path in sorted(tmp_path.glob("*/*.zarr"))]
    names = ["cut_ms=20", "cut_ms=100", "cut_ms=280"]
    names += [f"cut_ms=20 less {name}" for name in names[1:]]
    for name, stack in zip(names, [*stacks, *(stacks[0] - s for s in stacks[1:])], strict=True):
        assert title(browser, "section") == f"{name} stack, with NMO"
        shown, top = drawn(browser, "section"), browser.value("plots.section.picture.high")
        assert top == pytest.approx(np.abs(stacks[0]).max(), rel=0.05)
        rms = np.sqrt(np.mean(np.square(stack.clip(-top, top)), axis=1))
        np.testing.assert_allclose(np.sqrt(np.mean(shown**2, axis=1)), rms, atol=0.005)
        browser.press(" ")


@pytest.mark.parametrize("report", [{}, {"report": "out/report.html"}])
def test_the_map_of_shots_leads_to_the_worst_cable_by_cable(page, tmp_path, monkeypatch, report):
    def measured(block):
        left = np.where(block.keys["shot"] == 1105, 0.9, block.keys["shot"] / 1e4)
        return replace(block, extra={**block.extra, "multiples_left": left})

    after_step(monkeypatch, "bandpass", measured, multiples_left=Variable())
    table = towed.sail(cables=3)
    towed.write(tmp_path / "a.sgy", table)
    steps, given = [BANDPASS, {"write": "out/a.sgy"}], {"path": "a.sgy", "gather": "shot"}
    unecho.run(flow := write_flow(tmp_path, steps, input=given, **report))
    browser = page(flow)
    drawn_at = source(browser, "shots.sources")
    sources = table["source"][::24]
    np.testing.assert_allclose([drawn_at["x"], drawn_at["y"]], [sources.real, sources.imag], atol=1)
    for shot in 1105, 2112, 2111:
        browser.element("#worst-shot").click()
        assert labels(browser) == [shot]
    browser.click("shots", sources[3].real, sources[3].imag)
    own = table["record"] == 104
    cables = source(browser, "shots.own_cables")["xs"]
    np.testing.assert_allclose(cables, table["receiver"][own].real.reshape(3, 8), atol=1)

    offsets = np.abs(table["receiver"] - table["source"])[own]
    assert labels(browser) == [104]
    assert np.abs(browser.value("plots.after.picture.offsets")) == pytest.approx(offsets, abs=1)
    browser.choose("#cable", "Cable 2")
    browser.rest()
    assert np.abs(browser.value("plots.after.picture.offsets")) == pytest.approx(
        offsets[8:16], abs=1
    )


@pytest.mark.parametrize("plot", ["section", "before"])
def test_a_box_gives_spectra_and_autocorrelations(page, tmp_path, plot):
    flow = write_flow(tmp_path, [BANDPASS, {"write": "out/a.zarr"}], input=SHOTS)
    with segyio.open(tmp_path / "line.sgy", "r+", ignore_geometry=True) as file:
        tones = np.sin(2 * np.pi * 20 * TIME) + 0.5 * np.sin(2 * np.pi * 60 * TIME)
        file.trace = [(tones + 9 * (TIME > 1) * np.sin(600 * TIME)).astype("f4")] * file.tracecount
    browser = page(flow)
    browser.press("s")
    browser.rest()
    browser.drag(plot, (2, 0.2), (6, 0.8))
    curves = source(browser, "spectrum.curves")
    before, after, removed = (
        [
            10 * np.log10((10 ** (np.divide(y, 10)) * (np.abs(np.subtract(x, f)) < 4)).sum())
            for f in (20, 60, 95)
        ]
        for x, y in zip(curves["xs"], curves["ys"], strict=True)
    )
    assert before[:2] == pytest.approx([0, -6], abs=0.5) and before[2] < -40
    assert after[0] == pytest.approx(0, abs=0.5) and after[1] < -35
    assert removed[0] < -25 and removed[1] == pytest.approx(-6, abs=0.5)
    curves = source(browser, "autocorrelation.curves")
    lags = np.array(curves["xs"][1])
    expected = np.cos(2 * np.pi * 20 * lags) * (1 - lags / 0.6)
    np.testing.assert_allclose(curves["ys"][1], expected, atol=0.06)
    assert browser.element("#legend").text.startswith("5 traces of the")
    assert len(drawn(browser, "section")) == 12  # The drag did not zoom.
