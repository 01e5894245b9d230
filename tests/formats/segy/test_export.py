"""Exports keep what is true, mend what is not, and are read by segyio and ObsPy."""

from dataclasses import replace

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.formats.segy.files import (
    export,
    gathered,
    line,
    patch,
    raw_headers,
    read,
    record,
    rows,
    without,
    write,
)
from tests.support import memory_stream, through, whole
from unecho.core.errors import InputError
from unecho.core.survey import TimeAxis
from unecho.methods.stacking.stack import Stack

SAMPLES, WORDS = line()
GRID = ("inline", "crossline")
TRACE, BINARY = segyio.TraceField, segyio.BinField


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


def position(file, byte):
    scalar = file.attributes(TRACE.SourceGroupScalar)[:].astype(float)
    return file.attributes(byte)[:] * np.maximum(abs(scalar), 1) ** np.sign(scalar)


@settings(max_examples=20)
@given(
    seed=st.integers(0, 999),
    code=st.sampled_from([1, 5]),
    order=st.sampled_from("<>"),
    su=st.booleans(),
    delays=st.sampled_from([[0], [-96], [0, 8, 400]]),
    gathers=st.integers(1, 20),
    three_d=st.booleans(),
)
def test_the_round_trip_keeps_every_byte_but_the_sequence_numbers(
    tmp_path_factory, seed, code, order, su, delays, gathers, three_d
):
    """All the header bytes that no word of ours claims are random."""
    folder, rng = tmp_path_factory.mktemp("trip"), np.random.default_rng(seed)
    samples, words = patch(seed=seed) if three_d else line(seed=seed)
    count, code = len(samples), 5 if su else code
    samples *= 10.0 ** rng.integers(-20, 20, (count, 1))
    words |= {"delay": rng.choice(delays, count), "code": rng.choice([0, 1, 1, 2, 3], count)}
    fill = rng.integers(1, 256, (count, 240), "u1")
    path = write(folder / "in", samples, words, order=order, code=code, su=su, fill=fill)
    found = read(path, gather=GRID if three_d else "cdp")
    options = {"sample_format": code, "byte_order": "big" if order == ">" else "little"}
    out = export(found.stream, folder / ("out.su" if su else "out.sgy"), gathers, **options)
    before, after = (
        np.fromfile(file, "u1", offset=0 if su else 3600).reshape(count, -1) for file in (path, out)
    )
    expected = gathered(before, words, GRID if three_d else ("cdp",))
    kept = np.r_[8:24, 28 : before.shape[1]]
    np.testing.assert_array_equal(after[:, kept], expected[:, kept])
    if not su:
        again = export(
            read(out, gather=GRID if three_d else "cdp").stream, folder / "b.sgy", **options
        )
        assert again.read_bytes()[3600:] == out.read_bytes()[3600:]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.sgy", {}),
        ("a.SEGY", {"sample_format": "ibm", "text_encoding": "ascii"}),
        ("a.sgy", {"byte_order": "little"}),
        ("a.su", {}),
        ("a.SU", {"byte_order": "big"}),
    ],
)
def test_segyio_and_obspy_read_every_kind(obspy, tmp_path, path, order, name, options):
    found = read(write(path, SAMPLES, WORDS | {"delay": 12}, order=order))
    out, su = export(found.stream, tmp_path / name, **options), name.lower().endswith("su")
    endian = options.get("byte_order", "little" if su else "big")
    expected = gathered(SAMPLES, WORDS)
    with (segyio.su if su else segyio).open(out, ignore_geometry=True, endian=endian) as file:
        np.testing.assert_allclose(file.trace.raw[:], expected, rtol=1e-6)
        np.testing.assert_array_equal(file.samples, 12 + 4 * np.arange(30))
        for byte, word in (9, "shot"), (21, "cdp"), (37, "offset"), (81, "gx"):
            np.testing.assert_array_equal(file.attributes(byte)[:], gathered(WORDS[word], WORDS))
    # ObsPy reads revision 2, which little-endian SEG-Y must be, but does not detect it.
    traces = obspy.read(out, format="SEGY" if endian == "little" and not su else None)
    np.testing.assert_allclose([trace.data for trace in traces], expected, rtol=1e-6)
    assert traces[0].stats.delta == 0.004
    np.testing.assert_allclose(read(out).traces, expected, rtol=1e-6)


@pytest.mark.parametrize("su", [False, True])
def test_a_stack_of_a_line_tells_the_truth(path, out, su):
    dead = np.arange(48) % 5 == 0
    words = WORDS | {"code": 1 + dead, (181, "f4"): 0.004 * su, (189, "f4"): 25.0 * su}
    write(path, SAMPLES, words, su=su, text=record("C 1 CLIENT OURS"), binary={"unit": 2})
    stream = through(read(path).stream, Stack(offset_range=(0, 9000)))
    cdp = np.unique(WORDS["cdp"])
    fold = np.bincount(WORDS["cdp"][~dead], minlength=cdp[-1] + 1)[cdp]
    with segyio.open(export(stream, out), ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], whole(stream).amplitude[:, 0])
        for byte, values in [
            (TRACE.CDP, cdp),
            (TRACE.TRACE_SEQUENCE_LINE, 1 + np.arange(len(cdp))),
            (TRACE.NStackedTraces, fold),
            (TRACE.TraceIdentificationCode, np.where(fold, 1, 2)),
            (TRACE.offset, 0),
            (TRACE.INLINE_3D, 0),
        ]:
            np.testing.assert_array_equal(file.attributes(byte)[:], values)
        for byte in TRACE.CDP_X, TRACE.SourceX, TRACE.GroupX:
            np.testing.assert_allclose(position(file, byte), 4850 + 12.5 * cdp)
        binary = [BINARY.SortingCode, BINARY.EnsembleFold, BINARY.Traces, BINARY.MeasurementSystem]
        assert [file.bin[word] for word in binary] == [4, 1, 1, 0 if su else 2]
        text = bytes(file.text[0]).decode()
    assert "stack offset_range=[0" in text
    assert ("CLIENT OURS" in text) != su
    again = read(out).stream
    muted = replace(again, survey=replace(again.survey, history=({"step": "mute"},)))
    text = read(export(muted, path)).survey.file_headers["text"]
    assert text.count("Written by") == 1 and text.index("stack") < text.index("mute")


