"""The report's chapters on single gathers: those warned of, and the sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from unecho.core.stream import Inputs, as_result
from unecho.methods.velocity.semblance import Semblance
from unecho.qc import gather_figures, plots
from unecho.qc.gather import Gather
from unecho.qc.gather_figures import Panel
from unecho.qc.gather_summary import has_gathers
from unecho.qc.measures import DisplayGain
from unecho.qc.plots import Array, Scale
from unecho.qc.subject import Chapter, Illustration, Subject


def _add(chapter: Chapter, figure: Figure, caption: str = "") -> None:
    chapter.pictures.append(Illustration({"": plots.png(figure)}, caption))


def worst_gathers(subject: Subject, chapter: Chapter) -> None:
    for warned in subject.warned:
        at = np.array([warned.position])
        streams = [warned.before] + [warned.after] * (
            warned.after.survey.time == warned.before.survey.time
        )
        stages = [Gather.of(s.gathers(at), 0, s.survey) for s in streams if has_gathers(s.survey)]
        if stages:
            gain = DisplayGain.of(stages[0].traces, warned.before.survey.time)
            figure = gather_figures.gather_figure(stages, [warned.step], None, {}, gain)
            _add(chapter, figure, warned.caption + gain.note)
            chapter.text = "The worst gathers under each warning, as the step that warned met them."


def gathers(subject: Subject, chapter: Chapter) -> None:
    if not has_gathers(subject.survey):
        return
    time = subject.survey.time
    gain = DisplayGain.of(np.concatenate([stages[0].traces for stages in subject.gathers]), time)
    panels: list[Panel | None] = [None] * len(subject.gathers)
    step: Mapping[str, Any] = {}
    chapter.text = "Gathers of high fold, from all through the survey."
    if subject.positions is subject.chosen:
        chapter.text = "The gathers that you asked for."
    if point := subject.panels:
        [axis], step = point.survey.panel, point.survey.history[-1]
        across = Scale(axis.values, axis.name, axis.units)
        block = point.gathers(subject.positions)
        panels = [Panel(values, across, Scale.of_time(time)) for values in block.amplitude]
        if plots.cut_lines(step, axis.name, time.values):
            chapter.text += " On a panel, the dashed line is the cut and the dotted one the start."
    for stages, panel in zip(subject.gathers, panels, strict=True):
        _add(chapter, gather_figures.gather_figure(stages, subject.steps, panel, step, gain))
    chapter.text += gain.note
    if skipped := subject.points[-1].skipped:
        chapter.text += (
            " They have been through every step, but with automatic parameters that were chosen "
            f"from gathers without {', '.join(skipped)}. A run's may differ."
        )


def semblance(subject: Subject, chapter: Chapter) -> None:
    if not has_gathers(subject.survey) or subject.survey.farthest_offset == 0:
        return
    picks = subject.blocks[0].extra.get("nmo_velocity")
    if picks is None and subject.stacks:
        return  # The gathers came with their moveout corrected, at unknown velocities.
    span = None
    if picks is not None:
        unit = 500 if picks.max() > 1000 else 10
        span = unit * np.floor(0.9 * picks.min() / unit) or 0.5 * picks.min(), 1.25 * picks.max()
    step = Semblance(velocity_range=span, velocity_step=span and (span[1] - span[0]) / 160)
    point = next(point for point in subject.points if not point.rebuilt)
    stage = step.prepare(point.quick or point.stream)
    [axis] = stage.survey.panel
    across, time = Scale(axis.values, axis.name, axis.units), Scale.of_time(stage.survey.time)
    ends, count = {"": subject.blocks[0]}, len(subject.positions)
    if subject.steps:
        ends = {", before": subject.blocks[0], ", after": subject.blocks[-1]}
    spectra = []
    for index in np.unique(np.linspace(0, count - 1, 2 if subject.steps else 3).astype(int)):
        for name, block in ends.items():
            gather = block.take(slice(index, index + 1))
            spectrum = as_result(stage.apply(gather, Inputs.alone(gather))).block
            panel = Panel(spectrum.amplitude[0], across, time)
            title = block.label(index) + name
            spectra.append((title, panel, None if picks is None else picks[index]))
    _add(chapter, gather_figures.semblance_figure(spectra))
    chapter.text = "Velocity spectra of some of the gathers above."
    if picks is not None:
        chapter.text += " The picks corrected their moveout, and multiples are slower than those."


def spectra(subject: Subject, chapter: Chapter) -> None:
    def parts(before: list[Array], after: list[Array], compared: bool) -> dict[str, Array]:
        if not compared:
            return {"": np.concatenate(before)}
        found = {"Before": np.concatenate(before), "After": np.concatenate(after)}
        same = found["Before"].shape == found["After"].shape
        return found | ({"Removed": found["Before"] - found["After"]} if same else {})

    groups, sections = {}, subject.overview.sections
    if has_gathers(subject.survey):
        first, last = ([stages[end].traces for stages in subject.gathers] for end in (0, -1))
        groups["Sample gathers"] = parts(first, last, bool(subject.steps))
    first, last = ([section.stages[end] for section in sections] for end in (0, -1))
    name = "Stack" if subject.stacks else "Near traces"
    groups[name] = parts(first, last, len(sections[0].stages) > 1)
    _add(chapter, gather_figures.spectra_figure(groups, subject.survey.time.interval))
    chapter.text = "The mean power of the traces shown above."


def avo(subject: Subject, chapter: Chapter) -> None:
    if not (has_gathers(subject.survey) and subject.stacks) or subject.survey.farthest_offset == 0:
        return
    before, *later = subject.gathers[len(subject.gathers) // 2]
    if figure := gather_figures.avo_figure(before, later[-1] if later else None):
        _add(chapter, figure)
        chapter.text = (
            f"Amplitudes of strong flat events in {before.name}, with the best A + B x² through "
            "them." + " The scatter should fall, and the trend stay." * bool(later)
        )
