from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support import memory_stream, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.core.survey import TimeAxis
from unecho.methods.conditioning.mute import Mute
from unecho.methods.stacking.stack import Stack
from unecho.methods.velocity.nmo import Nmo

OFFSET = np.array([-1000.0, -500, 0, 250, 500, 2000])


@given(st.integers(0, 999), st.sampled_from([3, 300]), st.sampled_from([None, (200, 700)]))
def test_stack_is_the_mean_of_the_live_samples_in_range(seed, traces, offset_range):
    random = np.random.default_rng(seed)
    samples = random.normal(size=(3, traces, 8)) * (random.random((3, traces, 8)) > 0.1)
    offset = np.tile(np.linspace(-700, 900, traces), (3, 1))
    offset[2], samples[2] = np.nan, 0
    live = random.random(offset.shape) > 0.03
    result = whole(
        through(memory_stream(samples, offset, live=live), Stack(offset_range=offset_range))
    )
    near, far = offset_range or (0, np.inf)
    used = live & (abs(offset) >= near) & (abs(offset) <= far)
    expected = np.ma.masked_equal(samples * used[..., None], 0).mean(axis=1).filled(0)
    np.testing.assert_allclose(result.amplitude[:, 0], expected, atol=1e-5)
    np.testing.assert_array_equal(result.fold, used.sum(axis=1))
    np.testing.assert_array_equal(result.live[:, 0], used.any(axis=1))


def test_a_range_with_no_offsets_and_a_second_stack_are_refused():
    with pytest.raises(InputError, match="none of the absolute offsets, 0 to 2000"):
        through(ones(), Stack(offset_range=(3000, 4000)))
    with pytest.raises(InputError, match="prestack"):
        through(ones(), Stack(), Stack())


def ones():
    return memory_stream(np.ones((len(OFFSET), 200)), OFFSET, interval=0.01, start=0.1)


def live_ms(**options):
    """The first and the last time that each trace keeps."""
    kept = whole(through(ones(), Mute(**options))).amplitude[0] != 0
    return (100 + 10 * kept.argmax(axis=1)).tolist(), (2090 - 10 * kept[:, ::-1].argmax(1)).tolist()


def test_a_top_mute_follows_its_line_on_both_sides_unless_it_is_signed():
    assert live_ms(top_ms={0: 200, 1000: 1000})[0] == [1000, 600, 200, 400, 600, 1000]
    assert live_ms(top_ms=[[-1000, 400], [0, 200], [500, 700]])[0] == [400, 300, 200, 450, 700, 700]
    assert live_ms(top_ms=300) == ([300] * 6, [2090] * 6)


def test_an_inner_mute_takes_the_near_traces_below_its_line():
    assert live_ms(inner_ms={0: 1000, 500: 1500})[1] == [2090, 1500, 1000, 1250, 1500, 2090]


def test_the_taper_lies_on_the_live_side():
    trace = whole(through(ones(), Mute(top_ms=300, taper_ms=100))).amplitude[0, 0]
    np.testing.assert_allclose(trace[[19, 20, 25, 30, 31]], [0, 0, 0.5, 1, 1], atol=1e-6)


def test_mutes_in_the_wrong_unit_are_noticed():
    with pytest.warns(UnechoWarning, match="in seconds"):
        through(ones(), Mute(top_ms={0: 0.2, 1000: 1.0}))
    with pytest.raises(InputError, match="whole record"):
        through(ones(), Mute(top_ms=5000))


def test_angle_stacks_take_the_samples_that_traced_rays_put_in_their_range():
    """Each sample holds its true angle, in an earth whose velocity is 1500 + 0.6 z."""
    time, offset = 0.004 * np.arange(1, 751), np.linspace(25, 4000, 160)
    depth, interval = 2500 * np.expm1(0.3 * time), 1500 * np.exp(0.3 * time)
    rms = 1500 * np.sqrt(np.expm1(0.6 * time) / (0.6 * time))
    centre = (offset[:, None] ** 2 / 4 + (depth + 2500) ** 2 - 2500**2) / offset[:, None]
    angle = np.degrees(np.arcsin(interval / (0.6 * np.hypot(centre, 2500))))
    stream = memory_stream(angle, offset, start=0.004)
    velocity = np.c_[time, rms][24::25].tolist()
    for name, middle in ("near", 7.5), ("mid", 22.5), ((30, 40), 35):
        result = whole(through(stream, Stack(angle_range=name, velocity=velocity)))
        np.testing.assert_allclose(result.amplitude[0, 0, 200:700], middle, atol=2)
    with pytest.raises(InputError, match="needs velocities"):
        through(stream, Stack(angle_range="far"))


def test_an_angle_stack_uses_the_velocities_of_nmo_and_counts_the_traces_that_went_in():
    flat = through(ones(), Nmo(velocity=2000))
    result = whole(through(flat, Stack(angle_range=(20, 30))))
    first, last = 0.1 + 0.01 * np.flatnonzero(result.amplitude)[[0, -1]]
    assert first == pytest.approx(250 / 2000 / np.tan(np.radians(30)), abs=0.01)
    assert last > 1.7 and result.fold == 5


def test_gathers_in_depth_are_stacked_but_not_by_angle():
    stream = ones()
    stream = replace(stream, survey=replace(stream.survey, time=TimeAxis(0, 5, 200, "depth", "m")))
    assert through(stream, Stack()).survey.time.name == "depth"
    with pytest.raises(InputError, match="depth"):
        through(stream, Stack(angle_range="near", velocity=2000))
