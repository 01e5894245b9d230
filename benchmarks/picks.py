"""Automatic stacking velocities and sea-floor times against the true ones.

`python -m benchmarks.picks FILE...` scores data.sgy or field.sgy of lines from wave_line.py.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.papers.common import table, write_known_answer
from benchmarks.processes import UNECHO, measure
from unecho.formats.source import InputOptions, open_source
from unecho.formats.velocity import Picks, read_picks
from unecho.methods.sea_floor.picking import pick_sea_floor
from unecho.methods.velocity.automatic_picks import PickingOptions
from unecho.methods.velocity.field import VelocityField

SEEDS = 1, 2, 3, 41, 99


def _errors(picked: Path, true: Path) -> list[float]:
    """The rms error of each function, from the sea floor to 5 s."""
    picks, truth = (np.loadtxt(path, delimiter=",", skiprows=1) for path in (picked, true))
    errors = []
    for cdp in np.unique(picks[:, 0]):
        nearest = truth[np.abs(truth[:, 0] - cdp).argmin(), 0]
        ours, theirs = picks[picks[:, 0] == cdp, 1:].T, truth[truth[:, 0] == nearest, 1:].T
        times = np.arange(theirs[0, 0], 5, 0.02)
        ratio = np.interp(times, *ours) / np.interp(times, *theirs)
        errors.append(100 * float(np.sqrt(np.mean((ratio - 1) ** 2))))
    return errors


def run(folder: Path) -> str:
    rows = []
    for seed in SEEDS:
        with tempfile.TemporaryDirectory(dir=folder) as name:
            line = Path(name)
            write_known_answer("line", line, f"--seed={seed}")
            done = measure(*UNECHO, "velocity", "pick", line / "data.sgy", line / "picks.csv")
            errors = _errors(line / "picks.csv", line / "velocity.csv")
        overall = np.sqrt(np.mean(np.square(errors)))
        rows.append((seed, f"{overall:.2f}", f"{max(errors):.2f}", done.seconds))
    return table(["Seed", "Error, % rms", "Worst function, %", "Seconds"], rows)


def on_wave_line(path: Path) -> tuple[str, ...]:
    """Errors at the full-fold CDPs: of the velocities from 0.2 to 2.8 s, and of the sea floor."""
    cdps, times = np.arange(130.0, 480), np.arange(0.2, 2.8, 0.02)

    def velocities(picks: Picks) -> np.ndarray:
        field = VelocityField.of(picks.location, picks.time, picks.values)
        return field.at(cdps[:, None], times)["velocity"]

    with tempfile.TemporaryDirectory() as folder:
        stream = open_source(InputOptions(path=str(path), gather="cdp"), folder)
        picked = velocities(PickingOptions().pick(stream))
        floor, true = (pick_sea_floor(stream, by).at({"cdp": cdps}) for by in ("data", "headers"))
    error = 100 * (picked / velocities(read_picks(str(path.with_name("velocity.csv")))) - 1)
    late = 1000 * (floor - true)
    name = f"{path.parent.name}/{path.name}"
    return name, f"{np.sqrt(np.mean(error**2)):.1f}", f"{late.min():.0f} to {late.max():.0f}"


if __name__ == "__main__":
    headings = ["Line", "Velocity error, % rms", "Sea floor later than its depth gives, ms"]
    print(table(headings, [on_wave_line(Path(name)) for name in sys.argv[1:]]))
