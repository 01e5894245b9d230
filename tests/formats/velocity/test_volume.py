"""SEG-Y and SU velocity volumes, written by segyio."""

import numpy as np
import pytest
import segyio

from tests.support import memory_stream, through, whole
from unecho.core.errors import InputError, UnechoWarning
from unecho.formats.velocity import read_picks, volume
from unecho.methods.velocity.nmo import Nmo

F = segyio.TraceField
TIME = 0.008 * np.arange(200)


def true(place, time=TIME):
    return 1500 + 400 * time + 60 * time**2 + 0.5 * place


def write(path, headers, traces, title="VELOCITY FIELD", unit=1):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * TIME, len(headers)
    with segyio.create(path, spec) as file:
        file.text[0] = segyio.tools.create_text_header({1: title})
        file.bin.update({segyio.BinField.MeasurementSystem: unit})
        for i, (header, trace) in enumerate(zip(headers, traces, strict=True)):
            file.header[i] = {
                F.TRACE_SAMPLE_COUNT: len(TIME),
                F.TRACE_SAMPLE_INTERVAL: 8000,
            } | header
            file.trace[i] = np.asarray(trace, "f4")
    return str(path)


def line(path, scale=1, **options):
    cdps = range(100, 400, 10)
    return write(path, [{F.CDP: cdp} for cdp in cdps], [scale * true(c) for c in cdps], **options)


def used(velocity, grid):
    shape = (np.prod([len(labels) for labels in grid.values()]), 2, 300)
    gathers = memory_stream(np.zeros(shape), [100, 200], grid=grid)
    return whole(through(gathers, Nmo(velocity=velocity))).extra["nmo_velocity"]


def assert_along_the_line(velocity, rtol=1e-4):
    cdps = np.array([100, 213, 390])
    expected = true(cdps[:, None], 0.004 * np.arange(300))
    np.testing.assert_allclose(used(velocity, {"cdp": cdps}), expected, rtol=rtol)


def test_a_line_serves_as_velocity_in_seg_y_and_su_and_in_any_unit(tmp_path):
    assert_along_the_line(line(tmp_path / "v.sgy"))
    (tmp_path / "v.su").write_bytes((tmp_path / "v.sgy").read_bytes()[3600:])
    assert_along_the_line(str(tmp_path / "v.su"))
    assert_along_the_line(line(tmp_path / "feet.dat", 1 / 0.3048, unit=2))
    assert_along_the_line(line(tmp_path / "said.sgy", 1 / 0.3048, title="RMS VELOCITY IN FT/S"))
    assert_along_the_line(line(tmp_path / "km.sgy", 0.001))


@pytest.mark.parametrize("words", [(189, 193), (9, 21)])
def test_a_3d_volume_with_padding_and_a_missing_trace(tmp_path, words):
    places = [(i, x) for i in range(10, 50, 10) for x in range(5, 10)][:-1]
    traces = [true(3 * i + 8 * x) * (TIME < 1.5) for i, x in places]
    path = write(tmp_path / "v.sgy", [dict(zip(words, p, strict=True)) for p in places], traces)
    keys = {"inline": 9, "crossline": 21} if words[0] == 9 else None
    found = used({"path": path, "keys": keys}, {"inline": [14], "crossline": [6]})
    np.testing.assert_allclose(found[0], true(90, 0.004 * np.arange(300)), rtol=1e-4)


def test_a_large_volume_is_thinned_and_warns_if_that_loses_detail(tmp_path, monkeypatch):
    monkeypatch.setattr(volume, "MOST_PICKS", 150)
    path = line(tmp_path / "v.sgy")
    assert len(read_picks(path).time) < 200
    assert_along_the_line(path, rtol=5e-4)
    rough = [true(200 * (cdp % 3)) for cdp in range(1, 41)]
    with pytest.warns(UnechoWarning, match="one trace in"):
        read_picks(write(tmp_path / "rough.sgy", [{F.CDP: c} for c in range(1, 41)], rough))


def test_what_is_no_volume_of_rms_velocities_is_refused_by_name(tmp_path):
    path, cdps = tmp_path / "v.sgy", [{F.CDP: 1}, {F.CDP: 2}]
    with pytest.raises(InputError, match="interval or average"):
        read_picks(line(path, title="PSTM INTERVAL VELOCITY"))
    assert read_picks(str(path), columns=["time", "velocity"]).keys == ("cdp",)
    with pytest.raises(InputError, match="depth"):
        read_picks(line(path, title="RMS VELOCITY, DEPTH DOMAIN"))
    with pytest.raises(InputError, match="not seismic data"):
        read_picks(write(path, cdps, [np.sin(TIME * 99)] * 2))
    with pytest.raises(InputError, match="one trace for each CDP"):
        read_picks(write(path, cdps * 3, [true(0)] * 6))
    with pytest.warns(UnechoWarning, match="may be interval velocities"):
        read_picks(write(path, cdps, [2000 + 700 * (np.sin(9 * TIME) > 0)] * 2))
    path.write_bytes(b"\x55\x3a\x01\x00" + bytes(300) + b"samples" * 99)
    with pytest.raises(InputError, match="SEG-2"):
        read_picks(str(path))
    path.write_bytes(bytes.fromhex("0001 8058 000000000000 240123101500") + bytes(99) + b"x" * 999)
    with pytest.raises(InputError, match="SEG-D"):
        read_picks(str(path))
