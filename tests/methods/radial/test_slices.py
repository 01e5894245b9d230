import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

from tests.support import ricker, snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.radial.slices import Spread, muted

TIME = TimeAxis(0.2, 0.004, 250)


def test_a_time_slice_is_the_natural_cubic_spline():
    random = np.random.default_rng(0)
    offset = 25 * np.arange(12) + random.uniform(-5, 5, 12)
    traces = random.normal(size=(12, 5)).astype(np.float32)
    wanted = np.linspace(offset[0], offset[-1], 50)
    expected = CubicSpline(offset, traces, bc_type="natural")(wanted)
    found = Spread.of(traces, offset).along_slices(wanted[:, None])
    np.testing.assert_allclose(found, expected, atol=1e-5)


@given(st.lists(st.integers(-500, 500), min_size=2, max_size=30).filter(lambda x: len(set(x)) > 1))
def test_a_ramp_is_reproduced_at_any_offsets(offsets):
    offset = np.sort(np.array(offsets, float))
    spread = Spread.of(np.repeat(1000 + offset[:, None], 3, axis=1).astype(np.float32), offset)
    wanted = np.linspace(spread.offset[0], spread.offset[-1], 17)
    np.testing.assert_allclose(spread.along_slices(wanted[:, None])[:, 1], 1000 + wanted, atol=0.1)
    along = spread.along_moveout(TimeAxis(0, 1, 3), wanted[:, None], 1.0, 0.0)
    np.testing.assert_allclose(along[:, 0], 1000 + wanted, atol=0.1)


def test_duplicate_offsets_are_averaged():
    spread = Spread.of(np.array([[1], [2], [4], [5]], np.float32), np.array([0.0, 10, 10, 20]))
    assert spread.offset.tolist() == [0, 10, 20]
    assert spread.traces.ravel().tolist() == [1, 3, 5]


@pytest.mark.parametrize("side", [-1, 1])
def test_an_aliased_hyperbola_is_interpolated_along_itself(side):
    def event(offset):
        return ricker(TIME.values - np.hypot(0.4, offset[:, None] / 1500)).astype(np.float32)

    offset, wanted = np.sort(side * np.arange(100.0, 1400, 100)), side * np.arange(100.0, 1300, 7)
    spread = Spread.of(event(offset), offset)
    assert snr_db(spread.along_slices(wanted[:, None]), event(wanted)) < 5
    along = spread.along_moveout(TIME, wanted[:, None], TIME.values, 1500.0**-2)
    assert snr_db(along, event(wanted)) > 35


def test_one_zero_is_a_value_and_two_are_a_mute():
    assert muted(np.array([1, 0, 2, 0, 0, 3], np.float32)).tolist() == [0, 0, 0, 1, 1, 0]
