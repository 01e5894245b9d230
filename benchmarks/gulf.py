"""The Gulf of Mexico gather, with many random sets of flat events added among its multiples."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.papers.common import public_file, table
from benchmarks.papers.five_solvers import FIELD, read
from benchmarks.radon_peers import Samples, suradon
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.block import Block
from unecho.methods.radon.demultiple import Demultiple

SETS = 40


def added_events(block: Block, seed: int) -> Samples:
    """Five to twelve flat events of 20 to 30 Hz, with AVO that may change their sign.

    Twelve of them have the rms of the data from 3.9 to 6.2 s, where they lie.
    """
    random, times = np.random.default_rng(seed), block.time.values
    y = (block.offset[0, :, None] / np.abs(block.offset).max()) ** 2
    count, peak = random.integers(5, 13), random.uniform(20, 30)
    events = (block.amplitude[0] != 0) * sum(
        random.choice([-1, 1]) * (1 - random.uniform(0, 2) * y) * ricker(times - time, peak)
        for time in random.uniform(3.9, 6.2, count)
    )
    window = (times > 3.9) & (times < 6.2)
    size = block.amplitude[0][:, window].std() / events[:, window].std() * np.sqrt(count / 12)
    return (size * events).astype(np.float32)


def scores(
    block: Block, demultiple: Callable[[Block], Samples], sets: int = SETS
) -> tuple[float, float, float]:
    """The dB removed from 3.7 to 4.6 s, and the median and the worst score of the added events."""
    plain, window = demultiple(block), np.abs(block.time.values - 4.15) <= 0.45
    removed = (block.amplitude[..., window] ** 2).sum() / (plain[..., window] ** 2).sum()
    matches = [
        snr_db((demultiple(replace(block, amplitude=block.amplitude + events)) - plain)[0], events)
        for events in (added_events(block, seed) for seed in range(sets))
    ]
    return float(10 * np.log10(removed)), float(np.median(matches)), min(matches)


def ours(**options: Any) -> Callable[[Block], Samples]:
    """A whole run, which chooses its open parameters from the gather that it is given."""

    def demultiple(block: Block) -> Samples:
        stream = memory_stream(block.amplitude, block.offset, unit="ft")
        return whole(through(stream, Demultiple(**options))).amplitude

    return demultiple


def gulf(folder: Path, sets: int = SETS) -> str:
    block = whole(read(public_file("field/gom_cdp_nmo.su"), folder))
    methods = {
        "Least squares": ours(**FIELD, solver="least_squares"),
        "Sparse": ours(**FIELD),
        "No parameters": ours(),
    }
    theirs = {"far": 15993, "least_ms": -200, "cut_ms": 100}
    if suradon(block, **theirs):
        methods = {"suradon": lambda data: suradon(data, **theirs)[0]} | methods
    headings = ["Gulf of Mexico, dB", "Removed at 3.7 to 4.6 s", "Added events, median", "Worst"]
    return table(headings, [(name, *scores(block, run, sets)) for name, run in methods.items()])
