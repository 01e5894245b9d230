"""The same samples at a twentieth of the times and distances, as from a sparker, come out alike."""

import numpy as np
import pytest

from tests.methods.radon.test_slow_primaries import OFFSET, earth, rms
from tests.support import memory_stream, snr_db, through, whole
from unecho.methods.radial.radial_demultiple import RadialDemultiple
from unecho.methods.radon.demultiple import Demultiple
from unecho.methods.radon.radon_transform import Radon
from unecho.methods.stacking.stack import Stack
from unecho.methods.velocity.nmo import Nmo


def nmo(scale, error=1.0):
    times = np.linspace(0, 2.4, 13)
    return Nmo(velocity=np.c_[times / scale, error * rms(times)].tolist())


FLOWS = {
    "demultiple": lambda scale: [nmo(scale), Demultiple()],
    "fast picks": lambda scale: [nmo(scale, 1.05), Demultiple(after_srme=True)],
    "automatic picks": lambda scale: [Nmo(velocity="auto")],
    "angle stack": lambda scale: [nmo(scale), Stack(angle_range="mid")],
    "tau-p": lambda scale: [Radon(curve="linear", solver="least_squares")],
    "radial": lambda scale: [RadialDemultiple(length_ms=32 / scale, window_ms=2000 / scale)],
}


@pytest.mark.filterwarnings("ignore::unecho.UnechoWarning")
@pytest.mark.parametrize("flow", FLOWS)
def test_times_and_distances_may_be_scaled(flow):
    gather = sum(earth(1))
    usual, small = (
        whole(through(memory_stream(gather, OFFSET / k, interval=0.004 / k), *FLOWS[flow](k)))
        for k in (1, 20)
    )
    assert not np.array_equal(usual.amplitude[0], gather.astype("f4"))
    assert snr_db(small.amplitude, usual.amplitude) > 60
