import numpy as np
import pytest

from tests.methods.conditioning.gathers import direct_wave, reflections, run
from tests.support import ricker, snr_db
from unecho.core.errors import InputError
from unecho.methods.conditioning.mute import Mute
from unecho.methods.velocity.nmo import Nmo

TIME = 0.004 * np.arange(500)
OFFSET = 100 + 50.0 * np.arange(40)


def kept(gather, offset=OFFSET):
    return run(gather + 1e-6, Mute(top_ms="auto"), offset=offset).amplitude[0] != 0


@pytest.mark.parametrize("floor", [0.3, 0.9])
def test_at_sea_the_direct_wave_and_the_refraction_go_and_the_floor_stays(floor):
    distance = OFFSET[:, None]
    beyond_critical = distance > 1.6 * floor * 1500
    refraction = 0.05 * beyond_critical * ricker(TIME - 0.8 * floor - distance / 2500)
    unwanted, wanted = direct_wave(OFFSET) + refraction, reflections(offset=OFFSET, floor=floor)
    mask = kept(wanted + unwanted)
    assert snr_db(unwanted * ~mask, unwanted) > 25
    near = np.hypot(floor, OFFSET / 1500) < 1.4 * floor
    assert snr_db((wanted * mask)[near], wanted[near]) > 30


def test_on_land_the_first_arrivals_go():
    offset = np.linspace(-1200, 1200, 49)
    first = np.minimum(abs(offset) / 900, 0.12 + abs(offset) / 2600)[:, None]
    mask = kept(ricker(TIME - first - 0.04) + 0.3 * ricker(TIME - first - 0.5), offset)
    edge = 0.004 * mask.argmax(axis=1) - first[:, 0]
    assert edge.min() > 0.07 and edge.max() < 0.2


def test_flat_gathers_are_refused():
    with pytest.raises(InputError, match="before `nmo`"):
        run(reflections(), Nmo(velocity=1500), Mute(top_ms="auto"))
    with pytest.raises(InputError, match="had NMO"):
        kept(np.tile(ricker(TIME - 0.8), (40, 1)))
