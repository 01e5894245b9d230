import numpy as np
import pytest

from tests.support import ricker, snr_db
from unecho.core.survey import TimeAxis
from unecho.methods.radial.filters import RadialPass
from unecho.methods.radial.radial_traces import Fan
from unecho.methods.radial.slices import Spread

TIME = TimeAxis(0.0, 0.004, 500)
OFFSET = 10.0 * np.arange(-80, 81)


@pytest.mark.parametrize("origin", [(0.0, 0.0), (60.0, -0.1)])
def test_the_fan_filter_is_the_transform_a_butterworth_filter_and_the_inverse(origin):
    random = np.random.default_rng(1)
    offset = OFFSET + random.uniform(-3, 3, len(OFFSET))
    waves = zip(*random.uniform([3, -0.015, 0], [30, 0.015, 1], (20, 3)).T, strict=True)
    data = sum(np.cos(2 * np.pi * (f * TIME.values - k * offset[:, None] + p)) for f, k, p in waves)
    fan, axis = Fan((-350, 350), *origin), np.linspace(-350, 350, 400)
    panel = fan.forward(Spread.of(data, offset), TIME, axis)
    response = 1 / (1 + (np.fft.rfftfreq(2000, 0.004) / 10) ** 8)
    low = np.fft.irfft(np.fft.rfft(panel, 2000) * response)[:, :500]
    expected = fan.inverse(low, TIME, axis, offset)
    found = RadialPass(fan, 10, "low_pass")(data, offset, TIME)
    inner = Fan((-320, 320), *origin).covered(TIME, offset) & (abs(TIME.values - 1) < 0.75)
    assert snr_db(found[inner], expected[inner]) > 30


@pytest.mark.parametrize("velocity", [1500.0, -1500.0, 4000.0])
def test_a_dip_filter_parts_events_of_opposite_dip(velocity):
    along, across = (ricker(TIME.values - 1 - OFFSET[:, None] / v) for v in (velocity, -velocity))
    cut, kept = (
        RadialPass(velocity, 8, mode)(along + across + 1e-9, OFFSET, TIME)
        for mode in ("low_cut", "low_pass")
    )
    assert snr_db(cut, across) > 17
    np.testing.assert_allclose(cut + kept, along + across, atol=1e-5)


def test_subtract_follows_noise_whose_strength_changes_from_trace_to_trace():
    coupling = np.random.default_rng(2).uniform(0.6, 1.4, (len(OFFSET), 1))
    noise = coupling * ricker(TIME.values - 1 - OFFSET[:, None] / 1200, 20) + 1e-9
    left = {
        mode: (RadialPass(1200.0, 6, mode)(noise, OFFSET, TIME) ** 2).sum()
        for mode in ("low_cut", "subtract")
    }
    assert left["subtract"] < 0.2 * left["low_cut"]


def test_nothing_crosses_a_wide_gap():
    offset = np.r_[-400:-100:10, 100:400:10].astype(float)
    data = np.random.default_rng(3).normal(size=(60, 500)).astype(np.float32)
    louder = data * np.where(offset < 0, 1000, 1)[:, None]
    radial_pass = RadialPass(800.0, 8, "low_cut")
    np.testing.assert_array_equal(
        radial_pass(data, offset, TIME)[30:], radial_pass(louder, offset, TIME)[30:]
    )
