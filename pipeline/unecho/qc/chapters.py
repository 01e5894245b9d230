"""The report's chapters of pictures, in order. One that has nothing to show is left out."""

from collections.abc import Callable

from unecho.core.errors import InputError, warn
from unecho.qc import gather_chapters, plots, shot_chapters, survey_chapters
from unecho.qc.subject import Chapter, Subject

_CHAPTERS: dict[str, Callable[[Subject, Chapter], None]] = {
    "Worst gathers": gather_chapters.worst_gathers,
    "Stack": survey_chapters.stack,
    "Time slice": survey_chapters.time_slice,
    "Gathers": gather_chapters.gathers,
    "Semblance": gather_chapters.semblance,
    "Sea floor and velocities": survey_chapters.sea_floor_and_velocities,
    "Acquisition": shot_chapters.acquisition,
    "Coverage": shot_chapters.coverage,
    "Fold": survey_chapters.fold,
    "Shots and cables": shot_chapters.shots_and_cables,
    "Removed energy": survey_chapters.removed_energy,
    "Other measures": survey_chapters.other_measures,
    "Spectra": gather_chapters.spectra,
    "AVO": gather_chapters.avo,
}


def chapters(subject: Subject, strict: bool) -> list[Chapter]:
    """A chapter that fails says so in its place. If `strict`, bad input is raised."""
    made = []
    with plots.house_style():
        for title, write in _CHAPTERS.items():
            chapter = Chapter(title)
            try:
                write(subject, chapter)
            except Exception as error:
                if strict and isinstance(error, InputError):
                    raise
                chapter.text = f"This could not be drawn. {type(error).__name__}: {error}"
                warn(f"The report lacks its chapter {title!r}. {type(error).__name__}: {error}")
            if chapter.text:
                made.append(chapter)
    return made
