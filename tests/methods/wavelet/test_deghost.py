from dataclasses import replace

import numpy as np
import pytest
from scipy import fft

from tests.methods.conditioning.gathers import with_columns
from tests.methods.wavelet.marine import OFFSET, run, shot
from tests.support import memory_stream, snr_db, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.formats.segy import state_of
from unecho.methods.base import bind
from unecho.methods.wavelet import plane_waves
from unecho.methods.wavelet.deghost import Deghost
from unecho.methods.wavelet.designature import Designature
from unecho.methods.wavelet.ghosts import ghost_response, vertical_cosine
from unecho.methods.wavelet.notches import depths_from_notches
from unecho.methods.wavelet.sparse_fit import plain_sparse_fit, sparse_fit

GIVEN = Deghost(source_depth=7, receiver_depth=15)


def test_a_ghost_is_an_early_wave_and_a_late_one_also_at_complex_frequencies():
    damping, spikes = 3.0, np.zeros(200)
    spikes[[48, 52]] = 1, -0.9
    frequency = fft.rfftfreq(200, 0.004) - 1j * damping / (2 * np.pi)
    response = ghost_response(frequency, 15, 0.8, 1500, -0.9) * np.exp(-0.4j * np.pi * frequency)
    damped = spikes * np.exp(-damping * 0.004 * np.arange(200))
    np.testing.assert_allclose(response, fft.rfft(damped), atol=1e-12)
    np.testing.assert_allclose(vertical_cosine(30, [0.012, 0.025], 1500), [0.8, -0.75j])


@pytest.mark.parametrize("depths", [(0, 0), (0, 15), (9, 12), (4, 25)])
def test_notches_give_the_depths_that_are_in_the_band(depths):
    shots = memory_stream([shot(depths, seed=seed) for seed in range(3)], OFFSET)
    notches = depths_from_notches([whole(shots)], 1500)
    assert notches.depths == pytest.approx([depth for depth in depths if depth > 4], rel=0.03)


@pytest.mark.parametrize(
    ("depths", "offset"),
    [((7, 15), OFFSET), ((5, 24), OFFSET[::-1] - 1075), ((0, 9), 100 + 6.25 * np.arange(64))],
)
def test_both_ghosts_go_from_aliased_and_from_dense_traces(depths, offset):
    offset = np.sort(offset)
    step = Deghost(source_depth=depths[0], receiver_depth=depths[1])
    output = run(shot(depths, offset=offset), step, offset=offset).amplitude[0]
    assert snr_db(output, shot(offset=offset)) > 15


def test_the_kernel_is_the_plain_version(monkeypatch):
    problems = []
    monkeypatch.setattr(plane_waves, "sparse_fit", lambda p: problems.append(p) or sparse_fit(p))
    run(shot((7, 15))[:7], GIVEN, offset=OFFSET[:7])
    assert snr_db(sparse_fit(problems[0]).imag, plain_sparse_fit(problems[0]).imag) > 50


def test_noise_does_not_ring_at_the_notch():
    output = run(shot((7, 15), noise=0.003), GIVEN).amplitude[0]
    above_the_floor = np.abs(fft.rfft(output[:, 10:135] * np.hanning(125))) ** 2
    assert above_the_floor.mean(axis=0)[20:32].max() < 1.5 * 0.003**2 * (np.hanning(125) ** 2).sum()
    assert snr_db(output, shot()) > 5


def test_mutes_and_dead_traces_stay_and_do_not_spoil_the_rest():
    data, live = shot((7, 15)), ~np.isin(np.arange(32), [5, 17, 18])
    data[:, :150], data[~live] = 0, 9
    output = run(data, GIVEN, live=live).amplitude[0]
    assert not output[live, :150].any()
    assert snr_db(output[live], shot()[live]) > 14


def test_a_twentieth_of_the_times_and_distances_gives_the_same_at_any_strength():
    data, small = shot((7, 15)), Deghost(source_depth=0.35, receiver_depth=0.75)
    scaled = run(data * 1e20, small, offset=OFFSET / 20, interval=0.0002).amplitude / 1e20
    assert snr_db(scaled, run(data, GIVEN).amplitude) > 50


def test_each_cable_is_done_by_itself_with_its_traces_own_depths():
    along = OFFSET[:20]
    offsets, depths = [along, np.hypot(along, 300)], [np.linspace(10, 22, 20), np.full(20, 8.0)]
    order = np.argsort(np.concatenate(offsets))
    data, answer = (
        np.vstack([shot((6 * on, z * on), offset=x) for x, z in zip(offsets, depths, strict=True)])
        for on in (1, 0)
    )
    depths[1][7] = 800  # One wrong header decides nothing.
    stream = with_columns(
        memory_stream(data[order], np.concatenate(offsets)[order], grid={"shot": [1]}),
        cable=np.repeat([1, 2], 20)[order],
        channel=np.tile(np.arange(20), 2)[order],
        source_depth=6,
        receiver_depth=np.concatenate(depths)[order],
    )
    output = through(stream, Deghost())
    assert snr_db(whole(output).amplitude[0], answer[order]) > 15
    assert "deghosted" in state_of(output.survey)
    with pytest.raises(InputError, match="have had deghosting"):
        through(output, Deghost())


def test_each_sail_line_has_the_depths_of_its_own_notches():
    shots = [shot((9, depth), seed=n) for depth in (12, 22) for n in range(3)]
    stream = memory_stream(shots, OFFSET, grid={"shot": [1, 2, 3, 11, 12, 13]})
    stream = with_columns(stream, line=np.repeat([1, 2], 3)[:, None])
    lines = {"acquisition": {"lines": 2}}
    survey = replace(stream.survey, file_headers=lines, decode=None)
    stage = bind(Deghost(), replace(stream, survey=survey))
    assert stage.resolved["receiver_depth_by_line"] == pytest.approx([12, 22], rel=0.03)
    assert stage.settings(2) is stage.settings(0) is not stage.settings(3)
    assert snr_db(stage.apply(whole(stream).take([3])).block.amplitude[0], shot()) > 13


def test_unknown_and_wrong_depths_are_warned_of():
    with pytest.warns(UnechoWarning, match="the data is left as it is"):
        np.testing.assert_array_equal(run(shot(), Deghost()).amplitude[0], shot())
    with pytest.warns(UnechoWarning, match="the notches of 2"):
        bind(GIVEN, memory_stream(shot((4, 25)), OFFSET))
    with pytest.raises(InputError, match="scalar"):
        run(shot(), Deghost(source_depth=700, receiver_depth=1500))


@pytest.mark.filterwarnings("ignore::unecho.core.errors.UnechoWarning")
@pytest.mark.parametrize(
    "step", [Deghost(source_depth=1, receiver_depth=2), Designature(phase="zero")]
)
@pytest.mark.parametrize(("traces", "samples"), [(1, 450), (2, 450), (5, 12), (12, 40)])
def test_tiny_and_odd_gathers_come_back_finite(step, traces, samples):
    noise = np.random.default_rng(0).normal(size=(traces, samples))
    for data in noise, np.ones_like(noise), 0 * noise, np.eye(traces, samples):
        for offset in OFFSET[:traces], np.full(traces, 150.0):
            assert np.isfinite(run(data, step, offset=offset).amplitude).all()
