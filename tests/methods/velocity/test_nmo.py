import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import ricker, snr_db
from unecho.methods.interpolation import resample
from unecho.methods.velocity.moveout import ANISOTROPIC, HYPERBOLA, SHIFTED, correct, traveltime

DT = 0.004
TIME = DT * np.arange(700)
OFFSET = np.arange(0.0, 2400, 100)
CURVES = [(HYPERBOLA, 0.0), (SHIFTED, 1.6), (SHIFTED, 0.98), (ANISOTROPIC, 0.15)]


def published_time(t0, x, v, curve, shape):
    if curve == SHIFTED:  # Castle (1994)
        tau = t0 / shape
        return tau * (shape - 1) + np.sqrt(tau**2 + x**2 / (shape * v**2))
    quartic = 2 * shape * x**4 / (v**2 * (t0**2 * v**2 + (1 + 2 * shape) * x**2) + 1e-30)
    return np.sqrt(t0**2 + x**2 / v**2 - quartic)


def moved(gather, velocity, offset=OFFSET, start=0.0, shape=0.0, **options):
    count = gather.shape[1]
    velocity, shape = (np.broadcast_to(a, (1, count)) for a in (velocity, shape))
    live = np.ones((1, len(offset)), bool)
    return correct(gather[None], offset[None], live, start, DT, velocity, shape=shape, **options)[0]


@pytest.mark.parametrize("start", [0.0, -0.096, 0.5])
@pytest.mark.parametrize(("curve", "shape"), CURVES)
def test_every_sample_comes_from_its_analytic_time(curve, shape, start):
    time = start + TIME
    velocity = 1500 + 300 * np.maximum(time, 0)
    gather = np.tile(np.cos(2 * np.pi * 40 * time), (len(OFFSET), 1))
    result = moved(gather, velocity, start=start, shape=shape, curve=curve, stretch_limit=2)
    arrival = published_time(time, OFFSET[:, None], velocity, curve, shape)
    inside = (result != 0) & (arrival < time[-9]) & (arrival > time[8]) & (time >= 0)
    assert inside.mean() > 0.6
    np.testing.assert_allclose(result[inside], np.cos(2 * np.pi * 40 * arrival)[inside], atol=2e-3)


def test_castles_curve_follows_rays_through_layers_better_than_a_hyperbola():
    velocity, delay = np.array([1500.0, 2500, 3500]), np.array([0.8, 0.6, 0.6])
    sine = np.linspace(0, 0.75, 30)[:, None] * velocity / velocity.max()
    cosine = np.sqrt(1 - sine**2)
    offset, time = (delay * velocity * sine / cosine).sum(1), (delay / cosine).sum(1)
    second, fourth = (np.average(velocity**n, weights=delay) for n in (2, 4))
    errors = [
        abs(traveltime(2.0, offset, second**-0.5, curve, fourth / second**2) - time).max()
        for curve in (HYPERBOLA, SHIFTED)
    ]
    assert errors[1] < 0.004 < 0.2 * errors[0]


@pytest.mark.parametrize(("curve", "shape"), CURVES)
def test_inverse_puts_each_event_back_at_its_recorded_time(curve, shape):
    velocity = np.interp(TIME, [0, 1.6, 2.8], [1800, 2600, 2400])
    events = [(t0, np.interp(t0, TIME, velocity)) for t0 in (1.3, 1.9, 2.3)]
    gather = sum(
        ricker(TIME - published_time(t0, OFFSET[:, None], v, curve, shape)) for t0, v in events
    )
    flat = moved(gather, velocity, shape=shape, curve=curve)
    for t0, _ in events:
        np.testing.assert_allclose(flat[:, round(t0 / DT)], 1, atol=2e-3)
    assert snr_db(moved(flat, velocity, shape=shape, curve=curve, inverse=True), gather) > 50


def test_inverse_is_the_adjoint_once_weighted_by_the_stretch():
    random = np.random.default_rng(0)
    data, model = (
        sum(random.normal(size=(len(OFFSET), 1)) * ricker(TIME - t, 12) for t in TIME[300:560:9])
        for _ in range(2)
    )
    slope = TIME / np.maximum(np.hypot(TIME, OFFSET[:, None] / 2000), DT)
    forward = (moved(data, 2000.0) * slope * model).sum()
    adjoint = (data * moved(model, 2000.0, inverse=True)).sum()
    assert abs(forward - adjoint) < 1e-4 * np.linalg.norm(data) * np.linalg.norm(model)


