"""The report's figures of sections and maps. Each is drawn inside `house_style`."""

from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from unecho.core.survey import Survey
from unecho.qc import plots
from unecho.qc.measures import DisplayGain
from unecho.qc.overview import Section
from unecho.qc.plots import Array, Scale

WIDTH = 12.0
"""Inches."""
SECTION_HEIGHT = 6.6
"""Inches: with its labels, a section fits a laptop's screen."""
ROUNDING = 1e-10
"""A difference with this share of the energy is float32 rounding."""
MOST_CELLS = 600
"""Cells along a side of a map."""


def stage_frames(stages: Sequence[Array], steps: Sequence[str]) -> dict[str, Array]:
    """The data before the first step and after each, and then what each removed, by label.

    Where a step removed nothing, the label says so.
    """
    if len(stages) == 1:
        return {"": stages[0]}
    names = [f" {step}" for step in steps] if len(steps) > 1 else [""]
    if len(set(names)) < len(names):
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    frames = {"Before": stages[0]}
    frames |= {f"After{name}": after for name, after in zip(names, stages[1:], strict=True)}
    for name, before, after in zip(names, stages, stages[1:], strict=False):
        if before.shape == after.shape:
            gone = before - after
            verb = (
                "Removed"
                if np.nansum(gone**2) > ROUNDING * np.nansum(before**2)
                else "Nothing removed"
            )
            frames[f"{verb}{' by' * bool(name)}{name}"] = gone
    return frames


def titled(place: str, label: str) -> str:
    """Such as "Inline 30, after srme"."""
    title = ", ".join(filter(None, [place, label[:1].lower() + label[1:]]))
    return title[:1].upper() + title[1:]


def section_figure(
    sections: Sequence[Section], time: Scale, gain: DisplayGain, height: float
) -> Figure:
    """A row for each section: before, after and removed side by side, on one scale."""
    frames = [stage_frames(section.stages, [""]) for section in sections]
    figure, rows = plots.grid(len(sections), len(frames[0]), (WIDTH, height * len(sections)))
    for axes, section, parts in zip(rows, sections, frames, strict=True):
        level = plots.clip_level(section.stages[0] * gain.values)
        for ax, (label, traces) in zip(axes, parts.items(), strict=True):
            _draw_section(ax, section, label, traces * gain.values, time, level)
        plots.share_left_axis(axes)
    return figure


def section_frames(
    section: Section, steps: Sequence[str], time: Scale, gain: DisplayGain
) -> Iterator[tuple[str, Figure]]:
    """A figure of the page's width for each stage, alike in all but their traces and titles."""
    level = plots.clip_level(section.stages[0] * gain.values)
    for label, traces in stage_frames(section.stages, steps).items():
        figure, [[ax]] = plots.grid(1, 1, (WIDTH, SECTION_HEIGHT))
        _draw_section(ax, section, label, traces * gain.values, time, level)
        yield label, figure


def section_dpi(traces: int) -> int:
    """A pixel for each trace, up to a picture 2,000 pixels wide."""
    return int(np.clip(traces / (WIDTH - 1), plots.DPI, 2000 / WIDTH))


def _draw_section(
    ax: Axes, section: Section, label: str, traces: Array, time: Scale, level: float
) -> None:
    if len(traces) < 8:
        plots.draw_wiggles(ax, traces, section.across, time, level)
        ax.set_xticks(section.across.values)
    else:
        plots.draw_traces(ax, traces, section.across, time, level)
        for trace in section.breaks if not section.across.is_even else ():
            ax.axvline(trace - 0.5, color="white", linewidth=5)
    ax.set_title(titled(section.title, label))


def slice_frames(
    survey: Survey, stages: Sequence[Array], steps: Sequence[str], title: str
) -> Iterator[tuple[str, Figure]]:
    """A map of (inline, crossline) amplitudes for each stage, on one scale."""
    inline, crossline = (Scale(labels, name) for name, labels in survey.grid.items())
    level = plots.clip_level(stages[0], 99)
    for label, values in stage_frames(stages, steps).items():
        figure, [[ax]] = plots.grid(1, 1, (WIDTH, SECTION_HEIGHT))
        plots.draw_slice(ax, values, crossline, inline, level)
        ax.set_title(titled(title, label))
        yield label, figure


