"""`radial_demultiple` at its defaults, on every seventh full-fold CDP of wave-equation lines.

python -m benchmarks.papers.radial_wave_lines FOLDER...    # folders that wave_line.py wrote
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.papers.common import table
from benchmarks.papers.radial_common import after, match_db
from unecho.core.block import concatenate
from unecho.formats.source import InputOptions, open_source
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.velocity.nmo import Nmo


def scores(line: Path, folder: str) -> list[float]:
    """Of the gathers and of the stack, before and after, weighted as wave_line.py weights them."""
    data, primaries = (
        open_source(InputOptions(path=str(line / name)), tempfile.mkdtemp(dir=folder))
        for name in ("data.sgy", "primaries.sgy")
    )
    chosen = np.flatnonzero(data.survey.counts == data.survey.counts.max())[::7]

    def corrected(stream, *steps):
        stream = after(stream, *steps, Nmo(velocity=str(line / "velocity.csv")))
        return concatenate([stream.read((slice(i, i + 1),)) for i in chosen])

    answer, times = corrected(primaries), data.survey.time.values
    weight = (times * (times > 4 * answer.extra["water_depth"][:, None] / 1500 - 0.1))[:, None]
    truth = answer.amplitude * weight
    results = [corrected(data, *steps).amplitude * weight for steps in ([], [RadialDemultiple()])]
    gathers = [match_db(result, truth) for result in results]
    return gathers + [match_db(result.sum(axis=1), truth.sum(axis=1)) for result in results]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        rows = [(line.name, *scores(line, scratch)) for line in map(Path, sys.argv[1:])]
    print(table(["Line", "Gathers, before (dB)", "After", "Stack, before (dB)", "After"], rows))
