"""The radial steps' cost beside that of least-squares demultiple."""

import warnings
from functools import partial

from benchmarks.papers import common
from benchmarks.papers.radial_common import after, model_of, one_shot, true_picks
from unecho.core.errors import UnechoWarning
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radial.radial_filter import RadialFilter
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.velocity.nmo import Nmo

GATHERS = 32
FILTERS = {
    "Fan filter": RadialFilter(),
    "Dip filter": RadialFilter(dip_velocity=1500),
    "Fan filter, `aliased`": RadialFilter(aliased={"velocity": 1000, "max_frequency": 20}),
}
LEAST_SQUARES = Demultiple(
    solver="least_squares", moveout_ms=(-150, 1200), cut_ms=110, start_ms=0, max_frequency=80
)


def milliseconds(stream, step, gathers: int = GATHERS) -> float:
    """Processor time a gather."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UnechoWarning)
        work = partial(step.prepare(stream).apply, stream.read((slice(0, gathers),)))
    return 1000 * common.cpu_seconds(work, 7) / gathers


def run() -> common.Section:
    rows = []
    for name, jitter in ("The same in every gather", 0), ("Each gather's own", 20):
        spread = one_shot(150, 50, 96, jitter) | {"count": GATHERS}
        model = model_of("marine_line", shots=None, cdps=spread)
        stream = model.stream()
        corrected = after(stream, Nmo(velocity=true_picks(model)))
        radon = milliseconds(corrected, LEAST_SQUARES)
        spent = [milliseconds(stream, step) for step in FILTERS.values()]
        spent.append(milliseconds(stream, RadialDemultiple(), 2))
        rows.append((name, *(each / radon for each in spent)))
    return common.section(
        "Radial traces: cost",
        f"""Each step's time is given as a multiple of that of least-squares `demultiple`, with
        moveouts of -150 to 1200 ms up to 80 Hz. The gathers have 96 traces of 1500 samples, 50 m
        apart, and come in a block of {GATHERS}. Each time is the least of seven runs.""",
        common.table(["Offsets", *FILTERS, "`radial_demultiple`"], rows),
    )
