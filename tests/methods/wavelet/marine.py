"""Marine shots whose ghosts and bubble are known: hyperbolas, each with its ghosts by its angle."""

from functools import partial

import numpy as np
from scipy import fft, signal

from tests.methods.conditioning import gathers

OFFSET = 150 + 25.0 * np.arange(32)
SAMPLES = 450
run = partial(gathers.run, offset=OFFSET)


def wavelet(bubble=0.0, period=0.11):
    """A minimum-phase pulse of 4 to 60 Hz and its bubble, every millisecond."""
    time = 0.001 * np.arange(600)
    pulse = 1.0 * (time == 0)
    for k in range(1, 5):
        pulse += bubble * 0.5 ** (k - 1) * np.exp(-(((time - k * period) / 0.012) ** 2)) / 21.3
    return signal.sosfilt(signal.butter(4, [4, 60], "band", fs=1000, output="sos"), pulse)


def shot(depths=(0, 0), pulse=None, offset=OFFSET, floor=0.7, bounces=1, noise=2e-5, seed=0):
    """(trace, time) at 4 ms. Each reflection is followed by `bounces` - 1 in the water layer."""
    random = np.random.default_rng(seed)
    frequency = fft.rfftfreq(1024, 0.004)
    t0 = np.r_[floor, random.uniform(floor + 0.1, 1.8, 10)]
    strength = np.r_[0.3, random.choice([-1, 1], 10) * random.uniform(0.03, 0.1, 10)]
    spectra = np.zeros((len(offset), len(frequency)), complex)
    for bounce in range(bounces):
        for start, size in zip(t0, strength, strict=True):
            zero = start + bounce * floor
            speed = 1500 + 500 * (start - floor) * start / zero
            time = np.hypot(zero, offset / speed)
            cosine = np.sqrt(1 - (1500 * offset / speed**2 / time) ** 2)
            event = np.exp(-2j * np.pi * np.outer(time, frequency)) * (size / time)[:, None]
            for depth in depths:
                if np.any(depth):
                    early = np.exp(2j * np.pi * np.outer(depth * cosine / 1500, frequency))
                    event *= early - 1 / early
            spectra += event * (-0.4) ** bounce
    spectra *= fft.rfft(wavelet() if pulse is None else pulse, 4096)[:513]
    traces = fft.irfft(spectra)[:, :SAMPLES]
    return (traces + random.normal(0, noise, traces.shape)).astype(np.float32)
