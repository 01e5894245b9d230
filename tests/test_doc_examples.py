"""The manual's commands and programs, run on a small line in the order in which a page has them."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
import typer
from matplotlib import pyplot

from tests.support import cli
from unecho.cli import app
from unecho.qc import chapters, plots

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "datasets/README.md", *sorted(ROOT.glob("docs/*.md"))]
RUN = ["cube", "qc", "radon-methods", "segy", "synthetic", "velocities", "xarray"]
"""The other pages have no commands, or need a cluster, a browser or a schedule.
The tutorial has a test of its own."""
NEEDS_MORE = r"--cluster|cluster=|unecho[. ]view|--each"
SMALLER = ["--set=shots.count=8"]

LINE = """
layers: [{thickness: 300, vp: 1500, vs: 0}]
sediments: {vp: 1800, gradient: 0.7}
recording: {interval_ms: 8, samples: 160}
wavelet: {ricker: 15}
noise: {random: 0.02}
shots: {count: 104, spacing: 50, offsets: {first: 50, spacing: 50, count: 20}}
"""
FLOW = """
input: line.sgy
steps:
  - nmo: {velocity: line_velocity.csv}
  - demultiple
  - write: out/gathers.zarr
  - stack
  - write: out/stack.zarr
cluster: {workers: 0}
"""


def examples(page):
    """Each program, and each `unecho` command as its arguments."""
    for language, text in re.findall(r"(?s)```(sh|python)\n(.*?)```", page.read_text()):
        commands = re.findall(r"(?m)^unecho (.*)", text.replace("\\\n", " "))
        yield from [text] if language == "python" else (shlex.split(c, True) for c in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_example_is_well_formed(page):
    for example in examples(page):
        if isinstance(example, str):
            compile(example, page.name, "exec")
            continue
        command, words = typer.main.get_command(app), list(example)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        command.make_context("unecho", words)


@pytest.fixture(scope="module")
def prepared(tmp_path_factory):
    """The files that the pages take for granted."""
    folder = tmp_path_factory.mktemp("manual")
    (folder / "model.yaml").write_text(LINE)
    (folder / "flow.yaml").write_text(FLOW)
    (folder / "handvel.txt").write_text("HANDVEL 1\n400 4900 1000 6200\n")
    assert cli("synth", folder / "model.yaml", folder / "line.sgy", "--no-primaries")[0] == 0
    assert cli("examples", "--copy", folder)[0] == cli("run", folder / "flow.yaml")[0] == 0
    (folder / "line12").mkdir()
    shutil.copy(folder / "line.sgy", folder / "line12/reel1.sgy")
    shutil.copy(folder / "line_velocity.csv", folder / "regional.csv")
    return folder


@pytest.mark.parametrize("name", RUN)
def test_the_examples_of_a_page_run(name, prepared, tmp_path, monkeypatch):
    page = ROOT / f"docs/{name}.md"
    # A page that models its own line starts, as its reader does, without one.
    own_line = re.search(r"unecho synth \S+ line\.sgy", page.read_text())
    monkeypatch.chdir(tmp_path if own_line else prepared)
    monkeypatch.setattr(chapters, "_CHAPTERS", {})
    monkeypatch.setattr(plots, "png", lambda figure, dpi=None: b"picture")
    more = {"synth": SMALLER} | {c: ["--workers=0"] for c in ("run", "ingest", "export")}
    names, ran = {}, 0
    for example in examples(page):
        if re.search(NEEDS_MORE, example if isinstance(example, str) else " ".join(example)):
            continue
        if isinstance(example, str):
            exec(example, names)
        else:
            status, _, message = cli(*example, *more.get(example[0], ()))
            assert status == 0, message
        ran += 1
    pyplot.close("all")
    assert ran
