"""The check of a merge, on traces whose direct wave and sea floor are drawn from their formulas."""

import numpy as np
import pytest
from scipy import signal

from tests.formats.navigation.files import groups_of, merged, p190, some
from tests.geometry.towed import sail
from tests.support import ricker
from unecho.formats.navigation import navigation
from unecho.formats.navigation.first_arrivals import Samples

TIME = 0.001 * np.arange(1200)


def recorded(table, seed, scale, causal, direct=1.0):
    """Noisy traces every 4 ms, with swell and a few bad channels. `scale` shrinks the survey."""
    dice, offset = np.random.default_rng(seed), np.abs(table["receiver"] - table["source"]) / scale
    times = np.array([offset, np.hypot(offset, 600)]) / 1490 + dice.normal(0, 3e-4, len(offset))
    pulse = signal.sosfilt(signal.butter(4, [5, 60], "band", fs=1000, output="sos"), TIME == 0)
    first, floor = (
        np.interp(TIME[::4] - t[:, None], TIME, pulse / pulse.max(), left=0)
        if causal
        else ricker(TIME[::4] - t[:, None])
        for t in times
    )
    traces = direct * first * (150 / offset[:, None]) + floor + dice.normal(0, 0.005, floor.shape)
    traces += dice.normal(0, 0.3, (len(offset), 1)) * np.sin(8 * TIME[::4])
    bad = dice.random(len(offset)) < 0.03
    traces[bad] = dice.normal(0, 1, traces[bad].shape) * (TIME[::4] > dice.random((bad.sum(), 1)))
    return Samples(traces.astype(np.float32), np.zeros(len(offset)), 0.004 * scale)


@pytest.fixture
def warnings_of(tmp_path, monkeypatch):
    def merge(table, navigated, seed=0, scale=1, causal=True, direct=1.0, **options):
        data = recorded(table, seed, scale, causal, direct)

        def read(path, options, numbers, rows):
            return Samples(data.traces[rows], data.start[rows], data.interval)

        monkeypatch.setattr(navigation, "_read_samples", read)
        texts = {"a.p190": p190(navigated)}
        return merged(tmp_path, table, texts, navigation={"check": True}, **options)[1]

    return merge


def line(seed=0, **options):
    return sail(**{"lines": 1, "shots": 20, "channels": 24, "seed": seed} | options)


@pytest.mark.parametrize("seed", range(8))
def test_a_right_merge_draws_no_warning(warnings_of, seed):
    """Also where the navigation is off by a metre or so, and where there is no direct wave."""
    table, dice = line(seed, cables=1 + seed % 3, guns=1 + seed % 2), np.random.default_rng(seed)
    error = dice.normal(0, 1, (21, 2)) @ [1, 1j]
    navigated = table | {"source": table["source"] + error[table["shot_point"]]}
    assert not warnings_of(table, navigated, seed, causal=seed < 4, direct=seed not in (1, 6))


@pytest.mark.parametrize(("first", "scale"), [(1, 1), (11, 1), (11, 0.2)])
def test_one_shot_out(warnings_of, first, scale):
    navigated = line(scale=scale)
    table = some(navigated, navigated["shot_point"] != first)
    table["shot_point"] = table["shot_point"] - (table["shot_point"] > first)
    warnings = warnings_of(table, navigated, scale=scale)
    assert f"one shot out from about record {101 + first} to 120" in warnings


@pytest.mark.parametrize("causal", [True, False])
@pytest.mark.parametrize("cables", [1, 3])
@pytest.mark.parametrize("step", [1, -1])
def test_one_channel_out(warnings_of, causal, cables, step):
    navigated = line(cables=cables, shots=6)
    table = navigated | {"channel": navigated["channel"] + step}
    table = some(table, (table["channel"] > 0) & (table["channel"] <= 24 * cables))
    assert "looks one channel out" in warnings_of(table, navigated, causal=causal)


@pytest.mark.parametrize(("cables", "turned"), [(1, 1), (3, 2)])
def test_a_reversed_cable(warnings_of, cables, turned):
    table = line(cables=cables, shots=6)
    flip = (25 - 2 * groups_of(table)) * (table["cable"] == turned)
    navigated = table | {"channel": table["channel"] + flip}
    assert f"cable {turned} looks reversed" in warnings_of(table, navigated)
