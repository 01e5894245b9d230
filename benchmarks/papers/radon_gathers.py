"""What the Radon experiments share: one gather through the steps, and measures of a panel."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy import fft

from benchmarks.papers.common import show
from tests.support import memory_stream, through, whole
from unecho import UnechoWarning
from unecho.methods.base import bind
from unecho.methods.radon.radon_transform import InverseRadon, Radon


def quietly(stream, *steps):
    """The stream after some steps. The experiments alias on purpose, and need no warning of it."""
    with warnings.catch_warnings(action="ignore", category=UnechoWarning):
        return through(stream, *steps)


def prepared(step, stream):
    """The function that a step applies to each block."""
    with warnings.catch_warnings(action="ignore", category=UnechoWarning):
        return bind(step, stream).apply


def first_gather(stream, *steps):
    return whole(quietly(stream, *steps)).amplitude[0]


def unmuted(gather, offset, **time):
    """A stream of a noise-free gather, whose exact zeros would otherwise be taken for mutes."""
    return memory_stream(np.where(gather == 0, 1e-12, gather), offset, **time)


def envelope(signals):
    length = fft.next_fast_len(signals.shape[-1] + 64)
    return 2 * np.abs(fft.ifft(fft.rfft(signals, length), length))[..., : signals.shape[-1]]


def along(gather, times, arrival):
    """The amplitude of each trace at its own time, by Fourier interpolation."""
    frequency = fft.rfftfreq(len(times), times[1] - times[0])
    turn = np.exp(2j * np.pi * np.outer(arrival - times[0], frequency))
    return fft.irfft(fft.rfft(gather) * turn, len(times))[:, 0]


def decibels(part, whole):
    return 10 * np.log10(
        np.sum(np.square(part, dtype=float)) / np.sum(np.square(whole, dtype=float))
    )


@dataclass(frozen=True)
class Panel:
    amplitude: np.ndarray
    moveouts: np.ndarray
    times: np.ndarray
    residual: np.ndarray
    """The gather, less the one that the panel models."""
    parameters: dict

    @classmethod
    def of(cls, stream, **options):
        panels = quietly(stream, Radon(**options))
        block, survey = whole(panels), panels.survey
        back = bind(InverseRadon(), panels).apply(block).amplitude[0]
        residual = whole(stream).amplitude[0] - back
        labels = survey.panel[0].values, survey.time.values
        return cls(block.amplitude[0], *labels, residual, dict(survey.history[-1]))

    def peak(self, intercept, reach=0.03):
        """The moveout and time of the envelope's peak near an intercept."""
        size = envelope(self.amplitude) * (np.abs(self.times - intercept) <= reach)
        row, column = np.unravel_index(size.argmax(), size.shape)
        return self.moveouts[row], self.times[column]

    def show(self, axes, title, clip, between):
        """Draw the intercepts `between` two times."""
        window = (self.times > between[0]) & (self.times < between[1])
        # The curves in t squared have uneven moveouts.
        even = np.linspace(*self.moveouts[[0, -1]], len(self.moveouts))
        rows = np.abs(even[:, None] - self.moveouts).argmin(axis=1)
        labels = 1000 * even, self.times[window]
        show(axes, self.amplitude[rows][:, window], *labels, title, clip=clip, label="Moveout (ms)")

    def share(self, points, moveout, time):
        """The percentage of the energy that lies within a moveout and a time of some points."""
        near = np.zeros(self.amplitude.shape, bool)
        for q, tau in points:
            near |= np.outer(np.abs(self.moveouts - q) <= moveout, np.abs(self.times - tau) <= time)
        return 100 * 10 ** (decibels(self.amplitude[near], self.amplitude) / 10)


def show_lambda_f(axes, panels, title, clip=None):
    """Draw the first panel of a `lambda_f_panel` stream, and return the clip level."""
    amplitude, [lambdas] = whole(panels).amplitude[0], panels.survey.panel
    clip = clip or float(np.percentile(amplitude, 99))
    extent = *lambdas.values[[0, -1]], panels.survey.time.end, 0
    axes.imshow(amplitude.T, cmap="gray_r", vmin=0, vmax=clip, aspect="auto", extent=extent)
    axes.set_title(title, fontsize=10)
    axes.set_xlabel("Lambda (1/km²)", fontsize=9)
    axes.set_ylabel("Frequency (Hz)", fontsize=9)
    axes.tick_params(labelsize=8)
    return clip
