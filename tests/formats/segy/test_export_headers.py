"""The words of an export that would otherwise be stale, and header words by segyio's names."""

from dataclasses import replace

import numpy as np
import pytest
import segyio

from tests.formats.segy.files import export, gathered, line, patch, raw_headers, read, record, write
from tests.support import through
from unecho.core.errors import InputError, UnechoWarning
from unecho.formats.segy import SegyOptions, header_word, in_force, recorded_steps, with_header_word
from unecho.geometry import with_columns
from unecho.methods.conditioning.mute import Mute
from unecho.methods.velocity.nmo import Nmo

SAMPLES, WORDS = line()
COUNT = 1 + np.arange(48)
GRID = ("inline", "crossline")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.sgy"


def words_at(path, *places):
    with segyio.open(path, ignore_geometry=True) as file:
        return [file.attributes(byte)[:].tolist() for byte in places]


def after(stream, *steps, **changes):
    history = (*stream.survey.history, *steps)
    return replace(stream, survey=replace(stream.survey, history=history, **changes))


def test_sequence_numbers_follow_the_order_of_the_export(path, out):
    numbers = {"sequence": 999 + COUNT, "in_file": COUNT - 1, "in_gather": WORDS["channel"]}
    write(path, SAMPLES, WORDS | numbers)
    in_gather = [n for fold in np.bincount(WORDS["cdp"]) for n in range(1, fold + 1)]
    stream = read(path).stream
    assert words_at(export(stream, out), 1, 5, 25) == [[*COUNT], [*COUNT], in_gather]
    assert words_at(export(read(path, gather="shot").stream, out), 1) == [[*(999 + COUNT)]]
    released = {
        k: v
        for k, v in stream.survey.file_headers.items()
        if k not in ("in_order", "sequence_numbers")
    }
    assert words_at(export(after(stream, file_headers=released), out), 1, 25) == [
        [*COUNT],
        in_gather,
    ]

    unnumbered = read(write(path, SAMPLES, WORDS)).stream
    assert not np.any(words_at(export(unnumbered, out), 1, 5, 25))
    assert words_at(export(after(unnumbered, {"step": "sort"}), out), 5, 25) == [
        [*COUNT],
        in_gather,
    ]


def test_a_key_that_lies_in_a_sequence_number_is_kept(path, out):
    write(path, SAMPLES, WORDS | {"in_file": WORDS["cdp"] + 500})
    export(read(path, keys={"CDP": "TRACE_SEQUENCE_FILE"}).stream, out)
    assert words_at(out, 5, 21) == [sorted(WORDS["cdp"] + 500)] * 2


@pytest.mark.parametrize("from_su", [False, True])
def test_bytes_181_to_240_never_cross(path, tmp_path, from_su):
    plot = {(181, "f4"): 0.004, (189, "f4"): 25.0, (205, "i4"): 48}
    bins = {"cdp_x": 4850 + 12 * WORDS["cdp"], "time_scalar": -10, "delay": 80, "mute": 400}
    write(path, SAMPLES, WORDS | (plot | {"delay": 8, "mute": 40} if from_su else bins), su=from_su)
    out = export(read(path).stream, tmp_path / ("a.sgy" if from_su else "a.su"), byte_order="big")
    headers = raw_headers(out, 48, 3600 * from_su)
    assert not headers[:, 180:].any()
    assert (headers[:, 108:114].copy().view(">i2") == [8, 0, 40]).all()


def test_a_3d_survey_keeps_its_grid_through_su(path, tmp_path, out):
    samples, words = patch()
    su = export(read(write(path, samples, words)).stream, tmp_path / "a.su")
    assert not raw_headers(su, 60, 0)[:, 180:232].any()
    export(read(su).stream, out)
    assert words_at(out, 189, 193) == [[*gathered(words[name], words, GRID)] for name in GRID]
    assert not np.any(words_at(out, 233, 237))


def test_a_little_endian_export_says_that_it_is(path, out):
    text = record("C 1 A LINE".ljust(38 * 80) + "C39 SEG Y REV1")
    stream = read(write(path, SAMPLES, WORDS, text=text)).stream
    content = export(stream, out, byte_order="little").read_bytes()
    assert (content[3296:3300], content[3500:3502]) == (b"\4\3\2\1", b"\2\0")
    headers = read(out).survey.file_headers
    assert headers["revision"] == "2.0" and "C39 SEG-Y_REV2.0" in headers["text"]
    assert export(stream, out).read_bytes()[3500:3502] == b"\1\0"


def test_a_killed_trace_stays_with_code_2(path, out):
    stream = read(write(path, SAMPLES, WORDS | {"code": 11}), gather="shot").stream

    def killed(region):
        block = stream.read(region)
        return replace(block, live=block.live & (block.offset != 125))

    assert words_at(export(replace(stream, read=killed), out), 29) == [[11, 2, *[11] * 6] * 6]


def test_what_is_in_force_survives_a_chain_of_exports_with_full_text_headers(path, out):
    text = "".join(f"C{n:2} Step {n}: nmo was tried".ljust(80) for n in range(1, 41))
    stream = read(write(path, SAMPLES, WORDS, text=record(text))).stream
    assert not in_force(stream.survey)
    stream = after(stream, {"step": "nmo", "velocity": "a b.csv"}, {"step": "gain", "agc_ms": 500})
    for _ in range(5):
        stream = after(read(export(stream, out, 20)).stream, *[{"step": "mute"}] * 5)
        assert in_force(stream.survey) == {"nmo", "gain", "agc"}
    stream = read(export(after(stream, {"step": "inverse_nmo"}), out)).stream
    assert in_force(stream.survey) == {"gain", "agc"}
    assert len(recorded_steps(stream.survey.file_headers)) == 28


