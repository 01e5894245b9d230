"""The Gulf of Mexico gather, with many random sets of flat events added among its multiples."""

from collections.abc import Callable, Sequence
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

SETS = 12
STRENGTHS = 0.5, 1, 2, 5
"""An event's peak at zero offset, over the rms of the data from 3.9 to 6.2 s."""


def added_events(block: Block, seed: int, strength: float) -> Samples:
    """Five to twelve events of 20 to 30 Hz, from 3.9 to 6.2 s.

    Their AVO runs from a doubling to a change of sign, and NMO has left them up to 20 ms early or
    late on the farthest trace.
    """
    random, times = np.random.default_rng(seed), block.time.values
    y = (block.offset[0, :, None] / np.abs(block.offset).max()) ** 2
    count, peak = random.integers(5, 13), random.uniform(20, 30)
    events = (block.amplitude[0] != 0) * sum(
        random.choice([-1, 1])
        * (1 - random.uniform(-1, 2) * y)
        * ricker(times - time - random.uniform(-0.02, 0.02) * y, peak)
        for time in random.uniform(3.9, 6.2, count)
    )
    rms = block.amplitude[0][:, (times > 3.9) & (times < 6.2)].std()
    return (strength * rms * events).astype(np.float32)


def scores(
    block: Block,
    demultiple: Callable[[Block], Samples],
    sets: int = SETS,
    strengths: Sequence[float] = STRENGTHS,
) -> tuple[float, np.ndarray]:
    """The dB removed from 3.7 to 4.6 s, and the (strength, set) scores of the added events."""
    plain, window = demultiple(block), np.abs(block.time.values - 4.15) <= 0.45
    removed = (block.amplitude[..., window] ** 2).sum() / (plain[..., window] ** 2).sum()

    def match(events: Samples) -> float:
        found = demultiple(replace(block, amplitude=block.amplitude + events))
        return snr_db((found - plain)[0], events)

    matches = [[match(added_events(block, seed, k)) for seed in range(sets)] for k in strengths]
    return float(10 * np.log10(removed)), np.array(matches)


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
    rows = []
    for name, run in methods.items():
        removed, matches = scores(block, run, sets)
        rows.append((name, removed, *(f"{np.median(m):.1f} ({m.min():.1f})" for m in matches)))
    strengths = (f"Events of {strength:g} x rms: median (worst)" for strength in STRENGTHS)
    return table(["Gulf of Mexico, dB", "Removed at 3.7 to 4.6 s", *strengths], rows)
