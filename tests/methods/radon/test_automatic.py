"""`demultiple` with no parameters, on ray-traced earths."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.radon_earths import EARTHS, corrected
from tests.radon_support import OFFSET, TIMES, waves
from tests.support import memory_stream, snr_db, through, whole
from unecho.core.errors import InputError
from unecho.methods.radon.demultiple import Demultiple

HARD = {"Noisy": 6, "Shallow water": 4, "Land, split spread, uneven": 2}
"""Least gain in dB, where noise or little moveout leaves less than the usual 15."""
FLOORS = np.array([0.3, 0.36, 0.42])


def marine():
    shape = (OFFSET / 1600) ** 2
    return [waves(t + 0 * shape, 1 + 0 * shape) - 0.5 * waves(2 * t + 0.2 * shape) for t in FLOORS]


@pytest.mark.parametrize("name", EARTHS)
def test_every_earth_is_cleaner(name):
    data, answer = corrected(name, gathers=2)
    truth, found = whole(answer).amplitude, whole(through(data, Demultiple())).amplitude
    assert snr_db(found, truth) > snr_db(whole(data).amplitude, truth) + HARD.get(name, 15)


def test_least_squares_does_not_lower_the_stack_on_land():
    data, answer = corrected("Land, split spread, uneven", gathers=2)
    truth, before = (whole(stream).amplitude.sum(axis=1) for stream in (answer, data))
    after = whole(through(data, Demultiple(solver="least_squares"))).amplitude.sum(axis=1)
    assert snr_db(after, truth) > snr_db(before, truth)


def test_the_floor_is_found_in_each_gather_and_the_section_above_its_multiple_is_untouched():
    gathers = np.float32(marine())
    block = whole(through(memory_stream(gathers, OFFSET), Demultiple()))
    np.testing.assert_allclose(block.extra["sea_floor"], FLOORS, atol=0.005)
    for found, gather, floor in zip(block.amplitude, gathers, FLOORS, strict=True):
        above = 2 * floor - 0.1 > TIMES
        assert np.array_equal(found[:, above], gather[:, above])
        assert snr_db(found, waves(floor + 0 * OFFSET, 1 + 0 * OFFSET)) > 20


def test_the_floor_can_come_from_the_water_depths():
    stream = memory_stream(marine(), OFFSET)
    with pytest.raises(InputError, match="bytes 61 and 65"):
        through(stream, Demultiple(sea_floor="headers"))

    def read(region):
        block = stream.read(region)
        header = block.header.copy()
        depths = np.rint(750 * FLOORS[region[0]]).astype(">i4")
        header[..., 60:64] = depths.view(np.uint8).reshape(-1, 1, 4)
        return replace(block, header=header)

    block = whole(through(replace(stream, read=read), Demultiple(sea_floor="headers")))
    np.testing.assert_allclose(block.extra["sea_floor"], FLOORS, atol=1e-6)


def test_land_has_no_floor():
    data, _ = corrected("Land, split spread, uneven", gathers=2)
    assert through(data, Demultiple()).survey.history[-1]["sea_floor"] == "none"


def test_what_was_chosen_is_recorded_and_gives_the_same_result_when_passed_back():
    stream = memory_stream(marine(), OFFSET)
    chosen = through(stream, Demultiple())
    recorded = {k: v for k, v in chosen.survey.history[-1].items() if k not in ("step", "leaves")}
    assert all(recorded[k] for k in ("moveout_ms", "cut_ms", "max_frequency", "start_ms"))
    again = through(stream, Demultiple.model_validate(recorded))
    np.testing.assert_allclose(whole(again).amplitude, whole(chosen).amplitude, atol=1e-4)
    other = through(stream, Demultiple(cut_ms=123)).survey.history[-1]
    assert (other["cut_ms"], other["moveout_ms"]) == (123, recorded["moveout_ms"])
