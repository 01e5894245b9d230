"""The report's chapters on the whole survey: sections, maps and curves along the line."""

import numpy as np

from unecho.core.positions import gather_name
from unecho.qc import figures, plots
from unecho.qc.gather_summary import KNOWN_MEASURES, TIME_SLICES, has_gathers, slice_samples
from unecho.qc.measures import DisplayGain, outliers
from unecho.qc.overview import SAMPLE_POINTS, SectionLine, whole_lines
from unecho.qc.plots import Array, Scale
from unecho.qc.subject import Chapter, Illustration, Subject

MOST_NAMED = 12
_FLIP = " Click a label to flip between them, or use the arrow keys after a click."


def stack(subject: Subject, chapter: Chapter) -> None:
    overview, time = subject.overview, subject.survey.time
    steps = subject.steps[overview.first :]
    gain = DisplayGain.of(np.concatenate([s.stages[0] for s in overview.sections]), time)
    for section in overview.sections:
        frames = figures.section_frames(section, steps, Scale.of_time(time), gain)
        dpi = figures.section_dpi(len(section.stages[0]))
        chapter.pictures.append(Illustration({name: plots.png(f, dpi) for name, f in frames}))
    chapter.text = "The stack"
    if not subject.stacks:
        chapter.title = "Near traces"
        chapter.text = "No moveout is corrected, so this is each gather's nearest trace"
    if steps:
        chapter.text += f" before and after {' and '.join(steps)}, and what went, on one scale"
    chapter.text += f".{_FLIP * bool(steps)}{gain.note}"
    if (averaged := max(line.averaged for line in overview.lines)) > 1:
        chapter.text += f" Each trace drawn is the mean of {averaged} neighbours."
    if overview.processed:
        chapter.text += f" It is drawn from {overview.processed:,} gathers, in unbroken stretches."
    if overview.skipped:
        chapter.text += f" These gathers have not been through {', '.join(overview.skipped)}."
    elif overview.first:
        chapter.text += f" The stack before {subject.steps[overview.first - 1]} was not kept."
    if subject.steps and (overview.processed or overview.skipped or overview.first):
        chapter.text += " With a `report` key in the workflow, a run keeps every stage whole."


def time_slice(subject: Subject, chapter: Chapter) -> None:
    """Of the few that are kept, the one where most was removed; or else the strongest."""
    survey, overview = subject.survey, subject.overview
    if len(survey.grid) == 1 or min(survey.shape) == 1:
        return
    points = subject.points[overview.first :]
    found = [(index, point.time_slices()) for index, point in enumerate(points, overview.first)]
    first = max((i + 1 for i, slices in found if slices is None), default=overview.first)
    if not (stages := [slices for i, slices in found if i >= first and slices is not None]):
        return
    telling = stages[0] - stages[-1] if len(stages) > 1 else stages[0]
    best = int(np.square(telling).reshape(len(TIME_SLICES), -1).sum(axis=1).argmax())
    time = survey.time.values[slice_samples(survey.time.count)[best]]
    shown = [np.where(survey.counts > 0, slices[best], np.nan) for slices in stages]
    steps, earlier = subject.steps[first:], " and ".join(subject.steps[:first])
    title = f"{time:.3f} s" + f" (has had {earlier})" * bool(earlier)
    frames = figures.slice_frames(survey, shown, steps, title)
    chapter.pictures.append(Illustration({name: plots.png(figure) for name, figure in frames}))
    kind = "stack" if subject.stacks else "nearest traces"
    why = "most was removed" if len(stages) > 1 else "it is strongest"
    chapter.text = f"The {kind} at {time:.3f} s, which of {len(TIME_SLICES)} times is where {why}."
    if earlier:
        chapter.text += f" Every slice has been through {earlier}, whose effect is not shown here."
    chapter.text += _FLIP * (len(stages) > 1)


def sea_floor_and_velocities(subject: Subject, chapter: Chapter) -> None:
    survey, overview = subject.survey, subject.overview
    if survey.counts.size == 1:
        return
    floor, said = overview.measure("sea_floor"), []
    for line in whole_lines(survey):
        if not (found := _velocities(subject, line)):
            continue
        across, velocities = found
        times = None if floor is None else floor.flat[line.positions]
        figure = figures.velocity_figure(
            line.title, across, velocities, survey, Scale(line.labels, line.name), times
        )
        chapter.pictures.append(Illustration({"": plots.png(figure)}))
        said = ["The velocities that corrected the moveout. A sudden change is often a bad pick."]
    values, label = floor, "Sea floor (s)"
    if floor is None:
        unit = f" ({survey.unit})" if survey.unit else ""
        values, label = overview.measure("water_depth"), f"Water depth{unit}"
    if values is not None:
        figure = figures.grid_figure(survey, values, label, plots.MARK, downwards=True)
        chapter.pictures.append(Illustration({"": plots.png(figure)}))
        said.append(
            "The water depth is that of the trace headers."
            if floor is None
            else "The sea floor is the two-way time that the steps found and worked from."
        )
    if len(said) == 1:
        chapter.title = "Velocities" if values is None else "Sea floor"
    chapter.text = " ".join(said)


