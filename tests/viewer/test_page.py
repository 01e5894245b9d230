"""The page in headless Chromium. `make test-viewer` runs these.

Set UNECHO_SCREENSHOTS to a folder, to be left a picture of the page at the end of each test.
"""

import os
import shutil
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import yaml

import unecho
from tests.lines import DEMULTIPLE, PICKS, TIME, write_flow, write_line
from tests.viewer_support import drawn, labels, title, write_volume
from unecho.core.stream import Note
from unecho.methods.radon.subtraction import Subtraction
from unecho.viewer import files
from unecho.viewer.view import view

RIGHT, LEFT, UP, PAGE_DOWN = "\ue014", "\ue012", "\ue013", "\ue00f"
MARKUP = "<img src=x onerror=document.title='run'>$$x$$"


def painted(browser, name):
    """A plot as it is on the screen."""
    browser.rest()
    return browser.element(f"#{name} > .plot").screenshot_as_png


def test_one_key_flips_and_the_display_can_be_changed(page, run_flow):
    browser = page(run_flow)
    assert title(browser, "section") == "After stack, with NMO"
    seen = [painted(browser, "section")]
    for name in "Removed", "Before", "After":
        browser.press(" ")
        assert title(browser, "section").startswith(name)
        seen.append(painted(browser, "section"))
    assert len(set(seen)) == 3 and seen[0] == seen[-1]

    for change in (
        partial(browser.choose, "#gain", "AGC"),
        partial(browser.press, "+", "+", "+"),
        partial(browser.choose, "#colours", "blue-red"),
        browser.element("#overlays [value=sea_floor]").click,
        browser.element("#overlays [value=velocities]").click,
        partial(browser.press, "[", "1"),
    ):
        change()
        seen.append(painted(browser, "section"))
        assert seen[-1] not in seen[:-1]
    assert browser.value("state.overview.stages[state.stage].name") == "nmo"
    browser.press(*"][[]]]", RIGHT, "[")  # Faster than the answers come.
    assert drawn(browser, "removed").any() and browser.value("plots.panel.picture.cut")


def test_a_file_is_shown_while_its_headers_are_read(page, run_flow, monkeypatch):
    allowed, open_source = threading.Event(), files.open_source
    monkeypatch.setattr(files, "open_source", lambda *a: allowed.wait(60) and open_source(*a))
    browser = page(run_flow.parent / "line.sgy", rests=False)
    assert browser.value("plots.section.picture.shape[1]") == 12 * 24
    assert "Reading the trace headers" in browser.element("#section > .plot .message").text
    allowed.set()
    browser.wait_for("plots.semblance.picture")
    assert len(drawn(browser, "section")) == 46


def test_a_click_and_the_arrows_choose_the_gather(page, run_flow):
    browser = page(run_flow)
    browser.click("section", 14, 0.5)
    assert labels(browser) == [15] and len(drawn(browser, "before")) == 8
    browser.press(RIGHT, RIGHT, RIGHT, LEFT)
    assert labels(browser) == [17]
    for name in "before", "after", "removed":
        assert len(drawn(browser, name)) == 9
    assert drawn(browser, "panel").any() and drawn(browser, "semblance").max() > 0.8
    browser.enter("#place input", "999")
    assert labels(browser) == [46]


def test_a_zoom_reads_that_part_again(page, run_flow):
    browser = page(run_flow)
    browser.drag("section", (10, 0.2), (20, 0.7))
    assert len(drawn(browser, "section")) == 11
    assert browser.value("plots.section.picture.y") == pytest.approx([0.2, 0.7], abs=0.01)
    browser.drag("section", (18, 0.4), (13, 0.4), modifiers=8)  # Shift
    browser.rest()
    assert browser.value("plots.section.zoomed('x')")[0] > 12
    browser.press("0")
    assert len(drawn(browser, "section")) == 46


def test_dragging_the_cut_does_the_gather_again_and_gives_the_yaml(page, run_flow):
    browser = page(run_flow)
    removed = np.square(drawn(browser, "removed")).sum()
    browser.drag("panel", (40, 0.75), (250, 0.75))
    assert np.square(drawn(browser, "removed")).sum() < removed / 2
    [step] = yaml.safe_load(browser.element("#yaml").text)
    assert step["demultiple"]["cut_ms"] == pytest.approx(250, abs=3)

    browser.click("panel", 20, 0.8)
    browser.rest()
    [step] = yaml.safe_load(browser.element("#yaml").text)
    assert list(step["demultiple"]["cut_ms"].values()) == pytest.approx([250, 20], abs=3)

    browser.choose("#cut-holds", "at this gather")
    browser.click("panel", 20, 0.8, button="right")
    browser.rest()
    [step] = yaml.safe_load(browser.element("#yaml").text)
    assert step["demultiple"]["by_place"][1] == {"cdp": 23, "cut_ms": pytest.approx(250, abs=3)}

    section = drawn(browser, "section")
    browser.element("#restack").click()
    assert not np.array_equal(drawn(browser, "section"), section)
    for _ in range(3):
        browser.element("#undo").click()
    assert np.square(drawn(browser, "removed")).sum() == removed
    assert browser.element("#yaml").text == ""


