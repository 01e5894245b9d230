"""Score `deghost` and `designature` against the same ray-traced shots with no ghosts or no bubble.

    python -m benchmarks.wavelet FOLDER [--seed N] [--shots N]
    python -m benchmarks.wavelet FOLDER --png FILE

A score is the energy of the answer over that of the error, in dB, from just above the first
sea-floor multiple, as recorded and after NMO. Lines are modelled into FOLDER when first needed.
"""

import argparse
import logging
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import unecho
from benchmarks import scored_lines, streamer_survey
from benchmarks.papers.common import public_file, table
from benchmarks.scoreboard import run_steps

HEADINGS = "Step", "Line", "Input", "Output", "After NMO", "Seconds a shot"
NO_GHOSTS, NO_BUBBLE = "--depths 0 0", "--bubble 0"
FROM_FILE = "designature with the file"
ROWS = (
    ("deghost", "--depths 7 15", NO_GHOSTS),
    ("deghost", "--depths 7 15 --earth dip", NO_GHOSTS),
    ("deghost", "--depths 6 8", NO_GHOSTS),
    ("deghost", "--depths 5 25", NO_GHOSTS),
    ("deghost", "--depths 7 15 --water 120", NO_GHOSTS),
    ("deghost", "--depths 7 15 --cables 4 --feather 4", NO_GHOSTS),
    ("designature", "--depths 6 8", NO_BUBBLE),
    (FROM_FILE, "--depths 6 8", NO_BUBBLE),
    ("designature", NO_GHOSTS, NO_BUBBLE),
    ("designature", "--depths 7 15 --water 120", NO_BUBBLE),
)
"""The step, the modeller's flags for its input, and the further flags for the answer."""


def rows(folder: Path, work: Path, seed: int, shots: int) -> Iterator[list[str]]:
    def modelled(flags: str) -> Path:
        line = folder / f"wavelet_{seed}_{shots}{flags.replace('--', '').replace(' ', '_')}"
        if not (line / "velocity.csv").exists():
            scored_lines.streamer(line, seed, f"{flags} --shots {shots}")
        return line / "line1.sgy"

    def processed(source: Path, steps: list[Any], name: str) -> tuple[Path, Path]:
        paths = work / f"{name}.sgy", work / f"{name}_flat.sgy"
        run_steps(source, [*steps, {"write": paths[0]}])
        nmo = {"nmo": {"velocity": str(source.parent / "velocity.csv")}}
        run_steps(paths[0], [nmo, {"write": paths[1]}])
        return paths

    for name, flags, without in ROWS:
        data, answer = modelled(flags), modelled(f"{flags} {without}")
        signature = {"designature": {"signature": str(data.parent / "signature.csv")}}
        answers = processed(answer, [], "answer")
        start = time.process_time()
        outputs = processed(data, [signature if name == FROM_FILE else name], "output")
        seconds = (time.process_time() - start) / shots
        pairs = (data, answer), *zip(outputs, answers, strict=True)
        scores = (f"{streamer_survey.score(*pair)['gathers']:.1f}" for pair in pairs)
        yield [name, f"`{flags}`", *scores, f"{seconds:.2f}"]


def run(folder: Path, seed: int = 2, shots: int = 24) -> str:
    with tempfile.TemporaryDirectory() as work:
        return table(HEADINGS, rows(folder.resolve(), Path(work), seed, shots))


def picture(path: Path) -> None:
    """Draw a Viking Graben shot after each step, and the spectra of its near traces."""
    import matplotlib.pyplot as plt

    shots = {"input": unecho.open(public_file("field/viking_small.segy"), gather="shot")}
    for name, keys in ("deghost", {"source_depth": 6}), ("designature", {}), ("srme", {}):
        shots[name] = getattr([*shots.values()][-1].unecho, name)(**keys).load()
    figure, axes = plt.subplots(1, 5, figsize=(13, 4.5), layout="constrained")
    for panel, (name, data) in zip(axes, shots.items(), strict=False):
        times, shot = data.time.values, data.isel(shot=1)
        traces = (shot.amplitude.values * times)[np.argsort(np.abs(shot.offset.values))]
        clip = np.percentile(np.abs(traces), 97)
        extent = 1, len(traces), times[-1], times[0]
        panel.imshow(traces.T, "gray", aspect="auto", vmin=-clip, vmax=clip, extent=extent)
        panel.set(title=name, xlabel="Trace", ylabel="Time (s)" * (name == "input"))
        power = (np.abs(np.fft.rfft(traces[:30] * np.hanning(len(times)))) ** 2).mean(axis=0)
        level = 10 * np.log10(np.convolve(power, np.ones(3) / 3, "same"))
        axes[4].plot(np.fft.rfftfreq(len(times), times[1] - times[0]), level, label=name, lw=1)
    axes[4].set(title="30 nearest traces", xlabel="Frequency (Hz)", ylabel="dB", xlim=(2, 110))
    axes[4].set_ylim(level.max() - 50, level.max() + 10)
    axes[4].legend()
    figure.savefig(path, dpi=80)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where modelled lines are kept")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--shots", type=int, default=24)
    parser.add_argument("--png", type=Path, help="draw the steps on a field shot instead")
    logging.disable(logging.WARNING)
    args = parser.parse_args()
    if args.png:
        picture(args.png)
    else:
        print(run(args.folder, args.seed, args.shots))


if __name__ == "__main__":
    main()
