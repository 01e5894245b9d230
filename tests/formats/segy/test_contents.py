"""Traces that are not what they seem, and files that do not belong together."""

import re

import numpy as np
import pytest
import segyio

from tests.formats.segy.files import (
    export,
    gathered,
    line,
    patch,
    read,
    record,
    rows,
    without,
    write,
)
from unecho.core.errors import InputError
from unecho.formats.description import describe
from unecho.formats.source import InputOptions

SAMPLES, WORDS = line()
CLEAN = gathered(SAMPLES, WORDS)
NO_PLACES = without(WORDS, "sx", "gx")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "line.sgy"


def problems(*paths, **options):
    found = describe(InputOptions(path=[str(path) for path in paths], **options))
    return "\n".join(found.sections["What looks wrong"])


def test_components_are_never_gathered_together(path):
    twice = np.repeat(np.arange(48), 2)
    write(
        path,
        SAMPLES[twice] * np.tile([[1], [-3]], (48, 1)),
        rows(WORDS, twice) | {"code": [11, 12] * 48},
    )
    with pytest.raises(InputError, match=r"48 of code 11 \(pressure\).*input\.component=11"):
        read(path)
    for component, scale in (11, 1), ("hydrophone", 1), ("Vertical", -3):
        found = read(path, component=component)
        np.testing.assert_array_equal(found.traces, scale * CLEAN)
        assert not found.warnings
    assert read(path, component="all").survey.counts.sum() == 96
    with pytest.raises(InputError, match=r"no trace has the code.*48 of code 12"):
        read(path, component=14)


@pytest.mark.parametrize(("code", "kind"), [(26, "gravity"), (28, "electric"), (118, "spectra")])
def test_what_is_not_seismic_is_refused_by_name(path, code, kind):
    with pytest.raises(InputError, match=f"not seismic data.*{kind}"):
        read(write(path, SAMPLES, WORDS | {"code": code}))
    np.testing.assert_array_equal(read(path, component=code).traces, CLEAN)


@pytest.mark.parametrize(
    ("samples", "words", "warning"),
    [
        (SAMPLES, {"code": 17}, "converted waves"),
        (SAMPLES, {"code": 52}, "code 52"),
        (SAMPLES, {(203, "i2"): [1, 6] * 24}, "in Pa and some in m/s"),
        (2000 + 100 * SAMPLES, {}, "look like velocities"),
    ],
)
def test_doubtful_contents_draw_a_warning(path, samples, words, warning):
    assert warning in read(write(path, samples, WORDS | words)).warnings
    assert not read(path, component="all").warnings


@pytest.mark.parametrize(
    ("words", "more", "warned"),
    [
        ({"code": 25, "dt": 5000}, {"binary": {"dt": 5000}}, False),
        ({"code": 25, "dt": 5}, {"binary": {"dt": 5}}, False),
        ({"code": 130, "dt": 0, (181, "f4"): 5}, {"su": True}, False),
        ({"dt": 5000}, {"binary": {"dt": 5000}, "text": record("C 1 SAMPLE RATE: 5 M")}, True),
    ],
)
def test_depth_is_not_taken_for_time(path, tmp_path, words, more, warned):
    found = read(write(path, SAMPLES, WORDS | words, **more))
    assert ("input.domain" in found.warnings) == warned
    for name in "a.sgy", "a.su":
        axis = read(export(found.stream, tmp_path / name)).survey.time
        assert axis == found.survey.time
        assert (axis.name, axis.units, axis.end) == ("depth", "m", 145)
    assert read(path, domain="time").survey.time.name == "time"


def test_depth_migrated_data_that_is_back_in_time(path):
    text = record("C 1 PSDM GATHERS, WATER DEPTH 80 M, SAMPLE INTERVAL 4 MS")
    found = read(write(path, SAMPLES, WORDS, text=text))
    assert (found.survey.time.name, found.warnings) == ("time", "")


@pytest.mark.parametrize("order", "<>")
def test_integer_samples_take_their_weights_once(path, tmp_path, order):
    whole, power = np.rint(1000 * SAMPLES), np.arange(48) % 7 - 2
    found = read(write(path, whole, WORDS | {"weight": power}, code=3, order=order))
    true = gathered(whole * 0.5 ** power[:, None], WORDS)
    np.testing.assert_array_equal(found.traces, true)
    with segyio.open(export(found.stream, tmp_path / "a.sgy"), ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], true)
        assert not file.attributes(segyio.TraceField.TraceWeightingFactor)[:].any()
    np.testing.assert_array_equal(read(path, trace_weights=False).traces, gathered(whole, WORDS))
    np.testing.assert_array_equal(
        read(write(path, SAMPLES, WORDS | {"weight": power})).traces, CLEAN
    )


