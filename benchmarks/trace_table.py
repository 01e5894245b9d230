"""The driver's time and memory in adding up the trace table of a 10 TB survey.

No file exists: each part's result is generated as a worker would send it. Each order of gathers
runs in its own process, as `python -m benchmarks.trace_table ORDER` does.
"""

import pickle
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.papers.common import table
from unecho.formats.segy import SegyOptions
from unecho.formats.segy.build_table import build_table
from unecho.formats.segy.geometry import Geometry
from unecho.formats.segy.scan import Found, Scanner
from unecho.formats.segy.summary import HeaderSummary
from unecho.formats.segy.trace_bytes import Layout
from unecho.formats.trace_table import Part
from unecho.geometry.acquisition import Evidence
from unecho.geometry.gathers import key_bounds
from unecho.geometry.shots import SHOT

LINES, SHOTS, CABLES, CHANNELS, SAMPLES = 142, 1000, 12, 480, 3000
TRACES = CABLES * CHANNELS
"""In a shot."""


def _result(names: tuple[str, ...], line: int, first: int, stop: int):
    """What the scan of some traces of a line gives. Lines are sailed both ways with two guns."""
    shot = np.arange(-(-first // TRACES), -(-stop // TRACES))
    along = shot if line % 2 == 0 else SHOTS - shot
    shots = np.zeros(len(shot), SHOT)
    shots["key"] = shots["record"] = 2 * SHOTS * line + shot + 1
    shots["source"] = 25 * along + 50j * CABLES * line + 25j * (-1) ** shot
    shots["traces"], shots["line"], shots["gun"] = TRACES, np.nan, np.nan
    channel = np.arange(TRACES)
    distances = np.c_[channel + 1, 150 + 12.5 * (channel % CHANNELS)]
    evidence = Evidence(shots, distances, np.c_[channel + 1, channel % CHANNELS == 0][1:], 0, True)
    keys = shots["record"].astype(np.int64)[:, None]
    if len(names) == 2:
        inline = 2 * CABLES * line + np.arange(2 * CABLES)
        crossline = np.arange(4 * along.min() - CHANNELS, 4 * along.max()) + CHANNELS * (line % 2)
        keys = np.stack(np.meshgrid(inline, crossline, indexing="ij"), -1).reshape(-1, 2)
    counts = np.c_[keys, np.full(len(keys), len(shot) * TRACES // len(keys))]
    part = Part(f"{line} {first} {stop}", line, len(keys), key_bounds(keys), np.dtype("u1"), {})
    return part, counts, Found(HeaderSummary(), evidence, [])


def measure(names: tuple[str, ...]) -> list[str]:
    def workers(function, items):
        for item in items:
            if isinstance(function, Scanner):
                [piece] = item.pieces
                yield [_result(names, item.files[0], piece.first, piece.stop)]
            else:
                yield _result(names, *map(int, item[0].split()))[:2]

    layouts = [
        Layout(f"{line}.sgy", "segy", "big", "ieee", SAMPLES, traces=SHOTS * TRACES)
        for line in range(LINES)
    ]
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        scanner = Scanner(folder, Geometry(gather=names), SegyOptions(), None, False)
        built = build_table("survey", layouts, scanner, workers)
    grid = built.grid
    found = built.acquisition
    assert (found.lines, found.cables, found.guns) == (LINES, CABLES, 2)
    return [
        " and ".join(names),
        f"{sum(layout.traces * layout.stride for layout in layouts) / 1e12:.1f} TB",
        f"{len(built.table.parts):,}",
        f"{grid.counts.size:,}",
        f"{time.process_time() - start:.0f} s",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
        f"{len(pickle.dumps((built.table, grid.gathers))) / 1e6:.1f} MB",
    ]


def run(folder: Path) -> str:
    command = [sys.executable, "-m", "benchmarks.trace_table"]
    rows = [
        subprocess.check_output([*command, order], text=True).strip().split("\t")
        for order in ("shot", "inline,crossline")
    ]
    headings = ["Gathers by", "SEG-Y", "Parts", "Gathers", "Driver's time", "Memory", "To a worker"]
    return table(headings, rows)


if __name__ == "__main__":
    print(*measure(tuple(sys.argv[1].split(","))), sep="\t")
