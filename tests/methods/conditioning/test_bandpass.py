import numpy as np
import pytest
from pydantic import ValidationError

from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import InputError
from unecho.methods.conditioning.bandpass import Bandpass

TIME = 0.004 * np.arange(1000)


def filtered(traces, frequencies=(3, 7, 70, 90)):
    stream = memory_stream(traces, np.arange(len(traces)))
    return whole(through(stream, Bandpass(frequencies=frequencies))).amplitude[0]


@pytest.mark.parametrize(
    ("corners", "gains"),
    [
        ((3, 7, 70, 90), [0, 0.5, 1, 0.5, 0]),
        ((0, 0, 70, 90), [1, 1, 1, 0.5, 0]),
        ((3, 7, 125, 125), [0, 0.5, 1, 1, 1]),
    ],
)
def test_sines_keep_their_phase_and_get_the_gain_of_their_frequency(corners, gains):
    sines = np.cos(2 * np.pi * np.array([[1], [5], [30], [80], [110]]) * TIME + 1)
    expected = np.array(gains)[:, None] * sines
    np.testing.assert_allclose(
        filtered(sines, corners)[:, 200:800], expected[:, 200:800], atol=5e-3
    )


def test_a_slow_swing_does_not_ring_at_the_ends_and_nothing_wraps_round():
    event = ricker(TIME - 3.98)
    swing, late = filtered(np.array([5 + 0 * TIME, event + 1e-9]))
    assert abs(swing).max() < 0.05
    assert abs(late[:100]).max() < 1e-3


def test_swell_on_a_slope_leaves_the_ends_as_a_longer_record_would():
    phases = np.random.default_rng(0).uniform(0, 7, (3, 20, 1))
    signal = np.cos(2 * np.pi * 23 * TIME + phases[0]) + np.cos(2 * np.pi * 41 * TIME + phases[1])
    traces = signal + 30 * np.cos(2 * np.pi * 2 * TIME + phases[2])
    assert abs(filtered(traces) - signal).max() < 0.2


def test_mutes_stay_zero_and_chance_zeros_do_not():
    traces = np.tile(np.cos(2 * np.pi * 20 * TIME + 1), (3, 1))
    traces[0, :300] = traces[0, 900:] = traces[1, 400:450] = traces[2, 500:502] = 0
    result = filtered(traces)
    np.testing.assert_array_equal(result[:2] == 0, traces[:2] == 0)
    assert result[2].all()
    assert snr_db(result[0, 400:800], traces[0, 400:800]) > 40


def test_impossible_corners_are_refused():
    with pytest.raises(ValidationError, match="ascend"):
        Bandpass(frequencies=(7, 3, 70, 90))
    for corners in (120, 130, 200, 220), (0.003, 0.007, 0.07, 0.09):
        with pytest.raises(InputError, match="to 125 Hz"):
            filtered(np.ones((2, 1000)), corners)
