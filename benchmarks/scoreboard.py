"""Score the marine flow on every family of modelled lines, and print one table.

    python -m benchmarks.scoreboard FOLDER [LINE ...] [--quick] [--seed N] [--before STEP ...]

The flow is `srme`, `sort`, `nmo` with the true velocities, and `demultiple`, with no parameters. A
score is the energy of the answer over that of the error, in dB, from just above the first sea-floor
multiple: gathers / ten nearest traces / stack. The last columns give the flow's score on the answer
itself, which has no surface multiples, and the steps that warned on the data.

Lines are modelled into FOLDER when they are first needed. Seed 1 is for tuning. Keep other seeds,
which give other earths, for the figures that are reported.
"""

import argparse
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import yaml

import unecho
from benchmarks import scored_lines, streamer_survey
from benchmarks.papers.common import NoData, public_file, table


@dataclass(frozen=True)
class Line:
    title: str
    model: Callable[[Path, int], None]
    """Fills a folder, for a seed."""
    channels: int
    """On one cable."""
    quick: bool = False
    """Whether `--quick` scores it."""


def _streamer(title: str, flags: str, quick: bool = False) -> Line:
    return Line(title, partial(scored_lines.streamer, flags=flags), 80, quick)


LINES = {
    **{
        f"wave_{kind}": Line(f"Wave line `{kind}`", partial(scored_lines.wave, kind=kind), 120)
        for kind in ("deep", "slope", "shelf")
    },
    "streamer": _streamer("Streamer line", ""),
    "deep_cable": _streamer("The same, cable at 15 m", "--depths 7 15", quick=True),
    "no_ghosts": _streamer("The same, with no ghosts", "--depths 0 0"),
    "shallow": _streamer("The same, 120 m of water", "--water 120"),
    "hard_300": Line("Hard floor, 300 m", partial(scored_lines.hard_floor, depth=300), 96, True),
    "hard_80": Line("Hard floor, 80 m", partial(scored_lines.hard_floor, depth=80), 96),
    "marmousi": Line("Marmousi", scored_lines.marmousi_line, 96, quick=True),
}
SHOTS = {"bubble": "One shot, single air gun", "sparker": "One shot, sparker"}
"""Of the public data. Their score is that of all samples after `srme`."""
HEADINGS = "Line", "Input", "`srme`", "Flow", "Flow on the answer", "Warnings"


def run_steps(source: Path, steps: Sequence[Any]) -> list[str]:
    """Run steps on shots in this process, and return the warnings."""
    flow = {"input": {"path": str(source), "gather": "shot"}, "cluster": {"workers": 0}}
    with warnings.catch_warnings(action="ignore"):
        return unecho.run(flow | {"steps": list(steps)}, force=True)["warnings"]


def _text(scores: dict[str, float]) -> str:
    if np.isinf(scores["gathers"]):
        return "unchanged"
    return "{gathers:.1f} / {near:.1f} / {stack:.1f}".format(**scores)


def _warned(found: Sequence[str]) -> str:
    names = [name for name in ("srme", "demultiple") if any(name in text for text in found)]
    return ", ".join(f"`{name}`" for name in names) or ("other" if found else "none")


def score_line(
    line: Line, folder: Path, work: Path, before: Sequence[Any], srme: Any, quick: bool
) -> list[str]:
    """The cells of one row. The answer has the steps `before` too, and the same NMO."""
    data, clean = folder / "line*.sgy", folder / "primaries.sgy"
    answer, raw, first, both, alone = (work / f"{number}.sgy" for number in range(5))
    flatten = [{"sort": "cdp"}, {"nmo": {"velocity": str(folder / "velocity.csv")}}]

    def scored(path: Path) -> str:
        return _text(streamer_survey.score(path, answer, line.channels))

    run_steps(clean, [*before, *flatten, {"write": answer}])
    steps = [*before, srme, *flatten, {"write": first}, "demultiple", {"write": both}]
    warned = _warned(run_steps(data, steps))
    if quick:
        return ["", scored(first), scored(both), "", warned]
    run_steps(data, [*before, *flatten, {"write": raw}])
    run_steps(clean, [*before, srme, *flatten, "demultiple", {"write": alone}])
    return [*map(scored, (raw, first, both, alone)), warned]


def score_shot(name: str, work: Path, srme: Any) -> list[str]:
    """The cells of one of `SHOTS`."""
    data, clean = (public_file(f"wavelets/{name}_srme/{n}.sgy") for n in ("in", "primaries"))
    answer = streamer_survey.read(clean)[0]

    def scored(path: Path) -> str:
        error = np.sum((streamer_survey.read(path)[0] - answer) ** 2)
        return f"{10 * np.log10(np.sum(answer**2) / error):.1f}" if error else "unchanged"

    warned = _warned(run_steps(data, [srme, {"write": work / "srme.sgy"}]))
    run_steps(clean, [srme, {"write": work / "own.sgy"}])
    return [scored(data), scored(work / "srme.sgy"), "", scored(work / "own.sgy"), warned]


def rows(
    folder: Path,
    names: Sequence[str] = (*LINES, *SHOTS),
    seed: int = 1,
    before: Sequence[Any] = (),
    srme: Any = "srme",
    quick: bool = False,
) -> Iterator[list[str]]:
    """A row for each line. One whose modeller or public data is absent says so."""
    for name in names:
        title = SHOTS[name] if name in SHOTS else LINES[name].title
        with tempfile.TemporaryDirectory() as work:
            try:
                if name in SHOTS:
                    yield [title, *score_shot(name, Path(work), srme)]
                    continue
                line = folder / f"{name}_{seed}"
                if not (line / "velocity.csv").exists():
                    line.mkdir(parents=True, exist_ok=True)
                    LINES[name].model(line, seed)
                yield [title, *score_line(LINES[name], line, Path(work), before, srme, quick)]
            except NoData as reason:
                yield [title, f"Skipped: {reason}", *[""] * 4]


def run(folder: Path) -> str:
    return table(HEADINGS, rows(folder, seed=2))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("folder", type=Path, help="where modelled lines are kept")
    parser.add_argument("names", nargs="*", help=f"any of {', '.join([*LINES, *SHOTS])}")
    parser.add_argument("--quick", action="store_true", help="fewer lines, and fewer columns")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--before", nargs="+", default=[], help="steps before srme, in YAML")
    parser.add_argument("--srme", default="{}", help="its keys in YAML, as '{aperture: 900}'")
    args = parser.parse_intermixed_args()
    if unknown := set(args.names) - {*LINES, *SHOTS}:
        parser.error(f"no line is called {', '.join(unknown)}")
    names = args.names or [*(n for n in LINES if LINES[n].quick or not args.quick), *SHOTS]
    before, srme = [yaml.safe_load(step) for step in args.before], yaml.safe_load(args.srme)
    logging.disable(logging.WARNING)
    print(table(HEADINGS, []), flush=True)
    for row in rows(args.folder.resolve(), names, args.seed, before, {"srme": srme}, args.quick):
        print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
