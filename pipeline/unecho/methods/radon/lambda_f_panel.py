"""The lambda-f domain of Ursin, Abbad and Porsani (2009), as an output."""

from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field, PositiveFloat
from scipy import fft

from unecho.core.block import Block
from unecho.core.stream import Result, Stage, Stream
from unecho.core.survey import Axis, TimeAxis, Variable
from unecho.methods.base import Step, require_gathers
from unecho.methods.radon.curvatures import MoveoutRange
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

    moveout_ms: MoveoutRange | None = None
    """The least and greatest moveout to model at `max_frequency`; by default from the data."""
    moveout_step_ms: PositiveFloat | None = None
    """The step of moveout for each two lambdas; by default the widest that does not alias."""
    reference_offset: PositiveFloat | None = None
    """The offset at which moveouts are measured; by default the survey's farthest."""
    max_frequency: PositiveFloat | None = None
    """The greatest frequency to model, in Hz; by default the top of the data's spectrum."""
    truncation: float = Field(LambdaF.truncation, ge=1e-6, lt=1)
    """Singular values below this fraction of the greatest are dropped."""

    def prepare(self, stream: Stream) -> Stage:
        survey = stream.survey
        require_gathers(self, survey)
        options = TransformOptions(solver="lambda_f", octaves=1, **self.model_dump())
        setup, resolved = set_up(options, SurveySample.of(stream))
        length = fft.next_fast_len(2 * survey.time.count, real=True)
        values = fft.rfftfreq(length, survey.time.interval)
        count = int((values <= setup.transform.band[1]).sum())
        frequency = TimeAxis(0.0, float(values[1]), count, "frequency", "Hz")
        reference_km = resolved["reference_offset"] * survey.unit_in_metres / 1000
        lambdas = Axis("lambda", panel_lambdas(setup.transform) / reference_km**2, "1/km^2")
        kept = {name: v for name, v in survey.extra.items() if survey.time.name not in v.dims}
        phase = Variable((lambdas.name, frequency.name), "rad", "float32")
        return Stage(
            replace(survey, time=frequency, panel=(lambdas,), extra=kept | {"phase": phase}),
            partial(_to_lambda_f, setup, self.truncation, length, frequency, tuple(kept)),
            {name: resolved[name] for name in type(self).model_fields},
            fixed_bytes=setup.fixed_bytes(survey.traces) + 40 * len(lambdas.values) * count,
        )


def _to_lambda_f(
    setup: RadonSetup, cut: float, length: int, axis: TimeAxis, kept: tuple[str, ...], block: Block
) -> Result:
    """Transform a block, padded to `length` samples, and pass on the extras that are `kept`."""
    shape = len(block), len(panel_lambdas(setup.transform)), axis.count
    amplitude, phase = np.zeros((2, *shape), np.float32)
    for batch in setup.batches(block):
        for member, data in zip(batch.members, batch.gathers.data * batch.level, strict=True):
            one = replace(batch.gathers, data=data[None])
            [model] = lambda_f_panels(setup.transform, one, cut, length)
            amplitude[member], phase[member] = np.abs(model), np.angle(model)
    extra = {name: block.extra[name] for name in kept} | {"phase": phase}
    made = replace(block, amplitude=amplitude, time=axis, extra=extra)
    return Result(made, counts=setup.thin(block))
