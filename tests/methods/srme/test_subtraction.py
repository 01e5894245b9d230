import numpy as np
import pytest
from scipy import signal

from tests.support import ricker, snr_db
from unecho.methods.srme.adaptation import adapt
from unecho.methods.srme.matching import fit_filters, inverse_wavelets

TIME, OFFSET, PERIOD = np.arange(750) * 0.004, 100 + 25.0 * np.arange(72)[:, None], 0.04


def events(seed, velocity, delay=0.0, count=25):
    rng = np.random.default_rng(seed)
    pairs = zip(rng.uniform(0.3, 2.8, count), rng.normal(size=count), strict=True)
    return np.float32(
        sum(a * ricker(TIME - delay - np.hypot(t, OFFSET / velocity)) for t, a in pairs)
    )


def test_a_right_model_is_seldom_matched_to_the_primaries():
    """Chance now and then passes the tests of significance, in one gather and by a little."""
    scores = []
    for seed in range(8):
        primaries, multiples = events(seed, 2100), 0.5 * events(seed + 10, 1800)
        matched = adapt(primaries + multiples, multiples, np.ones_like(primaries), PERIOD / 0.004)
        scores.append(snr_db(primaries + multiples - matched, primaries))
    worst, second, *_ = sorted(scores)
    assert worst > 20
    assert second > 50


@pytest.mark.parametrize("seed", range(3))
def test_strength_and_timing_errors_are_followed(seed):
    primaries, multiples = events(seed, 2600), events(seed + 10, 1600)
    model = 0.85 * events(seed + 10, 1600, delay=0.003 * np.sin(TIME + OFFSET / 900))
    matched = adapt(primaries + multiples, model, np.ones_like(primaries), PERIOD / 0.004)
    assert snr_db(matched, multiples) > snr_db(model, multiples) + 5


def test_a_model_of_what_is_not_there_is_not_added():
    data, model = 0.1 * events(1, 2600), events(2, 1600)
    assert snr_db(data - adapt(data, model, np.ones_like(data), PERIOD / 0.004), data) > 6


def test_the_filter_undoes_a_bubble_and_finds_nothing_in_unrelated_data():
    primaries, multiples = events(3, 2600), events(4, 1600)
    bubble = np.zeros(31)
    bubble[[2, 30]] = 2, 0.7
    model = np.float32(signal.lfilter(bubble, 1, multiples))[None]
    times = np.broadcast_to(TIME, primaries.shape)
    rest = np.ones_like(primaries), times, 0.004, PERIOD, inverse_wavelets(PERIOD, 0.2)
    match = fit_filters(primaries + multiples, model, *rest)
    assert snr_db(match.filtered(model, 0.004)[0], multiples) > 15
    assert fit_filters(primaries, model, *rest).explained < 0.005