def test_a_parameter_is_typed_and_a_wrong_one_is_explained(page, run_flow):
    browser = page(run_flow)
    browser.enter("#parameter-start_ms", "800")
    removed = drawn(browser, "removed")
    assert not removed[:, : int(0.6 * removed.shape[1])].round(3).any()
    assert "start_ms: 800" in browser.element("#yaml").text
    browser.enter("#parameter-max_frequency", "-5")
    browser.rest()
    assert "max_frequency should be greater than 0" in browser.element("#error").text
    browser.element("#reset").click()
    browser.rest()
    assert not browser.element("#error").is_displayed()


def test_picks_are_added_moved_deleted_and_saved(page, tmp_path):
    flow = write_flow(tmp_path)
    browser = page(flow)

    def moveout():
        """Of the event at 0.6 s, whose true velocity is 1500."""
        gather = drawn(browser, "before")
        times = np.linspace(0, TIME[-1], gather.shape[1])
        near = (times > 0.5) & (times < 0.76)
        return np.ptp(times[near][gather[:, near].argmax(axis=1)])

    assert moveout() > 0.03
    browser.drag("semblance", (2200, 0.6), (1500, 0.6), release=False)
    assert moveout() < 0.008 and browser.element("#yaml").text == ""  # The button is still down.
    browser.mouse("Released", "semblance", 1500, 0.6)
    browser.rest()
    browser.click("semblance", 2400, 0.9, button="right")
    browser.rest()

    browser.element("#save").click()
    browser.wait_for("$('replace').open")
    browser.element("#replace [value=keep]").click()
    assert (tmp_path / "picks.csv").read_text() == PICKS
    browser.element("#save").click()
    browser.wait_for("$('replace').open")
    browser.element("#replace [value=replace]").click()
    browser.wait_for("$('saved').textContent")
    rows = np.loadtxt(tmp_path / "picks.csv", delimiter=",", skiprows=1, usecols=(0, 1, 2))
    [cdp] = labels(browser)
    np.testing.assert_allclose(rows[2:], [[cdp, 0.3, 1500], [cdp, 0.6, 1500]], rtol=0.01)


def test_a_3d_survey_has_a_map_lines_and_slices(page, tmp_path):
    browser = page(write_volume(tmp_path / "volume.sgy"))
    browser.click("map", 5, 1)
    assert labels(browser) == [102, 211] and len(drawn(browser, "section")) == 7
    browser.choose("#along", "Crossline")
    assert len(drawn(browser, "section")) == 5
    browser.press(RIGHT, UP)
    assert labels(browser) == [103, 213]
    browser.choose("#map-shows", "Time slice")
    browser.enter("#slice-time", "0.396")
    browser.press(PAGE_DOWN)
    assert drawn(browser, "map")[2, 3] == pytest.approx(32, abs=0.2)


def test_text_from_files_stays_text_and_warnings_lead_to_their_gathers(page, tmp_path, monkeypatch):
    subtract = Subtraction.__call__

    def warning(self, block):
        notes = [Note(n, MARKUP, MARKUP, True) for n in np.flatnonzero(block.keys["cdp"] == 31)]
        return replace(subtract(self, block), notes=notes)

    monkeypatch.setattr(Subtraction, "__call__", warning)
    steps = [
        {"nmo": {"velocity": f"{MARKUP}.csv"}},
        {"demultiple": DEMULTIPLE},
        {"write": "a.zarr"},
    ]
    flow = write_flow(tmp_path, steps).rename(tmp_path / f"{MARKUP}.yaml")
    shutil.copy(tmp_path / "picks.csv", tmp_path / f"{MARKUP}.csv")
    unecho.run(flow)
    browser = page(flow)
    browser.press("w")
    browser.rest()
    assert labels(browser) == [31]
    for name in "title", "findings", "visited", "step-warnings":
        assert MARKUP in browser.value(f"$('{name}').textContent")
    browser.press("[")
    browser.enter("#parameter-stretch_limit", "2")
    browser.rest()
    assert MARKUP in browser.element("#yaml").text
    assert browser.value("document.images.length") == 0 and browser.driver.title != "run"


def test_the_page_works_in_a_notebooks_frame(chromium, run_flow, tmp_path):
    with view(run_flow, height=700) as viewer:
        (tmp_path / "notebook.html").write_text(viewer._repr_html_())
        chromium.driver.get((tmp_path / "notebook.html").as_uri())
        chromium.driver.switch_to.frame(0)
        chromium.wait_for("plots.section.picture && plots.semblance.picture", 60)
        assert labels(chromium) == [23]
        chromium.driver.switch_to.default_content()
        chromium.driver.get("about:blank")
    assert chromium.errors() == []


def test_the_command_prints_its_link_and_stops_cleanly(chromium, tmp_path):
    command = [
        sys.executable,
        "-m",
        "unecho",
        "view",
        write_line(tmp_path / "a.sgy"),
        "--no-browser",
    ]
    (scratch := tmp_path / "scratch").mkdir()
    environment = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as process:
        try:
            chromium.open(process.stdout.readline().strip().replace("127.0.0.1", "localhost"))
            assert len(drawn(chromium, "section")) == 46 and list(scratch.iterdir())
        finally:
            chromium.driver.get("about:blank")
            process.send_signal(signal.SIGINT)
    assert process.returncode == 0 and not list(scratch.iterdir())
