import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_toeplitz

from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import InputError
from unecho.methods.conditioning.deconvolution import Autocorrelation, Deconvolution
from unecho.methods.stacking.stack import Stack

NOISE = np.random.default_rng(0).normal(size=(2, 3, 200))


@given(st.integers(1, 30), st.integers(1, 40))
def test_deconvolution_is_the_wiener_filter_of_the_window(gap, taps):
    step = Deconvolution(
        gap_ms=4 * gap, length_ms=4 * taps, window_ms=(200, 796), prewhitening=0.01
    )
    found = whole(through(memory_stream(NOISE, [1, 2, 3], start=0.1), step)).amplitude[1, 2]
    trace, design = NOISE[1, 2], NOISE[1, 2, 25:175]
    lags = np.correlate(design, design, "full")[149:]
    operator = solve_toeplitz(lags[:taps] * np.r_[1.01, np.ones(taps - 1)], lags[gap : gap + taps])
    expected = np.convolve(trace, np.r_[1, np.zeros(gap - 1), -operator])[:200]
    np.testing.assert_allclose(found, expected, atol=1e-4)


def test_a_reverberation_goes_from_a_stack_and_shows_in_the_autocorrelation():
    time = 0.004 * np.arange(600)
    train = sum((-0.6) ** n * ricker(time - 0.2 - 0.16 * n) for n in range(14))
    stack = through(memory_stream([train, train], [0, 10]), Stack())
    result = whole(through(stack, Deconvolution(gap_ms=140, length_ms=40))).amplitude[0, 0]
    assert snr_db(result, ricker(time - 0.2)) > 35
    lags = whole(through(stack, Autocorrelation(max_lag_ms=400)))
    assert (lags.time.name, lags.time.count) == ("time_lag", 101)
    assert lags.amplitude[0, 0, [0, 40]] == pytest.approx([1, -0.6], abs=1e-3)


def test_the_autocorrelation_is_that_of_the_window_and_dead_traces_give_zero():
    stream = memory_stream(NOISE, [1, 2, 3], live=np.array([True, False, True]))
    found = whole(through(stream, Autocorrelation(window_ms=(40, 436)))).amplitude
    lags = np.correlate(NOISE[0, 2, 10:110], NOISE[0, 2, 10:110], "full")[99:150]
    np.testing.assert_allclose(found[0, 2], lags / lags[0], atol=1e-6)
    assert not found[:, 1].any()


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([Deconvolution(gap_ms=0.12)], "Is it in seconds"),
        ([Deconvolution(gap_ms=1e5)], "ms of lags"),
        ([Deconvolution(gap_ms=40, window_ms=(0.2, 0.7))], "Widen window_ms"),
        ([Autocorrelation(window_ms=(2000, 3000))], "holds 0 ms"),
        ([Autocorrelation(), Deconvolution(gap_ms=8)], "in time_lag"),
    ],
)
def test_what_cannot_work_is_refused(steps, message):
    with pytest.raises(InputError, match=message):
        through(memory_stream(NOISE, [1, 2, 3]), *steps)
