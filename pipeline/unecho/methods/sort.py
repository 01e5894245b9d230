"""Regather the traces in another order."""

from dataclasses import replace
from typing import ClassVar

from unecho.core.block import unchanged
from unecho.core.stream import Stage, Stream
from unecho.formats.segy import Binning, Gather
from unecho.formats.sorting import Regathering, TraceStore
from unecho.methods.base import Step


class Sort(Step):
    """Regather the traces by CDP, shot, receiver or bin, as in `sort: cdp`.

    The gathers are those that reading the SEG-Y in that order would give. The steps before the
    sort are run on the whole survey first, and their result waits in a scratch folder beside the
    first output, which needs about as much space as the traces. What belongs to a trace, such as
    its header and whether it is dead, goes with it. What belongs to a whole gather, such as its
    NMO velocities, is lost, so `inverse_nmo` must come before the sort.
    """

    name: ClassVar[str] = "sort"
    role = "sort"
    leaves = ("sorted",)
    shorthand: ClassVar[str | None] = "gather"

    gather: Gather
    """The new order: `cdp`, `shot`, `receiver` or `[inline, crossline]`. The numbers are read
    from the trace headers, at the bytes in `input.keys`, or come from `input.binning`."""
    binning: Binning | None = None
    """Number the bins from the source-receiver midpoints instead, as in `{size: 12.5}`."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        names = (self.gather,) if isinstance(self.gather, str) else self.gather
        if names == tuple(survey.grid) and not self.binning:
            return Stage(survey, unchanged, takes_headers=True)
        rules = Regathering.of(stream, self.gather, self.binning)
        resolved = {"binning": fitted.stated()} if (fitted := rules.chosen.binning) else {}
        return Stage(
            replace(survey, extra=rules.extra), unchanged, resolved, sort=TraceStore(rules)
        )
