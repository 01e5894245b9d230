"""Score `deghost` and `designature` against the same ray-traced shots with no ghosts or no bubble.

    python -m benchmarks.wavelet FOLDER [--seed N] [--shots N]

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

from benchmarks import scored_lines, streamer_survey
from benchmarks.papers.common import table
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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where modelled lines are kept")
    parser.add_argument("--seed", type=int, default=2)
    parser.add_argument("--shots", type=int, default=24)
    logging.disable(logging.WARNING)
    print(run(**vars(parser.parse_args())))


if __name__ == "__main__":
    main()
