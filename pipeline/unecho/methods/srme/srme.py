"""Surface-related multiple elimination."""

from dataclasses import replace
from typing import ClassVar, Literal

from pydantic import NonNegativeFloat, PositiveFloat

from unecho.core.options import OutputFile
from unecho.core.stream import Stage, Stream
from unecho.formats.segy import state_of
from unecho.methods.base import Step, require_gathers
from unecho.methods.srme.areal.stage import areal_stage
from unecho.methods.srme.calibration import LINE_SOURCE, POINT_SOURCE, Choices
from unecho.methods.srme.refusals import REFUSED_STATES, refuse_unsuitable
from unecho.methods.srme.sail_line_stage import announce, calibrated_lines, sail_line_stage
from unecho.methods.srme.subtraction import EXTRAS


class Srme(Step):
    """Predict the multiples that bounce at the sea surface from the data, and subtract them.

    This is surface-related multiple elimination, for raw shot gathers from towed streamers. It
    needs no velocities, and the recorded traces are never interpolated. See [SRME](srme.md).
    """

    name: ClassVar[str] = "srme"
    reads = ("line", "cable", "source_x", "source_y", "receiver_x", "receiver_y")
    role = "multiples"
    refuses = REFUSED_STATES
    expensive = True
    reads_neighbours = True

    dimensions: Literal[2, 3] | None = None
    """Whether multiples bounce along each cable, or all over the sea surface. By default it is 3
    for a sail line that has several cables, or another line beside it. See [3-D](srme-3d.md)."""
    method: Literal["surface", "water_layer"] | None = None
    """Whether to predict all surface multiples, or only those of the water layer. `water_layer`
    models a round trip in the water. By default it is tried where the nearest offset is greater
    than the water's depth, and used if it fits better."""
    source: Literal["point", "line"] | None = None
    """How amplitudes spread: from a point in field data, a line in 2-D modelling. By default the
    power of time that fits best is used, which also allows for a gain."""
    source_depth: NonNegativeFloat | None = None
    """The depth for the source's ghost, or 0 if the data has none. By default it is that of the
    headers or of the notches in the spectrum, whichever fits better."""
    receiver_depth: NonNegativeFloat | None = None
    """The depth for the receivers' ghost, or 0 if the data has none."""
    water_depth: PositiveFloat | None = None
    """One depth for the whole survey, where the sea floor is not found."""
    max_frequency: PositiveFloat | None = None
    """The highest frequency that is predicted, in Hz. By default, where the spectrum of the near
    traces has fallen by 35 dB."""
    grid_spacing: PositiveFloat | None = None
    """The distance between bounce points, in the survey's unit. By default it is about half a
    wavelength, and a whole fraction or multiple of the group interval."""
    aperture: PositiveFloat | None = None
    """How far beyond source and receiver a multiple may bounce, in the survey's unit. By default
    it follows the dips in the data. Along a cable it is at most the longest offset."""
    check_data: bool = True
    """Whether to refuse gathers that look as if another program had applied NMO or AGC."""
    output: Literal["primaries", "multiples", "prediction"] = "primaries"
    """What is passed on to the next step."""
    multiples: OutputFile | None = None
    """Also write what is subtracted."""
    prediction: OutputFile | None = None
    """Also write the predicted multiples before the local corrections of the subtraction."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        refuse_unsuitable(stream, check_data=self.check_data)
        output = replace(survey, extra={**survey.extra, **EXTRAS})
        side = tuple(name for name in ("multiples", "prediction") if getattr(self, name))
        choices = self._choices(stream)
        lines = calibrated_lines(stream, choices, self.water_depth)
        stage, in_2d = sail_line_stage(lines, output, self.output, side), lines
        if self.dimensions == 3 or (self.dimensions is None and self.source != "line"):
            stage, in_2d = areal_stage(stream, stage, lines, choices, forced=bool(self.dimensions))
        announce(survey, in_2d, by_name=len(lines) > 1)
        return stage

    def _choices(self, stream: Stream) -> Choices:
        power = {"point": POINT_SOURCE, "line": LINE_SOURCE, None: None}[self.source]
        depths = self.source_depth, self.receiver_depth
        grid = self.max_frequency, self.grid_spacing, self.aperture
        return Choices(self.method, power, depths, *grid, "deghosted" in state_of(stream.survey))
