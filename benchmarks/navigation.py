"""Reading and merging P1/90 on one core: `python -m benchmarks.navigation FOLDER [GIGABYTES]`."""

import resource
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.papers.common import table
from unecho.formats.navigation.navigation import Navigation
from unecho.formats.source import InputOptions

CABLES, GROUPS, SHOTS = 12, 480, 800
"""A line is then 124 MB."""


def _write(path: Path, lines: int) -> None:
    """Every shot has the same R records, which is quick to write and no easier to read."""
    dice, cards = np.random.default_rng(0), []
    for cable in "123456789ABC":
        x, y = 500_000 + dice.uniform(0, 9999, (2, GROUPS)) + [[0], [5_500_000]]
        places = [f"{n + 1:4d}{x[n]:9.1f}{y[n]:9.1f} 8.0" for n in range(GROUPS)]
        cards += [f"R{''.join(places[n : n + 3])}{cable}\n" for n in range(0, GROUPS, 3)]
    groups = "".join(cards)
    with path.open("w") as file:
        file.write(f"{'H0100SURVEY AREA':<80}\n")
        for line, shot in np.ndindex(lines, SHOTS):
            source = f"Sline{line:<11}11 {shot + 1:6d}{'':21}{5e5 + 25 * shot:9.1f}{6e6:9.1f}"
            file.write(f"{source:<80}\n{groups}")


def run(folder: Path, gigabytes: float = 1.0) -> str:
    path, lines = folder / "survey.p190", max(1, round(gigabytes / 0.124))
    _write(path, lines)
    files = [str(folder / f"line{line}.sgy") for line in range(lines)]
    options = InputOptions(path=files, navigation={"path": str(path), "check": False})
    shot, channel = 1.0 + np.indices((SHOTS, CABLES * GROUPS)).reshape(2, -1)
    traces = {"record": shot, "shot_point": shot, "channel": channel}
    traces |= {"trace": np.arange(len(shot)), "live": np.ones(len(shot), bool)}
    marks = [time.process_time()]
    navigation = Navigation.open(options.navigation, files, options)
    marks.append(time.process_time())
    for line in navigation.lines:
        line.read_receivers(np.arange(SHOTS))
    marks.append(time.process_time())
    for file in files:
        assert navigation(file, traces).kept.all()
    marks.append(time.process_time())
    megabytes, (index, parse, merge) = path.stat().st_size / 1e6, np.diff(marks)
    path.unlink()
    rates = (f"{megabytes / seconds:.0f} MB/s" for seconds in (index, index + parse, index + merge))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    headings = "P1/90", "Sources and fingerprints", "And all groups", "And the merge", "Peak memory"
    return table(headings, [[f"{megabytes:,.0f} MB", *rates, f"{peak:.2f} GB"]])


if __name__ == "__main__":
    print(run(Path(sys.argv[1]), *map(float, sys.argv[2:])))
