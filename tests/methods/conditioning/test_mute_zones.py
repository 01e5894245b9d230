import numpy as np
import pytest
import segyio
from scipy import signal

from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.methods.conditioning.mute_zones import soft_mute_edges, zero_soft_mutes
from unecho.methods.stacking.stack import Stack

TIME = 0.004 * np.arange(750)
TOP = 100 + 10 * np.arange(40)
BAND = signal.butter(4, [6, 70], "band", fs=250, output="sos")
SOFTENINGS = {
    "filter": lambda gather: signal.sosfiltfilt(BAND, gather),
    "resample": lambda gather: signal.resample(signal.resample(gather, 600, axis=1), 750, axis=1),
    "noise": lambda gather: gather + np.random.default_rng(0).normal(0, 2e-3, gather.shape),
}


def flat_events(seed=0):
    """Reflections from 0.4 s down, under quiet water, with 2% of noise."""
    random = np.random.default_rng(seed)
    reflectivity = random.normal(size=750) * (TIME > 0.4)
    trace = np.convolve(reflectivity, ricker(TIME[:41] - 0.08), "same")
    return (trace / trace.std() + random.normal(0, 0.02, (40, 750))).astype(np.float32)


def stacked(gather):
    return whole(through(memory_stream(gather, TOP), Stack())).amplitude[0, 0]


@pytest.mark.parametrize("soften", SOFTENINGS.values(), ids=SOFTENINGS)
def test_softened_mutes_are_found_and_the_stack_keeps_its_level(soften):
    gather = flat_events()
    muted = gather * (np.arange(750) >= TOP[:, None])
    muted[:8, 600:] = 0
    soft = soften(muted).astype(np.float32)
    first, stop = soft_mute_edges(soft)
    assert abs(first - TOP)[4:].max() <= 12
    assert abs(stop[:8] - 600).max() <= 16 and (stop[8:] == 750).all()
    assert snr_db(stacked(soft)[140:], soften(gather).mean(axis=0)[140:]) > 22
    for scale in 1e-12, 3.7e9:
        np.testing.assert_array_equal(soft_mute_edges(soft * np.float32(scale)), (first, stop))


@pytest.mark.parametrize("power", [-3, 0, 2])
def test_quiet_water_weak_depths_and_odd_traces_are_not_mutes(power):
    gather = flat_events(1) * np.maximum(TIME, 0.4).astype(np.float32) ** power
    gather[5] *= 1e-3
    gather[9, 50] = 1e4
    for data in gather, gather * (np.arange(750) >= TOP[:, None]):
        changed = zero_soft_mutes(data) != data
        changed[5, :400] = False  # The top of the weak trace holds no signal either way.
        assert np.argwhere(changed).tolist() == []


def test_the_filtered_mute_of_a_field_gather_is_found(shared):
    path = shared / "data/field/viking_cmp807_soft_mute.sgy"
    with segyio.open(path, ignore_geometry=True) as file:
        gather = file.trace.raw[:]
    onset = np.argmax(abs(gather) > 0.3 * gather.std(), axis=1)
    first, stop = soft_mute_edges(gather)
    assert abs(first - onset)[8:].max() <= 12 and (stop == 1000).all()