@pytest.mark.parametrize("limit", [1.2, 1.5, 3])
def test_stretch_mute_ends_where_the_formula_says(limit):
    result = moved(np.ones((len(OFFSET), len(TIME))), 2000.0, stretch_limit=limit)
    edge = OFFSET / 2000 / np.sqrt(limit**2 - 1)
    np.testing.assert_allclose(TIME[(result != 0).argmax(axis=1)], edge, atol=1.01 * DT)


@pytest.mark.parametrize("limit", [None, 1.5])
def test_what_is_stretched_or_crossed_is_muted_and_the_data_above_a_kink_is_kept(limit):
    velocity = np.interp(TIME, [1.4, 1.6], [1500, 2300])
    offset = OFFSET[1:]
    arrival = np.hypot(TIME, offset[:, None] / velocity)
    later = np.minimum.accumulate(arrival[:, ::-1], axis=1)[:, ::-1]
    good = (arrival < np.roll(later, -1, axis=1)) & (arrival < TIME[-1])
    good &= np.gradient(arrival, DT, axis=1) >= 1 / (limit or 1e9)
    flat = moved(np.ones((len(offset), len(TIME))), velocity, offset, stretch_limit=limit)
    assert not flat[~good].any()
    assert (good & (flat == 0)).sum(axis=1).max() <= 11  # a sliver between two mutes
    assert flat[:12, 250].all()

    gather = sum(ricker(TIME - arrival[:, [i]]) for i in (250, 500))
    back = moved(
        moved(gather, velocity, offset, stretch_limit=limit), velocity, offset, inverse=True
    )
    assert snr_db(back[:12], gather[:12]) > 50


def test_a_mute_inside_a_trace_stays_exactly_zero_in_the_inverse():
    gather = np.ones((1, len(TIME)))
    gather[:, 300:320] = 0
    result = moved(gather, 2000.0, np.array([500.0]), inverse=True)[0]
    source = np.sqrt(np.maximum(TIME**2 - 0.25**2, 0)) / DT
    np.testing.assert_array_equal(result[100:600] == 0, ((source >= 300) & (source < 319))[100:600])


def test_mutes_dead_traces_and_padding_stay_exactly_zero():
    gather = np.ones((1, 3, len(TIME)), np.float32)
    gather[..., :300] = gather[..., 600:] = 0
    offset, live = np.array([[-1000, 1000, np.nan]]), np.array([[True, False, False]])
    result = correct(gather, offset, live, 0.0, DT, np.full((1, len(TIME)), 2000.0))[0]
    arrival = np.hypot(TIME, 0.5) / DT
    np.testing.assert_array_equal(result[0] != 0, (arrival > 299.001) & (arrival < 599.999))
    assert not result[1:].any()


@pytest.mark.parametrize("inverse", [False, True])
def test_velocities_that_are_not_numbers_mute(inverse):
    velocity = np.where(TIME < 2, 2000.0, np.nan)
    assert not moved(np.ones((23, len(TIME))), velocity, OFFSET[1:], inverse=inverse).any()


@given(st.integers(0, 999), st.integers(1, 40), st.floats(-0.1, 1), st.booleans())
def test_any_short_trace_and_wild_velocity_scales_and_stays_bounded(seed, count, start, inverse):
    random = np.random.default_rng(seed)
    gather, offset = random.uniform(-1, 1, (4, count)), random.uniform(-200, 200, 4)
    velocity = random.uniform(300, 6000, count)
    result = moved(gather, velocity, offset, start, inverse=inverse)
    assert abs(result).max() < 2
    scaled = moved(gather * 1e-9, velocity, offset, start, inverse=inverse)
    np.testing.assert_allclose(scaled * 1e9, result, atol=1e-5)


def test_resampling_is_true_to_seven_tenths_of_nyquist_and_zero_off_the_trace():
    positions = np.random.default_rng(0).uniform(10, 189, 300)
    phase = np.pi * np.linspace(0, 0.7, 15)[:, None]
    result = resample(np.cos(phase * np.arange(200)), positions)
    np.testing.assert_allclose(result, np.cos(phase * positions), atol=2e-3)
    np.testing.assert_array_equal(resample([1, 2, 3], [-1, 0, 2, 2.5, np.nan]), [0, 1, 3, 0, 0])
