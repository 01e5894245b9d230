import numpy as np
import pytest

from tests.radon_support import OFFSET, TIMES, waves
from tests.support import memory_stream, through, whole
from unecho.core.errors import InputError
from unecho.methods.radon.lambda_f_panel import LambdaFPanel
from unecho.methods.radon.radon_transform import InverseRadon

STEP = LambdaFPanel(moveout_ms=(-60, 200), max_frequency=60, truncation=0.01)
CURVATURE = 0.05
GATHER = waves(0.6 + CURVATURE * (OFFSET / 1000) ** 2)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("ft", 0.3048)])
def test_an_event_lies_on_the_line_of_its_curvature_in_ursins_unit(unit, metres):
    stream = through(memory_stream(GATHER, OFFSET / metres, unit=unit), STEP)
    [lambdas], frequency = stream.survey.panel, stream.survey.time.values
    np.testing.assert_allclose(lambdas.values[[0, -1]], np.array([-0.06, 0.2]) * 60 / 1.6**2)
    strong = (frequency > 8) & (frequency < 50)
    peaks = lambdas.values[whole(stream).amplitude[0].argmax(axis=0)]
    spacing = lambdas.values[1] - lambdas.values[0]
    np.testing.assert_allclose(peaks[strong], CURVATURE * frequency[strong], atol=spacing)


def test_amplitude_and_phase_give_back_the_spectra_of_a_delayed_gather():
    stream = through(memory_stream(3e4 * GATHER, OFFSET, start=0.37), STEP)
    block, lambdas = whole(stream), stream.survey.panel[0].values
    model = block.amplitude[0] * np.exp(1j * block.extra["phase"][0])
    found = np.exp(-2j * np.pi * np.outer((OFFSET / 1000) ** 2, lambdas)) @ model
    exact = 3e4 * GATHER @ np.exp(-2j * np.pi * np.outer(0.37 + TIMES, block.time.values))
    assert np.linalg.norm(found - exact) < 0.01 * np.linalg.norm(exact)
    with pytest.raises(InputError, match="needs a Radon panel"):
        through(stream, InverseRadon())
