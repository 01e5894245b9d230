"""What was named on the command line, opened, and the answers to the page's questions about it.

Answers are JSON values, so that nothing here needs a browser. One question is served at a
time, and only caches are kept: the page holds the user's changes.
"""

import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from unecho.core.errors import InputError, UnechoError
from unecho.core.options import resolve_path
from unecho.formats.velocity import picks_csv
from unecho.geometry import Acquisition
from unecho.methods.velocity.velocity_parameter import check_velocity
from unecho.runner.graph import SOURCE
from unecho.runner.outputs.fingerprint import digest
from unecho.viewer import questions as asked
from unecho.viewer.comparisons import first_to_show
from unecho.viewer.display import flip_pictures
from unecho.viewer.files import Scanning
from unecho.viewer.findings import findings_of
from unecho.viewer.gather_answers import gather_answer, gather_near, semblance_answer
from unecho.viewer.opening import Opener
from unecho.viewer.parameters import form_of
from unecho.viewer.pausing import NotReady
from unecho.viewer.picks import save_picks
from unecho.viewer.section_answers import map_answer, section_answer
from unecho.viewer.shots import shots_answer
from unecho.viewer.trial import Trial, picks_owners

Answer = dict[str, Any]
BACKGROUND = ("section", "map", "shots", "news")
"""The questions that pause when any other is asked."""
TOPICS = (*BACKGROUND, "overview", "grid", "gather", "semblance", "yaml", "save")
"""The methods of `OpenedFiles` that the page may call."""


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
        self._paths = [resolve_path(path) for path in paths]
        self._new = partial(Opener, overrides or {}, self.scratch, run_code)
        self._open()
        self.is_wanted: Callable[[], bool] = lambda: False
        """Whether another question is waiting, for which the filling of a picture should pause."""

    def _open(self) -> None:
        opener = self._new()
        self.comparisons, self._opener = opener.open(self._paths), opener
        self.flows = list({flow: 0 for one in self.comparisons for flow, _ in one.sides.values()})

    def close(self) -> None:
        for flow in self.flows:
            flow.close()
        self._scratch.cleanup()

    def warm_up(self) -> None:
        """After a run, make the first gather while the browser is still loading the page."""
        if all(flow.workflow and not flow.remarks for flow in self.flows):
            question = {"stage": first_to_show(self.comparisons)}
            if place := self.answer("grid", question).get("middle"):
                self.answer("gather", question | {"place": place})

    def news(self, question: asked.Question) -> Answer:
        """Which files are open, and which of them have changed since, as in another run."""
        opener = self._opener
        return {"opened": digest([*opener.stamps.values()]), "changed": opener.changed()}

    def overview(self, question: asked.Question) -> Answer:
        """What there is to see. It reads no traces. Files that have changed are opened again."""
        if self._opener.changed():
            earlier = self.flows
            self._open()
            for flow in earlier:
                flow.close()
        stages, flows = self.comparisons, self.flows
        return self.news(question) | {
            "title": stages[0].name if stages[0].trials else ", ".join(f.name for f in flows),
            "first": first_to_show(stages),
            "stages": [
                {
                    "name": one.name,
                    "titles": list(one.titles.items()),
                    "step": one.step.name if one.step else None,
                    "has_cut": one.is_demultiple,
                    "form": form_of(one.step, one.flow.folder) if one.step else [],
                    "picks_owner": owner,
                }
                for one, owner in zip(stages, picks_owners(stages), strict=True)
            ],
            "findings": [one for flow in flows for one in findings_of(flow, stages)],
            "warnings": list(dict.fromkeys(w for flow in flows for w in flow.record.warnings)),
            "remarks": [remark for flow in flows for remark in flow.remarks],
        }

    def grid(self, question: asked.GridQuestion) -> Answer:
        """A stage's gathers and times; or, while its headers are being read, some of its traces."""
        try:
            side = self._trial(question).sides["after"]
            survey = side.outline
        except Scanning as scanning:
            traces, times, first = scanning.file.preview
            [picture] = flip_pictures({"": (traces, times)}, question.display).values()
            remark = f"Traces {first:,} to {first + len(traces) - 1:,}, in the order of the file."
            return {"pending": f"{scanning} {remark}", "preview": picture}
        filled, near = np.argwhere(survey.counts > 0), {}
        if question.near and question.near[1].keys() != survey.grid.keys():
            with suppress(UnechoError, LookupError):
                other = self._trial(asked.Question(stage=question.near[0])).sides["after"]
                near = gather_near(other, question.near[1], side)
        shot = Acquisition(**survey.file_headers.get("acquisition", {}))
        # A stack has no gathers, and one gather makes no section.
        is_stack = side.node == SOURCE and side.point.survey.stacked
        return {
            "keys": list(survey.grid),
            "labels": [labels.tolist() for labels in survey.grid.values()],
            "middle": filled[np.square(filled - filled.mean(axis=0)).sum(axis=1).argmin()].tolist(),
            "near": near,
            "time": [survey.time.start, survey.time.end, survey.time.interval],
            "vertical": {"name": survey.time.name, "units": survey.time.units},
            "layout": "section" if is_stack else "gather" if len(filled) == 1 else "both",
            "unit": survey.unit if survey.unit in ("m", "ft") else None,
            "has_shot_map": "shot" in survey.grid and shot.lines * shot.cables > 1,
        }

    def section(self, question: asked.SectionQuestion) -> Answer:
        return section_answer(self._trial(question), question, self._for(question))

    def map(self, question: asked.MapQuestion) -> Answer:
        return map_answer(self._trial(question), question, self._for(question))

    def shots(self, question: asked.ShotsQuestion) -> Answer:
        return shots_answer(self._trial(question).sides["after"], question, self._for(question))

    def gather(self, question: asked.GatherQuestion) -> Answer:
        return gather_answer(self._trial(question), question)

    def semblance(self, question: asked.GatherQuestion) -> Answer:
        unpicked = self._trial(question.model_copy(update={"picks": {}}))
        return semblance_answer(self._trial(question), unpicked, question)

    def yaml(self, question: asked.YamlQuestion) -> Answer:
        return {"yaml": self._trial(question).yaml(question.saved_as)}

    def save(self, question: asked.SaveQuestion) -> Answer:
        """Write the stage's picks. A file that is there is left alone, unless the user agreed."""
        side = self._trial(question).sides["after"]
        if side.nmo_node not in side.changes.picks or not side.velocities.picks:
            raise InputError("No pick has been changed, so there is nothing to save.")
        text, folder = picks_csv(side.velocities.picks, state_unit=True), side.flow.folder
        try:
            return {"saved": save_picks(text, folder, name := question.name, question.replace)}
        except FileExistsError as error:
            return {"exists": error.filename}
        except OSError as error:
            raise InputError(f"{folder}: cannot write {name} ({error.strerror}).") from None

    def _trial(self, question: asked.Question) -> Trial:
        return Trial(self.comparisons, question, self.velocity)

    def _for(self, question: asked.PictureQuestion) -> Callable[[], bool]:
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
            method = getattr(self, topic)
            return method(method.__annotations__["question"].model_validate(given))
        except _GivingWay:
            return {"gave_way": True}
        except NotReady as work:
            return {"pending": str(work)}
        except UnechoError as error:
            return {"error": str(error)}
