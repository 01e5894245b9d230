import json
import shutil
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
import segyio
import xarray as xr

import unecho
from tests.lines import DEMULTIPLE, write_flow, write_line
from tests.support import cli, memory_stream, ricker
from tests.surveys import Double, Mix, add_test_steps
from unecho.accessor.lazy import dataset_of
from unecho.core.stream import Note, Result
from unecho.methods.velocity.nmo import Nmo
from unecho.qc import chapters, overview, survey_chapters
from unecho.qc import flow_point as view
from unecho.qc.gather_summary import Summariser

NMO = {"nmo": {"velocity": "picks.csv"}}
HOSTILE = "<img src=x onerror=alert(1)>&$_$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(path.read_text())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += f" {data}"


def images(figure):
    return [np.asarray(image.get_array()).T for ax in figure.axes for image in ax.images]


def assert_shows(frames, *stacks):
    """The frames are the stacks and their differences, under one gain and one scale."""
    shown = [image for figure in frames for image in images(figure)]
    count = stacks[0].shape[1]
    gains = [(np.maximum(np.arange(count), 1) / (count - 1)) ** (power / 2) for power in range(5)]
    gain = next(g for g in gains if np.allclose(shown[0], stacks[0] * g, atol=1e-5))
    for image, stack in zip(shown, [*stacks, *-np.diff(stacks, axis=0)], strict=True):
        np.testing.assert_allclose(image, stack * gain, atol=1e-4)
    assert len({figure.axes[0].images[0].get_clim() for figure in frames}) == 1


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    flow = write_flow(folder, report="report.html")
    stacks = [folder / "out/before.zarr", folder / "out/stack.zarr"]
    record = unecho.run(flow)
    return flow, record, [xr.open_zarr(path).amplitude.values for path in stacks]


@pytest.fixture
def only(monkeypatch, figures):
    """Limits a report to some chapters."""

    def choose(*titles):
        monkeypatch.setattr(chapters, "_CHAPTERS", {t: chapters._CHAPTERS[t] for t in titles})
        return figures

    return choose


@pytest.fixture
def gathers_read(monkeypatch):
    counts, read = [], view._processed
    monkeypatch.setattr(
        view, "_processed", lambda s, at, f: counts.append(len(at)) or read(s, at, f)
    )
    return counts


def test_the_page_is_whole_and_needs_no_other_file(run):
    flow, record, _ = run
    page = Page(flow.parent / "report.html")
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "section"]
    assert sections == [a["href"][1:] for tag, a in page.tags if tag == "a"]
    expected = ["stack", "gathers", "semblance", "velocities", "fold", "removed-energy", "spectra"]
    assert [name for name in sections if name in expected] == expected
    assert "time-slice" not in sections
    sources = [attributes["src"] for _, attributes in page.tags if "src" in attributes]
    assert len(sources) >= 12 and all(s.startswith("data:image/png;base64,iVBOR") for s in sources)
    buttons = [attributes for tag, attributes in page.tags if tag == "input"]
    assert ["checked" in button for button in buttons] == [True, False, False]
    assert [b["id"] for b in buttons] == [a["for"] for tag, a in page.tags if tag == "label"]
    assert "cut_ms 40" in " ".join(page.text.split()) and "Worker seconds" in page.text
    assert not [warning for warning in record["warnings"] if "report" in warning]


def test_the_summaries_stay_out_of_the_record_and_a_second_run_does_nothing(run):
    flow, record, _ = run
    assert ".unecho" not in json.dumps(record)
    assert [step["step"] for step in record["steps"]] == ["nmo", "stack", "demultiple", "stack"]
    assert unecho.run(flow)["status"] == "up_to_date"


@pytest.mark.parametrize("name", ["flow.yaml", "report.html.run.json", "out/gathers.sgy"])
def test_a_finished_run_is_reported_from_what_it_stored(run, only, gathers_read, tmp_path, name):
    flow, record, stacks = run
    figures = only("Stack", "Removed energy")
    assert cli("report", flow.parent / name, tmp_path / "a.html")[0] == 0
    assert_shows(figures[:3], *stacks)
    removed = xr.open_zarr(flow.parent / "out/stack.zarr").removed_energy.values
    np.testing.assert_allclose(figures[3].axes[0].lines[0].get_ydata(), 100 * removed)
    assert not gathers_read
    assert record["started"] in Page(tmp_path / "a.html").text


