"""The twenty interfering AVO events of Ursin, Abbad and Porsani (2009)."""

from functools import cache

import numpy as np

from benchmarks.papers import common
from benchmarks.papers.radon_gathers import (
    along,
    decibels,
    first_gather,
    prepared,
    quietly,
    show_lambda_f,
    unmuted,
)
from tests.support import ricker, whole
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.lambda_f_panel import LambdaFPanel

OFFSET, TIMES = np.linspace(20, 2000, 100), 0.004 * np.arange(400)
PRIMARIES, SEEDS = 12, range(10)
# At 60 Hz and 2 km, moveouts of 0.3 s either way are the paper's lambdas of 4.5 per square km.
MOVEOUTS = {"moveout_ms": (-300, 300), "moveout_step_ms": 600 / 249, "max_frequency": 60}
PUBLISHED = {"solver": "lambda_f", "truncation": 1e-3, "octaves": 1}
GREATEST = np.linalg.norm(
    np.exp(2j * np.pi * np.outer((OFFSET / 1000) ** 2, np.linspace(-4.5, 4.5, 250))), 2
)
"""The greatest singular value of the paper's operator."""
IRLS = {"solver": "high_resolution", "reweighting": "band"}
METHODS = {
    "Lambda-f, one range of lambda": PUBLISHED,
    "The same, absolute truncation": PUBLISHED | {"truncation": 1e-3 / GREATEST},
    "Lambda-f at its defaults": {"solver": "lambda_f"},
    "Least squares": {"solver": "least_squares"},
    **{f"IRLS, {n} iteration{'s' * (n > 1)}": IRLS | {"iterations": n} for n in (1, 2, 5)},
}


@cache
def events(seed):
    """The time of each primary on each trace, the primaries, and the multiples."""
    random, y = np.random.default_rng(seed), OFFSET / OFFSET.max()
    moveout = random.uniform(0.04, 0.26, 20) * np.where(np.arange(20) < PRIMARIES, -1, 1)
    arrival = random.uniform(0.55, 1.05, (20, 1)) + np.outer(moveout, y**2)
    avo = random.uniform(-1, 1, (20, 3)) @ [y**0, y, y**2]
    waves = avo[..., None] * ricker(TIMES - arrival[..., None], 20)
    return arrival[:PRIMARIES], waves[:PRIMARIES].sum(axis=0), waves[PRIMARIES:].sum(axis=0)


def stream(seed):
    return unmuted(sum(events(seed)[1:]), OFFSET)


def step(options):
    return Demultiple(**MOVEOUTS, cut_ms=0, start_ms=0, **options)


def reconstruction(seed, options):
    """The residual of the whole gather, in dB."""
    residual = first_gather(stream(seed), step(options | {"output": "residual"}))
    return decibels(residual, first_gather(stream(seed)))


def avo_error(seed, options):
    """At each offset, the mean absolute error of the amplitudes along the primaries."""
    arrivals, primaries, _ = events(seed)
    error = first_gather(stream(seed), step(options)) - primaries
    return np.mean([np.abs(along(error, TIMES, arrival)) for arrival in arrivals], axis=0)


def milliseconds(options):
    """The time for a gather whose offsets have not been seen before."""
    block = whole(stream(0))
    apply = prepared(step(options), stream(0))

    def work():
        block.offset[0, 0] -= 0.01
        apply(block)

    return 1000 * common.cpu_seconds(work)


def _figure(errors):
    figure, axes = common.panels(5, width=2.7, height=3.4)
    data, found = first_gather(stream(0)), first_gather(stream(0), step(PUBLISHED))
    panels = quietly(stream(0), LambdaFPanel(**MOVEOUTS, truncation=PUBLISHED["truncation"]))
    common.show(axes[0], data, OFFSET, TIMES, "20 events", clip=1.5)
    show_lambda_f(axes[1], panels, "Lambda-f panel")
    common.show(axes[2], found, OFFSET, TIMES, "Primaries by lambda-f", clip=1.5)
    common.show(axes[3], found - events(0)[1], OFFSET, TIMES, "Their error", clip=1.5)
    styles = "r-", "r:", "r--", "b-", "k-", "k--", "k:"
    for (name, error), style in zip(errors.items(), styles, strict=True):
        axes[4].plot(OFFSET, error.mean(axis=0), style, label=name, linewidth=1)
    axes[4].set(title="AVO error", xlabel="Offset (m)")
    axes[4].set_ylim(0, 0.3)
    axes[4].legend(fontsize=6)
    return common.save(figure, "interfering", "Twenty interfering events, separated by lambda-f")


def run():
    errors = {name: np.array([avo_error(s, o) for s in SEEDS]) for name, o in METHODS.items()}
    times = {name: milliseconds(options) for name, options in METHODS.items()}
    rows = [
        (
            name,
            np.mean([reconstruction(seed, options) for seed in SEEDS]),
            *(f"{part.mean():.3f}" for part in np.split(errors[name], [20, 80], axis=1)),
            times[name] / times["Least squares"],
        )
        for name, options in METHODS.items()
    ]
    ours, _, _, _, *theirs = (error.mean(axis=0) for error in errors.values())
    wins = [str(int((ours < other).sum())) for other in theirs]
    headings = ["Method", "Residual (dB)", "AVO error, near", "middle", "far", "Relative time"]
    return common.section(
        "Ursin's interfering events",
        """Ursin, Abbad and Porsani (2009) separate 12 primaries with negative curvature from 8
        multiples, each with quadratic AVO, on 100 traces with 250 lambdas and a truncation of
        0.001. Their events are not listed, so ours are drawn at random, with coefficients between
        -1 and 1 and a 20 Hz Ricker wavelet; the figures are means of ten draws. Their comparator,
        iteratively reweighted least squares (IRLS), is `high_resolution` with `reweighting: band`.
        The AVO error is the mean absolute error of the amplitudes along the primaries; near and far
        are the outer 20 traces at each end. Each time is for offsets not seen before, so it
        includes the SVD.""",
        f"""Our `truncation` is relative to the greatest singular value, where the paper's is
        absolute. The first row has `truncation: 0.001`. The greatest singular value is
        {GREATEST:.0f}, so the paper's own limit is `truncation: {1e-3 / GREATEST:.6f}`, which is
        the second row.""",
        common.table(headings, rows),
        f"""The small residual reproduces, and so does the speed against IRLS. Lambda-f has no such
        advantage over our least squares. The claim that lambda-f is more accurate
        than IRLS at most offsets fails: after 1, 2 and 5 iterations of IRLS, it is so at
        {wins[0]}, {wins[1]} and {wins[2]} of the 100.""",
        _figure(errors),
    )
