"""SRME over dipping planes, whose multiples are known exactly, and its check of its own result."""

import numpy as np
import pytest

from tests.support import memory_stream, snr_db
from tests.surface_support import DT, dipping_line, gain_db, layered_shot, run, towed
from unecho.methods.srme.srme import Srme

pytestmark = pytest.mark.filterwarnings("error::unecho.UnechoWarning")
KNOWN = {"source": "point", "source_depth": 6, "receiver_depth": 8}
PLACES, SHOTS = 25.0 * np.arange(48), np.array([33, 36])


def warned(result):
    return [note for note in result.notes if note.warning]


@pytest.mark.parametrize(
    ("dip", "every", "least"),
    [(8.0, 1, 22), (-8.0, 1, 22), (8.0, 3, 14)],
    ids=["down", "up", "sparse"],
)
def test_the_multiples_of_a_dipping_earth_are_removed_with_no_warning(dip, every, least):
    offset, data, primaries = dipping_line(dip)
    stream = towed(data[::every], offset, PLACES[::every])
    stage, made = run(stream, Srme(**KNOWN, prediction="p.zarr"), SHOTS // every)
    left = data[SHOTS] - made.side["prediction"].amplitude
    for traces in slice(None), slice(6):
        assert gain_db(*(a[:, traces] for a in (left, data[SHOTS], primaries[SHOTS]))) > least
    assert not stage.resolved["flat_earth"]
    assert not warned(made)
    assert (made.block.extra["multiples_left"] < 0.05).all()


def test_a_gather_that_stands_alone_has_its_dip_found():
    offset, data, primaries = dipping_line(4.0, shots=2, channels=48, parallel=True)
    made = run(
        memory_stream(data[1], offset, grid={"shot": [1]}), Srme(**KNOWN, output="prediction")
    )[1]
    assert gain_db(data[1] - made.block.amplitude[0], data[1], primaries[1]) > 4


def test_a_twentieth_of_the_times_and_distances_gives_the_same_result():
    offset, data, _ = dipping_line()
    (large, one), (small, other) = (
        run(towed(data[::2], offset / k, PLACES[::2] / k, dt=DT / k), Srme(), [17]) for k in (1, 20)
    )
    assert snr_db(other.block.amplitude - data[34], one.block.amplitude - data[34]) > 60
    for name in "grid_spacing", "aperture", "receiver_depth":
        assert 20 * small.resolved[name] == pytest.approx(large.resolved[name], rel=0.02)


def test_a_cable_at_depth_needs_its_ghost_by_angle_and_data_without_ghosts_is_recognised():
    offset, data, primaries = layered_shot(depths=(7, 24))
    scores = [
        gain_db(
            run(memory_stream(data, offset), Srme(source="line", **depths))[1].block.amplitude,
            data,
            primaries,
        )
        for depths in (
            {},
            {"source_depth": 7, "receiver_depth": 24},
            {"source_depth": 3, "receiver_depth": 3},
        )
    ]
    assert min(scores[:2]) > scores[2] + 3
    offset, data, _ = layered_shot(depths=(0, 0))
    resolved = run(memory_stream(data, offset), Srme())[0].resolved
    assert resolved["source_depth"] == resolved["receiver_depth"] == 0


OFFSET, DATA, _ = dipping_line()
FAULTS = {
    "crossline dip": lambda: (dipping_line(3.0, 9.0)[1], OFFSET),
    "offsets four groups too long": lambda: (DATA, OFFSET + 100),
    "two channels swapped": lambda: (DATA[:, np.r_[:5, 20, 6:20, 5, 21:32]], OFFSET),
    "a section in reverse order": lambda: (DATA[:, np.r_[:16, 31:15:-1]], OFFSET),
    "a channel of reversed polarity": lambda: (
        DATA * (1 - 2 * (np.arange(32) == 12))[:, None],
        OFFSET,
    ),
    "time zero 200 ms early": lambda: (np.roll(DATA, 50, axis=2) * (np.arange(400) >= 50), OFFSET),
    "positions a shot out from shot 28": lambda: (DATA[np.r_[:28, 29:48, 47]], OFFSET),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_that_spoils_the_result_draws_a_warning_with_its_likely_causes(fault, recwarn):
    stream = towed(*FAULTS[fault](), PLACES)
    made = run(stream, Srme(**KNOWN, check_data=False, water_depth=300), [31, 33])[1]
    messages = [note.message for note in warned(made)] + [str(w.message) for w in recwarn]
    assert messages
    assert all("crossline dip" in text and "wrong offsets" in text for text in messages)
    assert all("of the predicted energy is left" in note.detail for note in warned(made))
