"""The report's figures of sample gathers. Each is drawn inside `house_style`."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from unecho.qc import plots
from unecho.qc.figures import WIDTH, stage_frames, titled
from unecho.qc.gather import Gather
from unecho.qc.measures import DisplayGain, avo_fit, power_spectrum, telling_events
from unecho.qc.plots import AFTER, BEFORE, REMOVED, Array, Scale

EVENTS = 4
_COLOURS = {"Before": BEFORE, "After": AFTER, "Removed": REMOVED}


@dataclass(frozen=True, eq=False)
class Panel:
    """One gather's Radon panel or velocity spectrum."""

    values: Array
    across: Scale
    time: Scale


def gather_figure(
    stages: Sequence[Gather],
    steps: Sequence[str],
    panel: Panel | None,
    step: Mapping[str, Any],
    gain: DisplayGain,
) -> Figure:
    """A gather before and after each step, what each removed, and the Radon panel with the cut.

    One step makes one row. Several make two, with what each removed beneath what it left.
    """
    frames = stage_frames([gather.traces for gather in stages], steps)
    pairs = list(itertools.pairwise(stages))
    gathers = [
        *stages,
        *(first for first, then in pairs if first.traces.shape == then.traces.shape),
    ]
    if len(stages) > 2:
        figure, rows = plots.grid(2, len(stages), (WIDTH, 9.2), 0.3)
        spare, axes = rows[1, 0], [*rows[0], *rows[1, 1:]]
        for ax in axes[len(frames) :] + [spare] * (not panel):
            ax.set_visible(False)
    else:
        width = WIDTH if pairs else 3.8
        figure, rows = plots.grid(1, len(frames) + bool(panel), (width, 4.8), 0.3)
        axes = list(rows[0])
        spare = axes.pop(1) if panel else None
    level = plots.clip_level(stages[0].traces * gain.values)
    for ax, (label, traces), gather in zip(axes, frames.items(), gathers, strict=False):
        plots.draw_traces(ax, traces * gain.values, gather.offset, gather.time, level)
        ax.set_title(titled(gather.name, label) if ax is axes[0] else label)
    if panel and spare:
        values = panel.values * gain.values
        level = plots.clip_level(values, 99.5)
        plots.draw_panel(spare, values, panel.across, panel.time, level, step)
        spare.set_title("Radon panel")
        if pairs and stages[-1].matches(stages[-2]):
            changed = np.flatnonzero((stages[-2].traces != stages[-1].traces).any(axis=0))
            for start in stages[0].time.values[changed[:1]]:
                spare.axhline(start, color="black", linewidth=0.8, linestyle=":")
    for row in rows:
        plots.share_left_axis([ax for ax in row if ax.get_visible()])
    return figure


def semblance_figure(spectra: Sequence[tuple[str, Panel, Array | None]]) -> Figure:
    """Titled spectra side by side, each with its picks."""
    figure, [axes] = plots.grid(1, len(spectra), (min(WIDTH, 2 + 4 * len(spectra)), 5), 0.4)
    for ax, (title, panel, picks) in zip(axes, spectra, strict=True):
        image = plots.draw_semblance(ax, panel.values, panel.across, panel.time, picks)
        ax.set_title(textwrap.fill(title, 100 // len(spectra)))
    plots.share_left_axis(axes)
    if spectra[0][2] is not None:
        axes[0].legend(loc="lower left", frameon=True, framealpha=1)
    figure.colorbar(image, ax=list(axes), label="Semblance", pad=0.015, aspect=35, fraction=0.06)
    return figure


def spectra_figure(groups: Mapping[str, Mapping[str, Array]], interval: float) -> Figure:
    """For each group, the spectra of its named (trace, time) arrays, against the first's peak."""
    figure, [axes] = plots.grid(1, len(groups), (WIDTH, 3.2), 0.8)
    for ax, (title, parts) in zip(axes, groups.items(), strict=True):
        spectra = {name: power_spectrum(traces, interval) for name, traces in parts.items()}
        frequency, first = next(iter(spectra.values()))
        peak = first.max() or 1.0
        for name, (_, power) in spectra.items():
            decibels = 10 * np.log10(power / peak + 1e-12)
            ax.plot(frequency, decibels, color=_COLOURS.get(name, AFTER), linewidth=1.2, label=name)
        top = frequency[first >= 1e-6 * first.max()].max()
        ax.set(title=title, xlabel="Frequency (Hz)", ylabel="Power (dB)", ylim=(-60, 3))
        ax.set_xlim(0, min(1.1 * top, frequency[-1]) or None)
        ax.grid(alpha=0.25)
    if len(next(iter(groups.values()))) > 1:
        axes[0].legend()
    return figure


def avo_figure(before: Gather, after: Gather | None) -> Figure | None:
    """Amplitude against offset at the times of a few flat events; None if there are none."""
    last = after or before
    reference = before.traces if before.matches(last) else last.traces
    events = telling_events(reference, last.traces, EVENTS)
    if not events:
        return None
    figure, [axes] = plots.grid(1, len(events), (WIDTH * max(len(events), 2) / EVENTS, 3), 0.65)
    parts = {"Before": before, "After": after} if after else {"": before}
    for ax, sample in zip(axes, events, strict=True):
        ax.axhline(0, color="black", linewidth=0.5)
        for name, gather in parts.items():
            live = gather.traces[:, sample] != 0
            offset, amplitude = np.abs(gather.offset.values[live]), gather.traces[live, sample]
            colour = _COLOURS.get(name, AFTER)
            ax.plot(offset, amplitude, "o", color=colour, markersize=2.5, label=name)
            if live.sum() >= 3:
                intercept, gradient = avo_fit(offset, amplitude)
                x = np.linspace(offset.min(), offset.max())
                ax.plot(x, intercept + gradient * x**2, color=colour, linewidth=1)
        ax.set(title=f"{before.time.values[sample]:.3f} s", xlabel=before.offset.label)
    axes[0].set_ylabel("Amplitude")
    if after:
        axes[0].legend()
    return figure
