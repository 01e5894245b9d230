"""What a second run costs: after a changed cut, and after a seventh sail line has arrived."""

import shutil
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import yaml

from benchmarks.papers.common import table
from benchmarks.processes import UNECHO, Measured, measure

LINES = 7
RECIPE = Path(__file__).parents[1] / "datasets/boat_3d.yaml"


def _flow(folder: Path, dimensions: int) -> Path:
    """The raw marine flow over the lines that have arrived, from bare shots and navigation."""
    navigation = {"path": "arrived/*.p190", "log": "../survey/observer.csv"}
    steps = [
        "edit_traces",
        {"srme": {"dimensions": dimensions}},
        {"sort": {"gather": ["inline", "crossline"], "binning": {"size": [12.5, 25]}}},
        {"nmo": {"velocity": "../survey/velocity.csv"}},
        "demultiple",
        "stack",
        {"write": "out/stack.zarr"},
    ]
    flow = {"input": {"path": "arrived/*.sgy", "gather": "shot", "navigation": navigation}}
    (folder / "flow.yaml").write_text(yaml.safe_dump(flow | {"steps": steps}))
    return folder / "flow.yaml"


def _run(flow: Path, *flags: str) -> tuple[Measured, xr.Dataset]:
    measured = measure(*UNECHO, "run", flow, "--json", *flags)
    return measured, xr.open_zarr(flow.parent / "out/stack.zarr").load()


def _arrive(folder: Path, lines: range) -> None:
    for file in (f"line{line}{suffix}" for line in lines for suffix in (".sgy", ".p190")):
        (folder / "arrived" / file).symlink_to(folder.parent / "survey" / file)


def _row(name: str, again: Measured, fresh: Measured, *stacks: xr.Dataset) -> tuple[Any, ...]:
    spent, whole = (run.record["timings"]["worker_seconds"] for run in (again, fresh))
    shares = again.seconds / fresh.seconds, sum(spent.values()) / sum(whole.values())
    srme = spent.get("srme", 0) / whole["srme"]
    made, expected = (stack.amplitude.values for stack in stacks)
    error = np.abs(made - expected).max() / np.abs(expected).max()
    return name, again.seconds, *(f"{x:.0%}" for x in (*shares, srme)), f"{error:.0e}"


def run(folder: Path, kinds: tuple[int, ...] = (2, 3)) -> str:
    """`kinds` are the dimensions of SRME. Lines have six cables, and lie 300 m apart."""
    folder = folder / "reruns"
    if not (folder / "survey").exists():
        sizes = f"shots.lines={LINES}", "shots.cables=6", "shots.count=40"
        settings = (f"--set={size}" for size in sizes)
        measure(*UNECHO, "synth", RECIPE, folder / "survey", "--no-primaries", *settings)
    rows = []
    for dimensions in kinds:
        shutil.rmtree(work := folder / "work", ignore_errors=True)
        (work / "arrived").mkdir(parents=True)
        flow = _flow(work, dimensions)
        _arrive(work, range(1, LINES))
        _, six = _run(flow)
        _arrive(work, range(LINES, LINES + 1))
        nightly, seven = _run(flow)
        xr.testing.assert_equal(
            seven.cdp_x.sel(inline=six.inline, crossline=six.crossline).variable, six.cdp_x.variable
        )
        fresh, expected = _run(flow, "--force")
        rows.append(_row(f"A seventh line, {dimensions}-D SRME", nightly, fresh, seven, expected))
        if dimensions == 2:
            cut = "--set", "demultiple.cut_ms=90"
            recut, other = _run(flow, *cut)
            fresh, expected = _run(flow, "--force", *cut)
            rows.append(_row("A changed `cut_ms`, 2-D SRME", recut, fresh, other, expected))
    shares = ["Of a full run", "Of its workers' time", "Of its SRME"]
    return table(["Second run", "Seconds", *shares, "Largest difference, over the peak"], rows)