def test_the_steps_in_a_text_header_of_the_first_release_are_read(path, out):
    cards = [
        "C 1 Step 1: nmo velocity={0.4:1500.0} stretch_limit=1.5",
        "C 2   curve=hyperbolic",
        "C 3 Written by unecho 0.1.0",
        "C 4 Keys: cdp bytes 21-24, offset bytes 37-40",
        "C 5 Step 1: demultiple cut_ms=40 ...",
    ]
    survey = read(
        write(path, SAMPLES, WORDS, text=record("".join(c.ljust(80) for c in cards)))
    ).survey
    assert in_force(survey) == {"nmo"}
    first, second = recorded_steps(survey.file_headers)
    assert (first["curve"], second) == ("hyperbolic", {"step": "demultiple", "cut_ms": "40"})
    with pytest.raises(InputError, match=r"out\.sgy: by its text header the processing is none"):
        read(path, write(out, SAMPLES, WORDS))


@pytest.mark.parametrize("order", "<>")
def test_every_word_reads_as_segyio_reads_it(path, order):
    fill = np.random.default_rng(0).integers(0, 256, (48, 240), "u1")
    scalars = {"scalar": -100, (69, "i2"): 10, "time_scalar": -10, (201, "i2"): -10, "delay": 0}
    found = read(write(path, SAMPLES, WORDS | scalars, order=order, fill=fill), gather="shot")
    endian = "big" if order == ">" else "little"
    with segyio.open(path, ignore_geometry=True, endian=endian) as file:
        for name, byte in segyio.tracefield.keys.items():
            scale = 10 if 41 <= byte < 69 else 0.1 if 95 <= byte < 115 or byte == 197 else 1
            scale = 0.01 if 73 <= byte < 89 or byte in (181, 185) else scale
            values = header_word(found.block.header, name, found.survey.file_headers)
            # segyio leaves the last eight bytes, which may be text, in the file's byte order.
            if byte < 233 or order == ">":
                np.testing.assert_allclose(
                    values.ravel(), scale * file.attributes(byte)[:].astype(float), err_msg=name
                )
    changed = with_header_word(found.block.header, "tstat", -12.5, found.survey.file_headers)
    assert (header_word(changed, "TotalStaticApplied", found.survey.file_headers) == -12.5).all()


def test_keys_and_gathers_take_the_names_of_segyio_and_su():
    ours = SegyOptions(gather="shot", keys={"inline": 17, "offset": {"byte": 233, "type": "ieee"}})
    keys = {"INLINE_3D": "ep", "offset": {"byte": "UnassignedInt1", "type": "ieee"}}
    theirs = SegyOptions(gather="FieldRecord", keys=keys)
    assert (theirs.gather, theirs.keys.words()) == (ours.gather, ours.keys.words())
    with pytest.raises(ValueError, match="Did you mean 'EnergySourcePoint'"):
        SegyOptions(keys={"shot": "EnergySourcePnt"})


def milliseconds(path, *places):
    """Time words with their scalar applied."""
    *values, scalar = np.array(words_at(path, *places, 215), float)
    return np.array(values) * np.where(
        scalar < 0, -1 / np.minimum(scalar, -1), np.maximum(scalar, 1)
    )


@pytest.mark.parametrize("step", [Mute(top_ms={0: 20, 300: 80}, taper_ms=0), Nmo(velocity=1500)])
def test_the_mute_times_follow_the_samples(path, out, step):
    stream = read(write(path, line(6, 8, 100)[0], WORDS | {"mute": 4})).stream
    export(through(stream, step), out)
    with segyio.open(out, ignore_geometry=True) as file:
        first_live = file.samples[(file.trace.raw[:] != 0).argmax(axis=1)]
    assert len(set(first_live)) > 4
    np.testing.assert_array_equal(milliseconds(out, 111, 113), [0 * first_live, first_live])


def with_static(stream, shift):
    def shifted(region):
        block = stream.read(region)
        return block.with_columns(total_static=block.column("total_static") + shift)

    return replace(stream, survey=with_columns(stream.survey, "total_static"), read=shifted)


@pytest.mark.parametrize(("shift", "scalar"), [(0.4, -10), (-12.25, -100), (8, 0)])
def test_a_static_keeps_its_fraction_and_the_other_times_their_values(path, out, shift, scalar):
    stream = read(write(path, SAMPLES, WORDS | {"delay": 100, "mute": 240})).stream
    export(with_static(stream, shift), out)
    assert words_at(out, 215) == [[scalar] * 48]
    np.testing.assert_allclose(milliseconds(out, 103, 109, 113).T, [[shift, 100, 240]] * 48)


def test_in_su_a_static_that_makes_events_later_is_negative(path, tmp_path):
    out = export(with_static(read(write(path, SAMPLES, WORDS)).stream, 8), tmp_path / "out.su")
    with segyio.su.open(out, endian="little", ignore_geometry=True) as file:
        assert set(file.attributes(segyio.su.tstat)[:]) == {-8}
    block = read(out).block
    assert set(block.column("total_static")[block.live]) == {8}


def test_a_record_whose_mute_times_may_not_fit_draws_a_warning(path, out):
    samples, words = line(samples=1000)
    export(read(write(path, samples, words), delay_ms=100).stream, out)
    with pytest.warns(UnechoWarning, match="no mute time over 3276.7 ms"):
        export(read(path, delay_ms=100.5).stream, out)


def test_a_mute_time_that_the_delays_scalar_cannot_hold_is_cut_short(path, out):
    stream = read(write(path, SAMPLES, WORDS | {"mute": 4000}), delay_ms=100.5).stream
    export(stream, out)
    np.testing.assert_allclose(milliseconds(out, 109, 113).T, [[100.5, 3276.7]] * 48)
