"""The two AVO events 20 ms apart of Cao and Bancroft."""

from typing import NamedTuple

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radon_gathers import Panel, decibels, first_gather, unmuted
from tests.support import ricker, snr_db
from unecho.methods.radon.demultiple import Demultiple

OFFSET, TIMES = np.linspace(0, 2500, 51), 0.002 * np.arange(300)
INTERCEPT, MOVEOUT = 0.3, 0.02
RANGE = {"moveout_ms": (-60, 80), "moveout_step_ms": 2, "max_frequency": 125}
THEIRS = {
    "Least squares": {"solver": "least_squares"},
    "Sacchi and Ulrych": {"solver": "high_resolution", "reweighting": "frequency"},
    "Semblance": {"solver": "semblance"},
}
OTHERS = {
    "High resolution, whole band": {"solver": "high_resolution"},
    "Sparse": {"solver": "sparse"},
    "Sparse, 150 iterations": {"solver": "sparse", "iterations": 150},
}
CASES = {"In moveout alone": 0.0, "In moveout and intercept": 0.02}


class Measures(NamedTuple):
    resolution: float
    """The percentage of the panel's energy that lies on the two events."""
    moveout_ms: int
    """Where the panel puts the second event."""
    residual: float
    primary: float
    """The match of what a cut between the events leaves."""


def events(lag):
    """A flat primary that dims with offset, and a multiple `lag` later that brightens."""
    y = (OFFSET / OFFSET.max())[:, None] ** 2
    primary = (1 - 0.5 * y) * ricker(TIMES - INTERCEPT, 45)
    return primary, (0.6 + 0.3 * y) * ricker(TIMES - INTERCEPT - lag - MOVEOUT * y, 45)


def measure(options, lag):
    """The panel, and its measures."""
    primary, multiple = events(lag)
    stream = unmuted(primary + multiple, OFFSET, interval=0.002)
    panel = Panel.of(stream, **options, **RANGE)
    energy = (panel.amplitude**2).sum(axis=1) * (panel.moveouts > MOVEOUT / 2)
    found = first_gather(stream, Demultiple(cut_ms=10, start_ms=0, **options, **RANGE))
    return panel, Measures(
        panel.share([(0, INTERCEPT), (MOVEOUT, INTERCEPT + lag)], 0.0041, 0.02),
        round(1000 * panel.moveouts[energy.argmax()]),
        decibels(panel.residual, primary + multiple),
        snr_db(found, primary),
    )


def run():
    solvers = THEIRS | OTHERS
    results = {(c, s): measure(o, lag) for c, lag in CASES.items() for s, o in solvers.items()}
    figure, axes = common.panels(7, 2, width=2.1, height=2.5)
    window = np.abs(TIMES - 0.31) < 0.08
    for row, (case, lag) in zip((axes[:7], axes[7:]), CASES.items(), strict=True):
        common.show(row[0], sum(events(lag))[:, window], OFFSET, TIMES[window], case, clip=1.2)
        for each, solver in zip(row[1:], solvers, strict=True):
            panel = results[case, solver][0]
            panel.show(each, solver, np.abs(panel.amplitude).max() / 2, (0.23, 0.39))
    alone = {solver: results["In moveout alone", solver][1] for solver in solvers}
    headings = ["Resolution (%)", "Second event (ms)", "Residual (dB)", "Primary (dB)"]
    return common.section(
        "Cao and Bancroft's two events",
        """Cao and Bancroft compare three solvers on two events with AVO whose peaks are 20 ms
        apart: least squares, Sacchi and Ulrych's high resolution (`high_resolution` with
        `reweighting: frequency`) and semblance. They give no other figure, so we try both readings
        of "apart", with a 45 Hz Ricker wavelet on 51 traces, and add our other solvers. Resolution
        is the share of the panel's energy within 4 ms of moveout of the two events. The second
        event's true moveout is 20 ms. The last column is the match of what a cut at 10 ms leaves to
        the primary.""",
        common.table(
            ["Apart", "Solver", *headings], [(*key, *found) for key, (_, found) in results.items()]
        ),
        f"""Among their three solvers both of their claims hold: all keep the data, and semblance
        gives the sharpest panel, with {alone["Semblance"].resolution:.0f}% against
        {alone["Sacchi and Ulrych"].resolution:.0f}% where the events differ in moveout alone. It is
        not the most exact there, as it puts the second event at {alone["Semblance"].moveout_ms} ms.
        High resolution with the weights of the whole band, which they did not try, is about as
        sharp ({alone["High resolution, whole band"].resolution:.0f}%) and puts it at
        {alone["High resolution, whole band"].moveout_ms} ms.""",
        f"""`sparse` at its defaults stops long before events this close have drawn apart in the
        panel ({alone["Sparse"].resolution:.0f}%). With `iterations: 150` it resolves them
        ({alone["Sparse, 150 iterations"].resolution:.0f}%), and matches the primary to
        {alone["Sparse, 150 iterations"].primary:.1f} dB against semblance's
        {alone["Semblance"].primary:.1f} dB.""",
        common.save(figure, "close_events", "Two events 20 ms apart, and their panels"),
    )
