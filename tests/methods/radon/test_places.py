"""A cut, a start and a range that vary along a line or over a map."""

import numpy as np
import pytest

from tests.radon_support import OFFSET, SCAN, TIMES, waves
from tests.support import memory_stream, snr_db, through, whole
from unecho import InputError
from unecho.methods.base import bind
from unecho.methods.radon.demultiple import Demultiple

SHAPE = (OFFSET / 1600) ** 2
FLAT, CURVED = waves(0.3 + 0 * SHAPE, 0.9 + 0 * SHAPE), waves(0.65 + 0.12 * SHAPE)


def prepared(stream, **options):
    return bind(Demultiple.model_validate(options), stream)


def test_the_users_values_are_interpolated_along_a_line_and_held_beyond_it():
    stream = memory_stream([FLAT + CURVED] * 7, OFFSET)
    places = [
        {"cdp": 2, "cut_ms": 50, "start_ms": 100},
        {"cdp": 6, "cut_ms": {400: 210, 800: 250}},
        {"cdp": 4, "start_ms": 300},
    ]
    apply = prepared(stream, by_place=places, **SCAN).apply
    cuts, starts = zip(*apply.limits(whole(stream)), strict=True)
    at_800 = [1000 * np.interp(0.8, *np.transpose(cut)) for cut in cuts]
    assert at_800 == pytest.approx([50, 50, 100, 150, 200, 250, 250])
    assert starts == pytest.approx([0.1, 0.1, 0.2, 0.3, 0.3, 0.3, 0.3])
    found = apply(whole(stream)).block.amplitude
    assert snr_db(found[0], FLAT) > 25
    assert snr_db(found[6], FLAT + CURVED) > 25


def test_values_are_interpolated_over_a_map():
    grid = {"inline": [10, 20, 30], "crossline": [1, 2, 3]}
    stream = memory_stream([FLAT + CURVED] * 9, OFFSET, grid=grid)
    corners = [(10, 1), (10, 3), (30, 1), (30, 3)]
    places = [{"inline": i, "crossline": x, "start_ms": 10 * i + 50 * x} for i, x in corners]
    block = whole(stream)
    limits = prepared(stream, by_place=places, cut_ms=60, **SCAN).apply.limits(block)
    expected = (10 * block.keys["inline"] + 50 * block.keys["crossline"]) / 1000
    assert [start for _, start in limits] == pytest.approx(expected)


def test_a_range_by_place_bounds_what_is_modelled_there():
    far = waves(0.6 + 0.4 * SHAPE)
    places = [{"cdp": 1, "moveout_ms": [-60, 160]}, {"cdp": 2, "moveout_ms": [-60, 500]}]
    step = Demultiple(by_place=places, cut_ms=60, start_ms=0, max_frequency=65)
    narrow, wide = whole(through(memory_stream([FLAT + far] * 2, OFFSET), step)).amplitude
    assert snr_db(narrow, FLAT) < 10 < 25 < snr_db(wide, FLAT)


@pytest.mark.parametrize("grid", [{"cdp": range(20)}, {"inline": range(4), "crossline": range(5)}])
def test_the_automatic_cut_follows_the_multiples_smoothly_whatever_the_blocks(grid):
    moveouts = np.linspace(0.07, 0.2, 20)
    gathers = [FLAT + waves(0.62 + q * SHAPE, 0.8 + q * SHAPE) for q in moveouts]
    stream = memory_stream(gathers, OFFSET, grid=grid)
    stage, block = prepared(stream), whole(stream)
    cuts = np.array([np.interp(0.7, *np.transpose(cut)) for cut, _ in stage.apply.limits(block)])
    assert ((cuts > 0.3 * moveouts) & (cuts < 0.9 * moveouts)).all()
    assert cuts[-1] > 1.25 * cuts[0]
    found = stage.apply(block).block.amplitude
    assert snr_db(found, [FLAT] * 20) > 18
    assert np.array_equal(stage.apply(block.take(slice(7, 9))).block.amplitude, found[7:9])
    again = prepared(stream, **stage.resolved).apply(block).block.amplitude
    assert np.array_equal(again[..., TIMES > 0], found[..., TIMES > 0])


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ([{"shot": 1, "cut_ms": 60}], "by shot, and these gathers go by cdp"),
        ([{"cdp": 1, "cut_ms": 60}, {"cdp": 1, "cut_ms": 70}], "cut_ms twice at cdp 1"),
        ([{"cdp": 1, "cut_ms": 900}], "cut_ms would remove nothing"),
    ],
)
def test_wrong_places_are_refused(places, words):
    with pytest.raises(InputError, match=words):
        prepared(memory_stream(FLAT + CURVED, OFFSET), by_place=places, **SCAN)
