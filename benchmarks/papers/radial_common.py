"""What the radial trace experiments share: recipes, field records and a way to run steps."""

import warnings
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import yaml

from benchmarks.papers.common import ROOT, public_file
from unecho.core.block import Block
from unecho.core.errors import UnechoWarning
from unecho.core.stream import Stream
from unecho.formats.source import InputOptions, open_source
from unecho.methods.base import Step, bind
from unecho.synthetic import Model


def model_of(dataset: str, **changes) -> Model:
    """A recipe of datasets/, with some of its top-level keys replaced."""
    recipe = yaml.safe_load((ROOT / "datasets" / f"{dataset}.yaml").read_text(encoding="utf-8"))
    return Model(recipe | changes)


def one_shot(first: float, spacing: float, count: int, jitter: float = 0) -> dict:
    return {"offsets": {"first": first, "spacing": spacing, "count": count}, "jitter": jitter}


def true_picks(model: Model) -> dict[float, float]:
    time, velocity, _ = model.velocities()
    return dict(zip(time.tolist(), velocity.tolist(), strict=True))


def field_shot(name: str, **options) -> Stream:
    """A public record of one shot, in memory."""
    given = InputOptions(path=str(public_file(f"field/{name}")), gather="shot", **options)
    with TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", UnechoWarning)
        stream = open_source(given, folder)
        block = first(stream)
    return Stream(stream.survey, lambda region: block)


def holding(stream: Stream, traces) -> Stream:
    """The first gather of a stream, with other samples."""
    block = replace(first(stream), amplitude=np.asarray(traces, np.float32)[None])
    return Stream(stream.survey, lambda region: block)


def after(stream: Stream, *steps: Step) -> Stream:
    for step in steps:
        stream = stream.then(bind(step, stream))
    return stream


def first(stream: Stream) -> Block:
    return stream.read((slice(0, 1),))


def traces(stream: Stream, *steps: Step):
    """The first gather's samples after some steps."""
    return first(after(stream, *steps)).amplitude[0]


def ratio_db(numerator, denominator) -> float:
    """The energy of one array over that of another."""
    above, below = (np.square(values, dtype=float).sum() for values in (numerator, denominator))
    return float(10 * np.log10(above / max(below, 1e-300)))


def match_db(result, truth) -> float:
    return ratio_db(truth, result - truth)
