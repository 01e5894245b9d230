"""Small surveys for the viewer's tests, and its pictures as numbers."""

import base64
import time

import numpy as np
import segyio

from tests.support import ricker

FIELD = segyio.TraceField
WHOLE = {"rows": 300, "clip": 100}
"""One pixel for each sample of the test line, and nothing clipped."""


def values(picture):
    """(trace, time) amplitudes, to within half of one of the picture's 254 steps."""
    pixels = np.frombuffer(base64.b64decode(picture["pixels"]), np.uint8).reshape(picture["shape"])
    scaled = picture["low"] + pixels * (picture["high"] - picture["low"]) / 254
    return np.where(pixels == 255, np.nan, scaled).T


def assert_shows(picture, expected):
    step = (picture["high"] - picture["low"]) / 254
    assert np.nanmax(np.abs(expected)) > 5 * step
    expected = np.clip(expected, picture["low"], picture["high"])
    np.testing.assert_allclose(values(picture), expected, rtol=0, atol=0.51 * step)


def finished(session, topic, **question):
    """The answer once nothing more is to come."""
    for _ in range(1000):
        answer = session.answer(topic, {"display": WHOLE} | question)
        if not answer.get("pending") and answer.get("progress", 1) == 1:
            return answer
        time.sleep(0.02 * bool(answer.get("pending")))
    raise AssertionError(f"never finished: {answer.get('pending')}")


def stage_named(session, name):
    return [one.name for one in session.comparisons].index(name)


def write_volume(path, inlines=5, crosslines=7, offsets=6):
    """Flat gathers with one event, whose amplitude is 10 x inline + crossline. One bin is empty."""
    times = np.arange(300) * 0.004
    places = [at for at in np.ndindex(inlines, crosslines, offsets) if at[:2] != (0, 0)]
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount = 5, 1000 * times, len(places)
    with segyio.create(path, spec) as file:
        for number, (inline, crossline, channel) in enumerate(places):
            file.header[number] = {
                FIELD.INLINE_3D: 101 + inline,
                FIELD.CROSSLINE_3D: 201 + 2 * crossline,
                FIELD.offset: 100 + 100 * channel,
                FIELD.TraceIdentificationCode: 1,
                FIELD.TRACE_SAMPLE_COUNT: len(times),
                FIELD.TRACE_SAMPLE_INTERVAL: 4000,
            }
            file.trace[number] = ((10 * inline + crossline) * ricker(times - 0.4)).astype("f4")
    return path


def drawn(browser, name):
    browser.rest()
    return values(browser.value(f"plots.{name}.picture"))


def labels(browser):
    """Of the gather on show."""
    return browser.value("[...$('place').querySelectorAll('input')].map((one) => +one.value)")


def title(browser, name):
    browser.rest()
    return browser.value(f"$('{name}').querySelector('h2').textContent").strip()
