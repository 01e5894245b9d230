from dataclasses import replace

import numpy as np
import pytest

from tests.support import memory_stream, whole
from unecho.core.survey import Variable
from unecho.methods.new_offsets import Retrace, retraced_survey

OFFSET = np.array([[-100.0, 0.0, 120.0, 300.0], [np.nan] * 4, [50.0, 200.0, np.nan, np.nan]])
NEW = np.array([-50.0, 10.0, 100.0, 250.0, 300.0])
EAST, NORTH = 0.6, -0.8


def line(kind):
    live = np.ones(OFFSET.shape, bool)
    live[0, 2] = False
    stream = memory_stream(np.ones((3, 4, 4)), OFFSET, grid={kind: [1, 2, 3]}, live=live)
    behind = 0.0 if kind == "shot" else 0.5
    extra = {}
    for axis, along in ("x", EAST), ("y", NORTH):
        extra[f"source_{axis}"] = 1000 - behind * along * OFFSET
        extra[f"receiver_{axis}"] = 1000 + (1 - behind) * along * OFFSET
        if kind == "shot":
            extra[f"cdp_{axis}"] = 1000 + along * OFFSET / 2
    if kind == "shot":
        extra["cdp"] = 500 + OFFSET / 10
    variables = {name: Variable(("trace",)) for name in extra}
    extra["nmo_velocity"] = np.full((3, 4), 1500.0)
    variables["nmo_velocity"] = Variable(("time",))
    block = whole(stream)
    block.header[..., 0] = np.arange(4)
    return replace(stream.survey, extra=variables), replace(block, extra=extra)


@pytest.mark.parametrize("kind", ["cdp", "shot"])
def test_positions_agree_with_the_new_offsets(kind):
    survey, block = line(kind)
    new = Retrace.of(survey)(block, NEW, np.ones((3, 5, 4), np.float32))
    for axis, along in ("x", EAST), ("y", NORTH):
        source, receiver = new.extra[f"source_{axis}"], new.extra[f"receiver_{axis}"]
        np.testing.assert_allclose(receiver - source, along * new.offset)
        fixed = source if kind == "shot" else (source + receiver) / 2
        np.testing.assert_allclose(fixed[[0, 2]], 1000)
        if kind == "shot":
            np.testing.assert_allclose(new.extra[f"cdp_{axis}"], (source + receiver) / 2)
            np.testing.assert_array_equal(new.extra["cdp"][0], 500 + NEW / 10)
    assert new.extra["nmo_velocity"].shape == (3, 4)


def test_headers_come_from_the_nearest_live_trace_and_empty_bins_stay_empty():
    survey, block = line("cdp")
    new = Retrace.of(survey)(block, NEW, np.ones((3, 5, 4), np.float32), NEW > 0)
    assert new.header[0, :, 0].tolist() == [0, 1, 1, 3, 3]
    assert np.isnan(new.offset[1]).all()
    assert new.live.sum(axis=1).tolist() == [4, 0, 4]
    np.testing.assert_array_equal(new.amplitude.any(axis=2), new.live)
    after = retraced_survey(survey, 5, (-50, 300))
    assert after.counts.tolist() == np.isfinite(new.offset).sum(axis=1).tolist()
    assert after.rewritten >= {"offset", "source_x", "receiver_y"}
