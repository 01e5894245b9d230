"""Real files give their known right results."""

import numpy as np
import pytest
import segyio

from tests.formats.segy.files import export, raw_headers, read
from unecho.core.errors import InputError

SEQUENCE_BYTES = np.r_[:8, 24:28]


@pytest.fixture
def field(shared):
    return shared / "data/field"


@pytest.fixture
def formats(shared):
    return shared / "data/formats"


def by_segyio(path, keys=(), endian="big"):
    opener = segyio.su.open if path.suffix == ".su" else segyio.open
    with opener(path, ignore_geometry=True, endian=endian) as file:
        order = np.lexsort([file.attributes(byte)[:] for byte in (37, *keys[::-1])])
        return file.trace.raw[:][order].astype("f4")


@pytest.mark.parametrize(
    ("name", "grid", "shape", "interval", "start", "offsets"),
    [
        ("gom_cdp_nmo.su", {"cdp": [1010]}, (92, 1751), 0.004, 0, (-15993, -68)),
        ("cdp700.su", {"cdp": [700]}, (24, 1100), 0.002, 0, (-2057, 2023)),
        ("syn_cmp_mult.su", {"cdp": [0]}, (49, 1001), 0.004, 0, (100, 2500)),
        ("land_shot_3360.su", {"shot": [3360]}, (280, 2501), 0.004, 0, (-4605, 4811)),
        ("ozdata.25.su", {"shot": [10025]}, (96, 2100), 0.002, 0.002, (0, 0)),
        ("ozdata.30.su", {"shot": [10030]}, (96, 2175), 0.004, 0.004, (0, 0)),
        ("ozdata.02.su", {"shot": [10002]}, (120, 1075), 0.004, -0.096, (0, 0)),
    ],
)
def test_field_gathers(field, name, grid, shape, interval, start, offsets):
    found = read(field / name)
    survey = found.survey
    assert {key: labels.tolist() for key, labels in survey.grid.items()} == grid
    assert survey.gather_shape == shape
    assert (survey.time.interval, survey.time.start) == (interval, start)
    assert survey.offset_range == offsets
    assert ("all offsets are zero" in found.warnings) == (offsets == (0, 0))
    np.testing.assert_array_equal(found.traces, by_segyio(field / name))


def test_a_scalar_that_changes_within_a_gather(field):
    found = read(field / "gom_cdp_nmo.su")
    extra = found.block.extra
    assert not found.warnings
    np.testing.assert_allclose(extra["receiver_x"] - extra["source_x"], found.block.offset, atol=1)


def test_a_junk_scalar_and_junk_water_depths_are_not_believed(field):
    found = read(field / "land_shot_3360.su")
    assert "scalar 32" in found.warnings
    assert (found.block.extra["source_x"] == 757932).all()
    assert "water_depth" not in found.block.extra


def test_raw_shots_whose_trace_headers_have_the_wrong_sample_count(field):
    found = read(field / "viking_small.segy")
    assert found.survey.shape == (126,)
    assert (found.survey.counts.min(), found.survey.counts.max()) == (1, 4)
    assert "1,500" in found.warnings
    np.testing.assert_array_equal(found.traces, by_segyio(field / "viking_small.segy", (21,)))
    assert read(field / "viking_small.segy", gather="shot").block.amplitude.shape == (4, 120, 600)


def test_a_stated_spread_turns_a_far_first_record_round(field):
    found = read(field / "ozdata.30.su", offsets={"first": 2605, "step": -25})
    np.testing.assert_array_equal(found.block.offset[0], 230 + 25 * np.arange(96))
    np.testing.assert_array_equal(found.traces, by_segyio(field / "ozdata.30.su")[::-1])


def test_a_truncated_record(field):
    with pytest.raises(InputError, match=r"77 whole traces.*1,860 bytes.*input\.salvage"):
        read(field / "ozdata.10.su")
    assert read(field / "ozdata.10.su", salvage=True).traces.shape == (77, 1375)


@pytest.mark.parametrize("code", [1, 2, 3, 5, 6, 7, 9])
def test_wide_formats_hold_the_samples_of_f3(formats, code):
    expected = by_segyio(formats / "f3.sgy")
    for name in f"Format{code}msb.sgy", f"Format{code}lsb.sgy", "f3-lsb.sgy":
        found = read(formats / name)
        assert (found.survey.shape, found.survey.time.start) == ((23, 18), 0.004)
        np.testing.assert_array_equal(found.traces, expected)