@pytest.mark.parametrize("kind", ["f4", "ibm"])
@pytest.mark.parametrize(("name", "byte"), [("offset", 37), ("cdp", 21)])
def test_float_keys_are_refused_with_their_type(path, kind, name, byte):
    write(path, SAMPLES, without(WORDS, name) | {(byte, kind): WORDS[name]})
    with pytest.raises(InputError) as error:
        read(path)
    advice = re.search(rf"keys\.{name}=\{{byte: {byte}, type: (\w+)", str(error.value))[1]
    assert advice == {"f4": "ieee"}.get(kind, kind)
    np.testing.assert_array_equal(
        read(path, keys={name: {"byte": byte, "type": advice}}).traces, CLEAN
    )


@pytest.mark.parametrize(
    ("words", "binary", "option", "value"),
    [
        ({"offset": 10 * WORDS["offset"], "scalar": -10}, {}, "offset_scalar", -10),
        ({"offset": 100 * WORDS["offset"]}, {}, "offset_scalar", -100),
        ({"dt": 4}, {"dt": 4}, "sample_interval_ms", 4),
        ({"lag": -200}, {}, "delay_ms", 200),
    ],
)
def test_a_word_in_the_wrong_unit_draws_a_warning_and_has_a_cure(
    path, words, binary, option, value
):
    warnings = read(write(path, SAMPLES, NO_PLACES | words, binary=binary)).warnings
    assert f"input.{option}=" in warnings and str(value) in warnings
    found = read(path, **{option: value})
    assert (found.warnings, found.survey.offset_range) == ("", (100, 275))
    assert (found.survey.time.start, found.survey.time.interval) == (0.2 * ("lag" in words), 0.004)


def test_lag_times_that_vary(path):
    lag = -8 * (np.arange(48) % 3)
    assert "input.lag_times=true" in read(write(path, SAMPLES, WORDS | {"lag": lag})).warnings
    by_lags = read(path, lag_times=True).traces
    np.testing.assert_array_equal(
        by_lags, read(write(path, SAMPLES, WORDS | {"delay": -lag})).traces
    )


@pytest.mark.parametrize("words", [WORDS, NO_PLACES])
def test_one_wild_offset_is_named(path, words):
    offset = np.where(np.arange(48) == 20, -90_000, WORDS["offset"])
    [warning] = read(write(path, SAMPLES, words | {"offset": offset})).warnings.splitlines()
    assert (
        "trace 21 of line.sgy (CDP 8) has an offset of -90,000, where the rest reach 275" in warning
    )


@pytest.mark.parametrize("gather", ["cdp", "shot"])
@pytest.mark.parametrize(
    ("samples", "words", "cause"),
    [
        (SAMPLES, WORDS, "as in a copy"),
        (-SAMPLES, WORDS, "but for their sign"),
        (SAMPLES[::-1], WORDS | {"sy": 150, "gy": 150}, "150 apart, as on another line"),
        (SAMPLES[::-1], WORDS, "another version"),
        (SAMPLES[-8:], rows(WORDS, slice(-8, None)), "trace 1 repeats trace 41"),
    ],
)
def test_files_whose_traces_repeat_are_named(tmp_path, path, gather, samples, words, cause):
    paths = write(path, SAMPLES, WORDS), write(tmp_path / "other.sgy", samples, words)
    warnings = read(*paths, gather=gather).warnings
    if gather == "shot" and "another line" in cause:
        assert not warnings  # Each line's shots have their own labels.
    else:
        assert re.search(rf"other\.sgy: 100% .* in line\.sgy.*{cause}", warnings)
    assert not read(*paths, gather=gather, check_files=False).warnings


def test_repeats_are_found_in_a_large_survey_and_within_one_file(path):
    samples, words = line(shots=400, channels=60, samples=4)
    twice = np.r_[:24_000, 6000:6120]
    assert "others in it" in read(write(path, samples[twice], rows(words, twice))).warnings


def test_two_lines_in_one_file_with_shot_numbers_of_their_own(path):
    twice, second = np.r_[:48, :48], np.arange(96) >= 48
    words = rows(WORDS, twice) | {"sy": 150 * second, "gy": 150 * second}
    write(path, line(shots=12)[0], words | {"shot": words["shot"] + 500 * second})
    assert "150 apart, as on another line" in read(path).warnings


