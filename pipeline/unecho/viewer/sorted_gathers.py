"""The gathers after a sort that follows a slow step, where the run stored none of them."""

from dataclasses import replace

from unecho.core.stream import Stream
from unecho.formats.source import open_source
from unecho.runner.outputs.fingerprint import input_fingerprint
from unecho.runner.plan import Plan, kept_results
from unecho.runner.workflow import Workflow
from unecho.viewer.files import SurveyFile
from unecho.viewer.points import not_sorted

_TOO_SLOW = "the steps before the sort are too slow to run here on a survey of this size"


class SortedGathers(SurveyFile):
    """They are read from what a run kept. For a small survey, what is not kept is made."""

    has_preview = False
    is_cube = False

    def __init__(self, workflow: Workflow, node: int, index_folder: str) -> None:
        super().__init__(workflow.input, index_folder, workflow.settings.on_failure)
        self._workflow, self._node = workflow, node

    @property
    def activity(self) -> str:
        return "Running the steps before the sort, since the run stored no gathers after it."

    def _opened(self) -> Stream:
        workflow = self._workflow
        stream = open_source(workflow.input, self._index_folder, self._counting)
        source, kept = input_fingerprint(workflow.input), kept_results(workflow)
        point = Plan.of(workflow, replace(stream, mapper=map), source, kept).at(self._node)
        if point.quick:
            raise not_sorted(_TOO_SLOW)
        return point.stream
