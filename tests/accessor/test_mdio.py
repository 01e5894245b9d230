"""The same file through the real MDIO and through our own reader gives the same survey."""

import numpy as np
import pytest
import segyio

import unecho
from tests.geometry.towed import sail, write
from tests.lines import FIELD

pytestmark = pytest.mark.mdio


def ingested(path, folder, template, **words):
    from mdio import segy_to_mdio
    from mdio.builder.template_registry import get_template
    from segy.schema import HeaderField
    from segy.standards import get_segy_standard

    fields = [HeaderField(name=name, byte=byte, format="int32") for name, byte in words.items()]
    spec = get_segy_standard(1.0).customize(trace_header_fields=fields)
    segy_to_mdio(spec, get_template(template), path, folder / "line.mdio")
    return folder / "line.mdio"


def assert_same(found, expected, *names):
    found, expected = found.compute(), expected.compute()
    assert found.attrs["distance_unit"] == "m"
    for name in "amplitude", "offset", "live", "fold", "trace_count", "time", *names:
        np.testing.assert_allclose(found[name], expected[name], err_msg=name)


def test_cdp_gathers_keep_their_headers(placed_line, tmp_path):
    from mdio import open_mdio

    store = ingested(placed_line, tmp_path, "CdpOffsetGathers2DTime", cdp=21, offset=37)
    ours = unecho.open(placed_line)
    for chunks in None, {"cdp": 4}:
        dataset = unecho.from_xarray(open_mdio(store, chunks=chunks))
        assert_same(dataset, ours, "cdp", "cdp_x", "header")
    alone = unecho.from_xarray(open_mdio(store).amplitude).unecho.stack()
    np.testing.assert_allclose(alone.amplitude, ours.unecho.stack().amplitude, atol=1e-6)
    dataset.unecho.write(tmp_path / "back.sgy")
    with segyio.open(tmp_path / "back.sgy", ignore_geometry=True) as file:
        assert sorted(file.attributes(FIELD.DayOfYear)[:]) == [*range(200, 230)]


def test_shots_can_be_sorted(placed_line, tmp_path):
    from mdio import open_mdio

    store = ingested(placed_line, tmp_path, "StreamerShotGathers2D", channel=13)
    shots = unecho.from_xarray(open_mdio(store))
    assert_same(shots, unecho.open(placed_line, gather="shot"), "shot", "source_x", "receiver_x")
    assert_same(shots.unecho.sort("cdp"), unecho.open(placed_line), "cdp")


def test_a_3d_survey(placed_line, tmp_path):
    from mdio import open_mdio

    words = {"inline": 9, "crossline": 13, "offset": 37}
    store = ingested(placed_line, tmp_path, "CdpOffsetGathers3DTime", **words)
    ours = unecho.open(
        placed_line, gather=["inline", "crossline"], keys={"inline": 9, "crossline": 13}
    )
    assert_same(unecho.from_xarray(open_mdio(store, chunks={})), ours, "inline", "crossline")


def test_our_table_of_header_words_is_mdios():
    from segy.standards import get_segy_standard

    from unecho.accessor.foreign_names import MDIO_WORDS

    theirs = {field.name: field.byte for field in get_segy_standard(1.0).trace.header.fields}
    ours = {name: word.byte for name, word in MDIO_WORDS.items()}
    assert {name: byte for name, byte in theirs.items() if byte <= 201}.items() <= ours.items()
    assert all(theirs[name] == byte for name, byte in ours.items() if name in theirs)


def test_a_binned_3d_stack_opens_in_its_place(tmp_path):
    from mdio import open_mdio

    shots = unecho.open(write(tmp_path / "shots.sgy", sail(feather=1)), gather="shot")
    stack = shots.unecho.sort(["inline", "crossline"], binning={"size": [12.5, 25]}).unecho.stack()
    stack.unecho.write(tmp_path / "stack.sgy")
    words = {"inline": 189, "crossline": 193, "cdp_x": 181, "cdp_y": 185}
    found = open_mdio(ingested(tmp_path / "stack.sgy", tmp_path, "PostStack3DTime", **words))
    assert not stack.fold.all()
    for name in "inline", "crossline", "cdp_x", "cdp_y", "amplitude":
        np.testing.assert_allclose(found[name], stack[name], atol=0.006, rtol=0, err_msg=name)
