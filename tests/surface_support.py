"""Marine shots with a known answer, from the wave equation in layers, summed over plane waves."""

import itertools
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import fft

from tests.support import memory_stream, snr_db, whole
from unecho.core.survey import Variable
from unecho.core.tally import Tally
from unecho.methods.base import bind

DT, NT, SPACING = 0.004, 400, 25.0
TIME = np.arange(NT) * DT
BEDS = ((170, 1750, 1.8), (230, 2050, 2.0), (310, 1900, 1.9), (260, 2500, 2.3), (0, 2800, 2.3))
"""Thickness, velocity and density, under the water."""


@cache
def layered_shot(depth=300.0, channels=48, first=100.0, point=False, depths=(6, 6)):
    """(offset, data, primaries) of a line source, with ghosts. `point` adds a point's spreading."""
    laplace = 1.5 + 2j * np.pi * fft.rfftfreq(2 * NT, DT)[:240, None]
    wavenumber = 2 * np.pi * fft.fftfreq(1024, SPACING / 2)
    layers = ((depth, 1500, 1.0), *BEDS)
    vertical = [np.sqrt((laplace / velocity) ** 2 + wavenumber**2) for _, velocity, _ in layers]
    below = 0
    for i in reversed(range(len(layers) - 1)):
        upper, lower = (layers[j][2] / vertical[j] for j in (i, i + 1))
        step = (lower - upper) / (lower + upper)
        below = (step + below) / (1 + step * below) * np.exp(-2 * vertical[i] * layers[i][0])
    wavelet = np.exp((laplace / (2 * np.pi * 22)) ** 2 - 0.02 * laplace)
    guns, cable = (np.sinh(z * vertical[0]) if z else laplace / 100 for z in depths)
    source = wavelet * guns * cable / vertical[0] * laplace
    offset = first + SPACING * np.arange(channels)
    columns = np.round(2 * offset / SPACING).astype(int)
    gain = np.exp(1.5 * TIME) / np.sqrt(np.maximum(TIME, 0.05)) ** point
    shots = [
        fft.irfft(fft.ifft(source * response)[:, columns].T, 2 * NT)[:, :NT] * gain
        for response in (below / (1 + below), below)
    ]
    return offset, *(np.float32(shot / np.abs(shots[0]).max()) for shot in shots)


@cache
def dipping_line(dip=8.0, across=0.0, shots=48, channels=32, parallel=False):
    """(offset, data, primaries) as (shot, trace, time) over planes, exact by the method of images.

    The sea floor dips by `dip` degrees along the line and `across` it, and deeper planes by less
    unless they are `parallel`.
    Shots are 25 m apart. A point source at 6 m
    and the cable at 8 m have ghosts, and all the earth has the water's velocity.
    """
    offset, x = 100 + SPACING * np.arange(channels), SPACING * (np.arange(shots) - shots / 2)
    planes = []
    for depth, share, size in (300, 1, 0.3), (455, 0.5, 0.12), (740, -0.4, -0.1), (985, 0.2, 0.1):
        normal = np.r_[-np.tan(np.radians((1 if parallel else share) * np.array([dip, across]))), 1]
        planes.append((normal / np.linalg.norm(normal), depth / np.linalg.norm(normal), size))
    fine = np.zeros((2, shots, channels, 16 * NT), "f4")
    shot, channel = np.indices((shots, channels))
    paths = [path for n in range(1, 6) for path in itertools.product(planes, repeat=n)]
    for path, down, up in itertools.product(paths, (1, -1), (1, -1)):
        if sum(plane[1] for plane in path) > 1500:
            continue
        image, size = np.c_[x, 0 * x, 0 * x - down * 6], -down * up
        for normal, distance, reflection in path:
            image[:, 2] *= -1
            image = image - 2 * (image @ normal - distance)[:, None] * normal
            size *= -reflection
        along = image[:, :1] - x[:, None] + offset
        length = np.hypot(np.hypot(along, image[:, 1:2]), image[:, 2:] - up * 8)
        sample, part = np.divmod(8 * length / 1500 / DT, 1)
        spikes = fine[int(len(path) > 1)]
        for step, weight in enumerate((1 - part, part)):
            spikes[shot, channel, sample.astype(int) + step] += size * weight / length
    frequency = fft.rfftfreq(2 * NT, DT)
    wavelet = np.exp(-((frequency / 20) ** 2))
    primaries, multiples = fft.irfft(fft.rfft(fine)[..., : NT + 1] * np.float32(wavelet))[..., :NT]
    primaries += np.random.default_rng(0).normal(0, 1e-3 * primaries.max(), primaries.shape)
    return offset, primaries + multiples, primaries


def towed(shots, offset, source_x, *, heading=1 + 0j, across=0.0, labels=None, live=None, dt=DT):
    """A stream of (shot, trace, time) with positions. `across` is each trace's crossline place."""
    shots = np.asarray(shots, np.float32)
    labels = np.arange(1, len(shots) + 1) if labels is None else labels
    stream = memory_stream(shots, offset, grid={"shot": labels}, live=live, interval=dt)
    block = whole(stream)
    source = np.broadcast_to((np.asarray(source_x) * heading)[:, None], block.offset.shape)
    inline = np.sqrt(block.offset**2 - np.square(across))
    receiver = source + (1j * np.asarray(across) - inline) * heading
    extra = {
        f"{end}_{axis}": np.array(part(place))
        for end, place in (("source", source), ("receiver", receiver))
        for axis, part in (("x", np.real), ("y", np.imag))
    }
    survey = replace(stream.survey, extra=dict.fromkeys(extra, Variable(("trace",), "m")))
    return replace(stream, survey=survey, read=partial(_take, replace(block, extra=extra)))


def run(stream, step, positions=None):
    """The step's stage, and its whole result for some gathers."""
    stage = bind(step, stream)
    positions = np.arange(stream.survey.counts.size) if positions is None else np.array(positions)
    return stage, stream.operation(stage)(stream.gathers(positions), positions, Tally())


def _take(block, region):
    return block.take(region[0])


def gain_db(result, data, primaries):
    """By how much the error falls, weighted by time and inside the direct wave's cone."""
    offset = 100 + SPACING * np.arange(np.shape(data)[-2])[:, None]
    weight = TIME * (offset / 1300 < TIME)
    return snr_db(result * weight, primaries * weight) - snr_db(data * weight, primaries * weight)