@pytest.mark.parametrize("code", [8, 10, 11, 12, 15, 16])
def test_narrow_and_unsigned_formats(formats, code):
    big, little = (read(formats / f"Format{code}{end}sb.sgy").traces for end in "ml")
    np.testing.assert_array_equal(big, little)
    f3 = by_segyio(formats / "f3.sgy")
    fits = (f3 >= 0) & (f3 < 128)
    np.testing.assert_array_equal(big[fits], f3[fits])


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("small.sgy", (5, 5)),
        ("small-lsb.sgy", (5, 5)),
        ("小文件.sgy", (5, 5)),
        ("text-embed-null.sgy", (5, 5)),
        ("small-ps.sgy", (4, 3)),
        ("small-ps-dec-il-xl-off.sgy", (4, 3)),
        ("small-ps-dec-off-inc-il-xl.sgy", (4, 3)),
        ("multi-text.sgy", (1,)),
        ("shot-gather.sgy", (4,)),
    ],
)
def test_as_segyio_reads_them(formats, name, shape):
    found = read(formats / name)
    assert found.survey.shape == shape
    endian = "little" if "lsb" in name else "big"
    np.testing.assert_array_equal(found.traces, by_segyio(formats / name, (9, 189, 193), endian))


@pytest.mark.parametrize("name", ["small.su", "small-lsb.su"])
def test_an_interval_is_never_invented(formats, name):
    with pytest.raises(InputError, match=r"input\.sample_interval_ms"):
        read(formats / name)
    found = read(formats / name, sample_interval_ms=4, gather="inline,crossline",
                 keys={"inline": 5, "crossline": 21})  # fmt: skip
    np.testing.assert_allclose(found.traces, by_segyio(formats / "small.sgy"), rtol=1e-6)


@pytest.mark.parametrize(
    "name", ["stanzas-known-count.sgy", "stanzas-unknown-count.sgy", "trace-header-extension1.sgy"]
)
def test_stanzas_and_extra_headers(formats, name):
    found = read(formats / name)
    assert not found.warnings
    expected = np.add.outer([1.2, 1.21, 2.2, 2.21, 3.2, 3.21], 1e-5 * np.arange(4))
    np.testing.assert_allclose(found.traces, expected, atol=2e-6)


def test_revision_2(formats):
    found = read(formats / "rotated-small-rev2.sgy")
    np.testing.assert_array_equal(found.traces, by_segyio(formats / "small.sgy"))


def test_a_scaled_delay(formats):
    assert read(formats / "delay-scalar.sgy").survey.time.start == 1.0


def test_long_traces_with_junk_headers(formats):
    found = read(formats / "long.sgy")
    assert "junk" in found.warnings
    assert (found.survey.time.start, found.survey.time.interval) == (0, 0.001)
    np.testing.assert_array_equal(found.traces, by_segyio(formats / "long.sgy"))


def test_ieee_labelled_as_ibm(formats):
    path = formats / "00001034.sgy_first_trace"
    with pytest.raises(InputError, match=r"178 .*input\.sample_format=ieee"):
        read(path)
    expected = np.fromfile(path, "<f4", offset=3840)
    np.testing.assert_array_equal(read(path, sample_format="ieee").traces[0], expected)


@pytest.mark.parametrize(
    "name", ["1.sgy", "1.su", "example.y", "ld0042_file_00018.sgy", "planes.segy"]
)
def test_as_obspy_reads_them(formats, name):
    expected = np.load(formats / f"{name.replace('.su', '.sgy')}_first_trace.npy")
    found = read(formats / f"{name}_first_trace")
    np.testing.assert_array_equal(found.traces[0], expected.ravel().astype("f4"))


@pytest.mark.parametrize(
    ("name", "cause"), [("broken.sgy", "truncated"), ("text.sgy", "no traces")]
)
def test_broken_files(formats, name, cause):
    with pytest.raises(InputError, match=f"{name}.*{cause}"):
        read(formats / name)