@pytest.mark.parametrize(("gather", "code", "fold"), [("cdp", 2, 4), ("shot", 5, 8)])
def test_gathers_state_their_sort_and_fold(path, out, gather, code, fold):
    stream = read(write(path, SAMPLES, WORDS, binary={"sort": 1}), gather=gather).stream
    with segyio.open(export(stream, out), ignore_geometry=True) as file:
        assert (file.bin[BINARY.SortingCode], file.bin[BINARY.EnsembleFold]) == (code, fold)


@pytest.mark.parametrize("binned", [False, True])
def test_segyio_finds_the_geometry_of_a_ragged_3d_stack(obspy, path, out, binned):
    samples, words = patch()
    kept = words["inline"] + words["crossline"] > 211
    binning = {"size": [12.5, 25], "azimuth": 30, "origin": [4e5, 6e6], "first": [10, 200]}
    stated = without(rows(words, kept), *((*GRID, "cdp_x", "cdp_y") if binned else ()))
    found = read(write(path, samples[kept], stated), binning=binning if binned else None)
    stream = through(found.stream, Stack())
    with segyio.open(export(stream, out)) as file:
        assert (file.ilines.tolist(), file.xlines.tolist()) == (
            [*range(10, 14)],
            [*range(200, 205)],
        )
        cube = segyio.tools.cube(file)
        for name, byte in ("cdp_x", TRACE.CDP_X), ("cdp_y", TRACE.CDP_Y):
            true = gathered(words[name], words, GRID)[::3] / 100
            np.testing.assert_allclose(position(file, byte), true, rtol=0, atol=0.03)
        assert (file.attributes(TRACE.TraceIdentificationCode)[:] == 2).sum() == 3
    means = gathered(samples * kept[:, None], words, GRID).reshape(4, 5, 3, -1).mean(axis=2)
    np.testing.assert_allclose(cube, means, atol=1e-6)
    assert len(obspy.read(out)) == 20


def test_a_new_time_axis_is_written_and_the_mute_time_follows_its_scalar(path, out):
    stream = read(write(path, SAMPLES, WORDS | {"delay": 4, "mute": 40})).stream
    time = TimeAxis(0.0125, 0.008, 15)

    def resampled(region):
        block = stream.read(region)
        return replace(block, amplitude=block.amplitude[..., ::2], time=time)

    export(replace(stream, survey=replace(stream.survey, time=time), read=resampled), out)
    with segyio.open(out, ignore_geometry=True) as file:
        np.testing.assert_allclose(file.samples, 12.5 + 8 * np.arange(15))
        assert (file.bin[BINARY.Samples], file.bin[BINARY.Interval]) == (15, 8000)
        assert [file.header[9][byte] for byte in (115, 117, 113, 215)] == [15, 8000, 400, -10]


def test_computed_geometry_goes_into_the_standard_words(path, out):
    write(path, SAMPLES, without(WORDS, "cdp", "offset"))
    stream = read(path, binning={"size": 12.5}).stream
    with segyio.open(export(stream, out), ignore_geometry=True) as file:
        for byte, word in (TRACE.CDP, "cdp"), (TRACE.offset, "offset"):
            np.testing.assert_array_equal(file.attributes(byte)[:], gathered(WORDS[word], WORDS))
    verbatim = raw_headers(export(stream, out, keep_headers=True), 48)
    np.testing.assert_array_equal(verbatim, gathered(raw_headers(path, 48), WORDS))


@pytest.mark.parametrize(
    ("name", "change", "cause"),
    [
        ("a.sgy", {"amplitude": np.ones((2, 70_000))}, "sample count 70,000"),
        ("a.sgy", {"interval": 0.1}, "100,000 does not fit"),
        ("a.sgy", {"interval": 62.5e-6}, "whole number"),
        ("a.sgy", {"start": 40.001}, "delay"),
        ("a.su", {"start": 0.0005}, "delay"),
        ("a.sgy", {"offset": [0, 3e9]}, "offset 3,000,000,000"),
        ("a.sgy", {"grid": {"cdp": [2**31]}}, "cdp 2,147,483,648"),
    ],
)
def test_a_value_that_does_not_fit_is_refused_before_any_work(tmp_path, name, change, cause):
    stream = memory_stream(**{"amplitude": np.ones((2, 5)), "offset": [0, 9]} | change)
    with pytest.raises(InputError, match=rf"{name}: .*{cause}"):
        export(stream, tmp_path / name)
    assert not (tmp_path / name).exists()


def test_a_stacked_count_that_does_not_fit_leaves_no_readable_file(out):
    stream = through(memory_stream(np.ones((40_000, 1)), np.arange(40_000)), Stack())
    with pytest.raises(InputError, match="fold 40,000 does not fit"):
        export(stream, out)
    with pytest.raises(InputError):
        read(out)
