"""A small marine shot whose every arrival is known, and a way to run steps on it."""

from dataclasses import replace

import numpy as np
from scipy import signal

from tests.support import memory_stream, ricker, through, whole
from unecho import geometry

OFFSET = 100 + 25.0 * np.arange(48)


def reflections(seed=0, offset=OFFSET, interval=0.004, peak=25.0, seconds=2.0, floor=0.5):
    """A sea floor and 24 hyperbolas below it, as (trace, time)."""
    random = np.random.default_rng(seed)
    time = interval * np.arange(round(seconds / interval))
    t0 = np.r_[floor, random.uniform(floor + 0.1, seconds, 24)]
    strength = np.r_[1, random.uniform(-0.4, 0.4, 24)]
    arrival = np.hypot(t0[:, None], offset / (1500 + 600 * (t0[:, None] - floor)))[..., None]
    events = strength[:, None, None] * floor / arrival * ricker(time - arrival, peak)
    return events.sum(axis=0).astype(np.float32)


def direct_wave(offset=OFFSET, interval=0.004, peak=25.0, seconds=2.0, velocity=1500):
    time, distance = interval * np.arange(round(seconds / interval)), np.abs(offset)[:, None]
    return 300 / (distance + 10) * ricker(time - distance / velocity - 0.03, peak)


def shot(seed=0, noise=0.002, **shape):
    gather = reflections(seed, **shape) + direct_wave(**shape)
    return (gather + np.random.default_rng(seed).normal(0, noise, gather.shape)).astype(np.float32)


def band_noise(seed, shape, low, high):
    band = signal.butter(4, [low, high], "band", fs=250, output="sos")
    noise = signal.sosfilt(band, np.random.default_rng(seed).normal(size=shape))
    return noise / noise.std()


def run(gather, *steps, offset=OFFSET, **stream):
    return whole(through(memory_stream(gather, offset, **stream), *steps))


def with_columns(stream, **columns):
    """A stream in memory with columns of the trace table, which broadcast to (gather, trace)."""
    block = whole(stream).with_columns(**columns)
    survey = geometry.with_columns(stream.survey, *columns)
    return replace(stream, survey=survey, read=lambda region: block.take(region[0]))
