"""3-D SRME over a dipping plane, whose multiples come from images of the source."""

import warnings
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from tests.support import memory_stream, ricker, snr_db, whole
from unecho import InputError
from unecho.core.survey import Variable
from unecho.core.tally import Tally
from unecho.methods.base import bind
from unecho.methods.srme.areal import prediction, removal, tables
from unecho.methods.srme.srme import Srme

TIME, SHOTS, CABLES, CHANNELS = np.arange(190) * 0.008, 36, 3, 14
TURN, ORIGIN = np.exp(0.9j), 4e5 + 6e6j


def records(source, receivers, dip, depth):
    """(order, trace, time): the sea floor's reflection, and its multiples."""
    normal = np.array([0.02, np.sin(np.radians(dip)), 0])
    normal[2] = np.sqrt(1 - normal @ normal)
    image, orders = np.array([source.real, source.imag, 0]), []
    for order in range(round(1200 / depth)):
        image = image + 2 * (depth - image @ normal) * normal
        path = np.hypot(np.abs(receivers - complex(*image[:2])), image[2])[:, None]
        orders.append(-((-0.35) ** (order + 1)) * ricker(TIME - path / 1500, 14) * 600 / path)
        image = image * [1, 1, -1]
    return np.array(orders)


@cache
def survey(dip=8.0, lines=(-1, 0, 1), depth=330.0, scale=1.0, missing=()):
    """(stream, primaries). The last line is sailed the other way, and the cables feather."""
    rng, columns, data = np.random.default_rng(0), [], []
    for line, shot in ((line, shot) for line in lines for shot in range(SHOTS)):
        if (line, shot) in missing:
            continue
        way = -1 if line > 0 else 1
        ship = 40 * (shot if way > 0 else SHOTS - 16 - shot) + 150j * line + rng.normal(0, 1)
        source = ship + 25j * (-1) ** shot
        behind = 40 * np.arange(CHANNELS) * np.exp(0.03j * np.sin(shot / 9 + line))
        receivers = (ship - way * (100 + behind) + 100j * np.arange(-1, 2)[:, None]).ravel()
        order = np.argsort(np.abs(receivers - source))
        data.append(records(source, receivers[order], dip, depth))
        data[-1][0] += rng.normal(0, 2e-4, data[-1][0].shape)
        cable = 1 + order // CHANNELS
        columns.append(np.broadcast_arrays(source, receivers[order], cable, line + 9, shot))
    source, receiver, cable, line, shot = np.moveaxis(columns, 1, 0)
    data = np.array(data)
    stream = memory_stream(
        data.sum(axis=1),
        scale * np.abs(receiver - source),
        interval=0.008 * scale,
        grid={"shot": (100 * line + shot).real[:, 0]},
    )
    extra = {"line": line.real, "cable": cable.real}
    for end, place in ("source", source), ("receiver", receiver):
        place = scale * (ORIGIN + TURN * place)
        extra |= {f"{end}_x": place.real, f"{end}_y": place.imag}
    return with_block(stream, replace(whole(stream), extra=extra)), data[:, 0]


def with_block(stream, block):
    extra = dict.fromkeys(block.extra, Variable(("trace",)))
    survey = replace(stream.survey, extra=extra)
    return replace(stream, survey=survey, read=partial(_take, block), headers=None)


def _take(block, region):
    return block.take(region[0])


@cache
def prepared(keys=(), **earth):
    stream, primaries = survey(**earth)
    with warnings.catch_warnings(action="ignore" if keys else "error"):
        return stream, primaries, bind(Srme(source="point", **dict(keys)), stream)


def run(stream, stage, labels):
    positions = np.searchsorted(stream.survey.grid["shot"], labels)
    return positions, stream.then(stage).reader.fetch(positions, Tally())


def gain(labels, keys=(), **earth):
    stream, primaries, stage = prepared(keys, **earth)
    positions, made = run(stream, stage, labels)
    before, after = (b.amplitude * TIME for b in (stream.gathers(positions), made.block))
    answer = primaries[positions] * TIME
    return snr_db(after, answer) - snr_db(before, answer), made


