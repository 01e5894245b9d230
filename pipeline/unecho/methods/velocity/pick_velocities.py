"""Automatic velocity picks, written to a file."""

from typing import ClassVar

from unecho.core.block import unchanged
from unecho.core.stream import Stage, Stream
from unecho.formats.velocity import picks_csv
from unecho.methods.base import Step, require_gathers
from unecho.methods.velocity.automatic_picks import PickingOptions, describe
from unecho.methods.velocity.nmo import InverseNmo
from unecho.methods.velocity.velocity_parameter import PicksFile, check_velocity


class PickVelocities(PickingOptions, Step):
    """Pick the primaries' stacking velocities, write them, and pass the gathers on unchanged.

    This is what `unecho velocity pick` runs. Gathers that have been through `nmo` get their
    moveout back first, so after `demultiple` it gives a second round of picks.
    """

    name: ClassVar[str] = "pick_velocities"
    role = "correction"

    picks: PicksFile
    """The CSV file to write."""

    def check(self) -> None:
        check_velocity(self.guide)

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        if "nmo_velocity" in survey.extra:
            stream = stream.then(InverseNmo().prepare(stream))
        picks = self.pick(stream)
        return Stage(survey, unchanged, describe(picks), documents={"picks": picks_csv(picks)})
