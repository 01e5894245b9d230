"""The Gulf of Mexico case of Ursin, Abbad and Porsani (2009), with their parameters."""

import tempfile
from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from benchmarks.papers import common
from benchmarks.papers.five_solvers import field_scores, read
from benchmarks.papers.radon_gathers import prepared, quietly, show_lambda_f
from tests.support import memory_stream, whole
from unecho.core.stream import as_result
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.lambda_f_panel import LambdaFPanel

RANGE = {"moveout_ms": (-50, 700), "max_frequency": 60}
FAR_KM = 15993 * 0.3048e-3
CUT_MS = 1000 * 4.26e-3 * FAR_KM**2
PUBLISHED = {"solver": "lambda_f", "octaves": 1}
METHODS = {
    "Lambda-f, one range of lambda": PUBLISHED,
    "The same, `truncation: 0.001`": PUBLISHED | {"truncation": 1e-3},
    "Lambda-f at its defaults": {"solver": "lambda_f"},
    "`least_squares`": {"solver": "least_squares"},
    "`sparse`": {"solver": "sparse"},
}
MOVEOUTS = np.arange(-0.1, 0.801, 0.005)


def gather(folder):
    """gom_cdp_nmo.su from 1.5 to 6 s, as a stream."""
    block = whole(read(common.public_file("field/gom_cdp_nmo.su"), folder))
    return memory_stream(block.amplitude[..., 375:1501], block.offset, start=1.5, unit="ft")


def semblance(block):
    """(moveout, time): Neidell and Taner's semblance along parabolas, in a 44 ms window."""
    length = fft.next_fast_len(block.time.count + 250, real=True)
    spectra, frequency = fft.rfft(block.amplitude[0], length), fft.rfftfreq(length, 0.004)
    shape = (block.offset[0] / np.abs(block.offset).max()) ** 2
    rows = []
    for moveout in MOVEOUTS:
        turn = np.exp(2j * np.pi * moveout * np.outer(shape, frequency))
        along = fft.irfft(spectra * turn, length)[:, : block.time.count]
        parts = along.mean(axis=0) ** 2, (along**2).mean(axis=0)
        coherent, total = ndimage.uniform_filter1d(parts, 11)
        rows.append(coherent / (total + 1e-3 * total.mean()))
    return np.array(rows)


def peaks(block):
    """The mean from 3.7 to 5.3 s of the greatest semblance of flat events, and of multiples."""
    spectrum = semblance(block)[:, (block.time.values > 3.7) & (block.time.values < 5.3)]
    return [spectrum[rows].max(axis=0).mean() for rows in (np.abs(MOVEOUTS) < 0.05, MOVEOUTS > 0.2)]


def demultiple(stream, options):
    """The gather after demultiple, the energy removed, and the match of added events."""
    apply = prepared(Demultiple(**RANGE, cut_ms=CUT_MS, start_ms=0, **options), stream)
    block = whole(stream)
    after, *scores = field_scores(block, lambda data: as_result(apply(data)).block.amplitude)
    return replace(block, amplitude=after[None]), *scores


def _figure(before, after):
    figure, axes = common.panels(3, 3, width=3.3, height=3.2)
    blocks = {
        "Input": before,
        "Primaries": after,
        "Multiples": replace(before, amplitude=before.amplitude - after.amplitude),
    }
    times, clip, level = before.time.values, None, None
    for column, (name, block) in enumerate(blocks.items()):
        offset, traces = np.abs(block.offset[0, ::-1]), block.amplitude[0, ::-1]
        clip = common.show(
            axes[column], traces, offset, times, name, clip=clip, label="Offset (ft)"
        )
        stream = memory_stream(block.amplitude, block.offset, start=1.5, unit="ft")
        level = show_lambda_f(axes[3 + column], quietly(stream, LambdaFPanel(**RANGE)), "", level)
        axes[3 + column].plot([0, 4.26e-3 * 60], [0, 60], "r", linewidth=0.8)
        extent = *(1000 * MOVEOUTS[[0, -1]]), times[-1], times[0]
        style = {"cmap": "gray_r", "vmin": 0, "vmax": 0.5, "aspect": "auto", "extent": extent}
        axes[6 + column].imshow(semblance(block).T, **style)
        axes[6 + column].set_xlabel("Semblance against moveout (ms)", fontsize=9)
        axes[6 + column].set_ylabel("Time (s)", fontsize=9)
        axes[6 + column].tick_params(labelsize=8)
    return common.save(figure, "lambda_f_field", "The gather, its lambda-f panel and its semblance")


def run():
    with tempfile.TemporaryDirectory() as folder:
        stream = gather(folder)
    before = whole(stream)
    results = {name: demultiple(stream, options) for name, options in METHODS.items()}
    rows = [
        (name, *(f"{peak:.2f}" for peak in peaks(block)), *scores)
        for name, (block, *scores) in ({"Input": (before, "", "")} | results).items()
    ]
    lambdas = quietly(stream, LambdaFPanel(**RANGE)).survey.panel[0].values
    headings = ["Semblance, flat", "Semblance, multiples", "Removed (dB)", "Added events (dB)"]
    return common.section(
        "Ursin's field case",
        f"""The paper's field gather is from the Gulf of Mexico, and has the spread of
        gom_cdp_nmo.su. We use its parameters on that file: 1.5 to 6 s, moveouts of -50 to 700 ms up
        to 60 Hz, and a cut at 0.00426 s/km², which is {CUT_MS:.0f} ms. `lambda_f_panel` then spans
        {lambdas[0]:.3f} to {lambdas[-1]:.2f} per km², against the paper's -0.127 to 1.79.""",
        """The file has had NMO and its velocities are not known, so semblance is measured against
        residual moveout, where the paper's is against velocity. The table gives its greatest value
        within 50 ms of flat and beyond 200 ms, each averaged from 3.7 to 5.3 s. The last two
        columns are as in the experiment `five_solvers`.""",
        common.table(["Method", *headings], rows),
        """The paper's result holds: the multiples lie on their own line in the lambda-f panel,
        their semblance goes, and that of flat events rises. Part of that rise comes with any Radon
        filter, which leaves only the flat part of the noise. The paper gives no truncation for this
        case, and the light one of its synthetic case adds more energy than it removes, so the first
        row has our default. The figure shows that row, with the cut as a line. Above the first
        multiple, at 3.77 s, whatever is removed is harm to primaries, which `demultiple` avoids by
        default by starting there.""",
        _figure(before, next(iter(results.values()))[0]),
    )