@pytest.mark.parametrize(
    "name",
    [
        "field/gom_cdp_nmo.su", "field/viking_small.segy", "field/cdp700.su", "field/ozdata.02.su",
        "field/land_shot_3360.su", "formats/f3-lsb.sgy", "formats/long.sgy", "formats/small-ps.sgy",
        "formats/delay-scalar.sgy", "formats/rotated-small-rev2.sgy", "formats/1.su_first_trace",
    ],
)  # fmt: skip
def test_other_software_reads_the_export(obspy, shared, tmp_path, name):
    found = read(shared / "data" / name)
    time = found.survey.time
    path = export(found.stream, tmp_path / "out.sgy", gathers=200)
    with segyio.open(path, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], found.traces)
        np.testing.assert_allclose(file.samples, 1000 * time.values, atol=1e-6)
    traces = obspy.read(path, format="SEGY")
    np.testing.assert_array_equal([trace.data for trace in traces], found.traces)
    assert traces[0].stats.delta == pytest.approx(time.interval)


@pytest.mark.parametrize("name", ["gom_cdp_nmo.su", "land_shot_3360.su", "ozdata.25.su"])
def test_su_comes_back_byte_for_byte(field, tmp_path, name):
    found = read(field / name)
    path = export(found.stream, tmp_path / "out.su")
    before, after = (
        np.fromfile(p, "u1").reshape(len(found.traces), -1) for p in (field / name, path)
    )
    if name == "gom_cdp_nmo.su":  # Its offsets descend, so that its traces are put in a new order.
        assert (after[:, :8].copy().view(">i4") == 1 + np.arange(92)[:, None]).all()
        before[:, SEQUENCE_BYTES] = after[:, SEQUENCE_BYTES] = 0
    assert sorted(map(bytes, before)) == sorted(map(bytes, after))


def test_only_the_wrong_sample_count_and_the_sequence_numbers_are_mended(field, tmp_path):
    found = read(field / "viking_small.segy")
    kept = found.per_trace(found.block.header)
    assert sorted(map(bytes, kept)) == sorted(
        map(bytes, raw_headers(field / "viking_small.segy", 480))
    )
    mended = raw_headers(export(found.stream, tmp_path / "a.sgy", 50), 480)
    assert set(np.flatnonzero((mended != kept).any(axis=0))) - {*SEQUENCE_BYTES} == {114, 115}
    verbatim = raw_headers(export(found.stream, tmp_path / "b.sgy", 50, keep_headers=True), 480)
    np.testing.assert_array_equal(verbatim, kept)


def awkward(shared, case, **options):
    return read(*sorted((shared / "data/awkward" / case).glob("*.s*")), **options)


@pytest.mark.parametrize(
    ("case", "said", "cure"),
    [
        ("tape_label", None, {}),
        ("fortran_markers", None, {}),
        ("components", "input.component=11", {"component": 11}),
        ("su_mixed_order", "sample_byte_order=big", {"sample_byte_order": "big"}),
        ("offset_float", "type: ieee", {"keys": {"offset": {"byte": 37, "type": "ieee"}}}),
        ("offset_decimetres_no_xy", "input.offset_scalar=-10", {"offset_scalar": -10}),
        ("interval_in_ms", "input.sample_interval_ms=4", {"sample_interval_ms": 4}),
        ("lag_a", "input.delay_ms=200", {"delay_ms": 200}),
    ],
)
def test_awkward_files_give_the_plain_one(shared, case, said, cure):
    if said:
        try:
            assert said in awkward(shared, case).warnings
        except InputError as error:
            assert said in str(error)
    found, plain = awkward(shared, case, **cure), awkward(shared, "plain")
    count = found.survey.time.count
    np.testing.assert_array_equal(found.traces, plain.traces[:, -count:])
    np.testing.assert_array_equal(found.survey.time.values, plain.survey.time.values[-count:])
    np.testing.assert_array_equal(found.block.offset, plain.block.offset)
    assert not found.warnings


def test_the_other_awkward_files(shared):
    weighted, reference = (awkward(shared, f"trace_weight{end}") for end in ("", "_reference"))
    np.testing.assert_allclose(weighted.traces, reference.traces, atol=2**-15)
    assert awkward(shared, "depth_gathers").survey.time.name == "depth"
    assert awkward(shared, "joined_with_cat").survey.counts.tolist() == [16] * 8
    assert awkward(shared, "receiver_gathers").survey.counts.tolist() == [16] * 4
    assert "line1 (1).sgy" in awkward(shared, "copy_in_pattern").warnings
    assert "another line" in awkward(shared, "two_lines_near").warnings