def velocity_figure(
    title: str, across: Scale, velocities: Array, survey: Survey, along: Scale, floor: Array | None
) -> Figure:
    """(gather, time) velocities in colour, with the sea floor's time at each gather of `along`."""
    figure, [[ax]] = plots.grid(1, 1, (WIDTH, 3.8))
    # Velocities are smooth, so a few hundred cells each way show all that there is.
    rows, columns = (slice(None, None, -(-length // MOST_CELLS)) for length in velocities.shape)
    x, time, cells = across.values[rows], survey.time.values[columns], velocities[rows, columns].T
    drawn = ax.pcolormesh(
        _borders(x), _borders(time), np.ma.masked_equal(cells, 0), cmap=plots.VELOCITY_COLOURS
    )
    if floor is not None and (known := np.isfinite(floor)).any():
        ax.plot(
            along.values[known],
            floor[known],
            color="white",
            linewidth=1.2,
            scalex=False,
            scaley=False,
        )
    label = f"NMO velocity ({survey.unit}/s)" if survey.unit else "NMO velocity"
    figure.colorbar(drawn, ax=ax, label=label, pad=0.01, fraction=0.05)
    ax.set(xlabel=across.label, ylabel=Scale.of_time(survey.time).label, title=titled(title, ""))
    ax.invert_yaxis()
    return figure


def grid_figure(
    survey: Survey,
    values: Array,
    label: str,
    colour: str,
    marked: Sequence[int] = (),
    downwards: bool = False,
) -> Figure:
    """A value of each gather, along the line or as a map. `marked` gathers are ringed."""
    scales = [Scale(labels, name) for name, labels in survey.grid.items()]
    figure, [[ax]] = plots.grid(1, 1, (WIDTH, 2.6 if len(scales) == 1 else 4.4), top=0.1)
    places = np.unravel_index(np.asarray(marked, np.intp), survey.shape)
    if len(scales) == 1:
        _draw_line(ax, scales[0], values, label, colour)
        x, y = scales[0].values[places[0]], values[places]
        if downwards:
            ax.set_ylim(1.15 * np.nanmax(values), 0)
    else:
        _draw_map(ax, scales[1], scales[0], values, label)
        x, y = scales[1].values[places[1]], scales[0].values[places[0]]
    ax.scatter(x, y, s=70, facecolors="none", edgecolors="black" if len(scales) == 1 else "red")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    return figure


def _draw_line(ax: Axes, along: Scale, values: Array, label: str, colour: str) -> None:
    known = np.isfinite(values)
    x, y = along.values[known], values[known]
    ax.plot(x, y, color=colour, linewidth=1, marker="o" if len(x) < 40 else "", markersize=3)
    ax.fill_between(x, 0, y, color=colour, alpha=0.12, linewidth=0)
    ax.set(xlabel=along.label, ylabel=label)
    ax.set_ylim(bottom=y.min(initial=0))
    ax.margins(x=0.005)
    ax.spines[["top", "right"]].set_visible(False)


def _draw_map(ax: Axes, x: Scale, y: Scale, values: Array, label: str) -> None:
    rows, columns = (slice(None, None, -(-length // MOST_CELLS)) for length in values.shape)
    known = np.isfinite(values)
    if known.mean() > 0.3:
        cells = np.ma.masked_invalid(values[rows, columns])
        drawn = ax.pcolormesh(_borders(x.values[columns]), _borders(y.values[rows]), cells)
    else:
        at = [place[:: -(-int(known.sum()) // 20_000) or 1] for place in np.nonzero(known)]
        drawn = ax.scatter(x.values[at[1]], y.values[at[0]], 30, values[tuple(at)], marker="s")  # type: ignore[assignment]
    ax.figure.colorbar(drawn, ax=ax, label=label, pad=0.01, fraction=0.05)
    ax.set(xlabel=x.label, ylabel=y.label)
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def _borders(centres: Array) -> Array:
    half = np.diff(centres).min() / 2 if len(centres) > 1 else 0.5
    return np.concatenate(
        [[centres[0] - half], (centres[1:] + centres[:-1]) / 2, [centres[-1] + half]]
    )