def _velocities(subject: Subject, line: SectionLine) -> tuple[Scale, Array] | None:
    """(gather, time) along a line: as stored, or else from a few gathers."""
    points = [point for point in subject.points if not point.rebuilt]
    if point := next((point for point in points if point.stores("nmo_velocity")), None):
        return line.across, point.along("nmo_velocity", line.positions, line.averaged)
    point = points[0]
    flattened = point.summariser.flatten or "nmo_velocity" in point.survey.extra
    if not (flattened and has_gathers(point.survey)):
        return None
    step = -(-len(line.positions) // SAMPLE_POINTS[1])
    velocities = point.summaries(line.positions[::step]).extra["nmo_velocity"]
    return Scale(line.labels[::step], line.name), velocities


def fold(subject: Subject, chapter: Chapter) -> None:
    survey, live = subject.survey, subject.overview.live_fold
    counts = survey.counts if live is None else live
    if counts.size == 1:
        return
    filled = np.where(counts > 0, counts, np.nan if len(survey.grid) > 1 else 0)
    figure = figures.grid_figure(survey, filled, "Fold", plots.AFTER)
    chapter.pictures.append(Illustration({"": plots.png(figure)}))
    kind = "Traces, dead ones included," if live is None else "Live traces"
    chapter.text = f"{kind} in each gather: up to {int(counts.max()):,}."
    if empty := int((counts == 0).sum()):
        chapter.text += f" Empty: {empty:,} of {counts.size:,}."
    near = subject.overview.measure("near_offset")
    if near is not None and np.nanmax(near) > 0 and "shot" not in survey.grid:
        label = Scale(near, "nearest offset", survey.unit).label
        figure = figures.grid_figure(survey, near, label, plots.MARK)
        caption = (
            f"The nearest live offset in each gather: the median is {np.nanmedian(near):,.0f}. "
            "Where it is large, shallow events are muted and multiples are poorly predicted."
        )
        chapter.pictures.append(Illustration({"": plots.png(figure)}, caption))


def other_measures(subject: Subject, chapter: Chapter) -> None:
    """Every number that a step has attached to the gathers, unless another chapter shows it."""
    survey = subject.survey
    if survey.counts.size == 1 or (subject.shots and "shot" in survey.grid):
        return
    for name, variable in survey.extra.items():
        values = None if name in KNOWN_MEASURES else subject.overview.measure(name)
        if values is not None and np.nan_to_num(values).any() and not variable.dims:
            label = Scale(values, name, variable.units).label
            figure = figures.grid_figure(survey, values, label, plots.MARK)
            chapter.pictures.append(Illustration({"": plots.png(figure)}))
            chapter.text = "What the steps measured on each gather."


def removed_energy(subject: Subject, chapter: Chapter) -> None:
    survey, overview = subject.survey, subject.overview
    live = overview.live_fold
    counts = survey.counts if live is None else live
    least = next((entry["min_fold"] for entry in survey.history[::-1] if "min_fold" in entry), 0)
    rows, idle = [], []
    for index, share in overview.removed(subject.points).items():
        step = subject.steps[index] if subject.steps else "processing"
        if share.size == 1:
            chapter.text += f"The gather lost {share.item():.1%} of its energy to {step}. "
            continue
        chapter.text = "The energy that went from each gather, as a share of its energy before."
        if not np.nanmax(np.abs(share)) > figures.ROUNDING:
            idle.append(step)
            continue
        passed = (counts < least) & (share == 0)
        odd, typical = outliers(np.where(passed, np.nan, share))
        named = odd[:MOST_NAMED].tolist()
        figure = figures.grid_figure(
            survey, 100 * share, "Energy removed (%)", plots.REMOVED, named
        )
        caption = f"Removed by {step}."
        if np.isnan(share[counts > 0]).any():
            caption += " Only some of the gathers were measured."
        if passed.any():
            caption += f" Passed through, for too few traces: {int(passed.sum()):,}."
        if len(odd):
            caption += f" Gathers that stand out from their neighbours: {len(odd):,}."
            caption += f" The table has the {len(named)} worst." * (len(odd) > len(named))
        else:
            caption += " No gather stands out from its neighbours."
        chapter.pictures.append(Illustration({"": plots.png(figure)}, caption))
        for at, usual in zip(named, typical, strict=False):
            numbers = f"{share.flat[at]:.1%}", f"{usual:.1%}", f"{counts.flat[at]:.0f}"
            rows.append([gather_name(survey.grid, at), step, *numbers])
    chapter.text += "".join(f" Nothing was removed by {step}." for step in idle)
    if rows:
        chapter.table = [["Outlier", "Step", "Removed", "Its neighbours", "Fold"], *rows]
