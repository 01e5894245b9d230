"""Traces as pictures: gained, resampled to the screen's pixels without aliasing, and clipped."""

import base64
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from pydantic import BaseModel, ConfigDict, Field

from unecho.core.survey import TimeAxis
from unecho.methods.measures import running_rms

Samples = NDArray[np.float32]

BLANK = 255
"""The byte of a pixel that has no data. Bytes 0 to 254 run through the colours."""
AGC_SECONDS = 0.5
_LEVEL_SAMPLES = 200_000
"""The clip level is estimated from about this many samples."""
_MOST_CONTRAST = 20
"""A side that is this many times stronger or weaker than the other cannot share its colours."""


class Display(BaseModel):
    """How the page wants its pictures."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    gain: Literal["none", "t", "t2", "agc"] = "none"
    clip: float = Field(99, ge=50, le=100)
    """The percentile of the absolute amplitudes in view at which the colours end."""
    times: tuple[float, float] | None = None
    """The top and bottom of the picture, in seconds. None shows the whole record."""
    rows: int = Field(500, ge=1, le=4000)
    """The picture's height in pixels."""

    def gain_for(self, traces: Samples, time: TimeAxis) -> Samples:
        """What to multiply (trace, time) samples by. AGC divides by a running rms."""
        if self.gain != "agc":
            power = {"none": 0, "t": 1, "t2": 2}[self.gain]
            return (np.maximum(time.values, time.interval) ** power).astype(np.float32)
        window = AGC_SECONDS / time.interval if time.units == "s" else time.count / 10
        # The floor keeps the silence above the sea floor from being raised to full strength.
        return np.reciprocal(running_rms(traces, max(round(window / 2), 1), 0.01))

    def level(self, values: Samples) -> float:
        """The amplitude at which the colours end. Muted and missing samples do not count."""
        stride = values.size // _LEVEL_SAMPLES | 1
        sizes = np.abs(values.ravel()[::stride])
        sizes = sizes[sizes > 0]
        return float(np.percentile(sizes, self.clip)) if sizes.size else 1.0

    def resampled(self, traces: Samples, time: TimeAxis) -> tuple[Samples, tuple[float, float]]:
        """(row, trace) samples of the part of the record in view, and its top and bottom times.

        Pillow widens its Lanczos filter when it shrinks a picture, which keeps out aliasing.
        """
        first = time.start - time.interval / 2
        start, stop = 0.0, float(time.count)
        if self.times:
            start = float(np.clip((min(self.times) - first) / time.interval, 0, stop - 1))
            stop = float(np.clip((max(self.times) - first) / time.interval, start + 1, stop))
        image = Image.fromarray(np.ascontiguousarray(traces, np.float32)).resize(
            (self.rows, len(traces)), Image.Resampling.LANCZOS, (start, 0, stop, len(traces))
        )
        return np.asarray(image).T, (first + start * time.interval, first + stop * time.interval)


def encoded(
    values: Samples, low: float, high: float, x: tuple[float, float], y: tuple[float, float]
) -> dict[str, Any]:
    """A (row, column) picture in one byte a pixel, with the coordinates of its edges.

    NaN is left blank.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        scaled = np.clip((values - low) * np.float32(254 / ((high - low) or 1)), 0, 254) + 0.5
    scaled[np.isnan(scaled)] = BLANK
    pixels = base64.b64encode(scaled.astype(np.uint8).tobytes()).decode()
    return {"pixels": pixels, "shape": values.shape, "x": x, "y": y, "low": low, "high": high}


def flip_pictures(
    parts: Mapping[str, tuple[Samples, TimeAxis]],
    display: Display,
    across: tuple[float, float] | None = None,
) -> dict[str, dict[str, Any]]:
    """Pictures of the sides and their differences, each with a `caption` for its title.

    All take the gain and the clip of the first side, so that a flip shows only what changed.
    `across` is where the first and last traces end; by default they are numbered from 0.
    """
    pictures, (reference, times) = {}, next(iter(parts.values()))
    gain = display.gain_for(np.nan_to_num(reference), times)
    common = None
    for name, (traces, time) in parts.items():
        alike = time == times and traces.shape == reference.shape
        gained = traces * (gain if alike else display.gain_for(np.nan_to_num(traces), time))
        samples, down = display.resampled(gained, time)
        common = common or display.level(samples)
        level = common if name.startswith("removed") else display.level(samples)
        level = common if 1 / _MOST_CONTRAST < level / common < _MOST_CONTRAST else level
        caption = [f"{level / common:.2g} times as strong, at its own scale"] * (level != common)
        picture = encoded(samples, -level, level, across or (-0.5, len(traces) - 0.5), down)
        pictures[name] = picture | {"caption": caption}
    return pictures


def plain(values: NDArray[Any], digits: int = 4) -> list[Any]:
    """Numbers for JSON, which has null in place of NaN."""
    values = np.round(np.asarray(values, float), digits)
    return np.where(np.isfinite(values), values, None).tolist()  # type: ignore[call-overload]
