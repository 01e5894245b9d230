"""The default demultiple on gathers with the faults of field data, and on field gathers."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from warnings import catch_warnings

import numpy as np
from scipy import signal

from benchmarks.papers.common import public_file, table
from benchmarks.papers.five_solvers import known_answer, read
from benchmarks.radon_peers import Samples
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.block import Block
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo

BAD = 40
"""The trace that is spoilt, in every gather."""


def _spoilt(block: Block) -> Iterator[tuple[str, Samples]]:
    data, random = block.amplitude, np.random.default_rng(0)
    trace, rms = data[:, BAD], data.std()
    changes = {
        "A spike of 10,000 times the rms": trace + 1e4 * rms * (np.arange(trace.shape[1]) == 900),
        "A trace with noise at 20 times the rms": trace
        + 20 * rms * random.normal(size=trace.shape),
        "A trace with noise at 3 times the rms": trace + 3 * rms * random.normal(size=trace.shape),
        "A reversed trace": -trace,
        "A trace at a thousandth of its amplitude": trace / 1000,
    }
    for name, changed in changes.items():
        spoilt = data.copy()
        spoilt[:, BAD] = changed
        yield name, spoilt


def faults(folder: Path) -> str:
    """Scores of the sound traces of `known_answer.py gathers`."""
    stream, truth = known_answer(folder)
    block = whole(stream)
    others = np.arange(truth.shape[1]) != BAD

    def result(data: Samples, offset: np.ndarray = block.offset) -> Samples:
        return whole(through(memory_stream(data, offset), Demultiple())).amplitude

    rows = [("None", snr_db(result(block.amplitude), truth))]
    rows += [(n, snr_db(result(d)[:, others], truth[:, others])) for n, d in _spoilt(block)]
    offset = block.offset.copy()
    offset[1, -1] *= 10
    with catch_warnings(action="ignore"):
        found = result(block.amplitude, offset)
    rows.append(("One offset ten times too large", snr_db(found[:, :-1], truth[:, :-1])))
    decay = np.maximum(block.time.values, 0.5) ** -3
    found = result(block.amplitude * decay) / decay
    rows.append(("Amplitudes fall as the cube of time, scored without it", snr_db(found, truth)))
    band, live = signal.butter(4, [4, 70], "band", fs=250, output="sos"), truth != 0
    data, answer = (signal.sosfiltfilt(band, gathers) for gathers in (block.amplitude, truth))
    rows.append(("Mutes softened by a band-pass", snr_db(result(data) * live, answer * live)))
    return table(["Fault", "Score, dB"], rows)


def viking_scores(folder: Path) -> tuple[float, list[float]]:
    """On a raw field gather: the dB removed from 3.2 to 3.8 s, and the percentage that is kept of
    a primary 4% slower than the picks, when it is added at 2.0, 2.8 or 3.5 s."""
    stream = through(read(public_file("field/viking_cmp807.sgy"), folder), Nmo(velocity="auto"))
    block, apply = whole(stream), bind(Demultiple(), stream).apply
    data, times, offset = block.amplitude[0], block.time.values, block.offset[0, :, None]
    velocity, plain = block.extra["nmo_velocity"][0], apply(block).block.amplitude[0]
    deep, kept = (times > 3.2) & (times < 3.8), []
    for time in 2.0, 2.8, 3.5:
        arrival = np.hypot(time, offset / (0.96 * np.interp(time, times, velocity)))
        event = ricker(np.hypot(times, offset / velocity) - arrival) * (data != 0)
        event *= 2 * data[:, np.abs(times - time) < 0.2].std()
        added = apply(replace(block, amplitude=(data + event)[None].astype(np.float32)))
        kept.append(
            100 * float(np.vdot(added.block.amplitude[0] - plain, event) / (event**2).sum())
        )
    return float(10 * np.log10((data[:, deep] ** 2).sum() / (plain[:, deep] ** 2).sum())), kept


def viking(folder: Path) -> str:
    removed, kept = viking_scores(folder)
    headings = ["Removed at 3.2 to 3.8 s, dB", *(f"Kept at {t} s, %" for t in (2.0, 2.8, 3.5))]
    return table(["Viking Graben", *headings], [("No parameters", removed, *kept)])
