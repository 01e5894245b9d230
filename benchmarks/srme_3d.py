"""Score and time 3-D SRME, and draw its results.

    python -m benchmarks.srme_3d FOLDER scores [SURVEY ...] [--seed N] [--also-2d]
    python -m benchmarks.srme_3d FOLDER speed | memory | pictures

A score is the gain over the input in dB, on 36 shots of the middle line: gathers / ten nearest
traces / two outer cables / stack. Surveys are modelled into FOLDER when they are first needed.
"""

import argparse
import logging
import resource
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import segyio

from benchmarks import streamer_survey, wave_survey
from benchmarks.papers.common import table
from benchmarks.scoreboard import run_steps
from unecho.core.block import Block
from unecho.core.stream import Stream
from unecho.core.survey import Survey, TimeAxis, Variable
from unecho.formats.segy import decoded
from unecho.formats.source import InputOptions, open_source
from unecho.methods.base import bind
from unecho.methods.srme.areal import bounce_sum, plain
from unecho.methods.srme.srme import Srme

SURVEYS = {
    "flat": "--earth flat",
    "dip": "--earth dip",
    "scatter": "--earth scatter",
    "shallow": "--earth dip --water 150 --lines 3 --cables 3 --shots 100",
    "wave": "",
}
"""The flags of streamer_survey.py. `wave` is that of wave_survey.py."""


def modelled(folder: Path, name: str, seed: int) -> Path:
    survey = folder / f"{name}{seed}"
    if not (survey / "velocity.csv").exists():
        survey.mkdir(parents=True, exist_ok=True)
        if name == "wave":
            wave_survey.model(survey, seed)
        else:
            streamer_survey.main(["model", str(survey), *SURVEYS[name].split(), f"--seed={seed}"])
    return survey


def processed(survey: Path, work: Path, dimensions: Sequence[int]) -> dict[str, Path]:
    """Write the scored shots after NMO: the answer, the input, and each step's result."""
    with segyio.open(survey / "primaries.sgy", ignore_geometry=True) as file:
        records = file.attributes(segyio.TraceField.FieldRecord)[:]
    flatten: list[Any] = [
        {"select": {"shot": [int(records.min()), int(records.max())]}},
        {"sort": {"gather": ["inline", "crossline"]}},
        {"nmo": {"velocity": str(survey / "velocity.csv")}},
    ]
    names = ["answer", "input", *(f"{step} {n}" for n in dimensions for step in ("srme", "flow"))]
    paths = {name: work / f"{name}.sgy" for name in names}
    run_steps(survey / "primaries.sgy", [*flatten, {"write": paths["answer"]}])
    run_steps(survey / "line*.sgy", [*flatten, {"write": paths["input"]}])
    for n in dimensions:
        first, both = ({"write": paths[f"{step} {n}"]} for step in ("srme", "flow"))
        steps = [{"srme": {"dimensions": n}}, *flatten, first, "demultiple", both]
        for warning in run_steps(survey / "line*.sgy", steps):
            print(f"{survey.name}, dimensions {n}: {warning}")
    return paths


def score_rows(
    folder: Path, names: Sequence[str], seed: int, dimensions: Sequence[int], work: Path
) -> Iterator[list[str]]:
    for name in names:
        channels = wave_survey.CHANNELS if name == "wave" else streamer_survey.CHANNELS
        paths = processed(modelled(folder, name, seed), work / f"{name}{seed}", dimensions)
        answer = paths.pop("answer")
        before, *after = (
            np.array([*streamer_survey.score(path, answer, channels).values()])
            for path in paths.values()
        )
        yield [f"`{name}`", *(" / ".join(f"{v:.1f}" for v in one - before) for one in after)]


def scores(
    folder: Path, names: Sequence[str] = tuple(SURVEYS), seed: int = 2, also_2d: bool = True
) -> str:
    dimensions = (2, 3) if also_2d else (3,)
    headings = [f"{step}, {n}-D" for n in dimensions for step in ("`srme`", "Flow")]
    rows = score_rows(folder, names, seed, dimensions, folder / "results")
    return table(["Survey", *headings], rows)


def speed(folder: Path) -> str:
    """One core's time for blocks of `dip`, and the share and the rate of the sum's kernel."""
    paths = sorted(str(path) for path in modelled(folder, "dip", 1).glob("line*.sgy"))
    with tempfile.TemporaryDirectory() as index:
        stream = open_source(InputOptions(path=paths, gather="shot"), index)
        stage = bind(Srme(), stream)
        first, made = np.searchsorted(stream.survey.grid["shot"], 3085), stream.then(stage)
        add, kernel = bounce_sum.add_bounces, np.zeros(2)

        def timed(lattice, bounces, source_legs, *others):
            start = time.process_time()
            add(lattice, bounces, source_legs, *others)
            seconds, (terms, groups) = time.process_time() - start, source_legs.shape[1:3]
            some = bounces.receivers[::40]
            points = np.mean([np.count_nonzero(plain.weights(lattice, bounces, r)) for r in some])
            # Each frequency takes 14 operations to blend, 12 to delay, and 8 for each term.
            kernel[:] += seconds, len(bounces.receivers) * points * 16 * groups * (26 + 8 * terms)

        bounce_sum.add_bounces, rows = timed, []
        for shots in 1, 9, 36:
            positions, start, kernel[:] = first + np.arange(shots), time.process_time(), 0
            traces = made.gathers(positions).live.sum()
            seconds, expected = time.process_time() - start, stage.cost(positions)
            rate = kernel[1] / kernel[0] / 1e9
            each = (f"{1000 * value / traces:.1f}" for value in (seconds, expected, kernel[0]))
            rows.append([str(shots), *each, f"{rate:.0f}"])
        bounce_sum.add_bounces = add
    headings = "Shots in the block", "ms a trace", "Expected", "Of which the sum", "Its GFLOP/s"
    return table(headings, rows[1:])