def test_a_resumed_run_with_raw_segy_out_keeps_whole_stacks(
    run, only, gathers_read, tmp_path, monkeypatch
):
    figures = only("Stack")
    flow = write_flow(
        tmp_path, [{"demultiple": DEMULTIPLE | NMO}, {"write": "a.sgy"}], report="a.html"
    )
    call = Summariser.__call__

    def full_disk(summariser, block):
        if 30 in block.keys["cdp"]:
            raise OSError(28, "No space left on device")
        return call(summariser, block)

    with monkeypatch.context() as patch:
        patch.setattr(Summariser, "__call__", full_disk)
        assert cli("run", flow)[0] == 1 and not (tmp_path / "a.html").exists()
    assert unecho.run(flow)["blocks"]["reused"] == 4
    (tmp_path / "a.html").unlink()
    assert unecho.run(flow)["blocks"]["done"] == 0
    after = unecho.open(tmp_path / "a.sgy").unecho.nmo(tmp_path / "picks.csv").unecho.stack()
    for frames in figures[:3], figures[3:]:
        assert_shows(frames, run[2][0], after.amplitude.values)
    assert not gathers_read


def test_a_report_added_later_samples_and_makes_no_block(
    run, only, gathers_read, tmp_path, monkeypatch
):
    figures = only("Stack")
    monkeypatch.setattr(overview, "MOST_PROCESSED", 12)
    monkeypatch.setitem(overview.SAMPLE_POINTS, 1, 1)
    steps = [NMO, {"demultiple": DEMULTIPLE}, {"write": "a.sgy"}]
    unecho.run(write_flow(tmp_path, steps))
    assert unecho.run(write_flow(tmp_path, steps, report="a.html"))["blocks"]["done"] == 0
    assert_shows(figures, *(stack[np.r_[5:9, 21:25, 36:40]] for stack in run[2]))
    assert sum(gathers_read) == 24
    assert "from 12 gathers, in unbroken stretches" in Page(tmp_path / "a.html").text


def test_two_files_are_before_and_after(run, only, tmp_path):
    figures, out = only("Stack"), run[0].parent / "out"
    assert cli("report", out / "before.zarr", out / "stack.zarr", tmp_path / "a.html")[0] == 0
    assert_shows(figures[:3], *run[2])
    status, _, message = cli("report", out / "raw.zarr", out / "stack.zarr", tmp_path / "b.html")
    assert status == 2 and "only one is a stack" in message


def test_a_cube_that_was_moved_is_shown_by_itself(run, only, tmp_path):
    figures = only("Stack", "Gathers", "Removed energy")
    shutil.copytree(run[0].parent / "out/stack.zarr", tmp_path / "s.zarr")
    assert cli("report", tmp_path / "s.zarr")[0] == 0
    assert len(figures) == 2 and len(images(figures[0])) == 1
    page = Page(tmp_path / "s_report.html")
    assert "least_squares" in page.text
    sections = [attributes["id"] for tag, attributes in page.tags if tag == "section"]
    assert sections == ["stack", "removed-energy", "parameters", "files"]


def test_a_3d_survey_has_two_lines_and_a_map_that_names_its_bad_gather(only, tmp_path):
    figures = only("Stack", "Fold", "Removed energy", "Time slice")
    time, offset = np.arange(300) * 0.004, np.arange(1, 13)[:, None] * 50.0
    strength = np.where(np.arange(9 * 11) == 3 * 11 + 7, 3.0, 0.5)[:, None, None]
    flat = np.arange(99)[:, None, None] / 500 + 1
    samples = flat * ricker(time - 0.4) + strength * ricker(time - 0.7 - 0.2 * (offset / 600) ** 2)
    grid = {"inline": range(10, 19), "crossline": range(100, 122, 2)}
    dataset_of(memory_stream(samples, offset[:, 0], grid=grid)).unecho.write(tmp_path / "in.zarr")
    steps = [{"demultiple": DEMULTIPLE}, {"write": "a.zarr"}]
    unecho.run(write_flow(tmp_path, steps, input="in.zarr", report="a.html"))
    before, after = (
        unecho.open(tmp_path / name).unecho.stack().amplitude for name in ("in.zarr", "a.zarr")
    )
    assert_shows(figures[:3], before.sel(inline=14).values, after.sel(inline=14).values)
    assert_shows(figures[3:6], before.sel(crossline=110).values, after.sel(crossline=110).values)
    assert (figures[6].axes[0].collections[0].get_array() == 12).all()
    at = float(figures[-1].axes[0].get_title().split()[0])
    slices = [cube.sel(time=at).values for cube in (before, after, before - after)]
    for figure, expected in zip(figures[-3:], slices, strict=True):
        np.testing.assert_allclose(images(figure)[0].T, expected, atol=1e-6)
    assert abs(slices[2]).max() > 0.01
    text = Page(tmp_path / "a.html").text
    assert "neighbours: 1." in text and "inline 13, crossline 114" in text


