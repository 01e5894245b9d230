import numpy as np
import pytest
import segyio
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

import unecho
from tests.methods.conditioning.gathers import OFFSET, run, shot
from tests.support import cli, snr_db
from unecho.core.errors import InputError
from unecho.methods.conditioning.gain import Gain, InverseGain
from unecho.methods.conditioning.resample import Resample
from unecho.methods.conditioning.static import Static
from unecho.methods.stacking.stack import Stack
from unecho.methods.velocity.nmo import InverseNmo, Nmo

TIME = 0.004 * np.arange(500)
GATHER = shot() * (0.1 + OFFSET[:, None] / 2000 < TIME)
VELOCITY = {0: 1500, 2: 2500}
GAINS = [
    Gain(time_power=2),
    Gain(spherical_divergence=True, velocity=VELOCITY),
    Gain(agc_ms=200),
    Gain(balance=True),
    Gain(time_power=-0.5, agc_ms=500, balance=True),
]


def test_each_gain_follows_its_formula():
    power, divergence, agc, balanced = (run(GATHER, gain).amplitude[0] for gain in GAINS[:4])
    np.testing.assert_allclose(power, GATHER * TIME**2, rtol=1e-5)
    np.testing.assert_allclose(divergence, GATHER * TIME * (1 + TIME / 3) ** 2, rtol=1e-4)
    trace = np.ma.masked_equal(GATHER[9], 0)
    level = np.ma.array(
        [(trace[max(t - 25, 0) : t + 26] ** 2).mean() ** 0.5 for t in range(70, 500)]
    )
    np.testing.assert_allclose(agc[9, 70:], (trace[70:] / level).filled(0), rtol=1e-4)
    np.testing.assert_allclose((np.ma.masked_equal(balanced, 0) ** 2).mean(axis=1), 1, rtol=1e-4)


def test_agc_leaves_a_filtered_mute_small():
    noise = np.random.default_rng(0).normal(size=GATHER.shape) * (GATHER != 0)
    soft = signal.sosfiltfilt(signal.butter(4, [8, 60], "band", fs=250, output="sos"), noise)
    assert abs(run(soft, GAINS[2]).amplitude[0, 20:, :50]).max() < 0.1


@given(st.lists(st.sampled_from(GAINS), min_size=1, max_size=3), st.booleans())
def test_gains_are_undone_in_turn_on_gathers_and_stacks(gains, stacked):
    before = [Stack()] * stacked
    result = run(GATHER, *before, *gains, *[InverseGain()] * len(gains))
    expected = run(GATHER, *before)
    np.testing.assert_allclose(result.amplitude, expected.amplitude, rtol=1e-5)
    assert result.extra.keys() == expected.extra.keys()


def test_a_gain_is_undone_after_nmo_and_its_inverse_or_resampling():
    moved = Nmo(velocity=VELOCITY), InverseNmo()
    for between in moved, [Resample(interval_ms=2)]:
        result = run(GATHER, GAINS[1], *between, InverseGain()).amplitude
        assert snr_db(result, run(GATHER, *between).amplitude) > 35


@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ([], "no `gain` to undo"),
        ([GAINS[0], Nmo(velocity=2000)], "Put `inverse_nmo` before"),
        ([GAINS[0], Static(shift_ms=8)], "Move `static` before"),
        ([GAINS[2], Stack()], "made new traces"),
        ([Gain(agc_ms=200, undoable=False)], "undoable"),
    ],
)
def test_a_gain_that_cannot_be_undone_is_refused(steps, cause):
    with pytest.raises(InputError, match=cause):
        run(GATHER, *steps, InverseGain())


def test_agc_and_balance_are_undone_after_a_sort_and_a_cube(tmp_path):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * TIME, 48
    with segyio.create(tmp_path / "in.sgy", spec) as file:
        for n, trace in enumerate(GATHER):
            shot, channel = divmod(n, 12)
            file.header[n] = {9: shot + 1, 21: 20 + 2 * shot - channel, 37: int(OFFSET[channel])}
            file.trace[n] = trace.astype(np.float32)
    (tmp_path / "flow.yaml").write_text(
        "input: {path: in.sgy, gather: shot}\ncluster: {workers: 0}\nsteps:\n"
        "- gain: {time_power: 1, agc_ms: 300}\n- gain: {balance: true}\n- sort: cdp\n"
        "- write: gained.zarr\n- write: gained.sgy"
    )
    status, _, errors = cli("run", tmp_path / "flow.yaml")
    assert status == 0, errors
    undone = unecho.open(tmp_path / "gained.zarr").unecho.inverse_gain().unecho.inverse_gain()
    expected = unecho.open(tmp_path / "in.sgy", gather="cdp").amplitude
    np.testing.assert_allclose(undone.amplitude, expected, rtol=1e-5)
    with pytest.raises(InputError, match="written as SEG-Y"):
        unecho.open(tmp_path / "gained.sgy").unecho.inverse_gain()
