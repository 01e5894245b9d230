"""Small in-memory surveys, for testing steps with no files and no cluster."""

from contextlib import redirect_stderr, redirect_stdout
from functools import partial
from io import StringIO

import numpy as np

from unecho.core.block import Block
from unecho.core.stream import Stream
from unecho.core.survey import Survey, TimeAxis, region_keys
from unecho.formats.segy import decoded
from unecho.methods.base import bind


def memory_stream(amplitude, offset, *, interval=0.004, start=0.0, grid=None, live=None, unit="m"):
    """A stream of (gather, trace, time) or (trace, time) samples. NaN offsets are padding."""
    amplitude = np.asarray(amplitude, np.float32)
    amplitude = amplitude.reshape(-1, *amplitude.shape[-2:])
    gathers, traces, samples = amplitude.shape
    offset = np.broadcast_to(np.asarray(offset, float), (gathers, traces)).copy()
    present = np.isfinite(offset)
    grid = {k: np.asarray(v, np.int64) for k, v in (grid or {"cdp": range(1, gathers + 1)}).items()}
    shape = tuple(len(labels) for labels in grid.values())
    time = TimeAxis(start, interval, samples)
    block = Block(
        amplitude,
        offset,
        present if live is None else present & live,
        np.zeros((gathers, traces, 240), np.uint8),
        region_keys(grid, tuple(slice(0, n) for n in shape)),
        time,
    )
    counts = present.sum(axis=1).reshape(shape).astype(np.int32)
    extremes = float(np.nanmin(offset)), float(np.nanmax(offset))
    rewritten = frozenset({"offset", *grid})
    survey = Survey("memory", grid, counts, traces, time, extremes, unit, rewritten=rewritten)
    return decoded(Stream(survey, partial(_read, block, shape)))


def _read(block, shape, region):
    return block.take(np.arange(len(block)).reshape(shape)[region].ravel())


def through(stream, *steps):
    for step in steps:
        stream = stream.then(bind(step, stream))
    return stream


def whole(stream):
    return stream.read(tuple(slice(0, n) for n in stream.survey.shape))


def ricker(time, peak=25.0):
    square = (np.pi * peak * time) ** 2
    return (1 - 2 * square) * np.exp(-square)


def snr_db(result, truth):
    result, truth = np.asarray(result, float), np.asarray(truth, float)
    return 10 * np.log10((truth**2).sum() / max(((result - truth) ** 2).sum(), 1e-300))


def other_warnings(log):
    """A log's warnings, but for that of low fold, which any survey cut down for a test has."""
    return [line for line in log.splitlines() if "Warning" in line and "min_fold" not in line]


def cli(*arguments):
    """Run a command in this process: (exit status, standard output, standard error)."""
    from unecho.cli import main

    with redirect_stdout(StringIO()) as out, redirect_stderr(StringIO()) as err:
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as exit:
            return exit.code or 0, out.getvalue(), err.getvalue()
    return 0, out.getvalue(), err.getvalue()