def test_raw_shots_with_hostile_names_and_headers(figures, tmp_path):
    line = write_line(tmp_path / f"{HOSTILE}.sgy", shots=9)
    with segyio.open(line, "r+", ignore_geometry=True) as file:
        file.text[0] = segyio.tools.create_text_header({1: "</pre><script>alert(2)</script>"})
        nearest = file.trace.raw[::24]
    status, _, message = cli("report", line, tmp_path / "a.html", "--set", "input.gather=shot")
    assert status == 0 and "lacks" not in message
    page = Page(tmp_path / "a.html")
    assert HOSTILE in page.text and "<script>alert(2)" in page.text
    assert not [tag for tag, attributes in page.tags if tag == "script" or "onerror" in attributes]
    assert "Near traces" in page.text
    assert np.array_equal(np.sign(images(figures[0])[0]), np.sign(nearest))


def test_a_chapter_that_fails_costs_the_run_nothing(only, tmp_path, monkeypatch):
    figures = only("Stack", "Fold")
    monkeypatch.setattr(survey_chapters.figures, "section_frames", None)
    record = unecho.run(write_flow(tmp_path, [NMO, {"write": "a.zarr"}], report="a.html"))
    assert record["status"] == "done" and "'Stack'" in record["warnings"][-1]
    assert len(figures) == 2 and "could not be drawn" in Page(tmp_path / "a.html").text


def test_bad_requests_exit_2_and_damage_nothing(run, tmp_path):
    (tmp_path / "mine.html").write_text("notes")
    (tmp_path / "other.json").write_text("{}")
    with segyio.open(write_line(tmp_path / "nan.sgy"), "r+", ignore_geometry=True) as file:
        file.trace[5] = np.full(300, np.nan, "f4")
    for arguments, words in [
        ((tmp_path / "nan.sgy",), "NaN"),
        ((run[0], tmp_path / "mine.html"), "--force"),
        ((run[0], tmp_path / "page.pdf"), "ends in .html"),
        ((tmp_path / "absent.zarr",), "no such file"),
        ((tmp_path / "other.json",), "not a run's record"),
        ((run[0], "--set", "report=page.txt"), ".html"),
    ]:
        status, _, message = cli("report", *arguments)
        assert status == 2 and words in message
    assert (tmp_path / "mine.html").read_text() == "notes"


def test_another_filter_is_compared_through_the_nmo_that_follows_it(only, tmp_path):
    figures = only("Stack", "Removed energy")
    steps = [
        {"branch": [NMO, "stack", {"write": "before.zarr"}]},
        {"deconvolution": {"gap_ms": 200}},
        {"branch": ["autocorrelation", {"write": "lags.zarr"}]},
        {"write": "gathers.zarr"},
        {"branch": [NMO, "stack", {"write": "after.zarr"}]},
    ]
    unecho.run(write_flow(tmp_path, steps, report="a.html", block_gathers=30))
    stacks = [
        xr.open_zarr(tmp_path / f"{name}.zarr").amplitude.values for name in ("before", "after")
    ]
    assert_shows(figures[:3], *stacks)
    before, after = (
        (unecho.open(tmp_path / name).amplitude ** 2).sum(["trace", "time"]).values
        for name in ("line.sgy", "gathers.zarr")
    )
    shown = figures[3].axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(shown, 100 * (1 - after / before), atol=1e-3)


