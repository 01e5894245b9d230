"""Pictures of (across, time) arrays, with time down and labelled axes."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from unecho.core.survey import TimeAxis

Array = NDArray[Any]

BEFORE, AFTER, REMOVED, MARK = "#7a8591", "#1565c0", "#e4572e", "#00897b"
CLIP = 95.0
"""The percentile of the absolute amplitudes that is drawn at full strength."""
DPI = 110
VELOCITY_COLOURS = mpl.colormaps["viridis"].resampled(24)
"""Few enough shades to read as contours."""

_SHADES = 51
"""Enough for the eye, and odd, so that zero has a shade of its own."""
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.titleweight": "bold",
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 8),
    "legend.frameon": False,
    "text.parse_math": False,
}


@dataclass(frozen=True, eq=False)
class Scale:
    """The values along one side of a picture."""

    values: Array
    name: str
    units: str | None = None

    @classmethod
    def of_time(cls, time: TimeAxis) -> "Scale":
        return cls(time.values, time.name, time.units)

    @property
    def label(self) -> str:
        name = (
            self.name.replace("_", " ").capitalize().replace("Cdp", "CDP").replace("Srme", "SRME")
        )
        return f"{name} ({self.units})" if self.units not in (None, "", "1") else name

    @property
    def is_even(self) -> bool:
        steps = np.diff(self.values)
        return bool(steps.all() and np.allclose(steps, steps[:1], rtol=1e-3, atol=0))

    @property
    def edges(self) -> tuple[float, float]:
        """Half a step before the first value, and after the last."""
        first, last = float(self.values[0]), float(self.values[-1])
        half = (last - first) / (len(self.values) - 1) / 2 if last != first else 0.5
        return first - half, last + half


def clip_level(values: Array, percentile: float = CLIP) -> float:
    """An amplitude that few samples pass. Mutes do not count, nor does the calm between events."""
    live = np.abs(values[np.isfinite(values) & (values != 0)])
    if not live.size:
        return 1.0
    usual, loud = np.percentile(live, [percentile, 99.9])
    return float(max(usual, loud / 20))


def draw_traces(ax: Axes, values: Array, across: Scale, time: Scale, level: float) -> AxesImage:
    """Variable density, with peaks black."""
    return _image(ax, values, across, time, "gray_r", -level, level)


def draw_slice(ax: Axes, values: Array, across: Scale, up: Scale, level: float) -> None:
    """An (up, across) map in the shades of a section. NaN is left blank."""
    places = up if up.is_even else Scale(np.arange(len(up.values)), up.name)
    _image(ax, values.T, across, places, "gray_r", -level, level)
    ax.invert_yaxis()
    ax.yaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))
    if not up.is_even:
        labels = up.values
        ax.yaxis.set_major_formatter(lambda at, _: labels[int(np.clip(at, 0, len(labels) - 1))])


def draw_panel(
    ax: Axes, values: Array, across: Scale, time: Scale, level: float, step: Mapping[str, Any]
) -> None:
    """A Radon panel, with the cut that a step's parameters give. Moveout is in ms, as they are."""
    cuts = cut_lines(step, across.name, time.values)
    if across.name == "moveout":
        across, cuts = Scale(1000 * across.values, across.name, "ms"), [1000 * c for c in cuts]
    _image(ax, values, across, time, "RdBu_r", -level, level)
    for cut in cuts:
        x = cut if across.is_even else np.interp(cut, across.values, np.arange(len(values)))
        ax.plot(x, time.values, color="black", linewidth=1, linestyle="--", scalex=False)


def cut_lines(step: Mapping[str, Any], axis: str, times: Array) -> list[Array]:
    """The edges of what a demultiple removes, on a panel's axis: moveout in s, or slowness."""
    kind = {"moveout": "ms", "slowness": "velocity"}.get(axis)
    edges = step.get(f"reject_{kind}") or step.get(f"keep_{kind}") or [step.get(f"cut_{kind}")]
    lines = []
    for edge in (edge for edge in edges if edge is not None):
        points = edge if isinstance(edge, Mapping) else {0: edge}
        times_ms, values = np.transpose(sorted((float(t), float(v)) for t, v in points.items()))
        line = np.interp(1000 * times, times_ms, values)
        lines.append(line / 1000 if kind == "ms" else 1 / line)
    both_ways = kind == "velocity" and step.get("curve") == "linear"
    return lines + [-line for line in lines] * both_ways


