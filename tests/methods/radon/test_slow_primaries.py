"""`demultiple` where the picks are too fast, and after SRME, on gathers of exact hyperbolas."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.slow_primaries import moveout_left, velocity_error
from unecho.methods.velocity.nmo import Nmo

TIMES, OFFSET, FLOOR = 0.004 * np.arange(600), 100.0 + 50 * np.arange(48), 0.2


def rms(time):
    return 1500 + 400 * np.maximum(time - FLOOR, 0)


def hyperbola(time, velocity):
    return ricker(TIMES - np.hypot(time, OFFSET[:, None] / velocity))


def earth(seed):
    """Primaries under shallow water, and their first peg-legs."""
    random = np.random.default_rng(seed)
    times = np.r_[FLOOR, random.uniform(0.3, 2.3, 30)]
    sizes = np.r_[1.5, random.choice([-1, 1], 30) * random.uniform(0.4, 1, 30)]
    slower = np.sqrt((times * rms(times) ** 2 + FLOOR * 1500**2) / (times + FLOOR))
    primaries = sum(a * hyperbola(t, rms(t)) for a, t in zip(sizes, times, strict=True))
    multiples = sum(
        -0.6 * a * hyperbola(t + FLOOR, v) for a, t, v in zip(sizes, times, slower, strict=True)
    )
    noise = 0.01 * random.normal(size=primaries.shape)
    return primaries + noise, multiples


def corrected(gather, error):
    """After NMO with picks than which the primaries are slower by `error`, or by error(time)."""
    times = np.linspace(0, 2.4, 13)
    picks = rms(times) / (1 - (error(times) if callable(error) else error))
    stream = memory_stream(np.float32([gather]), OFFSET[: len(gather)])
    return through(stream, Nmo(velocity=np.c_[times, picks].tolist()))


def scanned(stream):
    block = whole(stream)
    velocity = block.extra["nmo_velocity"][0].astype(float)
    knots, errors = velocity_error(block.amplitude[0], OFFSET, block.time, velocity, 0.04)
    within = (knots > 0.6) & (knots < 2.0)
    return knots[within], errors[within]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("error", [0, 0.04, 0.1])
def test_the_scan_finds_the_primaries_and_not_their_peg_legs(seed, error):
    _, found = scanned(corrected(sum(earth(seed)), error))
    assert np.median(found) == pytest.approx(error, abs=0.011)
    assert np.abs(found - error).max() < 0.025


def test_the_scan_follows_an_error_that_grows_with_time():
    knots, found = scanned(corrected(sum(earth(0)), lambda time: 0.05 * time))
    np.testing.assert_allclose(found, 0.05 * knots, atol=0.025)


@pytest.mark.parametrize("seed", range(4))
def test_picks_that_are_too_slow_are_not_taken_for_too_fast(seed):
    _, found = scanned(corrected(sum(earth(seed)), -0.06))
    assert found.max() <= 0


def test_noise_shows_no_error():
    _, found = scanned(corrected(np.random.default_rng(0).normal(size=(48, 600)), 0))
    assert not found.any()


def test_the_moveout_left_is_where_nmo_puts_the_event():
    block = whole(corrected(hyperbola(1.5, rms(1.5)), 0.08))
    velocity = block.extra["nmo_velocity"][0].astype(float)
    [late] = moveout_left(np.array([1.5]), np.array([0.08]), OFFSET[-1:], TIMES, velocity)
    assert 1.5 + late == pytest.approx(TIMES[block.amplitude[0, -1].argmax()], abs=0.004)


@pytest.mark.parametrize("error", [0.04, 0.09])
@pytest.mark.parametrize("velocities", [True, False])
def test_slow_primaries_are_kept(error, velocities):
    stream = corrected(earth(1)[0], error)
    truth = whole(stream).amplitude
    stream = stream if velocities else memory_stream(truth, OFFSET)
    found = whole(through(stream, Demultiple(check_moveout=False))).amplitude
    assert snr_db(found, truth) > 18


def test_picks_that_are_far_too_fast_are_named_and_right_ones_are_not():
    def warnings(error, traces=None):
        stream = corrected(sum(earth(2))[:traces], error)
        notes = bind(Demultiple(check_moveout=False), stream).apply(whole(stream)).notes
        return [note for note in notes if note.warning]

    [note] = warnings(0.08)
    assert note.detail.startswith("about 8% slower")
    assert not warnings(0)
    assert not warnings(0.08, traces=14)  # So short a spread cannot resolve the error.


def test_a_given_cut_with_the_primaries_beyond_it_is_warned_of():
    step = Demultiple(cut_ms=40, moveout_ms=(-100, 600))
    with pytest.warns(match=r"lie beyond the cut.*about 6% slower"):
        bind(step, corrected(earth(3)[0], 0.06))
    bind(step, corrected(earth(3)[0], 0))


def after(stream, **entry):
    survey = stream.survey
    return replace(stream, survey=replace(survey, history=(entry, *survey.history)))


def test_after_srme_the_bubbles_of_the_primaries_stay():
    primaries = earth(0)[0]
    stream = corrected(primaries + 0.35 * np.roll(primaries, 28, axis=1), 0)
    truth = whole(stream).amplitude
    close, far = (
        snr_db(whole(through(data, Demultiple())).amplitude, truth)
        for data in (stream, after(stream, step="srme"))
    )
    assert far > max(close + 6, 22)


def test_after_srme_a_strong_multiple_still_goes():
    primaries = earth(0)[0]
    left = 3 * sum(hyperbola(time, 1500) for time in (1.4, 1.6, 1.8))
    stream, answer = corrected(primaries + left, 0), whole(corrected(primaries, 0)).amplitude
    found = whole(through(stream, Demultiple(after_srme=True))).amplitude
    assert snr_db(found, answer) > snr_db(whole(stream).amplitude, answer) + 10


@pytest.mark.parametrize(
    "entry, expected",
    [({}, True), ({"subtracted": False}, True), ({"output": "multiples"}, False)],
)
def test_an_srme_that_passed_on_primaries_counts_even_if_it_found_no_multiples(entry, expected):
    stage = bind(Demultiple(), after(corrected(sum(earth(0)), 0), step="srme", **entry))
    assert stage.resolved.get("after_srme", False) is expected
