"""The page's Bokeh plots, with no data in them. The scripts in `page/` find their parts by name.

Titles and all text that comes from files are set in the page's HTML, as plain text.

This file is run as a program, which prints the plots as JSON. That takes a second, in which the
viewer's own process loads the steps and opens the data.
"""

import json
from typing import Any

import numpy as np
from bokeh import palettes
from bokeh.embed import components
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    FixedTicker,
    LinearColorMapper,
    NumeralTickFormatter,
    PanTool,
    Range1d,
    WheelZoomTool,
)
from bokeh.models.annotations import LabelSet, Span
from bokeh.plotting import figure
from bokeh.settings import settings

LEFT, TOP, RIGHT, BOTTOM = 46, 4, 6, 38
"""The margins around every plot's frame, in pixels. `page/plot.js` reads them from the plots."""
_INK, _CURSOR = "#39424e", "#f5a300"
_FLOOR, _WARNING, _REMOVED, _FOLD = "#00b7d4", "#e5322d", "#c2410c", "#64748b"
_WARNED: Any = {"color": _WARNING, "line_width": 4, "line_cap": "square"}


def colours() -> dict[str, list[str]]:
    """The palettes by name. Positive amplitudes are black or red."""

    def spread(*stops: str) -> list[str]:
        return list(palettes.interp_palette(stops, 255))

    return {
        "grey": spread("#ffffff", "#000000"),
        "blue-red": spread("#08306b", "#3b82c4", "#ffffff", "#dd5138", "#67000d"),
        "red-black": spread("#b91c1c", "#ffffff", "#000000"),
        "measure": spread(*palettes.Viridis11),
        "semblance": spread("#ffffff", "#b7d9f2", "#3fa7a0", "#f2d541", "#e8590c", "#8b0000"),
    }


def figures_html() -> tuple[str, dict[str, str]]:
    """The script that draws the plots, and the element that holds each."""
    along, gather_time = _unit(), Range1d(start=1, end=0)
    plots = {
        "strip": _strip(along),
        "section": _section(along),
        "map": _map(),
        "shots": _shots(),
        "spectrum": _curves("spectrum", "Amplitude (dB)"),
        "autocorrelation": _curves("autocorrelation", "Autocorrelation"),
        "panel": _with_curve(_plot("panel", _unit(), gather_time, pans=False), _WARNING),
        "semblance": _with_curve(_plot("semblance", _unit(), gather_time, pans=False), "#111827"),
    }
    for name in "before", "after", "removed":
        plots[name] = _with_box(_plot(name, _unit(), gather_time))
        plots[name].xaxis.ticker = FixedTicker(ticks=[])
        plots[name].vspan("x", source=_source(f"{name}.cables", "x"), color=_FLOOR)
    for name in "after", "removed", "panel", "semblance":
        plots[name].yaxis.major_label_text_font_size = "0px"
        plots[name].min_border_left = RIGHT
    plots["before"].yaxis.axis_label = plots["section"].yaxis.axis_label = "Time (s)"
    script, elements = components(plots, wrap_script=False)
    return script, dict(elements)


def _unit() -> Range1d:
    return Range1d(start=0, end=1)


def _frame(name: str, x: Range1d, y: Range1d) -> Any:
    bare: dict[str, Any] = {"tools": "", "toolbar_location": None}
    plot: Any = figure(name=name, x_range=x, y_range=y, sizing_mode="stretch_both", **bare)
    plot.update(min_border_left=LEFT, min_border_top=TOP, min_border_right=RIGHT)
    plot.update(
        min_border_bottom=BOTTOM, background_fill_color="#eef1f5", outline_line_color="#aab2bd"
    )
    plot.update(frame_align=False, lod_threshold=None)
    plot.grid.visible = False
    for axis in plot.axis:
        axis.update(
            axis_line_color=None,
            minor_tick_line_color=None,
            major_tick_line_color="#aab2bd",
            major_tick_in=0,
            major_tick_out=3,
            major_label_standoff=2,
            major_label_text_color=_INK,
            major_label_text_font_size="11px",
            axis_label_text_color=_INK,
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=2,
        )
    return plot


def _plot(name: str, x: Range1d, y: Range1d, pans: bool = True) -> Any:
    """A plot of one picture, whose bytes 0 to 254 run through a palette."""
    plot = _frame(name, x, y)
    blank = {"image": [np.full((1, 1), 255, np.uint8)], "x": [0], "y": [0], "dw": [1], "dh": [1]}
    mapper = LinearColorMapper(palette=["white"], low=0, high=254.5, high_color=(0, 0, 0, 0))
    mapper.name = f"{name}.colours"
    source = ColumnDataSource(blank, name=f"{name}.picture")
    plot.image("image", "x", "y", "dw", "dh", source=source, color_mapper=mapper)
    # The wheel zooms in time, and a drag pans unless it is needed to move points.
    wheel = WheelZoomTool(dimensions="height", zoom_on_axis=False, maintain_focus=False)
    pan = PanTool(dimensions="height") if pans else None
    plot.toolbar.update(tools=[wheel, *[pan] * pans], active_scroll=wheel, active_drag=pan)
    return plot


def _zoomable(plot: Any) -> Any:
    """The wheel zooms, along one axis if it is over that axis. A drag pans, or draws a box."""
    wheel = WheelZoomTool(maintain_focus=False, speed=1 / 400)
    pan, box = PanTool(name=f"{plot.name}.pan"), BoxZoomTool(name=f"{plot.name}.zoom")
    plot.toolbar.update(tools=[wheel, pan, box], active_scroll=wheel, active_drag=box)
    return plot