def draw_semblance(
    ax: Axes, values: Array, across: Scale, time: Scale, picks: Array | None
) -> AxesImage:
    """A velocity spectrum, with the picked velocity at each time."""
    image = _image(ax, values, across, time, "magma_r", 0, 1)
    if picks is not None:
        ax.plot(picks, time.values, color=MARK, linewidth=1.2, label="Picks", scalex=False)
    return image


def draw_wiggles(ax: Axes, values: Array, across: Scale, time: Scale, level: float) -> None:
    """Each trace at its own place, with peaks filled. `level` reaches half way to the next."""
    gaps = np.diff(np.unique(across.values))
    spacing = float(np.median(gaps)) if gaps.size else 1.0
    for place, trace in zip(across.values, values, strict=True):
        curve = place + spacing * np.clip(trace / level / 2, -2, 2)
        ax.plot(curve, time.values, color="black", linewidth=0.4)
        ax.fill_betweenx(
            time.values, place, curve, where=trace > 0, interpolate=True, color="black", lw=0
        )
    ax.set_xlim(across.values.min() - 2 * spacing, across.values.max() + 2 * spacing)
    ax.set(ylim=time.edges[::-1], xlabel=across.label, ylabel=time.label)


def _image(
    ax: Axes, values: Array, across: Scale, time: Scale, colours: str, low: float, high: float
) -> AxesImage:
    """Unevenly placed traces stand side by side, and the ticks give their true places."""
    places = across.values
    left, right = across.edges if across.is_even else (-0.5, len(places) - 0.5)
    top, bottom = time.edges
    image = ax.imshow(
        values.T,
        cmap=mpl.colormaps[colours].resampled(_SHADES),
        vmin=low,
        vmax=high,
        aspect="auto",
        extent=(left, right, bottom, top),
        interpolation="hanning",
        interpolation_stage="data",
    )
    whole = not across.is_even or places.dtype.kind in "iu"
    ax.xaxis.set_major_locator(
        MaxNLocator("auto", steps=[1, 2, 5, 10], integer=whole, min_n_ticks=1)
    )
    if not across.is_even:
        ax.xaxis.set_major_formatter(
            FuncFormatter(lambda at, _: _number(places[int(np.clip(at, 0, len(places) - 1))]))
        )
    ax.set(xlabel=across.label, ylabel=time.label)
    return image


def _number(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"


@contextmanager
def house_style() -> Iterator[None]:
    """The same look whatever the user's own settings, and no text read as mathematics."""
    with mpl.rc_context():
        mpl.rcdefaults()
        mpl.rcParams.update(_STYLE)
        yield


def grid(
    rows: int, columns: int, size: tuple[float, float], gap: float = 0.12, top: float = 0.3
) -> tuple[Figure, Array]:
    """A figure and its (row, column) axes. Lengths are in inches.

    The margins are fixed, since matplotlib's own layout takes longer than all the drawing.
    """
    width, height = size
    left, right, bottom, between = 0.8, 0.25, 0.5, 0.8
    figure = Figure(size)
    layout = {
        "left": left / width,
        "right": 1 - right / width,
        "bottom": bottom / height,
        "top": 1 - top / height,
        "wspace": gap * columns / (width - left - right - gap * (columns - 1)),
        "hspace": between * rows / (height - top - bottom - between * (rows - 1)),
    }
    return figure, figure.subplots(rows, columns, squeeze=False, gridspec_kw=layout)


def share_left_axis(axes: Array | list[Axes]) -> None:
    """Leave the labels of the vertical axis to the first of a row."""
    for ax in axes[1:]:
        ax.set(ylabel="", yticks=[])


def png(figure: Figure, dpi: int = DPI) -> bytes:
    """The figure in its 256 commonest colours, which makes a noisy section a third of the size."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    figure.set_dpi(dpi)
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba()).view(np.uint32)[..., 0]
    packed, counts = np.unique(pixels, return_counts=True)
    colours = packed.view(np.uint8).reshape(-1, 4)[:, :3].astype(np.int32)
    palette = colours[np.argsort(-counts, kind="stable")[:256]]
    nearest = ((palette**2).sum(axis=1) - 2 * colours @ palette.T).argmin(axis=1)
    image = Image.fromarray(nearest.astype(np.uint8)[np.searchsorted(packed, pixels)])
    image.putpalette(palette.astype(np.uint8).tobytes())
    image.save(file := io.BytesIO(), "png")
    return file.getvalue()
