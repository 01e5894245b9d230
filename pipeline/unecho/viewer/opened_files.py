"""What was named on the command line, opened, and the answers to the page's questions about it.

Answers are JSON values, so that nothing here needs a browser. One question is served at a
time, and only caches are kept: the page holds the user's changes.
"""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from unecho.core.errors import InputError, UnechoError
from unecho.core.options import resolve_path
from unecho.methods.velocity.velocity_parameter import check_velocity
from unecho.viewer.cache import Caches, NotReady
from unecho.viewer.comparisons import comparisons_of, first_to_show
from unecho.viewer.display import flip_pictures
from unecho.viewer.files import Scanning
from unecho.viewer.flow import open_flows
from unecho.viewer.gather_answers import gather_answer, spectra_answer
from unecho.viewer.overlays import findings_of
from unecho.viewer.parameters import form_of
from unecho.viewer.picks import save_picks
from unecho.viewer.questions import (
    GatherQuestion,
    MapQuestion,
    PictureQuestion,
    Question,
    SaveQuestion,
    SectionQuestion,
    YamlQuestion,
)
from unecho.viewer.section_answers import map_answer, section_answer
from unecho.viewer.sides import Side
from unecho.viewer.trial import Trial, picks_owner

Answer = dict[str, Any]


class _GivingWay(Exception):
    """A picture's work stops for another question, with no time spent on drawing it."""


class OpenedFiles:
    def __init__(
        self,
        paths: Sequence[str],
        overrides: Mapping[str, Any] | None = None,
        velocity: str | None = None,
        run_code: bool = False,
    ) -> None:
        if not paths:
            raise InputError("Name a workflow file, a SEG-Y file or a cube to view.")
        self.velocity = resolve_path(velocity) if velocity else None
        check_velocity(self.velocity)
        self._scratch = tempfile.TemporaryDirectory(prefix="unecho-view-")
        self.scratch = self._scratch.name
        self.flows = open_flows(paths, overrides or {}, Caches(), self.scratch, run_code)
        self.comparisons = comparisons_of(self.flows)
        self.is_wanted: Callable[[], bool] = lambda: False
        """Whether another question is waiting, for which the filling of a picture should pause."""

    def close(self) -> None:
        for flow in self.flows:
            for file in flow.files:
                file.close()
        self._scratch.cleanup()

    def overview(self, question: Question) -> Answer:
        """What there is to see. It reads no traces."""
        return {
            "title": ", ".join(flow.name for flow in self.flows),
            "first": first_to_show(self.comparisons),
            "stages": [
                {
                    "name": one.name,
                    "compares": one.before is not None,
                    "step": one.step.name if one.step else None,
                    "form": form_of(one.step, one.flow.folder) if one.step else [],
                    "picks_owner": picks_owner(self.comparisons, number),
                    "folder": one.flow.folder,
                }
                for number, one in enumerate(self.comparisons)
            ],
            "findings": [one for flow in self.flows for one in findings_of(flow.record)],
            "warnings": list(
                dict.fromkeys(w for f in self.flows for w in f.record.get("warnings", ()))
            ),
            "remarks": [remark for flow in self.flows for remark in flow.remarks],
        }

    def grid(self, question: Question) -> Answer:
        """A stage's gathers and times; or, while its headers are being read, some of its traces."""
        try:
            side = self._trial(question).sides["after"]
            survey = side.outline
        except Scanning as scanning:
            if not scanning.file.has_preview:
                raise
            traces, times, first = scanning.file.preview
            pictures, _ = flip_pictures({"after": (traces, times)}, None, question.display)
            remark = f"Traces {first:,} to {first + len(traces) - 1:,}, in the order of the file."
            return {"pending": f"{scanning} {remark}", "preview": pictures["after"]}
        filled = np.argwhere(survey.counts > 0)
        middle = filled[np.square(filled - filled.mean(axis=0)).sum(axis=1).argmin()]
        return {
            "keys": list(survey.grid),
            "labels": [labels.tolist() for labels in survey.grid.values()],
            "middle": middle.tolist(),
            "time": [survey.time.start, survey.time.end, survey.time.interval],
            "vertical": {"name": survey.time.name, "units": survey.time.units},
            "layout": _layout(side, len(filled)),
            "unit": survey.unit if survey.unit in ("m", "ft") else None,
        }

    def section(self, question: SectionQuestion) -> Answer:
        go_on = self._for(question)
        return section_answer(self._trial(question), question, go_on)

    def map(self, question: MapQuestion) -> Answer:
        go_on = self._for(question)
        return map_answer(self._trial(question), question, go_on)

    def gather(self, question: GatherQuestion) -> Answer:
        return gather_answer(self._trial(question), question)

    def spectra(self, question: GatherQuestion) -> Answer:
        unpicked = self._trial(question.model_copy(update={"picks": {}}))
        return spectra_answer(self._trial(question), unpicked, question)

    def yaml(self, question: YamlQuestion) -> Answer:
        return {"yaml": self._trial(question).yaml(question.saved_as)}

    def save(self, question: SaveQuestion) -> Answer:
        """Write the stage's picks. A file that is there is left alone, unless the user agreed."""
        trial = self._trial(question)
        path = trial.picks_files.get(picks_owner(self.comparisons, question.stage))
        if path is None:
            raise InputError("No pick has been changed, so there is nothing to save.")
        text = Path(path).read_text()
        folder = trial.comparison.flow.folder
        try:
            return {"saved": save_picks(text, folder, question.name, question.replace)}
        except FileExistsError as error:
            return {"exists": error.filename}
        except OSError as error:
            raise InputError(
                f"{folder}: cannot write {question.name} ({error.strerror})."
            ) from None

    def _trial(self, question: Question) -> Trial:
        return Trial(self.comparisons, question, self.velocity)

    def _for(self, question: PictureQuestion) -> Callable[[], bool]:
        """Tells a picture whether to go on with its work."""
        deadline = time.monotonic() + question.seconds

        def go_on() -> bool:
            if self.is_wanted() and question.repeat:
                raise _GivingWay
            return time.monotonic() < deadline and not self.is_wanted()

        return go_on

    def answer(self, topic: str, given: Mapping[str, Any]) -> Answer:
        """The answer to a question in JSON. What cannot be shown gives `error` or `pending`."""
        try:
            return getattr(self, topic)(TOPICS[topic].model_validate(given))
        except _GivingWay:
            return {"gave_way": True}
        except NotReady as work:
            return {"pending": str(work)}
        except UnechoError as error:
            return {"error": str(error)}


def _layout(side: Side, gathers: int) -> str:
    """What deserves the page at first: a stack has no gathers, and one gather makes no section."""
    if side.point.parent is None and side.point.survey.stacked:
        return "section"
    return "gather" if gathers == 1 else "both"


TOPICS: dict[str, type[Question]] = {
    "overview": Question,
    "grid": Question,
    "section": SectionQuestion,
    "map": MapQuestion,
    "gather": GatherQuestion,
    "spectra": GatherQuestion,
    "yaml": YamlQuestion,
    "save": SaveQuestion,
}
"""Each method of `OpenedFiles` that the page may call, and what it takes."""