def _source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def _cursor(plot: Any, name: str, dimension: Any) -> None:
    line = Span(location=0, dimension=dimension, line_color=_CURSOR, line_width=1.5, name=name)
    plot.add_layout(line)


def _section(along: Range1d) -> Any:
    plot = _with_box(_zoomable(_plot("section", along, Range1d(start=1, end=0))))
    plot.xaxis.ticker = FixedTicker(ticks=[])
    velocities = _source("section.velocities", "xs", "ys", "x", "y", "text", "colour")
    plot.multi_line("xs", "ys", source=velocities, line_color="colour", line_width=1.5)
    labels = LabelSet(x="x", y="y", text="text", source=velocities, text_font_size="10px")
    labels.update(background_fill_color="white", background_fill_alpha=0.8, text_baseline="middle")
    plot.add_layout(labels)
    floor = _source("section.sea_floor", "x", "y", "twice")
    plot.line("x", "y", source=floor, color=_FLOOR, line_width=1.5)
    plot.line("x", "twice", source=floor, color=_FLOOR, line_width=1.5, line_dash="dashed")
    _cursor(plot, "section.cursor", "height")
    _cursor(plot, "section.slice", "width")
    return plot


def _strip(along: Range1d) -> Any:
    """The measures of each gather above the section, each scaled to its greatest value."""
    plot = _frame("strip", along, Range1d(start=0, end=1.25))
    plot.axis.visible = False
    plot.update(background_fill_color="white", min_border_bottom=0)
    plot.varea("x", 0, "y", source=_source("strip.fold", "x", "y"), color=_FOLD, alpha=0.22)
    plot.line("x", "y", source=_source("strip.removed_energy", "x", "y"), color=_REMOVED)
    plot.line("x", "y", source=_source("strip.multiples_left", "x", "y"), color="#7c3aed")
    warned = _source("strip.warnings", "from", "to")
    plot.segment("from", 1.14, "to", 1.14, source=warned, **_WARNED)
    plot.scatter(
        "x", 0.08, source=_source("strip.picks", "x"), marker="triangle", color=_INK, size=6
    )
    return plot


def _map() -> Any:
    plot = _zoomable(_plot("map", _unit(), _unit()))
    plot.xaxis.ticker, plot.yaxis.ticker = FixedTicker(ticks=[]), FixedTicker(ticks=[])
    warned = _source("map.warnings", "from", "to", "y")
    plot.segment("from", "y", "to", "y", source=warned, **_WARNED)
    plot.line("x", "y", source=_source("map.line", "x", "y"), color=_CURSOR, line_width=1.5)
    cursor = _source("map.cursor", "x", "y")
    plot.scatter("x", "y", source=cursor, size=9, color=_CURSOR, line_color="black")
    return plot


def _shots() -> Any:
    plot = _zoomable(_frame("shots", _unit(), _unit()))
    plot.select_one(BoxZoomTool).match_aspect = True
    for axis in plot.axis:
        axis.update(formatter=NumeralTickFormatter(format="0"), major_label_orientation="parallel")
        axis.ticker.desired_num_ticks = 3
    for name, colour in ("cables", "#b9c1cc"), ("own_cables", _CURSOR):
        plot.multi_line("xs", "ys", source=_source(f"shots.{name}", "xs", "ys"), color=colour)
    sources = _source("shots.sources", "x", "y", "colour", "edge")
    plot.scatter("x", "y", source=sources, size=6, fill_color="colour", line_color="edge")
    cursor = _source("shots.cursor", "x", "y")
    plot.scatter(
        "x", "y", source=cursor, size=12, fill_color=None, line_color=_CURSOR, line_width=2
    )
    return plot


def _curves(name: str, label: str) -> Any:
    plot = _zoomable(_frame(name, _unit(), _unit()))
    plot.background_fill_color, plot.grid.visible, plot.yaxis.axis_label = "white", True, label
    source = _source(f"{name}.curves", "xs", "ys", "colour")
    plot.multi_line("xs", "ys", source=source, color="colour", line_width=1.3)
    return plot


def _with_box(plot: Any) -> Any:
    """The box of which spectra are shown."""
    edges = "left", "right", "top", "bottom"
    source = _source(f"{plot.name}.box", *edges)
    plot.quad(*edges, source=source, fill_color=None, line_color="#12805c", line_width=2)
    return plot


def _with_curve(plot: Any, colour: str) -> Any:
    """A line with points that can be dragged, and dashed lines that cannot."""
    fixed = _source(f"{plot.name}.fixed", "xs", "ys")
    plot.multi_line("xs", "ys", source=fixed, line_color=colour, line_dash="dashed")
    plot.line("x", "y", source=_source(f"{plot.name}.line", "x", "y"), color=colour, line_width=1.2)
    points = _source(f"{plot.name}.points", "x", "y", "fill", "size")
    plot.scatter("x", "y", source=points, size="size", fill_color="fill", line_color=colour)
    plot.xaxis.ticker.desired_num_ticks = 4
    return plot


if __name__ == "__main__":
    script, elements = figures_html()
    library = settings.bokehjs_path() / "js" / "bokeh.min.js"
    parts = {"script": script, "elements": elements, "colours": colours(), "library": str(library)}
    print(json.dumps(parts))
