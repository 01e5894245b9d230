from dataclasses import replace

import numpy as np
import pytest
import segyio

import unecho
from tests.methods.conditioning.gathers import OFFSET, reflections, run
from tests.support import memory_stream, ricker, snr_db, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.formats.segy import build_headers
from unecho.methods.conditioning.resample import Resample
from unecho.methods.conditioning.static import Static
from unecho.methods.velocity.nmo import Nmo

TIME = 0.002 * np.arange(1000)


@pytest.mark.parametrize(("interval_ms", "count"), [(4, 500), (3, 667), (2, 1000), (0.5, 3997)])
def test_resampling_gives_the_signal_at_the_new_times(interval_ms, count):
    def signal(time):
        return 1 + ricker(time - 0.7013) + np.sin(2 * np.pi * 90 * time) * ricker(time - 1.2, 3)

    block = run([signal(TIME + 0.1)], Resample(interval_ms=interval_ms), offset=[0], interval=0.002)
    assert (block.time.interval, block.time.count) == (interval_ms / 1000, count)
    np.testing.assert_allclose(block.amplitude[0, 0], signal(block.time.values + 0.1), atol=1e-3)


def test_what_would_alias_is_removed_and_mutes_and_velocities_follow():
    tone = np.sin(2 * np.pi * 130 * TIME + 1)
    block = run([tone], Resample(interval_ms=4), offset=[0], interval=0.002)
    assert abs(block.amplitude[0, 0, 60:-60]).max() < 1e-3
    steps = Nmo(velocity={0: 1500, 2: 2500}), Resample(interval_ms=1)
    block = run([(TIME > 0.5) * (TIME < 1.5)], *steps, offset=[1e-3], interval=0.002)
    assert np.flatnonzero(block.amplitude)[[0, -1]].tolist() == [502, 1498]
    np.testing.assert_allclose(block.extra["nmo_velocity"][0], 1500 + np.arange(1999) / 2, atol=0.1)
    with pytest.raises(InputError, match="in ms"):
        run([tone], Resample(interval_ms=0.004), offset=[0], interval=0.002)


def test_seg_y_gets_the_new_interval_count_and_static(tmp_path):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * TIME, 2
    with segyio.create(tmp_path / "in.sgy", spec) as file:
        for n in range(2):
            file.header[n] = {21: 1, 37: 100 * (n + 1), 115: 1000, 117: 2000, 49: 6, 41: -9}
            file.trace[n] = ricker(TIME - 1).astype(np.float32)
    gathers = unecho.open(tmp_path / "in.sgy").unecho.resample(interval_ms=4)
    gathers.unecho.static(from_depths=True).unecho.write(tmp_path / "out.sgy")
    with segyio.open(tmp_path / "out.sgy", ignore_geometry=True) as file:
        assert (file.bin[3217], file.bin[3221]) == (4000, 500)
        assert [file.header[1][byte] for byte in (115, 117, 99, 101, 103)] == [500, 4000, 4, 6, 10]
        assert snr_db(file.trace[1], ricker(TIME[::2] - 1.01)) > 60
    with pytest.raises(InputError, match="already"):
        unecho.open(tmp_path / "out.sgy").unecho.static(from_depths=True)


def with_headers(gather, **words):
    stream = memory_stream(gather, OFFSET)
    header = build_headers(channel=np.arange(48), **words)[None]
    block = replace(whole(stream), header=header)
    return replace(stream, read=lambda region: block)


def test_a_constant_static_moves_data_and_mutes():
    gather = reflections() + 1
    gather[:, :25] = 0
    early = whole(through(with_headers(gather), Static(shift_ms=-20)))
    np.testing.assert_array_equal(early.amplitude[0], np.pad(gather[:, 5:], ((0, 0), (0, 5))))
    assert (early.column("total_static") == -20).all()
    late = run(gather, Static(shift_ms=9)).amplitude[0]
    assert not late[:, :27].any() and late[:, 27:].all()
    with pytest.warns(UnechoWarning, match="in seconds"):
        run(gather, Static(shift_ms=0.012))


def test_statics_from_depths_at_sea_and_elevations_on_land():
    time, height = TIME[::2], np.linspace(80, 130, 48).round(1)
    gather = np.tile(ricker(time - 1), (48, 1))
    land = with_headers(gather, source_depth=10, source_elevation=95, receiver_elevation=height)
    block = whole(through(land, Static(from_depths=True, datum=100, velocity=2000)))
    assert snr_db(block.amplitude[0], ricker(time - 1 - (115 - height[:, None]) / 2000)) > 60
    with pytest.raises(InputError, match="above sea level"):
        through(land, Static(from_depths=True))
    block = whole(through(land, Static(from_depths=True, receiver_depth=8, shift_ms=-50)))
    assert snr_db(block.amplitude[0], ricker(time - 0.962 + 0 * height[:, None])) > 60
    with pytest.raises(InputError, match="49-52 of the headers hold 0"):
        through(with_headers(gather), Static(from_depths=True))
