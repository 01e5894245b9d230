import re
import shlex
from pathlib import Path

import pytest
import xarray as xr

from tests.support import cli, other_warnings
from unecho.commands import demo
from unecho.qc import chapters
from unecho.runner.overrides import with_values


@pytest.fixture
def short_line(monkeypatch, figures):
    """The demo's own recipe and workflow, on a few short shots."""
    synthesise = demo.synthesise

    def shorter(recipe, *arguments, **options):
        values = {"shots.count": 10, "shots.offsets.count": 12, "recording.samples": 600}
        synthesise(with_values(recipe, values), *arguments, **options)

    monkeypatch.setattr(demo, "synthesise", shorter)
    monkeypatch.setattr(chapters, "_CHAPTERS", {})


def test_the_demo_runs_twice_and_then_so_do_the_commands_of_the_qc_page(
    short_line, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    status, _, message = cli("demo", "--workers", 0)
    assert status == 0 and not other_warnings(message)
    assert message.rstrip().endswith("demo/report.html")
    assert (tmp_path / "demo/demo.png").exists() and (tmp_path / "demo/report.html").exists()
    before, after = (
        (xr.open_zarr(tmp_path / f"demo/out/{name}.zarr").amplitude ** 2).sum(["cdp", "trace"])
        for name in ("gathers_before", "gathers")
    )
    kept = [
        float(after.sel(time=times).sum() / before.sel(time=times).sum())
        for times in (slice(0, 1.8), slice(1.8, None))
    ]
    assert kept[0] == pytest.approx(1, abs=1e-3) and kept[1] < 0.3
    status, _, message = cli("demo", "--workers", 0)
    assert status == 0 and "Up to date" in message

    monkeypatch.chdir("demo")
    page = (Path(__file__).parents[2] / "docs/qc.md").read_text()
    page = page.replace("--at 100,200", "--at 10,11").replace("cdp=100:140", "cdp=10:14")
    commands = re.findall(r"^unecho (.*)", page, re.MULTILINE)
    assert len(commands) > 5
    for command in commands:
        status, _, message = cli(*shlex.split(command))
        assert status == 0, message

    (tmp_path / "demo/flow.yaml").write_text("edited")
    assert cli("demo", ".")[0] == 2 and (tmp_path / "demo/flow.yaml").read_text() == "edited"


@pytest.mark.parametrize("name", ["flow.yaml", "line.sgy", "demo.png", "report.html"])
def test_the_demo_writes_nothing_in_place_of_a_users_file(tmp_path, name):
    (tmp_path / name).write_text("mine")
    status, _, message = cli("demo", tmp_path)
    assert status == 2 and name in message
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
