"""All five solvers, on gathers whose answer is known and on a field gather."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radon_gathers import decibels, prepared
from tests.support import ricker, snr_db, whole
from unecho.core.stream import as_result
from unecho.formats.source import InputOptions, open_source
from unecho.methods.radon.demultiple import Demultiple

SOLVERS = {
    "`least_squares`": {"solver": "least_squares"},
    "`lambda_f`": {"solver": "lambda_f"},
    "`high_resolution`": {"solver": "high_resolution"},
    "`semblance`": {"solver": "semblance"},
    "`sparse`": {"solver": "sparse"},
}
VARIANTS = {
    "`lambda_f`, `octaves: 1`": {"solver": "lambda_f", "octaves": 1},
    "`high_resolution`, `reweighting: frequency`": {
        "solver": "high_resolution",
        "reweighting": "frequency",
    },
}
MARINE = {"moveout_ms": (-150, 1200), "cut_ms": 110, "start_ms": 0, "max_frequency": 80}
FIELD = {"moveout_ms": (-200, 1200), "cut_ms": 100, "start_ms": 0, "max_frequency": 80}


def read(path, folder):
    return open_source(InputOptions(path=str(path)), tempfile.mkdtemp(dir=folder))


def known_answer(folder, *arguments):
    """The stream of the data that known_answer.py writes, and the samples of its answer."""
    target = Path(tempfile.mkdtemp(dir=folder))
    common.write_known_answer("gathers", target, *arguments)
    return read(target / "data.sgy", folder), whole(
        read(target / "primaries.sgy", folder)
    ).amplitude


def score(stream, truth, options, repeats=3):
    """The match of the gathers and of their stack, and the milliseconds a gather."""
    apply, block = prepared(Demultiple(**MARINE, **options), stream), whole(stream)
    found = as_result(apply(block)).block.amplitude
    spent = 1000 * common.cpu_seconds(lambda: apply(block), repeats) / len(block) if repeats else 0
    return snr_db(found, truth), snr_db(found.sum(axis=1), truth.sum(axis=1)), spent


def flat_events(block):
    """25 Hz events with AVO, some changing sign, as strong as the multiples that they lie among."""
    random, times = np.random.default_rng(0), block.time.values
    y = (block.offset[0, :, None] / np.abs(block.offset).max()) ** 2
    events = sum(
        random.choice([-1, 1]) * (1 - random.uniform(0, 2) * y) * ricker(times - time)
        for time in np.linspace(3.9, 6.2, 12)
    )
    window, events = (times > 3.9) & (times < 6.2), events * (block.amplitude[0] != 0)
    return events * block.amplitude[0][:, window].std() / events[:, window].std()


def field_scores(block, demultiple):
    """The demultipled gather, the energy removed, and the match of added events."""
    events, window = flat_events(block), np.abs(block.time.values - 4.15) <= 0.45
    plain, added = (
        demultiple(replace(block, amplitude=data.astype("f4")))[0]
        for data in (block.amplitude, block.amplitude + events)
    )
    removed = decibels(block.amplitude[0][:, window], plain[:, window])
    return plain, removed, snr_db(added - plain, events)


def far_high_energy(block, gather):
    """The energy at 45 to 80 Hz beyond 10,000 ft, in dB against the input's."""
    frequency = np.fft.rfftfreq(block.time.count, block.time.interval)
    far, high = np.abs(block.offset[0]) > 10_000, (frequency >= 45) & (frequency <= 80)
    return decibels(*(np.abs(np.fft.rfft(g[far])[:, high]) for g in (gather, block.amplitude[0])))


def field(stream, options):
    """The demultipled field gather, and its scores."""
    apply, block = prepared(Demultiple(**FIELD, **options), stream), whole(stream)
    scores = field_scores(block, lambda data: as_result(apply(data)).block.amplitude)
    return *scores, far_high_energy(block, scores[0])


def _figure(block, results):
    figure, axes = common.panels(6, width=2.0, height=4.4, sharey=True)
    window = (block.time.values > 3.2) & (block.time.values < 5.6)
    labels, clip = (np.abs(block.offset[0, ::-1]), block.time.values[window]), None
    gathers = {"Input": block.amplitude[0]} | {n.strip("`"): results[n][0] for n in SOLVERS}
    for each, (name, gather) in zip(axes, gathers.items(), strict=True):
        clip = common.show(
            each, gather[::-1, window], *labels, name, clip=clip, label="Offset (ft)"
        )
    return common.save(figure, "five_solvers", "The Gulf of Mexico gather after each solver")


def run():
    methods = SOLVERS | VARIANTS
    with tempfile.TemporaryDirectory() as folder:
        gulf = read(common.public_file("field/gom_cdp_nmo.su"), folder)
        results = {name: field(gulf, options) for name, options in methods.items()}
        figure = _figure(whole(gulf), results)
        regular, jittered = known_answer(folder), known_answer(folder, "--jitter", "20")
        rows = [(n, *score(*regular, o), *score(*jittered, o)[::2]) for n, o in methods.items()]
    least_squares = rows[0]
    rows = [(*r[:3], r[3] / least_squares[3], r[4], r[5] / least_squares[5]) for r in rows]
    headings = ["Solver", "Gathers (dB)", "Stack (dB)", "Relative time"]
    return common.section(
        "The five solvers",
        """Each solver is at its defaults, and times are for the whole step. The first table gives
        the match to the true primaries on the eight gathers of `benchmarks/known_answer.py gathers`
        (96 traces of 1500 samples), with
        `moveout_ms: [-150, 1200], cut_ms: 110, start_ms: 0, max_frequency: 80`. With `--jitter 20`
        every gather has its own offsets.""",
        common.table([*headings, "Jittered: gathers (dB)", "Relative time"], rows),
        """The second table is for gom_cdp_nmo.su, a Gulf of Mexico gather from SeismicLab (92
        traces of 1751 samples), with `moveout_ms: [-200, 1200], cut_ms: 100`.
        Its primaries are not known, so twelve flat
        events with AVO are added among the multiples, and the change in the output is matched
        against them. "Removed" is the fall in energy from 3.7 to 4.6 s, where the first sea-floor
        multiple and its peg-legs lie. The last column is the change in energy at 45 to 80
        Hz beyond 10,000 ft, where the multiples dominate.""",
        common.table(
            ["Solver", "Removed (dB)", "Added events (dB)", "Far, 45 to 80 Hz (dB)"],
            [(name, *numbers) for name, (_, *numbers) in results.items()],
        ),
        figure,
        "docs/radon-methods.md says which to choose when.",
    )