def wide_spread(shots: int) -> Stream:
    """One line of 12 cables of 480 channels and 3,000 samples, over a flat floor at 600 m."""
    axis, cable = TimeAxis(0, 0.002, 3000), np.tile(np.arange(12), 480)
    reach = -150 - 12.5 * np.arange(480).repeat(12) + 100j * (cable - 5.5)
    order = np.argsort(np.abs(reach), kind="stable")
    reach, cable, data = reach[order], cable[order], np.zeros((len(reach), axis.count), "f4")
    for trips in range(1, 8):
        path = np.hypot(np.abs(reach), 1200 * trips).astype("f4")[:, None]
        square = (np.pi * 30 * (axis.values.astype("f4") - path / 1500)).clip(-6, 6) ** 2
        data -= (-0.3) ** trips * (1 - 2 * square) * np.exp(-square) / path
    data += np.random.default_rng(0).standard_normal(data.shape, "f4") * 1e-8

    def read(region, samples=True):
        labels = np.arange(shots)[region[0]]
        shape, source = (len(labels), len(reach)), 25.0 * labels[:, None] + 1000
        ends = {"source_x": source, "source_y": 0, "receiver_x": source + reach.real}
        ends |= {"receiver_y": reach.imag, "cable": cable + 1, "line": 1}
        return Block(
            np.tile(data[:, : axis.count * samples], (len(labels), 1, 1)),
            np.tile(np.abs(reach), (len(labels), 1)),
            np.ones(shape, bool),
            np.zeros((*shape, 240), np.uint8),
            {"shot": labels + 1},
            axis,
            {name: np.zeros(shape) + values for name, values in ends.items()},
        )

    extra = dict.fromkeys(read((slice(0, 1),), False).extra, Variable(("trace",)))
    counts, limits = np.full(shots, len(reach), "i4"), (150.0, float(np.abs(reach).max()))
    survey = Survey("wide", {"shot": np.arange(shots) + 1}, counts, len(reach), axis, limits, "m")
    return decoded(Stream(replace(survey, extra=extra), read, headers=lambda r: read(r, False)))


def memory(folder: Path, shots: int = 40) -> str:
    """The peak memory and the time of one block of a wide spread. Run it in a process alone."""
    stream = wide_spread(shots)
    stage = bind(Srme(source="point"), stream)
    positions, start = shots - 1 - np.arange(stage.block_gathers)[::-1], time.process_time()
    made = stream.then(stage).gathers(positions)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    each = (f"{1000 * value / made.live.sum():.0f}" for value in (seconds, stage.cost(positions)))
    row = [str(len(made)), *each, f"{peak / 1e6:.2f}", f"{made.extra['removed_energy'].mean():.3f}"]
    return table(["Shots in the block", "ms a trace", "Expected", "GB", "Energy removed"], [row])


def pictures(folder: Path, seed: int = 2) -> str:
    """Draw a crossline and a time slice of the stacks that `scores --also-2d` left for `dip`."""
    from matplotlib.figure import Figure

    titles = {"input": "Input", "srme 2": "2-D SRME", "srme 3": "3-D SRME", "answer": "Answer"}
    figure = Figure(figsize=(12, 7.5), layout="constrained")
    axes, stacks = figure.subplots(2, 4, sharey="row", height_ratios=(3, 2)), {}
    for name in titles:
        path = folder / "results" / f"dip{seed}" / f"{name}.sgy"
        traces, _, (channel, cdp, _), times = streamer_survey.read(path)
        near = (channel - 1) % streamer_survey.CHANNELS < 24
        inline, crossline = (part - part.min() for part in np.divmod(cdp[near], 10_000))
        sums = np.zeros((inline.max() + 1, crossline.max() + 1, len(times) + 1))
        np.add.at(sums, (inline, crossline), np.c_[traces[near] * times, np.ones(near.sum())])
        stacks[name] = sums[..., :-1] / np.maximum(sums[..., -1:], 1)
    top, middle = np.searchsorted(times, 1.3), stacks["input"].shape[1] // 2
    level = np.argmax(((stacks["input"] - stacks["answer"]) ** 2).sum(axis=(0, 1)))
    limit = 4 * stacks["input"][:, middle, top:].std()
    style = {"cmap": "gray", "vmin": -limit, "vmax": limit, "aspect": "auto"}
    for (section, plan), (name, stack) in zip(axes.T, stacks.items(), strict=True):
        across, along = 25 * stack.shape[0], 12.5 * stack.shape[1]
        section.imshow(stack[:, middle, top:].T, extent=(0, across, times[-1], 1.3), **style)
        section.set(title=titles[name], xlabel="Across the lines (m)")
        plan.imshow(stack[..., level].T, extent=(0, across, along, 0), **style)
        plan.set(title=f"At {times[level]:.2f} s", xlabel="Across the lines (m)")
    axes[0, 0].set_ylabel("Time (s)")
    axes[1, 0].set_ylabel("Along the lines (m)")
    figure.savefig(picture := "docs/figures/srme_3d.png", dpi=80)
    return picture


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("job", choices=["scores", "speed", "memory", "pictures"])
    parser.add_argument("names", nargs="*", help=f"any of {', '.join(SURVEYS)}")
    parser.add_argument("--seed", type=int, default=2, help="seed 1 was used for tuning")
    parser.add_argument("--also-2d", action="store_true")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    folder = args.folder.resolve()
    if args.job == "scores":
        print(scores(folder, args.names or tuple(SURVEYS), args.seed, args.also_2d))
    else:
        print({"speed": speed, "memory": memory, "pictures": pictures}[args.job](folder))


if __name__ == "__main__":
    main()