def test_a_long_line_is_averaged_and_not_decimated(run, only, tmp_path, monkeypatch):
    figures = only("Stack")
    monkeypatch.setattr(overview, "MOST_DRAWN", 12)
    assert cli("report", run[0], tmp_path / "a.html")[0] == 0
    means = [[stack[i : i + 4].mean(axis=0) for i in range(0, 46, 4)] for stack in run[2]]
    assert_shows(figures, *np.array(means))


@pytest.mark.parametrize("radon", [True, False])
def test_a_step_on_shots_is_shown_on_the_stack_and_runs_once(only, tmp_path, monkeypatch, radon):
    add_test_steps(monkeypatch)
    monkeypatch.setattr(Mix, "role", "multiples")
    figures, blocks, prepare = only("Stack", "Gathers", "Removed energy"), [], Mix.prepare

    def counting(step, stream):
        def apply(block, neighbours):
            blocks.append(len(block))
            added = stage.apply(block, neighbours).side["added"].amplitude
            return replace(block, amplitude=block.amplitude + added / 50)

        stage = prepare(step, stream)
        return replace(stage, apply=apply)

    monkeypatch.setattr(Mix, "prepare", counting)
    rest = [{"sort": "cdp"}, {"select": {"cdp": [10, 36]}}, NMO]
    stacks, source = [], {"path": "line.sgy", "gather": "shot"}
    for steps in [rest, ["mix", *rest], ["mix", *rest, {"demultiple": DEMULTIPLE}]][: 2 + radon]:
        steps = ["double", *steps, "stack", {"write": "a.zarr"}]
        last = {"report": "a.html", "report_gathers": [20]} if len(stacks) == 1 + radon else {}
        blocks.clear()
        Double.seen.clear()
        unecho.run(write_flow(tmp_path, steps, input=source, keep=0, **last))
        stacks.append(xr.open_zarr(tmp_path / "a.zarr").amplitude.values)
    assert sum(blocks) == len(Double.seen) == 12
    assert_shows(figures[: 2 * len(stacks) - 1], *stacks)
    gather = figures[2 * len(stacks) - 1]
    raw = (
        unecho.open(tmp_path / "line.sgy").unecho.nmo(tmp_path / "picks.csv").unecho.gather(cdp=20)
    )
    assert gather.axes[0].get_title() == "CDP 20, before"
    np.testing.assert_allclose(images(gather)[0][:, -1], 2 * raw.values[:, -1], atol=1e-5)
    text = Page(tmp_path / "a.html").text
    assert "Removed by mix." in text and ("Removed by demultiple." in text) == radon


def test_the_worst_gathers_of_a_warning_and_the_velocities_are_drawn(only, tmp_path, monkeypatch):
    figures, prepare = only("Worst gathers", "Sea floor and velocities"), Nmo.prepare

    def doubting(step, stream):
        def apply(block):
            cdps = enumerate(block.keys["cdp"])
            notes = [Note(g, "Look.", HOSTILE, True, -abs(c - 20.2)) for g, c in cdps if c < 30]
            return Result(stage.apply(block), notes=notes)

        stage = prepare(step, stream)
        return replace(stage, apply=apply)

    monkeypatch.setattr(Nmo, "prepare", doubting)
    flow = write_flow(tmp_path, [NMO, {"write": "a.sgy"}], report="a.html", report_gathers=[99])
    assert "no cdp 99. The nearest is 46" in unecho.run(flow)["warnings"][-1]
    assert [f.axes[0].get_title() for f in figures[:2]] == ["CDP 20, before", "CDP 21, before"]
    line = unecho.open(tmp_path / "line.sgy")
    assert np.array_equal(np.sign(images(figures[0])[0]), np.sign(line.unecho.gather(cdp=20)))
    velocities = figures[2].axes[0].collections[0].get_array()
    np.testing.assert_allclose(velocities[[75, 150, 225], 30], [1500, 1950, 2400], rtol=1e-4)
    page = Page(tmp_path / "a.html")
    assert page.text.index("29 gathers: CDP 1 to 29") < page.text.index(f"CDP 20: {HOSTILE}")
    assert not [attributes for _, attributes in page.tags if "onerror" in attributes]
    status, _, message = cli("report", flow, "--at", "3,98")
    assert status == 2 and "--at 98: there is no cdp 98" in message
