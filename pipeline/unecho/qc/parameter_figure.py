"""The picture of a parameter test: the same data through several versions of one step."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from unecho.core.block import Block
from unecho.core.survey import Survey
from unecho.core.wording import key_name
from unecho.qc import plots
from unecho.qc.gather import Gather, gathers_of
from unecho.qc.measures import DisplayGain

Outcome = tuple[Block, Survey]


def removed_share(given: Outcome, result: Outcome) -> float | None:
    """The energy of the difference, as a share of the input's; None if they are unlike."""
    if result[1].panel or given[1].panel:
        return None
    pairs = list(zip(gathers_of(*given), gathers_of(*result), strict=True))
    if not all(before.matches(after) for before, after in pairs):
        return None
    energy = sum(np.square(before.traces, dtype=float).sum() for before, _ in pairs)
    lost = sum(np.square(b.traces - a.traces, dtype=float).sum() for b, a in pairs)
    return float(lost / energy) if energy else 0.0


def trial_picture(
    key: str, given: Outcome, results: Mapping[str, Outcome], shares: Mapping[str, float]
) -> bytes:
    """A column for the input and one for each value, with what it removed beneath."""
    inputs = gathers_of(*given)
    time = given[0].time
    gain = DisplayGain.of(np.concatenate([gather.traces for gather in inputs]), time)
    level = plots.clip_level(np.concatenate([gather.traces * gain.values for gather in inputs]))
    columns, rows = 1 + len(results), 2 if shares else 1
    with plots.house_style():
        size = 1 + columns * (1.5 + 0.75 * len(inputs)), 0.4 + rows * (6.5 - rows)
        figure, axes = plots.grid(rows, columns, size, 0.2, top=0.7)
        figure.suptitle(f"{key}: {'; '.join(gather.name for gather in inputs)}", y=0.99)
        _draw(axes[0, 0], "Input", inputs, gain, level)
        for ax in axes[1:].ravel():
            ax.set_visible(False)
        for column, (value, result) in enumerate(results.items(), 1):
            outputs, title = gathers_of(*result), f"{key.rsplit('.', 1)[-1]}: {value}"
            if result[0].time == time and not result[1].panel:
                _draw(axes[0, column], title, outputs, gain, level)
            else:
                own = plots.clip_level(result[0].amplitude)
                _draw(axes[0, column], title, outputs, DisplayGain(0, np.ones(1)), own)
            if value in shares:
                pairs = zip(inputs, outputs, strict=True)
                lost = [Gather(b.name, b.traces - a.traces, b.offset, b.time) for b, a in pairs]
                _draw(axes[1, column], f"Removed: {shares[value]:.1%}", lost, gain, level)
        if all(block.time == time for block, _ in results.values()):
            plots.share_left_axis(axes[0])
            for row in axes[1:]:
                plots.share_left_axis(row[1:])
        return plots.png(figure)


def stack_difference(first: Outcome, other: Outcome) -> float | None:
    """The energy of the difference, as a share of the first stack's; None if they are unlike."""
    ours, theirs = first[0], other[0]
    same_places = all(
        np.array_equal(labels, theirs.keys.get(n, ())) for n, labels in ours.keys.items()
    )
    if not same_places or ours.time != theirs.time:
        return None
    energy = np.square(ours.amplitude, dtype=float).sum()
    return float(np.square(theirs.amplitude - ours.amplitude, dtype=float).sum() / (energy or 1))


def stacks_picture(
    key: str, stacks: Mapping[str, Outcome], shares: Mapping[str, float | None]
) -> bytes:
    """A column for each value, with its difference from the first beneath, all on one scale."""
    name, (first, (reference, survey)) = key.rsplit(".", 1)[-1], next(iter(stacks.items()))
    gain = DisplayGain.of(reference.amplitude[:, 0], reference.time)
    level = plots.clip_level(reference.amplitude[:, 0] * gain.values)
    along = list(survey.grid)[int(np.argmax(survey.shape))]
    place = [f"{key_name(n)} {labels[0]}" for n, labels in survey.grid.items() if n != along]
    rows = 2 if any(share is not None for share in shares.values()) else 1

    def draw(ax: Axes, title: str, block: Block, less: Any = 0) -> None:
        traces, time = block.amplitude[:, 0] - less, block.time
        traces = traces * (gain if time == reference.time else DisplayGain.of(traces, time)).values
        across = plots.Scale(block.keys[along], along)
        plots.draw_traces(ax, traces, across, plots.Scale.of_time(time), level)
        ax.set(title=_shortened(title), visible=True)

    with plots.house_style():
        size = 1 + 4.5 * len(stacks), 0.4 + rows * (6.5 - rows)
        figure, axes = plots.grid(rows, len(stacks), size, 0.2, top=0.7)
        figure.suptitle(", ".join([f"{key}: stacks", *place]), y=0.99)
        for ax in axes[1:].ravel():
            ax.set_visible(False)
        for column, (value, (block, _)) in enumerate(stacks.items()):
            draw(axes[0, column], f"{name}: {value}", block)
            if (share := shares.get(value)) is not None:
                draw(
                    axes[1, column],
                    f"Change from {first}: {share:.1%}",
                    block,
                    reference.amplitude[:, 0],
                )
        if all(block.time == reference.time for block, _ in stacks.values()):
            plots.share_left_axis(axes[0])
            for row in axes[1:]:
                plots.share_left_axis(row[1:])
        return plots.png(figure)


def _shortened(title: str) -> str:
    return title if len(title) < 44 else f"{title[:20]}…{title[-22:]}"


def _draw(ax: Axes, title: str, gathers: Sequence[Gather], gain: DisplayGain, level: float) -> None:
    """Gathers side by side, each labelled with the place of its middle trace."""
    widths = np.array([len(gather.traces) for gather in gathers])
    traces = np.concatenate([gather.traces for gather in gathers]) * gain.values
    first = gathers[0].offset
    across = first if len(gathers) == 1 else plots.Scale(np.arange(widths.sum()), first.name)
    plots.draw_traces(ax, traces, across, gathers[0].time, level)
    if len(gathers) > 1:
        ends = np.cumsum(widths) - 0.5
        for end in ends[:-1]:
            ax.axvline(end, color="white", linewidth=2)
        ax.set_xticks(ends - widths / 2, [g.name.replace(", ", "\n") for g in gathers], size=8)
        places = np.concatenate([gather.offset.values for gather in gathers])
        ax.set_xlabel(f"{first.label}, {places.min():.5g} to {places.max():.5g} in each")
    ax.set(title=_shortened(title), visible=True)