def test_multiples_over_crossline_dip_go_in_3d_and_stay_in_2d():
    decibels, made = gain([924, 925])
    assert decibels > 15
    assert not [note for note in made.notes if note.warning]
    assert prepared()[2].resolved["dimensions"] == 3
    assert (made.block.extra["srme_lookup_distance"] < 40).all()
    assert gain([924, 925], (("dimensions", 2),))[0] < decibels - 6


@pytest.mark.parametrize("label", [1020, 824], ids=["sailed back", "at the survey's edge"])
def test_other_lines_are_cleaned(label):
    assert gain([label])[0] > 11


def test_one_line_of_several_cables_is_cleaned_with_the_dip_that_they_show():
    assert gain([924], lines=(0,))[0] > 11


def test_it_is_no_worse_than_2d_on_a_flat_earth():
    assert gain([924], dip=0.0)[0] > gain([924], (("dimensions", 2),), dip=0.0)[0]


def test_the_water_layer_is_modelled_with_its_dip():
    assert gain([924], (("method", "water_layer"),))[0] > 10


def test_the_result_depends_on_neither_the_blocks_nor_the_memory(monkeypatch):
    stream, _, stage = prepared()
    together = run(stream, stage, [905, 920, 924, 1010])[1].block.amplitude
    assert snr_db(run(stream, stage, [924])[1].block.amplitude, together[2:3]) > 70
    monkeypatch.setattr(tables, "TABLE_BYTES", 2_000_000)
    monkeypatch.setattr(prediction, "SOURCE_LEG_BYTES", 10**9)
    assert snr_db(run(stream, stage, [920, 924])[1].block.amplitude, together[1:3]) > 70


def test_data_at_a_twentieth_of_the_times_and_distances_gives_the_same():
    usual, small = (gain([924], **earth)[1].block.amplitude for earth in ({}, {"scale": 0.05}))
    assert snr_db(small, usual) > 40


def test_a_line_out_of_reach_changes_nothing_and_is_not_read():
    stream, _, stage = prepared(lines=(-1, 0, 1, 6))
    positions, made = run(stream, stage, [924])
    assert stream.survey.grid["shot"][stage.takes(positions)].max() < 1100
    np.testing.assert_allclose(made.block.amplitude, gain([924])[1].block.amplitude, atol=1e-5)


def test_bad_traces_and_positions_spoil_no_others():
    stream, primaries, _ = prepared()
    block = whole(stream)
    amplitude, live = block.amplitude.copy(), block.live.copy()
    extra = {name: values.copy() for name, values in block.extra.items()}
    amplitude[55:60, 7] = np.random.default_rng(1).normal(0, 5, (5, len(TIME)))
    live[50:58] &= extra["cable"][50:58] != 1
    extra["source_x"][58] += 1e5
    extra["receiver_y"][[59, 60], 20] += 1e6
    spoilt = with_block(stream, replace(block, amplitude=amplitude, live=live, extra=extra))
    made = run(spoilt, bind(Srme(source="point"), spoilt), [922, 924])[1].block
    good = np.arange(CABLES * CHANNELS) != 20
    before, after = (
        snr_db(a[good], primaries[60, good]) for a in (amplitude[60], made.amplitude[1])
    )
    assert after - before > 12
    assert np.isnan(made.extra["srme_lookup_distance"][0])


def test_a_hole_in_the_coverage_is_warned_of(monkeypatch):
    """These cables are six wavelengths long, so no leg lies as far off as the usual limit."""
    monkeypatch.setattr(removal, "_FAR_WAVELENGTHS", 0.8)
    for missing in (), tuple((0, shot) for shot in range(8, 24)):
        notes = gain([924], lines=(0,), **({"missing": missing} if missing else {}))[1].notes
        assert any(note.warning and "far away" in note.message for note in notes) == bool(missing)


def test_data_with_no_multiples_is_left_alone_with_a_warning():
    stream, primaries, _ = prepared()
    clean = with_block(stream, replace(whole(stream), amplitude=np.float32(primaries)))
    positions, made = run(clean, bind(Srme(source="point"), clean), [924])
    assert snr_db(made.block.amplitude, primaries[positions]) > 60
    assert "not found" in made.notes[0].message


def test_3d_without_coordinates_is_refused():
    block = whole(prepared()[0])
    stream = memory_stream(block.amplitude[0], block.offset[0], interval=0.008)
    with pytest.raises(InputError, match=r"srme\.dimensions: 2"):
        bind(Srme(dimensions=3), stream)
