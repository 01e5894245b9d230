import numpy as np
import pytest

from unecho.methods.measures import dominant_period, running_mean, running_rms, running_sum


@pytest.mark.parametrize("half", [0, 1, 7, 49, 300])
def test_a_running_sum_is_exact_even_after_very_loud_samples(half):
    values = np.random.default_rng(half).random((3, 100))
    values[:, :5] *= 1e20
    windows = [values[:, max(t - half, 0) : t + half + 1] for t in range(100)]
    np.testing.assert_allclose(running_sum(values, half).T, [w.sum(axis=1) for w in windows])
    np.testing.assert_allclose(running_mean(values, half).T, [w.mean(axis=1) for w in windows])


def test_the_running_rms_leaves_out_mutes():
    traces = np.float32([[0] * 20 + [3, -3] * 10, [0] * 40])
    level = running_rms(traces, 4, 0.01)
    np.testing.assert_allclose(level, [[0.03] * 16 + [3] * 24, [1] * 40], rtol=1e-6)
    np.testing.assert_allclose(running_rms(traces, 4, 0.01, together=True), level[:1])


def test_the_running_rms_is_that_of_each_window_within_the_edges():
    traces = np.random.default_rng(0).normal(size=(2, 60)).astype(np.float32)
    first, stop = np.array([0, 10]), np.array([60, 45])
    levels = running_rms(traces, 4, 1e-5, within=(first, stop))
    for trace, level, low, high in zip(traces, levels, first, stop, strict=True):
        centres = np.arange(60).clip(low, high - 1)
        windows = [trace[max(t - 4, low) : min(t + 5, high)] for t in centres]
        np.testing.assert_allclose(level, [np.sqrt(np.mean(w**2)) for w in windows], rtol=1e-5)
    both = [np.sqrt(np.mean(traces[:, max(t - 4, 0) : t + 5] ** 2)) for t in range(60)]
    np.testing.assert_allclose(running_rms(traces, 4, 1e-5, together=True)[0], both, rtol=1e-5)


def test_the_dominant_period_of_a_sinusoid_is_its_period():
    waves = np.sin(2 * np.pi * np.arange(4000) / [[20], [50], [np.inf]]).astype(np.float32)
    np.testing.assert_allclose(dominant_period(waves, each=True), [20, 50, np.inf], rtol=0.01)
    assert dominant_period(1e30 * waves[0]) == pytest.approx(20, rel=0.01)
