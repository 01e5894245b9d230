"""Repeat the published experiments: print their findings, and draw them in out/experiments/."""

import argparse
import importlib
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.papers import common

# Modules of this package, in the order of docs/experiments.md. Each has `run() -> common.Section`.
EXPERIMENTS: list[str] = [
    "salt",
    "long_offsets",
    "interfering",
    "lambda_f_field",
    "close_events",
    "five_solvers",
    "radial_round_trip",
    "radial_ground_roll",
    "radial_vsp",
    "radial_regrid",
    "radial_shallow_water",
    "radial_sea_floor",
    "radial_reflections",
    "radial_snell",
    "radial_speed",
]


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument(
        "--only", action="append", choices=EXPERIMENTS, help="one experiment; may be repeated"
    )
    common.figures = Path("out/experiments")
    for name in parser.parse_args(arguments).only or EXPERIMENTS:
        experiment = importlib.import_module(f"benchmarks.papers.{name}")
        try:
            with threadpool_limits(1):
                section = experiment.run()
        except common.NoData as reason:
            print(f"{name}: skipped: {reason}")
            continue
        print(f"## {section.title}\n\n{section.text.strip()}\n")


if __name__ == "__main__":
    main()
