"""What holds for every conditioning step."""

import numpy as np
import pytest

from tests.methods.conditioning.gathers import OFFSET, band_noise, run, shot, with_columns
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import UnechoWarning
from unecho.methods.conditioning.bandpass import Bandpass
from unecho.methods.conditioning.deconvolution import Deconvolution
from unecho.methods.conditioning.edit_traces import EditTraces
from unecho.methods.conditioning.gain import Gain
from unecho.methods.conditioning.mute import Mute
from unecho.methods.conditioning.remove_swell import RemoveSwell
from unecho.methods.conditioning.resample import Resample
from unecho.methods.conditioning.static import Static
from unecho.methods.wavelet.designature import Designature

FAULTY = shot()
FAULTY[7, 300] += 5
FAULTY[20] *= -1
FAULTY[30, 200:330] += band_noise(1, 130, 1, 7) * np.hanning(130)
FAULTY[40] += 0.3 * band_noise(2, 500, 20, 90)


@pytest.mark.parametrize(
    "step",
    [
        lambda k: EditTraces(),
        lambda k: RemoveSwell(max_frequency=25 * k),
        lambda k: Mute(top_ms="auto"),
        lambda k: Gain(agc_ms=400 / k, balance=True),
        lambda k: Bandpass(frequencies=[3 * k, 7 * k, 40 * k, 60 * k]),
        lambda k: Static(shift_ms=9 / k),
        lambda k: Deconvolution(gap_ms=40 / k, length_ms=120 / k),
    ],
)
def test_a_twentieth_of_the_times_and_distances_gives_the_same(step):
    usual = run(FAULTY, step(1)).amplitude
    assert snr_db(usual[0], FAULTY) < 30
    assert snr_db(run(FAULTY, step(20), offset=OFFSET / 20, interval=0.0002).amplitude, usual) > 60


@pytest.mark.parametrize("step", [EditTraces(), RemoveSwell()])
def test_each_cable_is_compared_with_itself(step):
    offset, other = np.r_[OFFSET, OFFSET + 9], 6 * shot(seed=3)
    order = np.argsort(offset)
    stream = memory_stream(np.r_[FAULTY, other][order], offset[order], grid={"shot": [1]})
    stream = with_columns(stream, cable=1 + order // 48, channel=1 + order % 48)
    output = whole(through(stream, step)).amplitude[0, np.argsort(order)]
    np.testing.assert_array_equal(output, np.r_[run(FAULTY, step).amplitude[0], other])


@pytest.mark.parametrize(
    "padding", [Static(shift_ms=-40), Static(shift_ms=42), Mute(top_ms=200, inner_ms={600: 1800})]
)
@pytest.mark.parametrize(
    "step",
    [
        Bandpass(frequencies=[3, 7, 70, 90]),
        Resample(interval_ms=8),
        Static(shift_ms=2),
        Designature(phase="zero"),
    ],
)
def test_no_filter_rings_at_zeros_that_an_earlier_step_put_in(padding, step):
    signal = np.tile(ricker(0.004 * np.arange(500) - 1), (48, 1)) + 1e-3 * shot()
    clean, biased = (whole(through(memory_stream(signal + b, OFFSET), padding)) for b in (0, 4))
    stage = step.prepare(through(memory_stream(signal, OFFSET), padding))
    outputs = [getattr(out := stage.apply(b), "block", out).amplitude[0] for b in (biased, clean)]
    difference = (outputs[0] - outputs[1])[outputs[1] != 0]
    assert np.ptp(difference) < (0.2 if isinstance(step, Designature) else 0.03)


def test_a_mute_line_is_mirrored_onto_the_offsets_or_warned_of():
    mirrored = run(FAULTY, Mute(top_ms={-1000: 500, -100: 100})).amplitude
    np.testing.assert_array_equal(
        mirrored, run(FAULTY, Mute(top_ms={100: 100, 1000: 500})).amplitude
    )
    for step, offset in (
        (Mute(top_ms={0.1: 100, 1.2: 500}), OFFSET),
        (Mute(inner_ms={50: 900}), OFFSET),
        (Mute(top_ms={-600: 500, -100: 100}), OFFSET - 700),
    ):
        with pytest.warns(UnechoWarning, match="covers none"):
            run(FAULTY, step, offset=offset)