def test_traces_of_a_3d_bin_may_share_an_offset(tmp_path):
    paths = []
    for n in range(2):
        samples, words = patch(seed=n)
        words = without(words, "sx", "sy", "gx", "gy") | {"offset": words["offset"] // 300 * 300}
        paths.append(
            write(
                tmp_path / f"{n}.sgy",
                samples,
                words | {"shot": n + 1, "channel": 1 + np.arange(60)},
            )
        )
    assert "traces in 0.sgy" not in read(*paths).warnings


def reels(tmp_path, scale, first=(), second=()):
    """Two halves of a line with one dipping reflection."""
    time = np.arange(60) - 20 - WORDS["cdp"][:, None] / 2 - WORDS["offset"][:, None] / 50
    samples = (1 - time**2 / 4) * np.exp(-(time**2) / 8) + 0.01 * line(samples=60)[0]
    paths = [
        write(tmp_path / name, factor * samples[part], rows(WORDS, part), **dict(more))
        for name, factor, part, more in (
            ("a.sgy", 1, slice(24), first),
            ("b.sgy", scale, slice(24, None), second),
        )
    ]
    return paths, gathered(samples, WORDS)


def test_a_file_of_the_other_polarity_or_scale(tmp_path):
    assert not read(*reels(tmp_path, 1)[0]).warnings
    assert "1e+03 times" in read(*reels(tmp_path, 1000)[0]).warnings
    paths, true = reels(tmp_path, -1)
    assert re.search(
        r"b\.sgy: its polarity looks the opposite of that of a\.sgy", read(*paths).warnings
    )
    found = read(*paths, reverse_polarity="b.sgy")
    np.testing.assert_allclose(found.traces, true, atol=1e-6)
    assert not found.warnings
    with pytest.raises(InputError, match="none of the input files"):
        read(*paths, reverse_polarity="c.sgy")


@pytest.mark.parametrize(
    "headers",
    [
        [{"binary": {"polarity": 1}}, {"binary": {"polarity": 2}}],
        [{"text": record("C 1 POLARITY: SEG NORMAL")}, {"text": record("C 1 REVERSE POLARITY")}],
    ],
)
def test_headers_that_state_opposite_polarities(tmp_path, headers):
    paths, true = reels(tmp_path, -1, *headers)
    with pytest.raises(InputError, match=r"b\.sgy: .*opposite.*input\.reverse_polarity"):
        read(*paths)
    np.testing.assert_allclose(read(*paths, reverse_polarity=["b*"]).traces, true, atol=1e-6)


def test_info_lists_every_fault_and_not_just_the_first(tmp_path, path):
    samples = np.where(np.arange(48)[:, None] == 37, np.nan, SAMPLES)
    offset = np.where(np.arange(48) == 5, 70_000, WORDS["offset"])
    write(path, samples, WORDS | {"code": [11, 12] * 24, "lag": -40, "offset": offset})
    path.write_bytes(path.read_bytes()[:-10])
    listed = problems(path)
    for fault in "truncated", "different kinds", "lag times", "70,000", "NaN.*trace 38 of line":
        assert re.search(fault, listed)
    assert "NaN" not in problems(path, nan_samples="zero")
    odd = [write(tmp_path / f"{n}.sgy", SAMPLES[:, :n], WORDS) for n in (30, 20, 10)]
    assert problems(*odd).count("its sample count") == 2


@pytest.mark.parametrize("stray", [0, 23])
def test_a_shot_with_one_stray_trace_is_not_a_stack(path, stray):
    number = 1 + np.arange(24)
    odd = np.arange(24) == stray
    words = {"shot": 7 + odd, "channel": np.where(odd, 1, number), "cdp": number, "stacked": ~odd}
    found = read(write(path, SAMPLES[:24], words, su=True))
    assert (found.survey.stacked, found.survey.counts.tolist()) == (False, [23, 1])
    assert "one field record, shot 7" in found.warnings


def test_info_keeps_the_mute_times_apart_from_the_delay(path):
    mute = 1500 + 4 * (np.arange(48) % 8)
    write(path, SAMPLES, WORDS | {(111, "i2"): mute, "mute": mute})
    text = describe(InputOptions(path=str(path))).text()
    assert re.search(r"111-112 +int16 +MuteTimeStart", text)
    assert "109-" not in text and "--set" not in text
