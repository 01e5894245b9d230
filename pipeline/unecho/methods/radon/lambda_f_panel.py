"""The lambda-f domain of Ursin, Abbad and Porsani (2009), as an output."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy import fft

from unecho.core.block import Block
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Axis, TimeAxis, Variable
from unecho.formats.velocity.picks import FOOT
from unecho.methods.base import Step, require_gathers
from unecho.methods.radon.fitting import RadonSetup, TransformOptions, set_up
from unecho.methods.radon.sample import SurveySample
from unecho.methods.radon.solvers.lambda_f import LambdaF, lambda_f_panels, panel_lambdas


class LambdaFPanel(Step):
    """Take NMO-corrected gathers to the lambda-f domain of Ursin, Abbad and Porsani (2009).

    The output is the amplitude of the model against `lambda`, in 1/km^2, and `frequency`, in Hz;
    its `phase` travels with it. An event t = tau + q h^2, with h in km, lies along the line
    lambda = q f. The panel is for study, so in a workflow put the step in a `branch`. To remove
    multiples in this domain, use `demultiple` with `solver: lambda_f`.
    """

    name = "lambda_f_panel"

    moveout_ms: tuple[float, float] | None = None
    """The least and greatest moveout to model at `max_frequency`, measured at `reference_offset`.
    They set the range of lambda. By default they come from the data and the NMO velocities."""
    moveout_step_ms: PositiveFloat | None = None
    """There are two lambdas for each such step of moveout. The default is the widest step that does
    not alias at `max_frequency`."""
    reference_offset: PositiveFloat | None = None
    """The offset at which moveouts are measured. The default is the survey's farthest."""
    max_frequency: PositiveFloat | None = None
    """The greatest frequency to model, in Hz. The default is the top of the data's spectrum."""
    truncation: float = Field(LambdaF.truncation, ge=1e-6, lt=1)
    """Singular values below this fraction of the greatest are dropped."""

    @model_validator(mode="after")
    def _check_moveout(self) -> Self:
        if self.moveout_ms and self.moveout_ms[0] >= self.moveout_ms[1]:
            raise ValueError("moveout_ms is [least, greatest], such as [-50, 700]")
        return self

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        options = TransformOptions(solver="lambda_f", octaves=1, **self.model_dump())
        setup, resolved = set_up(options, SurveySample.of(stream))
        length = fft.next_fast_len(2 * survey.time.count, real=True)
        values = fft.rfftfreq(length, survey.time.interval)
        count = int((values <= setup.transform.band[1]).sum())
        frequency = TimeAxis(0.0, float(values[1]), count, "frequency", "Hz")
        reference_km = resolved["reference_offset"] * (FOOT if survey.unit == "ft" else 1) / 1000
        lambdas = Axis("lambda", panel_lambdas(setup.transform) / reference_km**2, "1/km^2")
        kept = {name: v for name, v in survey.extra.items() if survey.time.name not in v.dims}
        phase = Variable((lambdas.name, frequency.name), "rad", "float32")
        return Stage(
            replace(survey, time=frequency, panel=(lambdas,), extra=kept | {"phase": phase}),
            _ToLambdaF(setup, self.truncation, length, frequency, tuple(kept)),
            {name: resolved[name] for name in type(self).model_fields},
            fixed_bytes=setup.fixed_bytes(survey.traces) + 40 * len(lambdas.values) * count,
        )


@dataclass(frozen=True)
class _ToLambdaF:
    setup: RadonSetup
    truncation: float
    length: int
    """The samples to which traces are padded."""
    frequency: TimeAxis
    kept: tuple[str, ...]
    """The extras that do not lie along time."""

    def __call__(self, block: Block) -> Result:
        transform = self.setup.transform
        shape = len(block), len(panel_lambdas(transform)), self.frequency.count
        amplitude, phase = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        unsolved = np.count_nonzero(block.live, axis=1) > 0
        for batch in self.setup.batches(block):
            unsolved[batch.members] = False
            for member, data, level in zip(
                batch.members, batch.gathers.data, batch.level, strict=True
            ):
                one = replace(batch.gathers, data=(data * level)[None])
                [model] = lambda_f_panels(transform, one, self.truncation, self.length)
                amplitude[member], phase[member] = np.abs(model), np.angle(model)
        extra = {name: block.extra[name] for name in self.kept} | {"phase": phase}
        made = replace(block, amplitude=amplitude, time=self.frequency, extra=extra)
        return Result(made, counts={"thin_gathers": int(unsolved.sum())})
