import numpy as np
import pytest

from tests.methods.wavelet.marine import OFFSET, run, shot, wavelet
from tests.support import snr_db
from unecho.core.errors import InputError
from unecho.formats.signature import read_signature
from unecho.methods.wavelet.designature import Designature

GUN = wavelet(0.35)


def saved(tmp_path, heading="time_ms,amplitude", times=range(600), values=GUN):
    columns = np.c_[values] if times is None else np.c_[times, values]
    np.savetxt(tmp_path / "gun.csv", columns, "%.6g", ",", header=heading, comments="")
    return str(tmp_path / "gun.csv")


@pytest.mark.parametrize("depths", [(0, 0), (6, 9)])
@pytest.mark.parametrize("from_file", [False, True])
def test_the_bubble_goes_and_the_first_pulse_stays(tmp_path, depths, from_file):
    offset = 2 * OFFSET - 150
    data, answer = (
        np.array([shot(depths, pulse, offset, seed=seed) for seed in range(3)])
        for pulse in (GUN, None)
    )
    output = run(
        data, Designature(signature=saved(tmp_path) if from_file else None), offset=offset
    ).amplitude
    assert snr_db(output, answer) > snr_db(data, answer) + 10


def test_a_single_guns_strong_bubble_goes(tmp_path):
    time = np.arange(600.0)
    swing = np.exp(-time / 250) * (np.exp(4 * (np.cos(2 * np.pi * time / 120) - 1)) - 0.207)
    gun = np.convolve(0.4 * swing + np.exp(-time / 4), np.hanning(8))[:600]
    data = np.zeros((2, 450), np.float32)
    data[:, 100:250] = gun[::4]
    output = run(data + 1e-9, Designature(signature=saved(tmp_path, values=gun)), offset=[1, 2])
    trace = output.amplitude[0, 0]
    assert snr_db(trace[100:106], data[0, 100:106]) > 20
    assert np.abs(trace[125:]).max() < 0.15 * data[0, 125:].max()


@pytest.mark.filterwarnings("ignore:.*may be a reverberation")
@pytest.mark.parametrize("floor", [0.1, 0.14, 0.2, 0.7])
def test_a_reverberation_is_not_taken_for_a_bubble(floor):
    data = shot((6, 9), floor=floor, bounces=5)
    np.testing.assert_array_equal(run(data, Designature()).amplitude[0], data)


def test_a_signature_with_no_bubble_does_no_harm(tmp_path):
    step = Designature(signature=saved(tmp_path, values=wavelet()))
    assert snr_db(run(shot(), step).amplitude[0], shot()) > 35


@pytest.mark.parametrize("sign", [1, -1])
def test_zero_phase_puts_a_symmetric_pulse_at_the_travel_time_and_keeps_polarity(tmp_path, sign):
    data, offset = sign * shot(pulse=GUN, offset=np.arange(2.0)), np.arange(2.0)
    file = saved(tmp_path, times=np.arange(-20, 600), values=sign * np.r_[np.zeros(20), GUN])
    trace = sign * run(data, Designature(signature=file, phase="zero"), offset=offset).amplitude
    around = trace[0, 0, 165:186]
    assert around.argmax() == 10 and snr_db(around[::-1], around) > 25


def test_zero_phase_from_the_data_sharpens_the_pulse_at_any_scale():
    data, step = shot(pulse=GUN), Designature(phase="zero")
    output = run(data, step).amplitude[0]
    assert output[0].max() > 1.15 * data[0].max() and output[0].min() > 0.6 * data[0].min()
    scaled = run(data * 1e15, step, offset=OFFSET / 20, interval=0.0002).amplitude[0]
    assert snr_db(scaled / 1e15, output) > 50


@pytest.mark.parametrize(
    ("heading", "times"),
    [("Time (s),Pressure (bar-m)", 0.001), ("", 1), ("", 0.001), ("t_us,amp", 1000), ("", None)],
)
def test_times_in_any_unit(tmp_path, heading, times):
    path = saved(tmp_path, heading, times and times * np.arange(600))
    signature = read_signature(path, None if times else 1, 0.004)
    assert signature.interval == pytest.approx(0.001) and snr_db(signature.amplitude, GUN) > 90


@pytest.mark.parametrize(
    ("how", "cause"),
    [
        ({"times": None, "heading": "amplitude"}, "interval_ms"),
        ({"heading": "time_s,amplitude"}, "Check their unit"),
        ({"times": np.r_[0:300, 301:601]}, "line 302: the time 301 follows 299"),
        ({"values": 0 * GUN}, "all zeros"),
    ],
)
def test_a_signature_that_could_be_misread_is_refused(tmp_path, how, cause):
    with pytest.raises(InputError, match=cause):
        read_signature(saved(tmp_path, **how), None, 0.004)
